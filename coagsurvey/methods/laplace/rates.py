"""The right-hand side in Laplace space:

    dG_2/dt = G_(1+mu) G_(1+nu) - (G_(2+mu) P_nu + G_(2+nu) P_mu) / 2

The state is [t, n_1 ... n_K, W at the active nodes]. The independent variable is ln M_2, which
keeps the steps even while t closes in on t_0.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Matrix
from coagsurvey.methods.compiled.jit import jit
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, load, padded, spread, store, total
from coagsurvey.methods.laplace.operators import BAND, DERIVATIVE, GHOSTS, STENCIL, Operators

_BELOW = -int(STENCIL[0])
_DOWNWIND = -int(DERIVATIVE[0])


class Rows(NamedTuple):
    length: Indices  # (1): of the state, which grows with the active nodes
    state: Array
    rates: Array
    # In these, node i is at index GHOSTS + i.
    w: Array
    rough: Array
    h: Matrix  # (2, node): H_a
    slope: Matrix  # (2, node): dH_a / d ln s
    p: Matrix  # (2, node): P_a


def empty_rows(nodes: int, head: int) -> Rows:
    room = nodes + 2 * GHOSTS
    return Rows(np.zeros(1, np.int64), *padded(4, room + head), *padded(3, 2, room))


@jit
def _extend(values: Array, low: int, size: int) -> None:
    for k in range(GHOSTS):
        values[low + k] = values[GHOSTS + low]
        values[GHOSTS + size + k] = values[GHOSTS + size - 1]


@jit
def _fractional_integral(operators: Operators, which: int, w: Array, low: int, h: Array) -> None:
    size = operators.s.size
    band, weight = operators.band[which], operators.series_weight[which]
    sums, ratio = spread(0.0), load(operators.series_ratio, 0)
    for i in range(size - 1, low - 1, -1):
        far = i + BAND - _BELOW
        if far < size:
            sums = sums * ratio + load(weight, far * SIMD_WIDTH) * w[GHOSTS + far]
        value = sums * (1 / operators.decay[i])
        for k in range(0, BAND, SIMD_WIDTH):
            value += load(band, i * BAND + k) * load(w, GHOSTS + i - _BELOW + k)
        h[GHOSTS + i] = total(value)
    _extend(h, low, size)


@jit
def _difference(weights: Array, below: int, values: Array, low: int, size: int, out: Array) -> None:
    """Apply a stencil whose weights add up to zero."""
    for i in range(GHOSTS + low, GHOSTS + size, SIMD_WIDTH):
        centre, value = load(values, i), spread(0.0)
        for k in range(weights.size):
            value += weights[k] * (load(values, i - below + k) - centre)
        store(out, i, value)


@jit
def _integrate(operators: Operators, h: Array, low: int, p: Array) -> None:
    running = operators.s[low] * h[GHOSTS + low]
    for i in range(low, operators.s.size):
        p[GHOSTS + i] = running
        row, start = 2 * SIMD_WIDTH * i, GHOSTS + i - _BELOW
        running += total(
            load(operators.interval, row) * load(h, start)
            + load(operators.interval, row + SIMD_WIDTH) * load(h, start + SIMD_WIDTH)
        )


@jit
def _first_sizes(power: Array, n: Array, moment_mu: float, moment_nu: float, rates: Array) -> None:
    """The first n_k obey closed equations, given M_mu and M_nu."""
    for k in range(power.shape[1]):
        rate = -n[k] * (power[0, k] * moment_nu + power[1, k] * moment_mu)
        for i in range(k):
            rate += power[0, i] * n[i] * power[1, k - 1 - i] * n[k - 1 - i]
        rates[k] = rate / 2


def _rates(data: int, shared: int) -> int:
    operators, work = unpack(Operators, data), unpack(Rows, shared)
    state, rates = work.state[: work.length[0]], work.rates
    size, head = operators.s.size, 1 + operators.power.shape[1]
    low = size - (state.size - head)
    for i in range(low, size):
        work.w[GHOSTS + i] = state[head + i - low]
    _extend(work.w, low, size)
    _difference(operators.roughness, operators.roughness.size // 2, work.w, low, size, work.rough)
    for which in range(2):
        _fractional_integral(operators, which, work.w, low, work.h[which])
        _difference(operators.derivative, _DOWNWIND, work.h[which], low, size, work.slope[which])
        _integrate(operators, work.h[which], low, work.p[which])
    h, slope, p = work.h, work.slope, work.p
    for i in range(low, size):
        at = GHOSTS + i
        rate = operators.decay[i] * h[0, at] * h[1, at]
        for which in range(2):
            # exp(s) G_(2+a), the rate at which W is lost. The derivative of W's integral is blind
            # to a sawtooth, which would outlast W itself, so the roughness is put back.
            heavier = h[which, at] - slope[which, at] / operators.s[i]
            heavier += operators.damping[which, i] * work.rough[at]
            if operators.exponent[which] == 0:
                heavier = work.w[at]
            rate -= heavier * p[1 - which, at] / 2
        rates[head + i - low] = rate
    top = GHOSTS + size - 1
    _first_sizes(operators.power, state[1:], p[0, top], p[1, top], rates[1:])
    rates[0] = 1.0
    time_per_log = state[head] / rates[head]
    for k in range(state.size):
        rates[k] *= time_per_log
    return 0


LAPLACE_RATES = Routine("laplace", _rates)
