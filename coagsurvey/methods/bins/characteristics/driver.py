"""Solves a problem with growth and no mergers along its characteristics.

1. The particles are moved from one time to the next by the flows of `rates.py`. Where a rate
   changes in time, a step is compared with two of half its length, and shortened until they agree.
2. A step is also shortened until the moments change little in it, so that the outputs show the
   whole course of the run.
3. At each output the particles are counted into the bins. The moments come from the particles.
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
from coagsurvey.methods.solver import Integration
from coagsurvey.problem.schedule import joined_times

_NODES_PER_BIN = 8
_TOLERANCE = 1e-2  # of a step in ln m, over rtol. The two half steps are then 15 times as accurate.
_TRACERS = 100  # the paths on which that error is measured
_BESIDE = 1e-4  # in ln m: the distance of a second path, which shows whether paths converge
# Paths can converge to within rounding, and part again. So each step shifts them by this times the
# squared spacing, about the last digit, and the coarse-grid run then shows what rounding can do.
_ROUNDING_PROBE = 1e-10
_REACH = 3.0  # in ln m, up to which the rates are tabulated beyond the particles
# The largest change of ln M_0, ln M_1 and ln M_2 in a step. It no longer counts once a moment has
# fallen below this share of its largest value.
_LARGEST_CHANGES, _SPENT = np.array([0.1, 0.3, 0.6]), np.array([1e-2, 1e-6, 1e-12])
# The shortest step, as a share of the time and of t_end. A single size vanishes in an instant.
_SHORTEST, _SHORTEST_AT_THE_START = 1e-7, 1e-15
# A particle lags behind a stable size that moves. Only steps as short as its time of relaxation
# show that, so the last ones are halved so many times.
_LAST_HALVINGS = 30


class _Step(NamedTuple):
    spectrum: FollowedSpectrum
    particles: Particles
    sink_mass: float  # that the sink has taken in the step


def integrate(plan: Plan, deadline: float) -> Integration:
    run = _Run(plan)
    reason = run.follow(deadline)
    arrays = run.record.arrays()
    diagnostics = Diagnostics(
        spacing=plan.grid.spacing,
        jump_error=jump_error(plan, run.record.grid, arrays) / _NODES_PER_BIN,
        shrinks=run.rates.growth.shrinks,
        log_diameter=run.record.log_diameter(run.state.particles),
        is_along_characteristics=True,
        outcome=run.outcome() if reason == stops.T_END else None,
        is_refined=plan.numerics.refinement is not None,
    )
    return Integration(arrays, reason, run.steps, diagnostics, chosen_settings(plan.numerics))


class _Run:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.rates = plan, NodeRates(plan, _NODES_PER_BIN)
        self.record = BinnedOutputs(plan, self.rates)
        self.t, self.steps = 0.0, 0
        spectrum = FollowedSpectrum.initial(
            plan.problem.initial, self.rates, plan.numerics.coverage
        )
        self.state = _Step(spectrum, spectrum.particles(), 0.0)
        self._sink_mass = 0.0
        self._largest = self._recorded = _moments(self.state.particles)
        self._take_output()

    def follow(self, deadline: float) -> str:
        """Step to t_end, and return the reason for stopping."""
        t_end = self.plan.problem.t_end
        outputs = set(joined_times(self.plan.schedule.stops, fixed_outputs(self.plan)))
        ends = outputs | {*self.rates.stops().tolist()}
        if self.rates.vary:
            ends |= {t_end * (1 - 0.5**k) for k in range(1, _LAST_HALVINGS)}
        length = t_end
        for end in sorted(t for t in ends if 0 < t <= t_end):
            while self.t < end:
                length = self._try_step(end, length)
                is_outgrown = self.state.spectrum.positions.max(initial=-np.inf) >= self._top
                is_late = time.monotonic() > deadline
                has_changed = self._change(self._recorded, _moments(self.state.particles)) > 0.5
                if has_changed or is_outgrown or is_late or self.t == end and end in outputs:
                    self._take_output()
                if is_outgrown or is_late:
                    return stops.OUTGROWN if is_outgrown else stops.MAX_SECONDS
        return stops.T_END

    def outcome(self) -> str | None:
        """Return what constant rates have led to by now, if that shows."""
        x, number = self.state.particles
        if self.rates.vary:
            return None
        if _moments(self.state.particles)[1] < DRAINED_SHARE * self._sink_mass:
            return stops.DRAINED
        ends, loss = self.rates.mean_flow(0, self.t, self.rates.nodes).move(x)
        is_at_rest = (np.abs(ends - x) + loss < self.plan.numerics.rtol).all()
        return stops.STEADY if number.any() and is_at_rest else None

    @property
    def _top(self) -> float:
        return float(self.rates.nodes[-1])

    def _take_output(self) -> None:
        self._recorded = _moments(self.state.particles)
        particles = self.state.spectrum.particles(self.record.cuts)
        self.record.add(self.t, particles, self._sink_mass)

    def _try_step(self, end: float, length: float) -> float:
        """Take a step of up to this length if that is accurate, and return the next length."""
        shortest = max(_SHORTEST * self.t, _SHORTEST_AT_THE_START * self.plan.problem.t_end)
        wanted = max(length, shortest)
        end = end if end - self.t < 1.01 * wanted else self.t + wanted
        length = end - self.t
        must_do = length < 1.02 * shortest

        nodes = self.rates.nodes if must_do else self._nodes_in_reach()
        fluxes, error = self._flows(end, nodes)
        if error > 1 and not must_do:
            return length * max(0.8 * error**-0.2, 0.2)

        step = self._moved(fluxes)
        moments = _moments(step.particles)
        change = self._change(_moments(self.state.particles), moments)
        positions = step.spectrum.positions
        has_run_off = (positions >= nodes[-1]).any()
        has_run_off |= nodes[0] > self.rates.floor and (positions <= nodes[0]).any()
        if (change > 1 or has_run_off) and not must_do:
            return length / 2 if has_run_off else length * max(0.8 / change, 0.2)

        if change > 1:  # a jump, which gets an output on either side
            self._take_output()
        self.t, self.state, self.steps = end, step, self.steps + 1
        self._sink_mass += step.sink_mass
        self._largest = np.maximum(self._largest, moments)
        growth = min(0.8 / max(error**0.2, change, 1e-9), 4)
        return max(length * growth, wanted if growth > 1 else 0)

    def _nodes_in_reach(self) -> Array:
        """Return the nodes about the particles. A step is taken again if one gets to their end."""
        nodes, positions = self.rates.nodes, self.state.spectrum.positions
        if not positions.size:
            return nodes[:2]
        low, high = np.searchsorted(nodes, [positions.min() - _REACH, positions.max() + _REACH])
        return nodes[0 if nodes[low] <= self.rates.floor else low : high]

    def _flows(self, end: float, nodes: Array) -> tuple[list[Flow], float]:
        """Return the flows up to this time, and their error over the tolerance."""
        if not (self.rates.vary and self.state.spectrum.positions.size):
            return [self.rates.mean_flow(self.t, end, nodes)], 0.0
        whole, halves = self.rates.whole_and_halves(self.t, end, nodes)

        # The tracers are spread over the initial sizes, since few particles are about to vanish.
        paths = self.state.spectrum.paths
        tracers = self.state.spectrum.sizes.x
        if paths.x.size:
            origins = np.linspace(paths.origin[0], paths.origin[-1], _TRACERS + 1)[1:]
            tracers = np.append(tracers, np.interp(origins, paths.origin, paths.x))
        x, loss = self._traced(whole, tracers)
        finer_x, finer_loss = self._traced(halves, np.append(tracers, tracers + _BESIDE))
        finer_x, beside = finer_x.reshape(2, -1)
        finer_loss = finer_loss[: tracers.size]

        # Where paths converge on a stable size, the next steps forget an error in x.
        memory = (((beside - finer_x) / _BESIDE) ** 2).clip(_TOLERANCE, 1)
        errors = np.abs(x - finer_x) * memory + np.abs(loss - finer_loss) / (1 + np.abs(finer_loss))
        is_left = np.maximum(x, finer_x) > self.rates.nodes[0]
        error = float(np.mean(errors.clip(max=1) * is_left))
        return halves, error / (_TOLERANCE * self.plan.numerics.rtol)

    def _traced(self, fluxes: list[Flow], x: Array) -> tuple[Array, Array]:
        """Return where these particles get to, and their losses. One that is gone stays lowest."""
        loss, is_gone = np.zeros(x.size), np.zeros(x.size, dtype=bool)
        for flow in fluxes:
            moved = flow.move(x)
            is_gone |= self.rates.is_gone(flow, x, moved.x)
            x, loss = moved.x, loss + moved.loss
        return np.where(is_gone, self.rates.nodes[0], x), loss

    def _moved(self, fluxes: list[Flow]) -> _Step:
        spectrum = self.state.spectrum.shifted(_ROUNDING_PROBE * self.rates.spacing**2)
        for flow in fluxes:
            spectrum = spectrum.moved(flow, self.rates)
        sink_mass = self._taken_by_sink(fluxes) if self.rates.sink else 0.0
        return _Step(spectrum, spectrum.particles(), sink_mass)

    def _taken_by_sink(self, fluxes: list[Flow]) -> float:
        """Integrate the sink's mass flux, with ln m and the loss as linear in time in each flow."""
        (x, number), taken = self.state.particles, 0.0
        for flow in fluxes:
            after, loss = flow.move(x)
            taken += float(number * np.exp(x) @ (loss * exprel(after - x - loss)))
            number = np.where(self.rates.is_gone(flow, x, after), 0, number * np.exp(-loss))
            x = after
        return taken

    def _change(self, before: Array, after: Array) -> float:
        """Return the largest change of a moment that counts, over what a step may have."""
        least = _SPENT * self._largest
        ratios = np.maximum(after, least) / np.maximum(before, least)
        return float((np.abs(np.log(ratios)) / _LARGEST_CHANGES).max())


def _moments(particles: Particles) -> Array:
    """Return M_0, M_1 and M_2."""
    return np.asarray(np.exp(np.arange(3)[:, None] * particles.x) @ particles.number)
