"""The convergence study of one run: solve, measure, decide.

1. The method solves the problem, and again on a coarser grid. Their difference gives the
   discretisation error. A run without an `accuracy` ends here.
2. The analysis measures the values that the `accuracy` is for, and says what they still need.
3. If they need a longer range of masses, the study begins again with more decades. If they need a
   finer grid, the method solves the next refinement level. Then step 2 is repeated.

The method and the analysis never call each other. Whatever goes wrong on a later level, the levels
before it stand, and the run's diagnostics say what happened.
"""

import time
from contextlib import suppress
from typing import Any, NamedTuple

from coagsurvey.analysis.accuracy import Needs, needs_of
from coagsurvey.analysis.measure import Measurements
from coagsurvey.core import stops
from coagsurvey.core.diagnostics import FragmentNumber, Interruption
from coagsurvey.core.errors import InputError
from coagsurvey.methods import METHODS
from coagsurvey.methods.solution import solution_of
from coagsurvey.methods.solver import Case, Deterministic, Integration, Solved


class Study(NamedTuple):
    runs: Solved  # the finest run, its coarse-grid run, and any other levels
    proof: Measurements | None = None  # if the runs have the accuracy, their measured values


def convergence_study(case: Case) -> Study:
    """Solve a case at all the resolutions that its error estimates and its `accuracy` need."""
    assert isinstance(case.solver, Deterministic)
    started = time.thread_time()
    deadline = time.monotonic() + case.solver.schedule.max_seconds
    solver = case.solver.first_level
    runs, proof = _with_coarse_grid_run(solver, deadline), None
    if runs[-1].stop_reason == stops.MAX_SECONDS:
        runs = [runs[0]._replace(stop_reason=stops.MAX_SECONDS)]
    elif len(runs) > 1 and runs[0].diagnostics.is_refined:
        runs, proof = _refine(case, solver, runs, deadline)
        if not solver.traits.is_high_order and (solver.is_slow(runs[0]) or not proof):
            runs = _noting(runs, better_method=_high_order_method(case))
    return Study([runs[0]._replace(cpu_seconds=time.thread_time() - started), *runs[1:]], proof)


def _refine(case: Case, solver: Deterministic[Any], levels: Solved, deadline: float) -> Study:
    """Solve further levels until the accuracy is reached, or until no level can help.

    `levels` holds the runs on the present range of masses, from the finest to the coarsest.
    """
    case = case._replace(measured=None)  # the comparison with measurements decides nothing here
    best = levels
    while True:
        if len(levels) < len(best):  # a longer range first catches up with the shorter one
            needs = Needs(finer_by=1.0)
        else:
            best = _coarse_grid_run_second(levels, solver.coarse_grid_ratio)
            needs = needs_of(solution_of(case, best))

        longer = None
        if needs.longer_range and solver.chooses_range:
            longer = solver.with_longer_range()
            if longer is None:
                best = _noting(best, has_longest_range=True)
        finer = None
        if longer is None and needs.finer_by is not None:
            finer = solver.next_level(levels[0], needs.finer_by)

        try:
            if longer:
                solver, levels = longer, _with_coarse_grid_run(longer, deadline)
            elif finer:
                solver, levels = finer, [_integrate(finer, deadline), *levels]
            else:
                return Study(best, needs.proof)
        except InputError as error:
            return Study(_noting(best, interruption=Interruption.REFUSED, refusal=str(error)))
        if interruption := _interruption(levels[:2]):
            return Study(_noting(best, interruption=interruption))


def _high_order_method(case: Case) -> str | None:
    """Return the name of a method of a high order that takes the case's problem, if one does."""
    for name, method in METHODS.items():
        with suppress(InputError):  # it may look at the kernel beyond this run's range
            if method.traits.is_high_order and not method.refusal(
                case.problem, case.solver.schedule
            ):
                return name
    return None


def _with_coarse_grid_run(solver: Deterministic[Any], deadline: float) -> Solved:
    """Return a run, and its coarse-grid run unless the first is incomplete."""
    main = _integrate(solver, deadline)
    if main.stop_reason in stops.INCOMPLETE:
        return [main]
    return [main, _integrate(solver.coarse_grid_solver(main), deadline)]


def _integrate(solver: Deterministic[Any], deadline: float) -> Integration:
    started = time.thread_time()
    run = solver.integrate(deadline)
    return run._replace(cpu_seconds=time.thread_time() - started)


def _interruption(runs: Solved) -> Interruption | None:
    """Return why these new runs cannot take the place of the earlier ones, if so."""
    for run in runs:
        if run.diagnostics.fragment_number is FragmentNumber.DIVERGES:
            return Interruption.NO_ROOM_FOR_FRAGMENTS
        if run.stop_reason == stops.MAX_SECONDS:
            return Interruption.OUT_OF_TIME
        if run.stop_reason in stops.INCOMPLETE:
            return Interruption.STALLED
    return None


def _noting(runs: Solved, **findings: Any) -> Solved:
    """Return the runs, with these fields set in the diagnostics of the first."""
    main, *others = runs
    return [main._replace(diagnostics=main.diagnostics._replace(**findings)), *others]


def _coarse_grid_run_second(levels: Solved, ratio: float) -> Solved:
    """Put the finest level with over `ratio` times the spacing of the first in the second place."""
    main, *others = levels
    least_spacing = ratio * main.diagnostics.spacing
    for place, run in enumerate(others):
        if run.diagnostics.spacing > least_spacing:
            return [main, run, *others[:place], *others[place + 1 :]]
    return levels
