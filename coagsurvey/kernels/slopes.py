"""Finds the power with which a kernel A(i, j) grows along a ray of ever larger masses.

A *ray* is a sequence of pairs (i, j) in which j grows tenfold at each step, and i either does so
too or stays fixed. The slope of each step is s_k = log10(A_(k+1) / A_k), and the power is the limit
of the slopes. At a fixed j / i it is the degree lambda, with A(a i, a j) = a^lambda A(i, j). At a
fixed i it is nu, with A ~ j^nu. `exponents.py` chooses the rays.

The limit is found in one of these ways:

- If the slopes have settled, it is their steadiest value, or the last.
- If they are still moving at the end, they are extrapolated. A power of the mass that fades away
  gives a geometric sequence. A logarithmic factor gives slopes that creep as 1 / ln m.
- If rounding noise cuts them short, Aitken's extrapolation is used where it is steadier than they.

The limit is then rounded to a simple fraction if one lies within its error, since a kernel's regime
(whether and how it gels) hinges on exact values such as lambda = 1.

That rounding is needed, and so is a result of NaN, not a guess, where the slopes show no limit. The
formulas of extrapolation are exact for their kinds of sequence. All the thresholds, and the factors
that turn a change of slope into a tolerance, are heuristic. They may be tuned, but that can put a
kernel into another regime, and can rename stored runs, whose names show the exponents.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.noise import TRUSTED_NOISE, rounding_noise

SLOPE_ROUNDING = 1e-9  # the difference of two slopes that rounding may explain
UNSETTLED = 0.01  # a slope that still changes by this much in a decade is no exponent
FEWEST_SLOPES = 6  # the number of slopes that it takes to show a limit
_EARLIEST_OVERFLOW = 24  # decades. Values that end sooner have been cut off by the formula itself.
_UNDERFLOW = 1e-290  # a smaller value of the kernel counts as zero
# Slopes are compared at a half, three quarters and all of their range. If the second step is this
# share of the first or more, they settle more slowly than m^-0.02. A logarithm gives about 1/2.
_LOGARITHMIC_RATIO = 0.3
_SLOWEST_AITKEN_RATIO = 0.9  # noisy slopes are extrapolated only if their steps shrink faster
_NO_CHANGE = 1e-13  # all smaller changes of a slope count as equally steady
_TIGHT_TOLERANCE = 1e-4  # up to this tolerance, a fraction may have the largest denominator
_LARGEST_DENOMINATOR = 120


class RaySlopes(NamedTuple):
    """The logarithmic slopes of a kernel along one ray."""

    values: Array  # the slope over each decade, for as long as it can be taken
    ends_in_noise: bool  # whether rounding noise ended the slopes
    ends_in_zero: bool  # whether the kernel underflowed there, and stays zero


class LimitingPower(NamedTuple):
    """The limit of the slopes along a ray."""

    value: float  # NaN if the slopes have no limit, and -inf if they fall without bound
    # With a logarithmic factor, how far the last slope still is from the limit. Otherwise 0.
    creep: float = 0.0


def slopes_along(kernel: Kernel, i: Array, j: Array) -> list[RaySlopes]:
    """Return the slopes along each ray. A row of j is a ray, and i broadcasts against j.

    The slopes end at overflow, at underflow, or where rounding noise takes over.
    """
    values = kernel.unchecked(i, j)
    with np.errstate(all="ignore"):
        later = np.where(values[:, 1:] > _UNDERFLOW, values[:, 1:], np.nan)
        slopes = np.log10(later / values[:, :-1])
    is_noisy = rounding_noise(kernel, i, j)[:, 1:] > TRUSTED_NOISE  # both are relative to A
    is_usable = np.logical_and.accumulate(np.isfinite(slopes) & ~is_noisy, axis=1)

    found = []
    for ray, count in enumerate(is_usable.sum(axis=1)):
        rest = values[ray, count + 1 :]
        ends_in_noise = bool(is_noisy[ray, count : count + 1].any())
        ends_in_zero = bool(rest.size and rest[0] <= _UNDERFLOW and not (rest > _UNDERFLOW).any())
        found.append(RaySlopes(slopes[ray, :count], ends_in_noise, ends_in_zero))
    return found


def limit_at_fixed_ratio(slopes: Array, ends_in_noise: bool) -> LimitingPower:
    """Return the limit of the slopes along a ray of fixed j / i, which is the degree lambda."""
    if ends_in_noise:
        return LimitingPower(_limit_of_noisy(slopes))
    if slopes.size <= _EARLIEST_OVERFLOW or abs(slopes[-1] - slopes[-2]) >= UNSETTLED:
        return LimitingPower(math.nan)
    return _limit_of_moving(slopes) or LimitingPower(as_exponent(float(slopes[-1]), SLOPE_ROUNDING))


def limit_at_fixed_partner(ray: RaySlopes) -> LimitingPower:
    """Return the limit of the slopes along a ray of fixed i, which is the exponent nu."""
    slopes = ray.values
    late_steps = np.diff(slopes[slopes.size // 2 :])
    keeps_steepening = late_steps.size >= FEWEST_SLOPES and (late_steps < -UNSETTLED).all()
    if keeps_steepening:  # the kernel falls faster than any power of j
        return LimitingPower(-math.inf)
    if ray.ends_in_noise:
        # It takes three slopes to extrapolate.
        return LimitingPower(_limit_of_noisy(slopes) if slopes.size >= 3 else math.nan)
    is_cut_off = slopes.size <= _EARLIEST_OVERFLOW // 2
    if is_cut_off or abs(slopes[-1] - slopes[-2]) > UNSETTLED:
        return LimitingPower(-math.inf if ray.ends_in_zero else math.nan)

    extrapolated = _limit_of_moving(slopes)
    if extrapolated is not None:
        return extrapolated
    slope, change = steadiest(slopes)
    return LimitingPower(settled_exponent(slope, change))


def _limit_of_moving(slopes: Array) -> LimitingPower | None:
    """Return the limit of slopes that still move one way at their end, or None if they do not.

    Three evenly spaced slopes take two steps, of which the second is d, and q times the first. If a
    power of the mass is fading, d q / (1 - q) is still to come, by Aitken's formula. If the slopes
    go as 1 / ln m, it is d (1 + q) / (1 - q).
    """
    stride = slopes.size // 4
    # The first row ends with the last slope. The second ends one decade earlier, and the difference
    # of the two limits shows how precise they are.
    samples = np.array([slopes[end - 2 * stride :: stride][:3] for end in (-1, -2)])
    steps = np.diff(samples)
    has_stopped = np.abs(steps).min() < SLOPE_ROUNDING
    turns_round = (steps[:, 0] * steps[:, 1] < 0).any()
    if has_stopped or turns_round:
        return None

    step = steps[:, 1]
    ratio = steps[:, 1] / steps[:, 0]
    if ratio.max() > 1 - TRUSTED_NOISE:  # the steps do not shrink
        return LimitingPower(-math.inf if step[0] < 0 else math.nan)
    is_logarithmic = ratio[0] > _LOGARITHMIC_RATIO
    numerator = 1 + ratio if is_logarithmic else ratio
    to_come = step * numerator / (1 - ratio)

    limit, earlier_limit = samples[:, -1] + to_come
    tolerance = max(slopes.size * abs(limit - earlier_limit), SLOPE_ROUNDING)
    value = as_exponent(float(limit), min(tolerance, UNSETTLED))
    creep = abs(float(to_come[0])) if is_logarithmic else 0.0
    return LimitingPower(value, creep)


def _limit_of_noisy(slopes: Array) -> float:
    """Return the limit of slopes that rounding cuts short, or NaN if they have not settled by then.

    It is the steadiest value in the later half of the slopes, or of their Aitken extrapolations.
    """
    steps = np.diff(slopes)
    with np.errstate(all="ignore"):
        ratios = steps[1:] / steps[:-1]
        aitken = slopes[2:] + steps[1:] * ratios / (1 - ratios)
    aitken = np.where((ratios > 0) & (ratios < _SLOWEST_AITKEN_RATIO), aitken, np.nan)

    later_halves = [each[each.size // 2 :] for each in (slopes, aitken) if each.size > 2]
    candidates = map(steadiest, later_halves)
    value, change = min(candidates, key=lambda candidate: candidate[1])
    if change < UNSETTLED / 10:
        return as_exponent(value, tolerance=max(10 * change, TRUSTED_NOISE))
    return math.nan


def steadiest(sequence: Array) -> tuple[float, float]:
    """Return the value that differs least from the one before it, and that difference.

    Of several such values, the last is taken.
    """
    change = np.nan_to_num(np.abs(np.diff(sequence)), nan=np.inf)
    from_the_end = int(np.argmin(np.maximum(change, _NO_CHANGE)[::-1]))
    best = change.size - 1 - from_the_end
    return float(sequence[best + 1]), float(change[best])


def settled_exponent(slope: float, change: float) -> float:
    """Return the exponent for a slope that still changes by this much in a decade."""
    tolerance = max(30 * change, 1e-10)  # allows for thirty more decades of such change
    return as_exponent(slope, min(tolerance, _TIGHT_TOLERANCE))


def as_exponent(value: float, tolerance: float) -> float:
    """Return a simple fraction within the tolerance of a value, or else the value to nine places.

    Fractions with denominators up to q lie more than 1 / q² apart. So a wide tolerance allows only
    small denominators, or any value would be near to some fraction. It gets q² <= 0.4 / tolerance,
    so that at most one fraction lies within it.
    """
    if tolerance <= _TIGHT_TOLERANCE:
        largest_denominator = _LARGEST_DENOMINATOR
    else:
        largest_denominator = int(math.sqrt(0.4 / tolerance))
    fraction = float(Fraction(value).limit_denominator(largest_denominator))
    return fraction if abs(fraction - value) <= tolerance else round(value, 9)
