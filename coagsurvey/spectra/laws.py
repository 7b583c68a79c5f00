"""One particle's worth of each kind of mode, from the values that a config gives.

Each takes `solid`, the mass of a solid particle of the size given, which goes as that size to the
`power`. It has the material if the size is a length, since only then do aggregates differ.
"""

import math

import numpy as np

from coagsurvey.core.dimensions import rounded
from coagsurvey.core.material import Material
from coagsurvey.spectra.shapes import Bent, Gamma, Lognormal, PowerLaw, Shape
from coagsurvey.spectra.spectrum import Mode


def true_mass(solid: float, material: Material | None) -> float:
    if material is None or material.is_solid:
        return solid
    return float(material.mass(Material(material.density).diameter(solid)))


def _mode(solid: float, law: Shape, material: Material | None) -> Mode:
    if material is None or material.is_solid:
        return Mode(1.0, solid, law)
    knee = rounded(material.primary_mass / solid)
    return Mode(1.0, solid, Bent(law, knee, material.fractal_dimension / 3))


def lognormal(solid: float, power: int, gsd: float, centre: str, material: Material | None) -> Mode:
    """By the relations of Hatch and Choate, in which each centre is the median times e^(k s^2)."""
    law, variance = Lognormal(rounded(power * math.log(gsd))), math.log(gsd) ** 2

    def with_k(k: float) -> Mode:
        return _mode(solid * math.exp(-power * k * variance), law, material)

    def excess(k: float) -> float:
        """Of the mass below the size given, over a half."""
        mode = with_k(k)
        edges = np.array([1e-100, true_mass(solid, material) / mode.scale])
        return float(mode.shape.shares(edges, 1)[0]) - 0.5

    if centre == "mass_median" and material and not material.is_solid:
        from scipy.optimize import brentq  # which is slow to import

        return with_k(brentq(excess, 0, 4))  # k lies between D_f and 3
    return with_k({"median": 0, "mass_median": power, "mean": 0.5, "mode": -1}[centre])


def gamma(solid: float, power: int, shape: float, centre: str, material: Material | None) -> Mode:
    """The law is in the size whose mean is given, and else in the mass."""
    if centre:
        return _mode(solid, Gamma(shape, power), material)
    return Mode(1.0, true_mass(solid, material), Gamma(shape))


def power_law(
    solid: float, top: float, power: int, slope: float, material: Material | None
) -> Mode:
    return _mode(solid, PowerLaw(rounded((slope + 1) / power), rounded(top / solid)), material)
