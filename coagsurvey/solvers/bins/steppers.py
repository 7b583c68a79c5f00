"""Time stepping: classical Runge-Kutta with error control, and the paper's RK2 with delta_M."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from coagsurvey.solution import Array
from coagsurvey.solvers.bins.active import advance_front, close_lightest
from coagsurvey.solvers.bins.elementary import smaller
from coagsurvey.solvers.bins.model import Model
from coagsurvey.solvers.bins.profile import reconstruct
from coagsurvey.solvers.bins.rates import clear, fast_flows, net_rates
from coagsurvey.solvers.bins.state import AT_FRONT, AT_MASS, AT_TIME, FLUSH, PAUSED, STALLED, Work
from coagsurvey.solvers.bins.step_size import aim, paper_step, resize, step_error
from coagsurvey.solvers.jit import EntryPoint, Function, jit, jit_reduction


@jit
def _move(state: Array, dt: float, rates: Array, moved: Array) -> None:
    for k in range(state.size):
        moved[k] = state[k] + dt * rates[k]


@jit
def _accumulate(keep: float, change: Array, dt: float, rates: Array) -> None:
    for k in range(change.size):
        change[k] = keep * change[k] + dt * rates[k]


@jit_reduction
def _propose(work: Work, floor: float, masses: Array) -> bool:
    """Form the trial state. False if a bin that holds anything of note would go negative."""
    state, change, trial = work.state, work.change, work.trial
    negative = 0
    for k in range(masses.size):
        value = state[k] + change[k]
        negative += value < -smaller(floor * masses[k], 1e-25)
        trial[k] = value if value > FLUSH else 0.0
    trial[masses.size] = state[masses.size] + change[masses.size]
    return negative == 0


@jit
def _accept(work: Work) -> None:
    """Compensated summation, which keeps the total mass over millions of tiny steps."""
    state, change, trial, carry = work.state, work.change, work.trial, work.carry
    for k in range(state.size):
        carry[k] = change[k] - (trial[k] - state[k]) if trial[k] > 0 else 0.0
        carry[k] = carry[k] if abs(carry[k]) < 1e-15 * trial[k] else 0.0
        state[k] = trial[k]
    for k in range(state.size):
        work.rates[k] = work.trial_rates[k]


@jit_reduction
def _measure_m_star(masses: Array, work: Work, control: Any) -> None:
    """ln m_* and its rate of change, with each bin's mass at its centre."""
    second = third = second_rate = third_rate = 0.0
    for k in range(masses.size):
        second += masses[k] * work.state[k]
        third += masses[k] ** 2 * work.state[k]
        second_rate += masses[k] * work.rates[k]
        third_rate += masses[k] ** 2 * work.rates[k]
    control.log_m_star = math.log(third / second)
    control.m_star_rate = third_rate / third - second_rate / second


@jit
def _tick(control: Any, dt: float, event: int) -> None:
    step = dt + control.t_carry
    later = control.until_t if event == AT_TIME else control.t + step
    control.t_carry = 0.0 if event == AT_TIME else step - (later - control.t)
    control.t = later
    control.steps += 1


def make_advance(name: str, add_flows: Callable[..., None]) -> EntryPoint:
    """The compiled stepping loop around one form of the rates."""

    def named(function: Function) -> Function:
        """Machine code is linked by name, so each form's functions need names of their own."""
        function.__qualname__ += f"_{add_flows.__name__}"
        return function

    @jit
    @named
    def evaluate(model: Model, work: Work, state: Array, first: int, last: int, out: Array) -> None:
        reconstruct(model.bins, state, first, last, work.profile)
        clear(work.flows)
        add_flows(model, work.profile, first, last, work.flows)
        net_rates(work.flows, out)

    @jit
    @named
    def combine_stages(model: Model, work: Work, control: Any, dt: float) -> None:
        """work.change over one step: by the midpoint rule, or by classical Runge-Kutta."""
        midpoint = control.delta_m > 0
        _move(work.carry, 0.0 if midpoint else dt / 6, work.rates, work.change)
        for stage in range(1 if midpoint else 3):
            previous = work.rates if stage == 0 else work.stage_rates
            _move(work.state, dt if stage == 2 else dt / 2, previous, work.trial)
            evaluate(model, work, work.trial, control.first, control.last, work.stage_rates)
            weight = 1.0 if midpoint else 1 / 6 if stage == 2 else 1 / 3
            _accumulate(1.0, work.change, weight * dt, work.stage_rates)

    @named
    def advance(model: Model, work: Work, controls: Any) -> int:
        """Step until one of the control's `until` marks. With no tries, only evaluate the rates."""
        control, bins = controls[0], model.bins
        if control.tries == 0:
            evaluate(model, work, work.state, control.first, control.last, work.rates)
            _measure_m_star(bins.mass, work, control)
        for _ in range(control.tries):
            dt, event = aim(control)
            if not 1e-290 < dt < 1e290:
                return STALLED
            combine_stages(model, work, control, dt)
            if not _propose(work, control.n_min * 1e-3, bins.mass):
                resize(control, dt, np.inf)
                continue
            last = advance_front(bins, work.trial, control.last, control.n_min)
            first = close_lightest(bins, work.trial, work.rates, control.first, last)
            evaluate(model, work, work.trial, first, last, work.trial_rates)
            if control.delta_m == 0:
                error = step_error(bins, work, control, dt)
                resize(control, dt, error)
                if not error <= 1:
                    continue
            _accept(work)
            _tick(control, dt, event)
            control.first, control.last = first, last
            if control.delta_m > 0:
                control.dt = paper_step(bins, work, control)
            before = control.log_m_star
            _measure_m_star(bins.mass, work, control)
            if event == AT_TIME:
                return event
            if last >= control.until_last:
                return AT_FRONT
            if (
                control.log_m_star + 0.25 * (control.log_m_star - before)
                >= control.until_log_m_star
            ):
                return AT_MASS
        return PAUSED

    return EntryPoint(name, advance)


advance = make_advance("bins", fast_flows)
