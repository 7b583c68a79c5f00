"""The Laplace method's grid in ln s, and the weights of the integrals and the derivative on it.

With G_a(s) = Σ k^a n_k exp(-s k), the unknown is W = exp(s) G_2. It is constant at both ends of the
grid, and between two nodes it is the Lagrange polynomial in ln s through the 12 nearest. For each
exponent a = μ, ν of the kernel (i^μ j^ν + i^ν j^μ) / 2, the equation in `rates.py` needs

    H_a(s) = exp(s) G_(1+a) = ∫_0^∞ v^-a exp(-v) W(s + v) dv / Γ(1 - a),    with H_1 = W,
    P_a(s) = ∫_0^s exp(-s') H_a(s') ds',

and dH_a / d ln s. All are linear in the values at the nodes. `build_operators` works out their
weights once for each run, by Gauss quadrature of the Lagrange polynomials.

H_a has two parts. A *band* of nearby nodes has its own weights for each s. Far above s, with
s' = s + v, the binomial series (s' - s)^-a = s'^-a Σ_k c_k (s / s')^k separates s from s'. Each of
its terms is then a running sum from the top of the grid, so that H_a costs a fixed work per node.

The compiled loops in `rates.py` rely on the layout, in SIMD vectors of eight numbers. BAND must be
a whole number of vectors, and the series has the eight terms of one. STENCIL must have from 9 to 16
nodes, to fill two, and GHOSTS must cover all that a loop reads past an end of the grid.

Within those rules the stencils, BAND and _GAUSS_POINTS trade speed against accuracy. The lean of
DERIVATIVE_STENCIL and the damping keep the time steps stable. After any change, run
tests/methods/laplace, which compares with exact solutions.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import binom, roots_jacobi, roots_legendre

from coagsurvey.core.arrays import Array, Cube, Matrix
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, aligned, padded

S_MAX = 60.0  # the highest node, at which exp(-s) is far below rounding
STENCIL = np.arange(-5, 7)  # the nodes that interpolate the interval from node 0 to node 1
BAND = 4 * SIMD_WIDTH  # H_a at node 0 takes the nodes -5 to BAND - 6 directly
# The nodes of the derivative at node 0. They lean upwind, as the solution travels to smaller s.
DERIVATIVE_STENCIL = np.arange(-5, 8)
GHOSTS = BAND + SIMD_WIDTH  # the copies of the end values that pad either end of the grid

_GAUSS_POINTS = 16  # in each interval between two nodes
# A *sawtooth* is an error in W that alternates from node to node. The derivative of H_a misses it,
# so `rates.py` adds _DAMPING (1 - a) s^-a times the sawtooth to exp(s) G_(2+a), in the loss term.
_SAWTOOTH_ORDER = 12  # of the centred difference that detects it; must be even
_DAMPING = 4
_NEGLIGIBLE_S = 1e-22  # below this s, exp(-v) is 1 across the whole band


@dataclass(frozen=True)
class Nodes:
    """A grid that is evenly spaced in ln s, up to S_MAX."""

    spacing: float  # h, in ln s
    smallest: float  # the grid reaches at least down to this s

    @cached_property
    def s(self) -> Array:
        """The nodes, ascending. They count down from S_MAX, so a longer grid has the same ones."""
        count = math.ceil(math.log(S_MAX / self.smallest) / self.spacing) + 1
        return np.asarray(S_MAX * np.exp(-self.spacing * np.arange(count)[::-1]))


class Operators(NamedTuple):
    """The weights for the compiled rates. A first axis of length 2 is for a = μ and a = ν."""

    exponent: Array  # (2): a
    s: Array  # (node)
    decay: Array  # (node): exp(-s)
    band: Cube  # (2, node, BAND): the weights in H_a of W at the nearby nodes
    series_weight: Cube  # (2, node, k): what W at this node adds to the running sum of term k
    series_ratio: Array  # (k): exp(-k h), the factor of that sum from one node to the next below
    # (node, STENCIL, padded): the weights of H_a in the integral of exp(-s) H_a to the next node
    interval: Matrix
    derivative: Array  # (DERIVATIVE_STENCIL): the weights of d / d ln s
    sawtooth: Array  # (13): the weights of the twelfth difference, scaled to 1 for a sawtooth
    damping: Matrix  # (2, node): the factor with which that difference of W joins exp(s) G_(2+a)
    power: Matrix  # (2, size): k^a, for the sizes k = 1, 2, ... whose n_k are followed


def build_operators(nodes: Nodes, mu: float, nu: float, sizes: int) -> Operators:
    """Return the weights on these nodes for the kernel's exponents, and for so many first n_k."""
    s, h = nodes.s, nodes.spacing
    band = padded(2, s.size, BAND)
    series_weight = padded(2, s.size, SIMD_WIDTH)
    for which, a in enumerate((mu, nu)):
        if a == 1:  # H_1 is W at the node itself
            band[which, :, -STENCIL[0]] = 1
        else:
            band[which] = _band_weights(s, h, a)
            series_weight[which] = _series_weights(s, h, a)

    # From each node to the next, ∫ exp(-s') H_a ds' with s' = s exp(h x) and x from 0 to 1.
    x, weights = _gauss_legendre()
    points = s[:, None] * np.exp(h * x)
    interval = _matrix_product(h * weights * points * np.exp(-points), _lagrange_basis(x))

    k = np.arange(_SAWTOOTH_ORDER + 1)
    return Operators(
        exponent=np.array([mu, nu], dtype=float),
        s=aligned(s)[: s.size],
        decay=np.exp(-s),
        band=band,
        series_weight=series_weight,
        series_ratio=aligned(np.exp(-h * np.arange(SIMD_WIDTH))),
        interval=aligned(interval),
        derivative=_derivative_weights() / h,
        sawtooth=binom(_SAWTOOTH_ORDER, k) * (-1.0) ** k / 2**_SAWTOOTH_ORDER,
        damping=np.array([_DAMPING * (1 - a) * s**-a for a in (mu, nu)]),
        power=np.arange(1.0, sizes + 1) ** np.array([[mu], [nu]]),
    )


def _gauss_legendre() -> tuple[Array, Array]:
    """Return the points and the weights of the Gauss-Legendre rule from 0 to 1."""
    roots, weights = roots_legendre(_GAUSS_POINTS)
    return (roots + 1) / 2, weights / 2


def _gauss_jacobi(a: float) -> tuple[Array, Array]:
    """Return the points and the weights from 0 to 1 for an integrand that diverges as x^-a."""
    roots, weights = roots_jacobi(_GAUSS_POINTS, 0, -a)
    x = (roots + 1) / 2
    # The factor x^a makes them weights of the whole integrand, with its singularity.
    return x, weights * 2 ** (a - 1) * x**a


def _matrix_product(left: Array, right: Array) -> Array:
    """Return left @ right without BLAS, whose rounding depends on its number of threads."""
    return np.asarray(np.einsum("ip,pj->ij", left, right))


def _lagrange_basis(x: Array) -> Array:
    """Return the weight of each node of STENCIL (column) at each point x in [0, 1] (row)."""
    return np.column_stack(
        [np.prod([(x - k) / (j - k) for k in STENCIL if k != j], axis=0) for j in STENCIL]
    )


def _derivative_weights() -> Array:
    """Return the slopes at 0 of the Lagrange polynomials on DERIVATIVE_STENCIL, for a spacing 1."""
    others = [int(j) for j in DERIVATIVE_STENCIL if j != 0]
    weights = {j: math.prod(k / (k - j) for k in others if k != j) / j for j in others}
    weights[0] = -sum(weights.values())
    return np.array([weights[int(j)] for j in DERIVATIVE_STENCIL])


def _band_weights(s: Array, h: float, a: float) -> Array:
    """Return the weights in H_a, at each node (row), of W at the BAND nearby nodes (column).

    With v = s u and 1 + u = exp(h y), where y counts the intervals above s,

        H_a = s^(1-a) / Γ(1 - a) ∫ u^-a exp(-s u) W (1 + u) h dy.

    The first interval holds the singularity u^-a, which a Gauss-Jacobi rule absorbs.
    """
    # The integral is the same for all negligible s, which share a first row with s = 0.
    row_s = np.append(0, s[s > _NEGLIGIBLE_S])
    integrals = np.zeros((row_s.size, BAND + STENCIL.size))
    x, weights = _gauss_jacobi(a)
    basis = _lagrange_basis(x)
    for interval in range(BAND):
        if interval == 1:
            x, weights = _gauss_legendre()
            basis = _lagrange_basis(x)
        u = np.expm1(h * (interval + x))
        samples = h * weights * (1 + u) * u**-a * np.exp(-row_s[:, None] * u)
        integrals[:, interval : interval + STENCIL.size] += _matrix_product(samples, basis)

    # The columns from BAND on are dropped, since those nodes enter through the series.
    row_of_node = np.maximum(np.arange(s.size) - (s.size - row_s.size), 0)
    return integrals[row_of_node, :BAND] * (s ** (1 - a) / math.gamma(1 - a))[:, None]


def _series_weights(s: Array, h: float, a: float) -> Array:
    """Return what W at each node (row) adds to each term k (column) of the series for G_(1+a).

    With L for the node's Lagrange polynomial, and c_k = binom(a + k - 1, k), that is

        c_k ∫ s'^-a (s_0 / s')^k exp(-s') L(s') ds' / Γ(1 - a),

    over the 12 intervals in which the node takes part. Here s_0 is the highest node whose band
    does not reach this one.
    """
    x, weights = _gauss_legendre()
    ratio = np.exp(h * (x - STENCIL[:, None])).ravel()  # s' over the node's s, at all Gauss points
    measure = h * (weights * _lagrange_basis(x).T).ravel() * ratio ** (1 - a)
    samples = measure * np.exp(-s[:, None] * ratio)

    k = np.arange(SIMD_WIDTH)
    coefficients = binom(a + k - 1, k) if a else np.where(k == 0, 1.0, 0.0)  # a = 0 has only c_0
    s_0_over_node = np.exp(-h * (BAND + STENCIL[0]))
    terms = coefficients * (s_0_over_node / ratio[:, None]) ** k
    return _matrix_product(samples, terms) * (s ** (1 - a) / math.gamma(1 - a))[:, None]
