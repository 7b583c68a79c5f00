"""Particles by mass, as a start gives them."""

from typing import NamedTuple

Sizes = tuple[tuple[float, float], ...]  # (mass, number), by mass


class Spectrum(NamedTuple):
    sizes: Sizes

    @property
    def masses(self) -> list[float]:
        return [mass for mass, _ in self.sizes]

    def moment(self, order: float) -> float:
        return float(sum(number * mass**order for mass, number in self.sizes))
