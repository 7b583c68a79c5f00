"""The steady states that are known exactly."""

import math
from collections.abc import Iterator

import numpy as np

from coagsurvey import analyze, solve
from coagsurvey.validation.check import Check, mass_error, off


def checks() -> Iterator[Check]:
    run, case = solve(mu=0, nu=0.5, source=2, initial="none", decades=12), "(0, 1/2), source 2"
    row = analyze(run)
    amplitude = math.sqrt(2 * 0.75 * math.cos(math.pi / 4) / (2 * math.pi))
    yield Check(case, "slope", off(row["steady_slope"], -1.75) * 1.75, 1e-3)
    yield Check(case, "amplitude", off(row["steady_amplitude"], amplitude), 5e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)

    run, case = solve(mu=0, nu=0, shattering="0.01 * A", decades=7), "A = 1, shattering 0.01 A"
    yield Check(case, "M_0", off(run.moment(0)[-1], 0.02 / 1.02), 2e-3)
    yield Check(case, "n_1", off(run.n[-1, 0], 0.01 / 1.01), 2e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)

    # Blatz and Tobolsky (1945): n_k = (1 - p)^2 p^(k - 1), with p / (1 - p)^2 = 1 / 2b.
    b, case = 1e-4, "A = 1, breakage 1e-4 (i - 1)"
    run, p = solve(mu=0, nu=0, breakage=f"{b} * (i - 1)", decades=4), 1 + b - math.sqrt(b * (2 + b))
    exact = (1 - p) ** 2 * p ** np.arange(40)
    yield Check(case, "M_2", off(run.moment(2)[-1], (1 + p) / (1 - p)), 2e-3)
    yield Check(case, "n_1 to n_40", np.abs(run.n[-1, :40] / exact - 1).max(), 2e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)
