"""What the particles are made of and how they are built, which ties a diameter to a mass."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

WATER = 1000.0  # kg/m^3


class Material(NamedTuple):
    """In SI units. A particle heavier than a primary sphere has the mass m_p (D / D_p)^D_f."""

    density: float
    fractal_dimension: float = 3.0
    primary_diameter: float = math.inf

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Material":
        return cls(**{name: settings[name] for name in cls._fields if name in settings})

    @property
    def is_solid(self) -> bool:
        return self.fractal_dimension == 3

    @property
    def primary_mass(self) -> float:
        return float(self.solid_mass(self.primary_diameter))

    def solid_mass(self, diameter: Any) -> Any:
        """Of a sphere of this diameter."""
        return self.density * math.pi / 6 * diameter**3

    def mass(self, diameter: Any) -> Any:
        return self.solid_mass(diameter) * _past(
            diameter / self.primary_diameter, self.fractal_dimension - 3
        )

    def diameter(self, mass: Any) -> Any:
        """The outer one."""
        solid = (6 * mass / (math.pi * self.density)) ** (1 / 3)
        return solid * _past(mass / self.primary_mass, 1 / self.fractal_dimension - 1 / 3)

    def from_aerodynamic(self, diameter: Any) -> Any:
        """The outer diameter at which it falls as a water drop of this one does, without slip."""
        solid = diameter * math.sqrt(WATER / self.density)
        return solid * _past(solid / self.primary_diameter, 2 / (self.fractal_dimension - 1) - 1)

    def power(self, mass: Any) -> Any:
        """d ln m / d ln D."""
        return 3 + (self.fractal_dimension - 3) * (mass > self.primary_mass)

    def per_log_diameter(self, mass: Any, n: Any) -> Any:
        """dN / d log10 D, from dN/dm."""
        return math.log(10) * self.power(mass) * mass * n

    def __str__(self) -> str:
        density = f"a density of {self.density / 1e3:.6g} g/cm^3"
        if self.is_solid:
            return density
        primaries = f"primaries of {self.primary_diameter * 1e9:.6g} nm"
        return f"{density}, {primaries} and a fractal dimension of {self.fractal_dimension:.6g}"


def _past(ratio: Any, power: float) -> Any:
    """ratio^power where the ratio is above 1, and else 1. It takes a number or an array."""
    return ratio ** (power * (ratio > 1)) if power else 1.0
