"""The Python side of tau-leaping (`method: leaping`): its classes of mass and its table of rates.

The compiled routine in `leap.py` keeps whole numbers of particles in *classes* of mass, and draws
many mergers between them in each step. It never evaluates the kernel. `LeapingSimulator` builds the
arrays that it works on, and resets them for each realization.

Masses are in units of `Ensemble.unit`, and ε is the `leap_tolerance`. The lightest classes hold one
size (whole mass) each, and the others are ε wide in ln m. Of n0 particles, a pair merges at the
rate A(i, j) / n0, and the kernel goes as A ~ i^μ j^ν for i << j. With ν > 1 there is a *runaway*:
one particle outgrows the rest. With μ + ν > 1 and ν < 1, mass reaches the heaviest particle by a
*cascade* through all the classes.

The four constants below trade speed against bias. The error terms in `errors.py` are calibrated
with them, so repeat `scripts/calibrate.py` after a change. The arrays' shapes must match `leap.py`.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Cube
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, ROUNDING
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.finite.ensemble import Ensemble
from coagsurvey.methods.finite.leap import LEAP, LeapClasses, LeapData, LeapState
from coagsurvey.methods.finite.logbook import ENDED, Logbook
from coagsurvey.problem.problem import Problem

# This number over ε is the number of sizes that have a class each. With ν > 1 it is luck among the
# first hundred mergers that makes the runaway particle, so more sizes are followed one by one.
# `SINGLE_SIZES` in `ensemble.py` must equal the first at the default tolerance.
_SINGLE_SIZES = 4
_SINGLE_SIZES_WITH_RUNAWAY = 14
# Two classes are a *far* pair, whose mergers are taken in bulk, if the ratio of their masses is
# below this number times ε².
_FAR_RATIO = 1.0
_FAR_RATIO_WITH_RUNAWAY = 0.03


class LeapingSimulator:
    """The `Simulator` of `realizations.py` that leaps with the given tolerance ε."""

    def __init__(self, problem: Problem, ensemble: Ensemble, tolerance: float) -> None:
        classes = _leap_classes(problem, ensemble, tolerance)
        self._packed = Packed(LeapData(classes, _empty_state(classes.centre.size)))

        # For each class, the sums of 1, x and x² over its particles, where x = m / centre - 1.
        self._initial_contents = np.zeros((classes.centre.size, 3))
        for size, number in ensemble.counts:
            k = int(np.searchsorted(classes.edges, float(size), side="right")) - 1
            x = size / classes.centre[k] - 1
            self._initial_contents[k] += float(number) * x ** np.arange(3)

    def reset(self) -> None:
        """Go back to the initial condition, for another realization."""
        self._packed.data.state.contents[:] = self._initial_contents

    def advance(self, book: Packed[Logbook]) -> bool:
        """Simulate for a short while, and return whether the realization has ended."""
        return bool(LEAP(self._packed, book) == ENDED)


def _leap_classes(problem: Problem, ensemble: Ensemble, tolerance: float) -> LeapClasses:
    """Return the classes, which reach past the system's total mass, with the rates between them."""
    has_runaway = problem.regime == INSTANTANEOUS
    total_mass = float(ensemble.total_mass)
    single_sizes = round((_SINGLE_SIZES_WITH_RUNAWAY if has_runaway else _SINGLE_SIZES) / tolerance)
    single_sizes = min(single_sizes, ensemble.total_mass)

    # The + 3 puts the last edge at least a whole class above the total mass.
    wide_edge_count = math.log(total_mass / single_sizes) // tolerance + 3
    wide_edges = (single_sizes + 0.5) * np.exp(tolerance * np.arange(wide_edge_count))
    edges = np.append(np.arange(single_sizes) + 0.5, wide_edges)
    wide_centres = np.sqrt(wide_edges[1:] * wide_edges[:-1])
    centre = np.append(np.arange(1.0, single_sizes + 1), wide_centres)

    far_ratio = _FAR_RATIO_WITH_RUNAWAY if has_runaway else _FAR_RATIO
    # For each class, the number of lighter ones that are far from it.
    far_count = np.searchsorted(edges[1:], centre * far_ratio * tolerance**2)
    far_count[:single_sizes] = 0  # a class of one size cannot take up mass

    mu, nu = problem.exponents.finite_powers
    has_cascade = problem.regime == GELLING and problem.exponents.nu < 1 - ROUNDING
    return LeapClasses(
        tolerance=tolerance,
        total_mass=total_mass,
        single_sizes=single_sizes,
        mu=mu,
        nu=nu,
        has_runaway=has_runaway,
        # In a cascade, the mass in a class falls as m to the minus this power.
        cascade_exponent=(mu + nu - 1) / 2 if has_cascade else 0.0,
        edges=edges,
        centre=centre,
        rate=_rate_table(problem, ensemble, centre, single_sizes, tolerance),
        far_count=far_count,
    )


def _rate_table(
    problem: Problem, ensemble: Ensemble, centre: Array, single_sizes: int, tolerance: float
) -> Cube:
    """Return R_0, R_1 and R_2 for each heavy class (row) and light class (column).

    For masses that lie s_i and s_j in ln m from the centres of a light and a heavy class,

        A / n0 ≈ (R_0 + R_1 s_i + R_2 s_j) exp(μ s_i + ν s_j).

    The slopes R_1 and R_2 are central differences over a quarter of a class to each side.
    """
    kernel = Kernel(problem.kernel)
    mu, nu = problem.exponents.finite_powers
    lightest = float(ensemble.counts[0][0])  # the kernel is never used below this size
    quarter = np.where(np.arange(centre.size) < single_sizes, 0, tolerance / 4)

    def reduced_rate(light_quarters: float, heavy_quarters: float) -> Array:
        """Return A / n0 over exp(μ s_i + ν s_j), so many quarters of a class from the centres."""
        i = np.maximum(centre * np.exp(light_quarters * quarter), lightest)
        j = np.maximum(centre * np.exp(heavy_quarters * quarter), lightest)
        rate = kernel(ensemble.unit * i[None, :], ensemble.unit * j[:, None]) / ensemble.n0
        return np.asarray(rate * (centre / i)[None, :] ** mu * (centre / j)[:, None] ** nu)

    light_slope = (reduced_rate(1, 0) - reduced_rate(-1, 0)) * 2 / tolerance
    heavy_slope = (reduced_rate(0, 1) - reduced_rate(0, -1)) * 2 / tolerance
    at_centres = reduced_rate(0, 0)
    # Two particles of one class are on average a third of its width apart. Taking them so keeps a
    # kernel such as |i - j| from vanishing within a class.
    apart = reduced_rate(-2 / 3, 2 / 3) + reduced_rate(2 / 3, -2 / 3)
    np.fill_diagonal(at_centres, np.diag(apart) / 2)
    return np.stack([at_centres, light_slope, heavy_slope])


def _empty_state(classes: int) -> LeapState:
    contents, arriving = np.zeros((2, classes, 3))
    far_loss, far_yield, mean, variance, loss, growth, gain = np.zeros((7, classes))
    return LeapState(
        contents=contents,
        arriving=arriving,
        factors=np.zeros((2, 4, classes)),  # (a leap's beginning or midpoint, factor, class)
        occupied=np.zeros(classes, np.int64),
        far_rate=np.zeros((classes, classes)),
        far_loss=far_loss,
        far_yield=far_yield,
        mean=mean,
        variance=variance,
        loss=loss,
        growth=growth,
        gain=gain,
    )
