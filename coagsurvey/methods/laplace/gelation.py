"""Finds out, before a survey starts, whether a Laplace run could reach its t_end."""

import math

from coagsurvey.core.regime import GELLING
from coagsurvey.methods.laplace.numerics import LAPLACE_RTOL, LaplaceNumerics
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

_DECADES = 16


def latest_gelation(problem: Problem, t_end: float) -> float:
    """A time by which it has gelled, or infinity if that is not certain before t_end."""
    if problem.regime != GELLING:
        return math.inf
    mu, nu = problem.exponents.mu, problem.exponents.nu
    first, second = problem.initial.moment(1), problem.initial.moment(2)
    # dM_2/dt <= M_1^(2 - lambda) M_2^lambda by Hoelder's inequality, with equality for A = ij.
    excess = mu + nu - 1
    earliest = math.pow(first / second, excess) / (excess * first)
    if mu == 1:
        return earliest
    if t_end < earliest:
        return math.inf
    from coagsurvey.methods.gel_time_bound import gel_time_bound
    from coagsurvey.methods.laplace.driver import LaplaceRun

    trial = LaplaceRun(
        problem, LaplaceNumerics(_DECADES, LAPLACE_RTOL), Schedule(None, (), (), math.inf)
    )
    arrays = trial.integrate(math.inf).arrays
    return gel_time_bound(arrays["t"], arrays["m_star"], arrays["m_star_rate"])
