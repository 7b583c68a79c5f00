"""Follows the fragments of a continuous spectrum down, until the smallest no longer matter.

The grid's first bin gathers all that would be smaller. Coarse trial runs lower it, until it never
holds more of the particles than the grid leaves out of a mode.
"""

import math

from coagsurvey.core import limits, stops
from coagsurvey.core.errors import InputError
from coagsurvey.methods.bins.driver import integrate
from coagsurvey.methods.bins.numerics import Adaptive, BinsNumerics
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.protocol import Outcome
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

_TRIAL_BINS, _TRIAL_RTOL = 8, 1e-3
_STRIDE, _DEEPEST = 2, 40  # in decades
_PROBE = 6  # decades by which the check goes lower, where the number does not converge


def main_run(
    problem: Problem, numerics: BinsNumerics, schedule: Schedule, deadline: float
) -> Outcome:
    """If the number does not converge, the run keeps its first grid, and says so."""
    trial = numerics._replace(per_decade=_TRIAL_BINS, stepper=Adaptive(_TRIAL_RTOL))

    def is_crowded(system: System) -> bool:
        number = system.work.state[: system.grid.size] / system.grid.mass
        return bool(number[0] > numerics.coverage * number.sum())

    found = {"fragment_number": "diverges", "order_of_error": 1}
    for decades in range(0, _room(problem, numerics, schedule) + 1, _STRIDE):
        lower = _lowered(problem, 10.0**decades)
        try:
            ending = integrate(lower, trial, schedule, deadline, give_up=is_crowded).stop_reason
        except InputError as error:
            raise InputError(f"{error}, where the fragments go: give `smallest_mass`") from None
        if ending not in (stops.GIVEN_UP, stops.STALLED):
            problem, found = lower, {"fragment_number": "converges"}
            break
    outcome = integrate(problem, numerics, schedule, deadline)
    return outcome._replace(settings=outcome.settings | found)


def for_check(
    problem: Problem, numerics: BinsNumerics, schedule: Schedule, main: Outcome
) -> Problem:
    """With a smallest fragment that differs as the other choices of the grid do."""
    if main.settings["fragment_number"] == "diverges":
        return _lowered(problem, 10.0 ** min(_PROBE, _room(problem, numerics, schedule) + 1))
    coarser = numerics.for_check(problem).coverage / numerics.coverage
    return problem._replace(smallest=float(main.arrays["mass"][0]) * coarser)


def _lowered(problem: Problem, factor: float) -> Problem:
    assert problem.smallest
    return problem._replace(smallest=problem.smallest / factor)


def _room(problem: Problem, numerics: BinsNumerics, schedule: Schedule) -> int:
    """The decades by which the grid can be lowered within the limits of its size and its range."""
    grid = numerics.grid(problem)
    in_range = numerics.most_decades(problem, schedule) + math.log10(grid.mass[0])
    return max(int(min(_DEEPEST, (limits.BINS_DENSE - grid.size) / grid.per_decade, in_range)), 0)
