"""A particle mass distribution, as the solvers take it.

A `Spectrum` is an initial condition, or what a source adds in unit time. It is a sum of single
sizes, with N_k particles of mass m_k, and of continuous modes:

    n(m) = sum_k N_k delta(m - m_k) + sum_modes (number / scale) f(m / scale),

where a "mode" is a distribution such as a lognormal, and its shape f has the integral 1.
`convert.py` builds a spectrum from the config, and each solver projects it onto its own grid. The
units are either SI or the solver's own. Only `lattice` depends on them, by its whole numbers.

The single sizes must stay sorted by mass. COVERAGE and the factor 100 in `Spectrum.ends` are
choices of accuracy: a smaller share cuts off less of a mode, and needs a wider grid. That factor
is repeated in `methods/bins/numerics.py`. _WHOLE_TOLERANCE must allow for rounding errors and for
no more. This module is imported for every config, and must not import NumPy, which is slow to load.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from coagsurvey.spectra.shapes import Shape

Sizes = tuple[tuple[float, float], ...]  # pairs (mass, number of particles), by rising mass
# The share of a mode's number that may lie below the grid. It sets where the grid of a run with
# modes begins and where the modes are cut off, so changing it changes such a run's results.
COVERAGE = 1e-5
# A ratio of masses counts as a whole number if it misses one by less than this relative error.
_WHOLE_TOLERANCE = 1e-12


class Mode(NamedTuple):
    """A continuous distribution, whose shape is a function of the scaled mass x = m / scale."""

    number: float  # the total number of its particles
    scale: float  # the mass at which x = 1
    shape: "Shape"  # the probability distribution of x

    def moment(self, order: float) -> float:
        """Return M_order = number * scale^order * <x^order>."""
        return float(self.number * self.scale**order * self.shape.moment(order))


class Spectrum(NamedTuple):
    """Single sizes plus continuous modes. `any(spectrum)` tells whether it has any of either."""

    sizes: Sizes = ()
    modes: tuple[Mode, ...] = ()

    @property
    def masses(self) -> list[float]:
        """The masses of the single sizes, in rising order."""
        return [mass for mass, _ in self.sizes]

    @property
    def lattice(self) -> float:
        """The greatest mass of which every particle's mass is a multiple, or 0 if there is none.

        Mergers then produce only multiples of that mass. Two cases are recognised: all masses are
        multiples of the lightest, or all are whole numbers.
        """
        if self.modes or not self.sizes:
            return 0.0
        for unit in (self.masses[0], 1.0):
            multiples = [mass / unit for mass in self.masses]
            if all(abs(k - round(k)) < _WHOLE_TOLERANCE * k for k in multiples):
                return unit * math.gcd(*map(round, multiples))
        return 0.0

    def moment(self, order: float) -> float:
        """Return M_order, the integral of m^order n(m) dm."""
        discrete = sum(number * mass**order for mass, number in self.sizes)
        continuous = sum(mode.moment(order) for mode in self.modes)
        return float(discrete + continuous)

    def ends(self, share: float) -> tuple[float, float]:
        """Return the lightest and the heaviest mass that a grid needs to hold the spectrum.

        Every single size lies within them. Of each mode, at most `share` of the number lies below
        the first, and at most `share / 100` of the second moment M_2 lies above the second.
        """
        masses = [
            mode.scale * x for mode in self.modes for x in mode.shape.ends(share, share / 100)
        ]
        if self.sizes:
            lightest, _ = self.sizes[0]
            heaviest, _ = self.sizes[-1]
            masses += [lightest, heaviest]
        return min(masses), max(masses)

    def times(self, factor: float) -> "Spectrum":
        """Return the spectrum with every number of particles multiplied by a factor."""
        sizes = tuple((mass, factor * number) for mass, number in self.sizes)
        modes = tuple(mode._replace(number=factor * mode.number) for mode in self.modes)
        return Spectrum(sizes, modes)

    def plus(self, *others: "Spectrum") -> "Spectrum":
        """Return the sum of this spectrum and others. Single sizes of equal mass are joined."""
        nonempty = [other for other in others if any(other)]
        if not nonempty:
            return self
        number_by_mass = dict(self.sizes)
        modes = self.modes
        for other in nonempty:
            for mass, number in other.sizes:
                number_by_mass[mass] = number_by_mass.get(mass, 0) + number
            modes += other.modes
        return Spectrum(tuple(sorted(number_by_mass.items())), modes)
