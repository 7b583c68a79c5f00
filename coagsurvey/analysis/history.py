"""The part of a run that shows free growth, and the exponents that are measured along it."""

import copy
import math
from functools import cached_property

import numpy as np

from coagsurvey.analysis.approximation import interpolate
from coagsurvey.analysis.limit import limit
from coagsurvey.analysis.spectrum import slopes
from coagsurvey.analysis.withheld import CUT_BY_N_MIN, WithheldError
from coagsurvey.core import stops
from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.limits import DECADES_LAPLACE
from coagsurvey.core.predicates import full_rows
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.regime import GELLING
from coagsurvey.core.solution import Solution
from coagsurvey.methods import METHODS
from coagsurvey.methods.error_model import ErrorModel
from coagsurvey.methods.solver import Traits

WINDOWS = 6
_SKIPPED = math.log(10)  # the first decade of growth is all transient
_SHORTEST = 3 * math.log(10)
_CLOSEST = 0.1  # outputs nearer than this in ln m_* would spoil the interpolation
_FRONT_SHARE = 1e-5  # of M_3 per unit ln m, above which the front is cutting the spectrum
_STEEPEST = -3.9  # from a slope of about -4 on, M_3 / M_2 hardly grows
_MOST_CUT = 1e2  # if n_min costs more than this factor in m_*, it is what limits the history


def traits_of(run: Solution) -> Traits:
    return METHODS[run.settings["method"]].traits


def error_model_of(run: Solution) -> ErrorModel:
    """Return what the run's method knows of its errors."""
    return METHODS[run.settings["method"]].error_model(run)


def longer_run(run: Solution) -> Remedy:
    """Return what lets a run go further: a later t_end if that ended it, and else a longer grid."""
    if run.stop_reason == stops.T_END and not full_rows(run).size:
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
    full = full_rows(run)
    if run.exponents.regime != GELLING or not full.size:
        return False
    slope = slopes(run, int(full[0]))[1]
    middle = slope[slope.size // 4 : slope.size * 3 // 4]
    return bool(middle.size and np.ptp(middle) < 1 and middle.mean() < _STEEPEST)


class History:
    """The outputs of one grid before the spectrum met the top, or was cut off by n_min.

    Attributes:
        moment_order: k, where the characteristic mass is M_(k+1) / M_k. It is 2, unless tau > 3.
            M_2 then stays finite, and only M_4 / M_3 follows the cut-off of the spectrum.
        m_star: That mass at every output of the run.
        rows: Those outputs, thinned so that m_* grows from each to the next.
        shortfall: Why the history is no longer than it is.
        noise: The relative error that the time steps leave in any stored number.
    """

    def __init__(
        self, run: Solution, highest_m_star: float = math.inf, moment_order: int = 2
    ) -> None:
        self.run, self.moment_order = run, moment_order
        self.m_star = m_star = run.m_star if moment_order == 2 else mass_ratio(run, moment_order)
        self.errors = error_model_of(run)
        self.noise = self.errors.step_noise
        free = (run.m_star_rate > 0) & (m_star > 0) & (m_star <= highest_m_star)
        cut = np.zeros_like(free)
        if run.m_front is not None and self.errors.is_cut_off_at_front:
            front = np.searchsorted(run.mass, run.m_front)
            free &= np.cumsum(front == run.mass.size - 1) <= 1
            number = run.n[np.arange(run.t.size), front] * run.m_front
            cut = number * run.m_front**3 > _FRONT_SHARE * run.moment(3)
            cut = np.logical_or.accumulate(cut & (m_star > 3 * m_star[0]))

        uncut = m_star[free & ~cut].max(initial=1)
        if run.stop_reason == stops.DIGITS_LOST:
            self.shortfall = Reason(Cause.STOPPED, stop_reason=run.stop_reason)
        elif uncut > 10 ** (DECADES_LAPLACE - 1):
            self.shortfall = Reason(Cause.LONGEST_TOO_SHORT, Remedy.LAMBDA_FURTHER_FROM_ONE)
        elif _is_too_steep(run):
            self.shortfall = Reason(Cause.STEEP_SPECTRUM)
        elif m_star[free].max(initial=1) > _MOST_CUT * uncut:
            self.shortfall = CUT_BY_N_MIN
        else:
            self.shortfall = Reason(Cause.TOO_SHORT, longer_run(run))

        rows: list[int] = []
        for row in np.flatnonzero(free & ~cut)[::-1]:
            if not rows or m_star[row] * math.exp(_CLOSEST) < m_star[rows[-1]]:
                rows.append(row)
        self.rows = np.array(rows[::-1], dtype=int)
        self.log_m_star = np.log(m_star[self.rows])

    @property
    def span(self) -> float:
        """How far ln m_* has grown."""
        start = self.m_star[0]
        return float(self.log_m_star[-1] - math.log(start)) if self.rows.size and start else 0.0

    def require_scaling(self) -> None:
        if self.span < _SKIPPED + _SHORTEST or self.rows.size < 2 * WINDOWS:
            raise WithheldError(self.shortfall)

    @cached_property
    def marks(self) -> Array:
        """The ends of the windows, evenly spaced in ln m_*."""
        self.require_scaling()
        return np.asarray(self.log_m_star[-1] - np.linspace(self.span - _SKIPPED, 0, WINDOWS + 1))

    @property
    def window(self) -> tuple[float, float]:
        """The range of m_* over the marks that decide a limit."""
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
        """Interpolate something that is known at each of `rows`."""
        return interpolate(self.log_m_star, values, self.marks)

    def exponent(self, log_values: Array) -> Estimate:
        """Return the limit of d log_values / d ln m_*, from its mean over each window."""
        width = self.marks[1] - self.marks[0]
        local = np.diff(self.at_marks(log_values)) / width
        return limit(local, self.noise.scaled(1 / width))._replace(window=self.window)
