"""The mass bins: N linear ones at 1, ..., N, then N to a decade from N + 1/2."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coagsurvey.solution import Array


@dataclass(frozen=True)
class Grid:
    per_decade: int
    decades: int

    @property
    def size(self) -> int:
        return self.per_decade * (self.decades + 1)

    @property
    def spacing(self) -> float:
        """h, the width in ln m of a logarithmic bin."""
        return float(np.log(10) / self.per_decade)

    @property
    def reach(self) -> int:
        """No product lands more than this many bins above its heavier parent, in the log bins."""
        return int(np.log(2) / self.spacing) + 3

    @property
    def room(self) -> int:
        """The length of a working array: enough for any offset or vector beyond the last bin."""
        return self.size + int(np.log(self.per_decade) / self.spacing) + 32

    @cached_property
    def edges(self) -> Array:
        """(size + reach + 1). The bins beyond `size` catch the mass that becomes gel."""
        steps = np.arange(self.size - self.per_decade + self.reach + 1)
        logarithmic = (self.per_decade + 0.5) * 10 ** (steps / self.per_decade)
        return np.concatenate([np.arange(self.per_decade) + 0.5, logarithmic])

    @cached_property
    def mass(self) -> Array:
        return (self.edges[: self.size] + self.edges[1 : self.size + 1]) / 2

    @cached_property
    def width(self) -> Array:
        return np.diff(self.edges)[: self.size]

    def distribute(self, particles: tuple[tuple[float, float], ...]) -> Array:
        """The mass in each bin for (mass, number) pairs.

        A mass between two bins' centres is shared between them so that both the mass and the
        number of particles are kept.
        """
        number = np.zeros(self.size)
        for mass, count in particles:
            below = min(int(np.searchsorted(self.mass, mass, side="right")) - 1, self.size - 2)
            share = (mass - self.mass[below]) / (self.mass[below + 1] - self.mass[below])
            number[below] += count * (1 - share)
            number[below + 1] += count * share
        return number * self.mass
