"""Carries one run of the bins from its start to its stop."""

from collections.abc import Callable

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.regime import INSTANTANEOUS, KEEPS_MASS
from coagsurvey.kernels.breaks import has_break
from coagsurvey.methods.bins.numerics import BinsNumerics
from coagsurvey.methods.bins.output import describe
from coagsurvey.methods.bins.run import OUTPUT_SPACING, Run
from coagsurvey.methods.bins.stage import GEL
from coagsurvey.methods.bins.system import Rewrite, System
from coagsurvey.methods.bins.tail import TailWatch
from coagsurvey.methods.protocol import Outcome
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

_LONGEST_WAIT = 300  # for a tail to settle, in steps for each bin of a decade
_LAST_DECADES = 3  # which take four steps to an output, as theta is read from the far tail
_FINE = 20  # bins a decade, from which sums over n are as good as the run
_MOST_LOST = 1e-3  # the share of the mass that may leave the grid, with a kernel that has no gel


def integrate(
    problem: Problem,
    numerics: BinsNumerics,
    schedule: Schedule,
    deadline: float,
    rewrite: Rewrite = list,
    give_up: Callable[[System], bool] = lambda system: False,
) -> Outcome:
    run = Run(System(problem, numerics, rewrite), numerics, schedule, deadline)
    with run.resources:
        if problem.is_open:
            from coagsurvey.methods.bins.open_run import follow_open_system

            reason = follow_open_system(run, give_up)
        else:
            reason = _follow_closed_system(run)
    run.record()
    grid, steps = run.system.grid, int(run.system.control["steps"])
    # Where a kernel's jump falls within a bin changes with the grid, so the errors are irregular.
    accuracy = {"order_of_error": 1} if has_break(problem.kernel, grid) else {}
    monomers = problem.start.masses == [1] and not (problem.wants_fitted_grid or problem.processes)
    lean = monomers and not (schedule.t_end or schedule.times) and grid.per_decade >= _FINE
    arrays = describe(grid, run.snapshots, schedule.orders, problem.is_open, lean) | run.arrays
    return Outcome(arrays, reason, steps, {"spacing": grid.spacing} | accuracy | run.findings)


def _follow_closed_system(run: Run) -> str:
    system, whole, regime = run.system, run.system.whole_grid, run.system.problem.regime
    # With nu > 1 the front runs away while m_* has hardly moved, so it sets outputs too.
    stride = whole.per_decade // 2 if regime == INSTANTANEOUS else whole.size
    while (last := system.control["last"]) < whole.size:
        if system.control["lengthen"] and last > whole.size - _LAST_DECADES * whole.per_decade:
            system.control["most_growth"] = OUTPUT_SPACING / 3.9
        if reason := run.advance(min((last // stride + 1) * stride, whole.size)):
            return reason
    run.record()
    # From here on stability limits the step, and the tolerance only sets the level of the noise.
    system.control["rtol"] /= 100
    system.control["most_growth"] = np.inf
    if system.problem.reactive_gel:
        _record_the_gel(run)
    if run.schedule.t_end is not None:
        return _go_past_full_grid(run, run.schedule.t_end)
    if system.problem.reactive_gel:
        return _go_until_absorbed(run)
    return _settle_tail(run) if regime == INSTANTANEOUS else stops.GRID_FULL


def _go_past_full_grid(run: Run, t_end: float) -> str:
    """m_* is pinned to the top of the grid from here on, so the outputs are spaced in time."""
    control = run.system.control
    if run.system.problem.regime in KEEPS_MASS:
        control["until_gel"] = _MOST_LOST * run.system.work.state.sum()
    shares = np.concatenate([10 ** np.arange(-4, -1, 0.5), np.arange(1, 10) / 10])
    run.add_times(control["t"] + (t_end - control["t"]) * shares)
    first_step = control["steps"]
    while not (reason := run.advance()):
        run.turn_stiff_if_slow(control["steps"] - first_step, t_end - control["t"])
    return reason


def _record_the_gel(run: Run) -> None:
    """An output whenever gel / sol has grown by a factor, which is small about the half."""
    control, state = run.system.control, run.system.work.state
    total = state.sum()

    def at_gel() -> str | None:
        gel, sol = state[GEL], max(total - state[GEL], 1e-9 * total)
        odds = max(gel / sol * (1.3 if 0.1 < gel / sol < 10 else 3), 1e-9)
        control["until_gel"] = total * odds / (1 + odds) if odds < 1e8 else np.inf
        return stops.ABSORBED if sol < _MOST_LOST * total and not run.schedule.t_end else None

    run.at_gel = at_gel
    at_gel()


def _go_until_absorbed(run: Run) -> str:
    first_step = run.system.control["steps"]
    while not (reason := run.advance()):
        run.turn_stiff_if_slow(run.system.control["steps"] - first_step, run.system.control["t"])
    return reason


def _settle_tail(run: Run) -> str:
    watch = TailWatch(run.system, run.system.problem.exponents.nu)
    if not watch.has_tail():
        return stops.NO_TAIL
    control, wait = run.system.control, run.system.grid.per_decade
    while wait < _LONGEST_WAIT * run.system.grid.per_decade:
        goal = control["steps"] + wait
        while control["steps"] < goal:
            if reason := run.advance():
                return reason
        run.record()
        if watch.has_settled():
            return stops.TAIL_SETTLED
        wait += wait // 2
    return stops.TAIL_UNSETTLED
