"""Time stepping: classical Runge-Kutta with error control, and the paper's RK2 with delta_M."""

import math
from typing import Any

import numpy as np

from coagsurvey.core.arrays import Array, IndexMatrix
from coagsurvey.methods.bins.active import advance_front, close_lightest
from coagsurvey.methods.bins.stage import Stage
from coagsurvey.methods.bins.state import (
    AT_FRONT,
    AT_GEL,
    AT_MASS,
    AT_NUMBER,
    AT_TIME,
    FLUSH,
    PAUSED,
    STALLED,
    Work,
)
from coagsurvey.methods.bins.step_size import aim, paper_step, resize, step_error
from coagsurvey.methods.compiled.elementary import smaller
from coagsurvey.methods.compiled.jit import jit, jit_inline, jit_reduction
from coagsurvey.methods.compiled.routine import Routine, invoke, unpack


@jit
def _move(state: Array, dt: float, rates: Array, moved: Array) -> None:
    for k in range(state.size):
        moved[k] = state[k] + dt * rates[k]


@jit
def _accumulate(change: Array, dt: float, rates: Array) -> None:
    for k in range(change.size):
        change[k] += dt * rates[k]


@jit_reduction
def _propose(work: Work, trial: Array, floor: float, masses: Array) -> bool:
    """Form the trial state. False if a bin that holds anything of note would go negative."""
    state, change = work.state, work.change
    negative = 0
    for k in range(masses.size):
        value = state[k] + change[k]
        negative += value < -smaller(floor * masses[k], 1e-25)
        trial[k] = value if value > FLUSH else 0.0
    for k in range(masses.size, state.size):
        trial[k] = state[k] + change[k]
    return negative == 0


@jit
def _accept(work: Work, trial: Array) -> None:
    """Compensated summation, which keeps the total mass over millions of tiny steps."""
    state, change, carry = work.state, work.change, work.carry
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
    if second > 0:  # a fed system may start empty
        control.log_m_star = math.log(third / second)
        control.m_star_rate = third_rate / third - second_rate / second


@jit_inline
def _number(stage: Stage, last: int) -> float:
    number = 0.0
    for k in range(last):
        number += stage.profile.number[k]
    return number


@jit
def _tick(control: Any, dt: float, event: int) -> None:
    step = dt + control.t_carry
    later = control.until_t if event == AT_TIME else control.t + step
    control.t_carry = 0.0 if event == AT_TIME else step - (later - control.t)
    control.t = later
    control.steps += 1


@jit
def _evaluate(terms: IndexMatrix, shared: int, first: int, last: int, rates: Array) -> None:
    """dM/dt at the stage's state. The gel gains all beyond the grid."""
    stage = unpack(Stage, shared)
    flows, size = stage.flows, stage.bins.mass.size
    stage.active[0], stage.active[1] = first, last
    for k in range(flows.gain.size):
        flows.gain[k] = flows.spill[k] = flows.loss[k] = 0.0
    flows.exchange[0] = flows.exchange[1] = 0.0
    for term in range(terms.shape[0]):
        invoke(terms[term, 0], terms[term, 1], shared)
    rates[0] = flows.gain[0] - flows.loss[0]
    for k in range(1, size):
        rates[k] = flows.gain[k] + flows.spill[k - 1] - flows.loss[k]
    rates[size], rates[size + 1], rates[size + 2] = 0.0, flows.exchange[0], flows.exchange[1]
    for k in range(size, flows.gain.size):
        rates[size] += flows.gain[k] + flows.spill[k - 1]


@jit
def _combine_stages(work: Work, shared: int, trial: Array, control: Any, dt: float) -> None:
    """work.change over one step: by the midpoint rule, or by classical Runge-Kutta."""
    midpoint = control.delta_m > 0
    _move(work.carry, 0.0 if midpoint else dt / 6, work.rates, work.change)
    for stage in range(1 if midpoint else 3):
        previous = work.rates if stage == 0 else work.stage_rates
        _move(work.state, dt if stage == 2 else dt / 2, previous, trial)
        _evaluate(work.terms, shared, control.first, control.last, work.stage_rates)
        weight = 1.0 if midpoint else 1 / 6 if stage == 2 else 1 / 3
        _accumulate(work.change, weight * dt, work.stage_rates)


def _advance(own: int, shared: int) -> int:
    """Step until one of the control's `until` marks. With no tries, only evaluate the rates."""
    work, stage = unpack(Work, own), unpack(Stage, shared)
    control, bins, trial = work.controls[0], stage.bins, stage.state
    if control.tries == 0:
        _move(work.state, 0.0, work.state, trial)
        _evaluate(work.terms, shared, control.first, control.last, work.rates)
        _measure_m_star(bins.mass, work, control)
    for _ in range(control.tries):
        dt, event = aim(control)
        if not 1e-290 < dt < 1e290:
            return STALLED
        _combine_stages(work, shared, trial, control, dt)
        if not _propose(work, trial, control.n_min * 1e-3, bins.mass):
            resize(control, dt, np.inf)
            continue
        last = advance_front(bins, trial, control)
        first = close_lightest(bins, trial, work.rates, control, last)
        _evaluate(work.terms, shared, first, last, work.trial_rates)
        if control.delta_m == 0:
            error = step_error(stage, work, control, dt)
            resize(control, dt, error)
            if not error <= 1:
                continue
        _accept(work, trial)
        _tick(control, dt, event)
        control.first, control.last = first, last
        if control.delta_m > 0:
            control.dt = paper_step(stage, work, control)
        before = control.log_m_star
        _measure_m_star(bins.mass, work, control)
        if event == AT_TIME:
            return event
        if last >= control.until_last:
            return AT_FRONT
        if work.state[bins.mass.size] > control.until_gel:
            return AT_GEL
        if control.log_m_star + 0.25 * (control.log_m_star - before) >= control.until_log_m_star:
            return AT_MASS
        if control.until_number > 0 and _number(stage, last) < control.until_number:
            return AT_NUMBER
    return PAUSED


ADVANCE = Routine("stepper", _advance)
