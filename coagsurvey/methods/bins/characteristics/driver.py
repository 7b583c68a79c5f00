"""Solves a problem with growth, no mergers and perhaps a sink, by following the particles' paths.

`method.py` calls `integrate` in place of the sectional method's own driver, and gets the same
datasets. A particle's position is x = ln m. The rates are tabulated at evenly spaced *nodes* in x.
A `Flow` moves particles exactly through such a table, frozen in time, and gives each one's *loss*:
the integral of the sink's rate along its path, so that the share exp(-loss) survives.

Each time step goes as follows:

1. Get the step's flows from `rates.py`. Rates that are constant in time need one, which is exact.
   Otherwise the step is of fourth order, and its error is found by step doubling: some tracer
   particles are moved by the whole step, and by its two halves. Too large an error rejects it.
2. Move all the particles. The step is also rejected if the moments M_0, M_1 or M_2 change much in
   it, so that the outputs can show the whole course of the run.
3. Take an output at the times that the plan asks for, and whenever the moments have changed enough.

Here M_p is the sum of m^p over the particles. A *stable size* is a zero of the growth rate on which
paths converge. The errors are estimated later from a second run with half the nodes, the
*coarse-grid run*, so an error that is the same in both runs goes unseen.

Three things are necessary: the exponent 1/5 of the step control, which belongs to the fourth order;
a shortest step that is never rejected; and a `_ROUNDING_PROBE` that is tiny but not zero. The error
estimates rest on `_TOLERANCE`, which says what `rtol` means here, so try a change of it with
`scripts/error_bars.py`. The other constants are heuristics, which trade time against accuracy and
the number of outputs.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.diagnostics import Diagnostics
from coagsurvey.methods.bins.characteristics.flow import Flow
from coagsurvey.methods.bins.characteristics.output import BinnedOutputs
from coagsurvey.methods.bins.characteristics.particles import FollowedSpectrum, Particles
from coagsurvey.methods.bins.characteristics.rates import NodeRates
from coagsurvey.methods.bins.growth_errors import jump_error
from coagsurvey.methods.bins.levels import chosen_settings
from coagsurvey.methods.bins.mass_budget import DRAINED_SHARE
from coagsurvey.methods.bins.plan import Plan, fixed_outputs
from coagsurvey.methods.solver import RawResult
from coagsurvey.problem.schedule import joined_times

_NODES_PER_BIN = 8
_TABLE_MARGIN = 3.0  # in x: how far beyond the particles the rates are tabulated for a step

# The tolerance on a step's error in x, over rtol. The two half steps, which are the ones taken, are
# 15 times as accurate as that.
_TOLERANCE = 1e-2
_TRACERS = 100  # the number of paths on which that error is measured
_TWIN_DISTANCE = 1e-4  # in x, from a tracer to a second one that shows whether paths converge
# Paths can converge to within rounding, and part again. So each step shifts them by this times the
# squared spacing of the nodes, which is about the last digit. The shift differs in the coarse-grid
# run, which then shows what rounding can do.
_ROUNDING_PROBE = 1e-10

_LARGEST_CHANGES = np.array([0.1, 0.3, 0.6])  # of ln M_0, ln M_1 and ln M_2 in one step
_CHANGE_FOR_OUTPUT = 0.5  # the share of those after which an output is taken
# A moment's change no longer counts once it has fallen below this share of its largest value.
_SPENT_SHARES = np.array([1e-2, 1e-6, 1e-12])

# The next step is this share of the length that would just pass, within the two factors below.
_SAFETY = 0.8
_MOST_SHRINKING = 0.2
_MOST_LENGTHENING = 4
# The shortest step is the larger of these shares of t and of t_end. It is never rejected, since
# particles of a single size vanish in an instant.
_SHORTEST_OF_T = 1e-7
_SHORTEST_OF_T_END = 1e-15
# A particle lags behind a stable size that moves. Only steps as short as its time of relaxation
# show that, so the last steps before t_end are halved about so many times.
_LAST_HALVINGS = 30


class _State(NamedTuple):
    """The particles at the end of a step."""

    spectrum: FollowedSpectrum
    particles: Particles  # the spectrum as groups of equal particles
    sink_mass: float  # the mass that the sink has taken in that step


def integrate(plan: Plan, deadline: float) -> RawResult:
    """Solve the planned run, and cut it short once `time.monotonic()` passes the deadline."""
    run = _Run(plan)
    reason = run.step_to_end(deadline)
    arrays = run.outputs.arrays()
    diagnostics = Diagnostics(
        spacing=plan.grid.spacing,
        # That error is in proportion to the spacing, and the nodes are closer than the bins.
        jump_error=jump_error(plan, run.outputs.grid, arrays) / _NODES_PER_BIN,
        shrinks=run.rates.growth.shrinks,
        log_diameter=run.outputs.log_diameter(run.state.particles),
        is_along_characteristics=True,
        outcome=run.outcome() if reason == stops.T_END else None,
        is_refined=plan.numerics.refinement is not None,
    )
    return RawResult(arrays, reason, run.steps, diagnostics, chosen_settings(plan.numerics))


class _Run:
    """A run under way: its present state, and its outputs so far."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.rates = NodeRates(plan, _NODES_PER_BIN)
        self.outputs = BinnedOutputs(plan, self.rates)
        self.t = 0.0
        self.steps = 0
        spectrum = FollowedSpectrum.initial(
            plan.problem.initial, self.rates, plan.numerics.coverage
        )
        self.state = _State(spectrum, spectrum.particles(), sink_mass=0.0)
        self._total_sink_mass = 0.0
        self._largest_moments = _moments(self.state.particles)
        self._take_output()

    def step_to_end(self, deadline: float) -> str:
        """Step to t_end, and return the reason for stopping."""
        output_times = set(joined_times(self.plan.schedule.stops, fixed_outputs(self.plan)))
        top_node = float(self.rates.nodes[-1])
        dt = self.plan.problem.t_end
        for stop in self._stopping_times(output_times):
            while self.t < stop:
                dt = self._try_step(stop, dt)
                is_outgrown = self.state.spectrum.positions.max(initial=-np.inf) >= top_node
                is_late = time.monotonic() > deadline
                change = self._change(self._moments_at_output, _moments(self.state.particles))
                is_output_time = self.t == stop and stop in output_times
                if change > _CHANGE_FOR_OUTPUT or is_output_time or is_outgrown or is_late:
                    self._take_output()
                if is_outgrown:
                    return stops.OUTGROWN
                if is_late:
                    return stops.MAX_SECONDS
        return stops.T_END

    def outcome(self) -> str | None:
        """Return "drained" or "steady" if constant rates have led to that by now, or else None.

        The particles are steady if as long a time again would change none of them by rtol.
        """
        if self.rates.vary:
            return None
        mass = _moments(self.state.particles)[1]
        if mass < DRAINED_SHARE * self._total_sink_mass:
            return stops.DRAINED
        x, number = self.state.particles
        later_x, loss = self.rates.mean_flow(0, self.t, self.rates.nodes).move(x)
        is_at_rest = (np.abs(later_x - x) + loss < self.plan.numerics.rtol).all()
        return stops.STEADY if number.any() and is_at_rest else None

    def _stopping_times(self, output_times: set[float]) -> list[float]:
        """Return the times at which a step must end, in order."""
        t_end = self.plan.problem.t_end
        times = output_times | set(self.rates.stops().tolist())
        if self.rates.vary:
            times |= {t_end * (1 - 0.5**k) for k in range(1, _LAST_HALVINGS)}
        return sorted(t for t in times if 0 < t <= t_end)

    def _take_output(self) -> None:
        self._moments_at_output = _moments(self.state.particles)
        particles = self.state.spectrum.particles(self.outputs.log_edges)
        self.outputs.add(self.t, particles, self._total_sink_mass)

    def _try_step(self, stop: float, proposed_dt: float) -> float:
        """Try one step towards the time `stop`, take it if it passes, and return the next dt."""
        shortest = max(_SHORTEST_OF_T * self.t, _SHORTEST_OF_T_END * self.plan.problem.t_end)
        wanted_dt = max(proposed_dt, shortest)
        reaches_stop = stop - self.t < 1.01 * wanted_dt  # stretched by 1%, to leave no sliver
        end = stop if reaches_stop else self.t + wanted_dt
        dt = end - self.t
        must_accept = dt < 1.02 * shortest  # over 1.01, to take in a stretched shortest step

        nodes = self.rates.nodes if must_accept else self._nodes_near_particles()
        flows, error = self._flows_and_error(end, nodes)
        if error > 1 and not must_accept:
            return dt * max(_SAFETY * error**-0.2, _MOST_SHRINKING)

        state = self._state_after(flows)
        moments = _moments(state.particles)
        change = self._change(_moments(self.state.particles), moments)
        if not must_accept:
            if self._has_left_the_table(state.spectrum, nodes):
                return dt / 2
            if change > 1:
                return dt * max(_SAFETY / change, _MOST_SHRINKING)

        if change > 1:  # the moments jump, so there is an output on either side of this step
            self._take_output()
        self.t = end
        self.state = state
        self.steps += 1
        self._total_sink_mass += state.sink_mass
        self._largest_moments = np.maximum(self._largest_moments, moments)

        factor = min(_SAFETY / max(error**0.2, change, 1e-9), _MOST_LENGTHENING)
        if factor > 1:  # a step that was cut short by `stop` does not shorten the next one
            return max(dt * factor, wanted_dt)
        return dt * factor

    def _nodes_near_particles(self) -> Array:
        """Return the nodes within _TABLE_MARGIN of the particles, which saves tabulating all."""
        nodes, positions = self.rates.nodes, self.state.spectrum.positions
        if not positions.size:
            return nodes[:2]
        span = [positions.min() - _TABLE_MARGIN, positions.max() + _TABLE_MARGIN]
        low, high = np.searchsorted(nodes, span)
        # Particles vanish at x = `floor`, and the first node holds those that have.
        if nodes[low] <= self.rates.floor:
            low = 0
        return nodes[low:high]

    def _has_left_the_table(self, spectrum: FollowedSpectrum, nodes: Array) -> bool:
        """Return whether a particle has reached an end of these nodes, other than by vanishing."""
        positions = spectrum.positions
        is_at_top = (positions >= nodes[-1]).any()
        is_at_bottom = nodes[0] > self.rates.floor and (positions <= nodes[0]).any()
        return bool(is_at_top or is_at_bottom)

    def _flows_and_error(self, end: float, nodes: Array) -> tuple[list[Flow], float]:
        """Return the flows of a step up to the time `end`, and its error over the tolerance."""
        if not (self.rates.vary and self.state.spectrum.positions.size):
            return [self.rates.mean_flow(self.t, end, nodes)], 0.0
        whole, halves = self.rates.whole_and_halves(self.t, end, nodes)

        tracers = self._tracers()
        x, loss = self._trace(whole, tracers)
        twins = tracers + _TWIN_DISTANCE
        both_x, both_loss = self._trace(halves, np.append(tracers, twins))
        finer_x, twin_x = both_x.reshape(2, -1)
        finer_loss = both_loss[: tracers.size]

        # Where paths converge on a stable size, the next steps forget an error in x. So it counts
        # by the square of the factor by which this step shrinks the distance between two paths.
        stretch = (twin_x - finer_x) / _TWIN_DISTANCE
        remembered_share = (stretch**2).clip(_TOLERANCE, 1)
        errors_of_x = np.abs(x - finer_x) * remembered_share
        errors_of_loss = np.abs(loss - finer_loss) / (1 + np.abs(finer_loss))
        errors = (errors_of_x + errors_of_loss).clip(max=1)
        is_left = np.maximum(x, finer_x) > self.rates.nodes[0]
        error = float(np.mean(errors * is_left))  # a tracer that vanishes both ways counts as 0
        return halves, error / (_TOLERANCE * self.plan.numerics.rtol)

    def _tracers(self) -> Array:
        """Return the x of each single size, and of _TRACERS paths of the continuous spectrum.

        Those are evenly spread over the initial sizes. Spread over the present ones, too many would
        stand for the few particles that are about to vanish.
        """
        spectrum = self.state.spectrum
        paths = spectrum.paths
        if not paths.x.size:
            return spectrum.sizes.x
        origins = np.linspace(paths.origin[0], paths.origin[-1], _TRACERS + 1)[1:]
        return np.append(spectrum.sizes.x, np.interp(origins, paths.origin, paths.x))

    def _trace(self, flows: list[Flow], x: Array) -> tuple[Array, Array]:
        """Return the x and the loss of particles after these flows, with the first node if gone."""
        loss = np.zeros(x.size)
        is_gone = np.zeros(x.size, dtype=bool)
        for flow in flows:
            moved = flow.move(x)
            is_gone |= self.rates.is_gone(flow, x, moved.x)
            x = moved.x
            loss = loss + moved.loss
        return np.where(is_gone, self.rates.nodes[0], x), loss

    def _state_after(self, flows: list[Flow]) -> _State:
        spectrum = self.state.spectrum.shifted(_ROUNDING_PROBE * self.rates.spacing**2)
        for flow in flows:
            spectrum = spectrum.moved(flow, self.rates)
        sink_mass = self._mass_taken_by_sink(flows) if self.rates.sink else 0.0
        return _State(spectrum, spectrum.particles(), sink_mass)

    def _mass_taken_by_sink(self, flows: list[Flow]) -> float:
        """Return the mass that the sink takes from the present particles during these flows.

        Within a flow, x and the loss L are taken as linear in time. Then N particles of mass m give
        the sink N m L exprel(Δx - L), where exprel(z) = (e^z - 1) / z.
        """
        x, number = self.state.particles
        taken = 0.0
        for flow in flows:
            after, loss = flow.move(x)
            mass = number * np.exp(x)
            taken += float(mass @ (loss * exprel(after - x - loss)))
            number = np.where(self.rates.is_gone(flow, x, after), 0, number * np.exp(-loss))
            x = after
        return taken

    def _change(self, before: Array, after: Array) -> float:
        """Return the largest change between two sets of moments, over what one step may have."""
        least = _SPENT_SHARES * self._largest_moments
        ratios = np.maximum(after, least) / np.maximum(before, least)
        return float((np.abs(np.log(ratios)) / _LARGEST_CHANGES).max())


def _moments(particles: Particles) -> Array:
    """Return M_0, M_1 and M_2, where M_p is the sum of m^p over the particles."""
    return np.asarray(np.exp(np.arange(3)[:, None] * particles.x) @ particles.number)
