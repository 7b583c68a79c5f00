"""Carries one collocation run from its start to its stop.

A run to a t_end begins with a few decades of nodes, and adds more as the spectrum grows. Any other
run has all its nodes from the start. For its last two e-folds of m_* it follows the exponential
tail down to a slope of -500, which is what θ needs.
"""

import math
import time

import numpy as np
from scipy.integrate import DOP853

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.diagnostics import Diagnostics
from coagsurvey.core.regime import GELLING, SCALING_ROOM
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.collocation import stepping
from coagsurvey.methods.collocation.initial_state import first_state
from coagsurvey.methods.collocation.nodes import CollocationNodes
from coagsurvey.methods.collocation.output import Start, StoredState, datasets, log_diameter
from coagsurvey.methods.collocation.rates import COLLOCATION_RATES, ActiveNodes, Evaluation
from coagsurvey.methods.collocation.resolution import Resolution, for_far_tail
from coagsurvey.methods.collocation.stepping import (
    ADVANCE,
    STAGES,
    SharedState,
    Stepper,
    StepProgress,
    Tableau,
)
from coagsurvey.methods.collocation.tables import build_tables, lightest_range
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, padded
from coagsurvey.methods.gel_time_bound import gel_time_bound
from coagsurvey.methods.solver import Integration
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import EVEN_OUTPUTS, Schedule, joined_times

_TABLEAU = Tableau(np.vstack([DOP853.A, DOP853.B]), DOP853.E5.copy(), DOP853.E3.copy())
_FIRST_REACH = 1e7  # of a run to a t_end. The decades double each time that the front gets there.
_FAR_TAIL_GROWTH = math.exp(2)  # of m_*, in which the far tail settles
_FAR_TAIL_RTOL = 1e-2  # times the usual one, as the tolerance widens so much in the far tail
_OUTPUT_GAPS = ((2, 4, 60, 230), (0.05, 0.5, 0.5, 1.5))  # at these ln m_*, these gaps in it
_TIME_FACTOR = 10.0  # once mergers are under way, an output is also due when t has grown by this
# A run is stuck if it pauses so often in a row, with no output and with t growing by less than this
# factor. A sound one pauses a few times at most.
_MOST_PAUSES, _LEAST_PROGRESS = 30, 2.0


class CollocationRun:
    """One run at one resolution, whose front may go up to the mass `top`.

    Attributes:
        reach: The mass up to which the present nodes go.
    """

    def __init__(
        self, problem: Problem, schedule: Schedule, resolution: Resolution, top: float
    ) -> None:
        self.problem, self.schedule = problem, schedule
        self.resolution, self.top = resolution, top
        self.kernel = Kernel(problem.kernel)
        self.times = schedule.stops
        if problem.scales and schedule.t_end:
            even = (schedule.t_end * k / EVEN_OUTPUTS for k in range(1, EVEN_OUTPUTS))
            self.times = joined_times(self.times, even)
        self.snapshots: list[StoredState] = []

        number, sizes = problem.initial.moment(0), resolution.sizes
        t, state = first_state(self.kernel, number, sizes, resolution.rtol, self.times[0])
        self.progress, self.front = StepProgress(t=t, exact_time=t, step=t / sizes), ActiveNodes()
        self._build(resolution, min(top, _FIRST_REACH) if schedule.t_end else top, state)
        self.front.active = self.nodes.first
        ADVANCE(self._stepper, self._run)  # with no time to reach, it only completes the state
        self._record()

    def _build(
        self, resolution: Resolution, reach: float, state: Array, rtol_factor: float = 1.0
    ) -> None:
        """Make the nodes up to this mass with their tables, and give them the state so far."""
        self.reach = reach
        self.nodes = nodes = CollocationNodes(resolution, max(reach, lightest_range(resolution)))
        tables = build_tables(self.kernel, nodes, resolution)
        count = nodes.mass.size
        scratch = padded(max(tables.low.factor.size, SIMD_WIDTH * resolution.gauss_points))
        self.work = Evaluation(self.front, padded(count), padded(count), padded(count), scratch)
        self.work.state[: state.size] = state

        self._packed_tables, self._packed_work = Packed(tables), Packed(self.work)
        stepper = Stepper(
            rates_routine=COLLOCATION_RATES.address,
            tables_address=self._packed_tables.address,
            work_address=self._packed_work.address,
            rtol=rtol_factor * resolution.rtol,
            total_mass=self.problem.initial.moment(1),
            front_fall=(resolution.front_slope - 2) * resolution.spacing,
            tableau=_TABLEAU,
            mass=nodes.mass,
            log_mass=np.log(nodes.mass),
            weights=aligned(nodes.weights),
            state=padded(count),
            stage_rates=padded(STAGES, count),
            tolerance=padded(count),
            scratch=padded(2, count),
        )
        self._stepper, self._run = (
            Packed(stepper),
            Packed(SharedState(tables, self.work, self.progress)),
        )

    def integrate(self, deadline: float) -> Integration:
        reason = self._run_to_t_end(deadline) if self.schedule.t_end else self._run_to_top(deadline)
        # The first state is only approximate, and is stored only if the run has got no further.
        snapshots = self.snapshots[1:] or self.snapshots
        number, per_decade = self.problem.initial.moment(0), self.resolution.bins_per_decade
        # At first dM_2/dt = A_11 n² and dM_3/dt = 3 A_11 n².
        start = Start(number, 2 * number * float(self.kernel(np.ones(1), np.ones(1))[0]))
        is_full = reason in (stops.GRID_FULL, stops.OUTGROWN)
        arrays = datasets(self.nodes, start, snapshots, self.schedule.orders, per_decade, is_full)

        diagnostics = Diagnostics(spacing=math.log(10) / per_decade, is_refined=True)
        if scales := self.problem.scales:
            found = log_diameter(self.nodes, snapshots[-1], scales)
            diagnostics = diagnostics._replace(log_diameter=found)
        return Integration(arrays, reason, self.progress.steps, diagnostics)

    def _run_to_t_end(self, deadline: float) -> str:
        """Return why the run has stopped."""
        while (reason := self._step_through_the_nodes(deadline)) == stops.GRID_FULL:
            if self._gels_before_t_end():
                return stops.GELLED
            if self.reach >= self.top:
                return stops.OUTGROWN
            self._build(self.resolution, min(self.reach**2, self.top), self.work.state)
        return reason

    def _run_to_top(self, deadline: float) -> str:
        """Return why the run has stopped."""
        if (reason := self._step_through_the_nodes(deadline)) != stops.GRID_FULL:
            return reason
        far = for_far_tail(self.resolution)
        deeper = far.front_slope / self.resolution.front_slope
        front = float(self.nodes.mass[self.front.active - 1])
        self._build(far, front * deeper * _FAR_TAIL_GROWTH, self.work.state, _FAR_TAIL_RTOL)
        self.progress.step /= math.sqrt(deeper)
        return self._step_through_the_nodes(deadline)

    def _step_through_the_nodes(self, deadline: float) -> str:
        """Step and record until the front is at the last node, and return why the steps ended."""
        progress, pauses = self.progress, 0
        while True:
            t, progress.exact_time = progress.t, self.times[0]
            outcome = ADVANCE(self._stepper, self._run)
            is_stuck = outcome == stepping.PAUSED and progress.t < _LEAST_PROGRESS * t
            pauses = pauses + 1 if is_stuck else 0
            if outcome == stepping.UNRESOLVED or pauses > _MOST_PAUSES:
                return stops.UNRESOLVED
            is_late = time.monotonic() > deadline
            if outcome != stepping.PAUSED or is_late:
                self._record()
            if progress.t == self.times[0]:
                self.times.pop(0)
            if progress.t == self.schedule.t_end:
                return stops.T_END
            if is_late:
                return stops.MAX_SECONDS
            if outcome == stepping.NODES_USED_UP:
                return stops.GRID_FULL

    def _gels_before_t_end(self) -> bool:
        """Return whether a spectrum that has outgrown its nodes would outgrow any others too."""
        t, m_star, rate = np.array([each[:3] for each in self.snapshots]).T
        is_scaling = m_star[-1] > SCALING_ROOM * self.problem.exponents.scaling_mass
        if self.problem.regime != GELLING or not is_scaling:
            return False
        return gel_time_bound(t, m_star, rate) <= (self.schedule.t_end or 0)

    def _record(self) -> None:
        """Keep the present state as an output, and say when the next one is due."""
        progress, active = self.progress, self.front.active
        state = self.work.state[: active + self.resolution.stencil // 2 + 1].copy()
        m_star = math.exp(progress.log_m_star)
        self.snapshots.append(StoredState(progress.t, m_star, progress.m_star_rate, active, state))

        gap = float(np.interp(progress.log_m_star, *_OUTPUT_GAPS))
        progress.due_log_m_star = progress.log_m_star + gap
        is_under_way = progress.log_m_star > _OUTPUT_GAPS[1][0]
        progress.due_time = _TIME_FACTOR * progress.t if is_under_way else math.inf
