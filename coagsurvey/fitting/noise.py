"""What a fit's residuals tell of the noise, and how that reaches the fitted values.

All is linear about the best run, and weighted as the fit is. A scan is its gain times the true
numbers plus counting noise. The first scan's gain and noise are in the start, and so in every scan.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from coagsurvey.core.arrays import Array, Mask

TWO_SIGMA = float(special.ndtr(2))
_GAINS = np.geomspace(1e-5, 0.3, 150)  # the scatters of the gain that are weighed
_PLACED = 2e-4  # the least relative error of a scan's total, for how a grid holds it
_GROUPS = 8  # of channels, in which the residuals' shape is tested
_UNLIKELY, _VISIBLE = 1e-3, 5e-3  # a pattern counts from such odds and such a share of the signal


class Linear(NamedTuple):
    """Each array ends in (scan, channel), and is zero where `used` is false."""

    used: Mask
    weights: Array
    numbers: Array  # of the model, not weighted
    residuals: Array  # measured less modelled
    slopes: Array  # (free, ...): of the model, by each place
    responses: Array  # (hat, ...): of the model, to the first scan's relative change by each hat
    hats: Array  # (hat, channel), which add up to 1
    first: Array  # (channel): the first scan


class Scatter(NamedTuple):
    covariance: Array  # of the places
    errors: Array  # of which two hold the truth as often as for a normal law
    gain: float | None  # its scatter from scan to scan
    misdescribed: str  # what the residuals show, if they are no noise


def scatter_of(fit: Linear, pull: Array) -> Scatter:
    """`pull` is (free, scan, channel): what each weighted datum adds to each place."""
    signal = fit.weights * fit.numbers
    levels = signal / (np.sum(signal**2, axis=1, keepdims=True) + 1e-300)  # which give the gains
    rows, free, is_total = fit.used.any(axis=1), len(pull), signal.shape[1] == 1
    gains, dof = np.sum(levels * fit.residuals, axis=1), max(rows.sum() - free, 1)
    if is_total:
        left = np.maximum(1 - np.sum(pull * fit.slopes, axis=0), 0.05)  # of a datum, by the fit
        law = _variance_law(fit, fit.residuals**2 / left, fit.used)
    else:
        law = _variance_law(fit, *_roughness(fit.residuals - gains[:, None] * signal, fit.used))
    variance = fit.weights**2 * (law[0] * fit.numbers + law[1] * fit.numbers**2)
    by_gain = np.einsum(
        "sc,ksc->sk", levels, np.concatenate([fit.slopes, fit.responses.sum(axis=0)[None]])
    )
    spread = (
        np.sqrt(np.sum(levels**2 * variance, axis=1) + _PLACED**2)
        if is_total
        else np.ones(gains.size)
    )
    trend = _trend(gains[rows], by_gain[rows], spread[rows])
    excess, misshapen = (1.0, False) if is_total else _misshapen(fit, signal, levels, variance)
    law, variance = law * excess, variance * excess
    own = _of_hats(fit, law)
    start = np.einsum("psc,ksc->pk", pull, fit.responses)
    counted = np.einsum("psc,qsc->pq", pull * variance, pull)
    white = counted + start @ own @ start.T
    by_gains = np.column_stack([np.sum(pull * signal, axis=2)[:, rows], -start.sum(axis=1)])
    level = np.sum(pull * signal, axis=(1, 2))
    white += _PLACED**2 * np.outer(level, level)
    what = " and ".join(["the total number"] * (trend > 1) + ["the spectrum's shape"] * misshapen)
    if is_total:
        widening = trend * (special.stdtrit(dof, TWO_SIGMA) / 2) ** 2
        return Scatter(white, np.sqrt(np.diag(white) * widening), None, what)
    # The gains as the fit has left them: their parts from each true gain, and from counting.
    moved, seen = by_gain[rows, :free], np.einsum("sc,ksc->sk", levels, fit.responses)[rows]
    mixing = np.column_stack([np.eye(rows.sum()), -seen.sum(axis=1)]) - moved @ by_gains
    cross, left = (
        np.einsum("sc,psc->sp", levels * variance, pull)[rows] @ moved.T,
        seen - moved @ start,
    )
    counting = np.diag(np.sum(levels**2 * variance, axis=1)[rows] + _PLACED**2) - cross - cross.T
    counting += moved @ counted @ moved.T + left @ own @ left.T
    odds = _odds_of_gains(gains[rows], mixing @ mixing.T, counting)
    gain, per_gain = (
        float(_GAINS[np.searchsorted(odds.cumsum(), 0.5)]),
        trend * by_gains @ by_gains.T,
    )
    widths = np.sqrt(np.diag(white)[:, None] + np.diag(per_gain)[:, None] * _GAINS**2) + 1e-300
    errors = np.array([_covering(each, odds) for each in widths])
    return Scatter(white + gain**2 * per_gain, errors, gain, what)


def _roughness(shapes: Array, used: Mask) -> tuple[Array, Mask]:
    """Squares whose mean is the counting variance, and where there are any.

    Differences across the channels remove whatever is smooth, such as a wrong model's misfit, and
    those across the scans remove the first scan's noise.
    """
    if shapes.shape[1] < 6:
        return shapes**2 * shapes.shape[1] / (shapes.shape[1] - 1), used
    rough, known = np.zeros(shapes.shape), np.zeros(shapes.shape, bool)
    rough[:, 1:-1], known[:, 1:-1] = np.diff(shapes, 2) / 6**0.5, used[:, :-2] & used[:, 2:]
    if (both := known & np.roll(known, 1, axis=0) & (np.arange(len(known)) > 0)[:, None]).any():
        return (rough - np.roll(rough, 1, axis=0)) ** 2 / 2, both
    return rough**2, known


def _variance_law(fit: Linear, squares: Array, known: Mask) -> Array:
    """a and b in a N + b N^2."""
    terms = np.column_stack([(fit.weights**2 * fit.numbers**k)[known] for k in (1, 2)])
    sizes = np.linalg.norm(terms, axis=0) + 1e-300
    return np.asarray(optimize.nnls(terms / sizes, squares[known])[0] / sizes)


def _of_hats(fit: Linear, law: Array) -> Array:
    """The covariance of the hats' sizes, as the first scan's noise makes them."""
    sizes = np.linalg.pinv((fit.hats * fit.first) @ fit.hats.T, 1e-10) @ fit.hats
    return np.asarray((sizes * (law[0] * fit.first + law[1] * fit.first**2)) @ sizes.T)


def _left_by(columns: Array, values: Array) -> tuple[Array, int]:
    """What a least-squares fit leaves, and the number of its columns that count."""
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    sizes, _, rank, _ = np.linalg.lstsq(columns, values, rcond=1e-3)
    return values - columns @ sizes, int(rank)


def _trend(gains: Array, explained: Array, spread: Array) -> float:
    """By how much a slow drift of the totals, if there is one, widens the variances."""
    slow = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, gains.size), 3)
    columns = (each / spread[:, None] for each in (explained, np.hstack([explained, slow])))
    (before, few), (after, many) = (_left_by(each, gains / spread) for each in columns)
    gained, terms, dof = before @ before - after @ after, many - few, gains.size - many
    if min(terms, dof) < 1 or gained <= 0 or np.std((before - after) * spread) < _VISIBLE:
        return 1.0
    if special.fdtrc(terms, dof, gained / terms / (after @ after / dof + 1e-300)) > _UNLIKELY:
        return 1.0
    return float(gained / terms / (before @ before / (terms + dof)))


def _misshapen(fit: Linear, signal: Array, levels: Array, variance: Array) -> tuple[float, bool]:
    """The variance of groups of channels over that of counting, and whether that is telling."""

    def without_gains(values: Array) -> Array:
        return np.asarray(values - np.sum(levels * values, axis=-1, keepdims=True) * signal)

    share = np.cumsum(np.abs(signal).sum(axis=0))
    starts = np.unique(np.searchsorted(share, share[-1] * np.arange(_GROUPS) / _GROUPS))
    groups = np.searchsorted(starts, np.arange(share.size), "right") - 1
    # The first scan's noise stays in each group, and is rougher than the hats.
    kept = signal * (groups == np.arange(starts.size if fit.hats.size else 0)[:, None])[:, None]
    columns = without_gains(np.concatenate([fit.slopes, fit.responses, kept]))[:, fit.used].T
    left = np.zeros(signal.shape)
    left[fit.used], rank = _left_by(columns, without_gains(fit.residuals)[fit.used])
    variance = fit.used * (variance + 0.1 * variance[fit.used].mean() + 1e-140)
    sums, expected, counts = (
        np.add.reduceat(each, starts, axis=1) for each in (left, variance, 1.0 * fit.used)
    )
    held = counts > 0
    dof = held.sum() - fit.used.any(axis=1).sum() - rank
    ratio = float(np.sum(sums[held] ** 2 / expected[held]) / max(dof, 1))
    known = variance.sum() ** 2 / np.sum(variance**2) / 4  # differences share their channels
    if dof < 1 or special.fdtrc(dof, known, ratio) > _UNLIKELY:
        return 1.0, False
    size = np.sqrt(np.sum(sums[held] ** 2 / counts[held])) / np.linalg.norm(signal)
    return ratio, bool(ratio > 2 and size > _VISIBLE)


def _odds_of_gains(gains: Array, per_gain: Array, counting: Array) -> Array:
    """Of each of _GAINS, with Jeffreys' prior."""
    sizes, axes = linalg.eigh(per_gain, counting)
    ratio = np.outer(_GAINS**2, np.maximum(sizes, 0))
    likely = -np.sum((gains @ axes) ** 2 / (1 + ratio) + np.log1p(ratio), axis=1) / 2
    odds = np.exp(likely - likely.max()) * (np.linalg.norm(ratio / (1 + ratio), axis=1) + 1e-300)
    return np.asarray(odds / odds.sum())


def _covering(widths: Array, odds: Array) -> float:
    """For a mixture of normal laws. With few scans it has tails like Student's."""

    def short(log_error: float) -> float:
        return float(odds @ special.ndtr(2 * np.exp(log_error) / widths) - TWO_SIGMA)

    return float(np.exp(optimize.brentq(short, np.log(widths[0]) - 1, np.log(widths[-1]) + 1)))
