"""An upper bound of the gel time t_0, from a run that has come close to it.

The Laplace and the collocation method cannot go past t_0. They use this bound to refuse a later
t_end, or to stop a run that cannot reach it. So it must never be below t_0.

Near t_0 the characteristic mass m_* = M_3 / M_2 diverges as (t_0 - t)^(-1/σ). Therefore

    d ln m_* / dt = 1 / (σ (t_0 - t)) ~ m_*^σ.

The last outputs give σ as the slope of ln(d ln m_* / dt) against ln m_*, and then the time left.
That local σ rises towards its limit, so the time left comes out too long, as a bound needs. With t
and the rate taken at the last output, the bound is

    t + _SAFETY_FACTOR / (σ d ln m_* / dt).

Both constants may be tuned, but the safety factor must not fall below 1. A wider window needs a
longer run before there is any bound.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array

_WINDOW = 100.0  # σ is measured over this factor in m_*, after at least as much growth before it
_SAFETY_FACTOR = 1.01  # on the time left. A larger one only loosens the bound.


def gel_time_bound(t: Array, m_star: Array, m_star_rate: Array) -> float:
    """Return a time by which a run has gelled, or infinity if its outputs do not show one.

    Args:
        t: The times of the outputs.
        m_star: m_* at those times.
        m_star_rate: d ln m_* / dt at those times.
    """
    first = int(np.argmax(m_star * _WINDOW >= m_star[-1]))  # the window's first output
    is_too_short = m_star[first] < _WINDOW * m_star[0]
    is_accelerating = m_star_rate[-1] > m_star_rate[first] > 0
    if is_too_short or not is_accelerating:
        return math.inf
    log_growth = math.log(m_star[-1] / m_star[first])
    sigma = math.log(m_star_rate[-1] / m_star_rate[first]) / log_growth
    return float(t[-1] + _SAFETY_FACTOR / (sigma * m_star_rate[-1]))
