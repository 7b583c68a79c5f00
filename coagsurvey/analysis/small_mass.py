"""Measures the scaling function at small masses: its exponent tau, or its constant `a`.

A self-similar spectrum has the shape phi(x), with x = m / m_* and the characteristic mass m_*. Its
form at small x depends on the kernel, which goes as i^mu j^nu for i << j (Lee 2001, section 4):

| Kernel | At small x | Measured by | From |
|---|---|---|---|
| Gelling | phi ~ x^-tau | `gelling_tau` | n at a fixed x, as m_* grows |
| Not gelling, mu = 0 | phi ~ x^-tau | `fixed_mass_tau` | n at a fixed mass, as m_* grows |
| Not gelling, mu < 0 | d ln phi / d ln x = -a + b x^mu | `light_flank` | A fit to the slope |

For mu > 0 without gelation, tau comes from `oscillation.py`, and `fixed_mass_tau` checks it.

The three functions are estimators, which `fields.py` lists. They get the run as a `History`, whose
`exponent(ln Q)` is the power p in Q ~ m_*^p at large m_*. They raise `WithheldError` if the run
cannot support a value. A history also has the usable outputs (`rows`), evenly spaced values of
ln m_* (`marks`), and the range of m_* that decides a limit (`window`).

Users' scripts depend on the names `tau` and `a`, and on those of the error terms. No predicted
exponent may enter, since the values are to test the predictions. The constants are heuristics that
say where the spectrum is read. They shift the values and their errors, so try a change with
`scripts/error_bars.py`. The docstring of `inhomogeneity`, which the docs copy, states `_INSIDE`.
"""

import math

import numpy as np

from coagsurvey.analysis.approximation import interpolate, least_squares
from coagsurvey.analysis.history import History, longer_run
from coagsurvey.analysis.kinetics import gelling_sigma
from coagsurvey.analysis.spectrum import require_points, smooth_slopes
from coagsurvey.analysis.terms import drift, extrapolation_distance, fit
from coagsurvey.analysis.withheld import WithheldError
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.solution import Solution
from coagsurvey.methods.bins.numerics import RTOL_DEPLETING

_SMALL_X = 0.03  # the x at which a gelling spectrum is read
_CLEAR_OF_INITIAL = 10  # the masses that are read there must be this many times the initial m_*
# A kernel may be homogeneous only above its `scaling_mass`. tau is read at this many times that.
_INSIDE = 10

# The range of the fit for `a` is set by the depth, in e-folds of m² n below its peak. Nearer the
# peak, mergers still feed the flank. Further down, the error of the time steps grows.
_SHALLOWEST = 12.0
_DEEPEST = 30.0
_STEEPEST = 8.0  # the slope is about |mu| times the depth, and the range also ends at this slope
_LATEST_START = 0.55  # a range that ends early begins at this share of its last depth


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
    """Return tau of a gelling run, from n ~ m_*^-tau at a fixed small x (Lee 2001, eq. 11).

    One output's slope is off by a term in x^sigma, which takes dozens of decades to fade. Between
    points of equal x it cancels. Here sigma is the exponent in m_* ~ (t_0 - t)^(-1/sigma). No time
    enters tau, so the scaling relation sigma = lambda + 1 - tau remains a check.
    """
    sigma = gelling_sigma(history)["sigma"]  # where sigma is withheld, so is tau
    run = history.run
    if _SMALL_X * history.window[0] < _CLEAR_OF_INITIAL * history.m_star[0]:
        raise WithheldError(history.shortfall)
    log_mass = np.maximum(history.log_m_star + math.log(_SMALL_X), math.log(run.mass[0]))

    def log_values_at(places: Array, abscissa: Array, curves: Array) -> Array:
        """Return the logarithm of each output's curve, at that output's own ln(abscissa)."""
        log_curves = np.log(curves[history.rows] + 1e-300)
        return interpolate(np.log(abscissa), log_curves, places, points=12)

    if run.transform is None or run.s is None:
        power = history.exponent(log_values_at(log_mass, run.mass, run.n))
        tau = power.propagated(-power.value, derivative=-1)
    else:
        # The Laplace method stores the transform Σ m² n exp(-s m), which goes as s^(tau - 3). It is
        # read at s = 1 / m.
        power = history.exponent(log_values_at(-log_mass, run.s, run.transform))
        tau = power.propagated(3 - power.value, derivative=-1)
    return {"tau": tau.with_terms(masked_correction(sigma, tau))}


def fixed_mass_tau(history: History) -> dict[str, Estimate]:
    """Return tau from n ~ m_*^(tau - 2) at a fixed mass.

    As m_* grows, that mass traces n = m_*^-2 phi(x) to ever smaller x (Lee 2001, eq. 8). It must be
    a mass at which the kernel is homogeneous. If all are, the commonest size of the initial
    condition serves, since it has the longest history.
    """
    history.require_scaling()
    run = history.run
    if not run.exponents.is_homogeneous:
        scaling_mass = run.exponents.scaling_mass
        later = history.above(_INSIDE * scaling_mass)
        inside = _tau_of_bin(later, int(np.searchsorted(run.mass, _INSIDE * scaling_mass)))
        at_edge = _tau_of_bin(later, int(np.searchsorted(run.mass, scaling_mass)))
        return {"tau": inside.with_terms(inhomogeneity(inside.value, at_edge.value))}

    is_always_present = (run.n[history.rows] > 0).all(axis=0)
    if not is_always_present.any():
        raise WithheldError(Reason(Cause.NO_SIZE_PRESENT, Remedy.SECTIONAL_METHOD))
    candidates = np.flatnonzero(is_always_present)
    initial_number = run.n[0] * run.width
    commonest = candidates[np.argmax(initial_number[candidates])]
    return {"tau": _tau_of_bin(history, int(commonest))}


def _tau_of_bin(history: History, index: int) -> Estimate:
    """Return tau = 2 + p, where n ~ m_*^p in the bin with this index."""
    power = history.exponent(np.log(history.run.n[history.rows, index]))
    return power.propagated(2 + power.value, derivative=1)


def light_flank(history: History) -> dict[str, Estimate]:
    """Return `a` for mu < 0, at the last output, with its change since an earlier one.

    On the light flank of the spectrum, particles are only lost, to heavy ones. There

        d ln n / d ln m = -a + b x^mu + c x^nu.
    """
    history.require_scaling()
    rows = history.rows
    earlier_row = rows[np.searchsorted(history.log_m_star, history.marks[-2])]
    latest = _flank_intercept(history.run, rows[-1])
    earlier = _flank_intercept(history.run, earlier_row)
    return {"a": latest.with_terms(drift([earlier.value, latest.value]))}


def _flank_intercept(run: Solution, row: int) -> Estimate:
    """Return `a` at one output. Fits on other ranges, or with a further power, give its error."""
    mass, slope = smooth_slopes(run, row)
    require_points(mass.size, 8)
    log_height = np.log(run.n[row, np.searchsorted(run.mass, mass)]) + 2 * np.log(mass)
    is_below_peak = mass < mass[np.argmax(log_height)]
    depth = np.where(is_below_peak, log_height.max() - log_height, 0)
    deep = min(_DEEPEST, _STEEPEST / -run.mu)
    shallow = min(_SHALLOWEST, _LATEST_START * deep)
    if depth.max() < deep:
        raise WithheldError(Reason(Cause.LIGHT_PARTICLES_LEFT, longer_run(run)))

    def fitted_a(shallow: float, deep: float, extra_powers: tuple[float, ...] = ()) -> float:
        """Return `a` from a fit between these two depths."""
        is_inside = (shallow < depth) & (depth < deep)
        # The fit needs one point more than its unknowns, of which there are up to four besides the
        # extra powers.
        require_points(int(is_inside.sum()), 5 + len(extra_powers))
        x = mass[is_inside] / run.m_star[row]
        # The power 2 mu takes up the error of the grid. A power of 0 would repeat the constant.
        powers = {run.mu, run.nu, 2 * run.mu, *extra_powers} - {0.0}
        columns = [x**power for power in sorted(powers)]
        return float(-least_squares(slope[is_inside], 1.0, *columns)[0])

    a = fitted_a(shallow, deep)
    alternatives = [fitted_a(1.1 * shallow, deep), fitted_a(0.9 * shallow, 0.9 * deep)]
    if run.settings["kernel"] != "power":  # its expansion for i << j may hold other powers
        alternatives.append(fitted_a(shallow, deep, extra_powers=(run.mu / 2,)))
    term = fit(a, alternatives)
    if (run.settings["rtol"] or 0) > RTOL_DEPLETING:  # such long time steps roughen the flank
        term = term._replace(remedy=Remedy.LOWER_RTOL)
    fitted_masses = mass[(shallow < depth) & (depth < deep)]
    return Estimate(a, (term,), window=(fitted_masses[0], fitted_masses[-1]))
