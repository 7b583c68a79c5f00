"""Time stepping: classical Runge-Kutta with error control, and the paper's RK2 with delta_M."""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.stage import Stage
from coagsurvey.methods.bins.stepping.evaluation import hold_nothing
from coagsurvey.methods.bins.stepping.front import advance_front, close_lightest
from coagsurvey.methods.bins.stepping.state import (
    AT_FRONT,
    AT_GEL,
    AT_MASS,
    AT_NUMBER,
    AT_TIME,
    FLUSH,
    PAUSED,
    STALLED,
    MStar,
    Work,
)
from coagsurvey.methods.bins.stepping.step_size import (
    BELOW_NOTE,
    MOST_IGNORED,
    aim,
    paper_step,
    resize,
    step_error,
    sum_of,
    tick,
)
from coagsurvey.methods.compiled.elementary import smaller
from coagsurvey.methods.compiled.jit import jit, jit_inline, jit_reduction
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine, invoke
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, load, store

_CHOICE_LASTS = 4  # steps, for which the same near pairs are held


@jit_inline
def _move(state: Array, dt: float, rates: Array, moved: Array) -> None:
    for k in range(0, state.size, SIMD_WIDTH):
        store(moved, k, load(state, k) + dt * load(rates, k))


@jit_reduction
def _propose(state: Array, change: Array, trial: Array, floor: float, masses: Array) -> bool:
    """Form the trial state. False if a bin that holds anything of note would go negative."""
    negative = 0
    for k in range(masses.size):
        value = state[k] + change[k]
        negative += value < -smaller(floor * masses[k], MOST_IGNORED)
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
def _measure_m_star(masses: Array, state: Array, rates: Array, m_star: MStar) -> None:
    """With each bin's mass at its centre."""
    second = third = second_rate = third_rate = 0.0
    for k in range(masses.size):
        second += masses[k] * state[k]
        third += masses[k] ** 2 * state[k]
        second_rate += masses[k] * rates[k]
        third_rate += masses[k] ** 2 * rates[k]
    if second > 0:  # a fed system may start empty
        m_star.log = math.log(third / second)
        m_star.rate = third_rate / third - second_rate / second


def _observe(own: int, shared: int) -> int:
    """After a step of any stepper: the mark that it has passed, if any."""
    work, stage = unpack(Work, own), unpack(Stage, shared)
    marks, m_star, before, last = work.marks, work.m_star, work.m_star.log, work.front.last
    _measure_m_star(stage.bins.mass, work.state, work.rates, m_star)
    if last >= marks.last:
        return AT_FRONT
    if work.state[stage.bins.mass.size] > marks.gel:
        return AT_GEL
    if m_star.log + 0.25 * (m_star.log - before) >= marks.log_m_star:  # within a quarter step
        return AT_MASS
    return AT_NUMBER if sum_of(stage.profile.number[:last]) < marks.number else PAUSED


def _advance(own: int, shared: int) -> int:
    """Step until one of the marks."""
    work, (bins, trial, now, _, fluxes) = unpack(Work, own), unpack(Stage, shared)
    rules, clock, front, live = work.rules, work.clock, work.front, work.terms.live
    for _ in range(work.tries):
        dt, arrives = aim(work.step.dt, clock, work.m_star, work.marks)
        if not 1e-290 < dt < 1e290:
            return STALLED
        now.first, now.last, live.renew = front.first, front.last, False
        _move(work.carry, 0.0 if rules.midpoint else dt / 6, work.rates, work.change)
        for part in range(1 if rules.midpoint else 3):
            ahead = dt if part == 2 else dt / 2
            _move(work.state, ahead, work.rates if part == 0 else fluxes.net, trial)
            now.t = clock.t + ahead
            invoke(work.evaluate, own, shared)
            weight = 1.0 if rules.midpoint else 1 / 6 if part == 2 else 1 / 3
            _move(work.change, weight * dt, fluxes.net, work.change)
        _move(fluxes.net, 0.0, fluxes.net, work.last_stage)
        if not _propose(work.state, work.change, trial, BELOW_NOTE * rules.n_min, bins.mass):
            resize(work.step, dt, np.inf)
            continue
        now.last = advance_front(bins, trial, rules, front.last)
        now.first = close_lightest(bins, trial, work.rates, rules.negligible, front.first, now.last)
        now.t, live.renew = clock.t + dt, True
        invoke(work.evaluate, own, shared)
        if not rules.midpoint:
            error = step_error(own, shared, dt)
            resize(work.step, dt, error)
            if not error <= 1:
                hold_nothing(live)  # what is held belongs to the step that failed
                continue
        _accept(work.state, work.change, work.carry, trial)
        _move(fluxes.net, 0.0, fluxes.net, work.rates)
        tick(clock, dt, arrives, work.marks.t)
        front.first, front.last = now.first, now.last
        if rules.midpoint:
            work.step.dt = paper_step(own, fluxes.loss, bins.mass)
        elif clock.steps % _CHOICE_LASTS == 0:
            invoke(work.choose_live, own, shared)
        event = invoke(work.observe, own, shared)
        if arrives or event != PAUSED:
            return AT_TIME if arrives else event
    return PAUSED


ADVANCE, OBSERVE = Routine("stepper", _advance), Routine("observe", _observe)
