"""Infers the channels of a measured size distribution of which only the middles are known.

Many instruments give the density dN / d ln(size) at the middles of their "channels" (ranges of
size), and omit the edges. A total number needs the widths, so each channel is taken to reach
halfway to its neighbours:

1. Choose the coordinate u = size or u = ln(size), whichever the middles are more evenly spaced in.
2. Put an edge at (u_k + u_(k+1)) / 2. The two outer channels are symmetric about their middles.
3. Channel k then holds (dN/du)_k times its width in u, which is the midpoint rule.

N stands for whatever the file sums, be it number, volume or mass. `Table.channels` builds a
`Channels`, and `sampled.py` takes its smooth `curve` as the particles' distribution. The rule and
its two constants thus decide the initial condition of a run from such a file: changing them
changes results. docs/spectra.md promises the rule to users, so it must stay. Only
`relative_uncertainty` is free to change: it is a heuristic, which decides on a warning.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from coagsurvey.core.arrays import Array

# Sizes that were rounded to three digits can miss an even spacing by this relative error.
_ROUNDING = 0.01
# A first channel that would reach down to zero begins at this share of its middle.
_LOWEST_EDGE = 0.01


class Channels(NamedTuple):
    """Two or more channels, each of which reaches halfway to its neighbours in the coordinate u."""

    sizes: Array  # the channels' middles, in rising order
    density: Array  # dN / d ln(size) at the middles
    linear: bool  # whether u is the size itself. Otherwise it is ln(size).

    @classmethod
    def of(cls, sizes: Array, density: Array) -> "Channels":
        """Return the channels in the coordinate that suits the sizes.

        That is the one in which they are evenly spaced, or else the one in which their spacing
        varies least. A tie goes to the logarithm.
        """
        candidates = [cls(sizes, density, linear) for linear in (False, True)]
        most_even = min(candidates, key=lambda channels: channels._unevenness)
        if most_even.is_even:
            return most_even
        return min(candidates, key=lambda channels: channels._variation_of_spacing)

    @property
    def _u(self) -> Array:
        """The coordinate u of each middle."""
        return self.sizes if self.linear else np.log(self.sizes)

    @property
    def _density_in_u(self) -> Array:
        """dN/du at each middle."""
        return self.density / self.sizes if self.linear else self.density

    @property
    def _unevenness(self) -> float:
        """The largest relative distance of a size from where an even spacing in u would put it."""
        u = self._u
        distances = np.abs(u - np.linspace(u[0], u[-1], u.size))
        relative = distances / self.sizes if self.linear else distances
        return float(relative.max())

    @property
    def _variation_of_spacing(self) -> float:
        """The sum of |ln(g_(k+1) / g_k)| over the gaps g_k = u_(k+1) - u_k."""
        log_gaps = np.log(np.diff(self._u))
        return float(np.abs(np.diff(log_gaps)).sum())

    @property
    def is_even(self) -> bool:
        """Whether the middles are evenly spaced in u, but for their rounding."""
        return self._unevenness < _ROUNDING

    @property
    def ends(self) -> tuple[float, float]:
        """The sizes at which the first channel begins and the last one ends."""
        u = self._u
        outermost = u[[0, -1]]
        their_neighbours = u[[1, -2]]
        low, high = 1.5 * outermost - 0.5 * their_neighbours  # half a gap further out
        if self.linear:
            return max(low, _LOWEST_EDGE * self.sizes[0]), high
        return np.exp(low), np.exp(high)

    @property
    def edges(self) -> Array:
        """The sizes at the edges of all channels, of which there is one more than of channels."""
        u = self._u
        halfway = (u[1:] + u[:-1]) / 2
        inner_edges = halfway if self.linear else np.exp(halfway)
        low, high = self.ends
        return np.array([low, *inner_edges, high])

    @property
    def counts(self) -> Array:
        """The amount in each channel: dN/du at its middle, times its width in u."""
        widths = np.gradient(self._u)  # the mean of the gaps on its two sides
        if self.linear:
            first_upper_edge = self.sizes[:2].mean()
            widths[0] = min(widths[0], first_upper_edge)  # no channel reaches below zero
        return np.asarray(self._density_in_u * widths)

    @property
    def relative_uncertainty(self) -> float:
        """The share of the total that depends on where the edges are guessed to lie.

        It is the larger of two changes: from making each channel as wide as the gap on one side of
        it, in place of the mean of both gaps, and from choosing the other coordinate.
        """
        if self.is_even and self.sizes.size > 2:
            return 0.0
        total = self.counts.sum()
        gaps = np.diff(self._u)
        width_changes = np.abs(np.diff(gaps, prepend=gaps[0], append=gaps[-1])) / 2
        from_widths = (self._density_in_u * width_changes).sum()
        other_total = self._replace(linear=not self.linear).counts.sum()
        from_coordinate = abs(other_total - total)
        return float(max(from_widths, from_coordinate) / total)

    def curve(self, sizes: Array) -> Array:
        """Return a smooth dN / d ln(size) at these sizes.

        dN/du is interpolated between the middles by piecewise cubics that do not overshoot (PCHIP).
        It is constant beyond the first and the last middle.
        """
        middles = self._u
        u = np.clip(sizes if self.linear else np.log(sizes), middles[0], middles[-1])
        with np.errstate(all="ignore"):  # PCHIP's slopes overflow between tiny samples, to no harm
            interpolant = PchipInterpolator(middles, self._density_in_u)
            density_in_u = np.maximum(interpolant(u), 0)
        return np.asarray(density_in_u * sizes if self.linear else density_in_u)
