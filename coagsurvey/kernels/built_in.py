"""The names that a formula may use without giving them a value, such as `shear` or `r_i`.

In a run without units these are the named kernels, in `KERNELS`. In a *physical run*, whose config
has units, they are those in `QUANTITIES`: the named kernels in SI units, Boltzmann's constant, and
the properties of either particle. If the config defines the same name under `params`, where it
gives values to a formula's names, that value takes precedence.

`formula.py` calls `value_of` as it evaluates a formula, and `params.py` and `dimension_check.py`
look up the parameters and the dimension of each name. To add a property of a particle, add an entry
to `_PARTICLE_PROPERTIES`. Users' configs depend on the existing names and their meanings, so those
must not change. This module must not import NumPy, since a config is read without it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from coagsurvey.core.dimensions import BOLTZMANN, LENGTH, VOLUME, Dimension
from coagsurvey.core.material import Material
from coagsurvey.kernels import si_forms
from coagsurvey.kernels.named import AIR, FAMILIES, FLUID, Quantity

_SPEED = Dimension(m=1, s=-1)
# Each entry has the parameters that it needs, its function of one mass in kg, and its dimension.
# A formula uses it with the suffix _i or _j: v_i is the volume of the first particle, r_i its
# radius and d_i its diameter. `AIR` stands for the parameters temperature and pressure, and `FLUID`
# for fluid_density and viscosity. `misuse` tells when the law is out of its range, for a warning.
_PARTICLE_PROPERTIES = {
    "v": Quantity({}, lambda mass, material: mass / material.density, VOLUME),
    "r": Quantity({}, si_forms.radius, LENGTH),
    "d": Quantity({}, lambda mass, material: material.diameter(mass), LENGTH),
    "diffusivity": Quantity(AIR, si_forms.diffusivity, Dimension(m=2, s=-1)),
    "fall_speed": Quantity(FLUID, si_forms.fall_speed, _SPEED, misuse=si_forms.outside_stokes),
    "fall_speed_air": Quantity(
        AIR, si_forms.fall_speed_air, _SPEED, misuse=si_forms.outside_stokes_in_air
    ),
}


def _applied_to(which: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a function of one mass into one of (i, j) that uses the mass `which`, "i" or "j"."""
    return lambda i, j, material, **params: function(i if which == "i" else j, material, **params)


# The named kernels and their aliases, spelt with _ for -, which in a formula would be a minus.
KERNELS = {
    spelling.replace("-", "_"): family
    for name, family in FAMILIES.items()
    for spelling in (name, *family.aliases)
}
# All the built-in names of a physical run.
QUANTITIES = {name: each.physical.quantity for name, each in KERNELS.items() if each.physical}
QUANTITIES["k_B"] = Quantity({}, lambda *_: BOLTZMANN, Dimension(kg=1, m=2, s=-2, K=-1))
QUANTITIES |= {
    f"{name}_{which}": replace(quantity, function=_applied_to(which, quantity.function))
    for name, quantity in _PARTICLE_PROPERTIES.items()
    for which in ("i", "j")
}


def value_of(
    name: str, i: Any, j: Any, material: Material | None, params: Mapping[str, Any]
) -> Any:
    """Return a built-in name's value for the masses i and j, in SI units if there is a material."""
    if material:
        return QUANTITIES[name](i, j, material, params)
    return KERNELS[name].dimensionless(i, j, params)
