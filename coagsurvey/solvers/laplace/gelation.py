"""Finds out, before a survey starts, whether a Laplace run could reach its t_end."""

import dataclasses
import math

from coagsurvey.case import Case
from coagsurvey.regime import GELLING

_DECADES = 16


def latest_gelation(case: Case) -> float:
    """A time by which the case has gelled, or infinity if that is not certain before its t_end."""
    if case.regime != GELLING or case.t_end is None:
        return math.inf
    first, second = (sum(n * m**order for m, n in case.initial) for order in (1, 2))
    # dM_2/dt <= M_1^(2 - lambda) M_2^lambda by Hoelder's inequality, with equality for A = ij.
    excess = case.mu + case.nu - 1
    earliest = (first / second) ** excess / (excess * first)
    if case.mu == 1:
        return earliest
    if case.t_end < earliest:
        return math.inf
    from coagsurvey.solvers.laplace.driver import integrate

    trial = dataclasses.replace(case, t_end=None, times=(), moments=(), decades=_DECADES)
    arrays = integrate(trial, math.inf).arrays
    m_star, rate = arrays["m_star"], arrays["m_star_rate"]
    sigma = math.log(rate[-1] / rate[-9]) / math.log(m_star[-1] / m_star[-9])
    # The local sigma is still rising, so the time left that it gives is too long.
    return arrays["t"][-1] + 1.01 / (sigma * rate[-1]) if sigma > 0 else math.inf
