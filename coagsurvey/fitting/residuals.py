"""What the residuals of a fit show: the size of the counting noise, and any misfit of the model.

`noise.py` calls three things here, and widens the error estimates if either test fails.

- `fit_variance_law` fits the variance a N + b N² of a channel that holds N particles.
- `drift_factor` is an F-test for a slow drift of the scans' totals away from the model.
- `shape_misfit` is an F-test for a pattern of the residuals across the channels.

The data D and the model N are numbers of particles, with a row for each *scan* of an instrument and
a column for each size *channel*. With the fit's weights w, the residuals are w (D - N), and the
*signal* is w N. The *apparent gain* of a scan is the multiple of its signal that best fits its
residuals, and so is the share by which the whole scan lies above the model. `fit.slopes` and
`fit.responses` are the derivatives of the signal: by the fit's unknowns (the *free values*), and by
smooth changes (*hat functions*) of the first scan, if that is the initial condition.

The divisors in `squared_roughness` follow from its differences, and must change only with them.
`_FEWEST_TO_DIFFERENCE` must be at least 3, and `_TINY` only guards divisions. The other constants
and the floors are heuristics. They move the error estimates and the warning of a misfit, and not
the minimum. After a change, run `scripts/fit_errors.py`, which tests those estimates.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from coagsurvey.core.arrays import Array, Indices, Mask
from coagsurvey.fitting.linearization import LinearizedFit

_SIGNIFICANCE = 1e-3  # a pattern is significant if noise would make it with no more probability
_VISIBLE = 5e-3  # a pattern is reported only if it is at least this share of the signal
_DRIFT_DEGREE = 3  # of the polynomial in the scan's index that stands for a drift
_GROUPS = 8  # the number of groups of neighbouring channels in the test of the shape
_REPORTED_EXCESS = 2  # a shape is reported only if its variance is this many times that of noise
_FEWEST_TO_DIFFERENCE = 6  # with fewer channels, no differences are taken across them
_TINY = 1e-300  # keeps a divisor from being zero


class ScanGains(NamedTuple):
    """The projection of each scan on its signal."""

    signal: Array  # (scan, channel): S = w N
    projector: Array  # (scan, channel): S / Σ_c S². Its product with a scan, summed, is the gain.
    apparent: Array  # (scan): the apparent gains of the residuals

    @classmethod
    def of(cls, fit: LinearizedFit) -> "ScanGains":
        signal = fit.weights * fit.numbers
        projector = signal / (np.sum(signal**2, axis=1, keepdims=True) + _TINY)
        return cls(signal, projector, np.sum(projector * fit.residuals, axis=1))

    def removed_from(self, values: Array) -> Array:
        """Return values (..., scan, channel) without the part that a gain of each scan explains."""
        gains = np.sum(self.projector * values, axis=-1, keepdims=True)
        return np.asarray(values - gains * self.signal)


def squared_roughness(residuals: Array, used: Mask) -> tuple[Array, Mask]:
    """Return squares whose expectation is the counting variance, and a mask of those that exist.

    Second differences across the channels remove whatever is smooth, such as the misfit of a wrong
    model. First differences of those across the scans remove the noise of the first scan, which
    persists. They multiply the variance of independent noise by 6 and by 2, which is divided out.

    Args:
        residuals: The weighted residuals, with each scan's apparent gain removed.
        used: The data that are fitted.
    """
    scans, channels = residuals.shape
    if channels < _FEWEST_TO_DIFFERENCE:
        return residuals**2 * channels / (channels - 1), used  # the gain took a degree of freedom

    curvature = np.zeros(residuals.shape)
    curvature[:, 1:-1] = np.diff(residuals, 2) / 6**0.5
    has_curvature = np.zeros(residuals.shape, bool)
    has_curvature[:, 1:-1] = used[:, :-2] & used[:, 2:]

    is_later_scan = (np.arange(scans) > 0)[:, None]
    in_both_scans = has_curvature & np.roll(has_curvature, 1, axis=0) & is_later_scan
    if in_both_scans.any():
        return (curvature - np.roll(curvature, 1, axis=0)) ** 2 / 2, in_both_scans
    return curvature**2, has_curvature


def fit_variance_law(fit: LinearizedFit, squares: Array, is_known: Mask) -> Array:
    """Return (a, b) for which w² (a N + b N²) best fits these squares, with neither negative."""
    columns = np.column_stack([(fit.weights**2 * fit.numbers**power)[is_known] for power in (1, 2)])
    norms = np.linalg.norm(columns, axis=0) + _TINY
    coefficients, _ = optimize.nnls(columns / norms, squares[is_known])
    return np.asarray(coefficients / norms)


def drift_factor(gains: Array, explained: Array, spread: Array) -> float:
    """Return the factor by which a slow drift of the scans' totals widens the variances.

    The gains are fitted by the columns of `explained`, and again with a polynomial added. The
    factor is 1 unless the polynomial is both visible and, by an F-test, significant. It is then the
    mean square that each of the polynomial's terms removes, over that of the first fit's residuals.
    With the sums of squares S_0 before and S_1 after, k further terms and d degrees of freedom,

        F = ((S_0 - S_1) / k) / (S_1 / d),    factor = ((S_0 - S_1) / k) / (S_0 / (k + d)).

    Args:
        gains: (scan): the apparent gains.
        explained: (scan, column): the patterns of gains that the model itself can make.
        spread: (scan): the standard deviation of each gain, up to a common factor.
    """
    polynomial = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, gains.size), _DRIFT_DEGREE)
    with_drift = np.hstack([explained, polynomial])
    before, rank_before = _least_squares_residuals(explained / spread[:, None], gains / spread)
    after, rank_after = _least_squares_residuals(with_drift / spread[:, None], gains / spread)

    removed = before @ before - after @ after
    terms = rank_after - rank_before
    dof = gains.size - rank_after  # the degrees of freedom that are left
    if min(terms, dof) < 1 or removed <= 0:
        return 1.0
    if np.std((before - after) * spread) < _VISIBLE:
        return 1.0
    f_statistic = removed / terms / (after @ after / dof + _TINY)
    if special.fdtrc(terms, dof, f_statistic) > _SIGNIFICANCE:
        return 1.0
    return float(removed / terms / (before @ before / (terms + dof)))


def shape_misfit(fit: LinearizedFit, gains: ScanGains, variance: Array) -> tuple[float, bool]:
    """Test whether the residuals of neighbouring channels add up to more than noise would.

    The residuals are summed over groups of channels, which hold equal shares of the signal. For
    independent noise of the given counting `variance`, χ² of those sums per degree of freedom is 1.

    Returns:
        That ratio if an F-test finds it significant, and else 1; and whether the misfit is large
        enough to be reported.
    """
    cumulative = np.cumsum(np.abs(gains.signal).sum(axis=0))
    first_channels = np.unique(
        np.searchsorted(cumulative, cumulative[-1] * np.arange(_GROUPS) / _GROUPS)
    )
    unexplained, rank = _unexplained_residuals(fit, gains, first_channels)

    # A floor keeps nearly empty groups from dominating χ².
    variance = fit.used * (variance + 0.1 * variance[fit.used].mean() + 1e-140)
    sums = np.add.reduceat(unexplained, first_channels, axis=1)  # (scan, group)
    expected = np.add.reduceat(variance, first_channels, axis=1)
    counts = np.add.reduceat(1.0 * fit.used, first_channels, axis=1)
    has_data = counts > 0

    scans = fit.used.any(axis=1).sum()
    dof = has_data.sum() - scans - rank  # each scan's gain and each pattern removed takes one
    ratio = float(np.sum(sums[has_data] ** 2 / expected[has_data]) / max(dof, 1))
    # The variance is itself an estimate. Its degrees of freedom are the effective number of data,
    # divided by 4 since the differences in `squared_roughness` share their channels.
    dof_of_variance = variance.sum() ** 2 / np.sum(variance**2) / 4
    if dof < 1 or special.fdtrc(dof, dof_of_variance, ratio) > _SIGNIFICANCE:
        return 1.0, False
    # The norm of the residuals, each replaced by its group's mean, as a share of the signal's.
    size = np.sqrt(np.sum(sums[has_data] ** 2 / counts[has_data])) / np.linalg.norm(gains.signal)
    return ratio, bool(ratio > _REPORTED_EXCESS and size > _VISIBLE)


def _unexplained_residuals(
    fit: LinearizedFit, gains: ScanGains, first_channels: Indices
) -> tuple[Array, int]:
    """Return the residuals that neither gains, free values nor the first scan's noise explain.

    The second result is the number of independent patterns removed, apart from the gains.
    `first_channels` has the index at which each group of channels begins.
    """
    channels = np.arange(gains.signal.shape[1])
    group_of_channel = np.searchsorted(first_channels, channels, "right") - 1
    # If the run starts from the first scan, that scan's noise persists in each group, and is
    # rougher than the hat functions. So each group gets a factor of its own, the same in all scans.
    persistent_groups = np.arange(first_channels.size if fit.hats.size else 0)
    is_in_group = group_of_channel == persistent_groups[:, None]
    persistent = gains.signal * is_in_group[:, None]

    patterns = gains.removed_from(np.concatenate([fit.slopes, fit.responses, persistent]))
    residuals = gains.removed_from(fit.residuals)
    remainder, rank = _least_squares_residuals(patterns[:, fit.used].T, residuals[fit.used])
    unexplained = np.zeros(gains.signal.shape)
    unexplained[fit.used] = remainder
    return unexplained, rank


def _least_squares_residuals(columns: Array, values: Array) -> tuple[Array, int]:
    """Return what a least-squares fit by these columns leaves, and their numerical rank."""
    columns = columns / (np.linalg.norm(columns, axis=0) + _TINY)
    # A direction with under a thousandth of the largest singular value counts as dependent.
    coefficients, _, rank, _ = np.linalg.lstsq(columns, values, rcond=1e-3)
    return values - columns @ coefficients, int(rank)
