"""Checks for `coagsurvey validate`: a kernel that changes in time, and particles that grow.

Both problems are solved by the sectional method at its default settings. A(i, j) is the kernel, and
M_p is the p-th moment of the mass spectrum. The last argument of each `Check` is the largest
relative error that passes. The check "mass" is of the mass budget, with what growth has added.

The exact values follow from the problems, and must change only with them. The limits are tolerances
chosen for these settings. If a check fails, find the cause in the solver before loosening one.
"""

import math
from collections.abc import Iterator

from coagsurvey import solve
from coagsurvey.validation.check import Check, mass_error, relative_error


def checks() -> Iterator[Check]:
    yield from _kernel_with_pulse()
    yield from _exponential_growth()


def _kernel_with_pulse() -> Iterator[Check]:
    """Check A = g(t) (i + j) / 2 from monomers, where g is a ramp plus a short, strong pulse.

    The solution is that of A = (i + j) / 2 at the time s = ∫ g dt: M_0 = exp(-s/2), M_2 = exp(s).
    """
    case = "A = g(t) (i + j) / 2"
    kernel = "(t + where(1 < t < 1.001, 1000, 0)) * (i + j) / 2"
    run = solve(kernel=kernel, normalize=False, t_end=2)  # the kernel as written, not rescaled
    s = 2 + 1  # t² / 2 from the ramp, and 1000 × 0.001 from the pulse
    yield Check(case, "M_0", relative_error(run.moment(0)[-1], math.exp(-s / 2)), 1e-3)
    yield Check(case, "M_2", relative_error(run.moment(2)[-1], math.exp(s)), 1e-3)


def _exponential_growth() -> Iterator[Check]:
    """Check A = 1 with dm/dt = m, from an exponential spectrum with M_0 = M_1 = 1.

    Then M_0 = 2 / (2 + t) and M_1 = exp(t). The spectrum stays exponential, so M_2 = 2 M_1² / M_0.
    """
    case = "A = 1, dm/dt = m"
    t = 3
    initial = {"exponential": {"number": 1, "mean_mass": 1}}
    # The exponents mu = nu = 0 give A = 1. In a formula, i is the particle's mass.
    run = solve(mu=0, nu=0, growth="i", initial=initial, t_end=t)
    number = 2 / (2 + t)
    mass = math.exp(t)
    yield Check(case, "M_0", relative_error(run.moment(0)[-1], number), 1e-3)
    yield Check(case, "M_2", relative_error(run.moment(2)[-1], 2 * mass**2 / number), 1e-3)
    yield Check(case, "mass", mass_error(run), 1e-10)
