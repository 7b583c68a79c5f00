"""Carries one run of the bins from its start to its stop, and picks the outputs."""

import dataclasses
import functools
import math
import time

import numpy as np

from coagsurvey import stops
from coagsurvey.case import Case
from coagsurvey.regime import INSTANTANEOUS
from coagsurvey.solvers import Outcome
from coagsurvey.solvers.bins import steppers
from coagsurvey.solvers.bins.output import describe
from coagsurvey.solvers.bins.state import AT_MASS, AT_TIME, PAUSED, STALLED
from coagsurvey.solvers.bins.system import System
from coagsurvey.solvers.bins.tail import TailWatch
from coagsurvey.solvers.jit import EntryPoint

OUTPUT_SPACING = math.log(10) / 8  # in ln m_*
_NEVER = 2**62
_COARSEST_HALVED = 10  # a grid with fewer bins a decade is checked against a finer one
# Past a full grid the equations turn stiff. The implicit stepper takes over after this many steps,
# if ten times as many are still ahead.
_STIFF_AFTER = 3000
_LONGEST_WAIT = 300  # for a tail to settle, in steps for each bin of a decade


@functools.cache
def prepare() -> None:
    power = (("mu", 0.0), ("nu", 0.0))
    System(Case("power", power, 0, 0, 1, ((1, 1),), "bins", 4, 1, 1e-30, "adaptive", rtol=1e-4))


def cross_check(case: Case, _main: Outcome, deadline: float) -> Outcome:
    """The run with half the bins, and a step error that is larger in the same proportion."""
    assert case.bins_per_decade
    halve = case.bins_per_decade >= _COARSEST_HALVED
    bins = case.bins_per_decade // 2 if halve else case.bins_per_decade * 2
    ratio = case.bins_per_decade / bins
    other = dataclasses.replace(
        case,
        bins_per_decade=bins,
        rtol=case.rtol and case.rtol * ratio**2,
        delta_m=case.delta_m and case.delta_m * ratio,
    )
    return integrate(other, deadline)


def integrate(case: Case, deadline: float, advance: EntryPoint = steppers.advance) -> Outcome:
    run = _Run(case, System(case, advance), deadline)
    reason = run.fill_grid()
    # From here on stability limits the step, and the tolerance only sets the level of the noise.
    run.system.control["rtol"] /= 100
    if reason == stops.GRID_FULL and case.t_end is not None:
        reason = run.go_past_full_grid(case.t_end)
    elif reason == stops.GRID_FULL and case.regime == INSTANTANEOUS:
        reason = run.settle_tail()
    run.record()
    grid = run.system.grid
    arrays = describe(grid, run.snapshots, case.orders)
    return Outcome(arrays, reason, int(run.system.control["steps"]), grid.spacing)


class _Run:
    def __init__(self, case: Case, system: System, deadline: float) -> None:
        self.case, self.system, self.deadline = case, system, deadline
        start = system.snapshot()
        self.snapshots = [start._replace(tilt=0 * start.tilt)]  # sizes, and no power laws yet
        self._recorded_step = 0
        self._times = sorted({*case.times, case.t_end or math.inf, math.inf} - {0.0})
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
        if event == AT_MASS:
            passed = round((control["log_m_star"] - self._next_log_m_star) / OUTPUT_SPACING)
            self._next_log_m_star += (max(passed, 0) + 1) * OUTPUT_SPACING
        if event == AT_TIME and self._times.pop(0) == self.case.t_end:
            return stops.T_END
        return stops.MAX_SECONDS if time.monotonic() > self.deadline else None

    def fill_grid(self) -> str:
        grid, control = self.system.grid, self.system.control
        # With nu > 1 the front runs away while m_* has hardly moved, so it sets outputs too.
        stride = grid.per_decade // 2 if self.case.regime == INSTANTANEOUS else grid.size
        while control["last"] < grid.size:
            if reason := self._advance(min((control["last"] // stride + 1) * stride, grid.size)):
                return reason
        self.record()
        return stops.GRID_FULL

    def go_past_full_grid(self, t_end: float) -> str:
        """m_* is pinned to the top of the grid from here on, so the outputs are spaced in time."""
        control = self.system.control
        start, first_step = control["t"], control["steps"]
        shares = np.concatenate([10 ** np.arange(-4, -1, 0.5), np.arange(1, 10) / 10])
        extra = start + (t_end - start) * shares
        self._times = sorted({*self._times, *extra[(extra > start) & (extra < t_end)]})
        while not (reason := self._advance()):
            ahead = (t_end - control["t"]) / control["dt"]
            stiff = control["steps"] - first_step > _STIFF_AFTER and ahead > 10 * _STIFF_AFTER
            if stiff and self.case.stepper == "adaptive":
                from coagsurvey.solvers.bins.implicit import continue_implicitly

                times = [t for t in self._times if t <= t_end]
                return continue_implicitly(self.system, times, self.deadline, self.record)
        return reason

    def settle_tail(self) -> str:
        watch = TailWatch(self.system, self.case.nu)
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
