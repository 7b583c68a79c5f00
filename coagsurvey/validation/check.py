"""One line of `coagsurvey validate`, and the measures of error that its problems share.

The other modules of this package solve problems whose answers are known, and yield a `Check` for
each quantity. The tests use `mass_error` too. Each problem sets its own limits, so there is nothing
to tune here. Those limits assume the measures as they are defined here. A value that is missing or
NaN must always fail its check.
"""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import BUDGET_DATASETS, Solution, stored_arrays


class Check(NamedTuple):
    """The comparison of one computed quantity with its known value."""

    case: str  # the problem, in a few words
    quantity: str  # what is compared
    error: float
    limit: float  # the largest error that passes

    @property
    def passed(self) -> bool:
        """Whether the error is within the limit. An error of NaN is not."""
        return bool(self.error <= self.limit)


def relative_error(computed: float | None, exact: float) -> float:
    """Return |computed - exact| / |exact|, or the absolute error if the exact value is zero.

    A value that the analysis could not give is None, and its error is infinite.
    """
    if computed is None:
        return math.inf
    return abs(computed - exact) / (abs(exact) or 1)


def largest_relative_error(computed: Array, exact: Array) -> float:
    return float(np.abs(computed / exact - 1).max())


def mass_error(run: Solution) -> float:
    """Return the largest relative error of a run's mass budget, over all its output times.

    The budget is the mass on the grid, plus the mass that has left it (the gel), plus what sinks
    have removed, less what sources and growth have added. That sum should stay constant. Its change
    since t = 0 is divided by the largest of those entries at the same time.
    """
    arrays = stored_arrays(run)
    entries = [run.moment(1), run.gel_mass]
    for name, sign in BUDGET_DATASETS.items():  # the sign is 1 for mass added, and -1 for removed
        if name in arrays:
            entries.append(-sign * arrays[name])
    total = np.sum(entries, axis=0)
    largest_entry = np.abs(entries).max(axis=0) + 1e-300  # never zero, even with no particles
    return float(np.max(np.abs(total - total[0]) / largest_entry))
