"""Checks for `coagsurvey validate`: three steady states that are known exactly.

In each, coagulation is balanced by a source or by fragmentation. The sectional method runs until it
finds the spectrum steady. A(i, j) is the kernel, n_k the number of particles of mass k, and M_p the
p-th moment. The exponents mu = nu = 0 give A = 1, and `decades` is the grid's range of masses. The
last argument of each `Check` is the largest error that passes. It is relative, but absolute for the
slope. The check "mass" is of the mass budget.

The exact values follow from the problems, and must change only with them. The limits are tolerances
chosen for these settings. If a check fails, find the cause in the solver before loosening one.
"""

import math
from collections.abc import Iterator

import numpy as np

from coagsurvey import analyze, solve
from coagsurvey.validation.check import Check, largest_relative_error, mass_error, relative_error


def checks() -> Iterator[Check]:
    yield from _source_of_monomers()
    yield from _shattering()
    yield from _breakage()


def _source_of_monomers() -> Iterator[Check]:
    """Check the power law n = C m^-((mu + nu + 3) / 2) that carries a constant flux of mass.

    The kernel is (i^mu j^nu + i^nu j^mu) / 2, and the source adds J monomers in unit time. With
    d = nu - mu, the amplitude is C = √(J (1 - d²) cos(π d / 2) / 2π), as in docs/open.md.
    """
    case = "(0, 1/2), source 2"
    mu, nu = 0, 0.5
    source = 2
    run = solve(mu=mu, nu=nu, source=source, initial="none", decades=12)
    fields = analyze(run)

    exponent = (mu + nu + 3) / 2
    d = nu - mu
    amplitude = math.sqrt(source * (1 - d**2) * math.cos(math.pi * d / 2) / (2 * math.pi))
    absolute_error = relative_error(fields["steady_slope"], -exponent) * exponent
    yield Check(case, "slope", absolute_error, 1e-3)
    yield Check(case, "amplitude", relative_error(fields["steady_amplitude"], amplitude), 5e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)


def _shattering() -> Iterator[Check]:
    """Check A = 1, when pairs also shatter into monomers at the rate e A, with e = 0.01.

    For a total mass of 1, the steady state has M_0 = 2e / (1 + 2e) and n_1 = e / (1 + e).
    """
    case = "A = 1, shattering 0.01 A"
    run = solve(mu=0, nu=0, shattering="0.01 * A", decades=7)
    yield Check(case, "M_0", relative_error(run.moment(0)[-1], 0.02 / 1.02), 2e-3)
    yield Check(case, "n_1", relative_error(run.n[-1, 0], 0.01 / 1.01), 2e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)


def _breakage() -> Iterator[Check]:
    """Check A = 1, when each of the k - 1 bonds of a particle of mass k breaks at the rate b.

    Blatz and Tobolsky (1945) found n_k = (1 - p)² p^(k - 1), where p / (1 - p)² = 1 / (2b).
    """
    case = "A = 1, breakage 1e-4 (i - 1)"
    b = 1e-4
    run = solve(mu=0, nu=0, breakage=f"{b} * (i - 1)", decades=4)
    p = 1 + b - math.sqrt(b * (2 + b))  # the root below 1
    exact = (1 - p) ** 2 * p ** np.arange(40)
    yield Check(case, "M_2", relative_error(run.moment(2)[-1], (1 + p) / (1 - p)), 2e-3)
    yield Check(case, "n_1 to n_40", largest_relative_error(run.n[-1, :40], exact), 2e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)
