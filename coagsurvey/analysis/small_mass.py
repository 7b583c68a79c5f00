"""The scaling function at small x = m / m_*: tau, and a for mu < 0."""

import math

import numpy as np

from coagsurvey.analysis.approximation import interpolate, least_squares
from coagsurvey.analysis.history import History, longer_run
from coagsurvey.analysis.kinetics import gelling_sigma
from coagsurvey.analysis.spectrum import require_points, smooth_slopes
from coagsurvey.analysis.terms import drift, extrapolation_distance, fit
from coagsurvey.analysis.withheld import WithheldError
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.bins.numerics import RTOL_DEPLETING

SMALL_X = 0.03
_INSIDE = 10  # times the scaling mass is well inside the range where a kernel is homogeneous
# The light flank is fitted by its depth, in e-folds of n m^2 below the peak. Its slope is about
# |mu| times that. Nearer the peak mergers still feed it; further down, the steps' error grows.
_DEEPEST, _STEEPEST, _SHALLOWEST = 30.0, 8.0, 12.0


@error_term(BOUND, "`tau`, gelling", Remedy.MORE_DECADES)
def masked_correction(sigma: Estimate, tau: Estimate) -> float:
    """τ has the same slow correction to scaling as σ, but in a short run the fast decay of the
    initial condition masks it. This is the `extrapolation_distance` of σ less that of τ, if that is
    positive.
    """
    of_sigma, of_tau = (each.size_of(extrapolation_distance) for each in (sigma, tau))
    return max(of_sigma - of_tau, 0.0)


@error_term(BOUND, "`tau`, orderly, if the kernel is not homogeneous", None)
def inhomogeneity(inside: float, at_edge: float) -> float:
    """τ is read at ten times the `scaling_mass`, where the kernel is not quite homogeneous yet.
    This is the change of τ from the `scaling_mass` to there.
    """
    return inside - at_edge


def gelling_tau(history: History) -> dict[str, Estimate]:
    """The slope of the spectrum, between points of equal small x at different times.

    One output's slope is off by a term in x^sigma, which takes dozens of decades to fade. Between
    points of equal x it cancels. No time enters, so sigma = lambda + 1 - tau remains a check.
    """
    sigma = gelling_sigma(history)["sigma"]  # where sigma cannot settle, nor can tau
    run = history.run
    if SMALL_X * history.window[0] < 10 * history.m_star[0]:
        raise WithheldError(history.shortfall)
    log_mass = np.maximum(history.log_m_star + math.log(SMALL_X), math.log(run.mass[0]))
    if run.transform is None or run.s is None:
        x, curves, at, offset = run.mass, run.n, log_mass, 0
    else:  # G_2 ~ s^(tau - 3), at s = 1 / m
        x, curves, at, offset = run.s, run.transform, -log_mass, 3
    levels = interpolate(np.log(x), np.log(curves[history.rows] + 1e-300), at, points=12)
    slope = history.exponent(levels)
    tau = slope.propagated(offset - slope.value, derivative=-1)
    return {"tau": tau.with_terms(masked_correction(sigma, tau))}


def fixed_mass_tau(history: History) -> dict[str, Estimate]:
    """The particles of a fixed mass trace phi to ever smaller x, so that n ~ m_*^(tau - 2).

    That holds where they feel the homogeneous kernel. If all masses do, the commonest size of the
    initial condition serves, since it has the longest history.
    """
    history.require_scaling()
    run = history.run
    if not run.exponents.is_homogeneous:
        scaling_mass = run.exponents.scaling_mass
        later = history.above(_INSIDE * scaling_mass)
        inside, at_edge = (
            _tau_of_bin(later, int(np.searchsorted(run.mass, mass)))
            for mass in (_INSIDE * scaling_mass, scaling_mass)
        )
        return {"tau": inside.with_terms(inhomogeneity(inside.value, at_edge.value))}
    n = run.n[history.rows]
    is_present = (n > 0).all(axis=0)
    if not is_present.any():
        raise WithheldError(Reason(Cause.NO_SIZE_PRESENT, Remedy.SECTIONAL_METHOD))
    candidates = np.flatnonzero(is_present)
    commonest = candidates[np.argmax((run.n[0] * run.width)[candidates])]
    return {"tau": _tau_of_bin(history, int(commonest))}


def _tau_of_bin(history: History, index: int) -> Estimate:
    slope = history.exponent(np.log(history.run.n[history.rows, index]))
    return slope.propagated(2 + slope.value, derivative=1)


def light_flank(history: History) -> dict[str, Estimate]:
    """For mu < 0, slope = -a + b x^mu + c x^nu: light particles are only lost, to heavy ones."""
    history.require_scaling()
    run, rows = history.run, history.rows
    earlier_row = rows[np.searchsorted(history.log_m_star, history.marks[-2])]
    latest, earlier = _flank_intercept(run, rows[-1]), _flank_intercept(run, earlier_row)
    return {"a": latest.with_terms(drift([earlier.value, latest.value]))}


def _flank_intercept(run: Solution, row: int) -> Estimate:
    """Return a at one output."""
    mass, slope = smooth_slopes(run, row)
    require_points(mass.size, 8)
    level = np.log(run.n[row, np.searchsorted(run.mass, mass)]) + 2 * np.log(mass)
    depth = np.where(mass < mass[np.argmax(level)], level.max() - level, 0)
    high = min(_DEEPEST, _STEEPEST / -run.mu)
    low = min(_SHALLOWEST, 0.55 * high)
    if depth.max() < high:
        raise WithheldError(Reason(Cause.LIGHT_PARTICLES_LEFT, longer_run(run)))

    def intercept(low: float, high: float, *extra: float) -> float:
        chosen = (low < depth) & (depth < high)
        require_points(int(chosen.sum()), 5 + len(extra))
        x = mass[chosen] / run.m_star[row]
        powers = {run.mu, run.nu, 2 * run.mu, *extra} - {0.0}  # the grid's error goes as x^(2 mu)
        return float(-least_squares(slope[chosen], 1.0, *(x**power for power in sorted(powers)))[0])

    a = intercept(low, high)
    others = [intercept(1.1 * low, high), intercept(0.9 * low, 0.9 * high)]
    if run.settings["kernel"] != "power":  # its expansion for i << j may hold other powers
        others.append(intercept(low, high, run.mu / 2))
    inside = mass[(low < depth) & (depth < high)]
    term = fit(a, others)
    if (run.settings["rtol"] or 0) > RTOL_DEPLETING:  # the steps then roughen the flank
        term = term._replace(remedy=Remedy.LOWER_RTOL)
    return Estimate(a, (term,), (inside[0], inside[-1]))
