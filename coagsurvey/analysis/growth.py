"""How m_* grows: z, the borderline's rate, and sigma and t_0.

All come from d ln m_* / dt as a function of m_*. That needs no t_0 and no origin of time, and it
keeps its digits where t has lost them.
"""

import math

import numpy as np

from coagsurvey.analysis.estimate import Estimate, UnsupportedError, interpolate, limit
from coagsurvey.analysis.history import History
from coagsurvey.core.regime import equal

# Near lambda = 1 the local sigma rests on false plateaus. It is believed once the time left to t_0
# has shrunk by this many e-folds.
_APPROACH = 2.0


def _rate_exponent(history: History) -> Estimate:
    return history.exponent(np.log(history.run.m_star_rate[history.rows]))


def _near_gelation(history: History) -> tuple[Estimate, bool]:
    """The local sigma, and whether it can last.

    Below (lambda - 1)/2 the flux of mass falls towards the front. The mass behind may then catch
    up and change sigma, even after a plateau of a hundred decades (docs/results.md).
    """
    sigma = _rate_exponent(history)
    if sigma.value * history.span < _APPROACH:
        raise UnsupportedError(history.shortfall)
    steady_flux = (history.run.mu + history.run.nu - 1) / 2
    # The margin is for A = ij, which lies on the line and which a grid puts just below it.
    margin = 0.2 * history.run.settings["spacing"] ** 2 if history.run.s is None else 1e-6
    return sigma, sigma.value + sigma.error > steady_flux * (1 - margin)


def gelling_sigma(history: History) -> dict[str, Estimate]:
    """m_* ~ (t_0 - t)^(-1/sigma), so that the rate is 1 / (sigma (t_0 - t)) ~ m_*^sigma."""
    sigma, lasting = _near_gelation(history)
    if not lasting:
        raise UnsupportedError(
            "the local sigma is below (lambda - 1)/2, where it can change again at any mass, so no "
            "range of decades settles it; choose a larger lambda"
        )
    return {"sigma": sigma}


def gelation_time(history: History) -> dict[str, Estimate]:
    run, (sigma, lasting) = history.run, _near_gelation(history)
    left = 1 / (sigma.value * run.m_star_rate[history.rows])
    t0, error = limit(history.at_marks(run.t[history.rows] + left), history.jitter * left[-1])
    error += left[-1] * sigma.error / sigma.value
    if not (lasting and error < left[-1]):  # all that is known is roughly how much time is left
        t0, error = run.t[history.rows[-1]] + left[-1], left[-1]
    error += 0.01 * history.jitter * t0
    excess = run.mu + run.nu - 1
    return {"t0": Estimate(t0, error, sigma.window), "K": Estimate(excess * t0, excess * error)}


def power_law_growth(history: History) -> dict[str, Estimate]:
    """m_* ~ t^z, so that the rate is z / t ~ m_*^(-1/z)."""
    exponent = _rate_exponent(history)
    if -exponent.value * history.span < _APPROACH:
        raise UnsupportedError(history.shortfall)
    z = -1 / exponent.value
    # With mu > 0 the local z overshoots and turns, so it can look settled while a transient of
    # relative size 1 / t is still there.
    transient = math.exp(-history.span / z) if history.run.mu > 0 else 0
    return {"z": Estimate(z, exponent.error * z**2 + transient * z, exponent.window)}


def borderline_growth(history: History) -> dict[str, Estimate]:
    """b in ln m_* = a + b t for mu = 0, and in (ln m_*)^2 = a + b t for mu > 0.

    The second b drifts. It is given at the end of the run, with its relative change since ln m_*
    was half as large, and that change is its error.
    """
    rate = history.at_marks(history.run.m_star_rate[history.rows])
    if equal(history.run.mu, 0):
        return {"growth_rate": Estimate(*limit(rate, history.jitter * rate[-1]), history.window)}
    b, half = 2 * history.marks * rate, history.marks[-1] / 2
    change = b[-1] - interpolate(history.marks, b, np.array([half]), points=4)[0]
    doubt = abs(b[-1] - np.interp(half, history.marks, b) - change) + history.jitter * b[-1]
    window = (math.exp(half), history.window[1])
    return {
        "growth_rate": Estimate(b[-1], np.abs(b[history.marks > 0.8 * half] - b[-1]).max(), window),
        "growth_drift": Estimate(change / b[-1], doubt / b[-1]),
    }
