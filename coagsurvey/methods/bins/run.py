"""A run under way: its stepper, and the outputs that it has taken and has still to take."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from coagsurvey.core import limits, stops
from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.numerics import Adaptive, BinsNumerics
from coagsurvey.methods.bins.stage import GEL
from coagsurvey.methods.bins.state import (
    AT_FRONT,
    AT_GEL,
    AT_MASS,
    AT_NUMBER,
    AT_TIME,
    PAUSED,
    STALLED,
)
from coagsurvey.methods.bins.system import System
from coagsurvey.problem.schedule import Schedule
from coagsurvey.settings.choice import Record

if TYPE_CHECKING:
    from coagsurvey.methods.bins.stiff import Rosenbrock

OUTPUT_SPACING = math.log(10) / 8  # in ln m_*
_EVEN_OUTPUTS = 12  # on a fitted grid, outputs also divide t_end into this many parts ...
_NUMBER_RATIO = 0.9  # ... and come when the number has fallen by this factor
_NEVER = 2**62
# The stiff stepper takes over after this many explicit steps, if more are still ahead than it would
# itself cost, which is about so many for each bin.
_PATIENCE, _STIFF_COST = 200, 8


@functools.cache
def _linear_algebra() -> Any:
    import scipy.linalg  # noqa: F401 - its library must be loaded for the controller to find it
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Run:
    def __init__(
        self, system: System, numerics: BinsNumerics, schedule: Schedule, deadline: float
    ) -> None:
        self.system, self.schedule, self._deadline = system, schedule, deadline
        self._stepper, problem, start = numerics.stepper, system.problem, system.snapshot()
        # Sizes have no power laws within their bins yet.
        self.snapshots = [start if problem.start.modes else start._replace(tilt=0 * start.tilt)]
        self.arrays: dict[str, Array] = {}  # and whatever else the run finds
        self.findings: Record = {}
        self.resources = contextlib.ExitStack()
        self.stiff: Rosenbrock | None = None
        self.at_gel: Callable[[], str | None] = lambda: stops.OUTGROWN  # on passing `until_gel`
        self.times, self._recorded_step, self.every_step_from = schedule.stops, 0, math.inf
        self._next_log_m_star = system.control["log_m_star"] + OUTPUT_SPACING
        self._fewest = problem.start.moment(0) / 100  # that sets an output
        if problem.wants_fitted_grid:  # m_* may hardly move in such a run
            system.control["until_number"] = _NUMBER_RATIO * problem.start.moment(0)
            self.add_times((schedule.t_end or 0) * k / _EVEN_OUTPUTS for k in range(_EVEN_OUTPUTS))

    def add_times(self, times: Iterable[float]) -> None:
        """Those that are still ahead, and that no other output nearly meets."""
        now, end = self.system.control["t"], self.schedule.t_end or math.inf
        near = {*self.times}
        new = [t for t in times if now < t < end and all(abs(t - o) > 1e-12 * t for o in near)]
        self.times = sorted({*near, *new})

    def record(self) -> None:
        if self.system.control["steps"] > self._recorded_step:
            self._recorded_step = self.system.control["steps"]
            self.snapshots.append(self.system.snapshot())

    def turn_stiff(self) -> None:
        if isinstance(self._stepper, Adaptive) and not self.stiff:
            from coagsurvey.methods.bins.stiff import Rosenbrock

            # With more threads LAPACK adds up in another order, and results would not repeat.
            self.resources.enter_context(_linear_algebra().limit(limits=1))
            self.stiff = Rosenbrock(self.system, self._stepper.rtol)

    def turn_stiff_if_slow(self, steps_taken: int, time_ahead: float) -> None:
        control = self.system.control
        slow = time_ahead > _STIFF_COST * control["last"] * control["dt"]
        if steps_taken > _PATIENCE and slow and control["last"] <= 2 * limits.BINS_DENSE:
            self.turn_stiff()

    def advance(self, front: int = _NEVER) -> str | None:
        """Step to the next output or pause. Returns a reason to stop, if there is one."""
        system = self.system
        if system.grid.size < system.whole_grid.size:
            if system.control["last"] >= system.safe_front:
                system.extend()
            front = min(front, system.safe_front)
        control = system.control
        # Stiff steps weigh their errors against the moments, so they cannot follow a thin front.
        has_front = not system.problem.is_open and control["last"] < system.whole_grid.size
        if getattr(self._stepper, "stiff", False) and control["steps"] and not has_front:
            self.turn_stiff()
        if self.stiff:
            event = self._event_of(self.stiff.step(self.times[0]), front)
        else:
            event = system.advance(self.times[0], self._next_log_m_star, front)
        if event == STALLED:
            return stops.STALLED
        if event != PAUSED or control["t"] > self.every_step_from:
            self.record()
        if event == AT_GEL and (reason := self.at_gel()):
            return reason
        if event == AT_NUMBER:
            control["until_number"] *= _NUMBER_RATIO * (control["until_number"] > self._fewest)
        if event == AT_MASS:
            passed = round((control["log_m_star"] - self._next_log_m_star) / OUTPUT_SPACING)
            self._next_log_m_star += (max(passed, 0) + 1) * OUTPUT_SPACING
        if event == AT_TIME and self.times.pop(0) == self.schedule.t_end:
            return stops.T_END
        return stops.MAX_SECONDS if time.monotonic() > self._deadline else None

    def _event_of(self, event: int, front: int) -> int:
        """After a stiff step: the marks that the compiled stepper looks for by itself."""
        system, control = self.system, self.system.control
        marks = {
            AT_FRONT: control["last"] >= front,
            AT_GEL: system.work.state[GEL] > control["until_gel"],
            AT_MASS: control["log_m_star"] >= self._next_log_m_star,
            AT_NUMBER: system.stage.profile.number[: control["last"]].sum()
            < control["until_number"],
        }
        return event if event != PAUSED else next((mark for mark in marks if marks[mark]), PAUSED)
