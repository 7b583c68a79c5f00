"""Exact solutions with rates that change in time, and with growth."""

import math
from collections.abc import Iterator

from coagsurvey import solve
from coagsurvey.validation.check import Check, mass_error, off


def checks() -> Iterator[Check]:
    # The run of (i + j) / 2, at the time that is the factor's integral.
    kernel, case = "(t + where(1 < t < 1.001, 1000, 0)) * (i + j) / 2", "A = g(t) (i + j) / 2"
    run, spent = solve(kernel=kernel, normalize=False, t_end=2), 2 + 1
    yield Check(case, "M_0", off(run.moment(0)[-1], math.exp(-spent / 2)), 1e-3)
    yield Check(case, "M_2", off(run.moment(2)[-1], math.exp(spent)), 1e-3)

    start, case = {"exponential": {"number": 1, "mean_mass": 1}}, "A = 1, dm/dt = m"
    run, number, mass = solve(mu=0, nu=0, growth="i", initial=start, t_end=3), 2 / 5, math.exp(3)
    yield Check(case, "M_0", off(run.moment(0)[-1], number), 1e-3)
    yield Check(case, "M_2", off(run.moment(2)[-1], 2 * mass**2 / number), 1e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)
