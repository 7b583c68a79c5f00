"""Polynomial interpolation and linear least squares, the two numerical tools of the analysis.

The functions that measure a run use them to read a curve between its stored points, and to fit
slopes and amplitudes. Nothing here knows of coagulation. Nearly every reported value passes through
one of the two, so a change of the method, or of the default number of points, shifts those values.
"""

import numpy as np

from coagsurvey.core.arrays import Array


def interpolate(x: Array, y: Array, at: Array, points: int = 6) -> Array:
    """Return y at each of `at`, by the Lagrange polynomial through the nearest few points.

    The value at a is Σ_j y_j Π_(k ≠ j) (a - x_k) / (x_j - x_k). The stencil of points is centred on
    a, and is shifted inwards near the ends. Beyond the ends, the polynomial is extrapolated.

    Args:
        x: The abscissae, in increasing order.
        y: One curve over x, or a matrix with a separate curve for each of `at`.
        at: The places a.
        points: The size of the stencil, which is the polynomial's degree plus one.
    """
    points = min(points, x.size)
    first = np.clip(np.searchsorted(x, at) - points // 2, 0, x.size - points)
    stencil = first[:, None] + np.arange(points)  # indices into x, by (a, j)
    nodes = x[stencil]

    # These arrays are indexed by (a, j, k). A factor of 1 stands where k = j.
    is_other = ~np.eye(points, dtype=bool)
    gaps = np.where(is_other, nodes[:, :, None] - nodes[:, None, :], 1.0)
    factors = np.where(is_other, (at[:, None] - nodes)[:, None, :] / gaps, 1.0)

    weights = factors.prod(axis=2)
    values = y[stencil] if y.ndim == 1 else np.take_along_axis(y, stencil, axis=1)
    return np.asarray((weights * values).sum(axis=1))


def least_squares(y: Array, *columns: Array | float) -> Array:
    """Return the coefficients c_k that minimise the norm of y - Σ c_k columns[k].

    A column may be a number, for a constant term. If any input is not finite, all the coefficients
    are NaN, and the analysis then withholds the value that rests on them.
    """
    matrix = np.empty((y.size, len(columns)))
    for k, column in enumerate(columns):
        matrix[:, k] = column
    if not (np.isfinite(matrix).all() and np.isfinite(y).all()):
        return np.full(len(columns), np.nan)
    # The columns can differ by many orders of magnitude. Each is scaled to a largest entry of 1, so
    # that the solver does not drop a small one as noise.
    scale = np.abs(matrix).max(axis=0) + 1e-300
    scaled_coefficients = np.linalg.lstsq(matrix / scale, y, rcond=None)[0]
    return np.asarray(scaled_coefficients / scale)
