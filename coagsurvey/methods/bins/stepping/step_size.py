"""Step-size control for the sectional method's explicit stepper, `explicit.py`.

- `step_error` estimates the error of a Runge-Kutta step, from which `resize` chooses the next.
- `paper_step` is the rule of Lee (2001), which takes their place for `stepper: paper`.
- `fit_to_outputs` shortens a step so that it meets the next output, and `tick` advances the time.

M_k is the mass in bin k, m_k is the mass of its particles, and m_* is the spectrum's characteristic
mass. This is compiled code, in which `own` and `shared` are the addresses of the stepper's
`StepperState` (`state.py`) and of the `Stage`, which holds the trial state and its rates. The bins
from `front.first` up to `front.last` react. A bin joins them when it has n_min particles, and a
light one that has emptied is *closed*: it leaves them. `marks` says when the next output is due.

- Fixed by the Runge-Kutta scheme: the factor 1/6 of the error estimate, and the powers 4 and -1/4.
- The tolerance in `step_error` defines what the user's `rtol` means, so the reported error
  estimates rest on it. IGNORED_SHARE_OF_N_MIN and MAX_IGNORED_MASS are part of it. They also bound
  the negative mass that a step may clip to zero, and so must stay tiny.
- SHORTEST_STEP and LONGEST_STEP only keep the step within the range of a double.
- Heuristics: _FITTED_STEPS and the controller's constants. They may be tuned, which changes the
  number of steps, and the results within the tolerance. A rejection must always shorten the step.
"""

import math

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.numerics import STEEP_FLANK
from coagsurvey.methods.bins.stage import Stage
from coagsurvey.methods.bins.stepping.state import (
    FLUSH,
    Clock,
    MStar,
    Step,
    StepperState,
    StopConditions,
)
from coagsurvey.methods.compiled.elementary import larger, smaller
from coagsurvey.methods.compiled.jit import jit, jit_reduction
from coagsurvey.methods.compiled.packing import unpack

# An error in a bin is ignored if it is below this share of n_min particles, and below this mass.
IGNORED_SHARE_OF_N_MIN = 1e-3
MAX_IGNORED_MASS = 1e-25
# A stepper has stalled if its step is not between these.
SHORTEST_STEP = 1e-290
LONGEST_STEP = 1e290
_FITTED_STEPS = 4  # this many steps before an output in m_*, the steps are made to fit

# The controller after an accepted step.
_SAFETY = 0.9
_ERROR_EXPONENT = -0.175
_LAST_ERROR_EXPONENT = 0.1
_MAX_GROWTH = 2.0
_MIN_ERROR = 1e-6  # a smaller error counts as this
# The controller after a rejected step.
_SAFETY_ON_REJECTION = 0.85
_MIN_FACTOR = 0.3
_USELESS_ERROR = 1e30  # from here on, and for NaN, the step is simply halved


@jit_reduction
def sum_of(values: Array) -> float:
    """Return the sum, in whatever order vectorises best."""
    total = 0.0
    for k in range(values.size):
        total += values[k]
    return total


@jit_reduction
def step_error(own: int, shared: int, dt: float) -> float:
    """Return the largest ratio of a bin's error to its tolerance, for the step just tried.

    The error estimate is |k_4 - k_5| dt / 6, the difference from an embedded method of order 3.
    Here k_4 is the rate at the last Runge-Kutta stage, and k_5 is the rate at the new state. The
    tolerance of bin k is

        rtol (M_k slack + the absolute floors),    slack = 1 + (s / STEEP_FLANK)^4,

    where s is the spectrum's logarithmic slope there. On a steep flank the estimate grows as s^4
    for the same error in the flank's position. Without the slack, the far tail alone would set the
    step. The slack is at most `rules.max_slack`, and the grid's first bin has none. Every bin has a
    tiny floor, from IGNORED_SHARE_OF_N_MIN. Its second floor, which is zero in many runs, is

        light_floor × (the total number) × m_k                       if m_k < the mean mass,
        heavy_floor × min(the total mass, the third moment / m_k²)   otherwise.
    """
    work = unpack(StepperState, own)
    stage = unpack(Stage, shared)
    rules, bins, last = work.rules, stage.bins, work.front.last
    # Leave out the bins that this step has closed, and the one that took their mass.
    first = stage.now.first
    has_closed_bins = work.front.first < stage.now.first < last - 1
    first += has_closed_bins

    # These views all begin at the bin `first`.
    old = work.state[first:last]
    new = stage.state[first:]
    mass = bins.mass[first:]
    k_4 = work.last_stage[first:]
    k_5 = stage.fluxes.net[first:]
    log_density = stage.profile.log_density[first + 1 :]  # ln of the mass per unit ln m
    tilt_scale = bins.tilt_scale[first:]  # 1/2 between logarithmic bins

    number_at_front = work.state[last - 1] * bins.inverse_mass[last - 1]
    ignored_number = IGNORED_SHARE_OF_N_MIN * larger(smaller(rules.n_min, number_at_front), FLUSH)
    to_steepness = 1 / (STEEP_FLANK * bins.spacing)
    total_number = sum_of(stage.profile.number[first:last])
    total_mass = sum_of(stage.profile.content[first:last])
    third_moment = 0.0  # which only the heavy bins' floor needs
    mean_mass = total_mass / (total_number + FLUSH)
    for k in range(old.size if rules.heavy_floor > 0 else 0):
        third_moment += old[k] * mass[k] ** 2
    inverse_mass = bins.inverse_mass[first:]

    worst = 0.0
    for k in range(old.size):
        # This is s / STEEP_FLANK.
        steepness = 2 * (log_density[k + 1] - log_density[k]) * tilt_scale[k] * to_steepness
        slack = smaller(1 + steepness**4, rules.max_slack) if first + k > 0 else 1.0
        scale = larger(old[k], new[k]) * slack + smaller(ignored_number * mass[k], MAX_IGNORED_MASS)
        heavy_floor = rules.heavy_floor * smaller(
            total_mass, third_moment * inverse_mass[k] * inverse_mass[k]
        )
        scale += rules.light_floor * total_number * mass[k] if mass[k] < mean_mass else heavy_floor
        worst = max(worst, abs(k_4[k] - k_5[k]) / scale)
    return float(worst * dt / (6 * work.step.rtol))


@jit
def paper_step(own: int, loss: Array, masses: Array) -> float:
    """Return the next step by the rule of Lee (2001), section 3, and at most twice the last.

    No bin may change by more than the share delta_M of its mass, or lose more than it has. `loss`
    is each bin's gross rate of mass loss, and `masses` are the m_k. The bins with no more than
    `rules.thinnest` particles are exempt.
    """
    work = unpack(StepperState, own)
    dt = 2 * work.step.dt
    for k in range(work.front.first, work.front.last):
        content = work.state[k]
        if content > work.rules.thinnest * masses[k]:
            dt = min(dt, content / max(abs(work.rates[k]) / work.rules.delta_m, loss[k]))
    return float(dt)


@jit
def fit_to_outputs(
    dt: float, clock: Clock, m_star: MStar, marks: StopConditions
) -> tuple[float, bool]:
    """Return the step to take in place of dt, and whether it ends at the time `marks.t`.

    Close to the next output in ln m_*, the step is shortened so that a whole number of steps
    reaches it, at the present rate of growth.
    """
    if m_star.rate > 0:
        time_left = (marks.log_m_star - m_star.log) / m_star.rate
        if 0 < time_left < _FITTED_STEPS * dt:
            dt = time_left / math.ceil(time_left / dt)
    time_left = (marks.t - clock.t) - clock.carry
    return min(dt, time_left), time_left <= dt


@jit
def resize(step: Step, dt: float, error: float) -> None:
    """Set `step.dt`, after a step of the size dt whose error over its tolerance was `error`.

    The error goes as dt^4, so a rejected step shrinks as error^(-1/4). After an accepted step the
    controller is proportional-integral, which stays calm at the limit of stability. It multiplies
    the step by _SAFETY error^_ERROR_EXPONENT (the previous error)^_LAST_ERROR_EXPONENT.

    An accepted error is first scaled to `step.dt`, the step that the controller proposed, since
    `fit_to_outputs` may have shortened that. If the controller went on from the shortened step, it
    could never lengthen it by enough to reach the outputs in one step fewer.
    """
    if not error <= 1:
        if error < _USELESS_ERROR:
            factor = max(_SAFETY_ON_REJECTION * error**-0.25, _MIN_FACTOR)
        else:
            factor = 0.5
        step.dt = dt * factor
    elif dt > 0.5 * step.dt:  # a far shorter step says little about the proposed one
        error = max(error * (step.dt / dt) ** 4, _MIN_ERROR)
        factor = _SAFETY * error**_ERROR_EXPONENT * step.last_error**_LAST_ERROR_EXPONENT
        step.dt *= min(factor, _MAX_GROWTH)
        step.last_error = error


@jit
def tick(clock: Clock, dt: float, reaches_mark: bool, marked_time: float) -> None:
    """Advance the clock by dt, with Kahan summation, or set it exactly to the marked time."""
    increment = dt + clock.carry
    later = marked_time if reaches_mark else clock.t + increment
    clock.carry = 0.0 if reaches_mark else increment - (later - clock.t)
    clock.t = later
    clock.steps += 1
