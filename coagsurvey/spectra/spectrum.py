"""Particles by mass: a start, or what a source adds in unit time."""

import math
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from coagsurvey.spectra.shapes import Shape

Sizes = tuple[tuple[float, float], ...]  # (mass, number), by mass
COVERAGE = 1e-5  # the share of a mode's number that may lie below the grid


class Mode(NamedTuple):
    """A continuous spectrum."""

    number: float
    scale: float  # the mass at which its shape has x = 1
    shape: "Shape"

    def moment(self, order: float) -> float:
        return float(self.number * self.scale**order * self.shape.moment(order))


class Spectrum(NamedTuple):
    sizes: Sizes = ()
    modes: tuple[Mode, ...] = ()

    @property
    def masses(self) -> list[float]:
        return [mass for mass, _ in self.sizes]

    @property
    def lattice(self) -> float:
        """The greatest mass of which every size is a multiple, or 0 if there is none.

        Only whole masses, and multiples of the lightest, are recognised.
        """
        if self.modes or not self.sizes:
            return 0.0
        for unit in (self.masses[0], 1.0):
            multiples = [mass / unit for mass in self.masses]
            if all(abs(k - round(k)) < 1e-12 * k for k in multiples):
                return unit * math.gcd(*map(round, multiples))
        return 0.0

    def moment(self, order: float) -> float:
        discrete = sum(number * mass**order for mass, number in self.sizes)
        return float(discrete + sum(mode.moment(order) for mode in self.modes))

    def ends(self, share: float) -> tuple[float, float]:
        """Masses that hold all of it, but for this share of a mode's number and less of its M_2."""
        ends = [mode.scale * x for mode in self.modes for x in mode.shape.ends(share, share / 100)]
        ends += [mass for mass, _ in self.sizes[:1] + self.sizes[-1:]]
        return min(ends), max(ends)

    def times(self, factor: float) -> "Spectrum":
        sizes = tuple((mass, factor * number) for mass, number in self.sizes)
        return Spectrum(sizes, tuple(m._replace(number=factor * m.number) for m in self.modes))

    def plus(self, *others: "Spectrum") -> "Spectrum":
        if not (filled := [other for other in others if any(other)]):
            return self
        sizes = dict(self.sizes)
        for mass, number in (size for other in filled for size in other.sizes):
            sizes[mass] = sizes.get(mass, 0) + number
        modes = tuple(mode for each in (self, *filled) for mode in each.modes)
        return Spectrum(tuple(sorted(sizes.items())), modes)
