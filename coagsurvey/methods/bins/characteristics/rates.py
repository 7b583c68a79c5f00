"""Tabulates a run's growth rate and sink, and turns an interval of time into frozen flows.

A particle's position is x = ln m, and its speed is v(x, t) = dx/dt. A `Flow` moves particles
exactly through a speed that is frozen in time, for a time of 1. So its table is a speed times a
duration. `driver.py` and `../growth_errors.py` get their flows here.

A rate that is constant in time is one flow. For any other, the step from the time a to b is split
into three flows, whose tables are, in turn,

    e h v(a),    the integral of v from a to b less the other two,    e h v(b),

where h = b - a and e = (1 - 1/sqrt(3)) / 2. With that e they match the second term of the Magnus
series, so the step is of fourth order. It is exact for a rate that is a function of the time times
one of the mass. As it ends with v(b), a particle keeps up with a moving *stable size*, which is a
zero of v on which paths converge. The sink's rate is split in the same way.

The fourth order needs this e, this sequence of the flows, and at least two Gauss points, so those
must stay. `_ROUNDING` and `_END_INSET` must stay tiny and above zero. `_MOST_KNOTS` and
`_BISECTIONS` trade time against accuracy, and `_TIMES_AT_ONCE` trades it against memory.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Mask, Matrix
from coagsurvey.kernels.timeline import timeline_of
from coagsurvey.methods.bins.characteristics.flow import Flow
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.processes.rate import RateProcess

_END_SHARE = (1 - 1 / math.sqrt(3)) / 2  # e
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
# A time-dependent rate is smooth between its *knots*. The steps stop at no more than about so many
# of those. The integrals in time still respect all of them.
_MOST_KNOTS = 500
_TIMES_AT_ONCE = 256  # for which a rate is tabulated, which bounds the memory
_BISECTIONS = 50  # to find a time at which the growth rate changes its sign
_ROUNDING = 1e-9  # in spacings of the nodes
_END_INSET = 1e-9  # v(a) and v(b) are taken this share inside the step, as a rate may jump there


class NodeRates:
    """The rates at evenly spaced nodes in x = ln m, which span the run's grid.

    The nodes of a grid with half the bins are among these, and must stay so. The run then differs
    from one on that grid by more than its own error, wherever a particle lies between two nodes.

    Attributes:
        growth, sink: The two processes. The sink is None if there is none.
        nodes, spacing: The nodes' x, and the distance between two of them.
        floor: A particle that shrinks to this x is gone. The first node lies below, to hold those.
        vary: Whether either rate changes in time.
    """

    def __init__(self, plan: Plan, nodes_per_bin: int) -> None:
        grid = plan.grid
        processes = [each for each in plan.problem.processes if isinstance(each, RateProcess)]
        (self.growth,) = (each for each in processes if each.resizes)  # there is exactly one
        self.sink = next((each for each in processes if each.removes), None)
        vanishing_mass = self.growth.vanishing_mass
        self._lightest = min(grid.unit, vanishing_mass or math.inf)  # no rate is evaluated below it

        # The nodes are counted from the mass at which particles vanish, or else from the mass 1.
        self.spacing = grid.spacing / nodes_per_bin
        anchor = math.log(vanishing_mass or 1.0)
        bottom, top = (np.log(grid.edges[[0, grid.size]]) - anchor) / self.spacing
        # One more node lies below the grid, to hold the particles that have vanished.
        indices = np.arange(math.ceil(bottom - _ROUNDING) - 1, math.floor(top))
        self.nodes = anchor + self.spacing * indices
        self.floor = max(anchor, self.nodes[1]) if vanishing_mass else self.nodes[1]

        varying = [each for each in (self.growth, self.sink) if each and each.varies]
        self.vary = bool(varying)
        knots = [t for each in varying for t in plan.low_rank_rates[each.name].knots]
        self._knots = np.unique(knots)

    def stops(self) -> Array:
        """Return the times that no step may pass: where a rate changes its form, or its sign."""
        stride = max(math.ceil(self._knots.size / _MOST_KNOTS), 1)
        return np.union1d(self._knots[::stride], self.turning_times())

    def turning_times(self) -> Array:
        """Return the times at which the lightest particles begin or cease to shrink."""
        if not (self.growth.varies and self.growth.shrinks):
            return np.zeros(0)

        def is_shrinking(times: Array) -> Array:
            speeds = self._table(self.growth, np.array([self.floor]), times)[0]
            return np.asarray(speeds < 0)

        # Bracket each change of sign between two sample times, and bisect all brackets at once.
        samples = timeline_of(self.growth.rate).samples
        at_samples = is_shrinking(samples)
        changes = np.flatnonzero(np.diff(at_samples))
        before, after = samples[changes], samples[changes + 1]
        if not changes.size:
            return after
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            is_unchanged = is_shrinking(middle) == at_samples[changes]
            before = np.where(is_unchanged, middle, before)
            after = np.where(is_unchanged, after, middle)
        return after

    def mean_flow(self, start: float, end: float, nodes: Array) -> Flow:
        """Return the one flow of the rates' integrals from `start` to `end`.

        It is exact for rates that are constant in time, and of second order for others.
        """
        speed = self._integral(self.growth, nodes, start, end)
        sink = self._integral(self.sink, nodes, start, end) if self.sink else None
        return Flow(nodes, speed, sink)

    def whole_and_halves(
        self, start: float, end: float, nodes: Array
    ) -> tuple[list[Flow], list[Flow]]:
        """Return the flows of one fourth-order step over this interval, and of two half steps."""
        whole_speeds, half_speeds = self._split(self.growth, nodes, start, end)
        if not self.sink:
            whole = [Flow(nodes, speed, None) for speed in whole_speeds]
            halves = [Flow(nodes, speed, None) for speed in half_speeds]
            return whole, halves
        whole_sinks, half_sinks = self._split(self.sink, nodes, start, end)
        whole = [Flow(nodes, *tables) for tables in zip(whole_speeds, whole_sinks, strict=True)]
        halves = [Flow(nodes, *tables) for tables in zip(half_speeds, half_sinks, strict=True)]
        return whole, halves

    def at(self, t: float, x: Array) -> tuple[Array, Array | None]:
        """Return the speed, and the sink's rate if there is one, at the time t and at each x."""
        times = np.array([t])
        speed = self._table(self.growth, x, times)[:, 0]
        sink = self._table(self.sink, x, times)[:, 0] if self.sink else None
        return speed, sink

    def is_gone(self, flow: Flow, before: Array, after: Array) -> Mask:
        """Return which particles have vanished in this flow, from their x before and after it."""
        return np.asarray((after <= self.floor) & (flow.speed_at(before) < 0))

    def _split(
        self, process: RateProcess, nodes: Array, start: float, end: float
    ) -> tuple[list[Array], list[Array]]:
        """Return one rate's three tables for a whole step, and its five for two half steps.

        The last flow of the first half step and the first flow of the second are joined into one.
        """
        middle = (start + end) / 2
        inset = _END_INSET * (end - start)
        times = np.array([start + inset, middle, end - inset])
        end_flows = _END_SHARE * (end - start) * self._table(process, nodes, times).T  # e h v
        at_start, at_middle, at_end = end_flows
        first_half = self._integral(process, nodes, start, middle)
        second_half = self._integral(process, nodes, middle, end)
        whole = [at_start, first_half + second_half - at_start - at_end, at_end]
        halves = [
            at_start / 2,
            first_half - (at_start + at_middle) / 2,
            at_middle,
            second_half - (at_middle + at_end) / 2,
            at_end / 2,
        ]
        return whole, halves

    def _integral(self, process: RateProcess, x: Array, start: float, end: float) -> Array:
        """Return a rate's integral over time at each x, by Gauss's rule between the knots."""
        if not process.varies:
            return (end - start) * self._table(process, x, np.array([start]))[:, 0]
        inner_knots = self._knots[(self._knots > start) & (self._knots < end)]
        cuts = np.concatenate([[start], inner_knots, [end]])
        half_lengths = np.diff(cuts)[:, None] / 2
        times = (cuts[:-1, None] + half_lengths * (1 + _GAUSS_POINTS)).ravel()
        weights = (half_lengths * _GAUSS_WEIGHTS).ravel()
        total = np.zeros(x.size)
        for first in range(0, times.size, _TIMES_AT_ONCE):
            batch = slice(first, first + _TIMES_AT_ONCE)
            total += self._table(process, x, times[batch]) @ weights[batch]
        return total

    def _table(self, process: RateProcess, x: Array, times: Array) -> Matrix:
        """Return a rate with a row for each x and a column for each time. Growth's is dx/dt."""
        masses = np.exp(x).clip(min=self._lightest)
        table = process.at_times(masses, times)
        return table / masses[:, None] if process is self.growth else table
