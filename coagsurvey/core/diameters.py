"""The geometric mean diameter D_g of the particles, and their geometric standard deviation gsd.

These two numbers describe an aerosol's size distribution. With N_k particles of the diameter D_k in
the bin k,

    ln D_g = Σ N_k ln D_k / Σ N_k,
    (ln gsd)² = Σ N_k (ln D_k - ln D_g)² / Σ N_k.

`analysis/aerosol.py` reports them, and `methods/bins/errors` estimates their errors. Both take them
from here, so that an error always belongs to the value that is reported. The definitions are
the standard ones, and users' results depend on them, so there is nothing here to tune.
"""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution


class LogDiameters(NamedTuple):
    """The logarithms of the diameters, and their first two moments over the particles."""

    of_bins: Array  # ln D at the centre of each bin, with D in metres
    mean: float  # the mean of ln D, which is ln D_g
    spread: float  # the standard deviation of ln D, which is ln gsd


def log_diameters(run: Solution) -> LogDiameters:
    """Return ln D in each bin, with its mean and its standard deviation at the last output.

    The run must have physical units, and must have been rescaled from SI to the solver's units.
    """
    scales = Scales.of(run.settings)
    assert scales
    number = run.n[-1] * run.width
    of_bins = np.log(scales.material.diameter(run.mass * scales.mass_unit))
    if run.diagnostics.log_diameter:
        # A run without mergers follows the particles' paths. The moments from those are more exact
        # than sums over the bins.
        return LogDiameters(of_bins, *run.diagnostics.log_diameter)
    total = number.sum()
    mean = float((of_bins * number).sum() / total)
    spread = math.sqrt(((of_bins - mean) ** 2 * number).sum() / total)
    return LogDiameters(of_bins, mean, spread)
