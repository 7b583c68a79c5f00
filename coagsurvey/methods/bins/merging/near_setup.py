"""Works out the tables of the linear, the junction and the near pairs."""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Mask
from coagsurvey.core.contents import mean_exponential
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import Rate
from coagsurvey.methods.bins.merging.pairs import JunctionPairs, LinearPairs, NearPairs
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, round_up

# Gauss-Legendre nodes and weights on [-1, 0]. An even number puts none on a bin's centre, where
# kernels such as |i - j| have their kink.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (_ROOTS - 1) / 2, _WEIGHTS / 2
_SLOPE_WEIGHTS = 12 * _WEIGHTS * (_NODES + 0.5)
_TO_CUBIC = np.linalg.inv(np.vander(_NODES))
_SMALL_STEP = 0.1  # as a share of the mass at the junction


def linear_pairs(grid: Grid, kernel: Rate, all_spread: bool) -> list[LinearPairs]:
    """A flow of small steps must cross the junction whole, as the profile allows for that.

    Shared, it would be held up by a part of a bin, which is an error of the order h^(3/2).
    """
    mass, products = grid.mass[: grid.linear], np.arange(1.0, 2 * grid.linear + 1)
    rates = kernel(mass[:, None], mass[None, :])
    if all_spread:
        return [LinearPairs(aligned(rates), *_spread_products(grid, products))]
    step = np.minimum.outer(mass, mass) / mass[-1]
    small = 1 / (1 + (step / _SMALL_STEP) ** 4)
    return [
        LinearPairs(aligned(rates * small), *_spread_products(grid, products)),
        LinearPairs(aligned(rates * (1 - small)), *_shared_products(grid, products)),
    ]


def _spread_products(grid: Grid, products: Array) -> tuple[Indices, Array]:
    """Each over [m - 1/2, m + 1/2]. Dropped whole into a bin, they would ripple the spectrum."""
    edges = grid.edges / grid.unit
    edges[: grid.linear + 1] = np.arange(grid.linear + 1) + 0.5
    target = np.searchsorted(edges, products - 0.5, side="right") - 1
    beyond = np.clip(products + 0.5 - edges[target + 1], 0, 1)
    # The spread's mass density goes as m^(1/2). The best power is 1 for a flat spectrum and near 0
    # for the steepest, and either end would double the ripple at the other.
    return target, beyond * (1 + (1 - beyond) / (4 * products))


def _shared_products(grid: Grid, products: Array) -> tuple[Indices, Array]:
    """Each between two bins, so that even a lone size keeps its mean of ln m."""
    centres = np.sqrt(grid.edges[1:] * grid.edges[:-1]) / grid.unit
    centres[: grid.linear] = products[: grid.linear]
    place = np.interp(np.log(products), np.log(centres), np.arange(centres.size))
    target = np.floor(place + 1e-9).astype(np.int64)
    return target, np.maximum(place - target, 0)


def _place_products(grid: Grid, light: Indices, heavy: Indices) -> tuple[Indices, Array]:
    """The lower target of each near pair, and the width in u of the part that goes one higher."""
    mass, top = grid.mass[light], grid.edges[heavy + 1]
    target = np.searchsorted(grid.edges, grid.edges[heavy] + mass, side="right") - 1
    overshoot = mass - (grid.edges[target + 1] - top)
    return target, np.clip(-np.log1p(-overshoot / top) / grid.spacing, 0, 1)


def _records(
    grid: Grid, kernel: Rate, light: Indices, heavy: Indices, cut: Array, near: Mask
) -> Array:
    """(..., 7, SIMD_WIDTH): the entries that pairs.py names, for pairs of shape (..., SIMD_WIDTH).

    They are per light particle and per unit of heavy mass, and zero where `near` is false. The
    arguments broadcast, so that a kernel works out what it needs of a heavy particle only once.
    """
    nodes = _NODES[:, None, None, None]
    mass, partner = grid.mass[light], grid.edges[heavy + 1] * np.exp(grid.spacing * nodes)
    heavy_loss = kernel(mass, partner) * (near * np.where(light == heavy, 0.5, 1.0))
    light_loss = heavy_loss * (mass / partner)
    # Across the part that goes one higher, the products' flow follows the cubic through the nodes.
    passing, *lower_powers = np.einsum("pk,k...->p...", _TO_CUBIC, heavy_loss + light_loss)
    for coefficient in lower_powers:
        passing = passing * (cut * nodes) + coefficient
    # The exponential with the same mean and centroid.
    mean = np.maximum(_average(passing), 0)
    with np.errstate(over="ignore"):  # where the mean is zero, the clip decides
        rise = np.clip(_slope(passing) / (mean + 1e-300), -cut, cut)
    rate = cut * mean / mean_exponential(rise)
    losses = [*_line_through(heavy_loss), *_line_through(light_loss)]
    return np.stack([*losses, rate, rise / np.maximum(cut, 1e-6), cut * near], axis=-2)


def _line_through(samples: Array) -> tuple[Array, Array]:
    """Return the mean and the slope of a rate across a bin, with a line that is nowhere negative.

    A spike in the rate would else give a negative gain to an empty bin, which no step is short
    enough to avoid.
    """
    mean = _average(samples)
    limit = 2 * np.abs(mean)
    return mean, np.clip(_slope(samples), -limit, limit)


def _average(samples: Array) -> Array:
    return np.asarray(np.einsum("k,k...", _WEIGHTS, samples))


def _slope(samples: Array) -> Array:
    return np.asarray(np.einsum("k,k...", _SLOPE_WEIGHTS, samples))


def _flat(records: Array) -> Array:
    return aligned(records.reshape(*records.shape[:-2], records.shape[-2] * SIMD_WIDTH))


def junction_pairs(grid: Grid, kernel: Rate, far_count: Indices) -> JunctionPairs:
    linear = grid.linear
    heavy = np.arange(linear, np.searchsorted(far_count, linear))[:, None]
    target = _place_products(grid, np.arange(linear), heavy)[0]
    light, heavy = np.arange(round_up(linear)).reshape(-1, SIMD_WIDTH), heavy[:, :, None]
    near = (far_count[heavy] <= light) & (light < linear)
    light = np.minimum(light, linear - 1)
    records = _records(grid, kernel, light, heavy, _place_products(grid, light, heavy)[1], near)
    return JunctionPairs(far_count, target, _flat(records))


def near_pairs(grid: Grid, kernel: Rate, far_count: Indices, degree: float | None) -> NearPairs:
    top = grid.size - 1
    offsets = np.arange(top + 1 - max(far_count[top], grid.linear))
    target, cut = _place_products(grid, top - offsets, np.array([top]))
    shift = target - top
    start = np.searchsorted(-shift, np.arange(-shift[0], -shift[-1] + 2))
    offset = offsets[None, :, None]
    scale = grid.mass ** (degree or 0)
    served = np.arange(round_up(grid.size)) if degree is None else np.full(SIMD_WIDTH, top)
    bins = served.reshape(-1, 1, SIMD_WIDTH)
    near = (bins - offset >= grid.linear) & (bins <= top)
    held = np.clip(bins, grid.linear, top)
    records = _records(
        grid, kernel, np.maximum(held - offset, grid.linear), held, cut[offset], near
    )
    records[:, :, :5] /= scale[held][:, :, None]
    heavy = np.minimum(bins + offset, top)
    block = np.minimum(heavy // SIMD_WIDTH, len(records) - 1)
    light = np.stack(
        [records[block, offset, entry, heavy % SIMD_WIDTH] for entry in (2, 3)], axis=-2
    )
    series = np.zeros((0, 8)) if degree is None else _series(*records[0, :, :, 0].T)
    return NearPairs(int(shift[0]), start, scale, _flat(records), _flat(light), series)


def _series(*entries: Array) -> Array:
    *losses, rate, cut_tilt, cut = entries
    u = cut * _NODES[:, None]
    cubic = [_average(rate * np.exp(cut_tilt * u) * u**k) / math.factorial(k) for k in range(4)]
    return np.column_stack([*losses, *cubic])
