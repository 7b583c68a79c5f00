"""Measures the scaling exponents a second way, from other data, as a check on the first.

m_* is the characteristic mass of the spectrum, M_k its k-th moment, and lambda the kernel's degree.

| Value | Defined by | The reported value reads | The second way reads |
|---|---|---|---|
| tau, gelling | n ~ m^-tau | The spectrum | M_2 against m_* |
| sigma | m_* ~ (t_0 - t)^(-1/sigma) | d ln m_* / dt | M_2 against m_* |
| z | m_* ~ t^z | d ln m_* / dt | M_2 / M_1 against t |
| growth_rate | ln m_* = a + b t | d ln m_* / dt | M_2 against t |

`fields.py` pairs each second way with its value, and `measure.py` compares the two. A second way
has its own error estimate, and is never reported. Where the two are further apart than their errors
allow, one of those errors is too small, and the difference is added to the reported error. That is
a check only as long as the two ways read different data, so that must stay. How a second way
reads its data may be changed, and affects only errors, and with them which values are reported.

Below, `history.exponent(ln Q)` is the power p in Q ~ m_*^p, extrapolated to infinite m_*.
`history.rows` are the usable outputs, and `at_marks` interpolates to even steps of ln m_*, which
bound the *windows*.
"""

import numpy as np

from coagsurvey.analysis.history import History
from coagsurvey.analysis.limit import limit
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.reasons import Remedy


@error_term(BOUND, "`tau`, `sigma`, `z`; `growth_rate` with μ = 0", Remedy.MORE_DECADES)
def cross_check(first: Estimate, second: Estimate) -> float:
    """The whole difference from a [second way](#estimators) of measuring the value, if it is
    more than the two errors together. Otherwise the other terms already cover it.
    """
    difference = abs(first.value - second.value)
    return difference if difference > first.error + second.error else 0.0


def gelling_exponents(history: History) -> dict[str, Estimate]:
    """Return tau from M_k ~ m_*^(k + 1 - tau), and sigma = lambda + 1 - tau from that.

    The order k is 2, or 3 for a spectrum so steep that M_2 stays finite.
    """
    run = history.run
    k = history.moment_order
    power = history.exponent(np.log(run.moment(k)[history.rows]))
    tau = power.propagated(k + 1 - power.value, derivative=-1)
    sigma = tau.propagated(run.exponents.degree + 1 - tau.value, derivative=-1)
    return {"tau": tau, "sigma": sigma}


def z_of_mean_mass(history: History) -> dict[str, Estimate]:
    """Return z in M_2 / M_1 ~ t^z. With M_2 / M_1 ~ m_*^p and t ~ m_*^q, it is p / q."""
    run = history.run
    rows = history.rows
    times = np.maximum(run.t[rows], run.t[rows[1]] / 2)  # the first may be 0, which has no log
    p = history.exponent(np.log(run.moment(2)[rows] / run.moment(1)[rows]))
    q = history.exponent(np.log(times))
    z = p.value / q.value
    from_p = p.propagated(z, derivative=1 / q.value)
    from_q = q.propagated(z, derivative=-z / q.value)
    return {"z": from_p.with_terms(*from_q.terms)}


def growth_rate_of_mean_mass(history: History) -> dict[str, Estimate]:
    """Return b in ln M_2 = a + b t, as the limit of its means over successive windows of ln m_*."""
    run = history.run
    rows = history.rows
    durations = np.diff(history.at_marks(run.t[rows]))
    gains = np.diff(history.at_marks(np.log(run.moment(2)[rows])))
    rates = gains / durations
    return {"growth_rate": limit(rates, history.noise.scaled(rates[-1]))}
