"""Accretion: mergers in which the light particle is smaller than the heavy bin's width.

The product stays in bin j or moves to j + 1, so only two net flows are formed: the light mass
that bin j takes up, and the mass that crosses its upper edge E. With e = m_i / E and a rate
that goes as m^p across the bin, the latter is proportional to

    integral from 0 to e of (1 - v)^(p-1) (1 - v + e) dv  =  e (1 + c_1 e + c_2 e^2 + ...),

so that bin j needs only the sums over i of A M_i e^k.
"""

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.merging.pairs import FarPowers
from coagsurvey.methods.bins.stage import SERIES_TERMS, Fluxes, Profile, Stage
from coagsurvey.methods.compiled.elementary import exprel_halved, halvings_for
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import (
    SIMD_WIDTH,
    SimdVector,
    add_to,
    least,
    load,
    spread,
    store,
    total,
    transpose,
)

# The series alternates where the spectrum rises with mass, and is summed at no more than this tilt.
MAX_SERIES_TILT = 3.0


@jit_inline
def cross_edges(
    spacing: float, profile: Profile, j: int, index: SimdVector, fluxes: Fluxes
) -> None:
    """For a block, sum the series, whose c_k is (1 - p)(2 - p)...(k - 1 - p)(k + 1 - p) / (k + 1)!.

    `index` is the kernel's local power of the heavy mass. Where the density bends away from the
    power law, the top share c = e / h of the bin holds more than that, by c (1 - c) (1 - 2c) times
    the difference at the edge.
    """
    sums, row, inverse = fluxes.sums, fluxes.sums.shape[1], 1 / spacing
    p = least(load(profile.tilt, j), spread(MAX_SERIES_TILT)) * inverse - 1 + index
    series = spread(0.0)
    for k in range(SERIES_TERMS - 1, 0, -1):
        series = (k + 1 - p) * load(sums, k * row + j) + (k - p) * (1 / (k + 2)) * series
    bent = load(sums, row + j) * 3 - load(sums, 2 * row + j) * (2 * inverse)
    bent = (load(sums, j) - bent * inverse) * load(profile.bend, j)
    density = (load(sums, j) + 0.5 * series) * load(profile.at_edge, j) + bent
    flow = least(density * -inverse, spread(0.0)) * load(profile.content, j) * -1
    add_to(fluxes.loss, j, flow)
    add_to(fluxes.spill, j, flow)


def _add_far_powers(data: int, shared: int) -> int:
    pairs, (bins, _, now, profile, fluxes) = unpack(FarPowers, data), unpack(Stage, shared)
    first, last = now.first, now.last
    low, weight, uptake = max(first, bins.linear), fluxes.scratch[0], fluxes.scratch[1]
    block = fluxes.scratch[2]
    start, end = low // SIMD_WIDTH * SIMD_WIDTH, -(-last // SIMD_WIDTH) * SIMD_WIDTH
    for term in range(pairs.exponent.size if low < last else 0):
        light, heavy = pairs.light_factor[term], pairs.heavy_factor[term]
        for i in range(0, end, SIMD_WIDTH):
            store(weight, i, load(light, i) * load(profile.content, i))
        extra_tilt, light_bin = (pairs.exponent[term] - 1) * bins.spacing, first
        running = spread(0.0)  # the sums of c m_i^a M_i (m_i / m)^k up to m, with k along the lanes
        for j in range(start, end, SIMD_WIDTH):
            for lane in range(SIMD_WIDTH):
                while light_bin < pairs.below[np.uint64(j + lane)]:
                    running *= load(pairs.falls, light_bin * SIMD_WIDTH)
                    running += weight[np.uint64(light_bin)]
                    light_bin += 1
                store(block, lane * SIMD_WIDTH, running)
            transpose(block)
            factor, ratio = load(heavy, j), load(pairs.nearest, j)
            for k in range(SERIES_TERMS):
                factor *= ratio if k else spread(1.0)
                store(
                    fluxes.sums, k * fluxes.sums.shape[1] + j, load(block, k * SIMD_WIDTH) * factor
                )
            # The light mass moves into the heavy bins, with m^(b-1) integrated over their profiles.
            x = -extra_tilt - load(profile.tilt, j)
            share = load(profile.content, j) * load(profile.at_edge, j) * load(heavy, j)
            share *= exprel_halved(x, halvings_for(total(x * x)))
            add_to(fluxes.gain, j, load(block, 0) * share)
            store(uptake, j, share)
            cross_edges(bins.spacing, profile, j, pairs.exponent[term], fluxes)
        _take_from_light(pairs, weight, uptake, first, last, fluxes.loss)
    return 0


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
