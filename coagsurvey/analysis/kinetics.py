"""Measures how the characteristic mass m_* = M_3 / M_2 grows in time (Lee 2001, sections 4.1-4.3).

The law depends on the kernel's degree lambda, and on its power mu of the lighter mass:

| Regime | Law | The rate d ln m_* / dt | Reported as |
|---|---|---|---|
| lambda < 1 | m_* ~ t^z | z / t ~ m_*^(-1/z) | `z` |
| lambda = 1, mu = 0 | ln m_* = a + b t | b | `growth_rate` |
| lambda = 1, mu > 0 | (ln m_*)² = a + b t | b / (2 ln m_*) | `growth_rate`, `growth_drift` |
| lambda > 1 | m_* ~ (t_0 - t)^(-1/sigma) | ~ m_*^sigma | `sigma`, `t0`, `K` |

All the values are read from that rate as a function of m_*, which the solver stores as
`m_star_rate`. This needs no t_0 and no origin of time, and it keeps its digits where t_0 - t has
lost them. M_k is the k-th moment of the spectrum, and t_0 is the time of gelation.

The functions that return a dict are estimators, which `fields.py` lists. They get the run as a
`History`, which has its usable outputs (`rows`), its range of ln m_* (`span`), and evenly spaced
points in that range (`marks`). They raise `WithheldError` if the run cannot support a value.

Users' scripts depend on the reported names and their definitions. No predicted exponent may enter,
since the values are to test the predictions. The constants are heuristics that decide when a value
is believed, and looser ones risk reporting a false plateau. `_LONGEST_SPAN` only picks the advice.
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

# Near lambda = 1 the local sigma can rest on a false plateau. It is believed only once the time
# left to t_0 has shrunk by this many e-folds. Likewise z is believed once t has grown by as many.
_LEAST_E_FOLDS = 2.0
# Where the flux of mass falls as m_* grows, sigma needs this many e-folds. The latest change of
# sigma that has been seen, for the kernel (ij)^0.52, comes after 3.5.
_E_FOLDS_IF_FLUX_FALLS = 10.0
_STEADY_FLUX = 0.02  # the flux counts as steady unless it falls faster than m_*^(-0.02 sigma)
_LONGEST_SPAN = 90 * math.log(10)  # a range of ln m_* that every method can still cover


@error_term(BOUND, "`t0` and `K`, from a short run", Remedy.MORE_DECADES)
def time_left(duration: float) -> float:
    """All the time from the last output to t_0. This term takes the place of the other terms of the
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
    """The growth rate has no known limit. The term is its range, from its least to its greatest
    value, since ln m_* was half as large as at the end.
    """
    return float(np.ptp(local_rates))


@error_term(BOUND, "`growth_rate`, with μ = 0; φ, without gelation", Remedy.MORE_DECADES)
def mass_left_behind(history: History) -> float:
    """The value is in proportion to the mass that takes part. This is the relative error from the
    mass that is still below the `scaling_mass` of a kernel that is not homogeneous.
    """
    return share_left_behind(history)


def _rate_exponent(history: History) -> Estimate:
    """Return p in d ln m_* / dt ~ m_*^p, for large m_*."""
    return history.exponent(np.log(history.run.m_star_rate[history.rows]))


def _near_gelation(history: History) -> tuple[Estimate, bool]:
    """Return sigma as the run shows it, and whether it can be trusted to last up to t_0.

    The flux of mass at the cut-off goes as M_2 / m_* times the rate of growth. If it falls as m_*
    grows, the mass behind may catch up and change sigma, even after a plateau of a hundred decades
    (docs/results.md). That is ruled out once the spectrum behind has no time left to move.
    """
    sigma = _rate_exponent(history)
    e_folds = sigma.value * history.span  # by which t_0 - t has shrunk in the run
    if e_folds < _LEAST_E_FOLDS:
        raise WithheldError(history.shortfall)

    run = history.run
    rows = history.rows
    k = history.moment_order  # 2, or 3 where M_2 stays finite
    log_mass_at_cut_off = np.log(run.moment(k)[rows]) - (k - 1) * history.log_m_star
    flux_exponent = history.exponent(log_mass_at_cut_off + np.log(run.m_star_rate[rows]))
    # The flux goes as m_*^(2 sigma + 1 - lambda), so it has no more than twice the error of sigma.
    flux_error = min(flux_exponent.error, 2 * sigma.error)
    is_steady = flux_exponent.value + flux_error > -_STEADY_FLUX * sigma.value
    return sigma, is_steady or e_folds > _E_FOLDS_IF_FLUX_FALLS


def gelling_sigma(history: History) -> dict[str, Estimate]:
    """Return sigma in m_* ~ (t_0 - t)^(-1/sigma), from d ln m_* / dt ~ m_*^sigma."""
    sigma, can_last = _near_gelation(history)
    if can_last:
        return {"sigma": sigma}
    is_within_reach = _E_FOLDS_IF_FLUX_FALLS / sigma.value < _LONGEST_SPAN
    remedy = history.shortfall.remedy if is_within_reach else Remedy.LAMBDA_FURTHER_FROM_ONE
    raise WithheldError(Reason(Cause.SIGMA_UNSETTLED, remedy))


def gelation_time(history: History) -> dict[str, Estimate]:
    """Return t_0, as the limit of t + 1 / (sigma d ln m_*/dt), and K = (lambda - 1) t_0."""
    run = history.run
    rows = history.rows
    sigma, can_last = _near_gelation(history)
    # The stored rate is that of M_3 / M_2. If the history follows M_4 / M_3 instead, the first goes
    # as the power 1 + lag of the second. Otherwise the lag is 0.
    lag = history.exponent(np.log(run.m_star / history.m_star)[rows]).value
    remaining = (1 + lag) / (sigma.value * run.m_star_rate[rows])  # t_0 - t, at each output
    local_t0 = run.t[rows] + remaining
    at_end = remaining[-1]

    t0 = limit(history.at_marks(local_t0), history.noise.scaled(at_end))
    from_sigma = sigma.propagated(at_end, derivative=-at_end / sigma.value)
    t0 = t0.with_terms(*from_sigma.terms)
    # If sigma may still change, or the limit is too uncertain, all the time left counts as error.
    if not (can_last and t0.error < at_end):
        t0 = Estimate(float(local_t0[-1]), (time_left(at_end),))
    return {"t0": t0._replace(window=sigma.window), "K": t0.scaled(run.exponents.degree - 1)}


def power_law_growth(history: History) -> dict[str, Estimate]:
    """Return z in m_* ~ t^z, from d ln m_* / dt ~ m_*^(-1/z)."""
    exponent = _rate_exponent(history)
    e_folds = -exponent.value * history.span  # by which t has grown in the run
    if e_folds < _LEAST_E_FOLDS:
        raise WithheldError(history.shortfall)
    z = exponent.propagated(-1 / exponent.value, derivative=1 / exponent.value**2)
    if history.run.mu > 0:
        z = z.with_terms(transient(z.value, history.span))
    return {"z": z}


def borderline_growth(history: History) -> dict[str, Estimate]:
    """Return b in ln m_* = a + b t for mu = 0, and in (ln m_*)² = a + b t for mu > 0.

    The second b drifts. It is given at the end of the run, with `growth_drift`, its relative change
    since ln m_* was half as large.
    """
    marks = history.marks
    rates = history.run.m_star_rate[history.rows]
    if equal(history.run.mu, 0):
        growth_rate = limit(history.at_marks(rates), history.noise.scaled(rates[-1]))
        growth_rate = growth_rate.with_terms(mass_left_behind(history).scaled(rates[-1]))
        return {"growth_rate": growth_rate._replace(window=history.window)}

    log_m_star = history.log_m_star
    b = 2 * log_m_star * rates  # d (ln m_*)² / dt, at each output
    # Where a run ends depends on its grid, by about one e-fold of m_*. So the drift is also worked
    # out for an end that much earlier, which gives its error.
    end = marks[-1]
    ends = np.array([end - 1, end])
    b_at_ends = interpolate(log_m_star, b, ends, points=4)
    b_at_halves = interpolate(log_m_star, b, ends / 2, points=4)
    changes = 1 - b_at_halves / b_at_ends
    b_since_half = np.append(b_at_halves[-1], b[log_m_star > end / 2])
    window = (math.exp(end / 2), math.exp(end))
    return {
        "growth_rate": Estimate(b[-1], (creep(b_since_half),), window),
        "growth_drift": Estimate(changes[-1], (drift(changes), history.noise)),
    }
