"""The compiled right-hand side of the collocation method, which `stepping.py` integrates in time.

With v = ln(m² n) and the kernel A, Smoluchowski's equation at the mass M is

    dv/dt = Σ_{x ≤ M/2} A(x, M - x) n(x) n(M - x) / n(M) - Σ_x A(x, M) n(x).

The term x = M/2 counts half. A *state* holds v at the *sizes*, which are the whole masses 1 to K,
then at *ghost nodes* that are interpolated from those, and then at nodes that are evenly spaced in
ln m. Only the *active* nodes take part. They end at the *front*, far out in the spectrum's tail. A
*panel* is eight rows of a matrix, stored for SIMD products. One evaluation has these steps:

1. Fill in the ghost nodes, and extrapolate a few nodes beyond the front (`complete`).
2. The loss, the second sum, is a matrix times exp(v).
3. The gain of the *low masses*, which are the sizes and the first nodes, is a sum over a list of
   pairs. Each adds a factor times exp(v(x) + v(M - x) - v(M)).
4. The *upper nodes* are taken in groups of eight, one SIMD vector. Their gain from partners of a
   comparable mass is such a sum too. That from far lighter partners is a power series in x / M.

All the coefficients come from `tables.py`, which derives them. Nothing here is tunable. The loops
must match the layout of those tables, and they read past the end of the active nodes, so every
array must be padded. The order of the additions decides the last bits of the results.
"""

import ctypes
from typing import NamedTuple

from coagsurvey.core.arrays import Array
from coagsurvey.methods.collocation.panels import panel_product
from coagsurvey.methods.collocation.tables import Stencils, Tables
from coagsurvey.methods.compiled.exponential import exp
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.packing import mutable, unpack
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


@mutable
class ActiveNodes(ctypes.Structure):
    """The position of the front, which the stepper moves and Python reads."""

    active: int  # one past the index of the heaviest node that takes part


class Evaluation(NamedTuple):
    """The argument and the result of one evaluation, and its scratch space."""

    front: ActiveNodes
    state: Array  # v. The evaluation fills in the ghost nodes and the nodes above the front.
    density: Array  # exp(v) = m² n
    rates: Array  # dv/dt, at the sizes and at the active nodes
    scratch: Array


@jit_inline
def summed_length(active: int) -> int:
    """Return how many entries count in a sum: a few beyond the front, in whole vectors."""
    return (active + SIMD_WIDTH + SIMD_WIDTH // 2 - 1) // SIMD_WIDTH * SIMD_WIDTH


@jit
def complete(tables: Tables, values: Array, active: int) -> None:
    """Fill in the ghost nodes, and continue the values above the front as a + b ln m + c m.

    That is the form of ln n in an exponential tail. Both steps are linear, so they serve dv/dt too.
    In that form, each second difference is the one before times the ratio of neighbouring masses.
    """
    for panel in range((tables.first - tables.sizes) // SIMD_WIDTH):
        ghosts = panel_product(tables.ghosts, panel, values, tables.sizes)
        store(values, tables.sizes + SIMD_WIDTH * panel, ghosts)

    value = values[active - 1]
    difference = value - values[active - 2]
    second_difference = difference - (values[active - 2] - values[active - 3])
    for index in range(active, min(active + SIMD_WIDTH + tables.stencil, values.size)):
        second_difference *= tables.mass_ratio
        difference += second_difference
        value += difference
        values[index] = value


@jit_inline
def _interpolated(stencils: Stencils, row: int, state: Array, node: int) -> SimdVector:
    """Return v(s M) for the eight nodes M from `node` on, where `row` selects the share s."""
    start, weights = node + stencils.offset[row], stencils.weights[row]
    even = odd = spread(0.0)
    for k in range(weights.size // 2):
        even += load(state, start + 2 * k) * weights[2 * k]
        odd += load(state, start + 2 * k + 1) * weights[2 * k + 1]
    return even + odd


@jit_inline
def _add_gain_of_low_masses(tables: Tables, work: Evaluation) -> None:
    """Add Σ factor exp(v(x) + v(M - x) - v(M)) over its pairs to the rate of each low mass."""
    pairs = tables.low  # `light` gives v(x) for each pair, and `heavy` gives v(M - x) - v(M)
    state = work.state
    exponents = work.scratch
    end = min(tables.upper, work.front.active)
    for panel in range(pairs.first_panel[end]):
        light = panel_product(pairs.light, panel, state, state.size)
        heavy = panel_product(pairs.heavy, panel, state, state.size)
        store(exponents, SIMD_WIDTH * panel, light + heavy)
    for index in range(end):
        gain = spread(0.0)
        for panel in range(pairs.first_panel[index], pairs.first_panel[index + 1]):
            factor = load(pairs.factor, SIMD_WIDTH * panel)
            gain += factor * exp(load(exponents, SIMD_WIDTH * panel))
        work.rates[index] += total(gain)


@jit_inline
def _gain_from_comparable_partners(tables: Tables, work: Evaluation, group: int) -> SimdVector:
    """Return a group's Σ factor exp(v(x) + v(M - x) - v(M)), over the Gauss points in ln x."""
    pairs = tables.high
    state = work.state
    exponents = work.scratch
    node = tables.upper + SIMD_WIDTH * group  # the index of the group's first node
    points = pairs.light.offset.size
    own = load(state, node)
    for point in range(points):
        light = _interpolated(pairs.light, point, state, node)
        heavy = _interpolated(pairs.heavy, point, state, node)
        store(exponents, SIMD_WIDTH * point, light + (heavy - own))
    gain = spread(0.0)
    for point in range(points):
        factor = load(pairs.factor, SIMD_WIDTH * (points * group + point))
        gain += factor * exp(load(exponents, SIMD_WIDTH * point))
    return gain


@jit_inline
def _gain_from_light_partners(tables: Tables, work: Evaluation, group: int) -> SimdVector:
    """Return a group's Σ_k e_k S_k, the part of its light partners' gain that v's slope makes.

    The excess exp(v(M - x) - v(M)) - 1 is sampled at a few x, and e_k are the coefficients of the
    polynomial in x through those samples. S_k sums x^k times the rate over the light partners, and
    is a matrix times exp(v). The rest of their gain has been subtracted from the loss matrix.
    """
    pairs = tables.high
    state = work.state
    excess = work.scratch
    node = tables.upper + SIMD_WIDTH * group
    terms = pairs.beside.offset.size
    own = load(state, node)
    for point in range(terms):
        beside = _interpolated(pairs.beside, point, state, node)
        store(excess, SIMD_WIDTH * point, exp(beside - own) - 1)
    gain = spread(0.0)
    for k in range(terms):
        coefficient = spread(0.0)
        for point in range(terms):
            coefficient += load(excess, SIMD_WIDTH * point) * pairs.to_powers[k, point]
        sums = panel_product(pairs.light_sums, terms * group + k, work.density, state.size)
        gain += coefficient * sums
    return gain


def _rates(tables_address: int, work_address: int) -> int:
    """Put dv/dt for the work's `state` into its `rates`.

    The arguments are the addresses of a `Tables` and an `Evaluation`. The 0 that is returned means
    nothing, but every compiled `Routine` must return an integer.
    """
    tables = unpack(Tables, tables_address)
    work = unpack(Evaluation, work_address)
    active = work.front.active
    complete(tables, work.state, active)
    length = summed_length(active)
    for index in range(0, length, SIMD_WIDTH):
        store(work.density, index, exp(load(work.state, index)))

    for panel in range((active + SIMD_WIDTH - 1) // SIMD_WIDTH):
        loss = panel_product(tables.loss, panel, work.density, length)
        store(work.rates, SIMD_WIDTH * panel, 0.0 - loss)
    _add_gain_of_low_masses(tables, work)
    for group in range((active - tables.upper + SIMD_WIDTH - 1) // SIMD_WIDTH):
        gain = _gain_from_comparable_partners(tables, work, group)
        gain += _gain_from_light_partners(tables, work, group)
        add_to(work.rates, tables.upper + SIMD_WIDTH * group, gain)
    return 0


COLLOCATION_RATES = Routine("collocation-rates", _rates)
