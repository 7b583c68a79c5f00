"""The reactive gel, and finite systems, where they are known exactly."""

import math
from collections.abc import Iterator

import numpy as np

from coagsurvey import solve
from coagsurvey.validation.check import Check, mass_error, off


def checks() -> Iterator[Check]:
    # Flory (1941): the sol's mass solves M = exp(-t (1 - M)).
    t, sol, case = 2.0, 0.0, "ij, reactive gel, t = 2"
    for _ in range(100):
        sol = math.exp(-t * (1 - sol))
    run = solve(mu=1, nu=1, gel="reactive", t_end=t, decades=10)
    exact = [(k * t) ** (k - 1) * math.exp(-k * t) / (k * math.factorial(k)) for k in range(1, 21)]
    yield Check(case, "sol mass", off(run.moment(1)[-1], sol), 1e-3)
    yield Check(case, "n_1 to n_20", np.abs(run.n[-1, :20] / exact - 1).max(), 2e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)

    # The number of particles is 1 + Binomial(n0 - 1, exp(-t/2)). Its standard error here is 0.1%.
    n0, case = 10**4, "(i + j)/2, montecarlo, n0 = 1e4"
    run = solve(mu=0, nu=1, method="montecarlo", n0=n0, t_end=t, realizations=200)
    yield Check(case, "M_0", off(run.moment(0)[-1], (1 + (n0 - 1) * math.exp(-t / 2)) / n0), 4e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)
