"""Reads what the particles of a physical run are made of, and the smallest that counts."""

from coagsurvey.core.dimensions import LENGTH, MASS, MASS_DENSITY, Measure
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
    """That of an earlier run, from which this one starts, stands in for the defaults."""
    if not (earlier or choice.given(DENSITY)):
        choice.notice("density", "the particles' density is taken as 1 g/cm^3; give `density`")
    usual = earlier or Material(DENSITY.default.value)
    density = choice.get(DENSITY, Measure(usual.density, MASS_DENSITY))
    material = Material(choice.require(DENSITY.name, density, MASS_DENSITY))
    choice.settle(DENSITY, material.density)
    if choice.given(FRACTAL_DIMENSION) or not usual.is_solid:
        dimension = choice.get(FRACTAL_DIMENSION, usual.fractal_dimension)
        primary = choice.take(PRIMARY_DIAMETER.name, Measure(usual.primary_diameter, LENGTH))
        diameter = choice.require(PRIMARY_DIAMETER.name, primary, LENGTH)
        if dimension < 3 and primary == PRIMARY_DIAMETER.default:
            raise choice.error("aggregates need a primary_diameter", FRACTAL_DIMENSION)
        if dimension < 3:
            material = Material(material.density, dimension, diameter)
            choice.settle(PRIMARY_DIAMETER, diameter)
    if earlier and material != earlier:
        choice.notice(
            "material",
            f"the run that this starts from had {earlier}. Its particles keep their masses, and "
            "so get other diameters",
            *MATERIAL_KEYS,
        )
    elif earlier and not choice.given(DENSITY):
        choice.report(f"The particles have {earlier}, as in the run that this starts from")
    return material


def read_smallest_mass(choice: Choice, material: Material | None) -> float | None:
    if not (given := choice.take(SMALLEST_MASS.name, None)):
        return None
    mass = choice.require(SMALLEST_MASS.name, given, MASS if material else None)
    choice.settle(SMALLEST_MASS, mass)
    return mass
