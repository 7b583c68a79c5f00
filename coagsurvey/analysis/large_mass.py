"""Measures the peak of the scaling function, and the exponent theta of its tail at large masses.

A self-similar spectrum has the shape phi(x), with x = m / m_* and the characteristic mass m_*. At
large x it goes as x^-theta exp(-b x), so that d ln n / d ln m = -theta - b x (Lee 2001, section 4).
There are three measurements:

- `x_peak`, where x² phi is largest, from a quartic through the five points around it.
- theta from the *near tail*, by a fit to the slope where that lies between -4 and -11.
- theta from the *far tail*, down to a slope of -300. Only the collocation method resolves that.

`peak` and `tail` are estimators, which `fields.py` lists. They get the run as a `History`, whose
*marks* are evenly spaced values of ln m_*, and compare the outputs nearest to the last few marks.
They raise `WithheldError` if the run cannot support a value. The kernel goes as i^mu j^nu for
i << j.

Users' scripts depend on the names `x_peak` and `theta`, and on those of the error terms. No
predicted theta may enter. The ranges and thresholds are heuristics, which shift theta and its
error, or decide whether it is reported. The factors `calibrated`, the C of the docstrings, hold for
the present ranges, so run `scripts/calibrate.py` after a change. `_OCTAVES` must be at least 4,
since a limit needs four samples, and `_TINY` is set by double precision.
"""

import math

import numpy as np

from coagsurvey.analysis.approximation import least_squares
from coagsurvey.analysis.history import History, longer_run
from coagsurvey.analysis.limit import limit
from coagsurvey.analysis.spectrum import require_points, slopes, spectrum
from coagsurvey.analysis.terms import drift, fit
from coagsurvey.analysis.withheld import CUT_BY_N_MIN, WithheldError
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.reasons import Cause, Reason
from coagsurvey.core.regime import equal
from coagsurvey.core.solution import Solution

# The near tail is fitted where its steepness, -d ln n / d ln m, lies between these two. Further
# out, a bin spans more than half an e-fold of n, and the grid's error outgrows what is gained.
_LEAST_STEEPNESS = 4.0
_MOST_STEEPNESS = 11.0
_SECOND_FIT_STEEPNESS = 6.0  # a second fit, which shows the error of the first, begins here
_FRONT_STEEPNESS = 16.0  # a spectrum that the grid cuts off must be at least this steep by its end
# The fit takes no smaller delta, since x^-delta could then not be told from a constant.
_LEAST_FITTED_DELTA = 0.2
_LEAST_DELTA = 0.075  # with a smaller one the correction hardly shows, and no theta is given

# The far tail is read in so many octaves of the mass, which end at this steepness.
_OCTAVES = 4
_FAR_STEEPNESS = 300.0
_FAR_NOISE = 1e4  # the noise of a local theta there, over that of a stored number near the peak
_TINY = 1e-300  # below this, n has lost digits to underflow

WIDEST_THETA = 0.6  # the largest error with which theta is reported
_PEAK_RANGE = 6  # the peak is looked for where |ln x| is less than this
_PEAK_WINDOW = 1.2  # the window that is reported with the peak reaches this factor to either side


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
    """Return the index of the output that is nearest to each mark."""
    nearest = np.abs(history.log_m_star[:, None] - history.marks).argmin(axis=0)
    return list(history.rows[nearest])


def peak(history: History) -> dict[str, Estimate]:
    """Return the x at which x² phi(x) is largest, in the limit of large m_*."""
    run = history.run
    places = np.array([_peak_at(run, row) for row in _rows_at_marks(history)[-4:]])
    x = limit(places, history.noise.scaled(places[-1]))
    if not math.isfinite(x.error):  # for a kernel of degree 1, it creeps as 1 / ln m_*
        x = Estimate(x.value, (drift(places),))
    mass = places[-1] * run.m_star[history.rows[-1]]
    return {"x_peak": x._replace(window=(mass / _PEAK_WINDOW, mass * _PEAK_WINDOW))}


def _peak_at(run: Solution, row: int) -> float:
    """Return the x at which m² n is largest at one output, from a quartic in ln x."""
    mass, n = spectrum(run, row)
    is_near = np.abs(np.log(mass / run.m_star[row])) < _PEAK_RANGE
    log_x = np.log(mass[is_near] / run.m_star[row])
    log_height = np.log(n[is_near] * mass[is_near] ** 2)
    top = int(np.argmax(log_height))
    if not 2 <= top < log_height.size - 2:
        raise WithheldError(Reason(Cause.NO_PEAK, longer_run(run)))
    around = slice(top - 2, top + 3)
    quartic = np.polynomial.Polynomial.fit(log_x[around], log_height[around], 4)
    stationary_points = quartic.deriv().roots()
    nearest = min(stationary_points, key=lambda root: abs(root - log_x[top]))
    return math.exp(nearest.real)


def tail(history: History) -> dict[str, Estimate]:
    """Return theta from the near tail or from the far one, whichever gives the smaller error."""
    if history.run.exponents.is_local:  # it falls faster than any power as the masses part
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
    """Return theta at the last mark whose tail is long enough, with its change from the one before.

    Only the last three marks are tried.
    """
    attempts = [_near_tail_at(history, row) for row in _rows_at_marks(history)[-3:]]
    found = [theta for theta in attempts if theta is not None]
    if len(found) < 2:
        raise WithheldError(CUT_BY_N_MIN)
    earlier, latest = found[-2:]
    return latest.with_terms(drift([earlier.value, latest.value]))


def _near_tail_at(history: History, row: int) -> Estimate | None:
    """Return theta at one output, or None if the spectrum ends too soon. The fit is

        d ln n / d ln m = -theta - b x + c x^-delta + d x^5.

    The term in x^-delta is the growth by small partners, which fades slowly when nu is near 1. Most
    of the shift that it makes in theta is counted as error.

    The term in x^5 is the error of the time steps, and without it theta would depend on their
    length. The tail grows at a rate that goes as x, and a step of order 4 is off by the fifth power
    of that.
    """
    run = history.run
    points = _points_of_near_tail(history, row)
    if points is None:
        return None
    x, slope = points
    true_delta = _correction_exponent(run)
    delta = np.clip(true_delta, _LEAST_FITTED_DELTA, 1)
    columns = np.array([np.ones(x.size), x, x**-delta, x**5])
    intercept, _, c, _ = least_squares(slope, *columns)

    # The tangent to c x^-delta at the last point has this intercept, which would pass for -theta.
    shift = (1 + delta) * c * x[-1] ** -delta
    corrections = [correction_to_scaling(shift, delta / true_delta)]
    # With nu < 0, or a large theta, the higher powers of 1 / x matter more than the first. A fit to
    # the steeper part of the range shows them.
    is_steeper = slope < -_SECOND_FIT_STEEPNESS
    if is_steeper.sum() >= len(columns):
        other_intercept = least_squares(slope[is_steeper], *columns[:, is_steeper])[0]
        corrections.append(fit(intercept, [other_intercept]))
    largest_correction = max(corrections, key=lambda term: term.size)

    m_star = history.m_star[row]
    terms = (largest_correction, hidden_correction(run.mu, true_delta))
    theta = Estimate(-intercept, terms, window=(x[0] * m_star, x[-1] * m_star))
    if true_delta < _LEAST_DELTA or (true_delta < delta and theta.error > WIDEST_THETA):
        raise WithheldError(Reason(Cause.TAIL_TOO_SLOW))
    return theta


def _points_of_near_tail(history: History, row: int) -> tuple[Array, Array] | None:
    """Return x and d ln n / d ln m in the range of the fit, or None if the tail ends too soon."""
    m_star = history.m_star[row]
    mass, slope = slopes(history.run, row)
    is_heavy = mass > m_star
    x = mass[is_heavy] / m_star
    slope = slope[is_heavy]
    require_points(x.size, 5)
    # A sectional spectrum ends at its front, the heaviest bin that reacts, which bends the slope.
    needed_steepness = _FRONT_STEEPNESS if history.errors.is_cut_off_at_front else _MOST_STEEPNESS
    if slope.min() > -needed_steepness:
        return None
    is_before_the_end = np.logical_and.accumulate(slope > -_MOST_STEEPNESS)
    is_inside = (slope < -_LEAST_STEEPNESS) & is_before_the_end
    require_points(int(is_inside.sum()), 4)  # one for each unknown of the fit
    return x[is_inside], slope[is_inside]


def _correction_exponent(run: Solution) -> float:
    """Return delta, where x^-delta is the leading correction to the slope of the tail."""
    if not equal(run.nu, 1):
        return 1 - run.nu
    delta = (1 - run.mu) / 2
    return delta if delta else 1  # for mu = nu = 1, the fit takes 1 / x


def _far_tail(history: History) -> Estimate | None:
    """Return the limit of the local theta along the last output's tail, if that goes far enough.

    ln n = a - theta ln m - b m is fitted to each of four successive octaves of the mass. The local
    theta approaches its limit about as a power of m, which Aitken's formula takes out.
    """
    run = history.run
    if history.errors.is_cut_off_at_front:  # such a grid does not resolve so steep a tail
        return None
    mass, n = spectrum(run, -1)
    steepness = -np.diff(np.log(n)) / np.diff(np.log(mass))
    is_usable = (steepness < _FAR_STEEPNESS) & (n[1:] > _TINY)
    is_inside = (mass[1:] < run.m_star[-1]) | is_usable
    last = int(np.argmin(is_inside))  # the index at which the usable tail ends
    bins_per_octave = round(math.log(2) / run.diagnostics.spacing)
    first = last - _OCTAVES * bins_per_octave
    # The octaves must lie above the first bins, which are not evenly spaced in ln m.
    if first < run.settings["bins_per_decade"] or steepness[last] < _FAR_STEEPNESS / 2:
        return None

    local_thetas = []
    for start in range(first, last, bins_per_octave):
        octave = slice(start, start + bins_per_octave + 1)
        ratio = mass[octave] / mass[start]
        power, _, _ = least_squares(np.log(n[octave]), np.log(ratio), ratio, 1.0)
        local_thetas.append(-power)
    theta = limit(np.array(local_thetas), history.noise.scaled(_FAR_NOISE))
    theta = theta.with_terms(slower_correction(local_thetas))
    theta = theta._replace(window=(mass[first], mass[last]))
    return theta if math.isfinite(theta.error) else None
