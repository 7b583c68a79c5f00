"""Mergers of comparable masses: within the linear bins, across the junction, and near pairs."""

import numpy as np

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.methods.bins.merging.pairs import (
    CUT,
    CUT_RATE,
    CUT_TILT,
    HEAVY_MEAN,
    HEAVY_SLOPE,
    LIGHT_MEAN,
    LIGHT_SLOPE,
    RECORD,
    JunctionPairs,
    LinearPairs,
    NearPairs,
)
from coagsurvey.methods.bins.stage import Fluxes, Profile, Stage
from coagsurvey.methods.compiled.elementary import exprel_halved, halvings_for
from coagsurvey.methods.compiled.jit import jit_inline
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import (
    SIMD_WIDTH,
    SimdVector,
    add_to,
    least,
    load,
    slide,
    spread,
    store,
    total,
)

_CUBIC = 0.5  # the largest norm of a block's tilts for NearPairs.series


@jit_inline
def _passing(table: Array, record: int, tilt: SimdVector, halvings: int) -> SimdVector:
    """The flow into the upper target, per unit of density at the heavy bin's upper edge."""
    x = load(table, record + CUT) * (-1 * tilt - load(table, record + CUT_TILT))
    return load(table, record + CUT_RATE) * exprel_halved(x, halvings)


def _add_linear_pairs(data: int, shared: int) -> int:
    """The discrete equation itself. Each pair is met twice, once in each order."""
    pairs, (bins, _, now, profile, fluxes) = unpack(LinearPairs, data), unpack(Stage, shared)
    first, last = now.first, now.last * (now.near_from == 0)
    linear, row = pairs.kernel.shape
    last, products = min(last, linear), fluxes.scratch[0]
    for k in range(2 * last + SIMD_WIDTH):
        products[k] = 0.0
    for i in range(first, last):
        merged = spread(0.0)
        for j in range(0, last, SIMD_WIDTH):
            rate = profile.number[i] * load(pairs.kernel, i * row + j) * load(profile.number, j)
            add_to(products, i + j + 1, rate)
            merged += rate
        fluxes.loss[i] += bins.mass[i] * total(merged)
    for k in range(2 * first + 1, 2 * last):
        mass = 0.5 * (k + 1) * bins.mass[0] * products[k]
        fluxes.gain[pairs.target[k]] += mass * (1 - pairs.spill[k])
        fluxes.spill[pairs.target[k]] += mass * pairs.spill[k]
    return 0


def _add_junction_pairs(data: int, shared: int) -> int:
    """Linear bins with the first logarithmic ones, where each pair has its own targets."""
    pairs, (_, _, now, profile, fluxes) = unpack(JunctionPairs, data), unpack(Stage, shared)
    first, last = now.first, now.last * (now.near_from == 0)
    rows, linear = pairs.target.shape
    table, lower, upper = pairs.table, fluxes.scratch[0], fluxes.scratch[1]
    for j in range(linear, min(last, linear + rows) if first < linear else 0):
        tilt, centroid, edge = profile.tilt[j], profile.centroid[j], profile.at_edge[j]
        lightest, loss = max(pairs.lightest[j], first), spread(0.0)
        halvings = halvings_for(tilt * tilt)
        for i in range(lightest // SIMD_WIDTH * SIMD_WIDTH, linear, SIMD_WIDTH):
            record = ((j - linear) * table.shape[1] + i // SIMD_WIDTH) * RECORD
            rate = load(profile.number, i) * profile.content[j]
            heavy = load(table, record + HEAVY_MEAN) + load(table, record + HEAVY_SLOPE) * centroid
            light = load(table, record + LIGHT_MEAN) + load(table, record + LIGHT_SLOPE) * centroid
            passing = edge * _passing(table, record, spread(tilt), halvings)
            passing = least(passing, heavy + light)
            loss += rate * heavy
            add_to(fluxes.loss, i, rate * light)
            store(lower, i, rate * (heavy + light - passing))
            store(upper, i, rate * passing)
        fluxes.loss[j] += total(loss)
        _scatter(pairs.target[j - linear, lightest:], lower[lightest:], upper[lightest:], fluxes)
    return 0


@jit_inline
def _scatter(target: Indices, lower: Array, upper: Array, fluxes: Fluxes) -> None:
    gain = spill = 0.0
    for i in range(target.size):
        gain, spill = gain + lower[i], spill + upper[i]
        if i + 1 == target.size or target[np.uint64(i + 1)] != target[i]:
            fluxes.gain[np.uint64(target[i])] += gain
            fluxes.spill[np.uint64(target[i])] += spill
            gain = spill = 0.0


def _add_near_pairs(data: int, shared: int) -> int:
    """Pairs of logarithmic bins, whose targets and cuts depend on the offset j - i alone."""
    pairs, (bins, _, now, profile, fluxes) = unpack(NearPairs, data), unpack(Stage, shared)
    first, reach = max(now.first, bins.linear), pairs.start[-1]
    low, high = max(first, now.near_from), min(now.last, now.near_to)
    if low >= high:
        return 0
    # Copies that are zero for the bins that take no part, so that whole blocks can be taken.
    # `number` is shifted by one block, as offsets reach below bin 0.
    number, weight, moment = fluxes.scratch[0], fluxes.scratch[1], fluxes.scratch[2]
    lightest = max(first, low - reach)
    for k in range(
        max(lightest // SIMD_WIDTH - 1, 0) * SIMD_WIDTH, high + reach + 2 * SIMD_WIDTH, SIMD_WIDTH
    ):
        for array in (number, weight, moment):
            store(array, k, spread(0.0))
    _copy(profile.number[lightest:high], number[lightest + SIMD_WIDTH :])
    _weigh(profile.content[low:high], pairs.scale[low:], weight[low:])
    _weigh(weight[low:high], profile.centroid[low:], moment[low:])
    for j in range(low // SIMD_WIDTH * SIMD_WIDTH, high, SIMD_WIDTH):
        tilt = load(profile.tilt, j)
        square = total(tilt * tilt)
        # Most of a spectrum is a gentle power law, for which a short polynomial does.
        halvings = -1 if pairs.series.size and square < _CUBIC**2 else halvings_for(square)
        _add_heavy_block(pairs, profile, j, j + SIMD_WIDTH - first, halvings, fluxes)
    for i in range(lightest // SIMD_WIDTH * SIMD_WIDTH, high, SIMD_WIDTH):
        _add_light_block(pairs, i, high - i, fluxes)
    return 0


@jit_inline
def _copy(values: Array, into: Array) -> None:
    for k in range(values.size):
        into[k] = values[k]


@jit_inline
def _weigh(values: Array, weights: Array, into: Array) -> None:
    for k in range(values.size):
        into[k] = values[k] * weights[k]


@jit_inline
def _add_heavy_block(
    pairs: NearPairs, profile: Profile, j: int, reach: int, halvings: int, fluxes: Fluxes
) -> None:
    """The bins from j on as the heavier parents, with offsets below `reach`.

    `halvings` is for the exponential of the tilt, or -1 where the cubic will do.
    """
    table, number, weight = pairs.table, fluxes.scratch[0], load(fluxes.scratch[1], j)
    tilt, centroid = load(profile.tilt, j), load(profile.centroid, j)
    block = min(j // SIMD_WIDTH, table.shape[0] - 1)
    # The gains gather in registers. Stored one by one, each would wait for the one before.
    loss = lower = gains = beyond = spread(0.0)
    for group in range(pairs.start.size - 1):
        heavy = heavy_slope = light = light_slope = passing = first = second = third = spread(0.0)
        begin, end = pairs.start[np.uint64(group)], min(pairs.start[np.uint64(group + 1)], reach)
        if halvings < 0:
            for offset in range(begin, end):
                partners, c = load(number, SIMD_WIDTH + j - offset), pairs.series[np.uint64(offset)]
                heavy, heavy_slope = heavy + partners * c[0], heavy_slope + partners * c[1]
                light, light_slope = light + partners * c[2], light_slope + partners * c[3]
                passing, first = passing + partners * c[4], first + partners * c[5]
                second, third = second + partners * c[6], third + partners * c[7]
            passing += tilt * (first + tilt * (second + tilt * third))
        else:
            for offset in range(begin, end):
                record = (block * table.shape[1] + offset) * RECORD
                partners = load(number, SIMD_WIDTH + j - offset)
                heavy += partners * load(table, record + HEAVY_MEAN)
                heavy_slope += partners * load(table, record + HEAVY_SLOPE)
                light += partners * load(table, record + LIGHT_MEAN)
                light_slope += partners * load(table, record + LIGHT_SLOPE)
                passing += partners * _passing(table, record, tilt, halvings)
        heavy += heavy_slope * centroid
        products = heavy + light + light_slope * centroid
        upper = least(passing * load(profile.at_edge, j), products)
        # This group's upper target is the last group's lower one.
        gains += weight * (upper + lower)
        if group % SIMD_WIDTH == SIMD_WIDTH - 1:
            add_to(fluxes.gain, j + pairs.top_shift + 1 - group, gains)
            add_to(fluxes.gain, j + pairs.top_shift + 1 - group + SIMD_WIDTH, beyond)
            gains = beyond = spread(0.0)
        gains, beyond = slide(spread(0.0), gains), slide(gains, beyond)
        loss, lower = loss + heavy, products - upper
    add_to(fluxes.gain, j + pairs.top_shift + 2 - pairs.start.size, gains + weight * lower)
    add_to(fluxes.gain, j + pairs.top_shift + 2 - pairs.start.size + SIMD_WIDTH, beyond)
    add_to(fluxes.loss, j, weight * loss)


@jit_inline
def _add_light_block(pairs: NearPairs, i: int, reach: int, fluxes: Fluxes) -> None:
    """The bins from i on as the lighter parents, with offsets below `reach`."""
    table, weight, moment = pairs.light_table, fluxes.scratch[1], fluxes.scratch[2]
    block = min(i // SIMD_WIDTH, table.shape[0] - 1)
    mean = slope = spread(0.0)
    if pairs.series.size:
        for offset in range(min(table.shape[1], reach)):
            mean += load(weight, i + offset) * pairs.series[np.uint64(offset), 2]
            slope += load(moment, i + offset) * pairs.series[np.uint64(offset), 3]
    else:
        for offset in range(min(table.shape[1], reach)):
            record = (block * table.shape[1] + offset) * 2 * SIMD_WIDTH
            mean += load(weight, i + offset) * load(table, record)
            slope += load(moment, i + offset) * load(table, record + SIMD_WIDTH)
    add_to(fluxes.loss, i, load(fluxes.scratch[0], SIMD_WIDTH + i) * (mean + slope))


LINEAR = Routine("linear-pairs", _add_linear_pairs)
JUNCTION = Routine("junction-pairs", _add_junction_pairs)
NEAR = Routine("near-pairs", _add_near_pairs)
