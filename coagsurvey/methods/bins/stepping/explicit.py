"""The explicit stepper of the sectional method, for the bins' masses M with dM/dt = f(M, t).

It has two schemes. With k_1 = f(M) and k_2 = f(M + k_1 dt/2), they are:

- `stepper: adaptive`, the classical Runge-Kutta method of order 4, with error control:
  k_3 = f(M + k_2 dt/2), k_4 = f(M + k_3 dt), and the change is (k_1 + 2 k_2 + 2 k_3 + k_4) dt/6.
  The rates at the new state give the error estimate, and are the next step's k_1.
- `stepper: paper`, the midpoint rule of Lee (2001), section 3, whose change is k_2 dt. The step is
  so short that no bin's mass changes by more than a given share, delta_M.

Either rejects a step that would make a bin negative. `step_size.py` chooses dt, and `front.py` the
*active* bins, which are those that react.

`System.advance` calls the compiled routine ADVANCE, with the addresses of a `StepperState`
(`own`; see `state.py`) and of a `Stage` (`shared`), the record that holds the trial state at which
f is evaluated. It steps until it reaches one of the caller's *marks*, such as an output time, and
returns which. A state is the bins' masses, followed by the *mass budget*: the gel, which is the
mass that has left the grid, and what each process has added or removed.

A step adds a sum of the k_i to the state, by Kahan summation, and clips only negligible masses. So
it keeps the total mass to rounding, and any change here must preserve that. The weights of the two
schemes must not change. _STEPS_PER_CHOICE and the quarter step in `_observe` are heuristics, which
may be tuned. _MAX_CARRY follows from the precision of a double.
"""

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
    StepperState,
)
from coagsurvey.methods.bins.stepping.step_size import (
    IGNORED_SHARE_OF_N_MIN,
    LONGEST_STEP,
    MAX_IGNORED_MASS,
    SHORTEST_STEP,
    fit_to_outputs,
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

# In slow bins, some fluxes are *held*: evaluated once a step, and not at each stage. Which bins
# those are is chosen anew after this many steps. See `evaluation.py`.
_STEPS_PER_CHOICE = 4
_MAX_CARRY = 1e-15  # relative to the entry; a larger remainder is not from rounding, and is dropped


@jit_inline
def _add_scaled(base: Array, factor: float, rates: Array, result: Array) -> None:
    """Set result = base + factor × rates. With a factor of 0, this serves as a copy."""
    for k in range(0, base.size, SIMD_WIDTH):
        store(result, k, load(base, k) + factor * load(rates, k))


@jit_reduction
def _propose(state: Array, change: Array, trial: Array, ignored: float, masses: Array) -> bool:
    """Set trial = state + change, and return False if that makes a bin negative.

    A bin that falls short by fewer than `ignored` particles, and by a negligible mass, is set to
    zero instead. The entries after the bins are the mass budget, and may have either sign.
    """
    negative_bins = 0
    for k in range(masses.size):
        value = state[k] + change[k]
        negative_bins += value < -smaller(ignored * masses[k], MAX_IGNORED_MASS)
        trial[k] = value if value > FLUSH else 0.0
    for k in range(masses.size, state.size):
        trial[k] = state[k] + change[k]
    return negative_bins == 0


@jit
def _accept(state: Array, change: Array, carry: Array, trial: Array) -> None:
    """Make the trial the state, and keep in `carry` the part of the change that rounding lost.

    The next step's change begins with that part. This is Kahan summation, which keeps the total
    mass over millions of tiny steps.
    """
    for k in range(state.size):
        carry[k] = change[k] - (trial[k] - state[k]) if trial[k] > 0 else 0.0
        carry[k] = carry[k] if abs(carry[k]) < _MAX_CARRY * trial[k] else 0.0
        state[k] = trial[k]


@jit_reduction
def _measure_m_star(masses: Array, state: Array, rates: Array, m_star: MStar) -> None:
    """Set ln m_* and its rate, for m_* = (third moment) / (second), from the bins' centres."""
    second = third = second_rate = third_rate = 0.0
    for k in range(masses.size):
        second += masses[k] * state[k]
        third += masses[k] ** 2 * state[k]
        second_rate += masses[k] * rates[k]
        third_rate += masses[k] ** 2 * rates[k]
    if second > 0:  # a system with a source may begin empty
        m_star.log = math.log(third / second)
        m_star.rate = third_rate / third - second_rate / second


def _observe(own: int, shared: int) -> int:
    """Measure the typical mass m_*, and return the mark that has been reached, or PAUSED for none.

    The marks are on the end of the active bins (the *front*), the gel's mass, ln m_*, and the
    number of particles. The stiff stepper's states come here too. The mark in time is left to the
    steppers.
    """
    work = unpack(StepperState, own)
    stage = unpack(Stage, shared)
    marks, m_star = work.marks, work.m_star
    log_before = work.m_star.log
    last = work.front.last
    _measure_m_star(stage.bins.mass, work.state, work.rates, m_star)
    if last >= marks.last:
        return AT_FRONT
    if work.state[stage.bins.mass.size] > marks.gel:  # the gel follows the bins
        return AT_GEL
    if m_star.log + 0.25 * (m_star.log - log_before) >= marks.log_m_star:  # within a quarter step
        return AT_MASS
    return AT_NUMBER if sum_of(stage.profile.number[:last]) < marks.number else PAUSED


def _advance(own: int, shared: int) -> int:
    """Step until a mark is reached, and return it. Return PAUSED after `work.tries` attempts."""
    work = unpack(StepperState, own)
    # `work.evaluate` writes f(trial, now.t) into `fluxes.net`.
    bins, trial, now, _, fluxes = unpack(Stage, shared)
    rules, clock, front, live = work.rules, work.clock, work.front, work.terms.live
    for _ in range(work.tries):
        dt, reaches_time = fit_to_outputs(work.step.dt, clock, work.m_star, work.marks)
        if not SHORTEST_STEP < dt < LONGEST_STEP:
            return STALLED

        # Sum the stages into `work.change`. k_1 is `work.rates`, and the loop forms the others.
        now.first, now.last = front.first, front.last
        live.renew = False  # the stages reuse the held fluxes
        first_weight = 0.0 if rules.midpoint else dt / 6
        _add_scaled(work.carry, first_weight, work.rates, work.change)
        for stage in range(1 if rules.midpoint else 3):  # 0, 1 and 2 give k_2, k_3 and k_4
            ahead = dt if stage == 2 else dt / 2
            previous_rates = work.rates if stage == 0 else fluxes.net
            _add_scaled(work.state, ahead, previous_rates, trial)
            now.t = clock.t + ahead
            invoke(work.evaluate, own, shared)
            if rules.midpoint:
                weight = 1.0
            elif stage == 2:
                weight = 1 / 6
            else:
                weight = 1 / 3
            _add_scaled(work.change, weight * dt, fluxes.net, work.change)
        _add_scaled(fluxes.net, 0.0, fluxes.net, work.last_stage)  # a copy, for the error estimate

        # Form the new state, its active bins and its rates, unless a bin goes negative.
        ignored = IGNORED_SHARE_OF_N_MIN * rules.n_min  # n_min particles make a bin active
        if not _propose(work.state, work.change, trial, ignored, bins.mass):
            resize(work.step, dt, np.inf)  # an infinite error halves the step
            continue
        now.last = advance_front(bins, trial, rules, front.last)
        now.first = close_lightest(bins, trial, work.rates, rules.negligible, front.first, now.last)
        now.t = clock.t + dt
        live.renew = True
        invoke(work.evaluate, own, shared)

        if not rules.midpoint:
            error = step_error(own, shared, dt)
            resize(work.step, dt, error)
            if not error <= 1:  # which rejects NaN too
                hold_nothing(live)  # the held fluxes belong to the step that failed
                continue

        # Accept the step, and prepare the next.
        _accept(work.state, work.change, work.carry, trial)
        _add_scaled(fluxes.net, 0.0, fluxes.net, work.rates)
        tick(clock, dt, reaches_time, work.marks.t)
        front.first, front.last = now.first, now.last
        if rules.midpoint:
            work.step.dt = paper_step(own, fluxes.loss, bins.mass)
        elif clock.steps % _STEPS_PER_CHOICE == 0:
            invoke(work.choose_live, own, shared)
        event = invoke(work.observe, own, shared)
        if reaches_time or event != PAUSED:
            return AT_TIME if reaches_time else event
    return PAUSED


ADVANCE = Routine("stepper", _advance)
OBSERVE = Routine("observe", _observe)
