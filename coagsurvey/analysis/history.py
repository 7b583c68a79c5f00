"""Selects the outputs of a run that show free growth, and measures power laws along them.

Scaling exponents are limits as the characteristic mass m_* = M_3 / M_2 goes to infinity, where M_k
is the k-th moment of the spectrum. So m_* takes the place of the time. Every function that measures
a value gets the run as a `History`, which works in these steps:

1. It keeps the outputs at which the grid does not yet disturb the growth. The *front*, the heaviest
   bin that reacts, disturbs it by reaching the top of the grid. It also does if it lags, since a
   bin reacts only once it holds the number `n_min`.
2. It drops the first decade of growth, and cuts the remaining range of ln m_* into six equal
   *windows*. Their seven ends are the *marks*.
3. For a quantity Q ~ m_*^p, `exponent` takes the slope of ln Q against ln m_* over each window, and
   extrapolates those slopes to infinite m_* with `limit.py`.

A value that needs a longer history is *withheld*: the user gets a reason in its place.

The constants are heuristics. `_STEEPEST` and `_MOST_CUT` only choose that reason. The measured
exponents and their errors depend on the others, so after changing one, try the error estimates
again with `scripts/error_bars.py`. `WINDOWS` must be at least 4, since a limit needs four samples.
"""

import copy
import math
from functools import cached_property

import numpy as np

from coagsurvey.analysis.approximation import interpolate
from coagsurvey.analysis.limit import limit
from coagsurvey.analysis.spectrum import slopes
from coagsurvey.analysis.withheld import CUT_BY_N_MIN, WithheldError
from coagsurvey.core import stops
from coagsurvey.core.arrays import Array, Indices, Mask
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.limits import DECADES_LAPLACE
from coagsurvey.core.predicates import outputs_at_top
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.regime import GELLING
from coagsurvey.core.solution import Solution
from coagsurvey.methods import METHODS
from coagsurvey.methods.error_model import ErrorModel
from coagsurvey.methods.solver import Traits

WINDOWS = 6
# These three are lengths in ln m_*.
_SKIPPED = math.log(10)  # the first decade of growth is all transient, and is in no window
_SHORTEST = 3 * math.log(10)  # the least range that the windows must cover together
_CLOSEST = 0.1  # outputs nearer than this to one another would spoil the interpolation
# The spectrum counts as cut off once m⁴ n at the front, which is the part of M_3 per unit ln m
# there, passes this share of M_3.
_FRONT_SHARE = 1e-5
_EARLY_GROWTH = 3  # that test begins only when m_* has grown by this factor
_STEEPEST = -3.9  # from a slope d ln n / d ln m of about -4 on, M_3 / M_2 hardly grows
_MOST_CUT = 1e2  # if n_min costs more than this factor in m_*, it is what limits the history


def traits_of(run: Solution) -> Traits:
    """Return the fixed properties of the run's method, such as whether it stores a spectrum."""
    return METHODS[run.settings["method"]].traits


def error_model_of(run: Solution) -> ErrorModel:
    """Return what the run's method knows of its errors."""
    return METHODS[run.settings["method"]].error_model(run)


def longer_run(run: Solution) -> Remedy:
    """Return what lets a run go further: a later t_end if that ended it, and else a longer grid."""
    if run.stop_reason == stops.T_END and not outputs_at_top(run).size:
        return Remedy.LATER_T_END
    return Remedy.MORE_DECADES


def mass_ratio(run: Solution, order: int, rows: Indices | slice = slice(None)) -> Array:
    """Return M_(k+1) / M_k at these outputs for the order k, summed over the bins' centres."""
    # The moments themselves could overflow, so each bin's part is taken relative to the largest.
    with np.errstate(divide="ignore", invalid="ignore"):
        log_parts = np.log(run.n[rows] * run.width) + order * np.log(run.mass)
        parts = np.exp(log_parts - log_parts.max(axis=1, keepdims=True))
    return np.asarray(parts @ run.mass / parts.sum(axis=1))


def _is_too_steep(run: Solution) -> bool:
    """Return whether a gelling spectrum has filled the grid with a power law steeper than m^-4."""
    full = outputs_at_top(run)
    if run.exponents.regime != GELLING or not full.size:
        return False
    _, slope = slopes(run, int(full[0]))
    # A power law is a slope that varies by less than 1 over the middle half of the bins.
    middle = slope[slope.size // 4 : slope.size * 3 // 4]
    if not middle.size:
        return False
    is_power_law = np.ptp(middle) < 1
    return bool(is_power_law and middle.mean() < _STEEPEST)


def _free_and_cut(
    run: Solution, m_star: Array, highest_m_star: float, has_front: bool
) -> tuple[Mask, Mask]:
    """Return at which outputs m_* grows freely, and at which n_min has cut the spectrum off.

    Free growth ends with the first output whose front is at the top of the grid. A spectrum that
    has once been cut off counts as such from then on.
    """
    is_free = (run.m_star_rate > 0) & (m_star > 0) & (m_star <= highest_m_star)
    if run.m_front is None or not has_front:
        return is_free, np.zeros_like(is_free)
    front_bin = np.searchsorted(run.mass, run.m_front)
    # The sum counts the outputs so far at which the front is in the last bin.
    is_free &= np.cumsum(front_bin == run.mass.size - 1) <= 1
    number_at_front = run.n[np.arange(run.t.size), front_bin] * run.m_front  # per unit ln m
    front_matters = number_at_front * run.m_front**3 > _FRONT_SHARE * run.moment(3)
    has_grown = m_star > _EARLY_GROWTH * m_star[0]
    return is_free, np.logical_or.accumulate(front_matters & has_grown)


def _why_no_longer(run: Solution, m_star: Array, is_free: Mask, is_cut: Mask) -> Reason:
    """Return what limits the usable range of m_*, with the remedy if there is one."""
    highest_usable = m_star[is_free & ~is_cut].max(initial=1)
    if run.stop_reason == stops.DIGITS_LOST:
        return Reason(Cause.STOPPED, stop_reason=run.stop_reason)
    if highest_usable > 10 ** (DECADES_LAPLACE - 1):  # no method has a longer range
        return Reason(Cause.LONGEST_TOO_SHORT, Remedy.LAMBDA_FURTHER_FROM_ONE)
    if _is_too_steep(run):
        return Reason(Cause.STEEP_SPECTRUM)
    if m_star[is_free].max(initial=1) > _MOST_CUT * highest_usable:
        return CUT_BY_N_MIN
    return Reason(Cause.TOO_SHORT, longer_run(run))


def _thinned(rows: Indices, m_star: Array) -> Indices:
    """Return the outputs without those too close to the next in m_*. The last is always kept."""
    kept: list[int] = []
    for row in rows[::-1]:
        if not kept or m_star[row] * math.exp(_CLOSEST) < m_star[kept[-1]]:
            kept.append(row)
    return np.array(kept[::-1], dtype=int)


class History:
    """A run on one grid, with its outputs from before the grid disturbed the growth.

    Args:
        run: The run, in the solver's units.
        highest_m_star: Outputs beyond this are left out, so that several grids can share one range.
        moment_order: k, where the characteristic mass is M_(k+1) / M_k. It is 2, unless the
            spectrum n ~ m^-tau has tau > 3. M_2 then stays finite, and only M_4 / M_3 follows the
            cut-off of the spectrum.

    Attributes:
        m_star: The characteristic mass at every output of the run.
        rows: The indices of the usable outputs, thinned so that m_* grows from each to the next.
        log_m_star: ln m_* at each of `rows`.
        shortfall: Why the history is no longer than it is. It is the reason that the user gets for
            a value that needs a longer one.
        errors: What the run's method knows of its own errors.
        noise: The relative error that the time steps leave in any stored number.
    """

    def __init__(
        self, run: Solution, highest_m_star: float = math.inf, moment_order: int = 2
    ) -> None:
        self.run = run
        self.moment_order = moment_order
        self.m_star = run.m_star if moment_order == 2 else mass_ratio(run, moment_order)
        self.errors = error_model_of(run)
        self.noise = self.errors.step_noise

        has_front = self.errors.is_cut_off_at_front
        is_free, is_cut = _free_and_cut(run, self.m_star, highest_m_star, has_front)
        self.shortfall = _why_no_longer(run, self.m_star, is_free, is_cut)
        self.rows = _thinned(np.flatnonzero(is_free & ~is_cut), self.m_star)
        self.log_m_star = np.log(self.m_star[self.rows])

    @property
    def span(self) -> float:
        """How far ln m_* has grown from the initial condition to the last usable output."""
        initial = self.m_star[0]
        if not (self.rows.size and initial):
            return 0.0
        return float(self.log_m_star[-1] - math.log(initial))

    def require_scaling(self) -> None:
        """Withhold the value unless the history is long enough to be cut into windows."""
        if self.span < _SKIPPED + _SHORTEST or self.rows.size < 2 * WINDOWS:
            raise WithheldError(self.shortfall)

    @cached_property
    def marks(self) -> Array:
        """The values of ln m_* at the ends of the windows, evenly spaced up to the last output."""
        self.require_scaling()
        before_the_end = np.linspace(self.span - _SKIPPED, 0, WINDOWS + 1)
        return np.asarray(self.log_m_star[-1] - before_the_end)

    @property
    def window(self) -> tuple[float, float]:
        """The range of m_* that the last four windows cover. Those decide a limit."""
        return math.exp(self.marks[-5]), math.exp(self.marks[-1])

    def above(self, mass: float) -> "History":
        """Return the history with its windows moved up, so that they begin a decade past a mass."""
        later = copy.copy(self)
        first_mark = max(math.log(mass) + _SKIPPED, self.marks[0])
        if self.marks[-1] - first_mark < _SHORTEST:
            raise WithheldError(self.shortfall)
        later.marks = np.linspace(first_mark, self.marks[-1], WINDOWS + 1)
        return later

    def at_marks(self, values: Array) -> Array:
        """Return a quantity at the marks, interpolated in ln m_* from its values at `rows`."""
        return interpolate(self.log_m_star, values, self.marks)

    def exponent(self, log_values: Array) -> Estimate:
        """Return p in Q ~ m_*^p for large m_*, given ln Q at each of `rows`."""
        width = self.marks[1] - self.marks[0]
        local_exponents = np.diff(self.at_marks(log_values)) / width
        # The noise of ln Q, over a window's width, is the noise of a local exponent.
        estimate = limit(local_exponents, self.noise.scaled(1 / width))
        return estimate._replace(window=self.window)
