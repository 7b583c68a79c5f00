"""Measures mu, nu and lambda from a kernel's values, as far out as those can be trusted."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.spec import Exponents

_MASSES: Array = np.logspace(0, 120, 121)
_SHAPES = np.array([[1.5], [7.0], [300.0]])  # the ratios j / i along which homogeneity is tested
_HOMOGENEOUS = 1e-9  # the spread of the local degree that rounding may explain
_NEARLY_HOMOGENEOUS = 1e-4
_UNSETTLED = 0.01  # a slope that still changes by this much a decade is no exponent
_EARLIEST_OVERFLOW = 24  # decades. Values that end sooner have been cut off by the formula.
_TRUSTED = 1e-6  # the relative rounding noise up to which a value is used
# Over either row of these small changes of the masses, ln A is a cubic and the rest is rounding.
# A kink can spoil only one of them.
_NUDGES = np.exp(math.pi * 3e-4 * np.arange(1.0, 15.0).reshape(2, 7))
UNMEASURED = Exponents(math.nan, math.nan, math.inf)


class _Slopes(NamedTuple):
    """The logarithmic slope over each decade of a ray, up to where it cannot be taken."""

    values: Array
    noisy: bool  # it was rounding that ended them


def rounding_noise(kernel: Kernel, i: Array, j: Array) -> Array:
    """The relative scatter of the values about (i, j), which cancellation leaves."""
    nudged = kernel.unchecked(i[..., None, None] * _NUDGES, j[..., None, None] * _NUDGES)
    with np.errstate(all="ignore"):
        logs = np.log(np.where(nudged > 1e-280, nudged, np.nan))
        scatter = np.abs(np.diff(logs, 4)).max(axis=-1).min(axis=-1) / 4
    return np.where(np.isfinite(scatter), scatter, 0)


def measure_exponents(kernel: Kernel, lightest: float) -> Exponents:
    """A(ai, aj) = a^lambda A(i, j) and A ~ i^mu j^nu for i << j, in the limit of large masses."""
    masses = lightest * _MASSES
    # A kernel may vanish along some ratios.
    rays = [ray for ray in _slopes(kernel, masses, _SHAPES * masses) if ray.values.size > 2]
    if not rays:
        return UNMEASURED
    reach = min(ray.values.size for ray in rays)
    degrees = np.array([ray.values[:reach] for ray in rays])
    if any(ray.noisy for ray in rays):
        degree = _extrapolated(degrees[0])
    elif reach > _EARLIEST_OVERFLOW and abs(degrees[0, -1] - degrees[0, -2]) < _UNSETTLED:
        degree = _rounded(float(degrees[0, -1]), _HOMOGENEOUS)
    else:
        return UNMEASURED
    departure = np.abs(degrees - degree).max(axis=0)
    if departure.max() < _HOMOGENEOUS:
        scaling_mass = _last_bump(kernel, degree, lightest, reach)
        lights = [max(scaling_mass, lightest) if scaling_mass > 1 else lightest]
    else:
        unsettled = np.flatnonzero(departure > _NEARLY_HOMOGENEOUS)
        settled = unsettled[-1] + 1 if unsettled.size else 1
        scaling_mass = max(float(masses[settled]), 2) if settled < reach - 2 else math.inf
        lights = [float(masses[reach // 2]), lightest]
    limits = (_limit(*_slopes(kernel, np.array([[m]]), m * _MASSES[None, 1:])) for m in lights)
    nu = next((limit for limit in limits if not math.isnan(limit)), math.nan)
    if math.isnan(degree - nu):
        return UNMEASURED
    return Exponents(_rounded(degree - nu, 1e-11), nu, scaling_mass)


def _last_bump(kernel: Kernel, degree: float, lightest: float, decades: int) -> float:
    """1, or a mass above all the places between the decades where it is not homogeneous."""
    i = lightest * 10 ** np.arange(0.01, min(decades - 4, 25), 1 / 40)
    j = np.array([[1.1], [4.3], [1.7e3]]) * i
    with np.errstate(all="ignore"):
        level = np.log(kernel.unchecked(i, j)) - degree * np.log(i)
        changes = (np.abs(np.diff(level)) > 100 * _TRUSTED).any(axis=0)
    return max(1e4 * float(i[1:][changes][-1]), 2) if changes.any() else 1.0


def _slopes(kernel: Kernel, i: Array, j: Array) -> list[_Slopes]:
    """Along each row of j. They end at overflow, at underflow, and where rounding takes over."""
    values = kernel.unchecked(i, j)
    with np.errstate(all="ignore"):
        slopes = np.log10(np.where(values[:, 1:] > 1e-290, values[:, 1:], np.nan) / values[:, :-1])
    noisy = rounding_noise(kernel, i, j)[:, 1:] > _TRUSTED
    usable = np.logical_and.accumulate(np.isfinite(slopes) & ~noisy, axis=1).sum(axis=1)
    return [
        _Slopes(slope[:count], bool(noise[count : count + 1].any()))
        for slope, noise, count in zip(slopes, noisy, usable, strict=True)
    ]


def _steadiest(sequence: Array) -> tuple[float, float]:
    """The last of the values that change the least, and that change."""
    change = np.nan_to_num(np.abs(np.diff(sequence)), nan=np.inf)
    best = change.size - 1 - int(np.argmin(np.maximum(change, 1e-13)[::-1]))
    return float(sequence[best + 1]), float(change[best])


def _limit(slopes: _Slopes) -> float:
    """Where the slopes settle, or NaN."""
    if slopes.values.size < 3:
        return math.nan
    if slopes.noisy:
        return _extrapolated(slopes.values)
    cut_off = slopes.values.size <= _EARLIEST_OVERFLOW // 2
    if cut_off or abs(slopes.values[-1] - slopes.values[-2]) > _UNSETTLED:
        return math.nan
    value, change = _steadiest(slopes.values)
    return _rounded(value, min(max(30 * change, 1e-10), 1e-4))


def _extrapolated(slopes: Array) -> float:
    """The limit of slopes that rounding cuts short, by Aitken's formula where that is steadier."""
    steps = np.diff(slopes)
    with np.errstate(all="ignore"):
        ratios = steps[1:] / steps[:-1]
        aitken = slopes[2:] + steps[1:] * ratios / (1 - ratios)
    aitken = np.where((ratios > 0) & (ratios < 0.9), aitken, np.nan)
    later = [each[each.size // 2 :] for each in (slopes, aitken) if each.size > 2]
    value, change = min(map(_steadiest, later), key=lambda found: found[1])
    return _rounded(value, max(10 * change, _TRUSTED)) if change < _UNSETTLED / 10 else math.nan


def _rounded(value: float, tolerance: float) -> float:
    """The simple fraction within the tolerance, if there is one: regimes hinge on exact values."""
    largest = 120 if tolerance <= 1e-4 else int(math.sqrt(0.4 / tolerance))
    fraction = float(Fraction(value).limit_denominator(largest))
    return fraction + 0.0 if abs(fraction - value) <= tolerance else round(value, 9)
