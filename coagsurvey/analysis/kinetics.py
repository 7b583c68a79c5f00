"""How m_* grows: z, the borderline's rate, and sigma and t_0.

All come from d ln m_* / dt as a function of m_*. That needs no t_0 and no origin of time, and it
keeps its digits where t has lost them.
"""

import math

import numpy as np

from coagsurvey.analysis.approximation import interpolate
from coagsurvey.analysis.collapse import share_left_behind
from coagsurvey.analysis.history import History
from coagsurvey.analysis.limit import limit
from coagsurvey.analysis.terms import drift
from coagsurvey.analysis.withheld import WithheldError
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.regime import equal

# Near lambda = 1 the local sigma rests on false plateaus. It is believed once the time left to t_0
# has shrunk by this many e-folds. Likewise z is believed once t has grown by as many.
_APPROACH = 2.0
# Where the flux of mass falls, it takes this many. The latest change of sigma that has been seen,
# for (ij)^0.52, comes after 3.5.
_FROZEN = 10.0
_STEADY_FLUX = 0.02  # a flux counts as steady if its exponent is less than this share of sigma
_LONGEST_SPAN = 90 * math.log(10)  # of ln m_*, that any method can cover


@error_term(BOUND, "`t0` and `K`, from a short run", Remedy.MORE_DECADES)
def time_left(duration: float) -> float:
    """All the time from the last output to t_0. It takes the place of the other terms of the
    measurement where those are larger, or where σ has not settled.
    """
    return duration


@error_term(BOUND, "`z`, with μ > 0", Remedy.MORE_DECADES)
def transient(z: float, span: float) -> float:
    """The local z overshoots and turns, so it can look settled while the initial condition still
    shows. That leaves a relative t_1 / t, where t_1 is the time scale of the first mergers. It is
    taken as exp(−g / z), where g is the growth of ln m_* in the run.
    """
    return z * math.exp(-span / z)


@error_term(BOUND, "`growth_rate`, with μ > 0", None)
def creep(local_rates: Array) -> float:
    """This rate has no known limit. The term is its range, from its least to its greatest value,
    since ln m_* was half as large as at the end.
    """
    return float(np.ptp(local_rates))


@error_term(BOUND, "`growth_rate`, with μ = 0; φ, without gelation", Remedy.MORE_DECADES)
def mass_left_behind(history: History) -> float:
    """The value is in proportion to the mass that takes part. This is the relative error from the
    mass that is still below the `scaling_mass` of a kernel that is not homogeneous.
    """
    return share_left_behind(history)


def _rate_exponent(history: History) -> Estimate:
    return history.exponent(np.log(history.run.m_star_rate[history.rows]))


def _near_gelation(history: History) -> tuple[Estimate, bool]:
    """Return the local sigma, and whether it can last.

    The flux of mass at the cut-off goes as M_2 / m_* times the rate of growth. If it falls as m_*
    grows, the mass behind may catch up and change sigma, even after a plateau of a hundred decades
    (docs/results.md). That is ruled out once the spectrum behind has no time left to move.
    """
    sigma = _rate_exponent(history)
    e_folds = sigma.value * history.span
    if e_folds < _APPROACH:
        raise WithheldError(history.shortfall)
    run, order, rows = history.run, history.moment_order, history.rows
    log_amount = np.log(run.moment(order)[rows]) - (order - 1) * history.log_m_star
    flux = history.exponent(log_amount + np.log(run.m_star_rate[rows]))
    # The flux goes as m_*^(2 sigma + 1 - lambda), so it has no more than twice the error of sigma.
    is_steady = flux.value + min(flux.error, 2 * sigma.error) > -_STEADY_FLUX * sigma.value
    return sigma, is_steady or e_folds > _FROZEN


def gelling_sigma(history: History) -> dict[str, Estimate]:
    """m_* ~ (t_0 - t)^(-1/sigma), so that the rate is 1 / (sigma (t_0 - t)) ~ m_*^sigma."""
    sigma, can_last = _near_gelation(history)
    if can_last:
        return {"sigma": sigma}
    is_within_reach = _FROZEN / sigma.value < _LONGEST_SPAN
    remedy = history.shortfall.remedy if is_within_reach else Remedy.LAMBDA_FURTHER_FROM_ONE
    raise WithheldError(Reason(Cause.SIGMA_UNSETTLED, remedy))


def gelation_time(history: History) -> dict[str, Estimate]:
    """t_0 is the limit of t + 1 / (sigma d ln m_*/dt), and K = (lambda - 1) t_0."""
    run = history.run
    sigma, can_last = _near_gelation(history)
    # The stored rate is that of M_3 / M_2. For tau > 3, that grows more slowly than the cut-off.
    lag = history.exponent(np.log(run.m_star / history.m_star)[history.rows]).value
    left = (1 + lag) / (sigma.value * run.m_star_rate[history.rows])
    local_t0 = run.t[history.rows] + left
    t0 = limit(history.at_marks(local_t0), history.noise.scaled(left[-1]))
    from_sigma = sigma.propagated(left[-1], derivative=-left[-1] / sigma.value)
    t0 = t0.with_terms(*from_sigma.terms)
    if not (can_last and t0.error < left[-1]):
        t0 = Estimate(float(local_t0[-1]), (time_left(left[-1]),))
    return {"t0": t0._replace(window=sigma.window), "K": t0.scaled(run.exponents.degree - 1)}


def power_law_growth(history: History) -> dict[str, Estimate]:
    """m_* ~ t^z, so that the rate is z / t ~ m_*^(-1/z)."""
    exponent = _rate_exponent(history)
    if -exponent.value * history.span < _APPROACH:
        raise WithheldError(history.shortfall)
    z = exponent.propagated(-1 / exponent.value, derivative=1 / exponent.value**2)
    if history.run.mu > 0:
        z = z.with_terms(transient(z.value, history.span))
    return {"z": z}


def borderline_growth(history: History) -> dict[str, Estimate]:
    """Return b in ln m_* = a + b t for mu = 0, and in (ln m_*)^2 = a + b t for mu > 0.

    The second b drifts. It is given at the end of the run, with its relative change since ln m_*
    was half as large. Where a run ends depends on its grid, by about one e-fold of m_*.
    """
    marks = history.marks
    rates = history.run.m_star_rate[history.rows]
    if equal(history.run.mu, 0):
        growth_rate = limit(history.at_marks(rates), history.noise.scaled(rates[-1]))
        growth_rate = growth_rate.with_terms(mass_left_behind(history).scaled(rates[-1]))
        return {"growth_rate": growth_rate._replace(window=history.window)}

    log_m_star, end = history.log_m_star, marks[-1]
    b = 2 * log_m_star * rates
    ends = np.array([end - 1, end])
    at_ends, at_halves = (interpolate(log_m_star, b, at, points=4) for at in (ends, ends / 2))
    changes = 1 - at_halves / at_ends
    since_half = np.append(at_halves[-1], b[log_m_star > end / 2])
    window = (math.exp(end / 2), math.exp(end))
    return {
        "growth_rate": Estimate(b[-1], (creep(since_half),), window),
        "growth_drift": Estimate(changes[-1], (drift(changes), history.noise)),
    }
