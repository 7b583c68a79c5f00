"""Tabulates the kernel A for the far pairs of bins, once for each grid.

A light bin i and a logarithmic bin j are *far* if the light mass m_i is at most the width of bin j.
Their fluxes need A(m_i, m) / m across bin j, which is tabulated in one of three forms:

- `far_powers`, for a sum of powers: the factors of each term, bin by bin.
- `far_panels`, for another smooth kernel: A at the Chebyshev nodes of each *panel*, which is a
  decade of heavy bins or half of one. `panel_length` tests whether that is accurate enough.
- `far_table`, for any kernel: two numbers for each pair. The Jacobian always uses this form.

`pairs.py` defines the layouts, on which the compiled code in `far.py` and `far_general.py` relies.
A *block* is SIMD_WIDTH consecutive bins. Tables are padded with zeros to whole blocks. The argument
`far_count` is always the result of `far_counts`. The grid's first `grid.linear` bins are *linear*,
with one whole mass each. `grid.unit` is the first bin's mass, below which A is never evaluated.

`far_counts` also decides which pairs are left to `near_setup.py`, and the series in `far.py` holds
only for pairs that meet its rule, so that must not change. A panel must have SIMD_WIDTH nodes. The
test in `panel_length` is a heuristic: its samples and its tolerance may be tuned, and trade speed
for accuracy. _ROWS_AT_ONCE affects only the memory and the time of the set-up.
"""

import numpy as np
from numpy.polynomial import chebyshev

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import Rate
from coagsurvey.kernels.named import Power
from coagsurvey.methods.bins.merging.pairs import SERIES_DECADES, FarPanels, FarPowers, FarTable
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, padded, round_up

_ROWS_AT_ONCE = 64  # bounds the temporary arrays of a tabulated kernel

# A panel is mapped to -1 <= x <= 1, linearly in ln m. Its nodes fill one SIMD vector.
_NODES = chebyshev.chebpts1(SIMD_WIDTH)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, SIMD_WIDTH - 1))

# The test of the interpolation. A lower tolerance sends more kernels to the slower `far_table`.
_TEST_POINTS = np.array([-1.0, 0.0, 1.0])  # the x at which the polynomial is furthest off
_TOLERANCE = 3e-6  # relative
_TEST_PARTNERS = 32  # the light bins in each of the two samples


def far_counts(grid: Grid) -> Indices:
    """Return, for each bin, the number of bins whose mass is at most its width; 0 if linear."""
    count = np.searchsorted(grid.mass, grid.width, side="right")
    count[: grid.linear] = 0
    return count


def far_powers(grid: Grid, powers: list[Power], far_count: Indices) -> FarPowers:
    """Return the tables for the sum of c m_i^a m_j^b over the triples (c, a, b) in `powers`."""
    upper_edge = grid.edges[1 : grid.size + 1]
    c, a, b = np.array(powers, dtype=float).reshape(-1, 3).T[:, :, None]  # each is (term, 1)
    mass_steps = np.append(1, grid.mass[:-1] / grid.mass[1:])  # m_(i-1) / m_i, and 1 for bin 0
    heaviest_partner = grid.mass[np.maximum(far_count - 1, 0)]
    return FarPowers(
        far_count=np.pad(far_count, (0, SIMD_WIDTH), "edge"),
        exponent=b.flatten(),
        light_factor=aligned(c * grid.mass**a),
        heavy_factor=aligned(upper_edge ** (b - 1)),
        nearest_ratio=aligned(heaviest_partner / upper_edge),
        step_powers=aligned(mass_steps[:, None] ** np.arange(SIMD_WIDTH)),
    )


def far_table(grid: Grid, kernel: Rate, far_count: Indices, degree: float | None) -> FarTable:
    """Return the table of A / m for all far pairs, with a row for each heavy bin.

    `degree` is the kernel's degree of homogeneity, or None. Between logarithmic bins, the rows of a
    homogeneous kernel are all the last one, shifted and scaled. The other rows then store only
    their linear partners.
    """
    upper_edge = grid.edges[1 : grid.size + 1]
    bins = np.arange(grid.size)
    chunk_starts = [*range(_ROWS_AT_ONCE, grid.size - 1, _ROWS_AT_ONCE)]
    if degree is None:
        split = round_up(grid.size)
        row_scale = np.ones(grid.size)
    else:
        split = round_up(grid.linear)
        row_scale = (upper_edge / upper_edge[-1]) ** (degree - 1)
        chunk_starts.append(grid.size - 1)  # the last row is far longer than those before it

    in_whole_blocks = -(-far_count // SIMD_WIDTH) * SIMD_WIDTH
    row_lengths = np.minimum(in_whole_blocks, split)
    row_lengths[-1] = round_up(grid.size) + SIMD_WIDTH  # with room for the shifted reads
    row_bounds = np.concatenate([[0], np.cumsum(row_lengths)])
    own_start = row_bounds[:-1]
    shared_start = own_start[-1] + bins[::-1]  # the last row, shifted by the distance to its bin

    at_edge, mean = padded(2, row_bounds[-1])
    stored_count = np.minimum(far_count, row_lengths)
    for heavy in np.split(bins, chunk_starts):
        light = np.arange(stored_count[heavy].max())
        is_stored = light < stored_count[heavy, None]
        values = _across_bins(grid, kernel, light, heavy) / row_scale[heavy, None]
        entries = (own_start[heavy, None] + light)[is_stored]
        at_edge[entries] = values[0][is_stored]
        mean[entries] = values[1][is_stored]
    row_start = np.column_stack([own_start, shared_start])
    return FarTable(far_count, 1 / upper_edge, split, row_start, row_scale, at_edge, mean)


def _across_bins(grid: Grid, kernel: Rate, light: Indices, heavy: Indices) -> Array:
    """Return A / m at each heavy bin's upper edge, and its mean over the bin by Simpson's rule.

    The heavy bins must be consecutive. The result has the axes (2, heavy bin, light bin).
    """
    edges = np.maximum(grid.edges[heavy[0] : heavy[-1] + 2, None], grid.unit)
    points = np.concatenate([edges, np.sqrt(edges[1:] * edges[:-1])])
    values = kernel(grid.mass[light], points) / points
    at_edges, at_middles = values[: edges.size], values[edges.size :]
    return np.array([at_edges[1:], (at_edges[:-1] + 4 * at_middles + at_edges[1:]) / 6])


def _interpolation_weights(x: Array) -> Array:
    """Return the weight of each node in the interpolating polynomial at x, on a new last axis."""
    polynomials = chebyshev.chebvander(x, SIMD_WIDTH - 1)
    return np.asarray((polynomials[..., None] * _TO_COEFFICIENTS).sum(axis=-2))


def _panel_bounds(grid: Grid, length: int) -> Indices:
    """Return the first bin of each panel of `length` logarithmic bins, and then the grid's end."""
    return np.append(np.arange(grid.linear, grid.size, length), grid.size)


def panel_length(grid: Grid, kernel: Rate) -> int | None:
    """Return the number of bins in a panel across which the kernel can be interpolated.

    A decade is tried first, and then half of one. The result is None if neither is within the
    tolerance in every panel.
    """
    far_count = far_counts(grid)
    x = np.append(_NODES, _TEST_POINTS)[:, None, None]
    # The light partners are sampled throughout, and more densely among the heaviest. A fraction of
    # 0 is the first bin, and 1 is the panel's heaviest far partner.
    fractions = np.append(
        np.linspace(0, 1, _TEST_PARTNERS), 1 - np.geomspace(1e-3, 1, _TEST_PARTNERS)
    )
    for length in (grid.per_decade, grid.per_decade // 2):
        bounds = _panel_bounds(grid, length)
        log_low = np.log(np.maximum(grid.edges[bounds[:-1]], grid.unit))[:, None]
        log_high = np.log(np.maximum(grid.edges[bounds[1:]], grid.unit))[:, None]
        heavy_mass = np.exp((log_high + log_low) / 2 + (log_high - log_low) / 2 * x)
        heaviest_partner = np.maximum(far_count[bounds[1:] - 1] - 1, 0)[:, None]
        light_mass = grid.mass[(heaviest_partner * fractions).astype(int)]

        values = kernel(light_mass, heavy_mass)  # (x, panel, partner)
        at_nodes, exact = values[:SIMD_WIDTH], values[SIMD_WIDTH:]
        interpolated = np.tensordot(_interpolation_weights(_TEST_POINTS), at_nodes, 1)
        if np.all(np.abs(interpolated - exact) <= _TOLERANCE * exact):
            return length
    return None


def far_panels(grid: Grid, kernel: Rate, far_count: Indices, length: int) -> FarPanels:
    """Return the kernel at the nodes of panels of `length` bins, and the interpolation's weights.

    A panel's *deep* partners lie at least SERIES_DECADES below the heaviest far partner of its
    first bin. They are stored by blocks, and the other, *shallow* ones bin by bin.
    """
    bounds = _panel_bounds(grid, length)
    deep_limit = np.maximum(far_count[bounds[:-1]] - SERIES_DECADES * grid.per_decade, 0)
    deep_count = deep_limit // SIMD_WIDTH * SIMD_WIDTH
    partner_count = far_count[bounds[1:] - 1]
    deep_start = np.append(0, np.cumsum(deep_count * SIMD_WIDTH))
    deep_table = padded(deep_start[-1])
    shallow_table = padded(deep_count.size, (partner_count - deep_count).max(), SIMD_WIDTH)
    at_edge, mean = padded(2, grid.size, SIMD_WIDTH)

    for panel, (low, high) in enumerate(zip(bounds, bounds[1:], strict=False)):
        edges = np.maximum(grid.edges[low : high + 1], grid.unit)
        centre = np.log(edges[0] * edges[-1]) / 2
        half_width = np.log(edges[-1] / edges[0]) / 2
        node_mass = np.exp(centre + half_width * _NODES)
        deep, partners = deep_count[panel], partner_count[panel]

        values = kernel(grid.mass[None, :partners], node_mass[:, None])  # (node, light bin)
        by_block = values[:, :deep].reshape(SIMD_WIDTH, -1, SIMD_WIDTH).transpose(1, 0, 2)
        deep_table[deep_start[panel] : deep_start[panel + 1]] = by_block.ravel()
        shallow_table[panel, : partners - deep] = values[:, deep:].T

        # The weights that give A / m at the bins' edges and middles, for Simpson's rule.
        at_edges, at_middles = (
            _interpolation_weights((np.log(mass) - centre) / half_width) / mass[:, None]
            for mass in (edges, np.sqrt(edges[1:] * edges[:-1]))
        )
        at_edge[low:high] = at_edges[1:]
        mean[low:high] = (at_edges[:-1] + 4 * at_middles + at_edges[1:]) / 6

    return FarPanels(
        far_count=far_count,
        inverse_edge=1 / grid.edges[1 : grid.size + 1],
        bounds=bounds,
        deep_count=deep_count,
        deep_start=deep_start,
        deep_table=deep_table,
        shallow_table=shallow_table,
        at_edge=at_edge,
        mean=mean,
    )
