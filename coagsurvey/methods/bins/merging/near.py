"""The mass fluxes of mergers between bins of comparable mass, after Lee (2001), section 3.

There is a compiled routine for each of three kinds of pair, i <= j. Each takes the addresses of its
tables (`pairs.py`) and of a `Stage`, and adds to the stage's `fluxes.gain`, `fluxes.loss` and
`fluxes.spill`. The last is what the next bin up gains.

- LINEAR: two linear bins, which hold one whole mass each. This is the discrete equation itself.
- JUNCTION: a linear bin with a logarithmic bin that is narrower than the light mass.
- NEAR: two logarithmic bins, of which the heavier is narrower than the light mass.

A logarithmic bin has the width h in ln m, and in it u = ln(m / upper edge) / h runs from -1 to 0.
Its mass M_j has the density M_j at_edge exp(tilt u) in u. The `Stage`, which is the record of one
evaluation, brings the tilt, at_edge = tilt / (1 - e^-tilt), and `centroid`, the mean of u + 1/2.
With N_i particles in the light bin, the fluxes of a junction or a near pair are N_i M_j times

    heavy = HEAVY_MEAN + HEAVY_SLOPE centroid                   out of bin j
    light = LIGHT_MEAN + LIGHT_SLOPE centroid                   out of bin i
    upper = at_edge CUT_RATE exprel(-CUT (tilt + CUT_TILT))     into the upper target
    lower = heavy + light - upper                               into the lower target

The capitals are the entries of the pair's *record* in the tables. The *targets* are the two
neighbouring bins into which the products fall, and exprel(x) = (e^x - 1) / x. `upper` is limited so
that `lower` is not negative. The last line conserves the mass, and must stay exact. `jacobian.py`
differentiates these formulas, and must change with them. Only _MAX_CUBIC_TILT may be tuned.

A *block* is SIMD_WIDTH consecutive bins, which form one SIMD vector. No index is checked, and
np.uint64 spares the test for a negative one. Only the pairs whose heavier bin is in the range from
`now.near_from` up to `now.near_to` are added. Linear and junction pairs count there as bin 0.
"""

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
    RECORD_LENGTH,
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

# Where the Euclidean norm of a block's tilts is below this, a cubic in the tilt stands for the
# exponential in `upper`. A higher limit is faster and less accurate.
_MAX_CUBIC_TILT = 0.5
_USE_CUBIC = -1  # says so, in place of a number of halvings; it must be negative


@jit_inline
def _upper_rate(table: Array, record: int, tilt: SimdVector, halvings: int) -> SimdVector:
    """Return `upper` / at_edge, for the record at this flat index of the table.

    `halvings` is how often exprel must halve its argument for its Taylor series to hold.
    """
    x = load(table, record + CUT) * (-1 * tilt - load(table, record + CUT_TILT))
    return load(table, record + CUT_RATE) * exprel_halved(x, halvings)


def _add_linear_pairs(data: int, shared: int) -> int:
    """Add the fluxes of the discrete equation, Lee (2001), eq. 1, among the linear bins."""
    pairs = unpack(LinearPairs, data)
    bins, _, now, profile, fluxes = unpack(Stage, shared)
    first, last = now.first, now.last  # the bins that react
    if now.near_from != 0:  # bin 0 is not in the range that is asked for
        last = 0
    linear, row = pairs.kernel.shape
    last = min(last, linear)
    mergers = fluxes.scratch[0]  # element k: the sum of A N_i N_j that makes the mass k + 1
    for k in range(2 * last + SIMD_WIDTH):
        mergers[k] = 0.0
    for i in range(first, last):
        merged = spread(0.0)
        for j in range(0, last, SIMD_WIDTH):
            rate = profile.number[i] * load(pairs.kernel, i * row + j) * load(profile.number, j)
            add_to(mergers, i + j + 1, rate)
            merged += rate
        fluxes.loss[i] += bins.mass[i] * total(merged)
    for k in range(2 * first + 1, 2 * last):
        flux = 0.5 * (k + 1) * bins.mass[0] * mergers[k]  # each pair was met in both orders
        fluxes.gain[pairs.target[k]] += flux * (1 - pairs.spill[k])
        fluxes.spill[pairs.target[k]] += flux * pairs.spill[k]
    return 0


def _add_junction_pairs(data: int, shared: int) -> int:
    """Add the junction pairs' fluxes: each heavy bin j with one block of linear bins at a time."""
    pairs = unpack(JunctionPairs, data)
    _, _, now, profile, fluxes = unpack(Stage, shared)
    first, last = now.first, now.last  # the bins that react
    if now.near_from != 0:  # bin 0 is not in the range that is asked for
        last = 0
    rows, linear = pairs.target.shape
    table = pairs.table
    to_lower, to_upper = fluxes.scratch[0], fluxes.scratch[1]  # the targets' gains, by light bin
    end = min(last, linear + rows) if first < linear else 0  # 0 if no linear bin reacts
    for j in range(linear, end):
        tilt, centroid, at_edge = profile.tilt[j], profile.centroid[j], profile.at_edge[j]
        lightest = max(pairs.lightest[j], first)
        heavy_loss = spread(0.0)
        halvings = halvings_for(tilt * tilt)
        for i in range(lightest // SIMD_WIDTH * SIMD_WIDTH, linear, SIMD_WIDTH):
            record = ((j - linear) * table.shape[1] + i // SIMD_WIDTH) * RECORD_LENGTH
            weight = load(profile.number, i) * profile.content[j]  # N_i M_j
            heavy = load(table, record + HEAVY_MEAN) + load(table, record + HEAVY_SLOPE) * centroid
            light = load(table, record + LIGHT_MEAN) + load(table, record + LIGHT_SLOPE) * centroid
            upper = at_edge * _upper_rate(table, record, spread(tilt), halvings)
            upper = least(upper, heavy + light)
            heavy_loss += weight * heavy
            add_to(fluxes.loss, i, weight * light)
            store(to_lower, i, weight * (heavy + light - upper))
            store(to_upper, i, weight * upper)
        fluxes.loss[j] += total(heavy_loss)
        targets = pairs.target[j - linear, lightest:]
        _add_to_targets(targets, to_lower[lightest:], to_upper[lightest:], fluxes)
    return 0


@jit_inline
def _add_to_targets(target: Indices, to_lower: Array, to_upper: Array, fluxes: Fluxes) -> None:
    """Add the pairs' gains to their targets. Consecutive pairs with one target are summed first."""
    gain = spill = 0.0
    for i in range(target.size):
        gain += to_lower[i]
        spill += to_upper[i]
        if i + 1 == target.size or target[np.uint64(i + 1)] != target[i]:
            fluxes.gain[np.uint64(target[i])] += gain
            fluxes.spill[np.uint64(target[i])] += spill
            gain = spill = 0.0


def _add_near_pairs(data: int, shared: int) -> int:
    """Add the near pairs' fluxes, whose targets depend on the *offset* j - i alone.

    One pass over the blocks of heavy bins adds their losses and all the gains. A second pass, over
    the blocks of light bins, adds the losses of those.
    """
    pairs = unpack(NearPairs, data)
    bins, _, now, profile, fluxes = unpack(Stage, shared)
    first = max(now.first, bins.linear)
    offset_count = pairs.group_start[-1]
    low = max(first, now.near_from)  # the heavy bins run from `low` up to `high`
    high = min(now.last, now.near_to)
    if low >= high:
        return 0

    # Both passes read these copies. They are zero in the bins that take no part, so that whole
    # blocks can be loaded.
    number = fluxes.scratch[0]  # N_i, at SIMD_WIDTH + i, since offsets reach below bin 0
    weight = fluxes.scratch[1]  # M_j times the scale of its records
    moment = fluxes.scratch[2]  # the weight times the centroid
    lightest = max(first, low - offset_count)
    clear_from = max(lightest // SIMD_WIDTH - 1, 0) * SIMD_WIDTH
    clear_to = high + offset_count + 2 * SIMD_WIDTH
    for k in range(clear_from, clear_to, SIMD_WIDTH):
        for array in (number, weight, moment):
            store(array, k, spread(0.0))
    _copy(profile.number[lightest:high], number[lightest + SIMD_WIDTH :])
    _multiply(profile.content[low:high], pairs.scale[low:], weight[low:])
    _multiply(weight[low:high], profile.centroid[low:], moment[low:])

    for j in range(low // SIMD_WIDTH * SIMD_WIDTH, high, SIMD_WIDTH):
        tilt = load(profile.tilt, j)
        square = total(tilt * tilt)
        # Most of a spectrum is a gentle power law, for which the cubic is enough.
        if pairs.series.size and square < _MAX_CUBIC_TILT**2:
            halvings = _USE_CUBIC
        else:
            halvings = halvings_for(square)
        _add_heavy_block(pairs, profile, j, j + SIMD_WIDTH - first, halvings, fluxes)
    for i in range(lightest // SIMD_WIDTH * SIMD_WIDTH, high, SIMD_WIDTH):
        _add_light_block(pairs, i, high - i, fluxes)
    return 0


@jit_inline
def _copy(values: Array, into: Array) -> None:
    for k in range(values.size):
        into[k] = values[k]


@jit_inline
def _multiply(values: Array, factors: Array, into: Array) -> None:
    for k in range(values.size):
        into[k] = values[k] * factors[k]


@jit_inline
def _add_heavy_block(
    pairs: NearPairs, profile: Profile, j: int, offset_end: int, halvings: int, fluxes: Fluxes
) -> None:
    """Add the losses of the block from bin j as heavier parents, and the gains of their targets.

    The offsets below `offset_end` are taken in *groups* that share their targets. The targets of
    each group lie one bin below those of the group before. `halvings` is that of `_upper_rate`, or
    _USE_CUBIC.
    """
    table = pairs.table
    number = fluxes.scratch[0]
    weight = load(fluxes.scratch[1], j)
    tilt = load(profile.tilt, j)
    centroid = load(profile.centroid, j)
    block = min(j // SIMD_WIDTH, table.shape[0] - 1)  # a homogeneous kernel has only one
    loss = lower = spread(0.0)
    # The gains gather in registers, because in memory each sum would wait for the one before.
    # These two vectors are a window of consecutive bins, from the present upper targets upwards.
    gains = gains_above = spread(0.0)

    for group in range(pairs.group_start.size - 1):
        # Sum the records' entries over the group, weighted with the partners' numbers.
        heavy = heavy_slope = light = light_slope = upper_rate = spread(0.0)
        by_tilt = by_square = by_cube = spread(0.0)  # the cubic's higher coefficients
        begin = pairs.group_start[np.uint64(group)]
        end = min(pairs.group_start[np.uint64(group + 1)], offset_end)
        if halvings < 0:  # _USE_CUBIC; a row of `series` has two lines, and then the cubic
            for offset in range(begin, end):
                partners = load(number, SIMD_WIDTH + j - offset)
                entries = pairs.series[np.uint64(offset)]
                heavy += partners * entries[0]
                heavy_slope += partners * entries[1]
                light += partners * entries[2]
                light_slope += partners * entries[3]
                upper_rate += partners * entries[4]
                by_tilt += partners * entries[5]
                by_square += partners * entries[6]
                by_cube += partners * entries[7]
            upper_rate += tilt * (by_tilt + tilt * (by_square + tilt * by_cube))
        else:
            for offset in range(begin, end):
                record = (block * table.shape[1] + offset) * RECORD_LENGTH
                partners = load(number, SIMD_WIDTH + j - offset)
                heavy += partners * load(table, record + HEAVY_MEAN)
                heavy_slope += partners * load(table, record + HEAVY_SLOPE)
                light += partners * load(table, record + LIGHT_MEAN)
                light_slope += partners * load(table, record + LIGHT_SLOPE)
                upper_rate += partners * _upper_rate(table, record, tilt, halvings)
        heavy += heavy_slope * centroid
        products = heavy + light + light_slope * centroid
        upper = least(upper_rate * load(profile.at_edge, j), products)

        # This group's upper target is the previous group's lower one.
        gains += weight * (upper + lower)
        if group % SIMD_WIDTH == SIMD_WIDTH - 1:  # the window is full, so write it out
            add_to(fluxes.gain, j + pairs.top_shift + 1 - group, gains)
            add_to(fluxes.gain, j + pairs.top_shift + 1 - group + SIMD_WIDTH, gains_above)
            gains = gains_above = spread(0.0)
        # Move the window down by one bin.
        gains, gains_above = slide(spread(0.0), gains), slide(gains, gains_above)
        loss += heavy
        lower = products - upper

    # The window now begins at the last group's lower targets.
    add_to(fluxes.gain, j + pairs.top_shift + 2 - pairs.group_start.size, gains + weight * lower)
    add_to(fluxes.gain, j + pairs.top_shift + 2 - pairs.group_start.size + SIMD_WIDTH, gains_above)
    add_to(fluxes.loss, j, weight * loss)


@jit_inline
def _add_light_block(pairs: NearPairs, i: int, offset_end: int, fluxes: Fluxes) -> None:
    """Add the losses of the block from bin i as lighter parents, at offsets below `offset_end`."""
    table = pairs.light_table
    weight, moment = fluxes.scratch[1], fluxes.scratch[2]
    block = min(i // SIMD_WIDTH, table.shape[0] - 1)
    of_mean = of_slope = spread(0.0)  # the parts from LIGHT_MEAN and from LIGHT_SLOPE
    if pairs.series.size:
        for offset in range(min(table.shape[1], offset_end)):
            # The columns 2 and 3 of `series` are LIGHT_MEAN and LIGHT_SLOPE.
            of_mean += load(weight, i + offset) * pairs.series[np.uint64(offset), 2]
            of_slope += load(moment, i + offset) * pairs.series[np.uint64(offset), 3]
    else:
        for offset in range(min(table.shape[1], offset_end)):
            record = (block * table.shape[1] + offset) * 2 * SIMD_WIDTH
            of_mean += load(weight, i + offset) * load(table, record)
            of_slope += load(moment, i + offset) * load(table, record + SIMD_WIDTH)
    number = load(fluxes.scratch[0], SIMD_WIDTH + i)
    add_to(fluxes.loss, i, number * (of_mean + of_slope))


LINEAR = Routine("linear-pairs", _add_linear_pairs)
JUNCTION = Routine("junction-pairs", _add_junction_pairs)
NEAR = Routine("near-pairs", _add_near_pairs)
