"""Carries one run of the bins from its start to its stop, and picks the outputs."""

import math
import time

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.regime import INSTANTANEOUS, KEEPS_MASS
from coagsurvey.kernels.breaks import has_break
from coagsurvey.methods.bins.numerics import BinsNumerics
from coagsurvey.methods.bins.output import describe
from coagsurvey.methods.bins.state import AT_GEL, AT_MASS, AT_NUMBER, AT_TIME, PAUSED, STALLED
from coagsurvey.methods.bins.system import Rewrite, System
from coagsurvey.methods.bins.tail import TailWatch
from coagsurvey.methods.protocol import Outcome
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

OUTPUT_SPACING = math.log(10) / 8  # in ln m_*
_EVEN_OUTPUTS = 12  # on a fitted grid, outputs also divide t_end into this many parts ...
_NUMBER_RATIO = 0.9  # ... and come when the number has fallen by this factor
_NEVER = 2**62
# Past a full grid the equations turn stiff. The implicit stepper takes over after this many steps,
# if ten times as many are still ahead.
_STIFF_AFTER = 3000
_LONGEST_WAIT = 300  # for a tail to settle, in steps for each bin of a decade
_MOST_LOST = 1e-3  # the share of the mass that may leave the grid, with a kernel that has no gel


def integrate(
    problem: Problem,
    numerics: BinsNumerics,
    schedule: Schedule,
    deadline: float,
    rewrite: Rewrite = list,
) -> Outcome:
    run = _Run(problem, schedule, System(problem, numerics, rewrite), deadline)
    reason = run.fill_grid()
    # From here on stability limits the step, and the tolerance only sets the level of the noise.
    run.system.control["rtol"] /= 100
    if reason == stops.GRID_FULL and schedule.t_end is not None:
        reason = run.go_past_full_grid(schedule.t_end)
    elif reason == stops.GRID_FULL and problem.regime == INSTANTANEOUS:
        reason = run.settle_tail()
    run.record()
    grid, steps = run.system.grid, int(run.system.control["steps"])
    # Where a kernel's jump falls within a bin changes with the grid, so the errors are irregular.
    accuracy = {"order_of_error": 1} if has_break(problem.kernel, grid) else {}
    arrays = describe(grid, run.snapshots, schedule.orders)
    return Outcome(arrays, reason, steps, {"spacing": grid.spacing} | accuracy)


class _Run:
    def __init__(
        self, problem: Problem, schedule: Schedule, system: System, deadline: float
    ) -> None:
        self.problem, self.schedule, self.system, self.deadline = (
            problem,
            schedule,
            system,
            deadline,
        )
        start = system.snapshot()
        # Sizes have no power laws within their bins yet.
        self.snapshots = [start if problem.start.modes else start._replace(tilt=0 * start.tilt)]
        self._recorded_step = 0
        self._fewest = problem.start.moment(0) / 100  # that sets an output
        self._times = schedule.stops
        if problem.wants_fitted_grid:  # m_* may hardly move in such a run
            system.control["until_number"] = _NUMBER_RATIO * problem.start.moment(0)
            shares = [(schedule.t_end or 0) * k / _EVEN_OUTPUTS for k in range(1, _EVEN_OUTPUTS)]
            free = [t for t in shares if all(abs(t - other) > 1e-3 * t for other in self._times)]
            self._times = sorted({*self._times, *free} - {0.0})
        self._next_log_m_star = system.control["log_m_star"] + OUTPUT_SPACING

    def record(self) -> None:
        if self.system.control["steps"] > self._recorded_step:
            self._recorded_step = self.system.control["steps"]
            self.snapshots.append(self.system.snapshot())

    def _advance(self, front: int = _NEVER) -> str | None:
        """Step to the next output or pause. Returns a reason to stop, if there is one."""
        control = self.system.control
        event = self.system.advance(self._times[0], self._next_log_m_star, front)
        if event == STALLED:
            return stops.STALLED
        if event != PAUSED:
            self.record()
        if event == AT_GEL:
            return stops.OUTGROWN
        if event == AT_NUMBER:
            control["until_number"] *= (
                _NUMBER_RATIO if control["until_number"] > self._fewest else 0
            )
        if event == AT_MASS:
            passed = round((control["log_m_star"] - self._next_log_m_star) / OUTPUT_SPACING)
            self._next_log_m_star += (max(passed, 0) + 1) * OUTPUT_SPACING
        if event == AT_TIME and self._times.pop(0) == self.schedule.t_end:
            return stops.T_END
        return stops.MAX_SECONDS if time.monotonic() > self.deadline else None

    def fill_grid(self) -> str:
        system, whole = self.system, self.system.whole_grid
        # With nu > 1 the front runs away while m_* has hardly moved, so it sets outputs too.
        stride = whole.per_decade // 2 if self.problem.regime == INSTANTANEOUS else whole.size
        while (last := system.control["last"]) < whole.size:
            if last >= system.safe_front:
                system.extend()
            elif reason := self._advance(min((last // stride + 1) * stride, system.safe_front)):
                return reason
        self.record()
        return stops.GRID_FULL

    def go_past_full_grid(self, t_end: float) -> str:
        """m_* is pinned to the top of the grid from here on, so the outputs are spaced in time."""
        control = self.system.control
        start, first_step = control["t"], control["steps"]
        if self.problem.regime in KEEPS_MASS:
            control["until_gel"] = _MOST_LOST * self.system.work.state.sum()
        shares = np.concatenate([10 ** np.arange(-4, -1, 0.5), np.arange(1, 10) / 10])
        extra = start + (t_end - start) * shares
        self._times = sorted({*self._times, *extra[(extra > start) & (extra < t_end)]})
        while not (reason := self._advance()):
            far = t_end - control["t"] > 10 * _STIFF_AFTER * control["dt"]
            if far and control["steps"] - first_step > _STIFF_AFTER and control["rtol"]:
                from coagsurvey.methods.bins.implicit import continue_implicitly

                times = [t for t in self._times if t <= t_end]
                return continue_implicitly(self.system, times, self.deadline, self.record)
        return reason

    def settle_tail(self) -> str:
        watch = TailWatch(self.system, self.problem.exponents.nu)
        if not watch.has_tail():
            return stops.NO_TAIL
        control, wait = self.system.control, self.system.grid.per_decade
        while wait < _LONGEST_WAIT * self.system.grid.per_decade:
            goal = control["steps"] + wait
            while control["steps"] < goal:
                if reason := self._advance():
                    return reason
            self.record()
            if watch.has_settled():
                return stops.TAIL_SETTLED
            wait += wait // 2
        return stops.TAIL_UNSETTLED
