"""Kernels that are singular where the two masses are equal, or nearly so.

A kernel may have a value of its own for i = j, or grow as 1 / |i - j| towards that diagonal. A
logarithmic bin holds many whole masses and samples the kernel at four points, so it misses both.
Every grid misses them alike, and the coarse-grid run then does not show the error.

The remedy is to spread the singularity over a few bins. With the mean mass m = (i + j) / 2, the
relative distance r = |i - j| / m and the window g = exp(-(r / w)^4), the bins take

    (1 - g) A(i, j) + g <A>(m),      <A>(m) = Σ g A / Σ g.

The sums run over all the pairs of whole masses with the mean m. In a continuous spectrum they are
integrals. The result is smooth, and gives the same rate of mergers wherever the spectrum is smooth.
The width w is two bins, so the error of that falls with the bins' width.

Below, `lattice` is the mass of which all others are multiples, or 0 in a continuous spectrum.
"""

import math
from functools import lru_cache

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import UNKNOWN, Exponents
from coagsurvey.kernels.breaks import Rate, lattice_on, on_lattice
from coagsurvey.kernels.exponents import UNMEASURED, free_of_noise, with_logarithm
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import KernelSpec

_WIDEST_WINDOW = 0.4  # g is negligible from r = 2 w on, and the lighter mass must stay positive
_NEAREST_PAIRS = 32  # are summed one by one. Beyond them the sum is taken as an integral.
# Nearer to the diagonal than this r, a difference such as i^a - j^a has lost half of its digits.
# The kernel is continued there as a power of r, down to the r at which two floats differ.
_CLOSEST, _FLOAT_SPACING = 1e-8, 1e-16
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_FINE_POINTS = 120  # across the window, where the kernel may have a jump
_COARSE_POINTS = 16  # four to a bin, as the tables of the mergers have
# What the coarse points miss counts as a singularity if it changes the rate of mergers by more than
# this times h^2. A kink such as that of |i - j| leaves under a quarter of that.
_NOTICEABLE = 0.2
# The diagonal is examined at masses in this ratio: all through one decade, then at two a decade.
_TEST_RATIO = 1.37
_SETTLED = 1e-4  # the change in a decade below which the diagonal counts as homogeneous


def is_singular(spec: KernelSpec, grid: Grid) -> bool:
    """Return whether the logarithmic bins of this grid would miss a part of the diagonal."""
    if spec.form in FAMILIES:
        return False
    # A Python function is looked at afresh each time, since it may have changed.
    return (_is_singular if callable(spec.form) else _formula_is_singular)(spec, grid)


@np.errstate(all="ignore")
def _is_singular(spec: KernelSpec, grid: Grid) -> bool:
    kernel, lattice = Kernel(spec), lattice_on(spec, grid)
    rate = kernel.unchecked
    lowest = 2 * grid.unit if not grid.linear else 1.05 * grid.edges[grid.linear]
    decades = 10.0 ** np.arange(1, math.log10(grid.mass[-1] / lowest))
    ratios = np.append(_TEST_RATIO ** np.arange(7), np.outer(decades, [1, _TEST_RATIO]))
    mass = free_of_noise(kernel, lowest * ratios)
    is_missed = np.abs(_missed_share(rate, mass, _width(grid), lattice)) > (
        _NOTICEABLE * grid.spacing**2
    )
    is_missed |= has_own_value(rate, mass, mass)
    # A jump at a fixed mass crosses the diagonal too, but only at one place.
    return bool((is_missed[1:] & is_missed[:-1]).any())


_formula_is_singular = lru_cache(64)(_is_singular)


@np.errstate(all="ignore")
def has_own_value(rate: Rate, i: Array, j: Array) -> Mask:
    """Return for which pairs A(i, j) is the limit of its neighbours from neither side."""
    own, further = np.abs(rate(i, j)), np.abs(rate(i, 2 * j))
    is_special = np.ones(own.shape, dtype=bool)
    # The two masses move by different amounts, so as to leave any line through the pair.
    for step in (_CLOSEST, -_CLOSEST):
        beside = np.abs(rate(i * (1 + step), j * (1 + math.e * step)))
        is_special &= np.abs(own - beside) > 0.01 * np.maximum(np.minimum(own, beside), further)
    return is_special


@np.errstate(all="ignore")
def diverges(rate: Rate, mass: float) -> bool:
    """Return whether the kernel grows as 1 / |i - j| or faster, so that it has no finite mean."""
    return bool(_power_at(rate, np.array([mass]), _CLOSEST)[0] < -0.99)


def smoothed(rate: Rate, grid: Grid, lattice: float) -> Rate:
    """Return the rate with its diagonal spread out. Pairs of linear bins keep their own."""
    width, junction = _width(grid), grid.edges[grid.linear]
    centres = np.unique(on_lattice(grid.edges[grid.linear * 2 // 3 :], lattice))
    log_means = np.log(_mean(rate, centres, width, lattice) + 1e-300)

    def spread_out(i: Array, j: Array) -> Array:
        mass = (i + j) / 2
        distance = np.abs(i - j) / mass
        window = _window(distance, width) * (np.maximum(i, j) > junction)
        # On the diagonal itself the kernel has no weight, and need not be finite.
        beside = np.where(window > 1 - _CLOSEST, j * (1 + width / 10), j)
        mean = np.exp(np.interp(np.log(mass), np.log(centres), log_means))
        return np.asarray((1 - window) * rate(i, beside) + window * mean)

    return spread_out


def moved_by_smoothing(rate: Rate, grid: Grid, lattice: float) -> Array:
    """Return the rate that `smoothed` moves about, as if it acted within each bin alone."""
    width = _width(grid)
    mass = on_lattice(grid.mass[grid.linear :], lattice)
    mean = _mean(rate, mass, width, lattice)[:, None]

    def deviation(i: Array, j: Array) -> Array:
        return np.asarray(np.abs(rate(i, j) - (mean if i.ndim == 2 else mean[:, 0])))

    bins_in_window = 2 * width / grid.spacing
    return np.append(np.zeros(grid.linear), bins_in_window * _mean(deviation, mass, width, lattice))


@np.errstate(all="ignore")
def missed_in_bins(spec: KernelSpec, grid: Grid) -> Array:
    """Return the share of the near mergers that each bin would miss, if nothing were spread out."""
    missed = np.zeros(grid.size)
    if is_singular(spec, grid):
        rate, mass = Kernel(spec).unchecked, grid.mass[grid.linear :]
        missed[grid.linear :] = _missed_share(rate, mass, _width(grid), lattice_on(spec, grid))
    return np.asarray(np.nan_to_num(np.abs(missed), nan=1))


def with_diagonal(exponents: Exponents, kernel: Kernel, lattice: float) -> Exponents:
    """Return the exponents of a kernel on whole masses, given those that it has off the diagonal.

    The diagonal's share of the mergers may fade as the masses grow, and the kernel is then
    homogeneous from there on. The share may creep up as ln m, as for 1 / |i - j|. Or it may grow as
    a power, and the exponents then describe nothing.
    """
    if exponents.regime == UNKNOWN:
        return exponents
    mass = free_of_noise(kernel, lattice * np.logspace(3, 24, 22))
    with np.errstate(all="ignore"):
        share = _missed_share(kernel.unchecked, mass, 0.1, lattice)
    is_finite = np.logical_and.accumulate(np.isfinite(share))
    mass, change = mass[is_finite], np.abs(np.diff(share[is_finite]))
    unsettled = np.flatnonzero(change > _SETTLED)
    if not unsettled.size:
        return exponents
    if unsettled[-1] < change.size - 1:
        scaling_mass = float(mass[unsettled[-1] + 1])
        return exponents._replace(scaling_mass=max(exponents.scaling_mass, scaling_mass))
    if change[-1] > 2 * change[change.size // 2]:
        return UNMEASURED
    return with_logarithm(exponents)


def _width(grid: Grid) -> float:
    return min(2 * grid.spacing, _WIDEST_WINDOW)


def _window(distance: Array, width: float) -> Array:
    return np.asarray(np.exp(-(np.minimum(distance / width, 5.0) ** 4)) * (distance < 2 * width))


def _across(rate: Rate, mass: Array, difference: Array) -> Array:
    """Return A for the pairs that have this mean mass and this difference of their masses."""
    return rate(mass - difference / 2, mass + difference / 2)


def _power_at(rate: Rate, mass: Array, distance: float) -> Array:
    """Return p in A ~ r^p, at this distance r from the diagonal."""
    near, far = (_across(rate, mass, k * distance * mass) + 1e-300 for k in (1, 2))
    return np.asarray(np.log2(far / near))


def _missed_share(rate: Rate, mass: Array, width: float, lattice: float) -> Array:
    """Return what a few points miss in the window, relative to the mergers of all near pairs."""
    mass = on_lattice(mass, lattice)
    distance = (np.arange(_COARSE_POINTS) + 0.5) * (2 * width / _COARSE_POINTS)
    weights = _window(distance, width)
    sampled = _across(rate, mass[:, None], distance * mass[:, None]) @ weights / weights.sum()
    typical = np.maximum(_across(rate, mass, 2 / 3 * mass), sampled)
    return np.asarray(
        2 * width * (_mean(rate, mass, width, lattice) - sampled) / (np.abs(typical) + 1e-300)
    )


def _mean(rate: Rate, mass: Array, width: float, lattice: float) -> Array:
    """Return <A> at each mean mass.

    The sum over the distance r has four parts, from the diagonal outwards: the nearest pairs of
    whole masses; a power of r, where they are too near to be evaluated; a Gauss-Legendre rule in
    ln r; and a midpoint rule in r.
    """
    mass, end = mass[:, None], 2 * width
    step = lattice / mass  # in r, from one pair of whole masses to the next
    is_resolved = step >= _CLOSEST

    # The pair on the diagonal has half the weight of the others, which stand for both sides.
    counts = np.arange(_NEAREST_PAIRS + 1.0)
    nearest = np.minimum(counts * step, end) * is_resolved
    nearest_weights = step * np.where(counts == 0, 0.5, is_resolved)
    differences = np.where(nearest < end, counts * lattice * is_resolved, end * mass)

    inner = np.where(is_resolved, np.minimum((_NEAREST_PAIRS + 0.5) * step, end), _CLOSEST)
    outer = np.maximum(inner, width / 8)
    half_span = np.log(outer / inner) / 2
    middle = inner * np.exp(half_span * (_ROOTS + 1))
    outer_step = (end - outer) / _FINE_POINTS
    rest = outer + outer_step * (np.arange(_FINE_POINTS) + 0.5)

    distance = np.hstack([nearest, middle, rest])
    weights = np.hstack([nearest_weights, middle * half_span * _WEIGHTS, outer_step + 0 * rest])
    weights = weights * _window(distance, width)
    values = _across(rate, mass, np.hstack([differences, middle * mass, rest * mass]))
    total = np.where(weights > 0, weights * values, 0).sum(axis=1)
    gap = _too_near(rate, mass[:, 0], step[:, 0]) * ~is_resolved[:, 0]
    return np.asarray((total + gap) / weights.sum(axis=1))


def _too_near(rate: Rate, mass: Array, step: Array) -> Array:
    """Return the integral of A over r, from half a step to the closest pair that is evaluated."""
    span = np.log(_CLOSEST / np.where(step > 0, step / 2, _FLOAT_SPACING)).clip(min=0)
    exponent = np.maximum((1 + _power_at(rate, mass, _CLOSEST)) * span, -500.0)
    exponent = np.where(np.abs(exponent) < 1e-9, 1e-9, exponent)
    at_closest = _across(rate, mass, _CLOSEST * mass)
    return np.asarray(at_closest * _CLOSEST * span * -np.expm1(-exponent) / exponent)
