"""Accretion: mergers in which the light particle is smaller than the heavy bin's width.

The product stays in bin j or moves to j + 1, so only two net flows are formed: the light mass
that bin j takes up, and the mass that crosses its upper edge E. With e = m_i / E and a rate
that goes as m^p across the bin, the latter is proportional to

    integral from 0 to e of (1 - v)^(p-1) (1 - v + e) dv  =  e (1 + c_1 e + c_2 e^2 + ...),

so that bin j needs only the sums over i of A M_i e^k.
"""

import numpy as np

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.methods.bins.merging.pairs import FarPowers
from coagsurvey.methods.bins.stage import SERIES_TERMS, Flows, Profile, Stage
from coagsurvey.methods.compiled.elementary import exprel_halved, halvings_for
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.lanes import (
    LANES,
    Lanes,
    add_to,
    least,
    load,
    spread,
    store,
    total,
)
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine

# The series alternates where the spectrum rises with mass, and is summed at no more than this tilt.
MAX_SERIES_TILT = 3.0


@jit_inline
def cross_edges(spacing: float, profile: Profile, j: int, index: Lanes, flows: Flows) -> None:
    """For a block, sum the series, whose c_k is (1 - p)(2 - p)...(k - 1 - p)(k + 1 - p) / (k + 1)!.

    `index` is the kernel's local power of the heavy mass. Where the density bends away from the
    power law, the top share c = e / h of the bin holds more than that, by c (1 - c) (1 - 2c) times
    the difference at the edge.
    """
    sums, row, inverse = flows.sums, flows.sums.shape[1], 1 / spacing
    p = least(load(profile.tilt, j), spread(MAX_SERIES_TILT)) * inverse - 1 + index
    series = spread(0.0)
    for k in range(SERIES_TERMS - 1, 0, -1):
        series = (k + 1 - p) * load(sums, k * row + j) + (k - p) * (1 / (k + 2)) * series
    bent = load(sums, row + j) * 3 - load(sums, 2 * row + j) * (2 * inverse)
    bent = (load(sums, j) - bent * inverse) * load(profile.bend, j)
    density = (load(sums, j) + 0.5 * series) * load(profile.at_edge, j) + bent
    flow = least(density * -inverse, spread(0.0)) * load(profile.content, j) * -1
    add_to(flows.loss, j, flow)
    add_to(flows.spill, j, flow)


def _add_far_powers(data: int, shared: int) -> int:
    pairs, (bins, _, now, profile, flows) = unpack(FarPowers, data), unpack(Stage, shared)
    first, last = now.first, now.last
    low, weight, uptake = max(first, bins.linear), flows.scratch[0], flows.scratch[1]
    start, end = low // LANES * LANES, -(-last // LANES) * LANES
    for term in range(pairs.exponent.size if low < last else 0):
        light, heavy = pairs.light_factor[term], pairs.heavy_factor[term]
        for i in range(0, end, LANES):
            store(weight, i, load(light, i) * load(profile.content, i))
        _running_sums(pairs, weight, first, start, end, uptake, flows.sums)
        # The light mass moves into the heavy bins, with m^(b-1) integrated over their power laws.
        extra_tilt = (pairs.exponent[term] - 1) * bins.spacing
        for j in range(start, end, LANES):
            x, factor = -extra_tilt - load(profile.tilt, j), load(heavy, j)
            share = load(profile.content, j) * load(profile.at_edge, j) * factor
            share *= exprel_halved(x, halvings_for(total(x * x)))
            add_to(flows.gain, j, load(flows.sums, j) * share)
            store(uptake, j, share)
            for entry in range(j, flows.sums.size, flows.sums.shape[1]):
                store(flows.sums, entry, load(flows.sums, entry) * factor)
            cross_edges(bins.spacing, profile, j, pairs.exponent[term], flows)
        _take_from_light(pairs, weight, uptake, first, last, flows.loss)
    return 0


@jit
def _running_sums(
    pairs: FarPowers, weight: Array, first: int, start: int, end: int, turned: Array, sums: Matrix
) -> None:
    """sums[k, j] = sum of c m_i^a M_i e^k, each from the one before it, with k along the lanes."""
    running, i = spread(0.0), first
    for block in range(start, end, LANES):
        for j in range(block, min(block + LANES, pairs.below.size)):
            running *= load(pairs.falls, 0)
            while i < pairs.below[np.uint64(j)]:
                running += load(pairs.powers, i * LANES) * weight[np.uint64(i)]
                i += 1
            store(turned, (j - block) * LANES, running)
        for k in range(SERIES_TERMS):
            for lane in range(LANES):
                sums[np.uint64(k), np.uint64(block + lane)] = turned[np.uint64(lane * LANES + k)]


@jit
def _take_from_light(
    pairs: FarPowers, weight: Array, uptake: Array, first: int, last: int, loss: Array
) -> None:
    heavier, j = 0.0, last - 1
    for i in range(pairs.below[j] - 1, first - 1, -1):
        while pairs.below[np.uint64(j)] > i:
            heavier += uptake[np.uint64(j)]
            j -= 1
        loss[np.uint64(i)] += weight[np.uint64(i)] * heavier


FAR_POWERS = Routine("far-powers", _add_far_powers)
