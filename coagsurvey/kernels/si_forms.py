"""The named kernels in SI units, and the particles' motions behind them.

Masses are in kg and a kernel in m^3/s. A radius is the outer one: an aggregate collides, and feels
drag, as a sphere of that size.
"""

import math
from typing import Any

from coagsurvey.core.dimensions import BOLTZMANN
from coagsurvey.core.material import Material

GRAVITY = 9.80665  # m/s^2
_AIR_MOLECULE = 0.0289644 / 6.02214076e23  # kg
_ROOM_TEMPERATURE, _ATMOSPHERE = 293.0, 101325.0  # K and Pa
_DENSEST_GAS, _THICKEST_GAS = 100.0, 1e-4  # kg/m^3 and Pa s. A fluid beyond either is a liquid.
_NOTICEABLE_SLIP = 1.15  # that of 1 µm in air


def radius(mass: Any, material: Material) -> Any:
    return material.diameter(mass) / 2


def _thermal_speed(mass: Any, temperature: float) -> Any:
    return (8 * BOLTZMANN * temperature / (math.pi * mass)) ** 0.5


def _air(temperature: float, pressure: float) -> tuple[float, float]:
    """Return the density and the viscosity of air, as PartMC has them."""
    viscosity = 1.8325e-5 * 416.16 / (temperature + 120) * (temperature / 296.16) ** 1.5
    return pressure * _AIR_MOLECULE / (BOLTZMANN * temperature), viscosity


def _slip(r: Any, density: float, viscosity: float, temperature: float) -> Any:
    """Return Cunningham's factor 1 + Kn (1.249 + 0.42 exp(-0.87 / Kn)), with Kn = free path / r."""
    import numpy as np

    free_path = 2 * viscosity / density / _thermal_speed(_AIR_MOLECULE, temperature)
    return 1 + free_path / r * (1.249 + 0.42 * np.exp(-0.87 * r / free_path))


def diffusivity(mass: Any, material: Material, temperature: float, pressure: float) -> Any:
    """In air, with slip."""
    density, viscosity = _air(temperature, pressure)
    r = radius(mass, material)
    slip = _slip(r, density, viscosity, temperature)
    return BOLTZMANN * temperature * slip / (6 * math.pi * viscosity * r)


def fall_speed(mass: Any, material: Material, fluid_density: float, viscosity: float) -> Any:
    """By Stokes' law. The fluid that an aggregate encloses weighs nothing in it."""
    weight = mass * abs(1 - fluid_density / material.density) * GRAVITY
    return weight / (6 * math.pi * viscosity * radius(mass, material))


def fall_speed_air(mass: Any, material: Material, temperature: float, pressure: float) -> Any:
    """By Stokes' law, with slip."""
    density, viscosity = _air(temperature, pressure)
    slip = _slip(radius(mass, material), density, viscosity, temperature)
    return slip * fall_speed(mass, material, density, viscosity)


def fuchs(
    i: Any, j: Any, material: Material, temperature: float, pressure: float, sticking: float = 1.0
) -> Any:
    """Jacobson (2005), equation 15.33.

    The probability that two particles stick when they touch divides the free-molecular term, as in
    Seinfeld and Pandis (2016), equation 13.56. Large particles touch many times once they are near.
    """
    import numpy as np

    def particle(mass: Any) -> tuple[Any, Any, Any, Any]:
        r, speed = radius(mass, material), _thermal_speed(mass, temperature)
        diffusion = diffusivity(mass, material, temperature, pressure)
        x = 4 * diffusion / (math.pi * speed * r)  # its own free path, over its diameter
        # The textbook's ((1 + x)³ - (1 + x²)^(3/2)) / 3x - 1, in a form that keeps its digits.
        square = x * x
        cubes = 1 + x * square + (1 + square) * np.sqrt(1 + square)
        shell = 2 * r * x * (1 - (1 - 2 * x / 3 + square) / cubes)
        return r, diffusion, speed**2, shell**2

    r, diffusion, speed, shell = map(np.add, particle(i), particle(j))
    resistance = 1 / ((r + np.sqrt(shell)) * diffusion) + 4 / (sticking * np.sqrt(speed) * r * r)
    return 4 * math.pi / resistance


def continuum(i: Any, j: Any, material: Material, temperature: float, viscosity: float) -> Any:
    r_i, r_j = radius(i, material), radius(j, material)
    return 2 * BOLTZMANN * temperature / (3 * viscosity) * (r_i + r_j) * (1 / r_i + 1 / r_j)


def free_molecular(i: Any, j: Any, material: Material, temperature: float) -> Any:
    speed = _thermal_speed(1 / (1 / i + 1 / j), temperature)
    return math.pi * (radius(i, material) + radius(j, material)) ** 2 * speed


def shear(i: Any, j: Any, material: Material, shear_rate: float) -> Any:
    reach = radius(i, material) + radius(j, material)
    return 4 / 3 * shear_rate * reach * reach * reach


def settling(i: Any, j: Any, material: Material, fluid_density: float, viscosity: float) -> Any:
    v_i, v_j = (fall_speed(mass, material, fluid_density, viscosity) for mass in (i, j))
    return math.pi * (radius(i, material) + radius(j, material)) ** 2 * abs(v_i - v_j)


def outside_stokes(
    lightest: float, heaviest: float, material: Material, fluid_density: float, viscosity: float
) -> str | None:
    """Return why Stokes' law without slip does not hold between these masses, if it does not."""
    faults = (
        _needing_slip(lightest, material, fluid_density, viscosity),
        _beyond_stokes(heaviest, material, fluid_density, viscosity),
    )
    return "; and ".join(filter(None, faults)) or None


def outside_stokes_in_air(
    _lightest: float, heaviest: float, material: Material, temperature: float, pressure: float
) -> str | None:
    return _beyond_stokes(heaviest, material, *_air(temperature, pressure))


def _needing_slip(
    mass: float, material: Material, fluid_density: float, viscosity: float
) -> str | None:
    """A gas is taken to be like air at room temperature, and at 1 atm if it has no density."""
    if fluid_density > _DENSEST_GAS or viscosity > _THICKEST_GAS:
        return None
    density = fluid_density or _air(_ROOM_TEMPERATURE, _ATMOSPHERE)[0]
    slip = _slip(radius(mass, material), density, viscosity, _ROOM_TEMPERATURE)
    if slip < _NOTICEABLE_SLIP:
        return None
    return (
        f"it has no slip, with which a particle of {1e6 * material.diameter(mass):.3g} µm falls "
        f"{slip:.3g} times as fast in such a gas (`fall_speed_air_i` has it)"
    )


def _beyond_stokes(
    mass: float, material: Material, fluid_density: float, viscosity: float
) -> str | None:
    diameter, speed = material.diameter(mass), fall_speed(mass, material, fluid_density, viscosity)
    if (reynolds := diameter * speed * fluid_density / viscosity) < 1:
        return None
    largest = material.diameter(mass / reynolds)  # the number goes as the mass
    return (
        f"a particle of {1e6 * diameter:.3g} µm has a Reynolds number of {reynolds:.2g}, and "
        f"Stokes' law, which holds up to about 1 ({1e6 * largest:.3g} µm), has it fall too fast"
    )


def long(i: Any, j: Any, material: Material) -> Any:
    """Long (1974). It changes form where the larger drop's radius is 50 um."""
    import numpy as np

    v_i, v_j = i / material.density, j / material.density
    small = np.maximum(i, j) <= material.mass(100e-6)
    return np.where(small, 9.44e15 * (v_i**2 + v_j**2), 5.78e3 * (v_i + v_j))
