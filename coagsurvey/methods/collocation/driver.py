"""Carries one collocation run from its start to its stop, and adds nodes as the spectrum grows."""

import math
import time

import numpy as np
from scipy.integrate import DOP853

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.diagnostics import Diagnostics
from coagsurvey.core.regime import GELLING
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.collocation import stepping
from coagsurvey.methods.collocation.nodes import Nodes
from coagsurvey.methods.collocation.output import Snapshot, Start, datasets, log_diameter
from coagsurvey.methods.collocation.rates import (
    COLLOCATION_RATES,
    Evaluation,
    Front,
)
from coagsurvey.methods.collocation.resolution import Resolution
from coagsurvey.methods.collocation.start import first_state
from coagsurvey.methods.collocation.stepping import ADVANCE, STAGES, Progress, Run, Stepper, Tableau
from coagsurvey.methods.collocation.tables import build_tables, lightest_range
from coagsurvey.methods.compiled.lanes import LANES, aligned, padded
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.gel_time_bound import gel_time_bound
from coagsurvey.methods.solver import Integration
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

_TABLEAU = Tableau(np.vstack([DOP853.A, DOP853.B]), DOP853.E5.copy(), DOP853.E3.copy())
_FIRST_TOP = 1e7  # of a run to a t_end. The decades double each time that the front gets there.
_OUTPUT_GAPS = ((0, 4, 60, 230), (0.1, 0.5, 0.5, 1.5))  # at these ln m_*, these gaps in it
_TIME_FACTOR = 10.0  # once mergers are under way, an output is also due when t has grown by this
_SCALING_ROOM = 1e6  # by this factor m_* must be past the mass at which a kernel turns homogeneous
_MOST_ATTEMPTS = 3000  # of a step, between two outputs. A sound run needs a few hundred at most.


class CollocationRun:
    """One run at one resolution, whose spectrum may reach up to the mass `top`."""

    def __init__(
        self, problem: Problem, schedule: Schedule, resolution: Resolution, top: float
    ) -> None:
        self.problem, self.schedule = problem, schedule
        self.resolution, self.top = resolution, top
        self.kernel = Kernel(problem.kernel)
        self.times = schedule.stops
        self.snapshots: list[Snapshot] = []
        self._attempts_at_output = 0

        number, sizes = problem.start.moment(0), resolution.sizes
        t, state = first_state(self.kernel, number, sizes, resolution.rtol, self.times[0])
        self.progress, self.front = Progress(t=t, exact_time=t, step=t / sizes), Front()
        self._build(min(top, _FIRST_TOP) if schedule.t_end else top, state)
        self.front.active = self.nodes.first
        ADVANCE(self._stepper, self._run)  # with no time to reach, it only completes the state
        self._record()

    def _build(self, top: float, state: Array) -> None:
        """Make the nodes up to this mass with their tables, and give them the state so far."""
        resolution = self.resolution
        self.reach = top
        self.nodes = nodes = Nodes(resolution, max(top, lightest_range(resolution)))
        tables = build_tables(self.kernel, nodes, resolution)
        count = nodes.mass.size
        scratch = padded(max(tables.low.factor.size, LANES * resolution.gauss_points))
        self.work = Evaluation(self.front, padded(count), padded(count), padded(count), scratch)
        self.work.state[: state.size] = state

        self._packed_tables, self._packed_work = Packed(tables), Packed(self.work)
        stepper = Stepper(
            COLLOCATION_RATES.address,
            self._packed_tables.address,
            self._packed_work.address,
            resolution.rtol,
            self.problem.start.moment(1),
            (resolution.front_slope - 2) * resolution.spacing,
            _TABLEAU,
            nodes.mass,
            np.log(nodes.mass),
            aligned(nodes.weights),
            state=padded(count),
            stage_rates=padded(STAGES, count),
            tolerance=padded(count),
            scratch=padded(2, count),
        )
        self._stepper, self._run = Packed(stepper), Packed(Run(tables, self.work, self.progress))

    def integrate(self, deadline: float) -> Integration:
        reason = self._step_to_the_end(deadline)
        # The first state is only approximate, and is stored only if the run has got no further.
        self.snapshots = self.snapshots[1:] or self.snapshots
        number, per_decade = self.problem.start.moment(0), self.resolution.bins_per_decade
        # At first dM_2/dt = A_11 n² and dM_3/dt = 3 A_11 n².
        start = Start(number, 2 * number * float(self.kernel(np.ones(1), np.ones(1))[0]))
        is_full = reason in (stops.GRID_FULL, stops.OUTGROWN)
        orders = self.schedule.orders
        arrays = datasets(self.nodes, start, self.snapshots, orders, per_decade, is_full)
        if reason == stops.OUTGROWN and self._gels_before_t_end(arrays):
            reason = stops.GELLED
        diagnostics = Diagnostics(spacing=math.log(10) / per_decade, is_refined=True)
        if scales := self.problem.scales:
            found = log_diameter(self.nodes, self.snapshots[-1], scales)
            diagnostics = diagnostics._replace(log_diameter=found)
        return Integration(arrays, reason, self.progress.steps, diagnostics)

    def _gels_before_t_end(self, arrays: dict[str, Array]) -> bool:
        """Return whether a run that has outgrown its range would have outgrown any other too."""
        is_scaling = arrays["m_star"][-1] > _SCALING_ROOM * self.problem.exponents.scaling_mass
        if self.problem.regime != GELLING or not is_scaling:
            return False
        bound = gel_time_bound(arrays["t"], arrays["m_star"], arrays["m_star_rate"])
        return bound <= (self.schedule.t_end or 0)

    def _step_to_the_end(self, deadline: float) -> str:
        """Step to the run's end, and return why it has stopped."""
        progress = self.progress
        while True:
            progress.exact_time = self.times[0]
            outcome = ADVANCE(self._stepper, self._run)
            if progress.t == self.times[0]:
                self.times.pop(0)
                outcome = max(outcome, stepping.OUTPUT_DUE)
            reason = self._reason_to_stop(outcome, deadline)
            if reason != stops.UNRESOLVED and (reason or outcome != stepping.PAUSED):
                self._record()
            if reason:
                return reason
            if outcome == stepping.NODES_USED_UP:
                self._build(min(self.reach**2, self.top), self.work.state)

    def _reason_to_stop(self, outcome: int, deadline: float) -> str | None:
        progress, t_end = self.progress, self.schedule.t_end
        if outcome == stepping.UNRESOLVED:
            return stops.UNRESOLVED
        if progress.t == t_end:
            return stops.T_END
        if outcome == stepping.NODES_USED_UP and self.reach >= self.top:
            return stops.OUTGROWN if t_end else stops.GRID_FULL
        if progress.steps + progress.rejections > self._attempts_at_output + _MOST_ATTEMPTS:
            return stops.UNRESOLVED
        return stops.MAX_SECONDS if time.monotonic() > deadline else None

    def _record(self) -> None:
        """Keep the present state as an output, and say when the next one is due."""
        progress, active = self.progress, self.front.active
        state = self._stepper.data.state[: active + self.resolution.stencil // 2 + 1].copy()
        self.snapshots.append(Snapshot(progress.t, progress.m_star_rate, active, state))
        gap = np.interp(progress.log_m_star, *_OUTPUT_GAPS)
        progress.due_log_m_star = progress.log_m_star + gap
        is_under_way = progress.log_m_star > _OUTPUT_GAPS[1][0]
        progress.due_time = _TIME_FACTOR * progress.t if is_under_way else math.inf
        self._attempts_at_output = progress.steps + progress.rejections
