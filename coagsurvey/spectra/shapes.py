"""The shapes of continuous spectra, each for one particle, in a scaled mass x."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import special

from coagsurvey.core.arrays import Array

if TYPE_CHECKING:
    from coagsurvey.spectra.channels import Channels


class Shape(Protocol):
    def moment(self, order: float) -> float:
        """The mean of x^order."""

    def ends(self, below: float, above: float) -> tuple[float, float]:
        """The x with this share of the number below it, and that with this share of M_2 above."""

    def mass_shares(self, edges: Array) -> Array:
        """The share of the mass between each two edges."""


def _between(below: Array, above: Array) -> Array:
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

    def mass_shares(self, edges: Array) -> Array:
        z = np.log(edges) / self.sigma - self.sigma
        return _between(special.ndtr(z), special.ndtr(-z))


@dataclass(frozen=True)
class Gamma:
    """dN/dx ~ x^(shape - 1) exp(-shape x), whose mean is 1."""

    shape: float

    def moment(self, order: float) -> float:
        return float(special.poch(self.shape, order) / self.shape**order)

    def ends(self, below: float, above: float) -> tuple[float, float]:
        low = special.gammaincinv(self.shape, below)
        high = special.gammainccinv(self.shape + 2, above)
        return max(low / self.shape, 1e-100), high / self.shape

    def mass_shares(self, edges: Array) -> Array:
        arguments = self.shape + 1, self.shape * edges
        return _between(special.gammainc(*arguments), special.gammaincc(*arguments))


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

    def mass_shares(self, edges: Array) -> Array:
        inside = np.clip(edges, 1, self.top)
        return self._integral(1, inside[:-1], inside[1:]) / self._integral(1, 1.0, self.top)


@dataclass(frozen=True)
class Sampled:
    """A density known at the middles of channels, as an instrument gives it.

    A smooth curve through the samples gives the shape. Its mean mass is made that of the channels'
    own sums.
    """

    sizes: tuple[float, ...]  # over the first
    density: tuple[float, ...]  # dN / d ln size
    power: int  # x is the size to this power

    @cached_property
    def channels(self) -> "Channels":
        from coagsurvey.spectra.channels import Channels  # whose SciPy module is slow to import

        return Channels.of(np.array(self.sizes), np.array(self.density))

    @cached_property
    def _slices(self) -> tuple[Array, Array, Array]:
        """Thin slices: their edges, their middles, and their shares of the number."""
        channels = self.channels
        low, high = self.power * np.log(channels.ends)
        count = max(round(1000 * (high - low)), 4 * len(self.sizes))
        edges = np.exp(np.linspace(low, high, count + 1))
        middles = np.sqrt(edges[1:]) * np.sqrt(edges[:-1])
        shares = channels.curve(middles ** (1 / self.power))
        shares /= shares.sum()
        mean = np.average(channels.sizes**self.power, weights=channels.counts)
        shift = mean / (shares @ middles)
        return shift * edges, shift * middles, shares

    def moment(self, order: float) -> float:
        _, middles, shares = self._slices
        return float(shares @ middles**order)

    def ends(self, below: float, above: float) -> tuple[float, float]:
        edges, _, shares = self._slices
        filled = np.flatnonzero(shares)
        return edges[filled[0]], edges[filled[-1] + 1]

    def mass_shares(self, edges: Array) -> Array:
        own, middles, shares = self._slices
        mass = shares * middles / self.moment(1)
        below, above = np.append(0, np.cumsum(mass)), np.append(np.cumsum(mass[::-1])[::-1], 0)
        return _between(np.interp(edges, own, below), np.interp(edges, own, above))
