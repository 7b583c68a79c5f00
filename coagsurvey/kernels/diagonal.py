"""Detects and smooths kernels that are singular on the *diagonal*, where the two masses are equal.

A kernel may have a value of its own for i = j, or grow as 1 / |i - j| towards the diagonal. A
logarithmic bin of the sectional method holds many masses and samples the kernel at four points, so
it misses both. Every grid misses them alike, so a comparison of two grids would not show the error.

The remedy is to spread the singularity over a few bins. With the mean mass m = (i + j) / 2, the
relative distance r = |i - j| / m and the window g = exp(-(r / w)^4), the method takes

    (1 - g) A(i, j) + g <A>(m),      <A>(m) = Σ g A / Σ g.

The sums run over all the pairs of masses with the mean m. In a continuous spectrum they are
integrals. The result is smooth, and gives the same rate of mergers wherever the spectrum is smooth.
The width w is 2h, but at most 0.4, where h is a bin's width in ln m. So the error of the smoothing
falls with h.

The sectional method asks `is_singular`, and then builds its tables from `smoothed`. The functions
`moved_by_smoothing` and `missed_in_bins` serve the error estimates, and `with_diagonal` corrects
the kernel's exponents mu, nu and lambda (its powers at large masses; see `exponents.py`).

The rate of mergers is kept only if `smoothed` and `_window_mean` use the same g. The first group of
constants follows from the window's shape and from double precision, and is not for tuning. The
quadrature's numbers of points trade accuracy against time. The tests for a singularity are
heuristic and may be tuned, but a missed singularity leaves an error that no estimate shows. Through
`with_diagonal` they can also change the exponents, which appear in the names of stored runs.

Below, `lattice` is the mass of which all masses are multiples, or 0 in a continuous spectrum. A
grid may begin with *linear* bins, which hold one mass each and so need no smoothing. The *junction*
is the mass at which they end.
"""

import math
from functools import lru_cache

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import UNKNOWN, Exponents
from coagsurvey.kernels.breaks import Rate, lattice_on, on_lattice
from coagsurvey.kernels.exponents import UNMEASURED, with_logarithm
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.noise import free_of_noise
from coagsurvey.kernels.spec import KernelSpec

_WIDEST_WINDOW = 0.4  # g is cut off at r = 2 w, and the lighter mass must stay positive up to there
# Nearer to the diagonal than this r, a difference such as i^a - j^a has lost half of its digits.
# The kernel is continued there as a power of r, down to the r at which two floats differ.
_CLOSEST = 1e-8
_FLOAT_SPACING = 1e-16
_TINY = 1e-300  # keeps a zero out of a logarithm or a denominator

# The quadrature for <A>, from the diagonal outwards.
_NEAREST_PAIRS = 32  # so many pairs on a lattice are summed one by one, and the rest as an integral
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(24)
_MIDPOINTS = 120  # the points across the rest of the window, where the kernel may have a jump

# The tests for a singularity.
_COARSE_POINTS = 16  # across the window: four to a bin, as the sectional method's tables have
# What the coarse points miss counts as a singularity if it changes the rate of mergers by more than
# this times h^2. A kink such as that of |i - j| leaves under a quarter of that.
_NOTICEABLE = 0.2
# The diagonal is examined at masses in this ratio: all through one decade, then at two a decade.
_TEST_RATIO = 1.37
_OWN_VALUE = 0.01  # the relative difference from its neighbours at which a value is one of its own
_DIVERGENT_POWER = -0.99  # A ~ r^p is taken to have no finite integral if p is below this
_SCALING_WINDOW = 0.1  # the width w with which homogeneity is tested, where there is no grid
_SETTLED = 1e-4  # the change in a decade below which the diagonal counts as homogeneous


def is_singular(spec: KernelSpec, grid: Grid) -> bool:
    """Return whether the logarithmic bins of this grid would miss a part of the diagonal."""
    if spec.form in FAMILIES:  # no named kernel is singular
        return False
    # A Python function is not cached, since it may have changed.
    return _is_singular(spec, grid) if callable(spec.form) else _cached_is_singular(spec, grid)


@np.errstate(all="ignore")
def _is_singular(spec: KernelSpec, grid: Grid) -> bool:
    kernel = Kernel(spec)
    rate = kernel.unchecked
    # The test begins just inside the logarithmic bins.
    lowest = 1.05 * grid.edges[grid.linear] if grid.linear else 2 * grid.unit
    decades = 10.0 ** np.arange(1, math.log10(grid.mass[-1] / lowest))
    ratios = np.append(_TEST_RATIO ** np.arange(7), np.outer(decades, [1, _TEST_RATIO]))
    mass = free_of_noise(kernel, lowest * ratios)

    share = _missed_share(rate, mass, _window_width(grid), lattice_on(spec, grid))
    is_missed = np.abs(share) > _NOTICEABLE * grid.spacing**2
    is_missed |= has_own_value(rate, mass, mass)
    # A jump at a fixed mass crosses the diagonal too, but only at one place. So it takes two
    # neighbouring masses to show a singularity.
    return bool((is_missed[1:] & is_missed[:-1]).any())


_cached_is_singular = lru_cache(64)(_is_singular)


@np.errstate(all="ignore")
def has_own_value(rate: Rate, i: Array, j: Array) -> Mask:
    """Return for which pairs A(i, j) differs from its limits on both sides."""
    own = np.abs(rate(i, j))
    further_off = np.abs(rate(i, 2 * j))  # gives a scale where A is zero at or beside the pair
    is_special = np.ones(own.shape, dtype=bool)
    # The two masses move by different amounts, so as to leave any line through the pair.
    for step in (_CLOSEST, -_CLOSEST):
        beside = np.abs(rate(i * (1 + step), j * (1 + math.e * step)))
        scale = np.maximum(np.minimum(own, beside), further_off)
        is_special &= np.abs(own - beside) > _OWN_VALUE * scale
    return is_special


@np.errstate(all="ignore")
def diverges(rate: Rate, mass: float) -> bool:
    """Return whether the kernel grows as 1 / |i - j| or faster, so that it has no finite mean."""
    return bool(_local_power(rate, np.array([mass]), _CLOSEST)[0] < _DIVERGENT_POWER)


def smoothed(rate: Rate, grid: Grid, lattice: float) -> Rate:
    """Return the rate (1 - g) A + g <A>. Pairs of linear bins keep their own value of A."""
    width = _window_width(grid)
    junction = grid.edges[grid.linear]
    # <A> is tabulated at the bins' edges, from below the junction on, and interpolated in log-log.
    table_masses = np.unique(on_lattice(grid.edges[grid.linear * 2 // 3 :], lattice))
    log_means = np.log(_window_mean(rate, table_masses, width, lattice) + _TINY)

    def spread_out(i: Array, j: Array) -> Array:
        mass = (i + j) / 2
        distance = np.abs(i - j) / mass
        has_logarithmic_bin = np.maximum(i, j) > junction
        window = _window(distance, width) * has_logarithmic_bin
        # On the diagonal itself A has no weight and need not be finite, so it is taken beside it.
        safe_j = np.where(window > 1 - _CLOSEST, j * (1 + width / 10), j)
        mean = np.exp(np.interp(np.log(mass), np.log(table_masses), log_means))
        return np.asarray((1 - window) * rate(i, safe_j) + window * mean)

    return spread_out


def moved_by_smoothing(rate: Rate, grid: Grid, lattice: float) -> Array:
    """Return for each bin how much of the kernel `smoothed` moves between pairs of masses.

    That is the window's mean of |A - <A>|, times the number of bins in the window. It is thus the
    rate coefficient that these mergers would have if they all took place within the one bin.
    """
    width = _window_width(grid)
    mass = on_lattice(grid.mass[grid.linear :], lattice)
    mean = _window_mean(rate, mass, width, lattice)

    def deviation(i: Array, j: Array) -> Array:
        """Return |A - <A>|, given one pair for each bin, or a row of pairs for each."""
        return np.asarray(np.abs(rate(i, j) - (mean[:, None] if i.ndim == 2 else mean)))

    bins_in_window = 2 * width / grid.spacing
    moved = bins_in_window * _window_mean(deviation, mass, width, lattice)
    return np.append(np.zeros(grid.linear), moved)


@np.errstate(all="ignore")
def missed_in_bins(spec: KernelSpec, grid: Grid) -> Array:
    """Return the share of its mergers with comparable masses that each bin misses, unsmoothed."""
    missed = np.zeros(grid.size)
    if is_singular(spec, grid):
        rate = Kernel(spec).unchecked
        mass = grid.mass[grid.linear :]
        lattice = lattice_on(spec, grid)
        missed[grid.linear :] = _missed_share(rate, mass, _window_width(grid), lattice)
    return np.asarray(np.nan_to_num(np.abs(missed), nan=1))


def with_diagonal(exponents: Exponents, kernel: Kernel, lattice: float) -> Exponents:
    """Return the exponents of a kernel on a lattice, given those that it has off the diagonal.

    The diagonal's share of the mergers is followed decade by decade, from 1e3 to 1e24 lattice
    steps. It may settle as the masses grow, and the kernel is then homogeneous from there on. It
    may creep up as ln m, as for 1 / |i - j|. Or it may grow as a power, and the exponents then
    describe nothing.
    """
    if exponents.regime == UNKNOWN:
        return exponents
    mass = free_of_noise(kernel, lattice * np.logspace(3, 24, 22))
    with np.errstate(all="ignore"):
        share = _missed_share(kernel.unchecked, mass, _SCALING_WINDOW, lattice)
    is_finite = np.logical_and.accumulate(np.isfinite(share))
    mass = mass[is_finite]
    change = np.abs(np.diff(share[is_finite]))

    unsettled = np.flatnonzero(change > _SETTLED)
    if not unsettled.size:
        return exponents
    if unsettled[-1] < change.size - 1:
        scaling_mass = float(mass[unsettled[-1] + 1])
        return exponents._replace(scaling_mass=max(exponents.scaling_mass, scaling_mass))
    # A logarithm adds the same in every decade, and a power adds ever more.
    grows_as_power = change[-1] > 2 * change[change.size // 2]
    return UNMEASURED if grows_as_power else with_logarithm(exponents)


def _window_width(grid: Grid) -> float:
    return min(2 * grid.spacing, _WIDEST_WINDOW)


def _window(distance: Array, width: float) -> Array:
    """Return g = exp(-(r / w)^4), cut off at r = 2 w."""
    is_inside = distance < 2 * width
    scaled = np.minimum(distance / width, 5.0)  # the bound keeps exp from underflowing
    return np.asarray(np.exp(-(scaled**4)) * is_inside)


def _rate_of_pair(rate: Rate, mass: Array, difference: Array) -> Array:
    """Return A for the pairs that have this mean mass and this difference of their masses."""
    return rate(mass - difference / 2, mass + difference / 2)


def _local_power(rate: Rate, mass: Array, distance: float) -> Array:
    """Return p in A ~ r^p, from the values at this distance r from the diagonal and at 2 r."""
    near = _rate_of_pair(rate, mass, distance * mass) + _TINY
    far = _rate_of_pair(rate, mass, 2 * distance * mass) + _TINY
    return np.asarray(np.log2(far / near))


def _missed_share(rate: Rate, mass: Array, width: float, lattice: float) -> Array:
    """Return what a few points miss in the window, relative to all mergers of comparable masses.

    That is 2 w (<A> - S) / A_typical, where S is the window's mean from the coarse points alone.
    A_typical is the larger of S and A(2m/3, 4m/3).
    """
    mass = on_lattice(mass, lattice)
    distance = (np.arange(_COARSE_POINTS) + 0.5) * (2 * width / _COARSE_POINTS)
    weights = _window(distance, width)
    at_points = _rate_of_pair(rate, mass[:, None], distance * mass[:, None])
    sampled = at_points @ weights / weights.sum()
    at_ratio_two = _rate_of_pair(rate, mass, 2 / 3 * mass)
    typical = np.maximum(at_ratio_two, sampled)
    missed = _window_mean(rate, mass, width, lattice) - sampled
    return np.asarray(2 * width * missed / (np.abs(typical) + _TINY))


def _window_mean(rate: Rate, mass: Array, width: float, lattice: float) -> Array:
    """Return <A> at each mean mass, by a quadrature over the distance r from 0 to 2 w.

    In the arrays below, a row belongs to one mean mass and a column to one point in r.
    """
    mass = mass[:, None]
    end = 2 * width
    step = lattice / mass  # the distance in r from one pair on the lattice to the next
    is_resolved = step >= _CLOSEST

    # 1. The nearest pairs on the lattice, one by one. The pair on the diagonal has half the weight
    # of the others, which stand for both sides. If the pairs are too close to be told apart, only
    # the one on the diagonal is kept.
    counts = np.arange(_NEAREST_PAIRS + 1.0)
    nearest = np.minimum(counts * step, end) * is_resolved
    nearest_weights = step * np.where(counts == 0, 0.5, is_resolved)
    nearest_differences = np.where(nearest < end, counts * lattice * is_resolved, end * mass)

    # 2. A Gauss-Legendre rule in ln r, from there out to w / 8.
    inner = np.where(is_resolved, np.minimum((_NEAREST_PAIRS + 0.5) * step, end), _CLOSEST)
    outer = np.maximum(inner, width / 8)
    half_span = np.log(outer / inner) / 2
    middle = inner * np.exp(half_span * (_GAUSS_NODES + 1))
    middle_weights = middle * half_span * _GAUSS_WEIGHTS

    # 3. A midpoint rule in r, for the rest of the window.
    rest_step = (end - outer) / _MIDPOINTS
    rest = outer + rest_step * (np.arange(_MIDPOINTS) + 0.5)
    rest_weights = rest_step + np.zeros_like(rest)

    distance = np.hstack([nearest, middle, rest])
    weights = np.hstack([nearest_weights, middle_weights, rest_weights]) * _window(distance, width)
    values = _rate_of_pair(rate, mass, np.hstack([nearest_differences, middle * mass, rest * mass]))
    total = np.where(weights > 0, weights * values, 0).sum(axis=1)

    # 4. The pairs that part 1 has left out, as too close to be evaluated.
    is_left_out = ~is_resolved[:, 0]
    too_close = _integral_too_close(rate, mass[:, 0], step[:, 0]) * is_left_out
    return np.asarray((total + too_close) / weights.sum(axis=1))


def _integral_too_close(rate: Rate, mass: Array, step: Array) -> Array:
    """Return the integral of A over r, from half a lattice step up to c = `_CLOSEST`.

    A is continued below c as the power r^p that it has there. With s = ln(c / lower limit) and
    x = (1 + p) s, the integral is A(c) c s (1 - exp(-x)) / x.
    """
    lower_limit = np.where(step > 0, step / 2, _FLOAT_SPACING)
    span = np.log(_CLOSEST / lower_limit).clip(min=0)
    x = (1 + _local_power(rate, mass, _CLOSEST)) * span
    x = np.maximum(x, -500.0)  # keeps exp(-x) from overflowing
    x = np.where(np.abs(x) < 1e-9, 1e-9, x)  # avoids 0 / 0
    at_closest = _rate_of_pair(rate, mass, _CLOSEST * mass)
    return np.asarray(at_closest * _CLOSEST * span * -np.expm1(-x) / x)
