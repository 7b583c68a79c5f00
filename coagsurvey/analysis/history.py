"""The part of a run that shows free growth, and exponents measured along it."""

import math
from functools import cached_property

import numpy as np

from coagsurvey.analysis.estimate import (
    CUT,
    TOO_SHORT,
    Estimate,
    UnsupportedError,
    interpolate,
    limit,
)
from coagsurvey.core.arrays import Array
from coagsurvey.core.limits import DECADES_LAPLACE
from coagsurvey.core.solution import Solution
from coagsurvey.methods import METHODS
from coagsurvey.methods.solver import Traits

WINDOWS = 6
_SKIPPED = math.log(10)  # the first decade of growth is all transient
_SHORTEST = 3 * math.log(10)
_CLOSEST = 0.1  # outputs nearer than this in ln m_* would spoil the interpolation
_FRONT_SHARE = 1e-5  # of M_3 per unit ln m, above which the front is cutting the spectrum
_JITTER_PAPER = 1e-5  # what the paper's stepper leaves in the logarithm of a rate


def traits_of(run: Solution) -> Traits:
    return METHODS[run.settings["method"]].traits


def is_refined(run: Solution) -> bool:
    """It was solved on ever finer grids, for its `accuracy`."""
    return "refined" in run.settings


def finest(run: Solution) -> float:
    """No more digits are claimed than have been checked against independent values."""
    return 1e-9 if is_refined(run) else 1e-7


class History:
    """The outputs before the spectrum met the top of the grid, or was cut off by n_min."""

    def __init__(self, run: Solution, highest_m_star: float = math.inf) -> None:
        self.run = run
        free = (run.m_star_rate > 0) & (run.m_star > 0) & (run.m_star <= highest_m_star)
        cut = np.zeros_like(free)
        if run.m_front is not None:
            front = np.searchsorted(run.mass, run.m_front)
            free &= np.cumsum(front == run.mass.size - 1) <= 1
            number = run.n[np.arange(run.t.size), front] * run.m_front
            cut = number * run.m_front**3 > _FRONT_SHARE * run.moment(3)
            cut = np.logical_or.accumulate(cut & (run.m_star > 3 * run.m_star[0]))
        uncut = run.m_star[free & ~cut].max(initial=1)
        # Why the history is no longer than it is.
        self.shortfall = CUT if run.m_star[free].max(initial=1) > 1e2 * uncut else TOO_SHORT
        if uncut > 10 ** (DECADES_LAPLACE - 1):
            self.shortfall = "even the longest range is too short: choose a lambda further from 1"
        rows: list[int] = []
        for row in np.flatnonzero(free & ~cut)[::-1]:
            if not rows or run.m_star[row] * math.exp(_CLOSEST) < run.m_star[rows[-1]]:
                rows.append(row)
        self.rows = np.array(rows[::-1], dtype=int)
        self.log_m_star = np.log(run.m_star[self.rows])
        settings = run.settings
        self.jitter = _JITTER_PAPER
        if settings["rtol"]:
            self.jitter = max(traits_of(run).jitter * settings["rtol"], finest(run))

    @property
    def span(self) -> float:
        """How far ln m_* has grown."""
        start = self.run.m_star[0]
        return float(self.log_m_star[-1] - math.log(start)) if self.rows.size and start else 0.0

    def require_scaling(self) -> None:
        if self.span < _SKIPPED + _SHORTEST or self.rows.size < 2 * WINDOWS:
            raise UnsupportedError(self.shortfall)

    @cached_property
    def marks(self) -> Array:
        """The ends of the windows, evenly spaced in ln m_*."""
        self.require_scaling()
        return np.asarray(self.log_m_star[-1] - np.linspace(self.span - _SKIPPED, 0, WINDOWS + 1))

    @property
    def window(self) -> tuple[float, float]:
        """The m_* of the marks that decide a limit."""
        return math.exp(self.marks[-5]), math.exp(self.marks[-1])

    def at_marks(self, values: Array) -> Array:
        """Interpolate something that is known at each of `rows`."""
        return interpolate(self.log_m_star, values, self.marks)

    def exponent(self, log_values: Array) -> Estimate:
        """The limit of d log_values / d ln m_*."""
        width = self.marks[1] - self.marks[0]
        slopes = np.diff(self.at_marks(log_values)) / width
        return Estimate(*limit(slopes, self.jitter / width), self.window)
