"""Finds how far down the grid must reach, when particles break and no smallest mass is given.

A continuous size distribution has no monomer, so its fragments can be ever lighter. But the grid
needs a smallest fragment, whose bin gathers all that would be lighter and breaks no further. That
bin is the grid's first, unless particles also shrink. For such a problem `method.py` calls
`integrate_with_fragments` in place of the plain driver:

1. Solve a cheap trial run on a coarse grid. Give it up as soon as the bins up to the smallest
   fragment hold more of the particles than a grid may leave out (the numerics' `coverage`).
2. Lower the smallest fragment by two decades, and try again, until a trial gets through.
3. Solve the real run with that smallest fragment.

If no trial gets through, the number of fragments is taken to diverge. The real run then keeps the
first grid, and its diagnostics tell the analysis not to report the values that count particles.

The *coarse-grid run* is a second run with fewer bins, whose difference from the real one gives the
error estimates. Its smallest fragment must differ from the real run's, or they would miss the error
of the grid's lower end. The test against `coverage` is necessary too, since it bounds that error.
The constants below may be tuned. They trade the trials' time against how reliably and how closely
the lower end is found, and so can move it. docs/open.md states the last two.
"""

import math

from coagsurvey.core import limits, stops
from coagsurvey.core.diagnostics import FragmentNumber
from coagsurvey.core.errors import InputError
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.driver import integrate
from coagsurvey.methods.bins.mass_budget import GEL
from coagsurvey.methods.bins.plan import Plan, plan_of
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.solver import RawResult, decades_before_overflow
from coagsurvey.problem.problem import Problem

_TRIAL_BINS_PER_DECADE = 8
_TRIAL_RTOL = 1e-3
_DECADES_PER_TRIAL = 2
_MOST_DECADES = 40  # by which the smallest fragment is lowered in all
_PROBE_DECADES = 6  # by which the coarse-grid run goes lower, if the number diverges


def integrate_with_fragments(plan: Plan, deadline: float) -> RawResult:
    """Solve the run with a low enough smallest fragment, and note that in its diagnostics."""
    problem = _deep_enough_problem(plan, deadline)
    if problem is not None:
        plan = plan_of(problem, plan.schedule, plan.numerics)
    main = integrate(plan, deadline)

    diagnostics = main.diagnostics._replace(smallest_fragment=_smallest_fragment(plan))
    if problem is None:
        diagnostics = diagnostics._replace(
            fragment_number=FragmentNumber.DIVERGES, is_first_order=True
        )
    else:
        diagnostics = diagnostics._replace(fragment_number=FragmentNumber.CONVERGES)
    return main._replace(diagnostics=diagnostics)


def for_coarse_grid(plan: Plan, main: RawResult) -> Problem:
    """Return the problem of the coarse-grid run, whose difference from `main` shows the error.

    Its smallest fragment differs from that of the main run, so that the difference shows what the
    lower end of the grid does too. It is a little heavier if the number of fragments converges, and
    far lighter if not.
    """
    if main.diagnostics.fragment_number is FragmentNumber.DIVERGES:
        # The 1 makes it go lower even if the real run's grid has no room left.
        return _lowered(plan, min(_PROBE_DECADES, _decades_of_room(plan) + 1))
    coarse_numerics = plan.numerics.for_coarse_grid(plan.problem)
    factor = coarse_numerics.coverage / plan.numerics.coverage  # normally 4
    assert main.diagnostics.smallest_fragment
    return plan.problem._replace(smallest=main.diagnostics.smallest_fragment * factor)


def _deep_enough_problem(plan: Plan, deadline: float) -> Problem | None:
    """Return the problem of the first trial run that gets through, or None if none does."""
    numerics = plan.numerics._replace(
        per_decade=_TRIAL_BINS_PER_DECADE, stepper="adaptive", rtol=_TRIAL_RTOL
    )

    def has_too_many_unbreakable(system: System) -> bool:
        number = system.work.state[:GEL] / system.grid.mass  # state[:GEL] is each bin's mass
        unbreakable = number[: _bin_of_smallest(system.grid, system.problem) + 1]
        return bool(unbreakable.sum() > numerics.coverage * number.sum())

    for decades in range(0, _decades_of_room(plan) + 1, _DECADES_PER_TRIAL):
        problem = _lowered(plan, decades)
        try:
            trial_plan = plan_of(problem, plan.schedule, numerics)
            trial = integrate(trial_plan, deadline, give_up=has_too_many_unbreakable)
        except InputError as error:  # a rate is not valid at such small masses
            raise InputError(
                f"{str(error).removesuffix('.')}. The grid reaches that low to follow the "
                "fragments. To stop them sooner, give `smallest_mass`."
            ) from None
        if trial.stop_reason not in (stops.GIVEN_UP, stops.STALLED):
            return problem
    return None


def _bin_of_smallest(grid: Grid, problem: Problem) -> int:
    assert problem.smallest
    return max(grid.bin_of(problem.smallest), 0)


def _smallest_fragment(plan: Plan) -> float:
    """Return the central mass of the bin that holds the smallest fragment."""
    return float(plan.grid.mass[_bin_of_smallest(plan.grid, plan.problem)])


def _lowered(plan: Plan, decades: int) -> Problem:
    """Return the plan's problem with its smallest fragment so many decades lighter."""
    return plan.problem._replace(smallest=_smallest_fragment(plan) / 10.0**decades)


def _decades_of_room(plan: Plan) -> int:
    """Return by how many decades the grid can be lowered, without too many bins or an overflow."""
    grid = plan.grid
    within_size = (limits.BINS_DENSE - grid.size) / grid.per_decade
    within_range = decades_before_overflow(plan.problem, plan.schedule) + math.log10(grid.unit)
    return max(int(min(_MOST_DECADES, within_size, within_range)), 0)
