"""The particles of a measured spectrum: their masses, and the shape that its channels give."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.material import Material
from coagsurvey.spectra.channels import Channels
from coagsurvey.spectra.shapes import between_edges
from coagsurvey.spectra.table import Table, mass_of, weight_of

_SLICES = 1000  # in a factor e of the mass


@dataclass(frozen=True)
class Sampled:
    """A smooth curve through the channels' middles, cut into thin slices. x is 1 at `scale`.

    Where the edges are known, each channel holds just its amount. Where the sizes are, the mean
    mass is made that of the channels' own sums.
    """

    table: Table
    material: Material | None

    def _mass(self, size: Any) -> Any:
        return mass_of(self.table.kind, size, self.material)

    @property
    def scale(self) -> float:
        return float(self._mass((self.table.edges or self.table.sizes)[0]))

    @property
    def number(self) -> float:
        return float(self._slices[2].sum())

    def _count(self, low: float, high: float) -> int:
        span = math.log(self._mass(high) / self._mass(low))
        return max(round(_SLICES * min(span, 300)), 4 * len(self.table.amounts))

    def _about_middles(self) -> tuple[Array, Array, Array]:
        """The slices' edges and numbers, and the channels' numbers."""
        channels = self.table.channels
        weights = weight_of(self.table, channels.sizes, self.material)
        channels = channels._replace(density=channels.density / weights)
        edges = np.geomspace(*channels.ends, self._count(*channels.ends) + 1)
        numbers = channels.curve(_middles(edges))
        return edges, numbers * channels.counts.sum() / numbers.sum(), channels.counts

    def _within_edges(self) -> tuple[Array, Array, Array]:
        own, amounts = np.array(self.table.edges), np.array(self.table.amounts)
        each = math.ceil(self._count(own[0], own[-1]) / amounts.size)
        edges = np.append(np.geomspace(own[:-1], own[1:], each, endpoint=False, axis=1), own[-1])
        middles, heights = _middles(edges), np.ones((amounts.size, each))
        if amounts.size > 1 and not self.table.is_histogram:
            channels = Channels(_middles(own), amounts / np.diff(np.log(own)), linear=False)
            heights = channels.curve(middles).reshape(heights.shape) + 1e-300
        weights = weight_of(self.table, middles, self.material)
        if self.table.is_histogram:  # whose number is level, whatever its amounts are weighted by
            heights = (heights.ravel() * weights).reshape(heights.shape)
        heights *= (amounts / heights.sum(axis=1))[:, None]
        return edges, heights.ravel() / weights, amounts

    @cached_property
    def _slices(self) -> tuple[Array, Array, Array]:
        """Their edges and middles in x, and their numbers."""
        sizes, numbers, counts = self._within_edges() if self.table.edges else self._about_middles()
        edges = self._mass(sizes) / self.scale
        middles, shift = _middles(edges), 1.0
        if self.table.sizes:
            shift = counts @ self._mass(np.array(self.table.sizes)) / self.scale
            shift /= numbers @ middles
        return shift * edges, shift * middles, numbers

    def moment(self, order: float) -> float:
        _, middles, numbers = self._slices
        return float(np.average(middles**order, weights=numbers))

    @cached_property
    def _known_cumulative(self) -> dict[float, tuple[Array, Array]]:
        return {}

    def _cumulative(self, order: float) -> tuple[Array, Array]:
        """The shares of a moment below and above each edge."""
        if order not in self._known_cumulative:
            _, middles, numbers = self._slices
            parts = numbers * middles**order
            parts /= parts.sum()
            below, above = np.cumsum(parts), np.cumsum(parts[::-1])[::-1]
            self._known_cumulative[order] = np.append(0, below), np.append(above, 0)
        return self._known_cumulative[order]

    def ends(self, below: float, above: float) -> tuple[float, float]:
        edges = self._slices[0]
        low, high = self._cumulative(0)[0] <= below, self._cumulative(2)[1] <= above
        return float(edges[low][-1]), float(edges[high][0])

    def shares(self, edges: Array, order: float) -> Array:
        own = self._slices[0]
        return between_edges(*(np.interp(edges, own, each) for each in self._cumulative(order)))


def _middles(edges: Array) -> Array:
    return np.asarray(np.sqrt(edges[1:]) * np.sqrt(edges[:-1]))
