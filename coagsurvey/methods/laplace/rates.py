"""The compiled right-hand side of the Laplace method.

Let G_a(s) = Σ k^a n_k exp(-s k) and P_a(s) = Σ k^a n_k (1 - exp(-s k)). For the kernel
A(i, j) = (i^μ j^ν + i^ν j^μ) / 2, Smoluchowski's discrete equation is exactly

    dG_2/dt = G_(1+μ) G_(1+ν) - (G_(2+μ) P_ν + G_(2+ν) P_μ) / 2.

The unknown is W = exp(s) G_2, at nodes that are evenly spaced in ln s. For a = μ and a = ν:

1. H_a = exp(s) G_(1+a) is a fractional integral of W.
2. exp(s) G_(2+a) = H_a - (dH_a / d ln s) / s.
3. P_a is the integral of exp(-s) H_a from 0 to s. At the highest node it is the moment M_a.

`operators.py` has the weights of these three operations, and fixes the layout that the SIMD loops
here rely on. With M_μ and M_ν, the first few n_k obey closed equations, and are followed too.

The state is [t, n_1 ... n_K, W at the active nodes]. The *active* nodes are those from the index
`low` to the top of the grid, and `driver.py` adds lower ones as the spectrum grows. The independent
variable is ln M_2 and not t, which keeps the steps even while t closes in on a gel time.

Nothing here is tunable: the accuracy is set in `operators.py`. The layout of the state must match
`driver.py`. The loops read past both ends of the active nodes, so the arrays are padded with GHOSTS
copies of their end values. The order of the additions decides the last bits of the results.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Matrix
from coagsurvey.methods.compiled.jit import jit
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, load, padded, spread, store, total
from coagsurvey.methods.laplace.operators import (
    BAND,
    DERIVATIVE_STENCIL,
    GHOSTS,
    STENCIL,
    Operators,
)

# How many nodes each stencil reaches below its own.
_STENCIL_BELOW = -int(STENCIL[0])
_DERIVATIVE_BELOW = -int(DERIVATIVE_STENCIL[0])


class LaplaceWork(NamedTuple):
    """The argument and the result of one evaluation of the rates, and its scratch space."""

    length: Indices  # (1): how much of `state` and `rates` is in use
    state: Array
    rates: Array  # the derivative of the state with respect to ln M_2
    # In the other arrays, node i is at the index GHOSTS + i. A first axis is for a = μ and a = ν.
    w: Array  # W
    sawtooth: Array  # the twelfth difference of W
    h: Matrix  # H_a
    slope: Matrix  # dH_a / d ln s
    p: Matrix  # P_a


def empty_work(nodes: int, head: int) -> LaplaceWork:
    """Return the arrays for a grid of so many nodes, whose state has `head` entries before W."""
    with_ghosts = nodes + 2 * GHOSTS
    state, rates, w, sawtooth = padded(4, with_ghosts + head)
    h, slope, p = padded(3, 2, with_ghosts)
    return LaplaceWork(np.zeros(1, np.int64), state, rates, w, sawtooth, h, slope, p)


@jit
def _fill_ghosts(values: Array, low: int, size: int) -> None:
    """Continue the values as constants below the node `low`, and above the last of `size` nodes."""
    for k in range(GHOSTS):
        values[low + k] = values[GHOSTS + low]
        values[GHOSTS + size + k] = values[GHOSTS + size - 1]


@jit
def _fractional_integral(operators: Operators, which: int, w: Array, low: int, h: Array) -> None:
    """Put H_a = ∫ v^-a exp(-v) W(s + v) dv / Γ(1 - a) into `h`. `which` is 0 for μ and 1 for ν.

    The nearby nodes enter through a band of weights. Those far above enter through a series, whose
    terms are running sums from the top of the grid down, all in one SIMD vector.
    """
    size = operators.s.size
    band = operators.band[which]
    series_weight = operators.series_weight[which]
    series_ratio = load(operators.series_ratio, 0)
    series = spread(0.0)
    for i in range(size - 1, low - 1, -1):
        far = i + BAND - _STENCIL_BELOW  # the lowest node beyond the band
        if far < size:
            series = series * series_ratio + load(series_weight, far * SIMD_WIDTH) * w[GHOSTS + far]
        terms = series * (1 / operators.decay[i])
        for k in range(0, BAND, SIMD_WIDTH):
            terms += load(band, i * BAND + k) * load(w, GHOSTS + i - _STENCIL_BELOW + k)
        h[GHOSTS + i] = total(terms)
    _fill_ghosts(h, low, size)


@jit
def _difference(weights: Array, below: int, values: Array, low: int, size: int, out: Array) -> None:
    """Apply a stencil that begins `below` nodes under each node, and whose weights add up to zero.

    The node's own value is subtracted first, so that a constant gives exactly zero.
    """
    for i in range(GHOSTS + low, GHOSTS + size, SIMD_WIDTH):
        centre = load(values, i)
        result = spread(0.0)
        for k in range(weights.size):
            result += weights[k] * (load(values, i - below + k) - centre)
        store(out, i, result)


@jit
def _cumulative_integral(operators: Operators, h: Array, low: int, p: Array) -> None:
    """Put P_a = ∫_0^s exp(-s') H_a ds' into `p`. Below the nodes the integrand is constant."""
    integral = operators.s[low] * h[GHOSTS + low]
    for i in range(low, operators.s.size):
        p[GHOSTS + i] = integral
        row = 2 * SIMD_WIDTH * i  # an interval's weights fill two SIMD vectors
        first = GHOSTS + i - _STENCIL_BELOW
        integral += total(
            load(operators.interval, row) * load(h, first)
            + load(operators.interval, row + SIMD_WIDTH) * load(h, first + SIMD_WIDTH)
        )


@jit
def _first_sizes(power: Array, n: Array, moment_mu: float, moment_nu: float, rates: Array) -> None:
    """Put dn_k/dt = (Σ_(i+j=k) i^μ j^ν n_i n_j - n_k (k^μ M_ν + k^ν M_μ)) / 2 into `rates`.

    The index k is for the size k + 1. The two rows of `power` hold the sizes to the powers μ and ν.
    """
    for k in range(power.shape[1]):
        rate = -n[k] * (power[0, k] * moment_nu + power[1, k] * moment_mu)
        for i in range(k):
            j = k - 1 - i
            rate += power[0, i] * n[i] * power[1, j] * n[j]
        rates[k] = rate / 2


def _rates(operators_address: int, work_address: int) -> int:
    """Put the derivative of the work's `state` with respect to ln M_2 into its `rates`.

    The arguments are the addresses of an `Operators` and a `LaplaceWork`. The 0 that is returned
    means nothing, but every compiled `Routine` must return an integer.
    """
    operators = unpack(Operators, operators_address)
    work = unpack(LaplaceWork, work_address)
    state = work.state[: work.length[0]]
    rates = work.rates
    size = operators.s.size
    head = 1 + operators.power.shape[1]  # t and the n_k come before W
    low = size - (state.size - head)

    w, h, slope, p = work.w, work.h, work.slope, work.p
    for i in range(low, size):
        w[GHOSTS + i] = state[head + i - low]
    _fill_ghosts(w, low, size)
    _difference(operators.sawtooth, operators.sawtooth.size // 2, w, low, size, work.sawtooth)
    for which in range(2):
        _fractional_integral(operators, which, w, low, h[which])
        _difference(operators.derivative, _DERIVATIVE_BELOW, h[which], low, size, slope[which])
        _cumulative_integral(operators, h[which], low, p[which])

    # dW/dt = exp(-s) H_μ H_ν - (exp(s) G_(2+μ) P_ν + exp(s) G_(2+ν) P_μ) / 2
    for i in range(low, size):
        at = GHOSTS + i
        rate = operators.decay[i] * h[0, at] * h[1, at]
        for which in range(2):
            # The loss needs exp(s) G_(2+a), which is W itself for a = 0. Otherwise it is the
            # derivative of an integral of W, and blind to a sawtooth in W, an error that alternates
            # from node to node. That would then outlast W itself, so it is added back.
            loss = h[which, at] - slope[which, at] / operators.s[i]
            loss += operators.damping[which, i] * work.sawtooth[at]
            if operators.exponent[which] == 0:
                loss = w[at]
            rate -= loss * p[1 - which, at] / 2
        rates[head + i - low] = rate

    # dn_k/dt, and dt/dt
    top = GHOSTS + size - 1
    _first_sizes(operators.power, state[1:], p[0, top], p[1, top], rates[1:])
    rates[0] = 1.0

    # Change the independent variable. W at the lowest node is M_2.
    time_per_e_fold = state[head] / rates[head]
    for k in range(state.size):
        rates[k] *= time_per_e_fold
    return 0


LAPLACE_RATES = Routine("laplace", _rates)
