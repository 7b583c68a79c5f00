"""Checks for `coagsurvey validate`: pure coagulation from monomers, with exact solutions.

- The three classical kernels A(i, j) = 1, (i + j) / 2 and ij. They are (i^mu j^nu + i^nu j^mu) / 2
  with (mu, nu) = (0, 0), (0, 1) and (1, 1). Each is solved by the sectional method ("bins"), the
  Laplace method and the collocation method.
- A = ij past its gelation at t_0 = 1.
- Three kernels after Ziff (1980), for each of which the moment M_g is known. They are ij / D,
  (i j^g + j i^g) / D and (ij)^g / D, with D = (i + j)^g - i^g - j^g.

The exact solutions are in `analysis/exact.py`. n is the mass spectrum, M_p its p-th moment, and
m_* = M_3 / M_2. At masses well below m_*, n falls as m^-tau. The last argument of each `Check` is
the largest error that passes. It is relative, but absolute for tau and for the slope.

The exact values follow from the problems, and must change only with them. The limits are tolerances
chosen for these settings. If a check fails, find the cause in the solver before loosening one.
The times may be changed along with the limits, but those in the two tables must precede gelation.
"""

from collections.abc import Iterator

import numpy as np

from coagsurvey import analyze, solve
from coagsurvey.analysis.exact import ONE_MOMENT, SOLUTIONS
from coagsurvey.analysis.spectrum import slopes
from coagsurvey.core.words import as_fraction
from coagsurvey.validation.check import Check, largest_relative_error, mass_error, relative_error

# By (mu, nu): the time of the comparison, and the error of M_2 that the sectional method may have.
_TIME_AND_LIMIT = {(0.0, 0.0): (1e8, 1e-3), (0.0, 1.0): (18.0, 3e-3), (1.0, 1.0): (0.9, 1e-3)}
# For Ziff's kernels: the time of the comparison, in units of 2 / (2^g - 2).
_ZIFF_TIMES = {"ziff-linear": 1e4, "ziff-exponential": 3.0, "ziff-gelling": 0.8}


def checks() -> Iterator[Check]:
    for mu, nu in SOLUTIONS:
        t, limit = _TIME_AND_LIMIT[mu, nu]
        yield from _by_sectional_method(mu, nu, t, limit)
        yield from _by_laplace_method(mu, nu, t)
        yield from _by_collocation(mu, nu, t)
    yield from _past_gelation()
    for g in (4 / 3, 3 / 2, 5 / 3):
        yield from _ziff_kernels(g)


def _by_sectional_method(mu: float, nu: float, t: float, limit: float) -> Iterator[Check]:
    """Check M_2 at time t, and the scaling properties at the end of a run that fills its grid."""
    exact = SOLUTIONS[mu, nu]
    case = f"{exact.label}, bins"
    run = solve(mu=mu, nu=nu, times=[t])
    fields = analyze(run)

    second_moment = run.moment(2)[int(np.searchsorted(run.t, t))]
    error = relative_error(second_moment, exact.second_moment(t))
    yield Check(case, f"M_2 at t = {t:g}", error, limit)
    absolute_error = relative_error(fields["tau"], exact.tau) * (exact.tau or 1)
    yield Check(case, "tau", absolute_error, 1e-3)
    if mu + nu > 1:  # the kernel gels
        yield Check(case, "t_0", relative_error(fields["t0"], 1), 1.1e-4)

    # The slope d ln n / d ln m should stay at -tau where the first bins, of one whole mass each,
    # meet the logarithmic ones. On the default grid that is at m = 40.
    mass, slope = slopes(run, -1)  # at the last output
    near_junction = (mass > 30) & (mass < 400)
    yield Check(case, "slope ripple", np.abs(slope[near_junction] + exact.tau).max(), 0.015)
    yield Check(case, "mass", mass_error(run), 1e-12)


def _by_laplace_method(mu: float, nu: float, t: float) -> Iterator[Check]:
    exact = SOLUTIONS[mu, nu]
    case = f"{exact.label}, laplace"
    run = solve(mu=mu, nu=nu, t_end=t, method="laplace")
    error = relative_error(run.moment(2)[-1], exact.second_moment(t))
    yield Check(case, f"M_2 at t = {t:g}", error, 1e-8)
    yield Check(case, "n_1 to n_32", largest_relative_error(run.n[-1], exact.n(run.mass, t)), 1e-7)


def _by_collocation(mu: float, nu: float, t: float) -> Iterator[Check]:
    exact = SOLUTIONS[mu, nu]
    case = f"{exact.label}, collocation"
    run = solve(mu=mu, nu=nu, t_end=t, method="collocation", accuracy=1e-7)
    error = relative_error(run.moment(2)[-1], exact.second_moment(t))
    yield Check(case, f"M_2 at t = {t:g}", error, 1e-7)
    in_bulk = run.mass < run.m_star[-1]
    error = largest_relative_error(run.n[-1, in_bulk], exact.n(run.mass[in_bulk], t))
    yield Check(case, "n up to m_*", error, 1e-6)


def _past_gelation() -> Iterator[Check]:
    """Check A = ij with an inert gel, when the finite particles (the sol) have the mass 1 / t."""
    case = "A = ij at t = 1.25, bins"
    t = 1.25
    run = solve(mu=1, nu=1, t_end=t, decades=5)
    yield Check(case, "sol mass", relative_error(run.moment(1)[-1], 1 / t), 1e-3)
    far_below_top = run.mass < 1e-4 * run.mass[-1]  # the end of the grid distorts the rest
    exact = SOLUTIONS[1.0, 1.0].n(run.mass[far_below_top], t)
    yield Check(case, "n", largest_relative_error(run.n[-1, far_below_top], exact), 5e-3)
    yield Check(case, "mass", mass_error(run), 1e-12)


def _ziff_kernels(g: float) -> Iterator[Check]:
    """Check the moment M_g, which is 1 + x, exp(x) or 1 / (1 - x), with x = (2^g - 2) t / 2."""
    time_unit = 2 / (2**g - 2)  # the third kernel gels at this time
    for kernel, exact_moment in ONE_MOMENT.items():
        case = f"{kernel}, g = {as_fraction(g)}"
        t = _ZIFF_TIMES[kernel] * time_unit
        gels = kernel == "ziff-gelling"
        t_end = None if gels else t  # without one, the run goes on far enough to measure t_0
        run = solve(kernel=kernel, params={"g": g}, moments=[g], times=[t], t_end=t_end)
        moment = run.moment(g)[np.searchsorted(run.t, t)]
        error = relative_error(moment, exact_moment(t / time_unit))
        yield Check(case, f"M_g at t = {t:.4g}", error, 1e-3)
        if gels:
            yield Check(case, "t_0", relative_error(analyze(run)["t0"], time_unit), 3e-4)
