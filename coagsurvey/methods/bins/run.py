"""One run of the sectional method while it is under way: its stepper and its outputs.

A driver (`driver.py` or `open_run.py`) decides when the run ends, and calls `Run.advance` until
then. Each call sets the *marks*, which are the conditions at which the stepper must return, lets
the stepper go, and takes an output (a `Snapshot`) if it returns at one of these:

    AT_TIME     an output time is reached
    AT_MASS     the typical mass m_* (the third moment over the second) has grown by a fixed factor
    AT_NUMBER   the number of particles has fallen by a fixed factor
    AT_FRONT    the *front*, the upper end of the reacting bins, has reached a given bin
    AT_GEL      the mass beyond the top of the grid has passed a given value

The stepper also returns as PAUSED, with no output: the explicit one now and then, and the stiff one
after every step. A run begins with the explicit stepper, and may switch to the stiff (implicit) one
for good. A rate that changes in time is a polynomial between *knots*, at which the steps also stop.

It is necessary that no step passes an output time or a knot, and that the stiff stepper has one
thread, so that results repeat. The constants and the rule in `consider_stiff` are heuristics, which
change the run time and the last digits. But the analysis fits its exponents to the outputs in m_*,
so a wider `_OUTPUT_SPACING` leaves it fewer points.
"""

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

_OUTPUT_SPACING = math.log(10) / 8  # in ln m_*: eight outputs a decade
_NUMBER_RATIO = 0.9  # of the numbers of particles at two successive outputs by number
_LAST_NUMBER_SHARE = 0.01  # those outputs end at this share of the initial number
_STIFF_STEP_COST = 20  # in explicit steps


@functools.cache
def _thread_controller() -> Any:
    """Return the object that sets how many threads the linear algebra libraries use."""
    import scipy.linalg  # noqa: F401 - its library must be loaded for the controller to find it
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Run:
    """A run from its initial condition, which stops once `time.monotonic()` passes `deadline`."""

    def __init__(self, plan: Plan, deadline: float) -> None:
        self.plan = plan
        self.system = System(plan)
        self.clock = self.system.clock
        self.stiff: Rosenbrock | None = None  # the stiff stepper, once it has taken over
        self.resources = contextlib.ExitStack()  # the driver must close this when the run ends
        self._deadline = deadline

        initial = self.system.snapshot()
        # A tilt is the slope of the power law within a bin. Only modes, which are continuous
        # distributions, begin with one, and single sizes do not.
        if not plan.problem.initial.modes:
            initial = initial._replace(tilt=0 * initial.tilt)
        self.snapshots = [initial]
        self._last_recorded_step = 0

        # A driver may set the next four.
        self.arrays: dict[str, Array] = {}  # any datasets that do not come from the snapshots
        self.outcome: str | None = None  # what the run has settled on, such as a steady state
        self.record_pauses_from = math.inf  # after this time, each pause gives an output too
        # Called at the mark AT_GEL. It returns a reason to stop, or None to go on.
        self.at_gel: Callable[[], str | None] = lambda: stops.OUTGROWN

        marks = self.system.marks
        marks.log_m_star = self.system.m_star.log + _OUTPUT_SPACING
        initial_number = plan.problem.initial.moment(0)
        if plan.outputs.by_number:
            marks.number = _NUMBER_RATIO * initial_number
        self._last_number = _LAST_NUMBER_SHARE * initial_number
        self.times = plan.schedule.stops  # the output times still ahead, with infinity last
        self.add_times(fixed_outputs(plan))

    def add_times(self, times: Iterable[float]) -> None:
        """Add output times, but for any that are past, beyond t_end, or all but equal to one."""
        end = self.plan.schedule.t_end or math.inf
        ahead = (t for t in times if self.clock.t < t < end)
        self.times = joined_times(self.times, ahead)

    def record(self) -> None:
        """Take an output of the present state, unless it has one already."""
        if self.clock.steps > self._last_recorded_step:
            self._last_recorded_step = self.clock.steps
            self.snapshots.append(self.system.snapshot())

    def turn_stiff(self) -> None:
        """Switch to the stiff stepper, unless the plan forbids it."""
        if self.plan.stiff.when == "never" or self.stiff:
            return
        from coagsurvey.methods.bins.stepping.stiff import Rosenbrock  # imports SciPy

        # With more threads LAPACK adds up in another order, and results would not repeat.
        self.resources.enter_context(_thread_controller().limit(limits=1))
        self.stiff = Rosenbrock(self.system)

    def consider_stiff(self, steps_taken: int, time_ahead: float) -> None:
        """Switch to the stiff stepper if it would cover `time_ahead` at less cost.

        The explicit stepper is first given a number of steps, of which it has had `steps_taken`.
        """
        system, stiffness = self.system, self.plan.stiff
        active_bins = system.front.last  # the number of bins up to the front
        # In explicit steps. Each knot of a time-dependent rate forces one stiff step.
        stiff_cost = stiffness.cost * active_bins + _STIFF_STEP_COST * system.knots_left
        is_slow = steps_taken > stiffness.patience and time_ahead > stiff_cost * system.step.dt
        has_room_for_jacobian = active_bins <= 2 * limits.BINS_DENSE
        if stiffness.when == "at once" or (is_slow and has_room_for_jacobian):
            self.turn_stiff()

    def advance(self, front: int = NO_FRONT) -> str | None:
        """Step to the next output or pause, and return a reason to stop if there is one.

        Args:
            front: The stepper also returns, with an output, when the front reaches this bin.
        """
        event = self._step_to_a_mark(front)
        if event == STALLED:
            return stops.STALLED
        if event != PAUSED or self.clock.t > self.record_pauses_from:
            self.record()
        reason = self._renew_mark(event)
        if reason:
            return reason
        return stops.MAX_SECONDS if time.monotonic() > self._deadline else None

    def _step_to_a_mark(self, front: int) -> int:
        """Let the stepper go, and return the code of the mark at which it has returned."""
        system, marks = self.system, self.system.marks
        marks.last = min(front, system.make_room())
        marks.t = min(self.times[0], system.next_knot)
        stepper = self.stiff or system  # `System.advance` takes the explicit steps
        event = stepper.advance()
        # The steps also stop at each knot of a time-dependent rate, which is no output time.
        if event == AT_TIME and marks.t == system.next_knot:
            other_event = system.pass_knot()
            if marks.t != self.times[0]:
                return other_event
        return event

    def _renew_mark(self, event: int) -> str | None:
        """Move the mark that was reached to its next place, or return a reason to stop there."""
        marks = self.system.marks
        if event == AT_GEL:
            return self.at_gel()
        if event == AT_NUMBER:
            if marks.number > self._last_number:
                marks.number *= _NUMBER_RATIO
            else:
                marks.number = 0.0  # which is never reached
        elif event == AT_MASS:
            overshoot = self.system.m_star.log - marks.log_m_star
            marks_skipped = max(round(overshoot / _OUTPUT_SPACING), 0)
            marks.log_m_star += (marks_skipped + 1) * _OUTPUT_SPACING
        elif event == AT_TIME:
            reached = self.times.pop(0)
            if reached == self.plan.schedule.t_end:
                return stops.T_END
        return None
