"""Closed systems from monomers."""

from collections.abc import Iterator

import numpy as np

from coagsurvey import analyze, solve
from coagsurvey.analysis.exact import ONE_MOMENT, SOLUTIONS
from coagsurvey.analysis.spectrum import slopes
from coagsurvey.core.words import as_fraction
from coagsurvey.validation.check import Check, mass_error, off

# (mu, nu): the time of the comparison, and the error of M_2 that the bins may have then.
_TIMES = {(0.0, 0.0): (1e8, 1e-3), (0.0, 1.0): (18.0, 3e-3), (1.0, 1.0): (0.9, 1e-3)}
_ZIFF_AT = {"ziff-linear": 1e4, "ziff-exponential": 3.0, "ziff-gelling": 0.8}  # c t / 2


def checks() -> Iterator[Check]:
    for mu, nu in SOLUTIONS:
        yield from _solvable(mu, nu)
    yield from _past_gelation()
    for g in (4 / 3, 3 / 2, 5 / 3):
        yield from _one_moment(g)


def _solvable(mu: float, nu: float) -> Iterator[Check]:
    exact, (t, limit) = SOLUTIONS[mu, nu], _TIMES[mu, nu]
    run = solve(mu=mu, nu=nu, times=[t])
    row, result, case = int(np.searchsorted(run.t, t)), analyze(run), f"{exact.label}, bins"
    yield Check(case, f"M_2 at t = {t:g}", off(run.moment(2)[row], exact.second_moment(t)), limit)
    yield Check(case, "tau", off(result["tau"], exact.tau) * (exact.tau or 1), 1e-3)
    if mu + nu > 1:
        yield Check(case, "t_0", off(result["t0"], 1), 1.1e-4)
    mass, slope = slopes(run, -1)
    junction = (mass > 30) & (mass < 400)
    yield Check(case, "slope ripple", np.abs(slope[junction] + exact.tau).max(), 0.015)
    yield Check(case, "mass", mass_error(run), 1e-12)
    run, case = solve(mu=mu, nu=nu, t_end=t, method="laplace"), f"{exact.label}, laplace"
    yield Check(case, f"M_2 at t = {t:g}", off(run.moment(2)[-1], exact.second_moment(t)), 1e-8)
    yield Check(case, "n_1 to n_32", np.abs(run.n[-1] / exact.n(run.mass, t) - 1).max(), 1e-7)
    run = solve(mu=mu, nu=nu, t_end=t, method="collocation", accuracy=1e-7)
    case, bulk = f"{exact.label}, collocation", run.mass < run.m_star[-1]
    yield Check(case, f"M_2 at t = {t:g}", off(run.moment(2)[-1], exact.second_moment(t)), 1e-7)
    n = run.n[-1, bulk]
    yield Check(case, "n up to m_*", np.abs(n / exact.n(run.mass[bulk], t) - 1).max(), 1e-6)


def _past_gelation() -> Iterator[Check]:
    t, case = 1.25, "A = ij at t = 1.25, bins"
    run = solve(mu=1, nu=1, t_end=t, decades=5)
    below = run.mass < 1e-4 * run.mass[-1]
    exact = SOLUTIONS[1.0, 1.0].n(run.mass[below], t)
    yield Check(case, "sol mass", off(run.moment(1)[-1], 1 / t), 1e-3)
    yield Check(case, "n", np.abs(run.n[-1, below] / exact - 1).max(), 5e-3)
    yield Check(case, "mass", mass_error(run), 1e-12)


def _one_moment(g: float) -> Iterator[Check]:
    t0 = 2 / (2**g - 2)
    for kernel, moment in ONE_MOMENT.items():
        t, case = _ZIFF_AT[kernel] * t0, f"{kernel}, g = {as_fraction(g)}"
        gels = kernel == "ziff-gelling"
        run = solve(
            kernel=kernel, params={"g": g}, moments=[g], times=[t], t_end=None if gels else t
        )
        found = run.moment(g)[np.searchsorted(run.t, t)]
        yield Check(case, f"M_g at t = {t:.4g}", off(found, moment(t / t0)), 1e-3)
        if gels:
            yield Check(case, "t_0", off(analyze(run)["t0"], t0), 3e-4)
