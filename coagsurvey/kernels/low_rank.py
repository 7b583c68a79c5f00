"""Approximates a time-dependent rate by a short sum of the same rate at fixed times.

    A(i, j, t) ≈ Σ_r w_r(t) A(i, j, t_r)

The rate is the kernel, or that of another process. With this low-rank (cross) approximation, the
sectional method builds its tables of the rate only at the few t_r, and weights their fluxes at
each step (`methods/bins/in_time.py`).

1. The rate is tabulated at many *probes*, which are pairs of masses (i, j), and at the typical
   times, which `timeline.py` has chosen as those at which it differs most.
2. Gaussian elimination on that table runs until all that remains is within the tolerance. Its
   pivots are the times t_r, and as many of the probes.
3. The run is cut into *pieces* of time, whose ends are the *knots*. The time steps stop at each
   knot. A piece is halved until one step of fourth order can integrate the rate over it.
4. On each piece, the weights w_r are the polynomials that make the sum exact at the pivots' probes
   and at the piece's Chebyshev nodes.

No short sum fits a jump that moves through the masses, as in where(i < t, 1, 0). Such a rate, and
any that needs too many terms, is interpolated linearly in time between closely spaced knots.

The rate's `Timeline` gives its *corners* (0, the times of its jumps and kinks, and the end), and
*samples*, which are times that resolve all that it does between them. Every corner must be a knot,
and `in_time.py` relies on the layout of `LowRankRate`. `WEIGHT_COEFFICIENTS` must exceed 4, since
the error is read from the coefficients of degree 4 and up, and the nodes and the two matrices
follow from it. `_NOISE`, `_NEGLIGIBLE` and `_FINEST_TOLERANCE` keep the method from chasing
rounding errors, and should not be lowered. The probes, `_FAINT` and `_HIGHEST_RANK` are heuristic.
They trade accuracy against time and memory: the sum is tested only at the probes.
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
from coagsurvey.kernels.timeline import SAME_TIME, Timeline, timeline_of, too_many_pieces

WEIGHT_COEFFICIENTS = 8  # the number of coefficients of a weight's polynomial
# The nodes in a piece, from x = -1 to 1. The two matrices turn a row of values at the nodes into
# the coefficients of a Chebyshev series, and into those of the powers of x.
_NODES = chebyshev.chebpts1(WEIGHT_COEFFICIENTS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, WEIGHT_COEFFICIENTS - 1)).T
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T

_HIGHEST_RANK = 16  # the most terms that the sum may have
# The probes' ratios i / j. An i below the grid, as for the ratio 0, is raised to the lightest mass.
_PROBE_RATIOS = np.array([1, 1 / 4, 1 / 30, 1e-3, 1e-6, 0])
# Where a value is below this share of its usual size, its error is measured against that share.
_FAINT = 1e-3
_NOISE = 1e-13  # rounding noise, as a share of a rate's largest value
_NEGLIGIBLE = 1e-200  # an error that is always allowed, so that a rate of zero passes
_FINEST_TOLERANCE = 1e-11  # keeps the tolerance above the rounding errors of the fit
_TIMES_AT_ONCE = 100_000  # bounds the memory


class LowRankRate(NamedTuple):
    """The times t_r and the weights w_r(t) of the sum, for each piece of time."""

    knots: Array  # (piece + 1): the ends of the pieces
    times: Array  # (piece, r): the t_r
    weights: Array  # (piece, r, k): the coefficient of x^k in w_r, with x from -1 to 1 in the piece
    corners: Array  # the knots at which the rate jumps or has a kink
    is_piecewise_linear: bool = (
        False  # whether no short sum fits, so that the rate is interpolated linearly
    )
    unresolved: float | None = None  # a time at which the rate changes too fast to be followed


class _Pieces(NamedTuple):
    """The pieces of time, with the rate on them."""

    knots: Array  # (piece + 1)
    values: Array  # (probe, piece, node): the rate at the Chebyshev nodes
    unresolved: float | None  # as in `LowRankRate`


def low_rank_in_time(
    spec: KernelSpec, label: str, grid: Grid, mass_count: int, rtol: float
) -> LowRankRate:
    """Return the approximation of a rate from t = 0 to `spec.until`.

    Args:
        spec: The rate. One that does not depend on the time gets one term, with the weight 1.
        label: What error messages call the rate.
        grid: The bins over whose masses the approximation must hold.
        mass_count: The number of masses that the rate depends on: 0, 1 or 2.
        rtol: The relative tolerance of the time steps.

    Raises:
        InputError: If the rate is found negative or not finite, or needs too many pieces.
    """
    if not spec.varies:
        return LowRankRate(
            knots=np.array([0, np.inf]),
            times=np.zeros((1, 1)),
            weights=np.eye(1, WEIGHT_COEFFICIENTS)[None],
            corners=np.zeros(0),
        )
    # A Python function is not cached, since it may have changed.
    approximate = _approximate if callable(spec.form) else _cached_approximate
    return approximate(spec, label, grid, mass_count, rtol)


def _approximate(
    spec: KernelSpec, label: str, grid: Grid, mass_count: int, rtol: float
) -> LowRankRate:
    timeline = timeline_of(spec)
    tolerance = max(rtol / 10, _FINEST_TOLERANCE)
    light, heavy = _probes(spec, grid, mass_count)

    def rate(probes: Indices, times: Array) -> Array:
        """Return the rate as (probe, time). Raise InputError if any value is not a valid one."""
        i = light[probes, None]
        j = heavy[probes, None] if mass_count == 2 else i
        chunks = np.split(times, range(_TIMES_AT_ONCE, times.size, _TIMES_AT_ONCE))
        return np.hstack([Kernel(spec, label, chunk)(i, j) for chunk in chunks])

    # Each probe's row is scaled to a largest value of 1, so that all masses count alike.
    table = rate(np.arange(heavy.size), timeline.typical)
    scale = np.abs(table).max(axis=1, keepdims=True) + 1e-300
    scaled = table / scale
    # A time at which rounding has left the rate below zero must not become a t_r.
    is_usable = spec.signed | (table >= 0).all(axis=0)
    pivots = None if timeline.has_moving_break else _pivots(scaled * is_usable, 10 * tolerance)

    if pivots is None:
        some_probes = np.arange(0, heavy.size, heavy.size // 8 + 1)  # at most eight
        rate(some_probes, timeline.samples)  # only to check the rate at all times
        # A jump at a mass such as i = t then moves by about half a bin, at most, in one piece.
        return _linear_between_knots(timeline, largest_change=grid.spacing / 2)
    if not pivots:  # the rate is zero throughout
        return LowRankRate(
            knots=timeline.corners[[0, -1]],
            times=np.zeros((1, 1)),
            weights=np.zeros((1, 1, WEIGHT_COEFFICIENTS)),
            corners=np.zeros(0),
        )

    probes, columns = np.array(pivots, dtype=int).T
    pieces = _cut_into_pieces(timeline, lambda t: rate(probes, t) / scale[probes], tolerance)
    weights = _weights(scaled[np.ix_(probes, columns)], pieces.values)
    times = np.broadcast_to(timeline.typical[columns], weights.shape[:2])
    return LowRankRate(pieces.knots, times, weights, timeline.corners, unresolved=pieces.unresolved)


_cached_approximate = lru_cache(maxsize=8)(_approximate)


def _probes(spec: KernelSpec, grid: Grid, mass_count: int) -> tuple[Array, Array]:
    """Return the lighter and the heavier mass of each probe.

    Every bin is probed, except that about four in a decade suffice for a smooth kernel.
    """
    mass = np.maximum(grid.mass, grid.unit) if mass_count else np.zeros(1)
    if mass_count < 2:
        return mass, mass
    if isinstance(spec.form, str) and not formula_of(spec.form).piecewise:
        mass = mass[:: max(grid.per_decade // 4, 1)]
    light = np.maximum(mass[:, None] * _PROBE_RATIOS, mass[0])
    return light.ravel(), mass.repeat(_PROBE_RATIOS.size)


def _pivots(table: Array, tolerance: float) -> list[tuple[int, int]] | None:
    """Return the pivots (row, column) of a cross approximation, or None if it needs too many.

    Each step of the elimination takes the largest residual in any column that is not yet within
    the relative tolerance. With that pivot (p, c), the residual R, which begins as the table,
    becomes R - R[:, c] R[p, :] / R[p, c]. It is then zero in that row and that column.
    """
    residual = table
    error = np.abs(residual)
    floor = max(tolerance * _FAINT, _NOISE) * error.max(axis=0)
    allowed = tolerance * error + floor + _NEGLIGIBLE
    pivots: list[tuple[int, int]] = []
    while True:
        column_fails = (error > allowed).any(axis=0)
        if not column_fails.any():
            return pivots
        if len(pivots) == _HIGHEST_RANK:
            return None
        column = int((error.max(axis=0) * column_fails).argmax())
        row = int(error[:, column].argmax())
        pivots.append((row, column))
        residual = residual - np.outer(residual[:, column], residual[row] / residual[row, column])
        error = np.abs(residual)


def _weights(at_pivots: Array, values: Array) -> Array:
    """Solve Σ_r A(p, t_r) w_r(t) = A(p, t) for the probes p, and return `LowRankRate.weights`.

    Args:
        at_pivots: (probe, r): the square matrix A(p, t_r).
        values: (probe, piece, node): A(p, t) at the nodes of each piece.
    """
    column_scale = np.abs(at_pivots).max(axis=0)
    right_sides = values.reshape(len(at_pivots), -1)
    at_nodes = np.linalg.solve(at_pivots / column_scale, right_sides).reshape(values.shape)
    # A term whose weight is mere noise on a piece is dropped, so that the solver can skip it.
    size = np.abs(at_nodes).max(axis=2)
    at_nodes[size < _NOISE * size.max(axis=0)] = 0
    by_piece = np.moveaxis(at_nodes / column_scale[:, None, None], 0, 1)
    return np.asarray(by_piece @ _TO_POWERS)


def _cut_into_pieces(
    timeline: Timeline, rate: Callable[[Array], Array], tolerance: float
) -> _Pieces:
    """Begin with the intervals between the rate's corners, and halve each until it is accurate.

    For a rate of the time alone, a Runge-Kutta step of fourth order is Simpson's rule. That is
    exact for cubics, so its error is measured by the Chebyshev coefficients from degree 4 on. The
    stepper's own estimate cannot see this error, since it compares two Runge-Kutta stages at the
    same time.

    The series must also match the timeline's samples, lest a narrow pulse fall between the nodes.

    `rate` returns (probe, time), scaled so that each probe's largest value is about 1.
    """
    end = timeline.corners[-1]
    low, high = timeline.corners[:-1], timeline.corners[1:]  # the pieces that are still to be tried
    parent_error = np.full(low.size, np.inf)
    samples = timeline.samples
    at_samples = rate(samples)
    accepted_lows: list[Array] = []
    accepted_values: list[Array] = []
    failures: list[tuple[float, float]] = []  # (error of the integral, time) of the shortest pieces

    while low.size:
        middle = (low + high) / 2
        half = (high - low) / 2
        nodes = middle[:, None] + half[:, None] * _NODES
        values = rate(nodes.ravel()).reshape(-1, low.size, WEIGHT_COEFFICIENTS)
        series = values @ _TO_CHEBYSHEV
        error = np.abs(series[:, :, 4:]).sum(axis=2)  # (probe, piece)

        # Keep only the samples that lie inside these pieces, and test the series at them.
        piece = np.maximum(np.searchsorted(low, samples) - 1, 0)
        is_inside = low[piece] < samples * (1 - SAME_TIME)
        is_inside &= samples * (1 + SAME_TIME) < high[piece]
        samples = samples[is_inside]
        at_samples = at_samples[:, is_inside]
        piece = piece[is_inside]
        x = (samples - middle[piece]) / half[piece]
        fitted = (series[:, piece] * chebyshev.chebvander(x, WEIGHT_COEFFICIENTS - 1)).sum(axis=2)
        np.maximum.at(error.T, piece, np.abs(fitted - at_samples).T)

        is_too_large = error > tolerance * np.abs(values).max(axis=2) + _NEGLIGIBLE
        worst_error = (error * is_too_large).max(axis=0)  # 0 for a piece that is accurate
        # A piece is also accepted if its error is tiny and halving has not halved it, or if it is
        # so short that floats hardly tell its times apart. `SAME_TIME` is that relative limit.
        is_only_noise = (parent_error / 2 < worst_error) & (worst_error < _NOISE)
        is_shortest = half < np.maximum(10 * SAME_TIME * high, 1e-15 * min(end, 1))
        is_accepted = (worst_error == 0) | is_only_noise | is_shortest
        failures += zip((worst_error * half)[is_shortest], middle[is_shortest], strict=True)
        accepted_lows.append(low[is_accepted])
        accepted_values.append(values[:, is_accepted])

        to_halve = ~is_accepted
        low = np.column_stack([low, middle])[to_halve].ravel()
        high = np.column_stack([middle, high])[to_halve].ravel()
        parent_error = worst_error[to_halve].repeat(2)
        if low.size + sum(map(len, accepted_lows)) > limits.TIME_PIECES:
            raise too_many_pieces()

    lows = np.hstack(accepted_lows)
    order = np.argsort(lows)
    knots = np.append(lows[order], end)
    values = np.hstack(accepted_values)[:, order]
    # A piece that could not be halved matters only if its error shows in the whole integral.
    missed, when = max(failures, default=(0, 0))
    integral = np.abs(values).mean(axis=(0, 2)) @ np.diff(knots)
    return _Pieces(knots, values, float(when) if missed > tolerance * integral else None)


def _linear_between_knots(timeline: Timeline, largest_change: float) -> LowRankRate:
    """Return the sum of two terms that interpolates the rate linearly over each piece.

    The knots lie so close that no *driver*, which is a part of the formula that depends on the time
    alone, changes by more than the share `largest_change` of itself in a piece.
    """
    t, drivers, corners = timeline.samples, timeline.drivers, timeline.corners
    size = np.abs(drivers) + _FAINT * np.ptp(drivers, axis=1, keepdims=True) + 1e-300
    changes = (2 * np.abs(np.diff(drivers)) / (size[:, 1:] + size[:, :-1])).max(axis=0)
    takes_time = np.diff(t) > SAME_TIME * t[1:]  # a jump needs no knots but its own corner
    total_change = np.append(0, np.cumsum(changes * takes_time))
    if total_change[-1] / largest_change + corners.size > limits.TIME_PIECES:
        raise too_many_pieces()
    levels = np.arange(largest_change, total_change[-1], largest_change)
    knots = np.union1d(corners, np.interp(levels, total_change, t))

    # At a corner, the rate is taken just inside the piece, so as to be on its side of a jump.
    inward = np.where(np.isin(knots, corners), SAME_TIME * knots, 0)
    times = np.column_stack([(knots + inward)[:-1], (knots - inward)[1:]])
    weights = np.zeros((len(times), 2, WEIGHT_COEFFICIENTS))
    weights[:, :, :2] = [[0.5, -0.5], [0.5, 0.5]]  # (1 - x) / 2 and (1 + x) / 2
    # The two terms swap places in every other piece. A knot then has the same r in both of the
    # pieces that it bounds, and the solver builds its table only once.
    times[1::2] = times[1::2, ::-1]
    weights[1::2] = weights[1::2, ::-1]
    return LowRankRate(knots, times, weights, corners, is_piecewise_linear=True)
