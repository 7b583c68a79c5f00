"""Time stepping: classical Runge-Kutta with error control, and the paper's RK2 with delta_M."""

import math
from typing import Any

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.active import advance_front, close_lightest
from coagsurvey.methods.bins.evaluation import hold_nothing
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
from coagsurvey.methods.bins.step_size import aim, paper_step, resize, step_error, sum_of
from coagsurvey.methods.compiled.elementary import smaller
from coagsurvey.methods.compiled.jit import jit, jit_inline, jit_reduction
from coagsurvey.methods.compiled.lanes import LANES, load, store
from coagsurvey.methods.compiled.routine import Routine, invoke, unpack


@jit_inline
def _move(state: Array, dt: float, rates: Array, moved: Array) -> None:
    for k in range(0, state.size, LANES):
        store(moved, k, load(state, k) + dt * load(rates, k))


@jit_reduction
def _propose(state: Array, change: Array, trial: Array, floor: float, masses: Array) -> bool:
    """Form the trial state. False if a bin that holds anything of note would go negative."""
    negative = 0
    for k in range(masses.size):
        value = state[k] + change[k]
        negative += value < -smaller(floor * masses[k], 1e-25)
        trial[k] = value if value > FLUSH else 0.0
    for k in range(masses.size, state.size):
        trial[k] = state[k] + change[k]
    return negative == 0


@jit
def _accept(state: Array, change: Array, carry: Array, trial: Array) -> None:
    """Compensated summation, which keeps the total mass over millions of tiny steps."""
    for k in range(state.size):
        carry[k] = change[k] - (trial[k] - state[k]) if trial[k] > 0 else 0.0
        carry[k] = carry[k] if abs(carry[k]) < 1e-15 * trial[k] else 0.0
        state[k] = trial[k]


@jit_reduction
def _measure_m_star(masses: Array, state: Array, rates: Array, control: Any) -> None:
    """ln m_* and its rate of change, with each bin's mass at its centre."""
    second = third = second_rate = third_rate = 0.0
    for k in range(masses.size):
        second += masses[k] * state[k]
        third += masses[k] ** 2 * state[k]
        second_rate += masses[k] * rates[k]
        third_rate += masses[k] ** 2 * rates[k]
    if second > 0:  # a fed system may start empty
        control.log_m_star = math.log(third / second)
        control.m_star_rate = third_rate / third - second_rate / second


@jit
def _tick(control: Any, dt: float, event: int) -> None:
    step = dt + control.t_carry
    later = control.until_t if event == AT_TIME else control.t + step
    control.t_carry = 0.0 if event == AT_TIME else step - (later - control.t)
    control.t = later
    control.steps += 1


def _advance(own: int, shared: int) -> int:
    """Step until one of the control's `until` marks. With no tries, only evaluate the rates."""
    work, stage = unpack(Work, own), unpack(Stage, shared)
    control, bins, trial, active = work.controls[0], stage.bins, stage.state, stage.active
    midpoint = control.delta_m > 0  # or else classical Runge-Kutta
    if control.tries == 0:
        _move(work.state, 0.0, work.state, trial)
        hold_nothing(control)
        active[0], active[1] = control.first, control.last
        control.renew = True
        invoke(work.evaluate, own, shared)
        _move(work.trial_rates, 0.0, work.state, work.rates)
        _measure_m_star(bins.mass, work.state, work.rates, control)
    for _ in range(control.tries):
        dt, event = aim(control)
        if not 1e-290 < dt < 1e290:
            return STALLED
        active[0], active[1] = control.first, control.last
        _move(work.carry, 0.0 if midpoint else dt / 6, work.rates, work.change)
        for part in range(1 if midpoint else 3):
            previous = work.rates if part == 0 else work.stage_rates
            _move(work.state, dt if part == 2 else dt / 2, previous, trial)
            control.renew = False
            invoke(work.evaluate, own, shared)
            weight = 1.0 if midpoint else 1 / 6 if part == 2 else 1 / 3
            _move(work.change, weight * dt, work.stage_rates, work.change)
        if not _propose(work.state, work.change, trial, control.n_min * 1e-3, bins.mass):
            resize(control, dt, np.inf)
            continue
        last = advance_front(bins, trial, control)
        first = close_lightest(bins, trial, work.rates, control, last)
        active[0], active[1] = first, last
        control.renew = True
        invoke(work.evaluate, own, shared)
        if control.delta_m == 0:
            error = step_error(own, shared, dt)
            resize(control, dt, error)
            if not error <= 1:
                hold_nothing(control)  # what is held belongs to the step that failed
                continue
        _accept(work.state, work.change, work.carry, trial)
        _move(work.trial_rates, 0.0, trial, work.rates)
        _tick(control, dt, event)
        control.first, control.last = first, last
        if control.delta_m > 0:
            control.dt = paper_step(work.state, work.rates, stage.flows.loss, bins.mass, control)
        elif control.steps % 4 == 0:
            invoke(work.choose_live, own, shared)
        before = control.log_m_star
        _measure_m_star(bins.mass, work.state, work.rates, control)
        if event == AT_TIME:
            return event
        if last >= control.until_last:
            return AT_FRONT
        if work.state[bins.mass.size] > control.until_gel:
            return AT_GEL
        if control.log_m_star + 0.25 * (control.log_m_star - before) >= control.until_log_m_star:
            return AT_MASS
        if control.until_number > 0 and sum_of(stage.profile.number[:last]) < control.until_number:
            return AT_NUMBER
    return PAUSED


ADVANCE = Routine("stepper", _advance)
