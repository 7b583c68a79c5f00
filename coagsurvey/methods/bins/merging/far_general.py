"""Accretion for a kernel that is no sum of powers: pair by pair, or by panels of heavy bins."""

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.merging.far import cross_edges
from coagsurvey.methods.bins.merging.pairs import SERIES_DECADES, FarPanels, FarTable
from coagsurvey.methods.bins.stage import Bins, Fluxes, Profile, Stage
from coagsurvey.methods.compiled.elementary import larger, smaller
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import (
    SIMD_WIDTH,
    SimdVector,
    add_to,
    load,
    spread,
    store,
    total,
)


def _add_far_table(data: int, shared: int) -> int:
    pairs, (bins, _, now, profile, fluxes) = unpack(FarTable, data), unpack(Stage, shared)
    first, last, index = now.first, now.last, fluxes.scratch[0]
    _accrete_tabulated(pairs, bins, profile, first, last, index, fluxes)
    _cross_all(bins, profile, max(first, bins.linear), last, fluxes)
    return 0


@jit
def _cross_all(bins: Bins, profile: Profile, low: int, last: int, fluxes: Fluxes) -> None:
    for j in range(low // SIMD_WIDTH * SIMD_WIDTH, low):  # the rest of the two end blocks
        fluxes.scratch[0, j] = 0.0
    store(fluxes.scratch[0], last, spread(0.0))
    for j in range(low // SIMD_WIDTH * SIMD_WIDTH, last if low < last else 0, SIMD_WIDTH):
        cross_edges(bins.spacing, profile, j, load(fluxes.scratch[0], j), fluxes)


@jit
def _accrete_tabulated(
    pairs: FarTable,
    bins: Bins,
    profile: Profile,
    first: int,
    last: int,
    index: Array,
    fluxes: Fluxes,
) -> None:
    """The same sums for any kernel, pair by pair, with A / m linear across the heavy bin."""
    for j in range(max(first, bins.linear), last):
        scale, inverse_edge = pairs.row_scale[j], pairs.inverse_edge[j]
        edge_share = 2 * profile.centroid[j] * profile.content[j] * scale
        mean_share = profile.content[j] * scale - edge_share
        series_from = pairs.below[j] - SERIES_DECADES * bins.per_decade
        own_row, shared_row = pairs.start[j, 0], pairs.start[j, 1]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = taken = s1_of_mean = spread(0.0)
        for i in range(first // SIMD_WIDTH * SIMD_WIDTH, pairs.below[j], SIMD_WIDTH):
            entry = i + (own_row if i < pairs.split else shared_row)
            content = load(profile.content, i)
            w, w_mean = content * load(pairs.at_edge, entry), content * load(pairs.mean, entry)
            flow = edge_share * w + mean_share * w_mean
            store(fluxes.loss, i, load(fluxes.loss, i) + flow)
            taken, s0 = taken + flow, s0 + w
            if i >= series_from:
                e = load(bins.mass, i) * inverse_edge
                e2 = e * e
                w2, w4 = w * e2, w * e2 * e2
                s1, s2, s3 = s1 + w * e, s2 + w2, s3 + w2 * e
                s4, s5, s6 = s4 + w4, s5 + w4 * e, s6 + w4 * e2
                s1_of_mean += w_mean * e
        fluxes.gain[j] += total(taken)
        for k, lanes in enumerate((s0, s1, s2, s3, s4, s5, s6)):
            fluxes.sums[k, j] = scale * total(lanes)
        index[j] = local_index(scale * total(s1_of_mean), fluxes.sums[1, j], bins.spacing)


@jit_inline
def local_index(mean: float, at_edge: float, spacing: float) -> float:
    """b for A ~ m^b, for which the mean of A / m is exprel((1 - b) h) times its edge value."""
    excess = larger(smaller(mean / at_edge - 1, 0.5), -0.5) if at_edge > 0 else 0.0
    return 1 - excess * (2 - 4 / 3 * excess) / spacing


def _add_far_panels(data: int, shared: int) -> int:
    pairs, (bins, _, now, profile, fluxes) = unpack(FarPanels, data), unpack(Stage, shared)
    first, last = now.first, now.last
    for panel in range(pairs.deep.size):
        low, high = max(pairs.bounds[panel], first), min(pairs.bounds[panel + 1], last)
        if low < high:
            uptake = _take_from_shallow(pairs, panel, profile, low, high, fluxes)
            supply = _take_from_deep(pairs, panel, profile.content, first, uptake, fluxes)
            _give_to_heavy(pairs, panel, bins, profile, low, high, supply, fluxes)
    _cross_all(bins, profile, max(first, bins.linear), last, fluxes)
    return 0


@jit_inline
def _uptake(pairs: FarPanels, profile: Profile, j: int) -> SimdVector:
    """The mass in bin j over m, shared out among the nodes."""
    edge, mean = load(pairs.at_edge, j * SIMD_WIDTH), load(pairs.mean, j * SIMD_WIDTH)
    return (mean + (edge - mean) * (2 * profile.centroid[j])) * profile.content[j]


@jit_inline
def _take_from_shallow(
    pairs: FarPanels, panel: int, profile: Profile, low: int, high: int, fluxes: Fluxes
) -> SimdVector:
    table, deep, uptake = pairs.shallow[panel], pairs.deep[panel], spread(0.0)
    for j in range(high - 1, low - 1, -1):
        uptake += _uptake(pairs, profile, j)
        for i in range(pairs.below[j - 1] if j > low else deep, pairs.below[j]):
            fluxes.loss[i] += profile.content[i] * total(
                load(table, (i - deep) * SIMD_WIDTH) * uptake
            )
    return uptake


@jit_inline
def _take_from_deep(
    pairs: FarPanels, panel: int, content: Array, first: int, uptake: SimdVector, fluxes: Fluxes
) -> SimdVector:
    """Returns the sum of A M_i at each node."""
    table, u = pairs.table, fluxes.scratch[1]
    store(u, 0, uptake)
    u0, u1, u2, u3, u4, u5, u6, u7 = u[0], u[1], u[2], u[3], u[4], u[5], u[6], u[7]
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
    for i in range(first // SIMD_WIDTH * SIMD_WIDTH, pairs.deep[panel], SIMD_WIDTH):
        at, mass = pairs.start[panel] + i * SIMD_WIDTH, load(content, i)
        a0, a1, a2, a3 = _four_rows(table, at)
        a4, a5, a6, a7 = _four_rows(table, at + 4 * SIMD_WIDTH)
        s0, s1, s2, s3 = s0 + a0 * mass, s1 + a1 * mass, s2 + a2 * mass, s3 + a3 * mass
        s4, s5, s6, s7 = s4 + a4 * mass, s5 + a5 * mass, s6 + a6 * mass, s7 + a7 * mass
        rate = (a0 * u0 + a1 * u1 + a2 * u2 + a3 * u3) + (a4 * u4 + a5 * u5 + a6 * u6 + a7 * u7)
        add_to(fluxes.loss, i, rate * mass)
    for node, lanes in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        u[node] = total(lanes)
    return load(u, 0)


@jit_inline
def _four_rows(table: Array, at: int) -> tuple[SimdVector, SimdVector, SimdVector, SimdVector]:
    return (
        load(table, at),
        load(table, at + SIMD_WIDTH),
        load(table, at + 2 * SIMD_WIDTH),
        load(table, at + 3 * SIMD_WIDTH),
    )


@jit_inline
def _give_to_heavy(
    pairs: FarPanels,
    panel: int,
    bins: Bins,
    profile: Profile,
    low: int,
    high: int,
    s0: SimdVector,
    fluxes: Fluxes,
) -> None:
    """The running sums, at each node, with e taken at the panel's top."""
    table, deep, sums = pairs.shallow[panel], pairs.deep[panel], fluxes.sums
    i, per_top = deep, pairs.inverse_edge[high - 1]
    s1 = s2 = s3 = s4 = s5 = s6 = spread(0.0)
    for j in range(low, high):
        while i < pairs.below[j]:
            w, e = load(table, (i - deep) * SIMD_WIDTH) * profile.content[i], bins.mass[i] * per_top
            s0, s1, s2, s3 = s0 + w, s1 + w * e, s2 + w * e**2, s3 + w * e**3
            s4, s5, s6 = s4 + w * e**4, s5 + w * e**5, s6 + w * e**6
            i += 1
        edge, r = load(pairs.at_edge, j * SIMD_WIDTH), pairs.inverse_edge[j] / per_top
        fluxes.gain[j] += total(s0 * _uptake(pairs, profile, j))
        sums[0, j], sums[1, j] = total(s0 * edge), total(s1 * edge) * r
        sums[2, j], sums[3, j] = total(s2 * edge) * r**2, total(s3 * edge) * r**3
        sums[4, j], sums[5, j] = total(s4 * edge) * r**4, total(s5 * edge) * r**5
        sums[6, j] = total(s6 * edge) * r**6
        mean = total(s1 * load(pairs.mean, j * SIMD_WIDTH)) * r
        fluxes.scratch[0, j] = local_index(mean, sums[1, j], bins.spacing)


FAR_TABLE = Routine("far-table", _add_far_table)
FAR_PANELS = Routine("far-panels", _add_far_panels)
