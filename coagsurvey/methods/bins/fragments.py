"""Follows the fragments of a continuous spectrum down, until the smallest no longer matter.

The bin of the smallest fragment gathers all that would be smaller. It is the grid's first, unless
particles also shrink. Coarse trial runs lower it, until it and the bins below it never hold more
of the particles than the grid leaves out of a mode.
"""

import math
from functools import partial

from coagsurvey.core import limits, stops
from coagsurvey.core.diagnostics import FragmentNumber
from coagsurvey.core.errors import InputError
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.driver import integrate
from coagsurvey.methods.bins.mass_budget import GEL
from coagsurvey.methods.bins.plan import Plan, plan_of
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.solver import Integration, decades_before_overflow
from coagsurvey.problem.problem import Problem

_TRIAL_BINS, _TRIAL_RTOL = 8, 1e-3
_STRIDE, _DEEPEST = 2, 40  # in decades
_PROBE = 6  # decades by which the coarse-grid run goes lower, where the number does not converge


def main_run(plan: Plan, deadline: float) -> Integration:
    """If the number does not converge, the run keeps its first grid, and says so."""
    trial = plan.numerics._replace(per_decade=_TRIAL_BINS, stepper="adaptive", rtol=_TRIAL_RTOL)

    def is_crowded(system: System) -> bool:
        number = system.work.state[:GEL] / system.grid.mass
        unbreakable = number[: _bin_of_smallest(system.grid, system.problem) + 1]
        return bool(unbreakable.sum() > trial.coverage * number.sum())

    number = FragmentNumber.DIVERGES
    for decades in range(0, _room(plan) + 1, _STRIDE):
        lower = partial(plan_of, _lowered(plan, decades), plan.schedule)
        try:
            ending = integrate(lower(trial), deadline, is_crowded).stop_reason
        except InputError as error:
            raise InputError(f"{error}, where the fragments go: give `smallest_mass`") from None
        if ending not in (stops.GIVEN_UP, stops.STALLED):
            plan, number = lower(plan.numerics), FragmentNumber.CONVERGES
            break
    main = integrate(plan, deadline)
    diagnostics = main.diagnostics._replace(
        fragment_number=number, smallest_fragment=_smallest_fragment(plan)
    )
    if number is FragmentNumber.DIVERGES:
        diagnostics = diagnostics._replace(is_first_order=True)
    return main._replace(diagnostics=diagnostics)


def for_coarse_grid(plan: Plan, main: Integration) -> Problem:
    """Return the problem of the coarse-grid run, which has another smallest fragment."""
    if main.diagnostics.fragment_number is FragmentNumber.DIVERGES:
        return _lowered(plan, min(_PROBE, _room(plan) + 1))
    coarser = plan.numerics.for_coarse_grid(plan.problem).coverage / plan.numerics.coverage
    assert main.diagnostics.smallest_fragment
    return plan.problem._replace(smallest=main.diagnostics.smallest_fragment * coarser)


def _bin_of_smallest(grid: Grid, problem: Problem) -> int:
    assert problem.smallest
    return max(grid.bin_of(problem.smallest), 0)


def _smallest_fragment(plan: Plan) -> float:
    return float(plan.grid.mass[_bin_of_smallest(plan.grid, plan.problem)])


def _lowered(plan: Plan, decades: int) -> Problem:
    return plan.problem._replace(smallest=_smallest_fragment(plan) / 10.0**decades)


def _room(plan: Plan) -> int:
    """The decades by which the grid can be lowered within the limits of its size and its range."""
    grid = plan.grid
    in_range = decades_before_overflow(plan.problem, plan.schedule) + math.log10(grid.unit)
    return max(int(min(_DEEPEST, (limits.BINS_DENSE - grid.size) / grid.per_decade, in_range)), 0)
