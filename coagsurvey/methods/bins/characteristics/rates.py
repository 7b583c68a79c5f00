"""The growth rate and the sink of a run, as frozen flows for each interval of time.

A rate that is constant in time is one flow. Any other is the three flows

    e h v(a),    the integral of v from a to b less the other two,    e h v(b),

in turn, where h = b - a and e = (1 - 1/sqrt(3)) / 2. With that e they match the second term of the
Magnus series, so the step is of fourth order. It is exact for a rate that is a function of the time
times one of the mass. As it ends with v(b), a particle keeps up with a stable size that moves.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.kernels.timeline import timeline_of
from coagsurvey.methods.bins.characteristics.flow import Flow
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.processes.rate import RateProcess

_END_SHARE = (1 - 1 / math.sqrt(3)) / 2
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_MOST_KNOTS = 500  # at which the steps stop. Between those, the rates are still integrated exactly.
_TIMES_AT_ONCE = 256  # for which a rate is tabulated, which bounds the memory
_BISECTIONS = 50
_ROUNDING = 1e-9  # in ln m


class NodeRates:
    """The rates at evenly spaced nodes in x = ln m, which span the run's grid.

    The nodes of a grid with half the bins are among these. The run then differs from its
    coarse-grid run by more than its own error, wherever a particle lies between two nodes.
    """

    def __init__(self, plan: Plan, nodes_per_bin: int) -> None:
        grid = plan.grid
        processes = [each for each in plan.problem.processes if isinstance(each, RateProcess)]
        (self.growth,) = (each for each in processes if each.resizes)
        self.sink = next((each for each in processes if each.removes), None)
        self.spacing = grid.spacing / nodes_per_bin
        self._lightest = min(grid.unit, self.growth.vanishing_mass or math.inf)

        anchor = math.log(self.growth.vanishing_mass or 1.0)
        low, high = (np.log(grid.edges[[0, grid.size]]) - anchor) / self.spacing
        steps = np.arange(math.ceil(low - _ROUNDING) - 1, math.floor(high))
        self.nodes = anchor + self.spacing * steps
        # A particle that shrinks to this x is gone. The first node lies below it, to hold those.
        self.floor = max(anchor, self.nodes[1]) if self.growth.vanishing_mass else self.nodes[1]

        own = [each for each in (self.growth, self.sink) if each and each.varies]
        self.vary = bool(own)
        self._knots = np.unique([t for each in own for t in plan.low_rank_rates[each.name].knots])

    def stops(self) -> Array:
        """Return the times that no step may pass: where a rate changes its form, or its sign."""
        stride = math.ceil(self._knots.size / _MOST_KNOTS)
        return np.union1d(self._knots[:: max(stride, 1)], self.turning_times())

    def turning_times(self) -> Array:
        """Return the times at which the lightest particles begin to shrink, or stop."""
        if not (self.growth.varies and self.growth.shrinks):
            return np.zeros(0)

        def shrinks(times: Array) -> Array:
            return np.asarray(self._table(self.growth, np.array([self.floor]), times)[0] < 0)

        samples = timeline_of(self.growth.rate).samples
        at_samples = shrinks(samples)
        changes = np.flatnonzero(np.diff(at_samples))
        low, high = samples[changes], samples[changes + 1]
        for _ in range(_BISECTIONS if changes.size else 0):
            middle = (low + high) / 2
            is_before = shrinks(middle) == at_samples[changes]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return high

    def mean_flow(self, start: float, end: float, nodes: Array) -> Flow:
        """Return the flow of the rates' integrals over this interval, which is of second order."""
        speed = self._integral(self.growth, nodes, start, end)
        sink = self._integral(self.sink, nodes, start, end) if self.sink else None
        return Flow(nodes, speed, sink)

    def whole_and_halves(
        self, start: float, end: float, nodes: Array
    ) -> tuple[list[Flow], list[Flow]]:
        """Return the flows that take the particles through this interval, and its halves."""
        middle, inset = (start + end) / 2, 1e-9 * (end - start)  # a rate may jump at either end
        times = np.array([start + inset, middle, end - inset])
        tables = []  # of the speed and of the sink, for each flow. The two at the middle are one.
        for process in filter(None, (self.growth, self.sink)):
            at_start, at_middle, at_end = (
                _END_SHARE * (end - start) * self._table(process, nodes, times).T
            )
            first = self._integral(process, nodes, start, middle)
            second = self._integral(process, nodes, middle, end)
            whole = [at_start, first + second - at_start - at_end, at_end]
            first = first - (at_start + at_middle) / 2
            second = second - (at_middle + at_end) / 2
            tables.append([*whole, at_start / 2, first, at_middle, second, at_end / 2])
        sinks = tables[1] if self.sink else [None] * len(tables[0])
        fluxes = [Flow(nodes, speed, sink) for speed, sink in zip(tables[0], sinks, strict=True)]
        return fluxes[:3], fluxes[3:]

    def frozen(self, t: float, nodes: Array) -> Flow:
        """Return the flow of the rates at the time t."""
        times = np.array([t])
        speed = self._table(self.growth, nodes, times)[:, 0]
        sink = self._table(self.sink, nodes, times)[:, 0] if self.sink else None
        return Flow(nodes, speed, sink)

    def is_gone(self, flow: Flow, before: Array, after: Array) -> Mask:
        """Return which particles have vanished in this flow, from their x before and after it."""
        return np.asarray((after <= self.floor) & (flow.speed_at(before) < 0))

    def _integral(self, process: RateProcess, x: Array, start: float, end: float) -> Array:
        """Integrate a rate over the time, by Gauss's rule between the knots."""
        if not process.varies:
            return (end - start) * self._table(process, x, np.array([start]))[:, 0]
        inside = self._knots[(self._knots > start) & (self._knots < end)]
        cuts = np.concatenate([[start], inside, [end]])
        halves = np.diff(cuts)[:, None] / 2
        times = (cuts[:-1, None] + halves * (1 + _ROOTS)).ravel()
        weights = (halves * _WEIGHTS).ravel()
        total = np.zeros(x.size)
        for first in range(0, times.size, _TIMES_AT_ONCE):
            part = slice(first, first + _TIMES_AT_ONCE)
            total += self._table(process, x, times[part]) @ weights[part]
        return total

    def _table(self, process: RateProcess, x: Array, times: Array) -> Array:
        """Return a rate as (x, time). That of growth is d ln m / dt."""
        masses = np.exp(x).clip(min=self._lightest)
        table = process.at_times(masses, times)
        return table / masses[:, None] if process is self.growth else table
