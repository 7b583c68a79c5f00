"""Follows the fragments of a continuous spectrum down, until the smallest no longer matter.

The grid's first bin gathers all that would be smaller. Coarse trial runs lower it, until it never
holds more of the particles than the grid leaves out of a mode.
"""

import math
from functools import partial

from coagsurvey.core import limits, stops
from coagsurvey.core.diagnostics import FragmentNumber
from coagsurvey.core.errors import InputError
from coagsurvey.methods.bins.driver import integrate
from coagsurvey.methods.bins.ledger import GEL
from coagsurvey.methods.bins.plan import Plan, plan_of
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.solver import Integration
from coagsurvey.problem.problem import Problem

_TRIAL_BINS, _TRIAL_RTOL = 8, 1e-3
_STRIDE, _DEEPEST = 2, 40  # in decades
_PROBE = 6  # decades by which the check goes lower, where the number does not converge


def main_run(plan: Plan, deadline: float) -> Integration:
    """If the number does not converge, the run keeps its first grid, and says so."""
    trial = plan.numerics._replace(per_decade=_TRIAL_BINS, stepper="adaptive", rtol=_TRIAL_RTOL)

    def is_crowded(system: System) -> bool:
        number = system.work.state[:GEL] / system.grid.mass
        return bool(number[0] > trial.coverage * number.sum())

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
    diagnostics = main.diagnostics._replace(fragment_number=number)
    if number is FragmentNumber.DIVERGES:
        diagnostics = diagnostics._replace(is_first_order=True)
    return main._replace(diagnostics=diagnostics)


def for_check(plan: Plan, main: Integration) -> Problem:
    """Return the problem of the coarse-grid run, which has another smallest fragment."""
    if main.diagnostics.fragment_number is FragmentNumber.DIVERGES:
        return _lowered(plan, min(_PROBE, _room(plan) + 1))
    coarser = plan.numerics.for_check(plan.problem).coverage / plan.numerics.coverage
    return plan.problem._replace(smallest=float(main.arrays["mass"][0]) * coarser)


def _lowered(plan: Plan, decades: int) -> Problem:
    return plan.problem._replace(smallest=plan.grid.unit / 10.0**decades)


def _room(plan: Plan) -> int:
    """The decades by which the grid can be lowered within the limits of its size and its range."""
    grid = plan.grid
    in_range = plan.numerics.most_decades(plan.problem, plan.schedule) + math.log10(grid.unit)
    return max(int(min(_DEEPEST, (limits.BINS_DENSE - grid.size) / grid.per_decade, in_range)), 0)
