"""How long a step may be: by its error, by the paper's rule, and by the next output."""

import math

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.numerics import STEEP_FLANK
from coagsurvey.methods.bins.stage import Stage
from coagsurvey.methods.bins.stepping.state import FLUSH, Clock, Marks, MStar, Step, Work
from coagsurvey.methods.compiled.elementary import larger, smaller
from coagsurvey.methods.compiled.jit import jit, jit_reduction
from coagsurvey.methods.compiled.packing import unpack

# A bin is of no note with this share of n_min particles, unless their mass is over MOST_IGNORED.
BELOW_NOTE, MOST_IGNORED = 1e-3, 1e-25
_AIMED_STEPS = 4  # from so many steps before an output of m_*, they are made to fit


@jit_reduction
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
    rules, bins, last = work.rules, stage.bins, work.front.last
    # The bins that this step has closed, and the one that took their mass, have jumped.
    first = stage.now.first + (work.front.first < stage.now.first < last - 1)
    old, new, mass = work.state[first:last], stage.state[first:], bins.mass[first:]
    fourth, fifth = work.last_stage[first:], stage.fluxes.net[first:]
    density, scale = stage.profile.log_density[first + 1 :], bins.tilt_scale[first:]
    at_front = work.state[last - 1] * bins.inverse_mass[last - 1]
    floor = BELOW_NOTE * larger(smaller(rules.n_min, at_front), FLUSH)
    per_slope, worst = 1 / (STEEP_FLANK * bins.spacing), 0.0
    number = sum_of(stage.profile.number[first:last])
    total, third = sum_of(stage.profile.content[first:last]), 0.0
    light = total / (number + FLUSH)
    for k in range(old.size if rules.heavy_floor > 0 else 0):
        third += old[k] * mass[k] ** 2
    per_mass = bins.inverse_mass[first:]
    for k in range(old.size):
        steepness = 2 * (density[k + 1] - density[k]) * scale[k] * per_slope
        slack = smaller(1 + steepness**4, rules.max_slack) if first + k > 0 else 1.0
        size = larger(old[k], new[k]) * slack + smaller(floor * mass[k], MOST_IGNORED)
        heavy = rules.heavy_floor * smaller(total, third * per_mass[k] * per_mass[k])
        size += rules.light_floor * number * mass[k] if mass[k] < light else heavy
        worst = max(worst, abs(fourth[k] - fifth[k]) / size)
    return float(worst * dt / (6 * work.step.rtol))


@jit
def paper_step(own: int, loss: Array, masses: Array) -> float:
    """No bin changes by more than delta_M of its mass, or loses more than it has."""
    work = unpack(Work, own)
    dt = 2 * work.step.dt
    for k in range(work.front.first, work.front.last):
        mass = work.state[k]
        if mass > work.rules.thinnest * masses[k]:
            dt = min(dt, mass / max(abs(work.rates[k]) / work.rules.delta_m, loss[k]))
    return float(dt)


@jit
def aim(dt: float, clock: Clock, m_star: MStar, marks: Marks) -> tuple[float, bool]:
    """A step of which whole ones reach the next output, and whether it ends at the marked time."""
    if m_star.rate > 0:
        left = (marks.log_m_star - m_star.log) / m_star.rate
        if 0 < left < _AIMED_STEPS * dt:
            dt = left / math.ceil(left / dt)
    left = (marks.t - clock.t) - clock.carry
    return min(dt, left), left <= dt


@jit
def resize(step: Step, dt: float, error: float) -> None:
    """A proportional-integral controller, which stays calm at the limit of stability.

    It judges the step that it proposed. If it took a step that `aim` has shortened for its own, it
    could never lengthen it by enough to reach the outputs in one step fewer.
    """
    if not error <= 1:
        step.dt = dt * (max(0.85 * error**-0.25, 0.3) if error < 1e30 else 0.5)
    elif dt > 0.5 * step.dt:  # a far shorter one says little
        error = max(error * (step.dt / dt) ** 4, 1e-6)
        step.dt *= min(0.9 * error**-0.175 * step.last_error**0.1, 2.0)
        step.last_error = error


@jit
def tick(clock: Clock, dt: float, arrives: bool, at: float) -> None:
    step = dt + clock.carry
    later = at if arrives else clock.t + step
    clock.carry = 0.0 if arrives else step - (later - clock.t)
    clock.t, clock.steps = later, clock.steps + 1
