"""Watches an open system for a steady state or a cycle."""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.mass_budget import BUDGET_ENTRIES, DRAINED_SHARE, GEL, removed
from coagsurvey.methods.bins.stepping.linearised import Linearised
from coagsurvey.methods.bins.stepping.stiff import CAREFUL, Rosenbrock
from coagsurvey.methods.bins.system import System

_QUIET = 3e-2  # the change in one doubling of t, below which the steady state is looked for
_STEADY = 1e-6  # the distance from it at which it is reached
_REPEATS = 1e-3  # how closely the swings of a cycle must have converged
_SMALLEST_SWING = 1e-3  # of ln M_2. Below it, the steps' errors could hide the trend.
_STEPS_A_RADIAN = 2  # beside an unstable steady state, which longer steps would make stable


class Turn(NamedTuple):
    """A maximum of M_2."""

    t: float
    height: float  # ln M_2
    swing: float  # since the minimum before it


class OutcomeWatch:
    def __init__(self, system: System, stepper: Rosenbrock) -> None:
        self._system, self._stepper = system, stepper
        self._keeps_mass = not any(process.budget_dataset for process in system.problem.processes)
        self.turns: list[Turn] = []
        self.peaks: list[float] = []  # of a cycle: one in each of its last periods
        # A steady state that a dying oscillation is heading for, and the time that this takes.
        self.limit: tuple[Array, float] | None = None
        self._before, self._lowest = self._signal(), math.inf
        self._mark_t, self._mark = system.clock.t, system.work.state.copy()
        self._next_turn = 4
        self._fixed: tuple[Array, complex] | None = None

    def verdict(self) -> str | None:
        """To be called after every step."""
        if (
            self._has_turned()
            and len(self.turns) >= self._next_turn
            and (found := self._of_cycle())
        ):
            return found
        return self._of_rest() if self._system.clock.t >= 2 * self._mark_t else None

    def at_end(self) -> str | None:
        """For a run that t_end has stopped. It need only be steady to the tolerance."""
        return stops.DRAINED if self._is_drained() else self._of_steady_state(self._stepper.rtol)

    def _is_drained(self) -> bool:
        """The bins beyond the front do not count, since the sink never acts on them."""
        state = self._system.work.state
        active = state[: self._system.front.last].sum()
        is_fed = any(self._system.problem.supply)
        return bool(active < DRAINED_SHARE * removed(state)) and not is_fed

    def _linearised(self) -> Linearised:
        scale = self._stepper.scale(self._system.work.state)
        return Linearised(self._system, self._stepper.jacobian, scale, self._keeps_mass)

    def _of_rest(self) -> str | None:
        if self._is_drained():
            return stops.DRAINED
        state = self._system.work.state
        content, scale = state[:GEL], self._stepper.scale(state)[:-1]
        before = np.append(self._mark[:GEL], np.zeros(state.size - self._mark.size))
        self._mark_t, self._mark = self._system.clock.t, state.copy()
        quiet = (np.abs(content - before) / scale).max() < _QUIET
        # The values at t_end are then those of this state, and must be within the tolerance.
        reached = min(_STEADY, self._stepper.rtol / 10 if self._system.plan.schedule.t_end else 1)
        return self._of_steady_state(reached) if quiet else None

    def _of_steady_state(self, reached: float) -> str | None:
        if not self._system.work.state[:GEL].any():
            return None
        here, careful = self._linearised(), math.isfinite(self._stepper.longest_step)
        if here.is_empty or here.distance > reached:
            return None
        rate = here.leading_eigenvalue(1e-3 / self._system.clock.t)
        if rate.real < 0:
            return stops.STEADY
        # The steps' errors have died away, and left nothing to grow: the nudge gives it a start.
        self._stepper.longest_step = 1 / (_STEPS_A_RADIAN * abs(rate))
        self._stepper.leniency = CAREFUL
        if not careful:
            self._nudge()
        return None

    def _nudge(self) -> None:
        state = self._system.work.state.copy()
        moved = 10 * self._stepper.rtol * state[: -BUDGET_ENTRIES - 1]
        state[: -BUDGET_ENTRIES - 1] -= moved
        state[1:-BUDGET_ENTRIES] += moved
        self._system.take(state)

    def _signal(self) -> tuple[float, float, float]:
        """t, ln M_2, and its rate of change."""
        work, mass = self._system.work, self._system.grid.mass
        second = max(float(mass @ work.state[:GEL]), 1e-300)
        return (self._system.clock.t, math.log(second), float(mass @ work.rates[:GEL]) / second)

    def _has_turned(self) -> bool:
        (t0, y0, d0), (t1, y1, d1) = self._before, (now := self._signal())
        self._before, dt = now, t1 - t0
        if d0 * d1 >= 0 or dt <= 0:
            return False
        # The extremum of the cubic through both ends of the step.
        rise, x = (y1 - y0) / dt, np.linspace(0, 1, 257)
        b, c = 3 * rise - 2 * d0 - d1, d0 + d1 - 2 * rise
        slopes = d0 + x * (2 * b + 3 * c * x)
        k = max(int(np.argmax(slopes * d0 <= 0)), 1)
        at = x[k - 1] + slopes[k - 1] / (slopes[k - 1] - slopes[k]) / 256
        height = y0 + dt * at * (d0 + at * (b + c * at))
        if d0 < 0:
            self._lowest = height
        elif height - self._lowest > 1e-7:
            self.turns.append(Turn(t0 + at * dt, height, height - self._lowest))
            self._stepper.leniency = CAREFUL
            return True
        return False

    def _of_cycle(self) -> str | None:
        # A burst can set off dozens of small swings, whose count may differ from time to time.
        late = [turn.swing for turn in self.turns if turn.t > self.turns[-1].t / 2]
        major = [turn for turn in self.turns if turn.swing > max(late) / 2]
        for period in range(1, min(len(major) // 4, 8) + 1 if major[-1] is self.turns[-1] else 0):
            turns, heights = major[-1 - 3 * period :: period], [t.height for t in major[-period:]]
            # Several turns make one period only if they differ, and not by their noise alone.
            distinct = period == 1 or np.ptp(heights) > 10 * _REPEATS * turns[-1].swing
            if distinct and self._repeats(turns):
                self.peaks = [turn.t for turn in turns]
                return stops.OSCILLATING
        return self._of_decay(self.turns[-3:])

    def _repeats(self, turns: list[Turn]) -> bool:
        times, heights, swings = np.array(turns).T
        periods, changes = np.diff(times), np.abs([np.diff(heights), np.diff(swings)]).max(axis=0)
        change, largest = changes[-2:].max(), swings.max()
        regular = np.ptp(periods) < _REPEATS * periods[-1]
        if largest < _SMALLEST_SWING or change > _REPEATS * largest or not regular:
            return False
        if (fixed := self._fixed_point()) is None:
            return bool(change < _REPEATS**2 * largest)
        # A dying oscillation shrinks at least as its steady state's eigenvalue says, and one that
        # leaves an unstable state grows so. A cycle changes far less than either.
        return bool(change / largest < 0.1 * min(abs(fixed[1].real) * periods[-1], 1))

    def _of_decay(self, turns: list[Turn]) -> str | None:
        """An oscillation that shrinks as its stable steady state says needs no more steps."""
        times, _, swings = np.array(turns).T
        rates = np.diff(np.log(swings)) / np.diff(times)
        if not (rates < 0).all() or swings[-1] > 0.2 or (fixed := self._fixed_point()) is None:
            return None
        if not (np.abs(rates / fixed[1].real - 1) < 0.25).all():
            return None
        self.limit = fixed[0], math.log(_STEADY / max(swings[-1], 10 * _STEADY)) / fixed[1].real
        return stops.STEADY

    def _fixed_point(self) -> tuple[Array, complex] | None:
        """The steady state, by Newton's method, and its leading eigenvalue."""
        system = self._system
        if self._fixed is None:
            present = system.work.state.copy()
            for _ in range(40):
                if not _STEADY / 10 < (here := self._linearised()).distance < math.inf:
                    break
                system.take(here.towards_steady(system.work.state))
            if here.distance < _STEADY:
                rate = here.leading_eigenvalue(1e-3 / system.clock.t)
                self._fixed = system.work.state.copy(), rate
            else:
                self._next_turn = 2 * len(self.turns)
            system.take(present)
        return self._fixed
