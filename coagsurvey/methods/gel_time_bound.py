"""An upper bound of t_0, for the methods that cannot go past it."""

import math

import numpy as np

from coagsurvey.core.arrays import Array

_WINDOW = 100.0  # the local sigma is measured over this factor in m_*
_SAFETY_FACTOR = 1.01


def gel_time_bound(t: Array, m_star: Array, m_star_rate: Array) -> float:
    """Return a time by which a run has gelled, from its last outputs, or else infinity.

    Near t_0, d ln m_* / dt = 1 / (sigma (t_0 - t)) ~ m_*^sigma. The local sigma rises towards its
    limit, so the time left that it gives is too long.
    """
    earlier = int(np.argmax(m_star * _WINDOW >= m_star[-1]))
    if m_star[earlier] < _WINDOW * m_star[0] or not m_star_rate[-1] > m_star_rate[earlier] > 0:
        return math.inf
    log_growth = math.log(m_star[-1] / m_star[earlier])
    sigma = math.log(m_star_rate[-1] / m_star_rate[earlier]) / log_growth
    return float(t[-1] + _SAFETY_FACTOR / (sigma * m_star_rate[-1]))
