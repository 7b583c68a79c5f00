"""Steps one collocation run from its initial condition to its stop, and collects its outputs.

The *state* is v = ln(m² n) at the first whole masses and at nodes that are evenly spaced in ln m.
Only the nodes up to the *front*, far out in the spectrum's exponential tail, take part. The front
moves up as the characteristic mass m_* = M_3 / M_2 grows. A `CollocationRun`, made by `method.py`:

1. Takes the state at a small time from `initial_state.py`.
2. Builds the nodes, and the equation's coefficients on them (`tables.py`).
3. Calls the compiled stepper (`stepping.py`) until an output is due, and records it.
4. Builds more nodes, or stops, when the front has reached the last one.

A run to a t_end begins with a few decades of nodes, and adds more as the spectrum grows. Any other
run has all its nodes from the beginning. It ends with two more e-folds of m_* in which it follows
the tail down to d ln n / d ln m = -500, so that θ in n ~ m^-θ exp(-b m) can be measured there.

_TABLEAU holds the coefficients of the Runge-Kutta method DOP853, and is fixed. The other constants
are heuristics. _FIRST_REACH decides the cost. Those for the far tail decide the accuracy of θ, and
those for the outputs how much the analysis has to measure from. The last two say when a run is
given up: too strict, and they stop a sound one.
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
from coagsurvey.methods.collocation.output import InitialOutput, StoredState, datasets, log_diameter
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
from coagsurvey.methods.solver import RawResult
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import EVEN_OUTPUTS, Schedule, joined_times

_TABLEAU = Tableau(np.vstack([DOP853.A, DOP853.B]), DOP853.E5.copy(), DOP853.E3.copy())
# A run to a t_end first has nodes up to this mass. Their decades double whenever they are used up.
_FIRST_REACH = 1e7
_FAR_TAIL_GROWTH = math.exp(2)  # the factor in m_* over which the far tail settles
_FAR_TAIL_RTOL = 1e-2  # times the usual rtol, since the stepper widens it so much in the far tail
# The gap in ln m_* from one output to the next is interpolated between these points.
_OUTPUT_LOG_M_STARS = (2, 4, 60, 230)
_OUTPUT_GAPS = (0.05, 0.5, 0.5, 1.5)
_TIME_FACTOR = 10.0  # once mergers are under way, an output is also due when t has grown by this
# The stepper *pauses* when it has tried a fixed number of steps with no output. A run is stuck if
# it pauses so often in a row, with t growing by less than this factor each time. A sound one pauses
# a few times at most.
_MOST_PAUSES = 30
_LEAST_PROGRESS = 2.0


class CollocationRun:
    """One run at one resolution, whose front may go up to the mass `top`.

    Attributes:
        reach: The mass up to which the present nodes go.
        times: The times that steps must still end on, with infinity last.
        snapshots: The outputs so far.
        progress: The time and the step size, which the compiled stepper shares.
        front: The index of the front, which it shares too.
    """

    def __init__(
        self, problem: Problem, schedule: Schedule, resolution: Resolution, top: float
    ) -> None:
        self.problem = problem
        self.schedule = schedule
        self.resolution = resolution
        self.top = top
        self.kernel = Kernel(problem.kernel)
        self.times = schedule.stops
        if problem.scales and schedule.t_end:  # a run with units has evenly spaced outputs too
            even = (schedule.t_end * k / EVEN_OUTPUTS for k in range(1, EVEN_OUTPUTS))
            self.times = joined_times(self.times, even)
        self.snapshots: list[StoredState] = []

        number, sizes = problem.initial.moment(0), resolution.sizes
        t, state = first_state(self.kernel, number, sizes, resolution.rtol, self.times[0])
        # At first the size k has dv/dt = (k - 1) / t, so this step changes no v by more than 1.
        self.progress = StepProgress(t=t, exact_time=t, step=t / sizes)
        self.front = ActiveNodes()
        self._build(resolution, min(top, _FIRST_REACH) if schedule.t_end else top, state)
        self.front.active = self.nodes.first  # so far only the whole masses take part
        ADVANCE(self._stepper, self._shared)  # with no time to reach, it only completes the state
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
        # The three arrays are v, exp(v) and dv/dt.
        self.work = Evaluation(self.front, padded(count), padded(count), padded(count), scratch)
        self.work.state[: state.size] = state

        # These must be kept, since the stepper holds only their addresses.
        self._packed_tables = Packed(tables)
        self._packed_work = Packed(self.work)
        stepper = Stepper(
            rates_routine=COLLOCATION_RATES.address,
            tables_address=self._packed_tables.address,
            work_address=self._packed_work.address,
            rtol=rtol_factor * resolution.rtol,
            total_mass=self.problem.initial.moment(1),
            front_fall=(resolution.front_slope - 2) * resolution.spacing,  # 2 from the m² in v
            tableau=_TABLEAU,
            mass=nodes.mass,
            log_mass=np.log(nodes.mass),
            weights=aligned(nodes.weights),
            state=padded(count),
            stage_rates=padded(STAGES, count),
            tolerance=padded(count),
            scratch=padded(2, count),
        )
        self._stepper = Packed(stepper)
        self._shared = Packed(SharedState(tables, self.work, self.progress))

    def integrate(self, deadline: float) -> RawResult:
        """Solve the problem, and stop early once `time.monotonic()` passes the deadline."""
        reason = self._run_to_t_end(deadline) if self.schedule.t_end else self._run_to_top(deadline)
        # The first state is only approximate, and is stored only if the run has got no further.
        snapshots = self.snapshots[1:] or self.snapshots
        number = self.problem.initial.moment(0)
        per_decade = self.resolution.bins_per_decade
        # At first dM_2/dt = A_11 n² and dM_3/dt = 3 A_11 n², so d ln m_* / dt = 2 A_11 n.
        monomer_rate = float(self.kernel(np.ones(1), np.ones(1))[0])
        initial = InitialOutput(number, m_star_rate=2 * number * monomer_rate)
        is_full = reason in (stops.GRID_FULL, stops.OUTGROWN)
        arrays = datasets(self.nodes, initial, snapshots, self.schedule.orders, per_decade, is_full)

        diagnostics = Diagnostics(spacing=math.log(10) / per_decade, is_refined=True)
        if scales := self.problem.scales:
            found = log_diameter(self.nodes, snapshots[-1], scales)
            diagnostics = diagnostics._replace(log_diameter=found)
        return RawResult(arrays, reason, self.progress.steps, diagnostics)

    def _run_to_t_end(self, deadline: float) -> str:
        """Step to t_end, with more nodes whenever they are used up. Return the stop reason."""
        while (reason := self._step_through_the_nodes(deadline)) == stops.GRID_FULL:
            if self._gels_before_t_end():
                return stops.GELLED
            if self.reach >= self.top:
                return stops.OUTGROWN
            self._build(self.resolution, min(self.reach**2, self.top), self.work.state)
        return reason

    def _run_to_top(self, deadline: float) -> str:
        """Step until the nodes are used up, then follow the far tail. Return the stop reason."""
        reason = self._step_through_the_nodes(deadline)
        if reason != stops.GRID_FULL:
            return reason
        far = for_far_tail(self.resolution)
        # In an exponential tail the slope goes as the mass, so the front moves up by this factor.
        deeper = far.front_slope / self.resolution.front_slope
        front = float(self.nodes.mass[self.front.active - 1])
        self._build(far, front * deeper * _FAR_TAIL_GROWTH, self.work.state, _FAR_TAIL_RTOL)
        self.progress.step /= math.sqrt(deeper)  # a first guess, which the stepper corrects
        return self._step_through_the_nodes(deadline)

    def _step_through_the_nodes(self, deadline: float) -> str:
        """Step and record until the front is at the last node, and return why the steps ended."""
        progress = self.progress
        pauses = 0
        while True:
            t_before = progress.t
            progress.exact_time = self.times[0]
            outcome = ADVANCE(self._stepper, self._shared)
            is_stuck = outcome == stepping.PAUSED and progress.t < _LEAST_PROGRESS * t_before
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
        t, m_star, rate = np.array([(s.t, s.m_star, s.m_star_rate) for s in self.snapshots]).T
        # The bound needs a power law, so m_* must be far above where the kernel turns homogeneous.
        is_scaling = m_star[-1] > SCALING_ROOM * self.problem.exponents.scaling_mass
        if self.problem.regime != GELLING or not is_scaling:
            return False
        return gel_time_bound(t, m_star, rate) <= (self.schedule.t_end or 0)

    def _record(self) -> None:
        """Keep the present state as an output, and say when the next one is due."""
        progress, active = self.progress, self.front.active
        # Half a stencil beyond the front is kept, so that v can be interpolated up to the front.
        state = self.work.state[: active + self.resolution.stencil // 2 + 1].copy()
        m_star = math.exp(progress.log_m_star)
        self.snapshots.append(StoredState(progress.t, m_star, progress.m_star_rate, active, state))

        gap = float(np.interp(progress.log_m_star, _OUTPUT_LOG_M_STARS, _OUTPUT_GAPS))
        progress.due_log_m_star = progress.log_m_star + gap
        is_under_way = progress.log_m_star > _OUTPUT_GAPS[0]
        progress.due_time = _TIME_FACTOR * progress.t if is_under_way else math.inf
