"""The geometry of the mass bins, on which the spectrum is solved and stored.

There are two kinds of grid. With N bins to a decade of mass:

- A *lattice* is the grid of Lee (2001), section 3. It begins with N *linear* bins, which hold the
  whole masses 1, ..., N exactly. *Logarithmic* bins follow, with the edges (N + 1/2) 10^(k/N). All
  these masses are multiplied by the grid's `unit`.
- A *continuous* grid has logarithmic bins only. It serves for masses that are no multiples of one
  unit.

Every logarithmic bin has the same width h = ln(10) / N in ln m. A place within it is given as
u = ln(m / upper edge) / h, which runs from -1 to 0. Three masses stand for a bin: its centre
`mass`, at which the spectrum is stored; its pivot, at which initial particles are put; and its
`nodes`, at which rates are integrated over it.

Every result depends on these formulas, and the edges and centres are stored in results files. So
they must stay, and so must the rule by which `for_sizes` picks a grid. `reach` and `room` are
bounds on indices: larger ones are safe, but smaller ones can let the solver run off its arrays.
The two tolerances only absorb rounding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coagsurvey.core.arrays import Array

# The eight-point Gauss-Legendre rule across a bin: its nodes in u, and weights that add up to 1.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
NODES = (_ROOTS - 1) / 2
WEIGHTS = _WEIGHTS / 2

_FEWEST_DECADES = 2  # of a continuous grid
_WHOLE_TOLERANCE = 1e-12  # the relative distance within which a mass counts as a whole multiple
_ON_PIVOT = 1e-10  # a mass this near a pivot, as a share of the gap to the next, is not shared
_PADDING = 64  # spare entries of a working array, as for a SIMD vector that passes the last bin


@dataclass(frozen=True)
class Grid:
    """A lattice or a continuous grid. The three class methods construct one."""

    per_decade: int  # N
    size: int  # the number of bins
    linear: int  # the number of linear bins: N on a lattice, and 0 on a continuous grid
    unit: float  # the mass of the particles in the first bin
    # The ratio of masses that N logarithmic bins span. A run that is refined to reach an
    # `accuracy` takes 2^(10/3) in place of 10, so that a doubled mass falls at the same place
    # within a bin on all of its grids.
    decade: float = 10.0

    @classmethod
    def lattice(
        cls, per_decade: int, decades: int, unit: float = 1.0, decade: float = 10.0
    ) -> "Grid":
        """Return the linear bins, followed by so many decades of logarithmic ones."""
        size = per_decade * (decades + 1)
        return cls(per_decade, size, linear=per_decade, unit=unit, decade=decade)

    @classmethod
    def continuous(
        cls, per_decade: int, lightest: float, heaviest: float, decade: float = 10.0
    ) -> "Grid":
        """Return logarithmic bins from the pivot `lightest` up to about the mass `heaviest`."""
        decades = max(math.log10(heaviest / lightest) / math.log10(decade), _FEWEST_DECADES)
        size = math.ceil(per_decade * decades)
        return cls(per_decade, size, linear=0, unit=lightest, decade=decade)

    @classmethod
    def for_sizes(
        cls,
        masses: Sequence[float],
        per_decade: int,
        decades: int,
        decade: float = 10.0,
        like: int = 0,
    ) -> "Grid":
        """Return the grid that holds these masses best, up to about per_decade × 10^decades.

        A linear bin can hold one mass only. So a lattice needs every mass within the range of its
        linear bins to be a whole multiple of its unit. The unit 1 is tried first, and then the
        lightest mass. If neither fits, the grid is continuous.

        Args:
            like: The bins per decade of a finer grid, with which this one will be compared. Both
                then come out as the same kind. Two kinds of grid have different errors, so their
                difference would measure neither.
        """
        lightest = min(masses)
        linear_bins = max(per_decade, like)
        units = (1.0, lightest) if lightest <= linear_bins else (lightest,)
        for unit in units:
            multiples = [mass / unit for mass in masses]
            if all(abs(k - round(k)) < _WHOLE_TOLERANCE * k for k in multiples if k <= linear_bins):
                decades_left = max(decades - int(math.log10(unit)), 1)
                return cls.lattice(per_decade, decades_left, unit, decade)
        heaviest = (per_decade + 0.5) * 10.0**decades
        return cls.continuous(per_decade, lightest, heaviest, decade)

    @cached_property
    def spacing(self) -> float:
        """The width h of a logarithmic bin in ln m."""
        return float(np.log(self.decade) / self.per_decade)

    @cached_property
    def reach(self) -> int:
        """A bound on how many logarithmic bins above its heavier parent a merger's product lands.

        The product has at most twice that parent's mass, which is ln(2) / h bins further up. The 3
        allows for the rounding down and for the parent's place within its bin, with one to spare.
        """
        return int(np.log(2) / self.spacing) + 3

    @property
    def room(self) -> int:
        """The length of the solver's working arrays, whose loops may run past the last bin.

        It adds `_PADDING`, and the ln(N) / h bins that span the same factor as the linear bins.
        """
        return self.size + int(np.log(self.per_decade) / self.spacing) + _PADDING

    @cached_property
    def edges(self) -> Array:
        """The size + reach + 1 edges. The bins past `size` catch the mass that leaves the grid."""
        logarithmic_edges = self.size - self.linear + self.reach + 1
        ratios = self.decade ** (np.arange(logarithmic_edges) / self.per_decade)
        if not self.linear:  # the first pivot is `unit`
            return self.unit * self._lower_edge_over_pivot * ratios
        lattice = np.concatenate([np.arange(self.linear) + 0.5, (self.linear + 0.5) * ratios])
        return self.unit * lattice

    @cached_property
    def mass(self) -> Array:
        """The centre of each bin.

        On a lattice it lies midway between the edges, as in Lee (2001). On a continuous grid it is
        width / h, their logarithmic mean. With that, the bins' masses over their centres add up to
        the number of particles.
        """
        if not self.linear:
            return self.width / self.spacing
        return (self.edges[: self.size] + self.edges[1 : self.size + 1]) / 2

    @cached_property
    def width(self) -> Array:
        """The width of each bin in m."""
        return np.diff(self.edges)[: self.size]

    @cached_property
    def pivots(self) -> Array:
        """The mean mass of each bin's particles, if the bin's mass is spread evenly in ln m."""
        logarithmic = self.edges[self.linear : self.size] / self._lower_edge_over_pivot
        return np.concatenate([self.mass[: self.linear], logarithmic])

    @property
    def nodes(self) -> Array:
        """The masses at the Gauss-Legendre `NODES`, indexed by (bin, node)."""
        return self._masses_at(NODES)

    @property
    def node_ends(self) -> tuple[Array, Array]:
        """The lower and the upper end of the part of its bin that each of `nodes` stands for.

        The width of that part in u is the node's weight.
        """
        cuts = np.append(0, np.cumsum(WEIGHTS)) - 1
        masses = self._masses_at(cuts)
        return masses[:, :-1], masses[:, 1:]

    def _masses_at(self, u: Array) -> Array:
        """Return the masses at these places u in every bin. A linear bin repeats its mass."""
        upper_edges = self.edges[1 : self.size + 1, None]
        masses = upper_edges * np.exp(self.spacing * u)
        masses[: self.linear] = self.mass[: self.linear, None]
        return np.asarray(masses)

    @property
    def _lower_edge_over_pivot(self) -> float:
        """The ratio (1 - exp(-h)) / h, which is the same in all logarithmic bins."""
        return -math.expm1(-self.spacing) / self.spacing

    def bin_of(self, mass: float) -> int:
        """Return the index of the bin that holds this mass, or -1 if it is below the grid."""
        return int(np.searchsorted(self.edges, mass, side="right")) - 1

    def distribute(self, particles: Sequence[tuple[float, float]]) -> Array:
        """Return the mass in each bin, for particles given as pairs (mass, number).

        Of the particles of mass m between the pivots p and q, the share (m - p) / (q - p) goes to q
        and the rest to p. That keeps both their number and their mass.
        """
        mass, number = np.array(particles, dtype=float).reshape(-1, 2).T
        pivots = self.pivots
        below = np.clip(np.searchsorted(pivots, mass, side="right") - 1, 0, self.size - 2)
        upper_share = (mass - pivots[below]) / (pivots[below + 1] - pivots[below])
        upper_share = np.where(upper_share < _ON_PIVOT, 0, upper_share)
        upper_share = np.where(upper_share > 1 - _ON_PIVOT, 1, upper_share)
        to_lower = np.bincount(below, number * (1 - upper_share), self.size)
        to_upper = np.bincount(below + 1, number * upper_share, self.size)
        return (to_lower + to_upper) * pivots
