"""The names that a formula may use beside the masses, unless a parameter has the name."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from coagsurvey.core.dimensions import BOLTZMANN, LENGTH, VOLUME, Dimension
from coagsurvey.core.material import Material
from coagsurvey.kernels import si_forms
from coagsurvey.kernels.named import AIR, FAMILIES, FLUID, Quantity

# The functions of these take one mass.
_OF_A_PARTICLE = {
    "v": Quantity({}, lambda mass, material: mass / material.density, VOLUME),
    "r": Quantity({}, si_forms.radius, LENGTH),
    "d": Quantity({}, lambda mass, material: material.diameter(mass), LENGTH),
    "diffusivity": Quantity(AIR, si_forms.diffusivity, Dimension(m=2, s=-1)),
    "fall_speed": Quantity(
        FLUID, si_forms.fall_speed, Dimension(m=1, s=-1), misuse=si_forms.outside_stokes
    ),
    "fall_speed_air": Quantity(
        AIR, si_forms.fall_speed_air, Dimension(m=1, s=-1), misuse=si_forms.outside_stokes_in_air
    ),
}


def _of_either(function: Callable[..., Any], which: str) -> Callable[..., Any]:
    return lambda i, j, material, **params: function(i if which == "i" else j, material, **params)


KERNELS = {
    spelling.replace("-", "_"): family
    for name, family in FAMILIES.items()
    for spelling in (name, *family.aliases)
}
# Those of a physical run.
QUANTITIES = {name: each.physical.quantity for name, each in KERNELS.items() if each.physical}
QUANTITIES["k_B"] = Quantity({}, lambda *_: BOLTZMANN, Dimension(kg=1, m=2, s=-2, K=-1))
QUANTITIES |= {
    f"{name}_{which}": replace(each, function=_of_either(each.function, which))
    for name, each in _OF_A_PARTICLE.items()
    for which in "ij"
}


def value_of(
    name: str, i: Any, j: Any, material: Material | None, params: Mapping[str, Any]
) -> Any:
    if material:
        return QUANTITIES[name](i, j, material, params)
    return KERNELS[name].plain(i, j, params)
