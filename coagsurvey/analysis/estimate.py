"""What an estimator returns, and the numerical tools that the estimators share."""

import math
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array

TOO_SHORT = "the run is too short: raise decades (or t_end)"
CUT = "n_min cuts the spectrum off: lower n_min"
TOO_COARSE = "the grid is too coarse: raise bins_per_decade"
_SLOW = 0.8  # a sequence whose steps shrink by less than this cannot be extrapolated


class Estimate(NamedTuple):
    value: float
    error: float  # as an estimator returns it, of the fit alone
    window: tuple[float, float] | None = None  # where it was taken, in m or in m_*
    grid_shift: float = 0.0  # the grid's share of a finished error bar, with its sign
    lasting: float = 0.0  # the share of that bar which finer grids would leave
    order: float = 2.0  # the power of the spacing with which the rest would fall

    def times(self, unit: float) -> "Estimate":
        amounts = self.value, self.error, self.grid_shift, self.lasting
        value, error, shift, lasting = (float(unit * each) for each in amounts)
        return Estimate(value, error, self.window, shift, lasting, self.order)


class UnsupportedError(Exception):
    """The run cannot support a measurement. The message says what to change."""


def limit(values: Array, noise: float) -> tuple[float, float]:
    """Where a sequence is heading, and the error of that.

    Corrections to scaling are powers of m_*, so samples evenly spaced in ln m_* converge
    geometrically, and Aitken's formula removes the leading one. The error is how far the
    extrapolation itself still moves.
    """
    early, middle, late = steps = np.diff(values[-4:])
    if max(abs(middle), abs(late)) < 2 * noise:
        return float(values[-1]), noise + abs(late)
    with np.errstate(all="ignore"):
        ratios = steps[1:] / steps[:-1]
    if (ratios > 0).all() and (ratios < _SLOW).all():
        gains = ratios / (1 - ratios)
        before, now = values[-2:] + steps[1:] * gains
        error = (abs(now - before) + noise) * max(1, gains[1]) + 0.1 * abs(now - values[-1])
        return float(now), float(error)
    if ratios[1] >= _SLOW and abs(late) > 10 * noise and (np.diff(values[-5:]) * late > 0).all():
        return float(values[-1]), math.inf
    # Turning or oscillating: the recent swings bound what is left.
    swings = abs(late) + abs(middle) + (0.3 * abs(early) if abs(late) > 2 * noise else 0)
    if ratios[1] >= _SLOW:
        swings *= 2
    return float(values[-1]), float(swings + noise)


def interpolate(x: Array, y: Array, at: Array, points: int = 6) -> Array:
    """By the polynomial through the nearest few points. `x` must increase.

    `y` is one curve, or has a row for each of `at`.
    """
    points = min(points, x.size)
    first = np.clip(np.searchsorted(x, at) - points // 2, 0, x.size - points)
    near = first[:, None] + np.arange(points)
    others = ~np.eye(points, dtype=bool)
    gaps = np.where(others, x[near][:, :, None] - x[near][:, None, :], 1.0)
    weights = np.where(others, (at[:, None] - x[near])[:, None, :] / gaps, 1.0).prod(axis=2)
    values = y[near] if y.ndim == 1 else np.take_along_axis(y, near, axis=1)
    return np.asarray((weights * values).sum(axis=1))


def fit(y: Array, *columns: Array | float) -> Array:
    """The least-squares coefficients of these columns."""
    matrix = np.empty((y.size, len(columns)))
    for k, column in enumerate(columns):
        matrix[:, k] = column
    if not (np.isfinite(matrix).all() and np.isfinite(y).all()):
        return np.full(len(columns), np.nan)
    scale = np.abs(matrix).max(axis=0) + 1e-300
    return np.asarray(np.linalg.lstsq(matrix / scale, y, rcond=None)[0] / scale)
