"""Tabulates the mergers between bins of comparable mass, once for each grid.

For each pair of a light bin i and a heavy bin j, the tables say how fast the two lose mass, and
which two neighbouring bins, the pair's *targets*, gain it. There are three kinds of pair:

- `linear_pairs`: both are linear bins, which hold one whole mass each.
- `junction_pairs`: a linear bin, and a logarithmic bin that is narrower than the light mass m_i.
- `near_pairs`: two logarithmic bins, of which the heavier is narrower than m_i.

In the last two kinds the heavy particle may lie anywhere in its bin, at u = ln(m / upper edge) / h
from -1 to 0, where h is the bin's width in ln m. The kernel A(m_i, m) is sampled at four
Gauss-Legendre nodes in u, and condensed into a *record* of seven numbers:

- the mean and the slope in u of the heavy bin's loss A, and those of the light bin's, A m_i / m;
- `cut_rate`, `cut_tilt` and `cut`. The products of u > -cut go to the upper target, and there the
  sum of the two losses is taken as (cut_rate / cut) exp(cut_tilt u).

From those, `near.py` integrates over any power law, exp(tilt u), within the bin.

`pairs.py` defines the records and the layouts, on which the compiled code relies. A *block* is
SIMD_WIDTH consecutive bins. The argument `far_count` gives, for each bin, the number of partners
that are too light to belong here.

The order of a record's entries must match `pairs.py`. A pair must be counted once, and no rate may
be negative anywhere in its bin. _SMALL_STEP, the shape of its switch, and the power of a spread are
heuristics, which change the spectrum's error near the last linear bin. _ROUNDING, _TINY and
_NARROWEST_CUT guard against rounding and zero divisors, and must stay negligible.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Mask
from coagsurvey.core.contents import mean_exponential
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import Rate
from coagsurvey.methods.bins.merging.pairs import (
    CUT_TILT,
    LIGHT_MEAN,
    LIGHT_SLOPE,
    JunctionPairs,
    LinearPairs,
    NearPairs,
)
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, round_up

# Gauss-Legendre nodes and weights on [-1, 0]. An even number puts none on a bin's centre, where
# kernels such as |i - j| have their kink.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES = (_ROOTS - 1) / 2
_WEIGHTS = _ROOT_WEIGHTS / 2
_SLOPE_WEIGHTS = 12 * _WEIGHTS * (_NODES + 0.5)  # give the slope of the least-squares line
_TO_CUBIC = np.linalg.inv(np.vander(_NODES))  # gives the coefficients, the highest power first

_SMALL_STEP = 0.1  # a partner is light below this share of the last linear bin's mass
_ROUNDING = 1e-9  # in bins: a product this close below a bin's centre counts as on it
_TINY = 1e-300  # keeps a quotient defined where the rate is zero
_NARROWEST_CUT = 1e-6  # does the same where no product reaches the upper target


def linear_pairs(grid: Grid, kernel: Rate, all_spread: bool) -> list[LinearPairs]:
    """Return one or two tables of the linear pairs, whose kernels add up to A.

    A product that is heavier than the linear bins is either *spread* over a unit of mass, or
    *shared* between the two nearest bins. Unless `all_spread`, it is shared, except where one
    partner is light. The flux of those small steps into the logarithmic bins must not be shared:
    it would be held up by a part of a bin, which is an error of the order h^(3/2).
    """
    mass = grid.mass[: grid.linear]
    products = np.arange(1.0, 2 * grid.linear + 1)  # in units of the first bin's mass
    rates = kernel(mass[:, None], mass[None, :])
    if all_spread:
        return [LinearPairs(aligned(rates), *_spread_products(grid, products))]
    step = np.minimum.outer(mass, mass) / mass[-1]
    spread_part = 1 / (1 + (step / _SMALL_STEP) ** 4)  # a smooth switch from 1 to 0
    return [
        LinearPairs(aligned(rates * spread_part), *_spread_products(grid, products)),
        LinearPairs(aligned(rates * (1 - spread_part)), *_shared_products(grid, products)),
    ]


def _spread_products(grid: Grid, products: Array) -> tuple[Indices, Array]:
    """Return each product's lower target, and the share of its mass that the upper one takes.

    A product of mass m is spread over [m - 1/2, m + 1/2]. If each were dropped whole into a
    logarithmic bin, they would ripple the spectrum.
    """
    edges = grid.edges / grid.unit
    edges[: grid.linear + 1] = np.arange(grid.linear + 1) + 0.5  # free of rounding
    target = np.searchsorted(edges, products - 0.5, side="right") - 1
    beyond = np.clip(products + 0.5 - edges[target + 1], 0, 1)  # the length past the target's edge
    # The spread's mass density goes as m^(1/2). The best power is 1 for a flat spectrum and near 0
    # for the steepest, and either end would double the ripple at the other. To first order in 1 / m
    # that density gives the following share to the length `beyond`.
    return target, beyond * (1 + (1 - beyond) / (4 * products))


def _shared_products(grid: Grid, products: Array) -> tuple[Indices, Array]:
    """Return each product's lower target, and the share of its mass that the upper one takes.

    The shares are linear in ln m between the bins' centres, so a product keeps its mean of ln m.
    """
    centres = np.sqrt(grid.edges[1:] * grid.edges[:-1]) / grid.unit
    centres[: grid.linear] = products[: grid.linear]
    place = np.interp(np.log(products), np.log(centres), np.arange(centres.size))
    target = np.floor(place + _ROUNDING).astype(np.int64)
    return target, np.maximum(place - target, 0)


def junction_pairs(grid: Grid, kernel: Rate, far_count: Indices) -> JunctionPairs:
    """Return the tables of the linear bins with the first, narrow logarithmic bins."""
    linear = grid.linear
    # The heavy bins end at the first one from which all the linear bins are far.
    heavy = np.arange(linear, np.searchsorted(far_count, linear))[:, None]
    target, _ = _targets_and_cuts(grid, np.arange(linear), heavy)

    # The records have the axes (heavy bin, block of light bins, bin of the block).
    heavy = heavy[:, :, None]
    light = np.arange(round_up(linear)).reshape(-1, SIMD_WIDTH)
    is_pair = (far_count[heavy] <= light) & (light < linear)
    light = np.minimum(light, linear - 1)
    _, cut = _targets_and_cuts(grid, light, heavy)
    records = _records(grid, kernel, light, heavy, cut, is_pair)
    return JunctionPairs(far_count, target, _flattened(records))


def near_pairs(grid: Grid, kernel: Rate, far_count: Indices, degree: float | None) -> NearPairs:
    """Return the tables of the pairs of logarithmic bins, by their *offset* j - i.

    `degree` is the kernel's degree of homogeneity, or None. The records of a homogeneous kernel
    differ between the heavy bins only by the factor m_j^degree, so only the top bin's are formed.
    """
    # Relative to bin j, the targets and the cuts are the same for every j. Take the top bin's.
    top = grid.size - 1
    offsets = np.arange(top + 1 - max(far_count[top], grid.linear))
    target, cut = _targets_and_cuts(grid, top - offsets, np.array([top]))
    shift = target - top  # falls as the offset rises; the offsets with one shift form a group
    group_start = np.searchsorted(-shift, np.arange(-shift[0], -shift[-1] + 2))

    # The indices below have the axes (block, offset, bin of the block). Those of the pairs that do
    # not exist are clipped to the logarithmic bins.
    tabulated = np.arange(round_up(grid.size)) if degree is None else np.full(SIMD_WIDTH, top)
    bins = tabulated.reshape(-1, 1, SIMD_WIDTH)
    offset = offsets[None, :, None]
    is_pair = (bins - offset >= grid.linear) & (bins <= top)
    heavy = np.clip(bins, grid.linear, top)
    light = np.maximum(heavy - offset, grid.linear)
    records = _records(grid, kernel, light, heavy, cut[offset], is_pair)
    scale = grid.mass ** (degree or 0)
    records[:, :, : CUT_TILT // SIMD_WIDTH] /= scale[heavy][
        :, :, None
    ]  # the entries that are rates

    # The light bins' losses are stored again, with `bins` as the lighter partners.
    partner = np.minimum(bins + offset, top)
    partner_block = np.minimum(partner // SIMD_WIDTH, len(records) - 1)
    light_entries = [
        records[partner_block, offset, entry // SIMD_WIDTH, partner % SIMD_WIDTH]
        for entry in (LIGHT_MEAN, LIGHT_SLOPE)
    ]
    return NearPairs(
        top_shift=int(shift[0]),
        group_start=group_start,
        scale=scale,
        table=_flattened(records),
        light_table=_flattened(np.stack(light_entries, axis=-2)),
        series=np.zeros((0, 8)) if degree is None else _series(records[0, :, :, 0]),
    )


def _targets_and_cuts(grid: Grid, light: Indices, heavy: Indices) -> tuple[Indices, Array]:
    """Return each pair's lower target and its *cut*: the products of u > -cut go one bin higher."""
    light_mass = grid.mass[light]
    upper_edge = grid.edges[heavy + 1]
    target = np.searchsorted(grid.edges, grid.edges[heavy] + light_mass, side="right") - 1
    # The heaviest product lies this far past the lower target's upper edge.
    overshoot = light_mass - (grid.edges[target + 1] - upper_edge)
    return target, np.clip(-np.log1p(-overshoot / upper_edge) / grid.spacing, 0, 1)


def _records(
    grid: Grid, kernel: Rate, light: Indices, heavy: Indices, cut: Array, is_pair: Mask
) -> Array:
    """Return the records of pairs with the shape (..., SIMD_WIDTH), as (..., 7, SIMD_WIDTH).

    The rates are per light particle and per unit of heavy mass, and zero where `is_pair` is false.
    The arguments broadcast, so that a kernel works out what it needs of a heavy particle only once.
    """
    nodes = _NODES[:, None, None, None]
    light_mass = grid.mass[light]
    heavy_mass = grid.edges[heavy + 1] * np.exp(grid.spacing * nodes)
    pair_weight = is_pair * np.where(light == heavy, 0.5, 1.0)  # a bin with itself counts half
    heavy_loss = kernel(light_mass, heavy_mass) * pair_weight
    light_loss = heavy_loss * (light_mass / heavy_mass)

    # The products' flux is the sum of the two losses. Resample it from -cut to 0, by the cubic
    # through the nodes and Horner's rule.
    in_cut, *lower_powers = np.einsum("pk,k...->p...", _TO_CUBIC, heavy_loss + light_loss)
    for coefficient in lower_powers:
        in_cut = in_cut * (cut * nodes) + coefficient
    # Replace it there by the exponential with the same mean and centroid. The logarithm of that
    # exponential changes by `rise` across the cut, which is limited so that |cut_tilt| <= 1.
    mean = np.maximum(_average(in_cut), 0)
    with np.errstate(over="ignore"):  # where the mean is zero, the clip decides
        rise = np.clip(_slope(in_cut) / (mean + _TINY), -cut, cut)
    cut_rate = cut * mean / mean_exponential(rise)
    cut_tilt = rise / np.maximum(cut, _NARROWEST_CUT)

    heavy_mean, heavy_slope = _line_through(heavy_loss)
    light_mean, light_slope = _line_through(light_loss)
    entries = [heavy_mean, heavy_slope, light_mean, light_slope, cut_rate, cut_tilt, cut * is_pair]
    return np.stack(entries, axis=-2)


def _line_through(samples: Array) -> tuple[Array, Array]:
    """Return the mean and the slope of a rate across a bin, with a line that is nowhere negative.

    Otherwise a spike in the rate could give a negative gain to an empty bin, which no time step is
    short enough to avoid.
    """
    mean = _average(samples)
    limit = 2 * np.abs(mean)  # at this slope, mean + slope (u + 1/2) is zero at one edge
    return mean, np.clip(_slope(samples), -limit, limit)


def _average(samples: Array) -> Array:
    """Return the mean over [-1, 0], from the values at _NODES along the first axis."""
    return np.asarray(np.einsum("k,k...", _WEIGHTS, samples))


def _slope(samples: Array) -> Array:
    """Return the least-squares slope, from the values at _NODES along the first axis."""
    return np.asarray(np.einsum("k,k...", _SLOPE_WEIGHTS, samples))


def _flattened(records: Array) -> Array:
    """Return an aligned copy, with the last two axes (entry, bin of the block) joined into one."""
    return aligned(records.reshape(*records.shape[:-2], records.shape[-2] * SIMD_WIDTH))


def _series(records: Array) -> Array:
    """Return `NearPairs.series`, from one heavy bin's records with the axes (offset, entry).

    The flux into the upper target is cut_rate times the mean of exp((cut_tilt + tilt) u) over
    -cut < u < 0. The last four columns are the coefficients of its Taylor series in the tilt.
    """
    *losses, cut_rate, cut_tilt, cut = records.T
    u = cut * _NODES[:, None]
    cubic = [_average(cut_rate * np.exp(cut_tilt * u) * u**k) / math.factorial(k) for k in range(4)]
    return np.column_stack([*losses, *cubic])
