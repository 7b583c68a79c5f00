"""Works out the tables of accretion."""

import numpy as np
from numpy.polynomial import chebyshev

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.breaks import Rate
from coagsurvey.kernels.named import Power
from coagsurvey.methods.bins.merging.pairs import SERIES_DECADES, FarPanels, FarPowers, FarTable
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, padded, round_up

_ROWS_AT_ONCE = 64  # bounds the temporary arrays of a tabulated kernel
_NODES = chebyshev.chebpts1(SIMD_WIDTH)
_FROM_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, SIMD_WIDTH - 1))
_TRIED_AT = np.array([-1.0, 0.0, 1.0])  # where a panel's polynomial is furthest off
_MOST_OFF, _SAMPLES = 3e-6, 32


def far_counts(grid: Grid) -> Indices:
    """For each bin, the number of bins whose mass is below its width."""
    count = np.searchsorted(grid.mass, grid.width, side="right")
    count[: grid.linear] = 0
    return count


def far_powers(grid: Grid, powers: list[Power], count: Indices) -> FarPowers:
    top = grid.edges[1 : grid.size + 1]
    c, a, b = np.array(powers, dtype=float).reshape(-1, 3).T[:, :, None]
    steps = np.append(1, grid.mass[:-1] / grid.mass[1:])
    return FarPowers(
        np.pad(count, (0, SIMD_WIDTH), "edge"),
        b.flatten(),
        aligned(c * grid.mass**a),
        aligned(top ** (b - 1)),
        nearest=aligned(grid.mass[np.maximum(count - 1, 0)] / top),
        falls=aligned(steps[:, None] ** np.arange(SIMD_WIDTH)),
    )


def far_table(grid: Grid, kernel: Rate, count: Indices, degree: float | None) -> FarTable:
    top = grid.edges[1 : grid.size + 1]
    # Between logarithmic bins, a homogeneous kernel's rows are all the last one, shifted.
    bins = np.arange(grid.size)
    split = round_up(grid.size if degree is None else grid.linear)
    lengths = np.minimum(-(-count // SIMD_WIDTH) * SIMD_WIDTH, split)
    lengths[-1] = round_up(grid.size) + SIMD_WIDTH
    own = np.concatenate([[0], np.cumsum(lengths)])
    start = np.column_stack([own[:-1], own[-2] + bins[::-1]])
    row_scale = np.ones(grid.size) if degree is None else (top / top[-1]) ** (degree - 1)
    table = padded(2, own[-1])
    filled = np.minimum(count, lengths)
    cuts = [*range(_ROWS_AT_ONCE, grid.size - 1, _ROWS_AT_ONCE)]
    if degree is not None:  # the last row is then far longer than those before it
        cuts.append(grid.size - 1)
    for rows in np.split(bins, cuts):
        light = np.arange(filled[rows].max())
        far = light < filled[rows, None]
        values = _across_bins(grid, kernel, light, rows) / row_scale[rows, None]
        places = (own[rows, None] + light)[far]
        for column, entries in zip(table, values, strict=True):
            column[places] = entries[far]
    return FarTable(count, 1 / top, split, start, row_scale, *table)


def _across_bins(grid: Grid, kernel: Rate, light: Indices, heavy: Indices) -> Array:
    """(2, heavy, light): A / m at each heavy bin's upper edge, and its mean by Simpson's rule."""
    edges = np.maximum(grid.edges[heavy[0] : heavy[-1] + 2, None], grid.unit)
    points = np.concatenate([edges, np.sqrt(edges[1:] * edges[:-1])])
    values = kernel(grid.mass[light], points) / points
    at_edges, at_middles = values[: edges.size], values[edges.size :]
    return np.array([at_edges[1:], (at_edges[:-1] + 4 * at_middles + at_edges[1:]) / 6])


def _weights(x: Array) -> Array:
    """(..., node): what each node adds to the polynomial at x."""
    return np.asarray(
        (chebyshev.chebvander(x, SIMD_WIDTH - 1)[..., None] * _FROM_NODES).sum(axis=-2)
    )


def panel_length(grid: Grid, kernel: Rate) -> int | None:
    """The bins in a decade or in half of one, if the kernel is a polynomial across so many."""
    count, places = far_counts(grid), np.append(_NODES, _TRIED_AT)[:, None, None]
    for length in (grid.per_decade, grid.per_decade // 2):
        bounds = np.append(np.arange(grid.linear, grid.size, length), grid.size)
        low, high = (
            np.log(np.maximum(grid.edges[k], grid.unit))[:, None] for k in (bounds[:-1], bounds[1:])
        )
        # The light partners are tried throughout, and more densely among the heaviest.
        heaviest = np.maximum(count[bounds[1:] - 1] - 1, 0)[:, None]
        shares = np.append(np.linspace(0, 1, _SAMPLES), 1 - np.geomspace(1e-3, 1, _SAMPLES))
        light = grid.mass[(heaviest * shares).astype(int)]
        values = kernel(light, np.exp((high + low) / 2 + (high - low) / 2 * places))
        guess, true = np.tensordot(_weights(_TRIED_AT), values[:SIMD_WIDTH], 1), values[SIMD_WIDTH:]
        if np.all(np.abs(guess - true) <= _MOST_OFF * true):
            return length
    return None


def far_panels(grid: Grid, kernel: Rate, count: Indices, length: int) -> FarPanels:
    bounds = np.append(np.arange(grid.linear, grid.size, length), grid.size)
    deep = (
        np.maximum(count[bounds[:-1]] - SERIES_DECADES * grid.per_decade, 0)
        // SIMD_WIDTH
        * SIMD_WIDTH
    )
    reach, start = count[bounds[1:] - 1], np.append(0, np.cumsum(deep * SIMD_WIDTH))
    table, shallow = padded(start[-1]), padded(deep.size, (reach - deep).max(), SIMD_WIDTH)
    at_edge, mean = padded(2, grid.size, SIMD_WIDTH)
    for panel, (low, high) in enumerate(zip(bounds, bounds[1:], strict=False)):
        edges = np.maximum(grid.edges[low : high + 1], grid.unit)
        centre, half = np.log(edges[0] * edges[-1]) / 2, np.log(edges[-1] / edges[0]) / 2
        values = kernel(grid.mass[None, : reach[panel]], np.exp(centre + half * _NODES)[:, None])
        in_blocks = values[:, : deep[panel]].reshape(SIMD_WIDTH, -1, SIMD_WIDTH).transpose(1, 0, 2)
        table[start[panel] : start[panel + 1]] = in_blocks.ravel()
        shallow[panel, : reach[panel] - deep[panel]] = values[:, deep[panel] :].T
        ends, middles = (
            _weights((np.log(mass) - centre) / half) / mass[:, None]
            for mass in (edges, np.sqrt(edges[1:] * edges[:-1]))
        )
        at_edge[low:high], mean[low:high] = ends[1:], (ends[:-1] + 4 * middles + ends[1:]) / 6
    inverse_edge = 1 / grid.edges[1 : grid.size + 1]
    return FarPanels(count, inverse_edge, bounds, deep, start, table, shallow, at_edge, mean)
