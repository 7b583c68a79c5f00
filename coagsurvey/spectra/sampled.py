"""Turns a tabulated size distribution into a continuous distribution of particle masses.

A `Table` gives amounts in a few "channels" (ranges of size), and the solver's grid has other edges.
`SampledShape` bridges the two. It implements `Shape` of `shapes.py`, so that `convert.py` can treat
a measured spectrum like an analytic distribution, such as a lognormal.

1. The table's range is cut into slices, which are far thinner than its channels.
2. Each slice gets a number of particles from a smooth curve through the channels (the piecewise
   cubic PCHIP of `channels.py`), or from a histogram if the table asks for one. Amounts of surface,
   volume or mass are divided by those of one particle, which are called `weights`.
3. The numbers are normalised. If the channels' edges are known, each channel holds exactly its
   amount. If only their middles are known, the total number is that of the channels.
4. If the table has a size for each channel, all masses are multiplied by one factor near 1, so
   that the total mass is the sum over the channels of their number times the mass at that size.

A moment is then a sum over the slices' geometric middles, and the share of a moment below some
mass is interpolated linearly between the slices' edges.

The first three constants set the resolution. They can be tuned, which trades speed for accuracy and
slightly changes every run from such a table. _TINY must stay positive and negligible. The
normalisations of steps 3 and 4 are promised to users in docs/spectra.md, and must stay.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.material import Material
from coagsurvey.spectra.channels import Channels
from coagsurvey.spectra.shapes import between_edges
from coagsurvey.spectra.table import Table, mass_of, weight_of

_SLICES_PER_E_FOLD = 1000  # slices in a unit of ln(mass)
_MOST_E_FOLDS = 300  # a wider range of ln(mass) gets no more slices than this one
_FEWEST_SLICES_PER_CHANNEL = 4
_TINY = 1e-300  # is added to the curve, so that an empty channel can be normalised without 0 / 0


class _Slices(NamedTuple):
    """The thin slices of a distribution, in the scaled mass x."""

    edges: Array
    middles: Array
    numbers: Array  # of the particles in each slice


@dataclass(frozen=True)
class SampledShape:
    """The distribution of x = mass / `scale` in a table that has edges or is a density."""

    table: Table
    material: Material | None  # None in a run without units, whose sizes are masses

    @property
    def scale(self) -> float:
        """The mass at which x = 1: that at the table's first edge, or else at its first size."""
        sizes = self.table.edges or self.table.sizes
        return float(self._mass(sizes[0]))

    @property
    def number(self) -> float:
        """The total number of particles."""
        return float(self._slices.numbers.sum())

    def moment(self, order: float) -> float:
        """Return the mean of x^order."""
        slices = self._slices
        return float(np.average(slices.middles**order, weights=slices.numbers))

    def ends(self, below: float, above: float) -> tuple[float, float]:
        """Return the narrowest range of x, in whole slices, that leaves out no more than asked.

        At most the share `below` of the number lies under it, and `above` of M_2 over it.
        """
        edges = self._slices.edges
        number_below, _ = self._cumulative(0)
        _, second_moment_above = self._cumulative(2)
        low = edges[number_below <= below][-1]
        high = edges[second_moment_above <= above][0]
        return float(low), float(high)

    def shares(self, edges: Array, order: float) -> Array:
        """Return the share of the moment of this order between each two of these values of x."""
        slice_edges = self._slices.edges
        below, above = self._cumulative(order)
        return between_edges(
            np.interp(edges, slice_edges, below), np.interp(edges, slice_edges, above)
        )

    def _mass(self, size: Any) -> Any:
        return mass_of(self.table.kind, size, self.material)

    def _slice_count(self, smallest_size: float, largest_size: float) -> int:
        e_folds = math.log(self._mass(largest_size) / self._mass(smallest_size))
        for_the_range = round(_SLICES_PER_E_FOLD * min(e_folds, _MOST_E_FOLDS))
        return max(for_the_range, _FEWEST_SLICES_PER_CHANNEL * len(self.table.amounts))

    @cached_property
    def _slices(self) -> _Slices:
        if self.table.edges:
            sizes, numbers = self._slice_between_edges()
            # Only a table of numbers has both edges and sizes, and so reaches step 4.
            channel_numbers = np.array(self.table.amounts)
        else:
            channels = self._channels_by_number()
            sizes, numbers = self._slice_about_middles(channels)
            channel_numbers = channels.counts
        edges = self._mass(sizes) / self.scale
        middles = _geometric_middles(edges)

        mass_factor = 1.0
        if self.table.sizes:
            mass_in_channels = channel_numbers @ self._mass(np.array(self.table.sizes)) / self.scale
            mass_in_slices = numbers @ middles
            mass_factor = mass_in_channels / mass_in_slices
        return _Slices(mass_factor * edges, mass_factor * middles, numbers)

    def _channels_by_number(self) -> Channels:
        """Return the channels of a table of densities, converted to densities of the number."""
        channels = self.table.channels
        weights = weight_of(self.table, channels.sizes, self.material)
        return channels._replace(density=channels.density / weights)

    def _slice_about_middles(self, channels: Channels) -> tuple[Array, Array]:
        """Return the sizes at the slices' edges and the slices' numbers, for sampled densities."""
        low, high = channels.ends
        edges = np.geomspace(low, high, self._slice_count(low, high) + 1)
        # The slices are equally wide in ln(size), so their numbers go as dN / d ln(size).
        heights = channels.curve(_geometric_middles(edges))
        return edges, heights * channels.counts.sum() / heights.sum()

    def _slice_between_edges(self) -> tuple[Array, Array]:
        """Return the sizes at the slices' edges and the slices' numbers, for known channel edges.

        Every channel is cut into the same number of slices, of equal width in ln(size).
        """
        channel_edges = np.array(self.table.edges)
        amounts = np.array(self.table.amounts)
        slice_count = self._slice_count(channel_edges[0], channel_edges[-1])
        per_channel = math.ceil(slice_count / amounts.size)
        lower_edges = np.geomspace(
            channel_edges[:-1], channel_edges[1:], per_channel, endpoint=False, axis=1
        )
        edges = np.append(lower_edges, channel_edges[-1])
        middles = _geometric_middles(edges)
        weights = weight_of(self.table, middles, self.material)

        # The slices' amounts, by (channel, slice), at first only up to a factor for each channel.
        slice_amounts = np.ones((amounts.size, per_channel))
        if self.table.is_histogram:
            # It is the number that is constant in a channel, whatever the amounts are weighted by.
            slice_amounts = (slice_amounts.ravel() * weights).reshape(slice_amounts.shape)
        elif amounts.size > 1:
            densities = amounts / np.diff(np.log(channel_edges))
            channels = Channels(_geometric_middles(channel_edges), densities, linear=False)
            slice_amounts = channels.curve(middles).reshape(slice_amounts.shape) + _TINY
        slice_amounts *= (amounts / slice_amounts.sum(axis=1))[:, None]
        return edges, slice_amounts.ravel() / weights

    @cached_property
    def _cumulative_by_order(self) -> dict[float, tuple[Array, Array]]:
        """The cache of `_cumulative`."""
        return {}

    def _cumulative(self, order: float) -> tuple[Array, Array]:
        """Return the shares of a moment that lie below, and above, each edge of the slices."""
        if order not in self._cumulative_by_order:
            slices = self._slices
            shares = slices.numbers * slices.middles**order
            shares /= shares.sum()
            below = np.append(0, np.cumsum(shares))
            above = np.append(np.cumsum(shares[::-1])[::-1], 0)
            self._cumulative_by_order[order] = below, above
        return self._cumulative_by_order[order]


def _geometric_middles(edges: Array) -> Array:
    return np.asarray(np.sqrt(edges[1:]) * np.sqrt(edges[:-1]))
