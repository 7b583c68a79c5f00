"""The scaling function's peak, and its exponential tail x^(-theta) exp(-b x)."""

import math

import numpy as np

from coagsurvey.analysis.approximation import least_squares
from coagsurvey.analysis.history import History, longer_run
from coagsurvey.analysis.limit import limit
from coagsurvey.analysis.spectrum import require_points, slopes, spectrum
from coagsurvey.analysis.terms import drift, fit
from coagsurvey.analysis.withheld import CUT_BY_N_MIN, WithheldError
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.reasons import Cause, Reason
from coagsurvey.core.regime import equal
from coagsurvey.core.solution import Solution

# The tail is fitted where the slope lies between these. Further out, a bin spans more than half
# an e-fold of n, and the grid's error outgrows what the extra range gains.
_STEEPNESS = (4.0, 11.0)
_STEEPER = 6.0  # a second fit begins here
_FRONT_STEEPNESS = 16.0  # the front must lie beyond this
_SLOWEST_APPROACH = 0.2  # a slower correction cannot be told from a constant in this range
_HOPELESS = 0.075  # and one as slow as this hardly shows at all
_FAR_STEEPNESS, _OCTAVES = 300.0, 4  # the far tail is read in so many octaves up to this slope
_FAR_NOISE = 1e4  # the noise of a local theta there, over that of a number near the peak
_TINY = 1e-300  # below this, n has lost digits to underflow
WIDEST_THETA = 0.6


@error_term(BOUND, "`theta`", None, calibrated=0.7)
def correction_to_scaling(shift: float, slowness: float) -> float:
    """Growth by small partners adds a term in x^−δ to the tail's slope, with δ = 1 − ν, or (1 −
    μ)/2 for ν = 1. This is C times the shift that the term makes in θ at the end of the fitted
    range. The fit takes δ no smaller than 0.2, and for a smaller δ the shift is multiplied by 0.2 /
    δ. If `fit` is larger, from the slopes between −6 and −11 alone, that takes its place.
    """
    return shift * slowness


@error_term(BOUND, "`theta`", None, calibrated=0.08)
def hidden_correction(mu: float, delta: float) -> float:
    """With μ < 0, later corrections can cancel the `correction_to_scaling` within the fitted range,
    and so hide it. They leave up to C abs(μ) / δ, with the same δ.
    """
    return max(-mu, 0) / delta


@error_term(BOUND, "`theta`, from the far tail", None)
def slower_correction(local_values: list[float]) -> float:
    """The local θ has a correction in 1/x, and a slower one that may have the other sign. Together
    they can look settled. Richardson extrapolation takes the first out, and this is how much the
    result still changes over the last octave of x.
    """
    earliest, earlier, latest = local_values[-3:]
    return (2 * latest - earlier) - (2 * earlier - earliest)


def _rows_at_marks(history: History) -> list[int]:
    nearest = np.abs(history.log_m_star[:, None] - history.marks).argmin(axis=0)
    return list(history.rows[nearest])


def peak(history: History) -> dict[str, Estimate]:
    """Return the limit of the x at which x^2 phi(x) is largest."""
    run = history.run
    places = np.array([_peak_at(run, row) for row in _rows_at_marks(history)[-4:]])
    x = limit(places, history.noise.scaled(places[-1]))
    if not math.isfinite(x.error):  # at lambda = 1 it creeps as 1 / ln m_*
        x = Estimate(x.value, (drift(places),))
    mass = places[-1] * run.m_star[history.rows[-1]]
    return {"x_peak": x._replace(window=(mass / 1.2, mass * 1.2))}


def _peak_at(run: Solution, row: int) -> float:
    mass, n = spectrum(run, row)
    near = np.abs(np.log(mass / run.m_star[row])) < 6
    log_x, level = np.log(mass[near] / run.m_star[row]), np.log(n[near] * mass[near] ** 2)
    top = int(np.argmax(level))
    if not 2 <= top < level.size - 2:
        raise WithheldError(Reason(Cause.NO_PEAK, longer_run(run)))
    around = slice(top - 2, top + 3)
    curve = np.polynomial.Polynomial.fit(log_x[around], level[around], 4).deriv()
    return math.exp(min(curve.roots(), key=lambda root: abs(root - log_x[top])).real)


def tail(history: History) -> dict[str, Estimate]:
    """Return theta from the near tail or from the far one, whichever gives the smaller error."""
    run = history.run
    if run.exponents.is_local:
        raise WithheldError(Reason(Cause.NO_NU))
    far = _far_tail(history)
    try:
        near = _near_tail(history)
    except WithheldError:
        if far is None or far.error > WIDEST_THETA:
            raise
        return {"theta": far}
    return {"theta": far if far and far.error < near.error else near}


def _near_tail(history: History) -> Estimate:
    """Return theta at the last mark at which the front of the spectrum lies beyond the fit."""
    found = [each for row in _rows_at_marks(history)[-3:] if (each := _tail_at(history, row))]
    if len(found) < 2:
        raise WithheldError(CUT_BY_N_MIN)
    earlier, latest = found[-2:]
    return latest.with_terms(drift([earlier.value, latest.value]))


def _far_tail(history: History) -> Estimate | None:
    """Return the limit of the local theta along the last output's tail, if that goes far enough.

    ln n = a - theta ln m - b m is fitted to each of four successive octaves of the mass. The local
    theta approaches its limit about as a power of m, which Aitken's formula takes out.
    """
    run = history.run
    if history.errors.is_cut_off_at_front:  # such a grid does not resolve so steep a tail
        return None
    mass, n = spectrum(run, -1)
    fall = -np.diff(np.log(n)) / np.diff(np.log(mass))
    is_inside = (mass[1:] < run.m_star[-1]) | ((fall < _FAR_STEEPNESS) & (n[1:] > _TINY))
    last, octave = int(np.argmin(is_inside)), round(math.log(2) / run.diagnostics.spacing)
    first = last - _OCTAVES * octave
    if first < run.settings["bins_per_decade"] or fall[last] < _FAR_STEEPNESS / 2:
        return None
    local = []
    for start in range(first, last, octave):
        inside = slice(start, start + octave + 1)
        x = mass[inside] / mass[start]
        local.append(-least_squares(np.log(n[inside]), np.log(x), x, 1.0)[0])
    window = (mass[first], mass[last])
    theta = limit(np.array(local), history.noise.scaled(_FAR_NOISE))._replace(window=window)
    theta = theta.with_terms(slower_correction(local))
    return theta if math.isfinite(theta.error) else None


def _tail_at(history: History, row: int) -> Estimate | None:
    """Fit slope = -theta - b x + c x^-delta + d x^5.

    The last term is what the steps leave, and without it theta would depend on their length: the
    tail grows at a rate that goes as x, and a step of order 4 is off by the fifth power of that.

    The term before it is the growth by small partners, which fades slowly when nu is near 1. Most
    of the shift that it makes in theta is counted as error.
    """
    run, m_star = history.run, history.m_star[row]
    mass, slope = slopes(run, row)
    heavy = mass > m_star
    x, slope = mass[heavy] / m_star, slope[heavy]
    require_points(x.size, 5)
    if slope.min() > -(_FRONT_STEEPNESS if history.errors.is_cut_off_at_front else _STEEPNESS[1]):
        return None
    inside = (slope < -_STEEPNESS[0]) & np.logical_and.accumulate(slope > -_STEEPNESS[1])
    x, slope = x[inside], slope[inside]
    require_points(x.size, 4)
    true_delta = ((1 - run.mu) / 2 or 1) if equal(run.nu, 1) else 1 - run.nu
    delta = np.clip(true_delta, _SLOWEST_APPROACH, 1)
    columns = np.array([np.ones(x.size), x, x**-delta, x**5])
    intercept, _, c, _ = least_squares(slope, *columns)
    shift = (1 + delta) * c * x[-1] ** -delta  # of the tangent's intercept at the window's end
    corrections = [correction_to_scaling(shift, delta / true_delta)]
    # With nu < 0, or a large theta, the higher powers of 1 / x matter more than the first. A fit to
    # the steeper part of the range shows them.
    steeper = slope < -_STEEPER
    if steeper.sum() >= len(columns):
        corrections.append(fit(intercept, least_squares(slope[steeper], *columns[:, steeper])[:1]))
    terms = max(corrections, key=lambda term: term.size), hidden_correction(run.mu, true_delta)
    theta = Estimate(-intercept, terms, (x[0] * m_star, x[-1] * m_star))
    if true_delta < _HOPELESS or (true_delta < delta and theta.error > WIDEST_THETA):
        raise WithheldError(Reason(Cause.TAIL_TOO_SLOW))
    return theta
