"""How long a step may be: by its error, by the paper's rule, and by the next output."""

import math
from typing import Any

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.stage import Stage
from coagsurvey.methods.bins.state import AT_TIME, FLUSH, PAUSED, Work
from coagsurvey.methods.compiled.elementary import larger, smaller
from coagsurvey.methods.compiled.jit import jit, jit_reduction
from coagsurvey.methods.compiled.routine import unpack

_STEEP = 3.0  # the logarithmic slope from which a flank's tolerance widens
_MAX_SLACK_RUNAWAY = 5.0  # with nu > 1, t_crit is decided at the very front


@jit
def sum_of(values: Array) -> float:
    total = 0.0
    for k in range(values.size):
        total += values[k]
    return total


@jit_reduction
def step_error(own: int, shared: int, dt: float) -> float:
    """The largest error over its tolerance, from the embedded third-order step.

    On a flank of logarithmic slope s, the estimate grows as s^4 for the same error in the flank's
    position. The tolerance grows likewise, or the far tail alone would set the step.
    """
    work, stage = unpack(Work, own), unpack(Stage, shared)
    control = work.controls[0]
    bins, first, last = stage.bins, control.first, control.last
    old, new, mass = work.state[first:last], stage.state[first:], bins.mass[first:]
    fourth, fifth = work.stage_rates[first:], work.trial_rates[first:]
    density, scale = stage.profile.log_density[first + 1 :], bins.tilt_scale[first:]
    max_slack = _MAX_SLACK_RUNAWAY if control.runaway else np.inf
    at_front = work.state[last - 1] * bins.inverse_mass[last - 1]
    floor = 1e-3 * larger(smaller(control.n_min, at_front), FLUSH)
    per_slope, worst = 1 / (_STEEP * bins.spacing), 0.0
    number = sum_of(stage.profile.number[first:last]) if control.light_floor else 0.0
    light = control.total_mass / number if control.light_floor else 0.0
    for k in range(old.size):
        steepness = 2 * (density[k + 1] - density[k]) * scale[k] * per_slope
        slack = smaller(1 + steepness**4, max_slack) if first + k > 0 else 1.0
        size = larger(old[k], new[k]) * slack + smaller(floor * mass[k], 1e-25)
        size += control.light_floor * number * mass[k] if mass[k] < light else 0.0
        worst = max(worst, abs(fourth[k] - fifth[k]) / size)
    return float(worst * dt / (6 * control.rtol))


@jit
def paper_step(state: Array, rates: Array, loss: Array, masses: Array, control: Any) -> float:
    """No bin changes by more than delta_M of its mass, or loses more than it has."""
    dt = 2 * control.dt
    for k in range(control.first, control.last):
        mass = state[k]
        if mass > control.n_min * masses[k] or (control.runaway and mass > 0):
            dt = min(dt, mass / max(abs(rates[k]) / control.delta_m, loss[k]))
    return float(dt)


@jit
def aim(control: Any) -> tuple[float, int]:
    """Shorten the step so that whole steps reach the next output, and say if this one does."""
    dt, event = control.dt, PAUSED
    if control.m_star_rate > 0:
        dt = min(dt, control.most_growth / control.m_star_rate)
        left = (control.until_log_m_star - control.log_m_star) / control.m_star_rate
        if 0 < left < 4 * dt:
            dt = left / math.ceil(left / dt)
    left = (control.until_t - control.t) - control.t_carry
    if left <= dt:
        dt, event = left, AT_TIME
    return dt, event


@jit
def resize(control: Any, dt: float, error: float) -> None:
    """A proportional-integral controller, which stays calm at the limit of stability."""
    if error <= 1:
        if control.lengthen and 0.5 * control.dt < dt < control.dt:
            dt, error = control.dt, error * (control.dt / dt) ** 4
        error = max(error, 1e-6)
        wanted = dt * min(0.9 * error**-0.175 * control.last_error**0.1, 2.0)
        # A step cut short for an output says little about the longer one.
        control.dt = wanted if dt > 0.5 * control.dt else max(wanted, control.dt)
        control.last_error = error
    else:
        control.dt = dt * (max(0.85 * error**-0.25, 0.3) if error < 1e30 else 0.5)
