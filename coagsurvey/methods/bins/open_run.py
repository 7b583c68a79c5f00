"""Carries an open system to its `t_end`, or else until its outcome is known.

An *open* system has a source, a sink, fragmentation or growth. Its *outcome* is its behaviour at
long times: a steady state, a cycle, growth without end, or the loss of all its mass. `driver.py`
hands such a run to `follow_open_system`, which repeats these steps:

1. Advance to the stepper's next pause, and take an output if t has grown by a fixed factor.
2. Switch to the stiff (implicit) stepper if that pays. Without a `t_end` it soon does.
3. Ask `outcome.py` for a steady state or a cycle, and `unbounded.py` for growth without end.
4. Once the outcome is known, take the outputs that show it. A steady state needs no more steps,
   even up to a far `t_end`.

Rates that change in time have no outcome, and such a run just goes on to `t_end`.

A *state* is the mass in each bin, state[:GEL], and then the *mass budget*, state[GEL:]. That is the
*gel*, which has left the top of the grid, and the mass that each process has added or removed.

Three things are necessary. Every output must conserve the mass, even if no steps lead to it. A time
that the user asks for must be reached by precise steps, unless the state is steady by then. And a
run to `t_end` must stop where `_has_outgrown` finds its grid too short. Users' files depend on the
outcomes' names and on the dataset `peaks`. The constants are heuristics: the first three set how
many outputs are stored, and the last sets how long an outcome is waited for.
"""

import math
from collections.abc import Callable

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.regime import KEEPS_MASS
from coagsurvey.kernels.read import vanishes
from coagsurvey.methods.bins.mass_budget import GEL, NOTABLE_SHARE, SIGNS, balance
from coagsurvey.methods.bins.outcome import OutcomeWatch, SteadyLimit
from coagsurvey.methods.bins.run import Run
from coagsurvey.methods.bins.stepping.stiff import LOOSE_LENIENCY, STRICT_LENIENCY
from coagsurvey.methods.bins.system import System
from coagsurvey.methods.bins.unbounded import GrowthWatch

_OUTPUT_RATIO = 10 ** (1 / 8)  # of the times of two successive outputs: eight a decade
_SHOWN_PERIODS = 3  # of a cycle, which are recorded closely at the end of the run
_OUTPUTS_PER_PERIOD = 64
_MOST_STEPS = 40_000  # of the stiff stepper, after which a run without t_end is undecided


def follow_open_system(run: Run, give_up: Callable[[System], bool]) -> str:
    """Step the run to its end, and return the reason for stopping.

    The outcome is noted in `run.outcome`, even if it shows before t_end. `give_up` is asked at each
    pause, and stops the run by returning True.
    """
    clock = run.clock
    t_end = run.plan.schedule.t_end
    search = _OutcomeSearch(run)
    next_output = 0.0
    reason = None
    while not reason:
        reason = run.advance()
        if clock.t >= next_output:
            run.record()
            next_output = clock.t * _OUTPUT_RATIO
        if not reason:
            run.consider_stiff(clock.steps, time_ahead=(t_end or math.inf) - clock.t)
            reason = search.look()
        if t_end and not reason and _has_outgrown(run):
            reason = stops.OUTGROWN
        if give_up(run.system):
            return stops.GIVEN_UP
    search.conclude(reason)
    return reason


class _OutcomeSearch:
    """Consults the two watches during a run, and keeps the first outcome that either finds."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._can_settle = not run.plan.problem.varies
        self._outcome: str | None = None
        self._growth_watch = GrowthWatch(run.system)
        # This watch needs the Jacobian, and so begins only when the stiff stepper takes over.
        self._watch: OutcomeWatch | None = None
        self._first_stiff_step = 0

    def look(self) -> str | None:
        """Examine the present state, and return a reason to stop if there is one."""
        run = self._run
        schedule = run.plan.schedule
        if self._can_settle and run.stiff and not self._watch:
            self._watch = OutcomeWatch(run.system, run.stiff)
            self._first_stiff_step = run.clock.steps
            # If no time is asked for, only the outcome need be precise, and not the way there.
            # The leniency multiplies the tolerance of the stiff steps.
            run.stiff.leniency = (
                STRICT_LENIENCY if schedule.t_end or schedule.times else LOOSE_LENIENCY
            )
        elif self._watch and not self._outcome:
            self._outcome = self._watch.verdict()
            if self._outcome:
                return _show_outcome(run, self._watch, self._outcome)

        if not schedule.t_end and run.clock.steps - self._first_stiff_step > _MOST_STEPS:
            return stops.UNDECIDED
        if self._can_settle and not self._outcome:
            self._outcome = self._growth_watch.verdict()
            if not schedule.t_end:
                return self._outcome
        return None

    def conclude(self, reason: str) -> None:
        """Note the outcome in the run, after a last look if it has reached t_end without one."""
        run = self._run
        if self._can_settle and reason == stops.T_END and not self._outcome:
            run.turn_stiff()
            if run.stiff:
                watch = self._watch or OutcomeWatch(run.system, run.stiff)
                self._outcome = watch.verdict_at_end()
        run.outcome = self._outcome
        if self._watch and self._outcome == stops.OSCILLATING:
            run.arrays["peaks"] = np.array(self._watch.peaks)


def _has_outgrown(run: Run) -> bool:
    """Return whether notable mass has left the top of the grid only because the grid is short.

    Such a loss is legitimate in a system with a source, or with a kernel that makes a gel.
    """
    state, problem = run.system.work.state, run.system.problem
    has_lost_mass = state[GEL] > NOTABLE_SHARE * state[: GEL + 1].sum()
    if not has_lost_mass or any(problem.supply):
        return False
    return problem.regime in KEEPS_MASS or vanishes(problem.kernel)


def _show_outcome(run: Run, watch: OutcomeWatch, outcome: str) -> str | None:
    """Take or schedule the last outputs that an outcome calls for.

    Return the reason for stopping, or None if the steps must go on to t_end.
    """
    t_end = run.plan.schedule.t_end
    if outcome == stops.STEADY:
        limit = watch.steady_limit
        # An output that falls while an oscillation still dies away must be reached by steps. Only
        # such an oscillation has a `limit`, and run.times[0] is the next output time.
        if limit and run.times[0] < run.clock.t + limit.wait:
            return None if t_end else _step_through_output_times(run, outcome)
        _record_steady_state(run, limit or SteadyLimit(run.system.work.state.copy(), wait=0.0))
        return stops.T_END if t_end else outcome
    if outcome == stops.OSCILLATING:
        _schedule_last_periods(run, watch.peaks)
        return None if t_end else _step_through_output_times(run, outcome)
    return None if t_end else outcome


def _schedule_last_periods(run: Run, peak_times: list[float]) -> None:
    """Add closely spaced outputs over a few periods of a cycle: the last before t_end, if any."""
    t_end = run.plan.schedule.t_end
    period = peak_times[-1] - peak_times[-2]
    first_time = t_end - _SHOWN_PERIODS * period if t_end else peak_times[-1] + period
    phases = np.arange(_SHOWN_PERIODS * _OUTPUTS_PER_PERIOD + 1) / _OUTPUTS_PER_PERIOD
    run.add_times(first_time + period * phases)
    run.record_pauses_from = first_time  # every stiff step, which shows the spikes in between


def _step_through_output_times(run: Run, outcome: str) -> str:
    """Step to the last output time. Return the outcome, or the reason for stopping sooner."""
    while run.times[0] < math.inf:
        if reason := run.advance():
            return reason
    return outcome


def _record_steady_state(run: Run, limit: SteadyLimit) -> None:
    """Take outputs of the steady state, after its wait and at all the times left, with no steps.

    The bins stay as they are, and each entry of the mass budget grows at its constant rate.
    """
    system, clock = run.system, run.clock
    run.record()
    t_now = clock.t
    state_now = system.work.state.copy()
    budget_rates = system.evaluate(limit.state)[GEL:]
    outlet = _main_outlet(limit.state, budget_rates)
    for t in sorted({*run.times, t_now + limit.wait} - {t_now, math.inf}):
        budget = state_now[GEL:] + budget_rates * (t - t_now)
        state = np.append(limit.state[:GEL], budget)
        # The bins may have gained or lost mass on the way here. The outlet makes up for that.
        state[outlet] -= balance(state - state_now)
        clock.t = t
        clock.steps += 1  # `record` takes only one output for each count of steps
        system.take(state)
        run.record()


def _main_outlet(state: Array, budget_rates: Array) -> int:
    """Return the index of the budget's entry that takes the most mass, or else the fullest bin."""
    outgoing = budget_rates * SIGNS
    if outgoing.max() > 0:
        return int(np.argmax(outgoing)) + GEL
    return int(np.argmax(state[:GEL]))
