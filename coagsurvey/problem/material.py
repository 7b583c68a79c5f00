"""Reads the config keys that say what the particles are made of, and how light they can get.

The solvers know a particle only by its mass m. A run with physical units also needs its diameter D,
and the `Material` relates the two:

    m = density (pi / 6) D^3     for a solid sphere
    m = m_p (D / D_p)^D_f        for an aggregate of primary spheres of mass m_p and diameter D_p

D_f is the key `fractal_dimension`, and D_p is `primary_diameter`. The argument `choice` holds the
settings of one run. Each value is put into the run's stored settings as a plain number in SI units.
Those enter the hash in the run's name, by which a stored run is recognised. So the defaults, and
which values are recorded, must not change. The messages may. `choice.take` reads a value, `settle`
records one, and `get` does both. `require` checks a value's dimension, and returns its number.
"""

from coagsurvey.core.dimensions import LENGTH, MASS, MASS_DENSITY, SIValue
from coagsurvey.core.material import Material
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import (
    DENSITY,
    FRACTAL_DIMENSION,
    MATERIAL_KEYS,
    PRIMARY_DIAMETER,
    SMALLEST_MASS,
)


def read_material(choice: Choice, earlier: Material | None) -> Material:
    """Return the material of a run with physical units.

    If the initial condition is an earlier run's output, `earlier` is that run's material. It then
    supplies the values that the config does not give.
    """
    if not (earlier or choice.given(DENSITY)):
        message = "the particles' density is taken as 1 g/cm^3. Give `density` to set it."
        choice.notice("density", message)
    defaults = earlier or Material(DENSITY.default.value)

    given_density = choice.get(DENSITY, SIValue(defaults.density, MASS_DENSITY))
    density = choice.require(DENSITY.name, given_density, MASS_DENSITY)
    choice.settle(DENSITY, density)
    if choice.given(FRACTAL_DIMENSION) or not defaults.is_solid:
        material = _read_aggregates(choice, density, defaults)
    else:
        material = Material(density)

    if earlier and material != earlier:
        message = (
            f"the run that this starts from had {earlier}. Its particles keep their masses, and "
            "so get other diameters."
        )
        choice.notice("material", message, *MATERIAL_KEYS)
    elif earlier and not choice.given(DENSITY):
        choice.report(f"The particles have {earlier}, as in the run that this starts from.")
    return material


def _read_aggregates(choice: Choice, density: float, defaults: Material) -> Material:
    """Return the material of aggregates, or that of solid spheres if the fractal dimension is 3."""
    fractal_dimension = choice.get(FRACTAL_DIMENSION, defaults.fractal_dimension)
    primary = choice.take(PRIMARY_DIAMETER.name, SIValue(defaults.primary_diameter, LENGTH))
    primary_diameter = choice.require(PRIMARY_DIAMETER.name, primary, LENGTH)
    if fractal_dimension >= 3:
        return Material(density)
    if primary == PRIMARY_DIAMETER.default:  # infinite, which stands for "not given"
        raise choice.error(
            "aggregates need a primary_diameter. Give the diameter of the spheres that they are "
            "made of.",
            FRACTAL_DIMENSION,
        )
    choice.settle(PRIMARY_DIAMETER, primary_diameter)
    return Material(density, fractal_dimension, primary_diameter)


def read_smallest_mass(choice: Choice, material: Material | None) -> float | None:
    """Return `smallest_mass` if it is given: in kg, or a plain number if there is no material.

    Particles do not break below this mass, and those that shrink to it vanish.
    """
    given = choice.take(SMALLEST_MASS.name, None)
    if given is None:
        return None
    mass = choice.require(SMALLEST_MASS.name, given, MASS if material else None)
    choice.settle(SMALLEST_MASS, mass)
    return mass
