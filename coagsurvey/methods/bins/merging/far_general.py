"""The mass fluxes of far pairs, for a kernel A that is not a sum of powers.

A light bin i and a logarithmic bin j are *far* if the light mass m_i is at most the width of bin j,
so that the product stays in bin j or moves to j + 1. With M_i the mass in bin i, and E the upper
edge of bin j, each routine here does three things:

1. It moves light mass from bin i to bin j, at the rate M_i M_j times the mean of A(m_i, m) / m over
   the mass in bin j. A / m is taken as linear in ln m there, so that mean is
   mean + 2 centroid (at_edge - mean). Here `mean` is the plain average of A / m over ln m in the
   bin, and `at_edge` is its value at E. The `centroid` of the bin's mass in ln m runs from -1/2 at
   the lower edge to 1/2 at the upper one.
2. It forms the sums S_k = sum over i of M_i e^k A(m_i, E) / E, with e = m_i / E, for k = 0 to 6,
   and the kernel's local exponent in the heavy mass.
3. It passes those to `far.cross_edges`, whose series in e gives the flux from bin j to j + 1.

FAR_TABLE reads a table of all the pairs, and takes any kernel. FAR_PANELS is faster, for a smooth
kernel: across a *panel* of heavy bins it interpolates A from eight Chebyshev nodes. `pairs.py`
defines their tables, and `far_setup.py` fills them in.

This is compiled code. A *block* is SIMD_WIDTH consecutive bins, which form one SIMD vector. The
sums are written out one by one, so that they stay in registers. That ties this file to
SERIES_TERMS = 7 and SIMD_WIDTH = 8. No index is checked.

What the light bins lose the heavy ones must gain, so both must be summed from the same table
entries. `jacobian.py` differentiates these formulas, and must change with them. _MAX_EXCESS is a
heuristic, which matters only where the kernel changes steeply across one bin.
"""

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

_MAX_EXCESS = 0.5  # bounds the argument of the expansion in `local_power`


@jit_inline
def local_power(mean: float, at_edge: float, spacing: float) -> float:
    """Return the b of A ~ m^b across a bin, from the mean of A / m and its upper edge value.

    Their ratio is (e^x - 1) / x, with x = (1 - b) h and h = `spacing`. To second order in the
    ratio's excess d over 1, the inverse is x = 2 d - (4/3) d².
    """
    excess = larger(smaller(mean / at_edge - 1, _MAX_EXCESS), -_MAX_EXCESS) if at_edge > 0 else 0.0
    return 1 - excess * (2 - 4 / 3 * excess) / spacing


@jit
def _cross_all_edges(bins: Bins, profile: Profile, low: int, last: int, fluxes: Fluxes) -> None:
    """Add the fluxes over the upper edges of the bins from `low` up to `last`.

    The sums S_k must be in `fluxes.sums`, and the kernel's local exponents in `fluxes.scratch[0]`.
    """
    # Clear the exponents in the unused parts of the first and the last block.
    for j in range(low // SIMD_WIDTH * SIMD_WIDTH, low):
        fluxes.scratch[0, j] = 0.0
    store(fluxes.scratch[0], last, spread(0.0))
    end = last if low < last else 0  # 0 if no logarithmic bin reacts
    for j in range(low // SIMD_WIDTH * SIMD_WIDTH, end, SIMD_WIDTH):
        cross_edges(bins.spacing, profile, j, load(fluxes.scratch[0], j), fluxes)


# Pair by pair, from a table.


def _add_far_table(data: int, shared: int) -> int:
    """Add the far pairs' fluxes. The arguments are the addresses of a FarTable and of a Stage."""
    pairs = unpack(FarTable, data)
    bins, _, now, profile, fluxes = unpack(Stage, shared)
    first, last = now.first, now.last  # the bins that react
    kernel_power = fluxes.scratch[0]
    _sum_tabulated_pairs(pairs, bins, profile, first, last, kernel_power, fluxes)
    _cross_all_edges(bins, profile, max(first, bins.linear), last, fluxes)
    return 0


@jit
def _sum_tabulated_pairs(
    pairs: FarTable,
    bins: Bins,
    profile: Profile,
    first: int,
    last: int,
    kernel_power: Array,
    fluxes: Fluxes,
) -> None:
    """Move the light mass into each heavy bin, and fill in its S_k and its `kernel_power`."""
    for j in range(max(first, bins.linear), last):
        scale = pairs.row_scale[j]
        inverse_edge = pairs.inverse_edge[j]
        # The heavy bin's mass is split into the weights of A / m at its edge and of the mean.
        edge_weight = 2 * profile.centroid[j] * profile.content[j] * scale
        mean_weight = profile.content[j] * scale - edge_weight
        # The bins i < far_count[j] are far from j. Those below `series_from` count in S_0 only.
        series_from = pairs.far_count[j] - SERIES_DECADES * bins.per_decade
        # The table's entries from `split` on lie in a row that the heavy bins may share.
        own_row, shared_row = pairs.row_start[j, 0], pairs.row_start[j, 1]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = spread(0.0)
        taken = spread(0.0)
        s1_of_mean = spread(0.0)  # S_1 with the mean of A / m in place of its edge value

        for i in range(first // SIMD_WIDTH * SIMD_WIDTH, pairs.far_count[j], SIMD_WIDTH):
            entry = i + (own_row if i < pairs.split else shared_row)
            content = load(profile.content, i)
            w = content * load(pairs.at_edge, entry)  # the summand of S_0
            w_mean = content * load(pairs.mean, entry)
            flux = edge_weight * w + mean_weight * w_mean
            store(fluxes.loss, i, load(fluxes.loss, i) + flux)
            taken += flux
            s0 += w
            if i >= series_from:
                e = load(bins.mass, i) * inverse_edge
                e2 = e * e
                w_e2 = w * e2
                w_e4 = w * e2 * e2
                s1 += w * e
                s2 += w_e2
                s3 += w_e2 * e
                s4 += w_e4
                s5 += w_e4 * e
                s6 += w_e4 * e2
                s1_of_mean += w_mean * e

        fluxes.gain[j] += total(taken)
        for k, partial_sums in enumerate((s0, s1, s2, s3, s4, s5, s6)):
            fluxes.sums[k, j] = scale * total(partial_sums)
        kernel_power[j] = local_power(scale * total(s1_of_mean), fluxes.sums[1, j], bins.spacing)


# Panel by panel. Unless a comment says otherwise, a SIMD vector here runs over the panel's nodes.
# The *deep* partners of a panel are so light that they count in S_0 only. The rest are *shallow*.


def _add_far_panels(data: int, shared: int) -> int:
    """Add the far pairs' fluxes. The arguments are the addresses of FarPanels and of a Stage."""
    pairs = unpack(FarPanels, data)
    bins, _, now, profile, fluxes = unpack(Stage, shared)
    first, last = now.first, now.last  # the bins that react
    for panel in range(pairs.deep_count.size):
        low = max(pairs.bounds[panel], first)
        high = min(pairs.bounds[panel + 1], last)
        if low < high:
            uptake = _take_from_shallow(pairs, panel, profile, low, high, fluxes)
            deep_supply = _take_from_deep(pairs, panel, profile.content, first, uptake, fluxes)
            _give_to_heavy(pairs, panel, bins, profile, low, high, deep_supply, fluxes)
    _cross_all_edges(bins, profile, max(first, bins.linear), last, fluxes)
    return 0


@jit_inline
def _uptake(pairs: FarPanels, profile: Profile, j: int) -> SimdVector:
    """Return the weights with which A at the nodes sums to the integral of A n(m) dm over bin j."""
    at_edge = load(pairs.at_edge, j * SIMD_WIDTH)
    mean = load(pairs.mean, j * SIMD_WIDTH)
    return (mean + (at_edge - mean) * (2 * profile.centroid[j])) * profile.content[j]


@jit_inline
def _take_from_shallow(
    pairs: FarPanels, panel: int, profile: Profile, low: int, high: int, fluxes: Fluxes
) -> SimdVector:
    """Add the shallow bins' losses to the bins from `low` up to `high`. Return the total uptake."""
    table = pairs.shallow_table[panel]
    deep_count = pairs.deep_count[panel]
    uptake = spread(0.0)  # of the panel's bins from j upwards
    for j in range(high - 1, low - 1, -1):
        uptake += _uptake(pairs, profile, j)
        # These light bins are far from bin j, and from no lower bin of the panel.
        lightest = pairs.far_count[j - 1] if j > low else deep_count
        for i in range(lightest, pairs.far_count[j]):
            fluxes.loss[i] += profile.content[i] * total(
                load(table, (i - deep_count) * SIMD_WIDTH) * uptake
            )
    return uptake


@jit_inline
def _take_from_deep(
    pairs: FarPanels, panel: int, content: Array, first: int, uptake: SimdVector, fluxes: Fluxes
) -> SimdVector:
    """Add the deep bins' losses to the panel, and return their sum of A M_i at each node.

    In the loop the SIMD vectors run over a block of light bins, and the digit in a name is the
    node: a is the kernel, u is the uptake, and s is the sum.
    """
    table = pairs.deep_table
    by_node = fluxes.scratch[1]
    store(by_node, 0, uptake)
    u0, u1, u2, u3 = by_node[0], by_node[1], by_node[2], by_node[3]
    u4, u5, u6, u7 = by_node[4], by_node[5], by_node[6], by_node[7]
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
    for i in range(first // SIMD_WIDTH * SIMD_WIDTH, pairs.deep_count[panel], SIMD_WIDTH):
        at = pairs.deep_start[panel] + i * SIMD_WIDTH
        mass = load(content, i)
        a0, a1, a2, a3 = _four_vectors(table, at)
        a4, a5, a6, a7 = _four_vectors(table, at + 4 * SIMD_WIDTH)
        s0, s1, s2, s3 = s0 + a0 * mass, s1 + a1 * mass, s2 + a2 * mass, s3 + a3 * mass
        s4, s5, s6, s7 = s4 + a4 * mass, s5 + a5 * mass, s6 + a6 * mass, s7 + a7 * mass
        rate = (a0 * u0 + a1 * u1 + a2 * u2 + a3 * u3) + (a4 * u4 + a5 * u5 + a6 * u6 + a7 * u7)
        add_to(fluxes.loss, i, rate * mass)
    for node, partial_sums in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        by_node[node] = total(partial_sums)
    return load(by_node, 0)


@jit_inline
def _four_vectors(table: Array, at: int) -> tuple[SimdVector, SimdVector, SimdVector, SimdVector]:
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
    """Add the gains of the panel's bins, and fill in their S_k and the kernel's local exponents.

    s0 to s6 are running sums of A M_i e^k at the nodes, with e = m_i / (the panel's top edge).
    `s0` arrives with the part of the deep bins. For each heavy bin the sums are interpolated to its
    upper edge E, and rescaled by r^k, where r = (the panel's top edge) / E.
    """
    table = pairs.shallow_table[panel]
    deep_count = pairs.deep_count[panel]
    sums = fluxes.sums
    i = deep_count
    inverse_top = pairs.inverse_edge[high - 1]
    s1 = s2 = s3 = s4 = s5 = s6 = spread(0.0)
    for j in range(low, high):
        while i < pairs.far_count[j]:
            w = load(table, (i - deep_count) * SIMD_WIDTH) * profile.content[i]
            e = bins.mass[i] * inverse_top
            s0 += w
            s1 += w * e
            s2 += w * e**2
            s3 += w * e**3
            s4 += w * e**4
            s5 += w * e**5
            s6 += w * e**6
            i += 1
        to_edge = load(pairs.at_edge, j * SIMD_WIDTH)
        r = pairs.inverse_edge[j] / inverse_top
        fluxes.gain[j] += total(s0 * _uptake(pairs, profile, j))
        sums[0, j], sums[1, j] = total(s0 * to_edge), total(s1 * to_edge) * r
        sums[2, j], sums[3, j] = total(s2 * to_edge) * r**2, total(s3 * to_edge) * r**3
        sums[4, j], sums[5, j] = total(s4 * to_edge) * r**4, total(s5 * to_edge) * r**5
        sums[6, j] = total(s6 * to_edge) * r**6
        s1_of_mean = total(s1 * load(pairs.mean, j * SIMD_WIDTH)) * r
        fluxes.scratch[0, j] = local_power(s1_of_mean, sums[1, j], bins.spacing)


FAR_TABLE = Routine("far-table", _add_far_table)
FAR_PANELS = Routine("far-panels", _add_far_panels)
