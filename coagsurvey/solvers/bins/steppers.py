"""Time stepping: classical Runge-Kutta with error control, and the paper's RK2 with delta_M."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coagsurvey.solution import Array
from coagsurvey.solvers.bins.active import advance_front, close_lightest
from coagsurvey.solvers.bins.elementary import larger, smaller
from coagsurvey.solvers.bins.model import Bins, Flows, Model, Profile, empty_flows, empty_profile
from coagsurvey.solvers.bins.profile import reconstruct
from coagsurvey.solvers.bins.rates import clear, fast_flows, net_rates
from coagsurvey.solvers.jit import EntryPoint, Function, jit, jit_reduction
from coagsurvey.solvers.lanes import padded

# Why `advance` returned.
PAUSED, AT_TIME, AT_MASS, AT_FRONT, STALLED = range(5)

CONTROL = np.dtype(
    [
        # Settings.
        ("rtol", "f8"),
        ("delta_m", "f8"),  # positive for the paper's stepper
        ("n_min", "f8"),
        ("runaway", "?"),  # nu > 1: the front matters, and may outrun n_min
        # Where to return: at this time, ln m_* or number of active bins, or after so many tries.
        ("until_t", "f8"),
        ("until_log_m_star", "f8"),
        ("until_last", "i8"),
        ("tries", "i8"),
        # Progress. The time is t + t_carry, as steps can be far below the last digit of t.
        ("t", "f8"),
        ("t_carry", "f8"),
        ("dt", "f8"),
        ("last_error", "f8"),
        ("log_m_star", "f8"),
        ("m_star_rate", "f8"),
        ("first", "i8"),
        ("last", "i8"),
        ("steps", "i8"),
        ("rejected", "i8"),
    ],
    align=True,
)

_STEEP = 3.0  # the logarithmic slope from which a flank's tolerance widens
_MAX_SLACK_RUNAWAY = 5.0  # with nu > 1, t_crit is decided at the very front
_FLUSH = 1e-280  # smaller masses become zero, as denormal numbers are slow


class Work(NamedTuple):
    """The state and the stepper's arrays, each of shape (bin + 1) with the gel last."""

    state: Array
    carry: Array  # what rounding has left out of `state`
    rates: Array  # at `state`
    trial: Array
    trial_rates: Array
    stage_rates: Array
    change: Array
    profile: Profile
    flows: Flows


def empty_work(size: int, room: int) -> Work:
    arrays = {name: padded(size + 1)[: size + 1] for name in Work._fields[:-2]}
    return Work(**arrays, profile=empty_profile(room), flows=empty_flows(room))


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
        trial[k] = value if value > _FLUSH else 0.0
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
def _error(bins: Bins, work: Work, control: Any, dt: float) -> float:
    """The largest error over its tolerance, from the embedded third-order step.

    On a flank of logarithmic slope s, the estimate grows as s^4 for the same error in the flank's
    position. The tolerance grows likewise, or the far tail alone would set the step.
    """
    first, last = control.first, control.last
    old, new, mass = work.state[first:last], work.trial[first:], bins.mass[first:]
    fourth, fifth = work.stage_rates[first:], work.trial_rates[first:]
    density, scale = work.profile.log_density[first:], bins.tilt_scale[first:]
    max_slack = _MAX_SLACK_RUNAWAY if control.runaway else np.inf
    at_front = work.state[last - 1] * bins.inverse_mass[last - 1]
    floor = 1e-3 * larger(smaller(control.n_min, at_front), _FLUSH)
    per_slope, worst = 1 / (_STEEP * bins.spacing), 0.0
    for k in range(old.size):
        steepness = 2 * (density[k + 1] - density[k]) * scale[k] * per_slope
        slack = smaller(1 + steepness**4, max_slack) if first + k > 0 else 1.0
        size = larger(old[k], new[k]) * slack + smaller(floor * mass[k], 1e-25)
        worst = max(worst, abs(fourth[k] - fifth[k]) / size)
    return worst * dt / (6 * control.rtol)


@jit
def _paper_step(bins: Bins, work: Work, control: Any) -> float:
    """No bin changes by more than delta_M of its mass, or loses more than it has."""
    dt = 2 * control.dt
    for k in range(control.first, control.last):
        mass = work.state[k]
        if mass > control.n_min * bins.mass[k] or (control.runaway and mass > 0):
            dt = min(dt, mass / max(abs(work.rates[k]) / control.delta_m, work.flows.loss[k]))
    return dt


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
def _aim(control: Any) -> tuple[float, int]:
    """Shorten the step so that whole steps reach the next output, and say if this one does."""
    dt, event = control.dt, PAUSED
    if control.m_star_rate > 0:
        left = (control.until_log_m_star - control.log_m_star) / control.m_star_rate
        if 0 < left < 4 * dt:
            dt = left / math.ceil(left / dt)
    left = (control.until_t - control.t) - control.t_carry
    if left <= dt:
        dt, event = left, AT_TIME
    return dt, event


@jit
def _tick(control: Any, dt: float, event: int) -> None:
    step = dt + control.t_carry
    later = control.until_t if event == AT_TIME else control.t + step
    control.t_carry = 0.0 if event == AT_TIME else step - (later - control.t)
    control.t = later
    control.steps += 1


@jit
def _resize(control: Any, dt: float, error: float) -> None:
    """A proportional-integral controller, which stays calm at the limit of stability."""
    if error <= 1:
        error = max(error, 1e-6)
        wanted = dt * min(0.9 * error**-0.175 * control.last_error**0.1, 2.0)
        # A step cut short for an output says little about the longer one.
        control.dt = wanted if dt > 0.5 * control.dt else max(wanted, control.dt)
        control.last_error = error
    else:
        control.dt = dt * (max(0.85 * error**-0.25, 0.3) if error < 1e30 else 0.5)
        control.rejected += 1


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
            dt, event = _aim(control)
            if not 1e-290 < dt < 1e290:
                return STALLED
            combine_stages(model, work, control, dt)
            if not _propose(work, control.n_min * 1e-3, bins.mass):
                _resize(control, dt, np.inf)
                continue
            last = advance_front(bins, work.trial, control.last, control.n_min)
            first = close_lightest(bins, work.trial, work.rates, control.first, last)
            evaluate(model, work, work.trial, first, last, work.trial_rates)
            if control.delta_m == 0:
                error = _error(bins, work, control, dt)
                _resize(control, dt, error)
                if not error <= 1:
                    continue
            _accept(work)
            _tick(control, dt, event)
            control.first, control.last = first, last
            if control.delta_m > 0:
                control.dt = _paper_step(bins, work, control)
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
