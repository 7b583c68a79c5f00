"""The mass fluxes of far pairs, for a kernel that is a sum of powers, c m_i^a m_j^b.

A light bin i and a logarithmic bin j are *far* if the light mass m_i is at most the width of bin j.
The product then stays in bin j or moves to j + 1. What bin j loses and regains can be 1e20 times
its net change, so only two net fluxes are formed:

1. The light mass that bin j takes up: M_i times the integral of A(m_i, m) n(m) dm over bin j. Here
   M_i is the mass in bin i, A is the kernel, and n is the spectrum.
2. The mass that crosses bin j's upper edge E. Let e = m_i / E and v = 1 - m / E, and let A times
   the mass density go as m^p across the bin. The flux is then proportional to

       integral from 0 to e of (1 - v)^(p-1) (1 - v + e) dv  =  e (1 + c_1 e + c_2 e^2 + ...),
       c_k = (1 - p)(2 - p)...(k - 1 - p) (k + 1 - p) / (k + 1)!

So all that bin j needs of its partners are the sums S_k = sum over i of M_i e^k A(m_i, E) / E, for
k < SERIES_TERMS. For a power of m_i they are running sums, and the cost for each bin is constant.
`far_general.py` forms the same sums for other kernels, and shares `cross_edges`.

A logarithmic bin has the width h in ln m, and within it u = ln(m / E) / h runs from -1 to 0. Its
*profile* is the mass density M_j at_edge exp(tilt u) in u, where the tilt is fitted to the
neighbouring bins and at_edge = tilt / (1 - e^-tilt). So p = tilt / h - 1 + b. A *block* is
SIMD_WIDTH consecutive bins, which form one SIMD vector. This is compiled code: it checks no index,
and np.uint64 spares it the test for a negative one.

Whatever one bin loses another must gain. `jacobian.py` differentiates these formulas, and must
change with them. The S_k share one SIMD vector, so SERIES_TERMS must not exceed SIMD_WIDTH. Only
MAX_SERIES_TILT is a heuristic: it changes the flux where the spectrum rises steeply.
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
    spacing: float, profile: Profile, j: int, kernel_power: SimdVector, fluxes: Fluxes
) -> None:
    """Add the flux over the upper edge of each bin in the block that begins at bin j.

    With h = `spacing`, and the sums S_k in `fluxes.sums`, the flux is

        (M_j / h) [at_edge (S_0 + c_1 S_1 + c_2 S_2 + ...) + bend (S_0 - 3 S_1 / h + 2 S_2 / h²)],

    or zero if that is negative. `bend` is the excess of the spectrum's density at the edge over
    the power law's. It adds bend × x (1 - x) (1 - 2x) to the mass in the top part x = e / h of
    the bin. `kernel_power` is the kernel's local exponent in the heavy mass, which is part of p.
    """
    sums = fluxes.sums
    row = fluxes.sums.shape[1]  # S_k of bin j is at the flat index k * row + j
    inverse_h = 1 / spacing
    p = least(load(profile.tilt, j), spread(MAX_SERIES_TILT)) * inverse_h - 1 + kernel_power
    series = spread(0.0)  # becomes 2 (c_1 S_1 + c_2 S_2 + ...), by Horner's rule
    for k in range(SERIES_TERMS - 1, 0, -1):
        series = (k + 1 - p) * load(sums, k * row + j) + (k - p) * (1 / (k + 2)) * series
    higher_sums = load(sums, row + j) * 3 - load(sums, 2 * row + j) * (2 * inverse_h)
    of_bend = (load(sums, j) - higher_sums * inverse_h) * load(profile.bend, j)
    bracket = (load(sums, j) + 0.5 * series) * load(profile.at_edge, j) + of_bend
    # SIMD vectors have a minimum only, so max(x, 0) is written as -min(-x, 0).
    flux = least(bracket * -inverse_h, spread(0.0)) * load(profile.content, j) * -1
    add_to(fluxes.loss, j, flux)
    add_to(fluxes.spill, j, flux)  # which the next bin up gains


def _add_far_powers(data: int, shared: int) -> int:
    """Add the far pairs' fluxes. The arguments are the addresses of FarPowers and of a Stage."""
    pairs = unpack(FarPowers, data)
    bins, _, now, profile, fluxes = unpack(Stage, shared)
    first, last = now.first, now.last  # the bins that react
    first_heavy = max(first, bins.linear)  # the linear bins, of one whole mass each, come first
    supply = fluxes.scratch[0]  # (light bin): c m_i^a M_i
    uptake = fluxes.scratch[1]  # (heavy bin): the integral of m^b n(m) dm over it
    block_sums = fluxes.scratch[2]  # the running sums of one block, as a square matrix
    start = first_heavy // SIMD_WIDTH * SIMD_WIDTH
    end = -(-last // SIMD_WIDTH) * SIMD_WIDTH  # rounded up to whole blocks
    term_count = pairs.exponent.size if first_heavy < last else 0  # 0 if no heavy bin reacts

    for term in range(term_count):
        light_factor = pairs.light_factor[term]
        heavy_factor = pairs.heavy_factor[term]
        for i in range(0, end, SIMD_WIDTH):
            store(supply, i, load(light_factor, i) * load(profile.content, i))
        kernel_tilt = (pairs.exponent[term] - 1) * bins.spacing  # m^(b-1) goes as exp(this u)
        light_bin = first
        # Element k is the sum of supply_i (m_i / m)^k, where m is the last mass that has joined.
        running = spread(0.0)

        for j in range(start, end, SIMD_WIDTH):
            # Take the running sums up to the heaviest far partner of each bin in the block.
            for place in range(SIMD_WIDTH):
                while light_bin < pairs.far_count[np.uint64(j + place)]:
                    running *= load(pairs.step_powers, light_bin * SIMD_WIDTH)
                    running += supply[np.uint64(light_bin)]
                    light_bin += 1
                store(block_sums, place * SIMD_WIDTH, running)
            transpose(block_sums)  # from (bin, k) to (k, bin)

            # S_k is the running sum times E^(b-1) (m / E)^k.
            factor = load(heavy_factor, j)
            ratio = load(pairs.nearest_ratio, j)
            for k in range(SERIES_TERMS):
                factor *= ratio if k else spread(1.0)
                at = k * fluxes.sums.shape[1] + j
                store(fluxes.sums, at, load(block_sums, k * SIMD_WIDTH) * factor)

            # The light mass moves into the heavy bins, with m^(b-1) integrated over their profiles.
            # That is M_j at_edge E^(b-1) times the integral of exp(-x u) from u = -1 to 0.
            x = -kernel_tilt - load(profile.tilt, j)
            integral = load(profile.content, j) * load(profile.at_edge, j) * load(heavy_factor, j)
            integral *= exprel_halved(x, halvings_for(total(x * x)))  # (e^x - 1) / x
            add_to(fluxes.gain, j, load(block_sums, 0) * integral)
            store(uptake, j, integral)
            cross_edges(bins.spacing, profile, j, pairs.exponent[term], fluxes)
        _take_from_light(pairs, supply, uptake, first, last, fluxes.loss)
    return 0


@jit
def _take_from_light(
    pairs: FarPowers, supply: Array, uptake: Array, first: int, last: int, loss: Array
) -> None:
    """Add to each light bin's loss its supply, times the uptake of all the bins far above it."""
    uptake_above = 0.0
    j = last - 1
    for i in range(pairs.far_count[j] - 1, first - 1, -1):
        while pairs.far_count[np.uint64(j)] > i:
            uptake_above += uptake[np.uint64(j)]
            j -= 1
        loss[np.uint64(i)] += supply[np.uint64(i)] * uptake_above


FAR_POWERS = Routine("far-powers", _add_far_powers)
