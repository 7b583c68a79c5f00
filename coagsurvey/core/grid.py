"""The mass bins.

A lattice is the paper's grid: N linear bins at 1, ..., N units, then N to a decade from N + 1/2.
A continuous grid has logarithmic bins only.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coagsurvey.core.arrays import Array

# Gauss-Legendre nodes across a bin, as u = ln(m / upper edge) / h from -1 to 0, and their weights.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
NODES, WEIGHTS = (_ROOTS - 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True)
class Grid:
    per_decade: int
    size: int
    linear: int  # the number of linear bins: `per_decade`, or none
    unit: float  # the mass of the particles in the first bin
    decade: float = 10.0  # the ratio of masses that `per_decade` logarithmic bins span

    @classmethod
    def lattice(
        cls, per_decade: int, decades: int, unit: float = 1.0, decade: float = 10.0
    ) -> "Grid":
        return cls(per_decade, per_decade * (decades + 1), per_decade, unit, decade)

    @classmethod
    def continuous(
        cls, per_decade: int, lightest: float, heaviest: float, decade: float = 10.0
    ) -> "Grid":
        decades = max(math.log10(heaviest / lightest) / math.log10(decade), 2)
        return cls(per_decade, math.ceil(per_decade * decades), 0, lightest, decade)

    @classmethod
    def for_sizes(
        cls,
        masses: Sequence[float],
        per_decade: int,
        decades: int,
        decade: float = 10.0,
        like: int = 0,
    ) -> "Grid":
        """The grid that holds these masses best, up to about per_decade * 10^decades.

        A linear bin can hold one mass only. So the lattice counts in ones, or else in the lightest
        mass, if that gives each light particle a bin of its own.

        Args:
            like: The bins a decade of a finer grid, whose kind this one is to have. Two kinds of
                grid have different errors, so their difference would measure neither.
        """
        lightest, linear = min(masses), max(per_decade, like)
        for unit in (1.0, lightest) if lightest <= linear else (lightest,):
            multiples = [mass / unit for mass in masses]
            if all(abs(k - round(k)) < 1e-12 * k for k in multiples if k <= linear):
                return cls.lattice(
                    per_decade, max(decades - int(math.log10(unit)), 1), unit, decade
                )
        return cls.continuous(per_decade, lightest, (per_decade + 0.5) * 10.0**decades, decade)

    @cached_property
    def spacing(self) -> float:
        """h, the width in ln m of a logarithmic bin."""
        return float(np.log(self.decade) / self.per_decade)

    @cached_property
    def reach(self) -> int:
        """No product lands more than this many bins above its heavier parent, in the log bins."""
        return int(np.log(2) / self.spacing) + 3

    @property
    def room(self) -> int:
        """The length of a working array: enough for any offset or vector beyond the last bin."""
        return self.size + int(np.log(self.per_decade) / self.spacing) + 64

    @cached_property
    def edges(self) -> Array:
        """(size + reach + 1). The bins beyond `size` catch the mass that becomes gel."""
        ratios = self.decade ** (
            np.arange(self.size - self.linear + self.reach + 1) / self.per_decade
        )
        if not self.linear:
            return self.unit * self._pivot_to_edge * ratios
        lattice = np.concatenate([np.arange(self.linear) + 0.5, (self.linear + 0.5) * ratios])
        return self.unit * lattice

    @cached_property
    def mass(self) -> Array:
        """The paper's centres. A continuous grid has those at which M / m sums to M_0."""
        if not self.linear:
            return self.width / self.spacing
        return (self.edges[: self.size] + self.edges[1 : self.size + 1]) / 2

    @cached_property
    def width(self) -> Array:
        return np.diff(self.edges)[: self.size]

    @cached_property
    def pivots(self) -> Array:
        """The mean mass of a bin's particles, when its mass is spread evenly in ln m."""
        logarithmic = self.edges[self.linear : self.size] / self._pivot_to_edge
        return np.concatenate([self.mass[: self.linear], logarithmic])

    @property
    def nodes(self) -> Array:
        """(bin, node): the masses at NODES. A linear bin has its one mass at each."""
        masses = self.edges[1 : self.size + 1, None] * np.exp(self.spacing * NODES)
        masses[: self.linear] = self.mass[: self.linear, None]
        return np.asarray(masses)

    @property
    def node_ends(self) -> tuple[Array, Array]:
        """The lower and the upper end of the part of its bin that each of `nodes` stands for."""
        cuts = np.append(0, np.cumsum(WEIGHTS)) - 1
        masses = self.edges[1 : self.size + 1, None] * np.exp(self.spacing * cuts)
        masses[: self.linear] = self.mass[: self.linear, None]
        return masses[:, :-1], masses[:, 1:]

    @property
    def _pivot_to_edge(self) -> float:
        return -math.expm1(-self.spacing) / self.spacing

    def bin_of(self, mass: float) -> int:
        return int(np.searchsorted(self.edges, mass, side="right")) - 1

    def distribute(self, particles: Sequence[tuple[float, float]]) -> Array:
        """The mass in each bin for (mass, number) pairs.

        A mass between two pivots is shared between them so that both the mass and the number of
        particles are kept.
        """
        mass, count = np.array(particles, dtype=float).reshape(-1, 2).T
        below = np.clip(np.searchsorted(self.pivots, mass, side="right") - 1, 0, self.size - 2)
        share = (mass - self.pivots[below]) / (self.pivots[below + 1] - self.pivots[below])
        share = np.where(share < 1e-10, 0, np.where(share > 1 - 1e-10, 1, share))  # on a pivot
        number = np.bincount(below, count * (1 - share), self.size)
        return (number + np.bincount(below + 1, count * share, self.size)) * self.pivots
