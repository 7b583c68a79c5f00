"""A run under way: its stepper, and the outputs that it has taken and has still to take."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from coagsurvey.core import limits, stops
from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.plan import Plan, fixed_outputs
from coagsurvey.methods.bins.stepping.state import (
    AT_GEL,
    AT_MASS,
    AT_NUMBER,
    AT_TIME,
    NO_FRONT,
    PAUSED,
    STALLED,
)
from coagsurvey.methods.bins.system import System
from coagsurvey.problem.schedule import joined_times

if TYPE_CHECKING:
    from coagsurvey.methods.bins.stepping.stiff import Rosenbrock

_OUTPUT_SPACING = math.log(10) / 8  # in ln m_*
_NUMBER_RATIO, _FEWEST = 0.9, 0.01  # between outputs by number, and the share at which they end
_STIFF_STEP = 20  # the cost of one, in explicit steps


@functools.cache
def _linear_algebra() -> Any:
    import scipy.linalg  # noqa: F401 - its library must be loaded for the controller to find it
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Run:
    def __init__(self, plan: Plan, deadline: float) -> None:
        self.plan, self.system, self._deadline = plan, System(plan), deadline
        self.clock, marks, start = self.system.clock, self.system.marks, self.system.snapshot()
        # Sizes have no power laws within their bins yet.
        self.snapshots = [
            start if plan.problem.initial.modes else start._replace(tilt=0 * start.tilt)
        ]
        self.arrays: dict[str, Array] = {}  # the datasets that do not come from the snapshots
        self.outcome: str | None = None  # of an open system
        self.resources = contextlib.ExitStack()
        self.stiff: Rosenbrock | None = None
        self.at_gel: Callable[[], str | None] = lambda: stops.OUTGROWN  # on passing `marks.gel`
        self.times, self._recorded_step, self.every_step_from = plan.schedule.stops, 0, math.inf
        marks.log_m_star = self.system.m_star.log + _OUTPUT_SPACING
        marks.number = _NUMBER_RATIO * plan.problem.initial.moment(0) * plan.outputs.by_number
        self._fewest = _FEWEST * plan.problem.initial.moment(0)
        self.add_times(fixed_outputs(plan))

    def add_times(self, times: Iterable[float]) -> None:
        """Those that are still ahead, and that no other output nearly meets."""
        end = self.plan.schedule.t_end or math.inf
        self.times = joined_times(self.times, (t for t in times if self.clock.t < t < end))

    def record(self) -> None:
        if self.clock.steps > self._recorded_step:
            self._recorded_step = self.clock.steps
            self.snapshots.append(self.system.snapshot())

    def turn_stiff(self) -> None:
        if self.plan.stiff.when != "never" and not self.stiff:
            from coagsurvey.methods.bins.stepping.stiff import Rosenbrock  # imports SciPy

            # With more threads LAPACK adds up in another order, and results would not repeat.
            self.resources.enter_context(_linear_algebra().limit(limits=1))
            self.stiff = Rosenbrock(self.system)

    def consider_stiff(self, steps_taken: int, time_ahead: float) -> None:
        """It takes over if more explicit steps are still ahead than it would itself cost."""
        bins, stiff = self.system.front.last, self.plan.stiff
        cost = stiff.cost * bins + _STIFF_STEP * self.system.knots_left
        slow = steps_taken > stiff.patience and time_ahead > cost * self.system.step.dt
        if stiff.when == "at once" or (slow and bins <= 2 * limits.BINS_DENSE):
            self.turn_stiff()

    def advance(self, front: int = NO_FRONT) -> str | None:
        """Step to the next output or pause. Returns a reason to stop, if there is one."""
        system, marks = self.system, self.system.marks
        marks.last = min(front, system.make_room())
        marks.t = min(self.times[0], system.next_knot)
        if (event := (self.stiff or system).advance()) == STALLED:
            return stops.STALLED
        if event == AT_TIME and marks.t == system.next_knot:
            passed = system.pass_knot()
            event = event if marks.t == self.times[0] else passed
        if event != PAUSED or self.clock.t > self.every_step_from:
            self.record()
        if event == AT_GEL and (reason := self.at_gel()):
            return reason
        if event == AT_NUMBER:
            marks.number *= _NUMBER_RATIO * (marks.number > self._fewest)
        if event == AT_MASS:
            passed = round((system.m_star.log - marks.log_m_star) / _OUTPUT_SPACING)
            marks.log_m_star += (max(passed, 0) + 1) * _OUTPUT_SPACING
        if event == AT_TIME and self.times.pop(0) == self.plan.schedule.t_end:
            return stops.T_END
        return stops.MAX_SECONDS if time.monotonic() > self._deadline else None
