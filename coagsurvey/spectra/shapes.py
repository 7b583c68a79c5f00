"""The shapes of continuous spectra, each for one particle, in a scaled mass x."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from coagsurvey.core.arrays import Array


class Shape(Protocol):
    def moment(self, order: float) -> float:
        """The mean of x^order."""

    def ends(self, below: float, above: float) -> tuple[float, float]:
        """The x with this share of the number below it, and that with this share of M_2 above."""

    def shares(self, edges: Array, order: float) -> Array:
        """The share of that moment between each two edges."""


def between_edges(below: Array, above: Array) -> Array:
    """From the shares below and above each edge, so that both tails keep their digits."""
    return np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))


@dataclass(frozen=True)
class Lognormal:
    """With its median at 1."""

    sigma: float  # of ln x

    def moment(self, order: float) -> float:
        return math.exp((order * self.sigma) ** 2 / 2)

    def ends(self, below: float, above: float) -> tuple[float, float]:
        high = 2 * self.sigma - special.ndtri(above)
        return math.exp(self.sigma * special.ndtri(below)), math.exp(self.sigma * high)

    def shares(self, edges: Array, order: float) -> Array:
        z = np.log(edges) / self.sigma - order * self.sigma
        return between_edges(special.ndtr(z), special.ndtr(-z))


@dataclass(frozen=True)
class Gamma:
    """dN/ds ~ s^(shape - 1) exp(-shape s), whose mean is 1, with x = s^power."""

    shape: float
    power: int = 1

    def moment(self, order: float) -> float:
        order *= self.power
        return float(special.poch(self.shape, order) / self.shape**order)

    def ends(self, below: float, above: float) -> tuple[float, float]:
        low = special.gammaincinv(self.shape, below) / self.shape
        high = special.gammainccinv(self.shape + 2 * self.power, above) / self.shape
        return max(low**self.power, 1e-100), high**self.power

    def shares(self, edges: Array, order: float) -> Array:
        arguments = self.shape + order * self.power, self.shape * edges ** (1 / self.power)
        return between_edges(special.gammainc(*arguments), special.gammaincc(*arguments))


@dataclass(frozen=True)
class PowerLaw:
    """dN / d ln x ~ x^index, from 1 to `top`."""

    index: float
    top: float

    def _integral(self, order: float, low: Array | float, high: Array | float) -> Array:
        power, span = self.index + order, np.log(high / low)
        return np.asarray(low**power * span * special.exprel(power * span))

    def moment(self, order: float) -> float:
        return float(self._integral(order, 1.0, self.top) / self._integral(0, 1.0, self.top))

    def ends(self, below: float, above: float) -> tuple[float, float]:
        return 1.0, self.top

    def shares(self, edges: Array, order: float) -> Array:
        inside = np.clip(edges, 1, self.top)
        return self._integral(order, inside[:-1], inside[1:]) / self._integral(order, 1.0, self.top)


@dataclass(frozen=True)
class Bent:
    """Aggregates, whose outer size follows a law.

    The law is in y, the mass of a solid sphere of that size. Up to the knee x = y, and above it
    x = knee (y / knee)^power.
    """

    law: Shape
    knee: float
    power: float

    def _moments(self, edges: Array, order: float) -> Array:
        """The part of the moment between each two of these y."""
        spheres = self.law.moment(order) * self.law.shares(np.minimum(edges, self.knee), order)
        bent = order * self.power
        above = self.law.moment(bent) * self.law.shares(np.maximum(edges, self.knee), bent)
        return np.asarray(spheres + self.knee ** (order - bent) * above)

    def moment(self, order: float) -> float:
        return float(self._moments(np.array([1e-300, 1e300]), order)[0])

    def ends(self, below: float, above: float) -> tuple[float, float]:
        low, high = (
            min(y, self.knee * (y / self.knee) ** self.power) for y in self.law.ends(below, above)
        )
        return low, high

    def shares(self, edges: Array, order: float) -> Array:
        with np.errstate(over="ignore"):
            solid = np.maximum(edges, self.knee * (edges / self.knee) ** (1 / self.power))
        return self._moments(np.minimum(solid, 1e300), order) / self.moment(order)
