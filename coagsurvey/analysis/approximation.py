"""Polynomial interpolation and linear least squares, as the estimators share them."""

import numpy as np

from coagsurvey.core.arrays import Array


def interpolate(x: Array, y: Array, at: Array, points: int = 6) -> Array:
    """Return y at each of `at`, by the Lagrange polynomial through the nearest few points.

    `x` must increase. `y` is one curve, or has a row for each of `at`.
    """
    points = min(points, x.size)
    first = np.clip(np.searchsorted(x, at) - points // 2, 0, x.size - points)
    near = first[:, None] + np.arange(points)
    others = ~np.eye(points, dtype=bool)
    gaps = np.where(others, x[near][:, :, None] - x[near][:, None, :], 1.0)
    weights = np.where(others, (at[:, None] - x[near])[:, None, :] / gaps, 1.0).prod(axis=2)
    values = y[near] if y.ndim == 1 else np.take_along_axis(y, near, axis=1)
    return np.asarray((weights * values).sum(axis=1))


def least_squares(y: Array, *columns: Array | float) -> Array:
    """Return the coefficients of these columns that fit y best, or NaN if one is not finite."""
    matrix = np.empty((y.size, len(columns)))
    for k, column in enumerate(columns):
        matrix[:, k] = column
    if not (np.isfinite(matrix).all() and np.isfinite(y).all()):
        return np.full(len(columns), np.nan)
    scale = np.abs(matrix).max(axis=0) + 1e-300
    return np.asarray(np.linalg.lstsq(matrix / scale, y, rcond=None)[0] / scale)
