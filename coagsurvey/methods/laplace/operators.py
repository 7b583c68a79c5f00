"""The grid in ln s, and the weights of the integrals and the derivative on it.

The unknown is W = exp(s) G_2(s), which is constant at both ends of the grid and is interpolated
through the 12 nearest nodes. With H_a = exp(s) G_(1+a),

    H_a(s) = integral of v^-a exp(-v) W(s + v) dv / Gamma(1 - a)
    P_a(s) = integral from 0 to s of exp(-s') H_a(s') ds'
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import binom, roots_jacobi, roots_legendre

from coagsurvey.core.arrays import Array, Cube, Matrix
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, padded

S_MAX = 60.0
STENCIL = np.arange(-5, 7)  # the nodes that interpolate the interval from node 0 to node 1
BAND = 4 * SIMD_WIDTH  # H_a takes the nodes from -5 to BAND - 6 directly, and the rest by a series
DERIVATIVE = np.arange(-5, 8)  # one node upwind: the solution travels towards smaller s
GHOSTS = BAND + SIMD_WIDTH  # constant copies beyond either end
_GAUSS_POINTS = 16


@dataclass(frozen=True)
class Nodes:
    spacing: float
    smallest: float  # the grid reaches at least this low

    @cached_property
    def s(self) -> Array:
        """Counted down from S_MAX, so that a longer grid has the same nodes."""
        count = math.ceil(math.log(S_MAX / self.smallest) / self.spacing) + 1
        return np.asarray(S_MAX * np.exp(-self.spacing * np.arange(count)[::-1]))


class Operators(NamedTuple):
    """For the two exponents a = mu and a = nu."""

    exponent: Array  # (2)
    s: Array  # (node)
    decay: Array  # (node): exp(-s)
    band: Cube  # (2, node, BAND)
    # Far above s, (s' - s)^-a = s'^-a sum of c_k (s / s')^k, and the terms are running sums.
    series_weight: Cube  # (2, node, SIMD_WIDTH): what W at this node adds to term k
    series_ratio: Array  # (SIMD_WIDTH): exp(-k h), from one node to the next one down
    interval: Matrix  # (node, 2 SIMD_WIDTH): the integral of exp(-s) H from this node to the next
    derivative: Array  # (DERIVATIVE): d / d ln s
    roughness: Array  # (13): the twelfth difference, scaled to 1 for a sawtooth
    damping: Matrix  # (2, node): how strongly G_(2+a) takes up the roughness of W
    power: Matrix  # (2, size): k^a for the first n_k


def build_operators(nodes: Nodes, mu: float, nu: float, sizes: int) -> Operators:
    s, h = nodes.s, nodes.spacing
    band, series = padded(2, s.size, BAND), padded(2, s.size, SIMD_WIDTH)
    for which, a in enumerate((mu, nu)):
        if a == 1:
            band[which, :, -STENCIL[0]] = 1
        else:
            band[which], series[which] = _band(s, h, a), _series(s, h, a)
    x, weights = _legendre()
    points = s[:, None] * np.exp(h * x)
    interval = _against(h * weights * points * np.exp(-points), _lagrange(x))
    return Operators(
        exponent=np.array([mu, nu], dtype=float),
        s=aligned(s)[: s.size],
        decay=np.exp(-s),
        band=band,
        series_weight=series,
        series_ratio=aligned(np.exp(-h * np.arange(SIMD_WIDTH))),
        interval=aligned(interval),
        derivative=_derivative_weights() / h,
        roughness=binom(12, np.arange(13)) * (-1.0) ** np.arange(13) / 2**12,
        damping=np.array([4 * (1 - a) * s**-a for a in (mu, nu)]),
        power=np.arange(1.0, sizes + 1) ** np.array([[mu], [nu]]),
    )


def _legendre() -> tuple[Array, Array]:
    roots, weights = roots_legendre(_GAUSS_POINTS)
    return (roots + 1) / 2, weights / 2


def _against(samples: Array, basis: Array) -> Array:
    return np.asarray(
        np.einsum("ip,pj->ij", samples, basis)
    )  # not BLAS, whose sums depend on its threads


def _lagrange(x: Array) -> Array:
    """(x, STENCIL): each node's weight at the points x of the interval [0, 1]."""
    return np.column_stack(
        [np.prod([(x - k) / (j - k) for k in STENCIL if k != j], axis=0) for j in STENCIL]
    )


def _derivative_weights() -> Array:
    others = [int(j) for j in DERIVATIVE if j]
    weights = {j: math.prod(k / (k - j) for k in others if k != j) / j for j in others}
    return np.array([weights.get(int(j), -sum(weights.values())) for j in DERIVATIVE])


def _band(s: Array, h: float, a: float) -> Array:
    """(node, BAND). The first interval holds the singularity, which Gauss-Jacobi absorbs."""
    varied = np.maximum(s[s > 1e-22], 1e-22)  # below this, exp(-v) is 1 across the band
    rows = np.zeros((varied.size + 1, BAND + STENCIL.size))
    roots, weights = roots_jacobi(_GAUSS_POINTS, 0, -a)
    x = (roots + 1) / 2
    weights, basis = weights * 2 ** (a - 1) * x**a, _lagrange(x)
    for interval in range(BAND):
        if interval == 1:
            x, weights = _legendre()
            basis = _lagrange(x)
        v = np.expm1(h * (interval + x))  # over s
        samples = h * weights * (1 + v) * v**-a * np.exp(-np.append(0, varied)[:, None] * v)
        rows[:, interval : interval + STENCIL.size] += _against(samples, basis)
    index = np.maximum(np.arange(s.size) - (s.size - varied.size) + 1, 0)
    return rows[index, :BAND] * (s ** (1 - a) / math.gamma(1 - a))[:, None]


def _series(s: Array, h: float, a: float) -> Array:
    """(node, SIMD_WIDTH), scaled for the highest node that takes this one by the series."""
    x, weights = _legendre()
    ratio = np.exp(h * (x - STENCIL[:, None])).ravel()  # s' / s over the node's 12 intervals
    measure = h * (weights * _lagrange(x).T).ravel() * ratio ** (1 - a)
    k = np.arange(SIMD_WIDTH)
    terms = binom(a + k - 1, k) if a else (k == 0) * 1.0
    terms = terms * (np.exp(-h * (BAND + STENCIL[0])) / ratio[:, None]) ** k
    samples = measure * np.exp(-s[:, None] * ratio)
    return _against(samples, terms) * (s ** (1 - a) / math.gamma(1 - a))[:, None]
