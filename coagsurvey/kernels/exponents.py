"""Measures mu, nu and lambda from a kernel's values, as far out as those can be trusted.

The degree lambda is the logarithmic slope of A along rays of a fixed j / i. The exponent nu is that
along j for a fixed i, and mu = lambda - nu. Each slope is taken decade by decade, up to a mass of
1e120, and its limit is the exponent. A slope that creeps towards its limit as 1 / ln m shows a
logarithmic factor. The exponent is then that of the power alone, and a regime that a small change
of it would alter is not claimed.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.regime import ROUNDING, Exponents, equal, regime_of
from coagsurvey.kernels.kernel import Kernel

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
# Slopes are compared at a half, three quarters and all of their range. If the second step is this
# share of the first or more, they settle more slowly than m^-0.02. A logarithm gives about 1/2.
_LOGARITHMIC = 0.3
_FEWEST_SLOPES = 6  # that can show a limit
_UNDERFLOW = 1e-290
UNMEASURED = Exponents(math.nan, math.nan, math.nan, math.inf)


class _Slopes(NamedTuple):
    """The logarithmic slope over each decade of a ray, up to where it cannot be taken."""

    values: Array
    noisy: bool  # it was rounding that ended them
    vanishes: bool  # it was underflow, and the values never come back


class _Power(NamedTuple):
    """The limit of the slopes along a ray."""

    value: float  # NaN if they have none, and -inf if they fall without one
    # With a logarithmic factor, how far the last slope still is from the limit. Otherwise 0.
    creep: float = 0.0


def rounding_noise(kernel: Kernel, i: Array, j: Array, narrowing: float = 1.0) -> Array:
    """Return the relative scatter of the values about (i, j), which cancellation leaves.

    A true oscillation of the kernel scatters them too, but not over a range that is narrow enough.
    `narrowing` is the factor on the usual range, which is about 1% of the masses.
    """
    nudges = _NUDGES**narrowing
    nudged = kernel.unchecked(i[..., None, None] * nudges, j[..., None, None] * nudges**2)
    with np.errstate(all="ignore"):
        logs = np.log(np.where(nudged > 1e-280, nudged, np.nan))
        scatter = np.abs(np.diff(logs, 4)).max(axis=-1).min(axis=-1) / 4
    return np.where(np.isfinite(scatter), scatter, 0)


def free_of_noise(kernel: Kernel, masses: Array) -> Array:
    """Return these rising masses, up to the first at which the values of near pairs scatter."""
    is_quiet = rounding_noise(kernel, masses, _SHAPES[0] * masses) <= _TRUSTED
    return np.asarray(masses[np.logical_and.accumulate(is_quiet)])


def measure_exponents(kernel: Kernel, lightest: float) -> Exponents:
    """Return the kernel's exponents in the limit of large masses."""
    masses = lightest * _MASSES
    # A kernel may vanish along some ratios.
    rays = [ray for ray in _slopes(kernel, masses, _SHAPES * masses) if ray.values.size > 2]
    if not rays:
        return UNMEASURED
    reach = min(ray.values.size for ray in rays)
    local_degrees = np.array([ray.values[:reach] for ray in rays])
    degree = _degree(local_degrees[0], any(ray.noisy for ray in rays))
    if not math.isfinite(degree.value):
        return UNMEASURED

    departure = np.abs(local_degrees - degree.value).max(axis=0)
    if departure.max() < _HOMOGENEOUS:
        scaling_mass = _last_bump(kernel, degree.value, lightest, reach)
        light = max(scaling_mass, lightest) if scaling_mass > 1 else lightest
        nu = _limit(_along_j(kernel, light))
    else:
        unsettled = np.flatnonzero(departure > _NEARLY_HOMOGENEOUS)
        settled = unsettled[-1] + 1 if unsettled.size else 1
        has_settled = settled < reach - 2 and not degree.creep
        scaling_mass = max(float(masses[settled]), 2) if has_settled else math.inf
        nu = _nu_of_a_sum(kernel, masses[:reach], degree.value)
    if math.isnan(nu.value):
        return UNMEASURED
    return _exponents(degree, nu, scaling_mass)


def _along_j(kernel: Kernel, light: float) -> _Slopes:
    return _slopes(kernel, np.array([[light]]), light * _MASSES[None, 1:])[0]


def _nu_of_a_sum(kernel: Kernel, masses: Array, degree: float) -> _Power:
    """Return nu for a kernel that is homogeneous only at large masses, such as a sum of kernels.

    It is that of the term of the highest degree. Another term may take over at a large j / i, but
    the ratio at which it does so grows with i. So the slopes are trusted only as far as they are
    the same for two large values of i.

    The exception is a term by which heavy particles sweep up the lightest ones at a rate that
    grows faster than j, since that alone makes them run away. In proportion to j, it lets a gel
    take mass from the sol.
    """
    of_lightest = _limit(_along_j(kernel, float(masses[0])))
    heavy, heavier = (_along_j(kernel, float(masses[masses.size * k // 4])) for k in (2, 3))
    common = min(heavy.values.size, heavier.values.size)
    parts = np.flatnonzero(
        np.abs(heavy.values[:common] - heavier.values[:common]) > _UNSETTLED / 10
    )
    if parts.size and parts[0] > _FEWEST_SLOPES and not heavy.noisy:
        value, change = _steadiest(heavier.values[: parts[0]])
        nu = _Power(_settled(value, change) if change < _UNSETTLED else -math.inf)
    else:
        nu = _limit(heavy)

    sweeping = of_lightest.value + of_lightest.creep
    decides = sweeping > 1 + ROUNDING or (equal(sweeping, 1) and degree > 1 + ROUNDING)
    if math.isnan(nu.value) or (decides and sweeping > nu.value):
        return of_lightest
    return nu


def with_logarithm(exponents: Exponents) -> Exponents:
    """Return the exponents of the same kernel times a logarithm of the masses."""
    degree, nu = (_Power(value, _UNSETTLED) for value in (exponents.degree, exponents.nu))
    return _exponents(degree, nu, math.inf)


def _exponents(degree: _Power, nu: _Power, scaling_mass: float) -> Exponents:
    """Return the exponents, or none if the regime rests on a logarithm."""
    lowest = regime_of(nu.value - nu.creep, degree.value - degree.creep)
    highest = regime_of(nu.value + nu.creep, degree.value + degree.creep)
    if lowest != highest:
        return UNMEASURED._replace(has_logarithm=True)
    has_logarithm = bool(degree.creep or nu.creep)
    if nu.value == -math.inf:
        return Exponents(math.inf, -math.inf, degree.value, scaling_mass, has_logarithm)
    mu = _rounded(degree.value - nu.value, 1e-11)
    return Exponents(mu, nu.value, mu + nu.value, scaling_mass, has_logarithm)


def _degree(slopes: Array, is_noisy: bool) -> _Power:
    if is_noisy:
        return _Power(_extrapolated(slopes))
    if slopes.size <= _EARLIEST_OVERFLOW or abs(slopes[-1] - slopes[-2]) >= _UNSETTLED:
        return _Power(math.nan)
    return _slow_limit(slopes) or _Power(_rounded(float(slopes[-1]), _HOMOGENEOUS))


def _slow_limit(slopes: Array) -> _Power | None:
    """Return the limit of slopes that are still moving at their end, or None if they are not.

    Three evenly spaced slopes take two steps, of which the second is d, and q times the first. If a
    power of the mass is fading, d q / (1 - q) is still to come, by Aitken's formula. If the slopes
    go as 1 / ln m, it is d (1 + q) / (1 - q).
    """
    stride = slopes.size // 4
    # The same from one decade earlier shows how precise the limit is.
    samples = np.array([slopes[end - 2 * stride :: stride][:3] for end in (-1, -2)])
    steps = np.diff(samples)
    if np.abs(steps).min() < _HOMOGENEOUS or (steps[:, 0] * steps[:, 1] < 0).any():
        return None
    step, ratio = steps[:, 1], steps[:, 1] / steps[:, 0]
    if ratio.max() > 1 - _TRUSTED:
        return _Power(-math.inf if step[0] < 0 else math.nan)
    is_logarithmic = ratio[0] > _LOGARITHMIC
    to_come = step * (is_logarithmic + ratio) / (1 - ratio)
    limit, earlier = samples[:, -1] + to_come
    tolerance = max(slopes.size * abs(limit - earlier), _HOMOGENEOUS)
    value = _rounded(float(limit), min(tolerance, _UNSETTLED))
    return _Power(value, abs(float(to_come[0])) if is_logarithmic else 0.0)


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
        slopes = np.log10(
            np.where(values[:, 1:] > _UNDERFLOW, values[:, 1:], np.nan) / values[:, :-1]
        )
    noisy = rounding_noise(kernel, i, j)[:, 1:] > _TRUSTED
    usable = np.logical_and.accumulate(np.isfinite(slopes) & ~noisy, axis=1).sum(axis=1)
    found = []
    for ray, count in enumerate(usable):
        rest = values[ray, count + 1 :]
        is_noisy = bool(noisy[ray, count : count + 1].any())
        vanishes = bool(rest.size and rest[0] <= _UNDERFLOW and not (rest > _UNDERFLOW).any())
        found.append(_Slopes(slopes[ray, :count], is_noisy, vanishes))
    return found


def _steadiest(sequence: Array) -> tuple[float, float]:
    """The last of the values that change the least, and that change."""
    change = np.nan_to_num(np.abs(np.diff(sequence)), nan=np.inf)
    best = change.size - 1 - int(np.argmin(np.maximum(change, 1e-13)[::-1]))
    return float(sequence[best + 1]), float(change[best])


def _limit(slopes: _Slopes) -> _Power:
    """Return where the slopes along j settle, for a fixed i."""
    values = slopes.values
    steps = np.diff(values[values.size // 2 :])
    if steps.size >= _FEWEST_SLOPES and (steps < -_UNSETTLED).all():
        return _Power(-math.inf)
    if slopes.noisy:
        return _Power(_extrapolated(values) if values.size >= 3 else math.nan)
    is_cut_off = values.size <= _EARLIEST_OVERFLOW // 2
    if is_cut_off or abs(values[-1] - values[-2]) > _UNSETTLED:
        return _Power(-math.inf if slopes.vanishes else math.nan)
    return _slow_limit(values) or _Power(_settled(*_steadiest(values)))


def _settled(slope: float, change: float) -> float:
    """Return the exponent for a slope that still changes by this much in a decade."""
    return _rounded(slope, min(max(30 * change, 1e-10), 1e-4))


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
