"""Accretion: mergers in which the light particle is smaller than the heavy bin's width.

The product stays in bin j or moves to j + 1, so only two net flows are formed: the light mass
that bin j takes up, and the mass that crosses its upper edge E. With e = m_i / E and a rate
that goes as m^p across the bin, the latter is proportional to

    integral from 0 to e of (1 - v)^(p-1) (1 - v + e) dv  =  e (1 + c_1 e + c_2 e^2 + ...),

so that bin j needs only the sums over i of A M_i e^k.
"""

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.merging.pairs import FarPowers, FarTable
from coagsurvey.methods.bins.stage import SERIES_TERMS, Bins, Flows, Profile, Stage
from coagsurvey.methods.compiled.elementary import exprel, larger, smaller
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.lanes import LANES, load, spread, store, total
from coagsurvey.methods.compiled.routine import Routine, unpack

# The series alternates where the spectrum rises with mass, and is summed at no more than this tilt.
MAX_SERIES_TILT = 3.0
# In a tabulated kernel, the terms after the first are summed over this many decades of m_i.
_SERIES_DECADES = 3


def _add_far_powers(data: int, shared: int) -> int:
    pairs, (bins, _, active, profile, flows) = unpack(FarPowers, data), unpack(Stage, shared)
    first, last = active[0], active[1]
    low = max(first, bins.linear)
    index = flows.scratch[0]  # the kernel's local power of the heavy mass
    for term in range(pairs.exponent.size if low < last else 0):
        _running_sums(pairs, term, bins, profile.content, first, last, flows.sums)
        _accrete_power(pairs, term, bins, profile, first, last, flows)
        for j in range(low, last):
            index[j] = pairs.exponent[term]
        _cross_edges(bins.spacing, profile, low, last, index, flows)
    return 0


def _add_far_table(data: int, shared: int) -> int:
    pairs, (bins, _, active, profile, flows) = unpack(FarTable, data), unpack(Stage, shared)
    first, last = active[0], active[1]
    low, index = max(first, bins.linear), flows.scratch[0]
    if low < last:
        _accrete_tabulated(pairs, bins, profile, first, last, index, flows)
        _cross_edges(bins.spacing, profile, low, last, index, flows)
    return 0


@jit
def _running_sums(
    pairs: FarPowers, term: int, bins: Bins, content: Array, first: int, last: int, sums: Array
) -> None:
    """sums[k, j] = sum of c m_i^a M_i e^k E^(b-1), each from the one before it."""
    light, heavy = pairs.light_factor[term], pairs.heavy_factor[term]
    junction = max(bins.linear, 1)
    r = pairs.inverse_edge[junction] / pairs.inverse_edge[junction - 1]
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = 0.0  # named one by one, which keeps them in registers
    i = first
    for j in range(max(first, bins.linear), last):
        s1, s2, s3, s4, s5, s6 = s1 * r, s2 * r**2, s3 * r**3, s4 * r**4, s5 * r**5, s6 * r**6
        while i < pairs.below[j]:
            w, e = light[i] * content[i], bins.mass[i] * pairs.inverse_edge[j]
            s0, s1, s2, s3 = s0 + w, s1 + w * e, s2 + w * e**2, s3 + w * e**3
            s4, s5, s6 = s4 + w * e**4, s5 + w * e**5, s6 + w * e**6
            i += 1
        f = heavy[j]
        sums[0, j], sums[1, j], sums[2, j], sums[3, j] = f * s0, f * s1, f * s2, f * s3
        sums[4, j], sums[5, j], sums[6, j] = f * s4, f * s5, f * s6


@jit
def _accrete_power(
    pairs: FarPowers, term: int, bins: Bins, profile: Profile, first: int, last: int, flows: Flows
) -> None:
    """Move the light mass into the heavy bins, integrating m^(b-1) over each one's power law."""
    low = max(first, bins.linear)
    extra_tilt = (pairs.exponent[term] - 1) * bins.spacing
    content, tilt, edge = profile.content[low:last], profile.tilt[low:], profile.at_edge[low:]
    supply, gain, uptake = flows.sums[0, low:], flows.gain[low:], flows.scratch[1, low:]
    heavy = pairs.heavy_factor[term, low:]
    for j in range(content.size):
        share = content[j] * edge[j] * exprel(-tilt[j] - extra_tilt)
        gain[j] += supply[j] * share
        uptake[j] = heavy[j] * share
    light, heavier, j = pairs.light_factor[term], 0.0, last - 1
    for i in range(pairs.below[last - 1] - 1, first - 1, -1):
        while pairs.below[j] > i:
            heavier += flows.scratch[1, j]
            j -= 1
        flows.loss[i] += light[i] * profile.content[i] * heavier


@jit
def _cross_edges(
    spacing: float, profile: Profile, low: int, last: int, index: Array, flows: Flows
) -> None:
    """Sum the series, whose c_k is (1 - p)(2 - p)...(k - 1 - p)(k + 1 - p) / (k + 1)!.

    Where the density bends away from the power law, the top share c = e / h of the bin holds more
    than that, by c (1 - c) (1 - 2c) times the difference at the edge.
    """
    content, tilt, edge = profile.content[low:last], profile.tilt[low:], profile.at_edge[low:]
    bend = profile.bend[low:]
    loss, spill, index, sums = flows.loss[low:], flows.spill[low:], index[low:], flows.sums
    start, inverse = max(low, 0), 1 / spacing
    for j in range(content.size):
        p = smaller(tilt[j], MAX_SERIES_TILT) * inverse - 1 + index[j]
        series, factor = sums[0, start + j], 1.0
        for k in range(1, SERIES_TERMS):
            factor *= 1 / (k + 1)
            series += factor * (k + 1 - p) * sums[k, start + j]
            factor *= k - p
        bent = sums[1, start + j] * 3 - sums[2, start + j] * 2 * inverse
        bent = (sums[0, start + j] - bent * inverse) * bend[j]
        flow = larger(series * content[j] * edge[j] + bent * content[j], 0.0) * inverse
        loss[j] += flow
        spill[j] += flow


@jit
def _accrete_tabulated(
    pairs: FarTable, bins: Bins, profile: Profile, first: int, last: int, index: Array, flows: Flows
) -> None:
    """The same sums for any kernel, pair by pair, with A / m linear across the heavy bin."""
    for j in range(max(first, bins.linear), last):
        scale, inverse_edge = pairs.row_scale[j], pairs.inverse_edge[j]
        edge_share = 2 * profile.centroid[j] * profile.content[j] * scale
        mean_share = profile.content[j] * scale - edge_share
        series_from = pairs.below[j] - _SERIES_DECADES * bins.per_decade
        own_row, shared_row = pairs.start[j, 0], pairs.start[j, 1]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = taken = s1_of_mean = spread(0.0)
        for i in range(first // LANES * LANES, pairs.below[j], LANES):
            entry = i + (own_row if i < pairs.split else shared_row)
            content = load(profile.content, i)
            w, w_mean = content * load(pairs.at_edge, entry), content * load(pairs.mean, entry)
            flow = edge_share * w + mean_share * w_mean
            store(flows.loss, i, load(flows.loss, i) + flow)
            taken, s0 = taken + flow, s0 + w
            if i >= series_from:
                e = load(bins.mass, i) * inverse_edge
                e2 = e * e
                w2, w4 = w * e2, w * e2 * e2
                s1, s2, s3 = s1 + w * e, s2 + w2, s3 + w2 * e
                s4, s5, s6 = s4 + w4, s5 + w4 * e, s6 + w4 * e2
                s1_of_mean += w_mean * e
        flows.gain[j] += total(taken)
        for k, lanes in enumerate((s0, s1, s2, s3, s4, s5, s6)):
            flows.sums[k, j] = scale * total(lanes)
        index[j] = local_index(scale * total(s1_of_mean), flows.sums[1, j], bins.spacing)


@jit_inline
def local_index(mean: float, at_edge: float, spacing: float) -> float:
    """b for A ~ m^b, for which the mean of A / m is exprel((1 - b) h) times its edge value."""
    excess = larger(smaller(mean / at_edge - 1, 0.5), -0.5) if at_edge > 0 else 0.0
    return 1 - excess * (2 - 4 / 3 * excess) / spacing


FAR_POWERS = Routine("far-powers", _add_far_powers)
FAR_TABLE = Routine("far-table", _add_far_table)
