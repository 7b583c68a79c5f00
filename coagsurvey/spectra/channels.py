"""The channels of a measured spectrum, of which only the middles are known."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from coagsurvey.core.arrays import Array

_ROUNDING = 0.01  # by which sizes of three digits can miss an even spacing
_SMALLEST = 0.01  # of the first size: where a channel that reaches to zero is taken to begin


class Channels(NamedTuple):
    """Each reaches halfway to its neighbours, along an axis of the size or of its logarithm."""

    sizes: Array
    density: Array  # dN / d ln size
    linear: bool

    @classmethod
    def of(cls, sizes: Array, density: Array) -> "Channels":
        """Along the axis on which the sizes are even, or else change their spacing the least."""
        both = [cls(sizes, density, linear) for linear in (False, True)]
        if (best := min(both, key=lambda each: each._unevenness)).is_even:
            return best
        return min(both, key=lambda each: np.abs(np.diff(np.log(np.diff(each._places)))).sum())

    @property
    def _places(self) -> Array:
        return self.sizes if self.linear else np.log(self.sizes)

    @property
    def _heights(self) -> Array:
        return self.density / self.sizes if self.linear else self.density

    @property
    def _unevenness(self) -> float:
        """The furthest that a size lies from an even spacing, over itself."""
        off = np.abs(self._places - np.linspace(self._places[0], self._places[-1], self.sizes.size))
        return float((off / self.sizes if self.linear else off).max())

    @property
    def is_even(self) -> bool:
        return self._unevenness < _ROUNDING

    @property
    def ends(self) -> tuple[float, float]:
        """The sizes at which the first channel begins and the last one ends."""
        low, high = 1.5 * self._places[[0, -1]] - 0.5 * self._places[[1, -2]]
        if self.linear:
            return max(low, _SMALLEST * self.sizes[0]), high
        return np.exp(low), np.exp(high)

    @property
    def edges(self) -> Array:
        inner, (low, high) = (self._places[1:] + self._places[:-1]) / 2, self.ends
        return np.array([low, *(inner if self.linear else np.exp(inner)), high])

    @property
    def counts(self) -> Array:
        widths = np.gradient(self._places)
        if self.linear:  # none reaches below zero
            widths[0] = min(widths[0], self.sizes[:2].mean())
        return np.asarray(self._heights * widths)

    @property
    def doubt(self) -> float:
        """The share of the number that depends on where the edges are guessed to lie."""
        if self.is_even and self.sizes.size > 2:
            return 0.0
        gaps, total = np.diff(self._places), self.counts.sum()
        moved = np.abs(np.diff(gaps, prepend=gaps[0], append=gaps[-1])) / 2
        other = self._replace(linear=not self.linear).counts.sum()
        return float(max((self._heights * moved).sum(), abs(other - total)) / total)

    def curve(self, sizes: Array) -> Array:
        """A smooth dN / d ln size through the middles, level in the two outer half channels."""
        places = np.clip(sizes if self.linear else np.log(sizes), *self._places[[0, -1]])
        with np.errstate(all="ignore"):  # its slopes overflow between tiny samples, to no harm
            heights = np.maximum(PchipInterpolator(self._places, self._heights)(places), 0)
        return np.asarray(heights * sizes if self.linear else heights)
