"""Measures mu, nu and lambda from a kernel's values."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from coagsurvey.errors import InputError
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.solution import Array

_MASSES: Array = np.logspace(0, 120, 121)
_SHAPES = (1.5, 7.0, 300.0)  # the ratios j / i along which homogeneity is tested
_HOMOGENEOUS = 1e-9  # the spread of the local degree that rounding may explain
_NEARLY_HOMOGENEOUS = 1e-4


class Exponents(NamedTuple):
    mu: float
    nu: float
    scaling_mass: float


def measure_exponents(kernel: Kernel) -> Exponents:
    """A(ai, aj) = a^lambda A(i, j) and A ~ i^mu j^nu for i << j, in the limit of large masses."""
    degrees = np.array([_slopes(kernel.unchecked(_MASSES, r * _MASSES)) for r in _SHAPES])
    # A kernel may vanish along some ratios, or overflow far beyond any grid.
    degrees = degrees[np.isfinite(degrees[:, 0])]
    degrees = degrees[:, np.logical_and.accumulate(np.isfinite(degrees).all(axis=0))]
    if not degrees.size:
        raise InputError("the kernel vanishes for unequal masses, so it has no exponents")
    degree = _rounded(float(degrees[0, -1]), _HOMOGENEOUS)
    departure = np.abs(degrees - degree).max(axis=0)
    if departure.max() < _HOMOGENEOUS:
        scaling_mass, light = 1.0, 1.0
    else:
        unsettled = np.flatnonzero(departure > _NEARLY_HOMOGENEOUS)
        settled = unsettled[-1] + 1 if unsettled.size else 1
        scaling_mass = float(_MASSES[settled]) if settled < departure.size - 2 else np.inf
        light = float(_MASSES[departure.size // 2])
    nu = _limit(_slopes(kernel.unchecked(np.array([light]), light * _MASSES[1:])))
    return Exponents(_rounded(degree - nu, 1e-11), nu, scaling_mass)


def _slopes(values: Array) -> Array:
    """The logarithmic slope over each decade."""
    with np.errstate(all="ignore"):
        return np.log10(np.where(values[1:] > 1e-290, values[1:], np.nan) / values[:-1])


def _limit(slopes: Array) -> float:
    """Where a sequence settles, before rounding or overflow in the kernel spoils it."""
    slopes = slopes[np.logical_and.accumulate(np.isfinite(slopes))]
    if slopes.size < 3:
        raise InputError("the kernel vanishes or overflows for i << j, so it has no exponents")
    change = np.abs(np.diff(slopes))
    best = change.size - 1 - int(np.argmin(np.maximum(change, 1e-13)[::-1]))
    return _rounded(float(slopes[best + 1]), min(max(30 * change[best], 1e-10), 1e-4))


def _rounded(value: float, tolerance: float) -> float:
    """The simple fraction within the tolerance, if there is one: regimes hinge on exact values."""
    fraction = float(Fraction(value).limit_denominator(120))
    return fraction + 0.0 if abs(fraction - value) <= tolerance else round(value, 9)
