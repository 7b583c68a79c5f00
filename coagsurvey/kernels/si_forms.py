"""The named kernels in SI units: masses in kg, and the kernel in m^3/s."""

import math
from typing import Any

from coagsurvey.core.dimensions import BOLTZMANN

GRAVITY = 9.80665  # m/s^2
_AIR_MOLECULE = 0.0289644 / 6.02214076e23  # kg


def radius(mass: Any, density: float) -> Any:
    return (3 * mass / (4 * math.pi * density)) ** (1 / 3)


def _thermal_speed(mass: Any, temperature: float) -> Any:
    return (8 * BOLTZMANN * temperature / (math.pi * mass)) ** 0.5


def fuchs(i: Any, j: Any, density: float, temperature: float, pressure: float) -> Any:
    """Jacobson (2005), equation 15.33, with the properties of air as PartMC has them."""
    import numpy as np

    viscosity = 1.8325e-5 * 416.16 / (temperature + 120) * (temperature / 296.16) ** 1.5
    air = pressure * _AIR_MOLECULE / (BOLTZMANN * temperature)
    free_path = 2 * viscosity / air / _thermal_speed(_AIR_MOLECULE, temperature)

    def particle(mass: Any) -> tuple[Any, Any, Any, Any]:
        r, speed = radius(mass, density), _thermal_speed(mass, temperature)
        slip = 1 + free_path / r * (1.249 + 0.42 * np.exp(-0.87 * r / free_path))
        diffusion = BOLTZMANN * temperature * slip / (6 * math.pi * viscosity * r)
        x = 4 * diffusion / (math.pi * speed * r)  # its own free path, over its diameter
        # The textbook's difference of cubes, expanded so that large particles keep their digits.
        shell = 2 * r * (x + x * x / 3 - np.expm1(1.5 * np.log1p(x * x)) / (3 * x))
        return r, diffusion, speed**2, shell**2

    r, diffusion, speed, shell = map(np.add, particle(i), particle(j))
    resistance = 1 / ((r + np.sqrt(shell)) * diffusion) + 4 / (np.sqrt(speed) * r * r)
    return 4 * math.pi / resistance


def continuum_factor(density: float, temperature: float, viscosity: float) -> float:
    return 2 * BOLTZMANN * temperature / (3 * viscosity)


def free_factor(density: float, temperature: float) -> float:
    return float(math.pi * radius(1, density) ** 2 * _thermal_speed(1, temperature))


def shear_factor(density: float, shear_rate: float) -> float:
    """For 4/3 G (r_i + r_j)^3."""
    return shear_rate / (math.pi * density)


def _stokes_speed(r: Any, density: float, fluid_density: float, viscosity: float) -> Any:
    return 2 / 9 * abs(density - fluid_density) * GRAVITY / viscosity * r**2


def settling(i: Any, j: Any, density: float, fluid_density: float, viscosity: float) -> Any:
    r_i, r_j = radius(i, density), radius(j, density)
    per_area = _stokes_speed(1, density, fluid_density, viscosity)
    return math.pi * per_area * (r_i + r_j) ** 3 * abs(r_i - r_j)


def beyond_stokes(
    mass: float, density: float, fluid_density: float, viscosity: float
) -> str | None:
    r = radius(mass, density)
    speed = _stokes_speed(r, density, fluid_density, viscosity)
    if (reynolds := 2 * r * speed * fluid_density / viscosity) < 1:
        return None
    return (
        f"a particle of {2e6 * r:.3g} µm has a Reynolds number of {reynolds:.2g}, and Stokes' law, "
        f"which holds up to about 1 ({2e6 * r / reynolds ** (1 / 3):.3g} µm), has it fall too fast"
    )


def long(i: Any, j: Any, density: float) -> Any:
    """Long (1974). It changes form where the larger drop's radius is 50 um."""
    import numpy as np

    v_i, v_j = i / density, j / density
    small = np.maximum(v_i, v_j) <= 4 / 3 * math.pi * 50e-6**3
    return np.where(small, 9.44e15 * (v_i**2 + v_j**2), 5.78e3 * (v_i + v_j))
