"""How many decades of mass a collocation run covers, and how far its kernel allows it to go."""

import math
from typing import TYPE_CHECKING

from coagsurvey.core import limits
from coagsurvey.core.regime import GELLING, ORDERLY
from coagsurvey.methods.keys import BINS_PER_DECADE, DECADES
from coagsurvey.methods.solver import decades_before_overflow
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

if TYPE_CHECKING:
    from coagsurvey.methods.collocation.smoothness import Fault

USUAL_DECADES: int = DECADES.default
_DECADES_ABOVE_THE_TOP = 5  # the far tail, and the nodes beyond it, need the kernel too
_LENGTHENING = 1.4


def top_mass(decades: int) -> float:
    """Return the mass up to which a range of so many decades goes, as on the paper's grid."""
    return float(BINS_PER_DECADE.default * 10.0**decades)


def decades_within_limits(problem: Problem, schedule: Schedule) -> int:
    return min(limits.DECADES, decades_before_overflow(problem, schedule) - _DECADES_ABOVE_THE_TOP)


def kernel_fault(problem: Problem, schedule: Schedule) -> "tuple[Fault, int] | None":
    """Return where the kernel first is not smooth, with the decades that stay clear of that."""
    from coagsurvey.methods.collocation.smoothness import lightest_fault  # imports NumPy

    heaviest = top_mass(decades_within_limits(problem, schedule) + _DECADES_ABOVE_THE_TOP)
    fault = lightest_fault(problem.kernel, heaviest)
    if fault is None:
        return None
    return fault, math.floor(math.log10(max(fault.masses) / top_mass(_DECADES_ABOVE_THE_TOP)))


def first_range(problem: Problem, schedule: Schedule, accuracy: float) -> int:
    """Return the decades in which the exponents are likely to converge to this accuracy.

    Their error falls as a power of m_*, whose index here is a rough fit to the `power` kernels. It
    decides only the cost, since a range that proves too short is lengthened.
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
    return min(math.ceil(_LENGTHENING * decades), most)
