"""The analytic shapes of continuous mass distributions, with their moments in closed form.

A shape is the probability distribution of a scaled mass x = m / scale. A `Mode` (`spectrum.py`)
adds the scale and the number of particles. `laws.py` builds the shapes from a config, and the
solvers use them to choose the range of a grid (`ends`) and to fill its bins (`shares`).

The formulas are exact, and nothing here is to be tuned: the three constants only guard against
underflow and overflow, and must stay far outside any mass of interest. A new shape needs only the
three methods of `Shape`. Its `shares` must keep their relative accuracy in both tails, since the
far upper tail carries the higher moments: see `between_edges`.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from coagsurvey.core.arrays import Array

_LOWEST_END = 1e-100  # a floor for the lower end of a gamma distribution, which can underflow
# These stand for 0 and infinity as edges, whose logarithms and ratios must be finite.
_NEAR_ZERO = 1e-300
_NEAR_INFINITY = 1e300


class Shape(Protocol):
    """A probability distribution f(x) of the scaled mass x."""

    def moment(self, order: float) -> float:
        """Return <x^order>, the integral of x^order f(x) dx."""

    def ends(self, below: float, above: float) -> tuple[float, float]:
        """Return a range of x that holds nearly all of the distribution.

        At most the share `below` of the number lies under it, and at most the share `above` of the
        second moment lies over it.
        """

    def shares(self, edges: Array, order: float) -> Array:
        """Return the share of <x^order> that lies between each two neighbouring edges."""


def between_edges(below: Array, above: Array) -> Array:
    """Return the share between each two edges, from the shares below and above each edge.

    In theory above = 1 - below. The differences are taken of whichever is the smaller, so that
    neither tail loses its digits by cancellation.
    """
    return np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))


@dataclass(frozen=True)
class Lognormal:
    """ln x is normally distributed about 0, so the median of x is 1.

    Then <x^p> = exp(p^2 sigma^2 / 2). Weighted by x^p, ln x is again normal, about p sigma^2.
    """

    sigma: float  # the standard deviation of ln x

    def moment(self, order: float) -> float:
        return math.exp((order * self.sigma) ** 2 / 2)

    def ends(self, below: float, above: float) -> tuple[float, float]:
        # Both are ln x / sigma. ndtri is the inverse of the normal distribution function ndtr.
        low = special.ndtri(below)
        high = 2 * self.sigma - special.ndtri(above)  # weighted by x^2, the centre is at 2 sigma
        return math.exp(self.sigma * low), math.exp(self.sigma * high)

    def shares(self, edges: Array, order: float) -> Array:
        z = np.log(edges) / self.sigma - order * self.sigma
        return between_edges(special.ndtr(z), special.ndtr(-z))


@dataclass(frozen=True)
class Gamma:
    """A size s has dN/ds ~ s^(k - 1) exp(-k s), whose mean is 1, and the mass is x = s^power.

    Then <s^q> = Gamma(k + q) / (Gamma(k) k^q). The share of it that lies below s is the regularised
    incomplete gamma function P(k + q, k s).
    """

    shape: float  # k
    power: int = 1  # 3 if the size is a length, and 1 if it is a volume or a mass

    def moment(self, order: float) -> float:
        q = order * self.power
        return float(special.poch(self.shape, q) / self.shape**q)  # poch is Gamma(k + q) / Gamma(k)

    def ends(self, below: float, above: float) -> tuple[float, float]:
        # These invert P and 1 - P. The second moment of x has q = 2 * power.
        low_size = special.gammaincinv(self.shape, below) / self.shape
        high_size = special.gammainccinv(self.shape + 2 * self.power, above) / self.shape
        return max(low_size**self.power, _LOWEST_END), high_size**self.power

    def shares(self, edges: Array, order: float) -> Array:
        k_plus_q = self.shape + order * self.power
        k_times_s = self.shape * edges ** (1 / self.power)
        below = special.gammainc(k_plus_q, k_times_s)
        above = special.gammaincc(k_plus_q, k_times_s)
        return between_edges(below, above)


@dataclass(frozen=True)
class PowerLaw:
    """dN / d ln x ~ x^index for x from 1 to `top`, and there are no particles outside."""

    index: float
    top: float

    def _integral(self, order: float, low: Array | float, high: Array | float) -> Array:
        """Return the integral of x^p d ln x from low to high, where p = index + order.

        That is (high^p - low^p) / p. It is written with exprel(z) = (e^z - 1) / z, which stays
        accurate as p goes to 0.
        """
        p = self.index + order
        log_ratio = np.log(high / low)
        return np.asarray(low**p * log_ratio * special.exprel(p * log_ratio))

    def moment(self, order: float) -> float:
        return float(self._integral(order, 1.0, self.top) / self._integral(0, 1.0, self.top))

    def ends(self, below: float, above: float) -> tuple[float, float]:
        return 1.0, self.top

    def shares(self, edges: Array, order: float) -> Array:
        inside = np.clip(edges, 1, self.top)
        return self._integral(order, inside[:-1], inside[1:]) / self._integral(order, 1.0, self.top)


@dataclass(frozen=True)
class AggregateShape:
    """The masses of fractal aggregates whose outer sizes follow one of the other shapes.

    Let y be the scaled mass of a solid sphere of the particle's outer size, and y_p that of one
    primary sphere. Particles up to y_p are solid, and larger ones are aggregates:

        x = y                      for y <= y_p,
        x = y_p (y / y_p)^power    for y > y_p.

    So over the aggregates, a moment of x of order p is y_p^(p - q) times the moment of y of order
    q = p * power.
    """

    solid: Shape  # the distribution of y
    primary: float  # y_p
    power: float  # the fractal dimension over 3, which is below 1

    def _partial_moments(self, y_edges: Array, order: float) -> Array:
        """Return the part of <x^order> that lies between each two of these values of y."""
        sphere_edges = np.minimum(y_edges, self.primary)
        of_spheres = self.solid.moment(order) * self.solid.shares(sphere_edges, order)
        q = order * self.power
        aggregate_edges = np.maximum(y_edges, self.primary)
        of_aggregates = self.solid.moment(q) * self.solid.shares(aggregate_edges, q)
        return np.asarray(of_spheres + self.primary ** (order - q) * of_aggregates)

    def _x_at(self, y: float) -> float:
        as_aggregate: float = self.primary * (y / self.primary) ** self.power
        return min(y, as_aggregate)  # since power < 1, the smaller is the branch that applies

    def moment(self, order: float) -> float:
        return float(self._partial_moments(np.array([_NEAR_ZERO, _NEAR_INFINITY]), order)[0])

    def ends(self, below: float, above: float) -> tuple[float, float]:
        # The upper end errs on the safe side, since x grows more slowly than y.
        low, high = self.solid.ends(below, above)
        return self._x_at(low), self._x_at(high)

    def shares(self, edges: Array, order: float) -> Array:
        # This inverts `_x_at`, so the larger of the two branches applies.
        with np.errstate(over="ignore"):
            as_aggregates = self.primary * (edges / self.primary) ** (1 / self.power)
        y_edges = np.minimum(np.maximum(edges, as_aggregates), _NEAR_INFINITY)
        return self._partial_moments(y_edges, order) / self.moment(order)
