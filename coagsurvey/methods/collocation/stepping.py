"""The compiled time steps of the collocation method.

The scheme is DOP853, an explicit Runge-Kutta method of order 8 with error estimates of orders 5 and
3 (Hairer, Nørsett and Wanner 1993, "Solving Ordinary Differential Equations I", section II.10). Its
coefficients are SciPy's. SciPy's own loop would cost more than the rates do.

The *state* is v = ln(m² n) at the first whole masses, at *ghost nodes* that are interpolated from
those and have no equation, and at nodes that are evenly spaced in ln m. `rates.py` gives dv/dt.
Only the *active* nodes take part, and the heaviest of them is the *front*. After each step it
moves up, until the spectrum there is as steep as the resolution asks. M_p = Σ m^p n is a moment.

`driver.py` calls `ADVANCE`, which steps until an output is due, and returns why it stopped. The
number of stages and the formula of the error belong to DOP853, and are fixed. The constants of the
step-size control may be tuned for speed, and move the results within the tolerance. _SAFETY and
_LEAST_FACTOR must stay below 1, so that a rejected step shrinks. The widening in `_set_tolerances`
is a heuristic that trades accuracy in the flanks for speed. _SHORTEST_STEP and `_is_sound` stop a
run that has failed, and must stay.
"""

import ctypes
import math
from typing import NamedTuple

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.methods.collocation.rates import Evaluation, complete, summed_length
from coagsurvey.methods.collocation.tables import Tables
from coagsurvey.methods.compiled.elementary import larger, smaller
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.packing import mutable, unpack
from coagsurvey.methods.compiled.routine import Routine, invoke
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, load, spread, store

STAGES = 12
# Why `ADVANCE` has returned: only to let Python look at the clock, for an output, because the front
# is at the last node, or because the nodes cannot follow the spectrum.
PAUSED, OUTPUT_DUE, NODES_USED_UP, UNRESOLVED = range(4)

_ATTEMPTS_AT_ONCE = 100  # between two looks at the clock, and at Ctrl-C
# The steps are mostly as long as the front's stability allows. With the usual exponent of 1/8 they
# would swing about that length, and a third of them would be rejected.
_CONTROL_EXPONENT = 1 / 16
# The next step is this one times _SAFETY / error^_CONTROL_EXPONENT, within these factors.
_SAFETY = 0.9
_LEAST_FACTOR = 0.3
_GREATEST_FACTOR = 1.3
_SHORTEST_STEP = 1e-300
_GREATEST_DRIFT = 1e-2  # of the mass. Past it, the nodes have lost the spectrum.


@mutable
class StepProgress(ctypes.Structure):
    """Where the run stands, and how far the next call is to take it."""

    t: float
    step: float  # the length that the next step will try
    steps: int  # the number of steps accepted so far
    total_mass: float  # M_1
    log_m_star: float  # ln m_*, where m_* = M_3 / M_2
    m_star_rate: float  # d ln m_* / dt
    exact_time: float  # a step ends on this time, and an output is then due
    due_time: float  # an output is also due after the step that passes this time
    due_log_m_star: float  # and after the step that passes this ln m_*


class Tableau(NamedTuple):
    """Weights of the stages' rates."""

    stages: Matrix  # a row for each stage, and a last row for the whole step
    fifth_order_error: Array
    third_order_error: Array


class Stepper(NamedTuple):
    """The stepper's settings and its own arrays: the first argument of `ADVANCE`."""

    rates_routine: int  # the address of the compiled rates
    tables_address: int  # the address of their first argument, the `Tables`
    work_address: int  # the address of their second argument, the `Evaluation`
    rtol: float
    total_mass: float  # of the initial condition
    front_fall: float  # the fall of v from one node to the next, at the slope of the front
    tableau: Tableau
    mass: Array  # of each entry of the state
    log_mass: Array
    weights: Array  # of a sum over all whole masses
    state: Array  # v at the time `progress.t`
    stage_rates: Matrix  # (stage, entry): dv/dt
    tolerance: Array  # of each entry of the state; infinite for the ghost nodes
    scratch: Matrix


@jit_inline
def _combine(stepper: Stepper, weights: Array, count: int, length: int, result: Array) -> None:
    """Put the weighted sum of the first `count` stages' rates into `result`."""
    width = stepper.stage_rates.shape[1]
    for index in range(0, length, SIMD_WIDTH):
        weighted = spread(0.0)
        for stage in range(count):
            weighted += load(stepper.stage_rates, stage * width + index) * weights[stage]
        store(result, index, weighted)


@jit
def _evaluate(stepper: Stepper, work: Evaluation, stage: int) -> None:
    """Evaluate the rates for the state in `work`, and keep them as those of this stage."""
    invoke(stepper.rates_routine, stepper.tables_address, stepper.work_address)
    row = stage * stepper.stage_rates.shape[1]
    for index in range(0, work.front.active, SIMD_WIDTH):
        store(stepper.stage_rates, row + index, load(work.rates, index))


@jit
def _attempt(stepper: Stepper, work: Evaluation, step: float) -> float:
    """Leave the state after one step in `work`, and return its error over the tolerance.

    That is S_5 / √(S_5 + 0.01 S_3). Here S_5 and S_3 are the sums over the entries of
    (error / tolerance)², for the estimates of the orders 5 and 3. An error in v is a relative error
    in n.
    """
    tableau = stepper.tableau
    active = work.front.active
    change = stepper.scratch[0]
    for stage in range(1, STAGES + 1):
        _combine(stepper, tableau.stages[stage], stage, active, change)
        for index in range(0, active, SIMD_WIDTH):
            store(work.state, index, load(stepper.state, index) + load(change, index) * step)
        if stage < STAGES:
            _evaluate(stepper, work, stage)

    fifth, third = stepper.scratch[0], stepper.scratch[1]
    _combine(stepper, tableau.fifth_order_error, STAGES, active, fifth)
    _combine(stepper, tableau.third_order_error, STAGES, active, third)
    sum_of_fifth = sum_of_third = 0.0
    for index in range(active):
        scale = step / stepper.tolerance[index]
        sum_of_fifth += (fifth[index] * scale) ** 2
        sum_of_third += (third[index] * scale) ** 2
    return sum_of_fifth / math.sqrt(sum_of_fifth + 0.01 * sum_of_third + 1e-300)


@jit
def _accept(stepper: Stepper, tables: Tables, work: Evaluation, progress: StepProgress) -> None:
    """Take the state in `work` as the run's. Move the front, and prepare the next step."""
    state, front = work.state, work.front
    complete(tables, state, front.active)
    while front.active < tables.end:
        if state[front.active - 1] - state[front.active] >= stepper.front_fall:
            break
        front.active += 1
        complete(tables, state, front.active)
    _evaluate(stepper, work, 0)
    for index in range(0, state.size, SIMD_WIDTH):
        store(stepper.state, index, load(state, index))
    _measure_growth(stepper, tables, work, progress)
    _set_tolerances(stepper, tables, front.active)


@jit_inline
def _measure_growth(
    stepper: Stepper, tables: Tables, work: Evaluation, progress: StepProgress
) -> None:
    """Set M_1, and ln m_* with its rate, where m_* = M_3 / M_2."""
    active = work.front.active
    complete(tables, work.rates, active)
    top = stepper.mass[active - 1]  # as the unit of mass, which keeps the sums from overflowing
    first = second = third = second_rate = third_rate = 0.0
    for index in range(summed_length(active)):  # `density` is exp(v) = m² n
        of_second = stepper.weights[index] * work.density[index]
        of_third = of_second * (stepper.mass[index] / top)
        first += of_second / stepper.mass[index]
        second += of_second
        third += of_third
        second_rate += of_second * work.rates[index]
        third_rate += of_third * work.rates[index]
    progress.total_mass = first
    progress.log_m_star = math.log(top * (third / second))
    progress.m_star_rate = third_rate / third - second_rate / second


@jit_inline
def _set_tolerances(stepper: Stepper, tables: Tables, active: int) -> None:
    """Give each entry the tolerance rtol (1 + d)², where d is its depth in a flank.

    The depth is by how many e-folds the entry lies below the peak, in whichever of M_0, M_1 and M_3
    it counts most. With u = v + (p - 1) ln m, it is the least of max(u) - u for p = 0, 1 and 3.
    A size that mergers have used up can lie 1e15 e-folds deep.
    """
    state, log_mass = stepper.state, stepper.log_mass
    number_peak = mass_peak = third_peak = -math.inf
    for index in range(active):
        if not tables.sizes <= index < tables.first:
            number_peak = larger(number_peak, state[index] - log_mass[index])
            mass_peak = larger(mass_peak, state[index])
            third_peak = larger(third_peak, state[index] + 2 * log_mass[index])
    for index in range(active):
        peak = smaller(number_peak + log_mass[index], third_peak - 2 * log_mass[index])
        depth = smaller(peak, mass_peak) - state[index]
        is_ghost = tables.sizes <= index < tables.first
        stepper.tolerance[index] = math.inf if is_ghost else stepper.rtol * (1 + depth) ** 2


@jit_inline
def _is_sound(stepper: Stepper, work: Evaluation, progress: StepProgress) -> bool:
    """Return whether the mass is kept, and the spectrum still falls above its front."""
    keeps_mass = abs(progress.total_mass / stepper.total_mass - 1) < _GREATEST_DRIFT
    active = work.front.active
    return keeps_mass and work.state[active + SIMD_WIDTH] < work.state[active]


class SharedState(NamedTuple):
    """What the stepper shares with the rates and the driver: the second argument of `ADVANCE`."""

    tables: Tables
    work: Evaluation
    progress: StepProgress


def _advance(stepper_address: int, shared_address: int) -> int:
    """Step from the state in `work` until an output is due, and return why the steps ended."""
    stepper = unpack(Stepper, stepper_address)
    tables, work, progress = unpack(SharedState, shared_address)
    _accept(stepper, tables, work, progress)
    attempts = 0
    while attempts < _ATTEMPTS_AT_ONCE and progress.t < progress.exact_time:
        remaining = progress.exact_time - progress.t
        step = smaller(progress.step, remaining)
        while True:
            attempts += 1
            error = _attempt(stepper, work, step)
            is_number = error == error  # false for NaN
            factor = _SAFETY * error**-_CONTROL_EXPONENT if is_number else 0.0
            factor = smaller(larger(factor, _LEAST_FACTOR), _GREATEST_FACTOR)
            if error < 1:
                break
            progress.step = step = step * factor
            if not _SHORTEST_STEP < step < math.inf:
                return UNRESOLVED

        if step < remaining:
            progress.t += step
            progress.step = step * factor
        else:
            progress.t = progress.exact_time
        progress.steps += 1
        earlier_rate = progress.m_star_rate
        _accept(stepper, tables, work, progress)
        if not _is_sound(stepper, work, progress):
            return UNRESOLVED
        # It is the growth of ln m_* in a step that should stay the same, and not its duration.
        # That correction is limited to a factor of 2 either way.
        progress.step *= smaller(larger(earlier_rate / progress.m_star_rate, 0.5), 2.0)
        if work.front.active == tables.end:
            return NODES_USED_UP
        if progress.t >= smaller(progress.exact_time, progress.due_time):
            return OUTPUT_DUE
        if progress.log_m_star >= progress.due_log_m_star:
            return OUTPUT_DUE
    return PAUSED


ADVANCE = Routine("collocation-steps", _advance)
