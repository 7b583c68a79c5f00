"""Finds out, while a config is read, whether a Laplace run would gel before its t_end.

The Laplace method cannot go past the gel time t_0, at which M_2 diverges. So `method.py` refuses a
t_end that is certain to lie beyond it. The bound that is returned here must therefore never be
below t_0. One that is too high only lets a run begin, which then stops as "gelled".

The kernel is A = (i^μ j^ν + i^ν j^μ) / 2, with μ ≤ ν ≤ 1, and gels if its degree λ = μ + ν is above
1. With the moments M_p = Σ k^p n_k, Hölder's inequality bounds the growth of M_2:

    dM_2/dt = M_(1+μ) M_(1+ν) ≤ M_1^(2-λ) M_2^λ,    so    t_0 ≥ (M_1 / M_2)^(λ-1) / ((λ - 1) M_1),

with the initial moments. That is an equality for A = ij. For other kernels it settles the question
if t_end is earlier. Otherwise a short trial run is solved, and its growth is extrapolated to an
upper bound of t_0. Only the length of that trial may be tuned.
"""

import math

from coagsurvey.core.regime import GELLING
from coagsurvey.methods.laplace.numerics import LAPLACE_RTOL, LaplaceNumerics
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

_TRIAL_DECADES = 16  # of growth in m_* = M_3 / M_2. More make the bound closer, and take longer.


def latest_gelation(problem: Problem, t_end: float) -> float:
    """Return a time by which the problem has gelled, or infinity if none is found or needed."""
    if problem.regime != GELLING:
        return math.inf
    mu, nu = problem.exponents.mu, problem.exponents.nu
    mass = problem.initial.moment(1)
    second_moment = problem.initial.moment(2)
    degree_above_one = mu + nu - 1
    earliest = math.pow(mass / second_moment, degree_above_one) / (degree_above_one * mass)
    if mu == 1:  # the kernel is ij, for which the bound is t_0 itself
        return earliest
    if t_end < earliest:
        return math.inf

    from coagsurvey.methods.gel_time_bound import gel_time_bound  # imports NumPy
    from coagsurvey.methods.laplace.driver import LaplaceRun

    open_ended = Schedule(t_end=None, times=(), moments=(), max_seconds=math.inf)
    trial = LaplaceRun(problem, LaplaceNumerics(_TRIAL_DECADES, LAPLACE_RTOL), open_ended)
    arrays = trial.integrate(deadline=math.inf).arrays
    return gel_time_bound(arrays["t"], arrays["m_star"], arrays["m_star_rate"])
