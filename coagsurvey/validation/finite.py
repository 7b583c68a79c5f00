"""Checks for `coagsurvey validate`: a gel that reacts, and a system of finitely many particles.

Both problems start from monomers, and have exact solutions. n_k is the number of particles of mass
k, per initial monomer, and M_0 is their sum. The exponents mu and nu give the kernel
(i^mu j^nu + i^nu j^mu) / 2. The first problem is solved by the sectional method, and the second by
Monte Carlo. The last argument of each `Check` is the largest relative error that passes.

The exact values follow from the problems, and must change only with them. The limits are tolerances
chosen for these settings. If a check fails, find the cause in the solver before loosening one.
"""

import math
from collections.abc import Iterator

import numpy as np

from coagsurvey import solve
from coagsurvey.validation.check import Check, largest_relative_error, mass_error, relative_error


def checks() -> Iterator[Check]:
    yield from _reactive_gel()
    yield from _finite_system()


def _reactive_gel() -> Iterator[Check]:
    """Check the kernel ij past gelation, when the gel swallows finite particles (the sol).

    In the solution of Flory (1941), n_k = (k t)^(k - 1) exp(-k t) / (k k!) at all times. The mass
    M of the sol is the smaller root of M = exp(-t (1 - M)).
    """
    case = "ij, reactive gel, t = 2"
    t = 2.0
    run = solve(mu=1, nu=1, gel="reactive", t_end=t, decades=10)

    sol_mass = 0.0
    for _ in range(100):  # a fixed-point iteration
        sol_mass = math.exp(-t * (1 - sol_mass))
    exact = [(k * t) ** (k - 1) * math.exp(-k * t) / (k * math.factorial(k)) for k in range(1, 21)]
    yield Check(case, "sol mass", relative_error(run.moment(1)[-1], sol_mass), 1e-3)
    yield Check(case, "n_1 to n_20", largest_relative_error(run.n[-1, :20], np.array(exact)), 2e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)


def _finite_system() -> Iterator[Check]:
    """Check the Marcus-Lushnikov process of n0 monomers with the kernel (i + j) / 2.

    The number of particles is distributed as 1 + Binomial(n0 - 1, exp(-t/2)). Its mean over these
    realizations has a standard error of 0.1%, and the limit is four times that. With fewer
    particles or realizations, the limit would have to grow.
    """
    case = "(i + j)/2, montecarlo, n0 = 1e4"
    t = 2.0
    n0 = 10**4
    run = solve(mu=0, nu=1, method="montecarlo", n0=n0, t_end=t, realizations=200)
    mean_number = (1 + (n0 - 1) * math.exp(-t / 2)) / n0
    yield Check(case, "M_0", relative_error(run.moment(0)[-1], mean_number), 4e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)
