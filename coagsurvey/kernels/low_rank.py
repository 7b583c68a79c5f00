"""A rate that changes in time, as a short sum of the same rate at fixed times.

    A(i, j, t) = sum over r of w_r(t) A(i, j, t_r)

The t_r, and as many probes (i, j), are the pivots of a Gaussian elimination on a table of the rate.
The weights make the sum exact at those probes. They are polynomials on pieces of time. The steps
stop at the ends of the pieces, which are so short that one step of fourth order integrates them.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from coagsurvey.core import limits
from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.kernels.timeline import SAME, Timeline, timeline_of, too_busy

WEIGHT_COEFFICIENTS = 8  # of a weight's polynomial
_NODES = chebyshev.chebpts1(WEIGHT_COEFFICIENTS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, WEIGHT_COEFFICIENTS - 1)).T
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_MOST_TABLES = 16
_PARTNERS = np.array([1, 1 / 4, 1 / 30, 1e-3, 1e-6, 0])  # as shares of the heavier mass
_FAINT = 1e-3  # below this share of its usual size, a rate's error counts beside that share
_NOISE = 1e-13  # of a rate's largest value
_FINEST = 1e-11  # of the tolerances, above the rounding of the fit
_CHUNK = 100_000  # times at once


class LowRankRate(NamedTuple):
    knots: Array  # (piece + 1)
    times: Array  # (piece, r): the t_r
    weights: Array  # (piece, r, power of x), where x goes from -1 to 1 in the piece
    corners: Array  # those of the knots at which it jumps or has a kink
    is_coarse: bool = False  # no short sum fits, so it goes straight from each knot to the next
    unresolved: float | None = None  # a time at which it changes too fast to be followed


def low_rank_in_time(
    spec: KernelSpec, label: str, grid: Grid, masses: int, rtol: float
) -> LowRankRate:
    """Of a rate that takes so many masses. Raises InputError if it is ever no rate on the grid."""
    if not spec.varies:
        return LowRankRate(
            np.array([0, np.inf]),
            np.zeros((1, 1)),
            np.eye(1, WEIGHT_COEFFICIENTS)[None],
            np.zeros(0),
        )
    return (_blend if callable(spec.form) else _blend_of_text)(spec, label, grid, masses, rtol)


def _blend(spec: KernelSpec, label: str, grid: Grid, masses: int, rtol: float) -> LowRankRate:
    line, tolerance = timeline_of(spec), max(rtol / 10, _FINEST)
    light, heavy = _probes(spec, grid, masses)

    def rate(probes: Indices, times: Array) -> Array:
        i, j = light[probes, None], heavy[probes, None]
        chunks = np.split(times, range(_CHUNK, times.size, _CHUNK))
        return np.hstack([Kernel(spec, label, t)(i, j if masses == 2 else i) for t in chunks])

    table = rate(np.arange(heavy.size), line.typical)
    size = np.abs(table).max(axis=1, keepdims=True) + 1e-300
    usable = spec.signed | (table >= 0).all(axis=0)  # rounding may have left a column below zero
    pivots = None if line.moves else _pivots(table / size * usable, 10 * tolerance)
    if pivots is None:
        rate(np.arange(0, heavy.size, heavy.size // 8 + 1), line.samples)
        return _from_knot_to_knot(line, grid.spacing / 2)
    probes, columns = np.array(pivots, dtype=int).reshape(-1, 2).T
    if not probes.size:
        return LowRankRate(
            line.corners[[0, -1]],
            np.zeros((1, 1)),
            np.zeros((1, 1, WEIGHT_COEFFICIENTS)),
            np.zeros(0),
        )
    knots, values, unresolved = _pieces(line, lambda t: rate(probes, t) / size[probes], tolerance)
    square = (table / size)[np.ix_(probes, columns)]
    level = np.abs(square).max(axis=0)
    weights = np.linalg.solve(square / level, values.reshape(probes.size, -1)).reshape(values.shape)
    share = np.abs(weights).max(axis=2)
    weights[share < _NOISE * share.max(axis=0)] = 0  # which spares that table's work
    weights = np.moveaxis(weights / level[:, None, None], 0, 1) @ _TO_POWERS
    times = np.broadcast_to(line.typical[columns], weights.shape[:2])
    return LowRankRate(knots, times, weights, line.corners, unresolved=unresolved)


_blend_of_text = lru_cache(maxsize=8)(_blend)


def _probes(spec: KernelSpec, grid: Grid, masses: int) -> tuple[Array, Array]:
    """Four to a decade for a smooth kernel, and else one in each bin."""
    mass = np.maximum(grid.mass, grid.unit) if masses else np.zeros(1)
    if masses < 2:
        return mass, mass
    if isinstance(spec.form, str) and not formula_of(spec.form).piecewise:
        mass = mass[:: max(grid.per_decade // 4, 1)]
    light = np.maximum(mass[:, None] * _PARTNERS, mass[0])
    return light.ravel(), mass.repeat(_PARTNERS.size)


def _pivots(table: Array, tolerance: float) -> list[tuple[int, int]] | None:
    """The probes and the times. All the other entries test the sum."""
    size = np.abs(table)
    allowed = tolerance * size + max(tolerance * _FAINT, _NOISE) * size.max(axis=0) + 1e-200
    found: list[tuple[int, int]] = []
    while (wrong := (size > allowed).any(axis=0)).any():
        if len(found) == _MOST_TABLES:
            return None
        column = int((size.max(axis=0) * wrong).argmax())
        found.append((row := int(size[:, column].argmax()), column))
        table = table - np.outer(table[:, column], table[row] / table[row, column])
        size = np.abs(table)
    return found


def _pieces(
    line: Timeline, rate: Callable[[Array], Array], tolerance: float
) -> tuple[Array, Array, float | None]:
    """Halves them until all pass. Returns the knots, the rate at their nodes, and where it failed.

    Simpson's rule is off by the fourth Chebyshev coefficient. A stepper's own estimate cannot see
    that error, since it compares two stages at the same time.
    """
    low, high, t = line.corners[:-1], line.corners[1:], line.samples
    seen, before = rate(t), np.full(low.size, np.inf)
    done: list[tuple[Array, Array]] = []
    failures: list[tuple[float, float]] = []
    while low.size:
        middle, half = (low + high) / 2, (high - low) / 2
        values = rate((middle[:, None] + half[:, None] * _NODES).ravel()).reshape(
            -1, low.size, WEIGHT_COEFFICIENTS
        )
        series, size = values @ _TO_CHEBYSHEV, np.abs(values).max(axis=2)
        error = np.abs(series[:, :, 4:]).sum(axis=2)
        piece = np.maximum(np.searchsorted(low, t) - 1, 0)
        inside = (low[piece] < t * (1 - SAME)) & (t * (1 + SAME) < high[piece])
        t, seen, piece = t[inside], seen[:, inside], piece[inside]
        basis = chebyshev.chebvander((t - middle[piece]) / half[piece], WEIGHT_COEFFICIENTS - 1)
        np.maximum.at(error.T, piece, np.abs((series[:, piece] * basis).sum(axis=2) - seen).T)
        worst = (error * (error > tolerance * size + 1e-200)).max(axis=0)
        shortest = half < np.maximum(10 * SAME * high, 1e-15 * min(line.corners[-1], 1))
        passed = (worst == 0) | ((before / 2 < worst) & (worst < _NOISE)) | shortest
        failures += zip((worst * half)[shortest], middle[shortest], strict=True)
        done.append((low[passed], values[:, passed]))
        low, high = (
            np.column_stack(ends)[~passed].ravel() for ends in ((low, middle), (middle, high))
        )
        before = worst[~passed].repeat(2)
        if low.size + sum(len(starts) for starts, _ in done) > limits.TIME_PIECES:
            raise too_busy()
    starts, values = np.hstack([each[0] for each in done]), np.hstack([each[1] for each in done])
    knots, values = np.append(np.sort(starts), line.corners[-1]), values[:, np.argsort(starts)]
    missed, when = max(failures, default=(0, 0))
    whole = np.abs(values).mean(axis=(0, 2)) @ np.diff(knots)
    return knots, values, float(when) if missed > tolerance * whole else None


def _from_knot_to_knot(line: Timeline, change: float) -> LowRankRate:
    """No driver changes by more than this share of itself in a piece."""
    t, drivers = line.samples, line.drivers
    size = np.abs(drivers) + _FAINT * np.ptp(drivers, axis=1, keepdims=True) + 1e-300
    steps = (2 * np.abs(np.diff(drivers)) / (size[:, 1:] + size[:, :-1])).max(axis=0)
    total = np.append(0, np.cumsum(steps * (np.diff(t) > SAME * t[1:])))
    if total[-1] / change + line.corners.size > limits.TIME_PIECES:
        raise too_busy()
    knots = np.union1d(line.corners, np.interp(np.arange(change, total[-1], change), total, t))
    inward = SAME * np.isin(knots, line.corners) * knots  # to the piece's own side of a jump
    times = np.column_stack([(knots + inward)[:-1], (knots - inward)[1:]])
    weights = np.zeros((len(times), 2, WEIGHT_COEFFICIENTS))
    weights[:, :, :2] = [[0.5, -0.5], [0.5, 0.5]]
    # In turns, so that each table keeps its place for both of its pieces.
    times[1::2], weights[1::2] = times[1::2, ::-1], weights[1::2, ::-1]
    return LowRankRate(knots, times, weights, line.corners, is_coarse=True)
