"""The errors of the geometric mean diameter D_g and the gsd that come from the width of the bins.

ln D_g is the mean of ln D over the particles, where D is their diameter. The standard deviation of
ln D, here called the spread, is the logarithm of the gsd (the geometric standard deviation). The
particles are taken to sit at the centres of their bins, so a peak that is narrower than a bin is
widened. A change of the mean or of the spread is a relative change of D_g or of the gsd, and so
each term here is relative to the value. `growth` is condensation or evaporation.

`model.py` calls `width_terms`. The first paragraph of a term's docstring is copied into the docs.
Its C is the factor `calibrated`, which may be changed only with `scripts/calibrate.py` as a check.
Users' scripts depend on the terms' names, so those must not change. The bound w² / 4 is derived.
FALSE_VARIANCE describes the scheme in `terms/growth.py`, and should change only with that.
"""

import math

import numpy as np

from coagsurvey.core.diameters import LogDiameters, log_diameters
from coagsurvey.core.estimate import BOUND, ErrorTerm, error_term
from coagsurvey.core.reasons import Remedy
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution
from coagsurvey.methods.bins.errors.position import under_resolution
from coagsurvey.methods.bins.errors.truncation import below_the_grid, lower_term

# The variance, in bins squared, that growth leaves in a single size: it stays 1.6 bins wide.
FALSE_VARIANCE = 3.0


@error_term(BOUND, "D_g and gsd", Remedy.MORE_BINS)
def peak_width(change: float) -> float:
    """A size that is shared between two bins gains a variance in ln D of up to w² / 4, where w is a
    bin's width in ln D. This is the effect of that variance, for the share of the particles that
    lie in unresolved peaks.
    """
    return change


@error_term(BOUND, "gsd, with `growth`", Remedy.MORE_BINS, calibrated=1)
def numerical_diffusion(spread: float, variance: float) -> float:
    """Growth spreads an unresolved peak to a variance of about 3 w², where w is a bin's width in
    ln D. This is C times the change of the gsd when that variance is taken out again.
    """
    return spread - math.sqrt(max(spread**2 - FALSE_VARIANCE * variance, 0))


@error_term(BOUND, "D_g and gsd, with `growth`", Remedy.MORE_BINS, calibrated=0.05)
def vanishing_bin(change: float) -> float:
    """The bin from which shrinking particles vanish has no neighbour below to give it a slope. This
    is C times the effect of its particles.
    """
    return change


def width_terms(run: Solution) -> tuple[list[ErrorTerm], list[ErrorTerm]]:
    """Return the relative error terms of D_g and those of the gsd, at the last output."""
    scales = Scales.of(run.settings)
    assert scales
    masses = run.mass * scales.mass_unit
    number = run.n[-1] * run.width
    diameters = log_diameters(run)
    log_diameter, mean, spread = diameters

    def widening(variance: float) -> float:
        """Return how much the spread of ln D grows, if this is added to its variance."""
        return math.sqrt(spread**2 + variance) - spread

    # The spacing is a bin's width in ln m, and `power` is d ln m / d ln D.
    widths = run.diagnostics.spacing / scales.material.power(masses)  # w, of each bin in ln D
    # The mean of w² over the particles, in which each counts as far as its peak is unresolved.
    squared_width = float((widths**2 * under_resolution(run) * number).sum() / number.sum())
    of_mean = [peak_width(squared_width / 4)]
    of_gsd = [peak_width(widening(squared_width / 4))]

    lower_mean, lower_gsd = terms_below_the_grid(run, diameters)
    of_mean.append(lower_mean)
    of_gsd.append(lower_gsd)

    if run.growth_mass is not None:  # the run has growth
        # The bin from which particles vanish is that of `smallest_mass`, or else the first.
        lowest = int(np.searchsorted(masses, run.settings.get("smallest_mass") or 0))
        share = number[lowest] / number.sum()
        distance = abs(mean - log_diameter[lowest])
        of_mean.append(vanishing_bin(share * distance))
        of_gsd.append(vanishing_bin(widening(share * distance**2)))
        of_gsd.append(numerical_diffusion(spread, squared_width))
    return of_mean, of_gsd


def terms_below_the_grid(run: Solution, diameters: LogDiameters) -> tuple[ErrorTerm, ErrorTerm]:
    """Return the relative errors of D_g and of the gsd from the particles that the grid lacks.

    Their number is taken to fall off exponentially in ln D below the grid. So their mean depth d
    below it is also their standard deviation. A small share s of such particles, whose mean lies a
    distance L below that of the others, moves the mean of ln D by s L. It adds s (L² + d²) to the
    variance.
    """
    scales = Scales.of(run.settings)
    assert scales
    log_diameter, mean, spread = diameters
    missing_number, depth_in_log_mass = below_the_grid(run)
    power = float(scales.material.power(run.mass[:1] * scales.mass_unit)[0])  # d ln m / d ln D
    depth = depth_in_log_mass / power
    share = missing_number / (run.n[-1] @ run.width)
    distance = mean - log_diameter[0] + depth
    widened = math.sqrt(spread**2 + share * (distance**2 + depth**2))
    return lower_term(run, share * distance), lower_term(run, widened - spread)
