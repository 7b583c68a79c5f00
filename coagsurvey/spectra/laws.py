"""Builds the analytic modes (lognormal, gamma and power law) from the values in a config.

A "mode" is a continuous distribution of particles. A config describes it by a size X, which is a
diameter, a radius, a volume or a mass. The solvers need it in the mass. Each function here changes
the variable, and returns a `Mode(number, scale, shape)` with number = 1, whose shape (from
`shapes.py`) is the distribution of mass / scale. `convert.py` calls them, and sets the total.

The functions share these arguments:

    solid_mass  The mass of a solid particle of the size X that the config gives.
    power       The exponent in solid_mass ~ X^power: 3 for a length, and 1 for a volume or a mass.
    material    The particles' material if X is a length, and otherwise None. A fractal aggregate
                is lighter than a solid sphere of its outer size, which matters only for a length.

The laws are those that docs/physical.md defines. Users' configs depend on them, so there is nothing
to tune here. Derived parameters must stay `rounded` (to 12 digits), so that the same mode gives the
same bits in whatever units it was typed.
"""

import math

import numpy as np

from coagsurvey.core.dimensions import rounded
from coagsurvey.core.material import Material
from coagsurvey.spectra.shapes import AggregateShape, Gamma, Lognormal, PowerLaw, Shape
from coagsurvey.spectra.spectrum import Mode

_NEAR_ZERO = 1e-100  # stands for a scaled mass of 0, which has no logarithm


def true_mass(solid_mass: float, material: Material | None) -> float:
    """Return the mass of a particle whose outer diameter is that of a solid sphere of this mass."""
    if material is None or material.is_solid:
        return solid_mass
    diameter = Material(material.density).diameter(solid_mass)
    return float(material.mass(diameter))


def lognormal(
    solid_mass: float, power: int, gsd: float, centre: str, material: Material | None
) -> Mode:
    """Return a mode that is lognormal in X, with the geometric standard deviation `gsd`.

    `centre` says which size the config gives. By the relations of Hatch and Choate it is

        X = median * exp(k ln^2 gsd),

    with k = 0 for "median", 1/2 for "mean", -1 for "mode" (here the peak of dN/dX) and `power` for
    "mass_median". The mass of aggregates is no single power of X, so for their mass median k is
    found as a root, by Brent's method.
    """
    shape = Lognormal(rounded(power * math.log(gsd)))  # the standard deviation of ln(solid mass)
    variance = math.log(gsd) ** 2  # of ln X

    def mode_for(k: float) -> Mode:
        solid_mass_at_median = solid_mass * math.exp(-power * k * variance)
        return _mode(solid_mass_at_median, shape, material)

    def excess_over_half(k: float) -> float:
        """Return the share of the mass that lies below the given size, minus 1/2."""
        mode = mode_for(k)
        edges = np.array([_NEAR_ZERO, true_mass(solid_mass, material) / mode.scale])
        return float(mode.shape.shares(edges, 1)[0]) - 0.5  # the moment of order 1 is the mass

    if centre == "mass_median" and material and not material.is_solid:
        from scipy.optimize import brentq  # which is slow to import

        return mode_for(brentq(excess_over_half, 0, 4))  # k is between the fractal dimension and 3
    k_by_centre = {"median": 0, "mass_median": power, "mean": 0.5, "mode": -1}
    return mode_for(k_by_centre[centre])


def gamma(
    solid_mass: float, power: int, shape: float, centre: str, material: Material | None
) -> Mode:
    """Return the mode dN/dX ~ X^(shape - 1) exp(-shape X / mean). A shape of 1 is exponential.

    `centre` is "mean" if the config gives the mean of X. It is empty if the config gives a bare
    `radius` or `diameter`: then the law is in the mass, and that is the size of the mean mass.
    """
    if centre:
        return _mode(solid_mass, Gamma(shape, power), material)
    return Mode(1.0, true_mass(solid_mass, material), Gamma(shape))


def power_law(
    solid_mass: float, top_solid_mass: float, power: int, slope: float, material: Material | None
) -> Mode:
    """Return the mode dN/dX ~ X^slope, between the sizes of these two solid masses.

    In the solid mass m that is dN / d ln m ~ m^((slope + 1) / power).
    """
    index = rounded((slope + 1) / power)
    top = rounded(top_solid_mass / solid_mass)
    return _mode(solid_mass, PowerLaw(index, top), material)


def _mode(scale: float, solid_shape: Shape, material: Material | None) -> Mode:
    """Return a mode of one particle, given the distribution of its solid mass over `scale`."""
    if material is None or material.is_solid:
        return Mode(1.0, scale, solid_shape)
    # Above the mass of one primary sphere, mass ~ solid_mass^(fractal_dimension / 3).
    primary = rounded(material.primary_mass / scale)
    return Mode(1.0, scale, AggregateShape(solid_shape, primary, material.fractal_dimension / 3))
