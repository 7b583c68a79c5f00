"""Converts between a particle's mass and its diameter, in problems with physical units.

The solvers know only masses, while kernels, measured spectra and results speak of diameters. A
particle is a solid sphere of density ρ, or a fractal aggregate of primary spheres of diameter D_p
and mass m_p. With the fractal dimension D_f, its mass m and its outer diameter D obey

    m = ρ π D³ / 6          for D ≤ D_p,
    m = m_p (D / D_p)^D_f   for D > D_p.

Each conversion below is the formula for a solid sphere, times a power of D / D_p or m / m_p that
applies above the primary size only. All values are in SI units, and may be numbers or arrays.

These laws define what a diameter means in users' configs and results, and the names of the fields
of `Material` are stored in files. So both must stay. Only the words of `__str__` are free.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

WATER = 1000.0  # the density of water in kg/m^3, by which the aerodynamic diameter is defined


class Material(NamedTuple):
    """What the particles are made of. The fields are named as in configs and results files."""

    density: float  # ρ, of the solid and not of a porous aggregate
    fractal_dimension: float = 3.0  # D_f
    primary_diameter: float = math.inf  # D_p

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Material":
        """Return the material that a run's settings describe."""
        return cls(**{name: settings[name] for name in cls._fields if name in settings})

    @property
    def is_solid(self) -> bool:
        return self.fractal_dimension == 3

    @property
    def primary_mass(self) -> float:
        return float(self.solid_mass(self.primary_diameter))

    def solid_mass(self, diameter: Any) -> Any:
        """Return the mass of a solid sphere of this diameter."""
        return self.density * math.pi / 6 * diameter**3

    def mass(self, diameter: Any) -> Any:
        """Return the mass of a particle of this outer diameter."""
        solid_mass = self.solid_mass(diameter)
        ratio = diameter / self.primary_diameter
        return solid_mass * _power_above_one(ratio, self.fractal_dimension - 3)

    def diameter(self, mass: Any) -> Any:
        """Return the outer diameter of a particle of this mass."""
        solid_diameter = (6 * mass / (math.pi * self.density)) ** (1 / 3)
        ratio = mass / self.primary_mass
        return solid_diameter * _power_above_one(ratio, 1 / self.fractal_dimension - 1 / 3)

    def from_aerodynamic(self, diameter: Any) -> Any:
        """Return the outer diameter of a particle with this aerodynamic diameter.

        Such a particle settles as fast as a water drop of the given diameter. Under Stokes' drag
        without slip the speed goes as m / D, so the two have the same m / D. For a solid
        sphere that gives D_s = diameter × sqrt(WATER / ρ). For an aggregate m / D ~ D^(D_f - 1), so
        D = D_p (D_s / D_p)^(2 / (D_f - 1)).
        """
        solid_diameter = diameter * math.sqrt(WATER / self.density)
        ratio = solid_diameter / self.primary_diameter
        return solid_diameter * _power_above_one(ratio, 2 / (self.fractal_dimension - 1) - 1)

    def power(self, mass: Any) -> Any:
        """Return d ln m / d ln D, which is 3 up to the primary mass and D_f above it."""
        is_aggregate = mass > self.primary_mass  # as a factor, it serves numbers and arrays alike
        return 3 + (self.fractal_dimension - 3) * is_aggregate

    def per_log_diameter(self, mass: Any, n: Any) -> Any:
        """Return the size distribution dN / d log10 D, given the spectrum n = dN / dm."""
        return math.log(10) * self.power(mass) * mass * n

    def __str__(self) -> str:
        density = f"a density of {self.density / 1e3:.6g} g/cm^3"
        if self.is_solid:
            return density
        primaries = f"primaries of {self.primary_diameter * 1e9:.6g} nm"
        return f"{density}, {primaries} and a fractal dimension of {self.fractal_dimension:.6g}"


def _power_above_one(ratio: Any, power: float) -> Any:
    """Return ratio^power where the ratio is above 1, and 1 elsewhere."""
    if not power:
        return 1.0
    # Multiplying by the condition does the work of np.where, which reading a config must not load.
    is_above = ratio > 1
    return ratio ** (power * is_above)
