"""The collision kernels of aerosol and cloud physics in SI units, and the motions behind them.

`named.py` gives these kernels their names in a config, and `built_in.py` lets formulas use the
properties of a single particle, such as its diffusivity. The last part of the file tells where
Stokes' law is out of its range, for the warnings of the analysis.

The masses i and j are in kg, and may be arrays. A kernel is in m^3/s. The `Material` relates a mass
to a diameter. A radius r is the outer one: a fractal aggregate collides, and feels drag, as a
sphere of that size. Below, k is Boltzmann's constant, T the temperature and η the viscosity.

The numbers in the formulas are those of the sources cited, and are not for tuning. The five
constants that only decide when a warning is given may be tuned. The names of the arguments, such as
`temperature`, are those under `params` in users' configs, so they must not change. NumPy is
imported only inside functions, so that a config can be read without it.
"""

import math
from typing import Any

from coagsurvey.core.dimensions import BOLTZMANN
from coagsurvey.core.material import Material

GRAVITY = 9.80665  # m/s^2
_AIR_MOLECULE = 0.0289644 / 6.02214076e23  # kg: the molar mass of air over Avogadro's number

# The following constants only decide when a warning is given.
_ROOM_TEMPERATURE = 293.0  # K
_ATMOSPHERE = 101325.0  # Pa
_DENSEST_GAS = 100.0  # kg/m^3. A denser fluid is taken as a liquid.
_THICKEST_GAS = 1e-4  # Pa s. A more viscous fluid is taken as a liquid.
_NOTICEABLE_SLIP = 1.15  # about the slip factor of a particle of 1 µm in air


# The motion of a single particle


def radius(mass: Any, material: Material) -> Any:
    return material.diameter(mass) / 2


def _thermal_speed(mass: Any, temperature: float) -> Any:
    """Return the mean speed of the Maxwell distribution, (8kT / πm)^(1/2)."""
    return (8 * BOLTZMANN * temperature / (math.pi * mass)) ** 0.5


def _air(temperature: float, pressure: float) -> tuple[float, float]:
    """Return the density of air as an ideal gas, and its viscosity by Sutherland's law.

    The constants are those of the aerosol model PartMC.
    """
    density = pressure * _AIR_MOLECULE / (BOLTZMANN * temperature)
    viscosity = 1.8325e-5 * 416.16 / (temperature + 120) * (temperature / 296.16) ** 1.5
    return density, viscosity


def _slip(r: Any, density: float, viscosity: float, temperature: float) -> Any:
    """Return Cunningham's slip factor C = 1 + Kn (1.249 + 0.42 exp(-0.87 / Kn)).

    The Knudsen number Kn is the mean free path of the gas over the particle's radius r. That path
    is 2η / (ρ c), for the gas's density ρ and its molecules' mean speed c. This follows PartMC too.
    """
    import numpy as np

    free_path = 2 * viscosity / density / _thermal_speed(_AIR_MOLECULE, temperature)
    return 1 + free_path / r * (1.249 + 0.42 * np.exp(-0.87 * r / free_path))


def diffusivity(mass: Any, material: Material, temperature: float, pressure: float) -> Any:
    """Return the Stokes-Einstein diffusion coefficient in air, kT C / (6πηr), with the slip C."""
    density, viscosity = _air(temperature, pressure)
    r = radius(mass, material)
    slip = _slip(r, density, viscosity, temperature)
    return BOLTZMANN * temperature * slip / (6 * math.pi * viscosity * r)


def fall_speed(mass: Any, material: Material, fluid_density: float, viscosity: float) -> Any:
    """Return the terminal speed by Stokes' law: the weight less the buoyancy, over 6πηr.

    The fluid that an aggregate encloses is neutrally buoyant, so only the solid counts.
    """
    weight = mass * abs(1 - fluid_density / material.density) * GRAVITY
    return weight / (6 * math.pi * viscosity * radius(mass, material))


def fall_speed_air(mass: Any, material: Material, temperature: float, pressure: float) -> Any:
    """Return the terminal speed in air, by Stokes' law with Cunningham's slip factor."""
    density, viscosity = _air(temperature, pressure)
    slip = _slip(radius(mass, material), density, viscosity, temperature)
    return slip * fall_speed(mass, material, density, viscosity)


# The kernels


def fuchs(
    i: Any, j: Any, material: Material, temperature: float, pressure: float, sticking: float = 1.0
) -> Any:
    """Return the Brownian kernel in air for any size, by Fuchs's interpolation.

    This is equation 15.33 of Jacobson (2005), written as two resistances in series:

        4π / A = 1 / ((R + δ) D) + 4 / (sticking v R²)

    R is the sum of the two radii, and D that of the diffusivities. v is the root of the sum of the
    squares of the thermal speeds. δ is the same for the thicknesses of the shells around the
    particles, within which they fly freely instead of diffusing.

    The probability that two particles stick when they touch divides the free-molecular term, as in
    Seinfeld and Pandis (2016), equation 13.56. Large particles touch many times once they are near.
    """
    import numpy as np

    def summands(mass: Any) -> tuple[Any, Any, Any, Any]:
        """Return one particle's parts of R, D, v² and δ²."""
        r = radius(mass, material)
        speed = _thermal_speed(mass, temperature)
        diffusion = diffusivity(mass, material, temperature, pressure)
        x = 4 * diffusion / (math.pi * speed * r)  # the particle's own free path over its diameter
        # The shell is 2r (((1 + x)³ - (1 + x²)^(3/2)) / 3x - 1), rearranged to avoid cancellation.
        square = x * x
        cubes = 1 + x * square + (1 + square) * np.sqrt(1 + square)
        shell = 2 * r * x * (1 - (1 - 2 * x / 3 + square) / cubes)
        return r, diffusion, speed**2, shell**2

    reach, diffusion, speed_squared, shell_squared = map(np.add, summands(i), summands(j))
    of_diffusion = 1 / ((reach + np.sqrt(shell_squared)) * diffusion)
    of_free_flight = 4 / (sticking * np.sqrt(speed_squared) * reach * reach)
    return 4 * math.pi / (of_diffusion + of_free_flight)


def continuum(i: Any, j: Any, material: Material, temperature: float, viscosity: float) -> Any:
    """Return the Brownian kernel in a continuum, (2kT / 3η) (r_i + r_j) (1/r_i + 1/r_j)."""
    r_i, r_j = radius(i, material), radius(j, material)
    return 2 * BOLTZMANN * temperature / (3 * viscosity) * (r_i + r_j) * (1 / r_i + 1 / r_j)


def free_molecular(i: Any, j: Any, material: Material, temperature: float) -> Any:
    """Return the Brownian kernel in a thin gas: π (r_i + r_j)² times the mean relative speed."""
    reduced_mass = 1 / (1 / i + 1 / j)
    speed = _thermal_speed(reduced_mass, temperature)
    return math.pi * (radius(i, material) + radius(j, material)) ** 2 * speed


def shear(i: Any, j: Any, material: Material, shear_rate: float) -> Any:
    """Return the kernel in laminar shear of the rate G, (4/3) G (r_i + r_j)³."""
    reach = radius(i, material) + radius(j, material)
    return 4 / 3 * shear_rate * reach * reach * reach


def settling(i: Any, j: Any, material: Material, fluid_density: float, viscosity: float) -> Any:
    """Return the kernel of differential settling: π (r_i + r_j)² times the relative fall speed."""
    speed_i = fall_speed(i, material, fluid_density, viscosity)
    speed_j = fall_speed(j, material, fluid_density, viscosity)
    return math.pi * (radius(i, material) + radius(j, material)) ** 2 * abs(speed_i - speed_j)


def long(i: Any, j: Any, material: Material) -> Any:
    """Return the kernel of Long (1974) for cloud drops, a polynomial fit in their volumes.

    It changes form where the larger drop has a diameter of 100 µm. The two coefficients are in
    m^-3 s^-1 and in s^-1.
    """
    import numpy as np

    v_i, v_j = i / material.density, j / material.density
    are_small = np.maximum(i, j) <= material.mass(100e-6)
    return np.where(are_small, 9.44e15 * (v_i**2 + v_j**2), 5.78e3 * (v_i + v_j))


# The range of Stokes' law. Each function returns a clause that completes the warning "The run takes
# `settling` beyond its range: ...", or None if the law holds.


def outside_stokes(
    lightest: float, heaviest: float, material: Material, fluid_density: float, viscosity: float
) -> str | None:
    """Return why Stokes' law without slip does not hold between these masses, if it does not."""
    faults = (
        _needing_slip(lightest, material, fluid_density, viscosity),
        _beyond_stokes(heaviest, material, fluid_density, viscosity),
    )
    return "; and ".join(fault for fault in faults if fault) or None


def outside_stokes_in_air(
    _lightest: float, heaviest: float, material: Material, temperature: float, pressure: float
) -> str | None:
    """Return why Stokes' law with slip does not hold up to the heaviest mass, if it does not."""
    density, viscosity = _air(temperature, pressure)
    return _beyond_stokes(heaviest, material, density, viscosity)


def _needing_slip(
    mass: float, material: Material, fluid_density: float, viscosity: float
) -> str | None:
    """Return a complaint if the fluid is a gas in which this particle would slip noticeably.

    The gas is taken to be like air at room temperature, and at 1 atm if its density is given as 0.
    """
    if fluid_density > _DENSEST_GAS or viscosity > _THICKEST_GAS:
        return None
    density = fluid_density or _air(_ROOM_TEMPERATURE, _ATMOSPHERE)[0]
    slip = _slip(radius(mass, material), density, viscosity, _ROOM_TEMPERATURE)
    if slip < _NOTICEABLE_SLIP:
        return None
    return (
        f"it leaves out slip, with which a particle of {1e6 * material.diameter(mass):.3g} µm in "
        f"diameter falls {slip:.3g} times as fast in such a gas. For air, write the rate with "
        "`fall_speed_air_i`, which includes slip"
    )


def _beyond_stokes(
    mass: float, material: Material, fluid_density: float, viscosity: float
) -> str | None:
    """Return a complaint if this particle falls with a Reynolds number of 1 or more."""
    diameter = material.diameter(mass)
    speed = fall_speed(mass, material, fluid_density, viscosity)
    reynolds = diameter * speed * fluid_density / viscosity
    if reynolds < 1:
        return None
    largest = material.diameter(mass / reynolds)  # the Reynolds number is proportional to the mass
    return (
        f"Stokes' law holds up to a Reynolds number of about 1, which is a diameter of "
        f"{1e6 * largest:.3g} µm. Particles that matter to the results reach "
        f"{1e6 * diameter:.3g} µm, or a Reynolds number of {reynolds:.2g}, and so fall too fast. "
        "Write the rate with a fall speed that holds for them, or lower t_end"
    )
