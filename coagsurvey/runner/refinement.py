"""The convergence study of one run: solve, measure, and decide whether another grid is needed.

1. The method solves the problem, and again on a coarser grid (the *coarse-grid run*). Their
   difference gives the discretisation error. A run ends here unless its config gives `accuracy`,
   which is a relative error to be reached.
2. The analysis measures the values that the `accuracy` is for, and says what they still need.
3. If they need a longer range of masses, the study begins again with more decades. If they need a
   finer grid, the method solves the next *refinement level*. Then step 2 is repeated.

`solve.py` calls `convergence_study` with a `Case`, which is a run's name, settings and solver. The
method chooses its levels (`Deterministic`, in `methods/solver.py`) and the analysis judges them
(`analysis/accuracy.py`), so there is nothing to tune here. If a later level is refused or is
incomplete, the levels before it must stand, and the run's diagnostics say what happened.

The type `Resolutions` is a list with one `RawResult` for each grid. It is stored in its order, and
the analysis relies on the first being the run itself and the second its coarse-grid run. So that
order must not change. The naming of a `better_method` is only advice, and affects no number.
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
from coagsurvey.methods.solver import Case, Deterministic, RawResult, Resolutions


class Study(NamedTuple):
    """The outcome of a convergence study."""

    runs: Resolutions  # the finest run, its coarse-grid run, and any other levels
    # If an `accuracy` was reached, the analysis that shows it, which then need not be repeated.
    proof: Measurements | None = None


def convergence_study(case: Case) -> Study:
    """Solve a case at all the resolutions that its error estimates and its `accuracy` need."""
    assert isinstance(case.solver, Deterministic)
    started = time.thread_time()
    deadline = time.monotonic() + case.solver.schedule.max_seconds  # for all the grids together
    solver = case.solver.first_level
    runs = _solve_with_coarse_grid_run(solver, deadline)
    proof = None

    if runs[-1].stop_reason == stops.MAX_SECONDS:
        # A run counts as out of time even if only its coarse-grid run is.
        runs = [runs[0]._replace(stop_reason=stops.MAX_SECONDS)]
    elif len(runs) > 1 and runs[0].diagnostics.is_refined:  # it is complete, and has an `accuracy`
        runs, proof = _refine(case, solver, runs, deadline)
        if not solver.traits.is_high_order and (solver.is_slow(runs[0]) or not proof):
            runs = _with_diagnostics(runs, better_method=_high_order_method(case))

    main = runs[0]._replace(cpu_seconds=time.thread_time() - started)
    return Study([main, *runs[1:]], proof)


def _refine(case: Case, solver: Deterministic[Any], levels: Resolutions, deadline: float) -> Study:
    """Solve further levels until the accuracy is reached, or until no level can help.

    `levels` holds the runs on the present range of masses, from the finest to the coarsest.
    """
    case = case._replace(measured=None)  # a comparison with laboratory data decides nothing here
    best = levels  # what is returned if the next level fails
    while True:
        if len(levels) < len(best):  # a longer range first catches up with the shorter one
            needs = Needs(finer_by=1.0)  # which asks for just the next level
        else:
            best = _coarse_grid_run_second(levels, solver.coarse_grid_ratio)
            needs = needs_of(solution_of(case, best))

        # A longer range of masses comes first, since it starts again from the coarsest level.
        longer = None
        if needs.longer_range and solver.chooses_range:
            longer = solver.with_longer_range()
            if longer is None:
                best = _with_diagnostics(best, has_longest_range=True)
        finer = None
        if longer is None and needs.finer_by is not None:
            finer = solver.next_level(levels[0], needs.finer_by)

        try:
            if longer:
                solver = longer
                levels = _solve_with_coarse_grid_run(solver, deadline)
            elif finer:
                solver = finer
                levels = [_integrate(solver, deadline), *levels]
            else:
                return Study(best, needs.proof)
        except InputError as error:
            best = _with_diagnostics(best, interruption=Interruption.REFUSED, refusal=str(error))
            return Study(best)

        interruption = _interruption(levels[:2])  # at most these two are new
        if interruption:
            return Study(_with_diagnostics(best, interruption=interruption))


def _high_order_method(case: Case) -> str | None:
    """Return the name of a high-order method that takes the case's problem, if one does."""
    for name, method in METHODS.items():
        if not method.traits.is_high_order:
            continue
        with suppress(InputError):  # the method may evaluate the kernel beyond this run's range
            if not method.refusal(case.problem, case.solver.schedule):
                return name
    return None


def _solve_with_coarse_grid_run(solver: Deterministic[Any], deadline: float) -> Resolutions:
    """Return a run, and its coarse-grid run unless the first is incomplete."""
    main = _integrate(solver, deadline)
    if main.stop_reason in stops.INCOMPLETE:
        return [main]
    return [main, _integrate(solver.coarse_grid_solver(main), deadline)]


def _integrate(solver: Deterministic[Any], deadline: float) -> RawResult:
    """Solve one grid, and record the processor time that it took."""
    started = time.thread_time()
    run = solver.integrate(deadline)
    return run._replace(cpu_seconds=time.thread_time() - started)


def _interruption(runs: Resolutions) -> Interruption | None:
    """Return why these new runs cannot take the place of the earlier ones, or None if they can."""
    for run in runs:
        if run.diagnostics.fragment_number is FragmentNumber.DIVERGES:
            return Interruption.NO_ROOM_FOR_FRAGMENTS
        if run.stop_reason == stops.MAX_SECONDS:
            return Interruption.OUT_OF_TIME
        if run.stop_reason in stops.INCOMPLETE:
            return Interruption.STALLED
    return None


def _with_diagnostics(runs: Resolutions, **findings: Any) -> Resolutions:
    """Return the runs, with these fields set in the diagnostics of the first."""
    main, *others = runs
    return [main._replace(diagnostics=main.diagnostics._replace(**findings)), *others]


def _coarse_grid_run_second(levels: Resolutions, ratio: float) -> Resolutions:
    """Return the levels, with the one that is to serve as the coarse-grid run in second place.

    That is the finest whose grid spacing is over `ratio` times that of the first.
    """
    main, *others = levels
    least_spacing = ratio * main.diagnostics.spacing
    for index, run in enumerate(others):
        if run.diagnostics.spacing > least_spacing:
            return [main, run, *others[:index], *others[index + 1 :]]
    return levels
