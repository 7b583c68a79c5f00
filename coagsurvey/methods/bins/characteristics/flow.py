"""Moves particles through a growth rate that is frozen in time, with no time steps.

A `Flow` is the flow map of dx/dt = v(x) over a time of 1, where x = ln m. `rates.py` builds flows,
and puts the true duration into v. The speed v is given at evenly spaced *nodes*, and is linear in
the *cells* between them. Within one cell, with the slope a = dv/dx, the path is then exactly

    x(t) = x + v(x) (exp(a t) - 1) / a,

and a particle takes the time ln(v_(j+1) / v_j) / a to cross the cell j. That is the particle
tracking of D. W. Pollock (1988), Ground Water 26, 743. The crossing times are summed once, and a
search in those sums finds the cell in which each particle ends.

A particle never passes a zero of the speed. So neither a stable size nor the infinite speed with
which a particle evaporates makes the problem stiff. A sink's rate is given at the nodes too, and is
integrated along each path with one value of the rate for each cell.

The formulas of the paths are exact, and have nothing to tune. The constants below only guard
against overflow and rounding. `_IMPASSABLE` must stay above 1, and `_LARGEST_EXPONENT` below 709.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel  # (exp(z) - 1) / z

from coagsurvey.core.arrays import Array, Indices

# A flow lasts for the time 1. A crossing that is longer than this, or never ends, counts as this,
# which keeps the digits of the crossings' sum.
_IMPASSABLE = 2.0
_TOTAL_LOSS = 1e3  # exp(-1000) is zero, so a larger loss in one cell would only cost digits
_LARGEST_EXPONENT = 700.0  # exp overflows a little above it
_SMALL_EXPONENT = 1e-4  # below it, a difference that would cancel is replaced by its limit


class Moved(NamedTuple):
    """Particles at the end of a flow."""

    x: Array  # a particle that reaches the first node or the last one stays there
    loss: Array  # the integral of the sink's rate along the path; the share exp(-loss) survives


class Flow:
    """The motion of particles during a time of length 1.

    Args:
        nodes: Evenly spaced values of x.
        speed: dx/dt at the nodes.
        sink: The rate at which a particle is removed, at the nodes, if there is a sink.
    """

    def __init__(self, nodes: Array, speed: Array, sink: Array | None) -> None:
        self.nodes = nodes
        self.speed = speed
        self.sink = sink

    def reversed(self) -> "Flow":
        """Return the flow that takes each particle back to where it came from."""
        return Flow(self.nodes, -self.speed, self.sink)

    def speed_at(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self.nodes, self.speed))

    def move(self, x: Array) -> Moved:
        """Return where the particles that begin at these x end, and their losses on the way."""
        x = x.clip(self.nodes[0], self.nodes[-1])  # a copy, which is changed below
        speed = self.speed_at(x)
        # This is the loss of a particle at rest.
        loss = np.zeros(x.size) if self.sink is None else np.interp(x, self.nodes, self.sink)
        is_rising = speed > 0
        if is_rising.any():
            moved = self._upwards.move(x[is_rising], speed[is_rising])
            x[is_rising] = moved.x
            loss[is_rising] = moved.loss
        is_falling = speed < 0
        if is_falling.any():
            moved = self._mirrored.move(-x[is_falling], -speed[is_falling])
            x[is_falling] = -moved.x
            loss[is_falling] = moved.loss
        return Moved(x, loss)

    @cached_property
    def _upwards(self) -> "_UpwardFlow":
        return _UpwardFlow(self.nodes, self.speed, self.sink)

    @cached_property
    def _mirrored(self) -> "_UpwardFlow":
        """The flow in the coordinate -x, in which the shrinking particles move upwards."""
        sink = None if self.sink is None else self.sink[::-1]
        return _UpwardFlow(-self.nodes[::-1], -self.speed[::-1], sink)


class _UpwardFlow:
    """The part of a flow that goes towards larger x."""

    def __init__(self, nodes: Array, speed: Array, sink: Array | None) -> None:
        self._nodes = nodes
        self._speed = speed
        self._sink = sink
        widths = np.diff(nodes)
        self._slope = np.diff(speed) / widths
        crossing_times = _crossing_time(widths, speed[:-1], speed[1:])
        # The time and the loss with which a particle from the first node would arrive at each node.
        # Only their differences between two nodes are used.
        self._time_to_node = np.append(0, np.cumsum(crossing_times))
        if sink is not None:
            losses = crossing_times * (sink[:-1] + sink[1:]) / 2
            self._loss_to_node = np.append(0, np.cumsum(losses.clip(-_TOTAL_LOSS, _TOTAL_LOSS)))

    def move(self, start: Array, speed: Array) -> Moved:
        """Move the particles that begin at `start` with these speeds, all of which are positive."""
        nodes = self._nodes

        # 1. Find the time in which each particle would leave its first cell.
        first_cell = self._cell_of(start, nodes)
        exit_node = first_cell + 1
        time_to_exit = _crossing_time(nodes[exit_node] - start, speed, self._speed[exit_node])
        leaves = time_to_exit < 1

        # 2. A particle that leaves it goes on from the lower node of its last cell.
        finish_time = self._time_to_node[exit_node] + 1 - time_to_exit
        last_cell = np.where(leaves, self._cell_of(finish_time, self._time_to_node), first_cell)
        entry = np.where(leaves, nodes[last_cell], start)
        entry_speed = np.where(leaves, self._speed[last_cell], speed)
        time_left = np.where(leaves, finish_time - self._time_to_node[last_cell], 1.0)

        # 3. Follow the exact path within the last cell.
        exponent = (self._slope[last_cell] * time_left).clip(max=_LARGEST_EXPONENT)
        with np.errstate(over="ignore"):
            end = entry + entry_speed * time_left * exprel(exponent)
        end = np.minimum(end, nodes[last_cell + 1])
        passes_last_node = leaves & (finish_time >= self._time_to_node[-1])
        end[passes_last_node] = nodes[-1]
        if self._sink is None:
            return Moved(end, np.zeros(end.size))

        # 4. Add up the loss. In the last cell a particle may rest for most of the time, so the sink
        # is taken at the mean of x over time there, and not at the middle of the way.
        middle_of_first = (start + nodes[exit_node]) / 2
        in_first_cell = time_to_exit * np.interp(middle_of_first, nodes, self._sink)
        before_last_cell = (
            in_first_cell + self._loss_to_node[last_cell] - self._loss_to_node[exit_node]
        )
        mean_of_last = entry + (end - entry) * _mean_progress(exponent)
        in_last_cell = time_left * np.interp(mean_of_last, nodes, self._sink)
        return Moved(end, in_last_cell + np.where(leaves, before_last_cell, 0))

    @staticmethod
    def _cell_of(values: Array, at_nodes: Array) -> Indices:
        """Return the cell that holds each value of a quantity that rises from node to node."""
        cells = np.searchsorted(at_nodes, values, side="right") - 1
        return cells.clip(0, at_nodes.size - 2)


def _crossing_time(distance: Array, entry_speed: Array, exit_speed: Array) -> Array:
    """Return the time to go a distance over which the speed changes linearly, up to _IMPASSABLE.

    It is the distance over the logarithmic mean of the two speeds.
    """
    with np.errstate(all="ignore"):
        mean_speed = entry_speed * exprel(np.log(exit_speed / entry_speed))
        time = distance / mean_speed
    is_passable = (entry_speed > 0) & (exit_speed > 0) & (time < _IMPASSABLE)
    return np.where(is_passable, time, _IMPASSABLE)


def _mean_progress(z: Array) -> Array:
    """Return the mean of (exp(z s) - 1) / (exp(z) - 1) over s from 0 to 1.

    For a path with z = a t, that is the share of its way that a particle has covered on average.
    """
    with np.errstate(all="ignore"):
        return np.where(np.abs(z) < _SMALL_EXPONENT, 0.5, 1 / z - 1 / np.expm1(z))
