"""Chooses how many decades of mass a collocation run covers, for `method.py`.

A run's exponents converge only as its characteristic mass m_* grows, so a finer `accuracy` needs a
longer *range*. `first_range` guesses one, and `lengthened` extends it if it proves too short. Both
are heuristics, and free to tune: they decide the cost, and move a result only within its error.

Two limits must always be kept. No rate or moment may overflow (`decades_within_limits`), and the
kernel must be smooth at every mass that the run evaluates it at (`smooth_range`). Both rely on
_DECADES_ABOVE_THE_TOP, which must cover all the nodes that `driver.py` builds above a range's top.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.regime import GELLING, ORDERLY
from coagsurvey.methods.keys import BINS_PER_DECADE, DECADES
from coagsurvey.methods.solver import decades_before_overflow
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

if TYPE_CHECKING:
    from coagsurvey.methods.collocation.smoothness import Fault

# The least first guess of a range. `method.py` also refuses a kernel that is not smooth so far.
USUAL_DECADES: int = DECADES.default
_DECADES_ABOVE_THE_TOP = 5  # the far tail, and the nodes beyond it, need the kernel too
_LENGTHENING = 1.4  # the factor by which the decades grow, if a range was too short


class SmoothRange(NamedTuple):
    """How far a kernel that is not smooth everywhere lets a run go."""

    fault: "Fault"  # the kink, jump or the like that a growing spectrum would meet first
    decades: int  # the longest range that stays clear of it; below 1 if there is none


def top_mass(decades: int) -> float:
    """Return the top mass of a range of so many decades, as on the default sectional grid."""
    return float(BINS_PER_DECADE.default * 10.0**decades)


def decades_within_limits(problem: Problem, schedule: Schedule) -> int:
    """Return the most decades that are allowed, and on which no rate or moment overflows."""
    return min(limits.DECADES, decades_before_overflow(problem, schedule) - _DECADES_ABOVE_THE_TOP)


def smooth_range(problem: Problem, schedule: Schedule) -> SmoothRange | None:
    """Return how far the kernel is smooth, or None if it is so on every allowed range."""
    from coagsurvey.methods.collocation.smoothness import lightest_fault  # imports NumPy

    heaviest = top_mass(decades_within_limits(problem, schedule) + _DECADES_ABOVE_THE_TOP)
    fault = lightest_fault(problem.kernel, heaviest)
    if fault is None:
        return None
    decades = math.floor(math.log10(max(fault.masses) / top_mass(_DECADES_ABOVE_THE_TOP)))
    return SmoothRange(fault, decades)


def first_range(problem: Problem, schedule: Schedule, accuracy: float) -> int:
    """Return the decades in which the exponents are likely to converge to this accuracy.

    Their error is taken to be 0.1 m_*^-index. The index is a rough fit to the `power` kernels, as a
    function of the kernel's degree λ, where A(ai, aj) = a^λ A(i, j). GELLING is λ > 1 and ORDERLY
    is λ < 1, and the kernel goes as i^mu in the lighter mass. The range gets one decade to spare.
    """
    exponents = problem.exponents
    if schedule.t_end:  # such a run builds only the nodes that it needs
        return limits.DECADES
    if exponents.regime == GELLING:
        index = min(0.04 + 0.6 * (exponents.degree - 1), 1 / 3)
    elif exponents.regime == ORDERLY and exponents.mu > 0:
        index = (1 - exponents.degree) / 2
    else:
        return USUAL_DECADES
    return max(math.ceil(math.log10(0.1 / accuracy) / index) + 1, USUAL_DECADES)


def lengthened(decades: int, most: int) -> int:
    """Return the next range to try after `decades`, up to `most`."""
    return min(math.ceil(_LENGTHENING * decades), most)
