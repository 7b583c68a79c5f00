"""Carries an open system to t_end, or to its outcome."""

import math
from collections.abc import Callable

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.regime import KEEPS_MASS
from coagsurvey.kernels.read import vanishes
from coagsurvey.methods.bins.mass_budget import GEL, LOST, SIGNS, balance
from coagsurvey.methods.bins.outcome import OutcomeWatch
from coagsurvey.methods.bins.run import Run
from coagsurvey.methods.bins.stepping.stiff import CAREFUL, HASTY
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.bins.unbounded import GrowthWatch

_OUTPUT_RATIO = 10 ** (1 / 8)  # in t
_SHOWN_PERIODS, _OUTPUTS_A_PERIOD = 3, 64
_MOST_STEPS = 40_000  # stiff ones, in search of the outcome


def follow_open_system(run: Run, give_up: Callable[[System], bool]) -> str:
    """Return the stop reason. The outcome is noted in `run`, even if it shows before t_end."""
    t_end, clock, watch, verdict = run.plan.schedule.t_end, run.clock, None, None
    reason, next_output, first_step, growth = None, 0.0, 0, GrowthWatch(run.system)
    settles = not run.plan.problem.varies  # or else the rates decide what happens, and no outcome
    while not reason:
        reason = run.advance()
        if clock.t >= next_output:
            run.record()
            next_output = clock.t * _OUTPUT_RATIO
        if not reason:  # an outcome can be told only with the stiff stepper's Jacobian
            run.consider_stiff(clock.steps, (t_end or math.inf) - clock.t)
        if run.stiff and not watch and settles:
            watch, first_step = OutcomeWatch(run.system, run.stiff), clock.steps
            run.stiff.leniency = CAREFUL if t_end or run.plan.schedule.times else HASTY
        elif watch and not (reason or verdict) and (verdict := watch.verdict()):
            reason = _finish(run, watch, verdict)
        elif not (reason or t_end) and clock.steps - first_step > _MOST_STEPS:
            reason = stops.UNDECIDED
        if settles and not (reason or verdict) and (verdict := growth.verdict()) and not t_end:
            reason = verdict
        if t_end and not reason and _has_outgrown(run):
            reason = stops.OUTGROWN
        if give_up(run.system):
            return stops.GIVEN_UP
    if settles and reason == stops.T_END and not verdict:
        run.turn_stiff()
        verdict = (watch or OutcomeWatch(run.system, run.stiff)).at_end() if run.stiff else None
    run.outcome = verdict
    if watch and verdict == stops.OSCILLATING:
        run.arrays["peaks"] = np.array(watch.peaks)
    return reason


def _has_outgrown(run: Run) -> bool:
    """A flux through the grid is part of a fed system, and a gel of a gelling one."""
    state, problem = run.system.work.state, run.system.problem
    if not state[GEL] > LOST * state[: GEL + 1].sum() or any(problem.supply):
        return False
    return problem.regime in KEEPS_MASS or vanishes(problem.kernel)


def _finish(run: Run, watch: OutcomeWatch, verdict: str) -> str | None:
    """Take the last outputs that an outcome calls for. None if the steps must go on to t_end."""
    t, t_end = run.system.clock.t, run.plan.schedule.t_end
    if verdict == stops.STEADY:
        if watch.limit and run.times[0] < t + watch.limit[1]:
            return None if t_end else _step_through_times(run, verdict)
        _stay(run, *(watch.limit or (run.system.work.state.copy(), 0.0)))
        return stops.T_END if t_end else verdict
    if verdict == stops.OSCILLATING:
        period = watch.peaks[-1] - watch.peaks[-2]
        shares = np.arange(_SHOWN_PERIODS * _OUTPUTS_A_PERIOD + 1) / _OUTPUTS_A_PERIOD
        start = t_end - _SHOWN_PERIODS * period if t_end else watch.peaks[-1] + period
        run.add_times(start + period * shares)
        run.every_step_from = start  # which shows the spikes between those
        return None if t_end else _step_through_times(run, verdict)
    return None if t_end else verdict


def _step_through_times(run: Run, verdict: str) -> str:
    while run.times[0] < math.inf:
        if reason := run.advance():
            return reason
    return verdict


def _stay(run: Run, steady: Array, wait: float) -> None:
    """Outputs of the steady state, after this wait and at all the times that are left."""
    system, clock = run.system, run.clock
    run.record()
    now, before, rates = clock.t, system.work.state.copy(), system.evaluate(steady)[GEL:]
    # What the bins have gained or lost on the way has gone the way of the rest.
    outflows = rates * SIGNS
    outlet = np.argmax(outflows) + GEL if outflows.max() > 0 else np.argmax(steady[:GEL])
    for t in sorted({*run.times, now + wait} - {now, math.inf}):
        state = np.append(steady[:GEL], before[GEL:] + rates * (t - now))
        state[outlet] -= balance(state - before)
        clock.t, clock.steps = t, clock.steps + 1
        system.take(state)
        run.record()
