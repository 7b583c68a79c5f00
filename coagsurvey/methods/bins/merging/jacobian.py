"""The mergers' part of the Jacobian d(dM_k/dt) / dM_l, which the stiff stepper needs.

M_k is the mass in bin k, and A is the kernel. The first bins may be *linear*, with one whole mass
each. The others are *logarithmic*, with the width h in ln m. There is one compiled routine for each
kind of pair in `pairs.py`: two linear bins; a *far* pair, whose light mass is at most the heavy
bin's width; and otherwise a *junction* pair (linear with logarithmic) or a *near* one (both
logarithmic). Each takes the addresses of its tables and of a `Derivatives`, and adds to the matrix
in the latter. Row k of the matrix is the rate of bin k, and column l + 1 is the derivative by M_l.
The row after the last bin is the gel, which takes the products that leave the grid.

Every flux of a light bin i and a logarithmic bin j has the form N_i M_j f(tilt_j). Here
N_i = M_i / m_i, and the mass density within bin j goes as exp(tilt u), for
u = ln(m / upper edge) / h. The tilt depends on the masses of bin j and of its two neighbours. So a
flux adds to four columns of each row that it touches:

    by M_i:                      M_j f / m_i
    by M_(j-1), M_j, M_(j+1):    N_i f' M_j d tilt_j / dM_l,  and also N_i f for l = j

A name that ends in `_by_tilt` is an f'. The f depend on the tilt mostly through

    at_edge = tilt / (1 - e^-tilt)    the density in u at the upper edge, over M_j,
    centroid                          the mean of u + 1/2 over the bin's mass.

`bend` is added to at_edge where the spectrum is not a power law. `Derivatives` brings `tilt_by` and
`bend_by`, which are M_j times the derivatives by the three masses, and `spread`, which is
d centroid / d tilt. The bins from `now.first` up to `now.last` react.

Nothing here can be tuned. The f are those of `near.py` and `far.py`, and must change with them.
Whatever one row gains another must lose: each column then sums to zero, and a linear solve
conserves the mass. No index is checked, and np.uint64 spares the test for a negative one.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.methods.bins.merging.far import MAX_SERIES_TILT
from coagsurvey.methods.bins.merging.far_general import local_power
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

# M_j times the derivatives of bin j's tilt by M_(j-1), M_j and M_(j+1).
TiltGradient = tuple[float, float, float]


@jit_inline
def _add_heavy_columns(
    matrix: Matrix, row: int, j: int, value: float, by_tilt: float, gradient: TiltGradient
) -> None:
    """Add to a row the derivatives of M_j value(tilt_j) by M_(j-1), M_j and M_(j+1)."""
    at = np.uint64(row)
    matrix[at, np.uint64(j)] += by_tilt * gradient[0]
    matrix[at, np.uint64(j + 1)] += by_tilt * gradient[1] + value
    matrix[at, np.uint64(j + 2)] += by_tilt * gradient[2]


def _derive_linear(data: int, shared: int) -> int:
    """Add the derivatives of the discrete equation's merger rates, A_ij N_i N_j, by M_j."""
    pairs = unpack(LinearPairs, data)
    stage, matrix, _, _, _ = unpack(Derivatives, shared)
    mass = stage.bins.mass
    gel_row = stage.bins.mass.size
    last = min(stage.now.last, stage.bins.linear)
    for i in range(stage.now.first, last):
        for j in range(stage.now.first, last):
            rate = pairs.kernel[i, j] * stage.profile.number[i] / mass[j]
            products = (mass[i] + mass[j]) * rate
            # The tables index a product by its whole mass less 1. The share `spill` of it goes to
            # the bin above `target`.
            target = pairs.target[i + j + 1]
            matrix[i, j + 1] -= mass[i] * rate
            matrix[j, j + 1] -= mass[j] * rate
            matrix[min(target, gel_row), j + 1] += products * (1 - pairs.spill[i + j + 1])
            matrix[min(target + 1, gel_row), j + 1] += products * pairs.spill[i + j + 1]
    return 0


@jit_inline
def _derive_pair(
    jacobian: Derivatives, record: Array, i: int, j: int, target: int, scale: float
) -> None:
    """Add the derivatives of the four fluxes of one near or junction pair.

    `heavy` and `light` leave the two parents' bins. `lower` and `upper` enter the bins `target` and
    `target` + 1. `record` is a view that begins at this pair's place in its record, and `scale` is
    the factor on the record's rates. With exprel(x) = (e^x - 1) / x, the fluxes over N_i M_j are

        heavy = HEAVY_MEAN + HEAVY_SLOPE centroid,    light = LIGHT_MEAN + LIGHT_SLOPE centroid,
        upper = min(at_edge CUT_RATE exprel(-CUT (tilt + CUT_TILT)), heavy + light),
        lower = heavy + light - upper.
    """
    stage, matrix = jacobian.stage, jacobian.matrix
    gel_row = jacobian.stage.bins.mass.size
    profile = stage.profile
    centroid_by_tilt = jacobian.spread[j]
    centroid = profile.centroid[j]
    cut = record[CUT]

    heavy = record[HEAVY_MEAN] + record[HEAVY_SLOPE] * centroid
    heavy_by_tilt = record[HEAVY_SLOPE] * centroid_by_tilt
    light = record[LIGHT_MEAN] + record[LIGHT_SLOPE] * centroid
    light_by_tilt = record[LIGHT_SLOPE] * centroid_by_tilt
    x = -cut * (profile.tilt[j] + record[CUT_TILT])
    upper = profile.at_edge[j] * record[CUT_RATE] * exprel(x)
    edge_log_slope = 0.5 - centroid  # d ln at_edge / d tilt
    # This approximates d ln exprel(x) / dx. It has the true 1/2 + x / 12 near 0, and the true
    # limits 0 and 1.
    exprel_log_slope = 0.5 + x / math.sqrt(144 + 4 * x * x)
    upper_by_tilt = upper * (edge_log_slope - cut * exprel_log_slope)
    if upper > heavy + light:
        upper = heavy + light
        upper_by_tilt = heavy_by_tilt + light_by_tilt

    gradient = jacobian.tilt_by[j, 0], jacobian.tilt_by[j, 1], jacobian.tilt_by[j, 2]
    by_light_mass = scale * profile.content[j] * stage.bins.inverse_mass[i]
    light_number = scale * profile.number[i]
    lower = heavy + light - upper
    lower_by_tilt = heavy_by_tilt + light_by_tilt - upper_by_tilt
    pair = i, j, by_light_mass, light_number, gradient
    _add_flux(matrix, j, -heavy, -heavy_by_tilt, pair)
    _add_flux(matrix, i, -light, -light_by_tilt, pair)
    _add_flux(matrix, min(target, gel_row), lower, lower_by_tilt, pair)
    _add_flux(matrix, min(target + 1, gel_row), upper, upper_by_tilt, pair)


@jit_inline
def _add_flux(
    matrix: Matrix,
    row: int,
    value: float,
    by_tilt: float,
    pair: tuple[int, int, float, float, TiltGradient],
) -> None:
    """Add to a row the four derivatives of the flux N_i M_j value(tilt_j)."""
    i, j, by_light_mass, light_number, gradient = pair
    matrix[np.uint64(row), np.uint64(i + 1)] += by_light_mass * value
    _add_heavy_columns(matrix, row, j, light_number * value, light_number * by_tilt, gradient)


def _derive_junction(data: int, shared: int) -> int:
    """Add the derivatives of the pairs of a linear bin with a narrow logarithmic bin."""
    pairs = unpack(JunctionPairs, data)
    jacobian = unpack(Derivatives, shared)
    rows, linear = pairs.target.shape
    now = jacobian.stage.now
    for j in range(linear, min(now.last, linear + rows)):
        for i in range(max(pairs.lightest[j], now.first), linear):
            record = pairs.table[j - linear, i // SIMD_WIDTH, i % SIMD_WIDTH :]
            _derive_pair(jacobian, record, i, j, pairs.target[j - linear, i], 1.0)  # unscaled
    return 0


def _derive_near(data: int, shared: int) -> int:
    """Add the derivatives of the near pairs of logarithmic bins, j - offset and j."""
    pairs = unpack(NearPairs, data)
    jacobian = unpack(Derivatives, shared)
    now = jacobian.stage.now
    first = max(now.first, jacobian.stage.bins.linear)
    for j in range(first, now.last):
        block = min(j // SIMD_WIDTH, pairs.table.shape[0] - 1)  # a homogeneous kernel has only one
        for group in range(pairs.group_start.size - 1):  # the offsets that share a target
            target = j + pairs.top_shift - group
            begin = pairs.group_start[group]
            end = min(pairs.group_start[group + 1], j + 1 - first)
            for offset in range(begin, end):
                record = pairs.table[block, offset, j % SIMD_WIDTH :]
                _derive_pair(jacobian, record, j - offset, j, target, pairs.scale[j])
    return 0


@jit
def _series_coefficients(p: float, c: Array, c_by_p: Array) -> None:
    """Fill in c_k = (1 - p)...(k - 1 - p) (k + 1 - p) / (k + 1)!, and its derivative by p."""
    product = 1.0  # c_k without its factor (k + 1 - p)
    product_by_p = 0.0
    c[0] = 1.0
    c_by_p[0] = 0.0
    for k in range(1, SERIES_TERMS):
        product = product / (k + 1)
        product_by_p = product_by_p / (k + 1)
        c[k], c_by_p[k] = product * (k + 1 - p), product_by_p * (k + 1 - p) - product
        product, product_by_p = product * (k - p), product_by_p * (k - p) - product


def _derive_far(data: int, shared: int) -> int:
    """Add the derivatives of the far pairs, whose light mass m_i is at most the width of bin j.

    Let E be the upper edge of bin j, and e = m_i / E. The pair's two fluxes are M_i M_j times

        light   = the mean of A / m over the mass in bin j                    from i to j
        passing = A(m_i, E) / (E h) [at_edge sum of c_k e^k + bend shape]     from j to j + 1

    where shape = (1 - e / h)(1 - 2 e / h). The c_k depend on the tilt through
    p = tilt / h - 1 + (the kernel's local exponent). `far.py` derives these formulas.
    """
    pairs = unpack(FarTable, data)
    jacobian = unpack(Derivatives, shared)
    stage, matrix, tilt_by, bend_by, centroid_by_tilt = jacobian
    bins, profile, sums = stage.bins, stage.profile, stage.fluxes.sums
    first = stage.now.first
    inverse_h = 1 / stage.bins.spacing
    c, c_by_p = stage.fluxes.scratch[0], stage.fluxes.scratch[1]
    row_length = matrix.shape[1]
    # These gather the derivatives of the light bins' losses: by their own masses, and by M_(j-1),
    # M_j and M_(j+1). A column has parts from three heavy bins, and is written once it is complete.
    diagonal, by_below, by_own, by_above = sums[0], sums[1], sums[2], sums[3]
    for i in range(diagonal.size):
        diagonal[i] = by_own[i] = by_above[i] = 0.0

    for j in range(max(first, bins.linear), stage.now.last):
        far_count = pairs.far_count[j]
        if far_count <= first:
            continue
        scale = pairs.row_scale[j]
        heavy_mass = profile.content[j]
        at_edge, bend = profile.at_edge[j], profile.bend[j]
        gradient = tilt_by[j, 0], tilt_by[j, 1], tilt_by[j, 2]
        edge_weight = 2 * profile.centroid[j]
        # The kernel's local exponent is taken with the heaviest far partner. In the table, the
        # partners below `split` lie in bin j's own row (0), and the rest in a shared one (1).
        nearest = far_count - 1 + pairs.row_start[j, 0 if far_count <= pairs.split else 1]
        kernel_power = local_power(pairs.mean[nearest], pairs.at_edge[nearest], bins.spacing)
        p = min(profile.tilt[j], MAX_SERIES_TILT) * inverse_h - 1 + kernel_power
        _series_coefficients(p, c, c_by_p)

        # Add the derivatives by the light masses, SIMD_WIDTH bins at a time. Meanwhile sum the
        # parts of the two fluxes over the light bins, for the derivatives by the heavy masses.
        taken = taken_by_tilt = series_sum = series_sum_by_p = shape_sum = spread(0.0)
        for i in range(first // SIMD_WIDTH * SIMD_WIDTH, far_count, SIMD_WIDTH):
            entry = i + pairs.row_start[j, 0 if i < pairs.split else 1]
            edge_rate = scale * load(pairs.at_edge, entry)
            mean_rate = scale * load(pairs.mean, entry)
            light = mean_rate + edge_weight * (edge_rate - mean_rate)
            light_by_tilt = 2 * centroid_by_tilt[j] * (edge_rate - mean_rate)
            e = load(bins.mass, i) * pairs.inverse_edge[j]
            series = series_by_p = spread(0.0)
            for k in range(SERIES_TERMS - 1, -1, -1):
                series = series * e + c[k]
                series_by_p = series_by_p * e + c_by_p[k]
            prefactor = edge_rate * inverse_h
            shape = (1 - e * inverse_h) * (1 - 2 * e * inverse_h)
            passing = prefactor * (at_edge * series + bend * shape)
            light_mass = load(profile.content, i)

            add_to(matrix, j * row_length + i + 1, heavy_mass * (light - passing))
            add_to(matrix, (j + 1) * row_length + i + 1, heavy_mass * passing)
            add_to(diagonal, i, heavy_mass * light)
            # The three columns move on by one heavy bin, and take this bin's parts.
            store(by_below, i, load(by_own, i) + light_mass * light_by_tilt * gradient[0])
            store(by_own, i, load(by_above, i) + light_mass * (light + light_by_tilt * gradient[1]))
            store(by_above, i, light_mass * light_by_tilt * gradient[2])
            taken += light_mass * light
            taken_by_tilt += light_mass * light_by_tilt
            series_sum += light_mass * prefactor * series
            series_sum_by_p += light_mass * prefactor * series_by_p
            shape_sum += light_mass * prefactor * shape
        for i in range(first, far_count):
            matrix[np.uint64(i), np.uint64(j)] -= by_below[np.uint64(i)]

        # Add the derivatives of the rows j and j + 1 by M_(j-1), M_j and M_(j+1).
        crossing = at_edge * total(series_sum) + bend * total(shape_sum)
        crossing_by_tilt = at_edge * total(series_sum) * (0.5 - edge_weight / 2)  # through at_edge
        if profile.tilt[j] < MAX_SERIES_TILT:
            crossing_by_tilt += at_edge * total(series_sum_by_p) * inverse_h  # through p
        net = total(taken) - crossing
        net_by_tilt = total(taken_by_tilt) - crossing_by_tilt
        _add_heavy_columns(matrix, j, j, net, net_by_tilt, gradient)
        _add_heavy_columns(matrix, j + 1, j, crossing, crossing_by_tilt, gradient)
        for k in range(3):
            matrix[j, j + k] -= total(shape_sum) * bend_by[j, k]
            matrix[j + 1, j + k] += total(shape_sum) * bend_by[j, k]

    # Write the diagonal, and the two columns that the last heavy bin has left open.
    for i in range(first, stage.now.last):
        matrix[i, i + 1] -= diagonal[i]
        matrix[i, stage.now.last] -= by_own[i]
        matrix[i, stage.now.last + 1] -= by_above[i]
    return 0


OF_LINEAR = Routine("linear-jacobian", _derive_linear)
OF_JUNCTION = Routine("junction-jacobian", _derive_junction)
OF_NEAR = Routine("near-jacobian", _derive_near)
OF_FAR = Routine("far-jacobian", _derive_far)
