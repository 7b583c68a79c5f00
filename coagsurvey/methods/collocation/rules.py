"""Rules of interpolation and quadrature, which know nothing of the coagulation equation.

They are Lagrange interpolation, Gauss-Legendre quadrature, and the Euler-Maclaurin formula that
joins a sum over whole numbers to an integral. The collocation method builds its weights from them,
in `nodes.py`, `tables.py` and `output.py`.

Nothing here is tunable: the callers choose the numbers of points. The cached functions return the
same arrays to every caller, so those must never be changed in place.
"""

import math
from functools import cache

import numpy as np

from coagsurvey.core.arrays import Array, Matrix

# The Euler-Maclaurin formula for midpoints is
#     Σ_{k > J} f(k) = ∫_{J+1/2} f dx + f'/24 - 7 f'''/5760 + 31 f^(5)/967680 - ...
# These are its coefficients times n!, which is what it adds for f = (x - J - 1/2)^n.
_EULER_MACLAURIN = (0, 1 / 24, 0, -7 / 960, 0, 31 / 8064, 0, -127 / 30720)


def lagrange_weights(points: Array, at: Array) -> Array:
    """Return the Lagrange basis polynomials of the points at each of `at`, along a last axis."""
    others = ~np.eye(points.shape[-1], dtype=bool)
    gaps = np.where(others, points[..., :, None] - points[..., None, :], 1.0).prod(axis=-1)
    # Each numerator is the product of the distances before its point, times those after it.
    distance = at[..., None] - points
    before, after = np.ones((2, *distance.shape))
    before[..., 1:] = np.cumprod(distance[..., :-1], axis=-1)
    after[..., :-1] = np.cumprod(distance[..., :0:-1], axis=-1)[..., ::-1]
    return np.asarray(before * after / gaps)


@cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Return the points and the weights of the Gauss-Legendre rule from 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def gauss_rule_in_logarithm(low: float, high: float, count: int) -> tuple[Array, Array]:
    """Return the points x and the weights for ∫ f dx from `low` to `high`, by a rule in ln x."""
    points, weights = gauss_legendre(count)
    span = math.log(high / low)
    x = low * np.exp(span * points)
    return x, span * weights * x


def sum_over_whole_masses(sizes: int, end: float, gauss_points: int) -> tuple[Array, Array]:
    """Return the points and the weights for f(1) + f(2) + ..., continued as an integral to `end`.

    The points are the first `sizes` whole masses, and then those of a Gauss-Legendre rule. The last
    eight whole masses give the derivatives for the Euler-Maclaurin formula at their middle.
    """
    half = len(_EULER_MACLAURIN) // 2  # the sum ends at J = sizes - half
    of_sizes = np.append(np.ones(sizes - half), np.zeros(half))
    of_sizes[-2 * half :] += _euler_maclaurin_weights()
    x, weights = gauss_rule_in_logarithm(sizes - half + 0.5, end, gauss_points)
    return np.append(np.arange(1.0, sizes + 1), x), np.append(of_sizes, weights)


@cache
def _euler_maclaurin_weights() -> Array:
    """Return the weights on eight whole masses that give the correction, up to the degree 7."""
    offsets = np.arange(len(_EULER_MACLAURIN)) - (len(_EULER_MACLAURIN) - 1) / 2
    return np.linalg.solve(np.vander(offsets, increasing=True).T, _EULER_MACLAURIN)


def middle_cell_integrals(stencil: int, fractions: Array) -> Matrix:
    """Return the integrals of the basis polynomials on so many points with a spacing of 1.

    Each row is over one of the fractions of the middle interval, from its left end.
    """
    points, weights = gauss_legendre(stencil // 2)
    at = stencil // 2 - 1 + fractions[:, None] * points
    basis = lagrange_weights(np.arange(float(stencil)), at)
    return np.asarray(fractions[:, None] * (weights[:, None] * basis).sum(axis=1))
