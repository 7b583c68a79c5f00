"""Tests whether a run's spectrum has collapsed onto a scaling function.

`measure.py` reports a scaling exponent only if this test is passed. Let M_k be the k-th moment of
the spectrum, m_* = M_3 / M_2 its characteristic mass, and λ the kernel's degree. In a self-similar
solution n(m, t) = M_2 m_*^-3 φ(m / m_*), up to a constant. So these quantities no longer change as
m_* grows:

1. the rescaled spectrum m³ n / M_2 against x = m / m_*, over the range of x that holds M_2;
2. the ratio of the characteristic masses M_4 / M_3 and m_*;
3. without gelation, the ratio of M_2 / M_1 and m_*;
4. the rate d ln m_* / dt over M_2 m_*^(λ - 2), which is the scaling relation σ = λ + 1 - τ.

Without gelation, the mass must also have left the sizes at which the kernel is not homogeneous.
Each quantity is followed over the last window, a sixth or so of the run's range of ln m_* (see
`history.py`). Where M_2 stays finite up to gelation, every moment is taken one order higher.

The constants are heuristics. They decide which runs get exponents, and for a gelling run whether
`measure.py` takes the higher moments, but they enter no formula for a value. Of the kernel only λ
enters the quantities. No predicted exponent may, since the measured ones are to test predictions.
"""

import math

import numpy as np

from coagsurvey.analysis.approximation import interpolate
from coagsurvey.analysis.history import WINDOWS, History, mass_ratio, traits_of
from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.reasons import Cause, Reason
from coagsurvey.core.regime import BORDERLINE, ORDERLY, equal
from coagsurvey.core.solution import Solution

# The relative change over the last window up to which a quantity counts as constant. What a smaller
# drift does to an exponent is in its error terms `extrapolation` and `cross_check`.
TOLERANCE = 0.05
_DECADE = math.log(10)  # the least width of that window, and the least growth before it
_LOG_X = np.linspace(-5, 2, 36)  # the values of ln x at which the rescaled spectra are compared
_FEWEST_OUTPUTS = 3


def why_not_collapsed(history: History) -> Reason | None:
    """Return why the spectrum does not count as self-similar, or None if it does."""
    changes = changes_in_last_window(history)
    if changes is None:
        return history.shortfall  # the reason for which the run is so short
    if _holds_the_mass(history.run):
        share = share_left_behind(history)
        if share > TOLERANCE:
            detail = f"{share:.0%} of the mass still lies where the kernel is not homogeneous"
            return Reason(Cause.NOT_SELF_SIMILAR, history.shortfall.remedy, detail=detail)
    for name, change in changes.items():
        if not change <= TOLERANCE:  # a NaN fails too
            detail = f"{name} still changes by {change:.0%} at the end of the run"
            return Reason(Cause.NOT_SELF_SIMILAR, history.shortfall.remedy, detail=detail)
    return None


def share_left_behind(history: History) -> float:
    """Return the share of the mass that ends at sizes where the kernel is not yet homogeneous."""
    run = history.run
    row = history.rows[-1]
    if run.exponents.is_homogeneous:
        return 0.0
    is_below = run.mass < run.exponents.scaling_mass
    return float(run.n[row] @ (run.width * run.mass * is_below) / run.moment(1)[row])


def _holds_the_mass(run: Solution) -> bool:
    """Return whether the particles of about m_* end up with all the mass.

    They do for lambda < 1 (ORDERLY), and for lambda = 1 (BORDERLINE) if mu, the kernel's power of
    the lighter mass, is 0. With mu > 0, phi ~ x^-2 spreads it over all the decades below m_*.
    """
    regime = run.exponents.regime
    return regime == ORDERLY or (regime == BORDERLINE and equal(run.mu, 0))


def changes_in_last_window(history: History) -> dict[str, float] | None:
    """Return each quantity's relative change, or None if the run is too short.

    The keys are the words for the quantities in a message.
    """
    # `span` is the growth of ln m_* in the run. Its first decade belongs to no window.
    if history.span < 2 * _DECADE:
        return None
    width = max((history.span - _DECADE) / WINDOWS, _DECADE)
    window_start = history.log_m_star[-1] - width
    first = max(int(np.searchsorted(history.log_m_star, window_start)) - 1, 0)
    rows = history.rows[first:]
    if rows.size < _FEWEST_OUTPUTS:
        return None
    with np.errstate(all="ignore"):
        logs = _logarithms_of_ratios(history, rows)
        # A range r of the logarithm is a relative change of exp(r) - 1.
        changes = {name: float(np.expm1(np.ptp(values))) for name, values in logs.items()}
        return changes | {"the rescaled spectrum": _change_of_shape(history, rows)}


def _logarithms_of_ratios(history: History, rows: Indices) -> dict[str, Array]:
    """Return the logarithms of the quantities 2 to 4 of the module's list, at these outputs."""
    run = history.run
    k = history.moment_order  # 2, or 3 where M_2 stays finite
    log_m_star = np.log(history.m_star[rows])
    log_moment = np.log(run.moment(k)[rows])
    logs = {}
    if traits_of(run).has_spectrum:
        higher = mass_ratio(run, k + 1, rows)
        logs[f"the ratio of M_{k + 2}/M_{k + 1} to m_*"] = np.log(higher) - log_m_star

    if _holds_the_mass(run):
        logs["the ratio of M_2/M_1 to m_*"] = log_moment - np.log(run.moment(1)[rows]) - log_m_star

    expected_rate = log_moment + (run.exponents.degree - k) * log_m_star
    logs["the rescaled rate of growth"] = np.log(run.m_star_rate[rows]) - expected_rate
    return logs


def _change_of_shape(history: History, rows: Indices) -> float:
    """Return how far the rescaled spectra are from the last one, relative to its height.

    The Laplace method has no spectrum. Its transform Σ m² n exp(-s m), at s = 1 / m, stands in.
    """
    run = history.run
    k = history.moment_order
    if run.transform is None or run.s is None:
        log_mass = np.log(run.mass)
        curves = run.n[rows] * run.mass ** (k + 1)
    else:
        log_mass = -np.log(run.s[::-1])
        curves = run.transform[rows, ::-1]
    # Each output's curve is read at the same values of x, and so at its own values of ln m.
    at = (np.log(history.m_star[rows])[:, None] + _LOG_X).clip(log_mass[0], log_mass[-1])
    rescaled = np.array(
        [interpolate(log_mass, curve, x, points=4) for curve, x in zip(curves, at, strict=True)]
    )
    rescaled /= run.moment(k)[rows, None]
    is_on_grid = ((at > log_mass[0]) & (at < log_mass[-1])).all(axis=0)
    difference = np.abs(rescaled - rescaled[-1])[:, is_on_grid]
    return float(difference.max(initial=0) / rescaled[-1].max())
