"""The scaling function's peak, and its exponential tail x^(-theta) exp(-b x)."""

import math

import numpy as np

from coagsurvey.analysis.estimate import CUT, Estimate, UnsupportedError, fit, limit
from coagsurvey.analysis.history import History
from coagsurvey.analysis.spectrum import require_points, slopes, spectrum
from coagsurvey.core.regime import equal
from coagsurvey.core.solution import Solution

# The tail is fitted where the slope lies between these. Further out, a bin spans more than half
# an e-fold of n, and the grid's error outgrows what the extra range gains.
_STEEPNESS = (4.0, 11.0)
_FRONT_STEEPNESS = 16.0  # the front must lie beyond this
_SLOWEST_APPROACH = 0.2  # a slower correction cannot be told from a constant in this range
_HOPELESS = 0.075  # and one as slow as this hardly shows at all
WIDEST_THETA = 0.6
# With mu < 0 the later corrections can cancel the first within the window, and so hide it from the
# fit. They leave up to this much of |mu| / delta in theta.
_HIDDEN = 0.06


def _rows_at_marks(history: History) -> list[int]:
    nearest = np.abs(history.log_m_star[:, None] - history.marks).argmin(axis=0)
    return list(history.rows[nearest])


def peak(history: History) -> dict[str, Estimate]:
    run = history.run
    places = np.array([_peak_at(run, row) for row in _rows_at_marks(history)[-4:]])
    x, error = limit(places, 1e-4 * places[-1])
    if not math.isfinite(error):  # lambda = 1, where it creeps as 1 / ln m_*
        error = 2 * np.ptp(places)
    mass = places[-1] * run.m_star[history.rows[-1]]
    return {"x_peak": Estimate(x, error, (mass / 1.2, mass * 1.2))}


def _peak_at(run: Solution, row: int) -> float:
    mass, n = spectrum(run, row)
    near = np.abs(np.log(mass / run.m_star[row])) < 6
    log_x, level = np.log(mass[near] / run.m_star[row]), np.log(n[near] * mass[near] ** 2)
    top = int(np.argmax(level))
    if not 2 <= top < level.size - 2:
        raise UnsupportedError("x^2 phi shows no peak yet: raise decades")
    around = slice(top - 2, top + 3)
    curve = np.polynomial.Polynomial.fit(log_x[around], level[around], 4).deriv()
    return math.exp(min(curve.roots(), key=lambda root: abs(root - log_x[top])).real)


def tail(history: History) -> dict[str, Estimate]:
    run, rows = history.run, _rows_at_marks(history)
    found = [estimate for row in rows[-3:] if (estimate := _tail_at(run, row))]
    if len(found) < 2:
        raise UnsupportedError(CUT)
    drift = abs(found[-1].value - found[-2].value)
    return {"theta": found[-1]._replace(error=found[-1].error + drift)}


def _tail_at(run: Solution, row: int) -> Estimate | None:
    """Fit slope = -theta - b x + c x^-delta + d x^5.

    The last term is what the steps leave, and without it theta would depend on their length: the
    tail grows at a rate that goes as x, and a step of order 4 is off by the fifth power of that.

    The term before it is the growth by small partners, which fades slowly when nu is near 1. Most
    of the shift that it makes in theta is counted as error.
    """
    mass, slope = slopes(run, row)
    heavy = mass > run.m_star[row]
    x, slope = mass[heavy] / run.m_star[row], slope[heavy]
    require_points(x.size, 5)
    if slope.min() > -_FRONT_STEEPNESS:
        return None
    inside = (slope < -_STEEPNESS[0]) & np.logical_and.accumulate(slope > -_STEEPNESS[1])
    x, slope = x[inside], slope[inside]
    require_points(x.size, 4)
    true_delta = ((1 - run.mu) / 2 or 1) if equal(run.nu, 1) else 1 - run.nu
    delta = np.clip(true_delta, _SLOWEST_APPROACH, 1)
    intercept, _, c, _ = fit(slope, 1.0, x, x**-delta, x**5)
    shift = (1 + delta) * c * x[-1] ** -delta  # of the tangent's intercept at the window's end
    # Where the approach is slower than the fit allows for, that much more of it is left.
    error = (abs(shift) + 0.02) * max(0.8, 0.7 * delta / true_delta)
    error += _HIDDEN * max(-run.mu, 0) / true_delta
    if true_delta < _HOPELESS or (true_delta < delta and error > WIDEST_THETA):
        raise UnsupportedError(
            "this close to nu = 1 or to A = ij, the tail takes its final form only at an x "
            "beyond any grid, so no setting helps"
        )
    return Estimate(-intercept, error, (x[0] * run.m_star[row], x[-1] * run.m_star[row]))
