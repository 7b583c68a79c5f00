"""Watches an open system for its outcome: a steady state, a cycle, or the loss of all its mass.

An open system has a source, a sink, fragmentation or growth. `open_run.py` asks an `OutcomeWatch`
for its verdict after every step of the stiff (implicit) stepper. There are two tests.

Each time that t has doubled, the state is tested for rest:

1. If next to no mass is left, and none is fed, the system is *drained*.
2. If the bins have hardly changed, one step of Newton's method gives the distance to the steady
   state. If that is tiny, and the Jacobian's leading eigenvalue has a negative real part, the
   system is *steady*.
3. Long implicit steps would stay even on an unstable steady state. So at one of those the steps are
   shortened and the state is perturbed, to let the instability grow.

At each maximum of the second moment M_2, the maxima so far are tested for a pattern:

4. If their heights, swings and intervals repeat, the system is *oscillating*.
5. If the swings shrink at the rate that the steady state's leading eigenvalue predicts, the system
   is *steady*, and the oscillation need not be followed until it has died away.

A *state* is the mass in each bin, state[:GEL], and then the totals that have left or entered. A
*swing* is the rise of ln M_2 from a minimum to the next maximum. The stepper's tolerance is its
`rtol` times its `leniency`.

Three things are necessary: "steady" needs a stable eigenvalue, a cycle must be told from a slowly
dying oscillation, and `_perturb` must conserve the mass. Users' files depend on the outcomes'
names. The constants are empirical thresholds, which may be tuned. Looser ones give a verdict sooner
and risk a wrong one, and tighter ones leave more runs undecided. `_COMPARED_PERIODS` must be at
least 2, since two periods are compared. docs/open.md states some of the constants.
"""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.mass_budget import DRAINED_SHARE, GEL, mass_removed
from coagsurvey.methods.bins.stepping.linearised import Linearised
from coagsurvey.methods.bins.stepping.stiff import STRICT_LENIENCY, Rosenbrock
from coagsurvey.methods.bins.system import System

# Changes of the bins, and distances, are relative to the stiff stepper's error scale for each bin.
_QUIET_CHANGE = 3e-2  # in one doubling of t, below which a steady state is looked for
_STEADY_DISTANCE = 1e-6  # from the steady state, within which it counts as reached
_MOST_NEWTON_STEPS = 40
_SLOWEST_RATE = 1e-3  # an eigenvalue smaller than this over t is taken for rounding
_STEPS_PER_RADIAN = 2  # of the leading eigenvalue, near an unstable steady state
_PERTURBATION = 10  # times rtol: the share of each bin's mass that is moved to start an instability

# Heights and swings are in ln M_2.
_NOISE_SWING = 1e-7  # a maximum with no larger a swing is ignored
_SMALLEST_SWING = 1e-3  # of a cycle. Below it, the steps' errors could hide a trend.
_REPEAT_TOLERANCE = 1e-3  # the relative change of a cycle from one period to the next
_COMPARED_PERIODS = 3  # so a verdict takes four maxima
_MOST_MAXIMA_PER_PERIOD = 8
_CYCLE_MARGIN = 0.1  # a cycle changes by less than this share of what a transient would
_LARGEST_LINEAR_SWING = 0.2  # up to which a decay is compared with the linear theory
_DECAY_TOLERANCE = 0.25  # the relative difference that is allowed in that comparison
_SAMPLES_PER_STEP = 256  # the intervals of a step, among which an extremum is looked for


class SteadyLimit(NamedTuple):
    """A steady state that the system is heading for."""

    state: Array
    wait: float  # the time from now until the system has reached it


class _FixedPoint(NamedTuple):
    """A steady state, whether stable or not."""

    state: Array
    eigenvalue: complex  # that of the Jacobian with the largest real part


class _Sample(NamedTuple):
    """The second moment at the end of one step."""

    t: float
    height: float  # ln M_2
    slope: float  # d ln M_2 / dt


class _Maximum(NamedTuple):
    """A maximum of the second moment in time."""

    t: float
    height: float  # ln M_2
    swing: float  # the rise of ln M_2 since the minimum before it


class OutcomeWatch:
    """The history of one run that its verdicts need. It also tightens the stepper's accuracy.

    Attributes:
        peaks: After the verdict "oscillating", the time of one maximum in each of the last periods.
        steady_limit: After the verdict "steady" for an oscillation that has not yet died away, the
            state at which it will end.
    """

    def __init__(self, system: System, stepper: Rosenbrock) -> None:
        self.peaks: list[float] = []
        self.steady_limit: SteadyLimit | None = None

        self._system = system
        self._stepper = stepper
        self._keeps_mass = not any(process.budget_dataset for process in system.problem.processes)
        self._last_test_time = system.clock.t
        self._last_tested_state = system.work.state.copy()
        self._last_sample = self._sample()
        self._last_minimum = math.inf
        self._maxima: list[_Maximum] = []
        self._maxima_needed = _COMPARED_PERIODS + 1  # before they are tested for a pattern
        self._known_fixed_point: _FixedPoint | None = None

    def verdict(self) -> str | None:
        """Return the outcome as a stop reason, or None if unknown. Call it after every step."""
        has_new_maximum = self._note_extremum()
        if has_new_maximum and len(self._maxima) >= self._maxima_needed:
            outcome = self._test_for_cycle() or self._test_for_decay()
            if outcome:
                return outcome
        if self._system.clock.t >= 2 * self._last_test_time:
            return self._test_for_rest()
        return None

    def verdict_at_end(self) -> str | None:
        """Return the outcome of a run that t_end has stopped. It need only be steady to rtol."""
        if self._is_drained():
            return stops.DRAINED
        return self._test_for_steady_state(self._stepper.rtol)

    def _test_for_rest(self) -> str | None:
        """Do the steps 1 to 3 of the module's docstring."""
        if self._is_drained():
            return stops.DRAINED
        state = self._system.work.state
        scale = self._stepper.scale(state)[:-1]  # without the gel's
        new_bins = np.zeros(state.size - self._last_tested_state.size)  # the grid may have grown
        before = np.append(self._last_tested_state[:GEL], new_bins)
        self._last_test_time = self._system.clock.t
        self._last_tested_state = state.copy()
        is_quiet = (np.abs(state[:GEL] - before) / scale).max() < _QUIET_CHANGE
        if not is_quiet:
            return None
        tolerance = _STEADY_DISTANCE
        if self._system.plan.schedule.t_end:  # this state would give the values at t_end
            tolerance = min(tolerance, self._stepper.rtol / 10)
        return self._test_for_steady_state(tolerance)

    def _is_drained(self) -> bool:
        # The bins that do not react are left out, since the sink never acts on them.
        state = self._system.work.state
        active_mass = state[: self._system.front.last].sum()
        is_fed = any(self._system.problem.supply)
        return bool(active_mass < DRAINED_SHARE * mass_removed(state)) and not is_fed

    def _test_for_steady_state(self, tolerance: float) -> str | None:
        """Return "steady" within this distance of a stable steady state. Leave an unstable one."""
        if not self._system.work.state[:GEL].any():
            return None
        linearised = self._linearised()
        if linearised.is_empty or linearised.distance > tolerance:
            return None
        eigenvalue = linearised.leading_eigenvalue(_SLOWEST_RATE / self._system.clock.t)
        if eigenvalue.real < 0:
            return stops.STEADY

        was_perturbed = math.isfinite(self._stepper.longest_step)
        self._stepper.longest_step = 1 / (_STEPS_PER_RADIAN * abs(eigenvalue))
        self._stepper.leniency = STRICT_LENIENCY
        if not was_perturbed:  # the steps' errors have died away, and left nothing to grow
            self._perturb()
        return None

    def _perturb(self) -> None:
        """Move a small share of each bin's mass to the next bin up."""
        state = self._system.work.state.copy()
        bins = state[:GEL]  # a view
        moved = _PERTURBATION * self._stepper.rtol * bins[:-1]
        bins[:-1] -= moved
        bins[1:] += moved
        self._system.take(state)

    def _linearised(self) -> Linearised:
        """Return the equations, linearised about the present state."""
        scale = self._stepper.scale(self._system.work.state)
        return Linearised(self._system, self._stepper.jacobian, scale, self._keeps_mass)

    def _sample(self) -> _Sample:
        work, mass = self._system.work, self._system.grid.mass
        second_moment = max(float(mass @ work.state[:GEL]), 1e-300)
        rate = float(mass @ work.rates[:GEL])
        return _Sample(self._system.clock.t, math.log(second_moment), rate / second_moment)

    def _note_extremum(self) -> bool:
        """Note any extremum of M_2 within the last step, and return whether it is a new maximum."""
        before, now = self._last_sample, self._sample()
        self._last_sample = now
        if before.slope * now.slope >= 0 or now.t <= before.t:
            return False
        t, height = _extremum_between(before, now)
        if before.slope < 0:
            self._last_minimum = height
            return False
        swing = height - self._last_minimum
        if swing > _NOISE_SWING:
            self._maxima.append(_Maximum(t, height, swing))
            self._stepper.leniency = STRICT_LENIENCY  # an oscillation must be followed precisely
            return True
        return False

    def _test_for_cycle(self) -> str | None:
        """Return "oscillating" if the large maxima repeat, with one or several in each period."""
        # A burst can set off dozens of small swings, whose count may differ from one period to the
        # next. So only those count that have half the largest swing of the run's second half.
        latest = self._maxima[-1]
        largest_swing = max(each.swing for each in self._maxima if each.t > latest.t / 2)
        major = [each for each in self._maxima if each.swing > largest_swing / 2]
        if major[-1] is not latest:
            return None

        most_per_period = min(len(major) // (_COMPARED_PERIODS + 1), _MOST_MAXIMA_PER_PERIOD)
        for per_period in range(1, most_per_period + 1):
            # Several maxima make one period only if they differ, and not by their noise alone.
            heights = [each.height for each in major[-per_period:]]
            are_distinct = np.ptp(heights) > 10 * _REPEAT_TOLERANCE * latest.swing
            # The latest maximum, and its counterpart in each of the periods before it.
            in_phase = major[-1 - _COMPARED_PERIODS * per_period :: per_period]
            if (per_period == 1 or are_distinct) and self._do_repeat(in_phase):
                self.peaks = [each.t for each in in_phase]
                return stops.OSCILLATING
        return None

    def _do_repeat(self, maxima: list[_Maximum]) -> bool:
        """Return whether these maxima, one from each period, are those of a lasting cycle."""
        times, heights, swings = np.array(maxima).T
        periods = np.diff(times)
        changes = np.abs([np.diff(heights), np.diff(swings)]).max(axis=0)
        change = changes[-2:].max()  # in either of the last two periods
        swing = swings.max()
        is_regular = np.ptp(periods) < _REPEAT_TOLERANCE * periods[-1]
        if swing < _SMALLEST_SWING or change > _REPEAT_TOLERANCE * swing or not is_regular:
            return False

        fixed_point = self._fixed_point()
        if fixed_point is None:  # with nothing to compare with, ask for far more
            return bool(change < _REPEAT_TOLERANCE**2 * swing)
        # A dying oscillation shrinks at least as its steady state's eigenvalue says, and one that
        # leaves an unstable state grows so. A cycle changes far less than either.
        transient_change = min(abs(fixed_point.eigenvalue.real) * periods[-1], 1)
        return bool(change / swing < _CYCLE_MARGIN * transient_change)

    def _test_for_decay(self) -> str | None:
        """Return "steady" if the last three swings shrink as a stable steady state predicts."""
        times, _, swings = np.array(self._maxima[-3:]).T
        rates = np.diff(np.log(swings)) / np.diff(times)
        if not (rates < 0).all() or swings[-1] > _LARGEST_LINEAR_SWING:
            return None
        fixed_point = self._fixed_point()
        if fixed_point is None:
            return None
        predicted_rate = fixed_point.eigenvalue.real
        if not (np.abs(rates / predicted_rate - 1) < _DECAY_TOLERANCE).all():
            return None
        # The wait is the time in which the swing decays to _STEADY_DISTANCE, and at least tenfold.
        swing = max(swings[-1], 10 * _STEADY_DISTANCE)
        wait = math.log(_STEADY_DISTANCE / swing) / predicted_rate
        self.steady_limit = SteadyLimit(fixed_point.state, wait)
        return stops.STEADY

    def _fixed_point(self) -> _FixedPoint | None:
        """Return the steady state by Newton's method, or None if that does not converge.

        The iteration works on the system's own state, which is put back afterwards.
        """
        if self._known_fixed_point is not None:
            return self._known_fixed_point
        system = self._system
        present = system.work.state.copy()
        for _ in range(_MOST_NEWTON_STEPS):
            linearised = self._linearised()
            if not _STEADY_DISTANCE / 10 < linearised.distance < math.inf:
                break
            system.take(linearised.towards_steady(system.work.state))
        if linearised.distance < _STEADY_DISTANCE:
            eigenvalue = linearised.leading_eigenvalue(_SLOWEST_RATE / system.clock.t)
            self._known_fixed_point = _FixedPoint(system.work.state.copy(), eigenvalue)
        else:
            self._maxima_needed = 2 * len(self._maxima)  # put off the next attempt
        system.take(present)
        return self._known_fixed_point


def _extremum_between(first: _Sample, second: _Sample) -> tuple[float, float]:
    """Return the time and the height of the extremum between two samples of opposite slope.

    The curve is the cubic Hermite interpolant. With x from 0 to 1 between the samples, it is

        height(x) = first.height + dt x (first.slope + b x + c x²).

    Its slope is tabulated, and interpolated linearly where it changes sign.
    """
    dt = second.t - first.t
    mean_slope = (second.height - first.height) / dt
    b = 3 * mean_slope - 2 * first.slope - second.slope
    c = first.slope + second.slope - 2 * mean_slope

    x = np.linspace(0, 1, _SAMPLES_PER_STEP + 1)
    slopes = first.slope + x * (2 * b + 3 * c * x)
    k = max(int(np.argmax(slopes * first.slope <= 0)), 1)  # the first point past the extremum
    root = x[k - 1] + slopes[k - 1] / (slopes[k - 1] - slopes[k]) / _SAMPLES_PER_STEP
    height = first.height + dt * root * (first.slope + root * (b + c * root))
    return first.t + root * dt, height
