"""Second ways to the exponents, from other data than their estimators read.

A second way is measured like any value, with its own error estimate, and is never reported. Where
the two ways are further apart than their errors allow, one of those errors is too small, and the
difference counts as an error of the exponent.
"""

import numpy as np

from coagsurvey.analysis.history import History
from coagsurvey.analysis.limit import limit
from coagsurvey.core.estimate import BOUND, Estimate, error_term
from coagsurvey.core.reasons import Remedy


@error_term(BOUND, "`tau`, `sigma`, `z`; `growth_rate` with μ = 0", Remedy.MORE_DECADES)
def cross_check(first: Estimate, second: Estimate) -> float:
    """The whole difference from a [second way](#self-similarity) of measuring the value, if it is
    more than the two errors together. Otherwise the other terms already cover it.
    """
    difference = abs(first.value - second.value)
    return difference if difference > first.error + second.error else 0.0


def gelling_exponents(history: History) -> dict[str, Estimate]:
    """Return tau from the growth of M_2 ~ m_*^(3 - tau), and sigma = lambda + 1 - tau from that."""
    run, order = history.run, history.moment_order
    growth = history.exponent(np.log(run.moment(order)[history.rows]))
    tau = growth.propagated(order + 1 - growth.value, derivative=-1)
    sigma = tau.propagated(run.exponents.degree + 1 - tau.value, derivative=-1)
    return {"tau": tau, "sigma": sigma}


def z_of_mean_mass(history: History) -> dict[str, Estimate]:
    """Return z in M_2 / M_1 ~ t^z, from the times of the outputs."""
    run, rows = history.run, history.rows
    of_mass = history.exponent(np.log(run.moment(2)[rows] / run.moment(1)[rows]))
    of_time = history.exponent(np.log(np.maximum(run.t[rows], run.t[rows[1]] / 2)))
    z = of_mass.value / of_time.value
    terms = of_time.propagated(z, derivative=-z / of_time.value).terms
    return {"z": of_mass.propagated(z, derivative=1 / of_time.value).with_terms(*terms)}


def growth_rate_of_mean_mass(history: History) -> dict[str, Estimate]:
    """Return b in ln M_2 = a + b t, from the times of the outputs."""
    run, rows = history.run, history.rows
    durations = np.diff(history.at_marks(run.t[rows]))
    rates = np.diff(history.at_marks(np.log(run.moment(2)[rows]))) / durations
    return {"growth_rate": limit(rates, history.noise.scaled(rates[-1]))}
