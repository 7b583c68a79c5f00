"""The mergers' part of the Jacobian.

A pair's flows are N_i M_j times a function of bin j's profile, which depends on its neighbours.
Whatever one row gains another loses, so each column sums to zero and a linear solve keeps the mass.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.methods.bins.merging.far import MAX_SERIES_TILT
from coagsurvey.methods.bins.merging.far_general import local_index
from coagsurvey.methods.bins.merging.pairs import (
    CUT,
    CUT_RATE,
    CUT_TILT,
    HEAVY_MEAN,
    HEAVY_SLOPE,
    LIGHT_MEAN,
    LIGHT_SLOPE,
    FarTable,
    JunctionPairs,
    LinearPairs,
    NearPairs,
)
from coagsurvey.methods.bins.stage import SERIES_TERMS, Derivatives
from coagsurvey.methods.compiled.elementary import exprel
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, add_to, load, spread, store, total

Three = tuple[float, float, float]  # derivatives by M_(j-1), M_j and M_(j+1)


@jit_inline
def _add_three(matrix: Matrix, row: int, j: int, value: float, by_tilt: float, by: Three) -> None:
    at = np.uint64(row)  # unsigned, which spares the test for a negative index
    matrix[at, np.uint64(j)] += by_tilt * by[0]
    matrix[at, np.uint64(j + 1)] += by_tilt * by[1] + value
    matrix[at, np.uint64(j + 2)] += by_tilt * by[2]


def _derive_linear(data: int, shared: int) -> int:
    pairs, (stage, matrix, _, _, _) = unpack(LinearPairs, data), unpack(Derivatives, shared)
    mass, size = stage.bins.mass, stage.bins.mass.size
    last = min(stage.now.last, stage.bins.linear)
    for i in range(stage.now.first, last):
        for j in range(stage.now.first, last):
            rate = pairs.kernel[i, j] * stage.profile.number[i] / mass[j]  # by M_j
            product, target = (mass[i] + mass[j]) * rate, pairs.target[i + j + 1]
            matrix[i, j + 1] -= mass[i] * rate
            matrix[j, j + 1] -= mass[j] * rate
            matrix[min(target, size), j + 1] += product * (1 - pairs.spill[i + j + 1])
            matrix[min(target + 1, size), j + 1] += product * pairs.spill[i + j + 1]
    return 0


@jit_inline
def _derive_pair(
    jacobian: Derivatives, record: Array, i: int, j: int, target: int, scale: float
) -> None:
    """A near or a junction pair. `record` starts at its lane."""
    stage, matrix, size = jacobian.stage, jacobian.matrix, jacobian.stage.bins.mass.size
    profile, width = stage.profile, jacobian.spread[j]
    centroid, cut = profile.centroid[j], record[CUT]
    heavy = record[HEAVY_MEAN] + record[HEAVY_SLOPE] * centroid
    heavy_by = record[HEAVY_SLOPE] * width
    light = record[LIGHT_MEAN] + record[LIGHT_SLOPE] * centroid
    light_by = record[LIGHT_SLOPE] * width
    x = -cut * (profile.tilt[j] + record[CUT_TILT])
    upper = profile.at_edge[j] * record[CUT_RATE] * exprel(x)
    upper_by = upper * (0.5 - centroid - cut * (0.5 + x / math.sqrt(144 + 4 * x * x)))
    if upper > heavy + light:
        upper, upper_by = heavy + light, heavy_by + light_by
    by = jacobian.tilt_by[j, 0], jacobian.tilt_by[j, 1], jacobian.tilt_by[j, 2]
    per_light = scale * profile.content[j] * stage.bins.inverse_mass[i]
    number = scale * profile.number[i]
    lower, lower_by = heavy + light - upper, heavy_by + light_by - upper_by
    pair = i, j, per_light, number, by
    _add_flow(matrix, j, -heavy, -heavy_by, pair)
    _add_flow(matrix, i, -light, -light_by, pair)
    _add_flow(matrix, min(target, size), lower, lower_by, pair)
    _add_flow(matrix, min(target + 1, size), upper, upper_by, pair)


@jit_inline
def _add_flow(
    matrix: Matrix,
    row: int,
    value: float,
    by_tilt: float,
    pair: tuple[int, int, float, float, Three],
) -> None:
    i, j, per_light, number, by = pair
    matrix[np.uint64(row), np.uint64(i + 1)] += per_light * value
    _add_three(matrix, row, j, number * value, number * by_tilt, by)


def _derive_junction(data: int, shared: int) -> int:
    pairs, jacobian = unpack(JunctionPairs, data), unpack(Derivatives, shared)
    (rows, linear), now = pairs.target.shape, jacobian.stage.now
    for j in range(linear, min(now.last, linear + rows)):
        for i in range(max(pairs.lightest[j], now.first), linear):
            record = pairs.table[j - linear, i // SIMD_WIDTH, i % SIMD_WIDTH :]
            _derive_pair(jacobian, record, i, j, pairs.target[j - linear, i], 1.0)
    return 0


def _derive_near(data: int, shared: int) -> int:
    pairs, jacobian = unpack(NearPairs, data), unpack(Derivatives, shared)
    now = jacobian.stage.now
    first = max(now.first, jacobian.stage.bins.linear)
    for j in range(first, now.last):
        block = min(j // SIMD_WIDTH, pairs.table.shape[0] - 1)
        for group in range(pairs.start.size - 1):
            target = j + pairs.top_shift - group
            for offset in range(pairs.start[group], min(pairs.start[group + 1], j + 1 - first)):
                record = pairs.table[block, offset, j % SIMD_WIDTH :]
                _derive_pair(jacobian, record, j - offset, j, target, pairs.scale[j])
    return 0


@jit
def _series(p: float, terms: Array, by_p: Array) -> None:
    """The coefficients of far.py's series, and their derivatives."""
    factor, factor_by = 1.0, 0.0
    terms[0], by_p[0] = 1.0, 0.0
    for k in range(1, SERIES_TERMS):
        factor, factor_by = factor / (k + 1), factor_by / (k + 1)
        terms[k], by_p[k] = factor * (k + 1 - p), factor_by * (k + 1 - p) - factor
        factor, factor_by = factor * (k - p), factor_by * (k - p) - factor


def _derive_far(data: int, shared: int) -> int:
    pairs, jacobian = unpack(FarTable, data), unpack(Derivatives, shared)
    stage, matrix, tilt_by, bend_by, widths = jacobian
    bins, profile, sums = stage.bins, stage.profile, stage.fluxes.sums
    first, inverse = stage.now.first, 1 / stage.bins.spacing
    terms, by_p, row = stage.fluxes.scratch[0], stage.fluxes.scratch[1], matrix.shape[1]
    # A column of the light bins' losses has parts from three heavy bins, and is written once.
    diagonal, column, second, third = sums[0], sums[1], sums[2], sums[3]
    for i in range(diagonal.size):
        diagonal[i] = second[i] = third[i] = 0.0
    for j in range(max(first, bins.linear), stage.now.last):
        far = pairs.below[j]
        if far <= first:
            continue
        scale, mass = pairs.row_scale[j], profile.content[j]
        edge, bend = profile.at_edge[j], profile.bend[j]
        by, share = (tilt_by[j, 0], tilt_by[j, 1], tilt_by[j, 2]), 2 * profile.centroid[j]
        nearest = far - 1 + pairs.start[j, 0 if far <= pairs.split else 1]
        index = local_index(pairs.mean[nearest], pairs.at_edge[nearest], bins.spacing)
        _series(min(profile.tilt[j], MAX_SERIES_TILT) * inverse - 1 + index, terms, by_p)
        taken = taken_by = series = series_by = bent = spread(0.0)
        for i in range(first // SIMD_WIDTH * SIMD_WIDTH, far, SIMD_WIDTH):
            entry = i + pairs.start[j, 0 if i < pairs.split else 1]
            at_edge, mean = scale * load(pairs.at_edge, entry), scale * load(pairs.mean, entry)
            light, light_by = mean + share * (at_edge - mean), 2 * widths[j] * (at_edge - mean)
            e, value, slope = load(bins.mass, i) * pairs.inverse_edge[j], spread(0.0), spread(0.0)
            for k in range(SERIES_TERMS - 1, -1, -1):
                value, slope = value * e + terms[k], slope * e + by_p[k]
            over, curved = at_edge * inverse, (1 - e * inverse) * (1 - 2 * e * inverse)
            passing, own = over * (edge * value + bend * curved), load(profile.content, i)
            add_to(matrix, j * row + i + 1, mass * (light - passing))
            add_to(matrix, (j + 1) * row + i + 1, mass * passing)
            add_to(diagonal, i, mass * light)
            store(column, i, load(second, i) + own * light_by * by[0])
            store(second, i, load(third, i) + own * (light + light_by * by[1]))
            store(third, i, own * light_by * by[2])
            taken, taken_by = taken + own * light, taken_by + own * light_by
            series, series_by = series + own * over * value, series_by + own * over * slope
            bent += own * over * curved
        for i in range(first, far):
            matrix[np.uint64(i), np.uint64(j)] -= column[np.uint64(i)]
        crossing = edge * total(series) + bend * total(bent)
        crossing_by = edge * total(series) * (0.5 - share / 2)
        if profile.tilt[j] < MAX_SERIES_TILT:
            crossing_by += edge * total(series_by) * inverse
        _add_three(matrix, j, j, total(taken) - crossing, total(taken_by) - crossing_by, by)
        _add_three(matrix, j + 1, j, crossing, crossing_by, by)
        for k in range(3):
            matrix[j, j + k] -= total(bent) * bend_by[j, k]
            matrix[j + 1, j + k] += total(bent) * bend_by[j, k]
    for i in range(first, stage.now.last):
        matrix[i, i + 1] -= diagonal[i]
        matrix[i, stage.now.last] -= second[i]
        matrix[i, stage.now.last + 1] -= third[i]
    return 0


OF_LINEAR = Routine("linear-jacobian", _derive_linear)
OF_JUNCTION = Routine("junction-jacobian", _derive_junction)
OF_NEAR = Routine("near-jacobian", _derive_near)
OF_FAR = Routine("far-jacobian", _derive_far)
