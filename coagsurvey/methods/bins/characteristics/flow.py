"""Moves particles through a growth rate that is frozen in time, with no time steps.

The position is x = ln m. The speed v = dx/dt is given at evenly spaced nodes, and is linear between
them. Within one cell, with the slope a = dv/dx, the path is then exactly

    x(t) = x + v(x) (exp(a t) - 1) / a,

and a particle takes the time ln(v_(j+1) / v_j) / a to cross it. That is the particle tracking of
D. W. Pollock (1988), Ground Water 26, 743. A particle never passes a zero of the speed, so a stable
size is no stiffness, and neither is the infinite speed with which a particle evaporates.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from coagsurvey.core.arrays import Array

# A flow lasts for the time 1. Longer crossings count as this, which keeps the digits of their sum.
_IMPASSABLE = 2.0
_TOTAL_LOSS = 1e3  # exp(-1000) is zero, so a larger loss in one cell would only cost digits
_LARGEST_EXPONENT = 700.0  # of exp


class Moved(NamedTuple):
    x: Array  # a particle that reaches the first node or the last one stays there
    loss: Array  # the integral of the sink's rate along the way


class Flow:
    """The motion during a time of length 1.

    Args:
        nodes: Evenly spaced values of x.
        speed: dx/dt at the nodes.
        sink: The rate at which a particle is removed, at the nodes, if there is a sink.
    """

    def __init__(self, nodes: Array, speed: Array, sink: Array | None) -> None:
        self.nodes, self.speed, self.sink = nodes, speed, sink

    def reversed(self) -> "Flow":
        """Return the flow that takes each particle back to where it came from."""
        return Flow(self.nodes, -self.speed, self.sink)

    def speed_at(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self.nodes, self.speed))

    def move(self, x: Array) -> Moved:
        x = x.clip(self.nodes[0], self.nodes[-1])
        speed = self.speed_at(x)
        loss = np.zeros(x.size) if self.sink is None else np.interp(x, self.nodes, self.sink)
        if (rising := speed > 0).any():
            x[rising], loss[rising] = self._upwards.move(x[rising], speed[rising])
        if (falling := speed < 0).any():
            mirrored, loss[falling] = self._downwards.move(-x[falling], -speed[falling])
            x[falling] = -mirrored
        return Moved(x, loss)

    @cached_property
    def _upwards(self) -> "_OneWay":
        return _OneWay(self.nodes, self.speed, self.sink)

    @cached_property
    def _downwards(self) -> "_OneWay":
        sink = None if self.sink is None else self.sink[::-1]
        return _OneWay(-self.nodes[::-1], -self.speed[::-1], sink)


class _OneWay:
    """The part of a flow that goes towards larger x."""

    def __init__(self, nodes: Array, speed: Array, sink: Array | None) -> None:
        self._nodes, self._speed, self._sink = nodes, speed, sink
        widths = np.diff(nodes)
        self._slope = np.diff(speed) / widths
        crossing = _crossing_time(widths, speed[:-1], speed[1:])
        self._arrival = np.append(0, np.cumsum(crossing))  # at each node, from the first
        if sink is not None:
            losses = crossing * (sink[:-1] + sink[1:]) / 2
            self._lost = np.append(0, np.cumsum(losses.clip(-_TOTAL_LOSS, _TOTAL_LOSS)))

    def move(self, start: Array, speed: Array) -> Moved:
        """Move particles that have these speeds, all of which are positive."""
        nodes, last_cell = self._nodes, self._nodes.size - 2
        first = (np.searchsorted(nodes, start, side="right") - 1).clip(0, last_cell)
        to_exit = _crossing_time(nodes[first + 1] - start, speed, self._speed[first + 1])
        leaves = to_exit < 1

        # Those that leave their first cell begin again at the node of their last one.
        finish = self._arrival[first + 1] + 1 - to_exit
        last = (np.searchsorted(self._arrival, finish, side="right") - 1).clip(0, last_cell)
        last = np.where(leaves, last, first)
        origin = np.where(leaves, nodes[last], start)
        speed = np.where(leaves, self._speed[last], speed)
        time_left = np.where(leaves, finish - self._arrival[last], 1.0)
        exponent = (self._slope[last] * time_left).clip(max=_LARGEST_EXPONENT)
        with np.errstate(over="ignore"):
            end = np.minimum(origin + speed * time_left * exprel(exponent), nodes[last + 1])
        end[leaves & (finish >= self._arrival[-1])] = nodes[-1]
        if self._sink is None:
            return Moved(end, np.zeros(end.size))

        def sink_at(x: Array) -> Array:
            assert self._sink is not None
            return np.asarray(np.interp(x, nodes, self._sink))

        # The time mean of x in the last cell, where a particle may rest for most of the time.
        mean = origin + (end - origin) * _mean_progress(exponent)
        in_first = to_exit * sink_at((start + nodes[first + 1]) / 2)
        on_the_way = in_first + self._lost[last] - self._lost[first + 1]
        return Moved(end, time_left * sink_at(mean) + np.where(leaves, on_the_way, 0))


def _crossing_time(distance: Array, entry: Array, exit: Array) -> Array:
    """Return the time to go a distance over which the speed changes linearly, up to a limit."""
    with np.errstate(all="ignore"):
        time = distance / (entry * exprel(np.log(exit / entry)))
    return np.where((entry > 0) & (exit > 0) & (time < _IMPASSABLE), time, _IMPASSABLE)


def _mean_progress(z: Array) -> Array:
    """Return the mean of (exp(z s) - 1) / (exp(z) - 1) over s from 0 to 1."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(z) < 1e-4, 0.5, 1 / z - 1 / np.expm1(z))
