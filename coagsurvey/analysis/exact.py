"""The exact solutions of the discrete coagulation equation, from monomers with n_1(0) = 1.

Here n_k(t) is the number of particles of mass k, and A(i, j) is the kernel. Three kernels have a
solution in closed form (see Lee 2001, sections 1 and 2). For three more, one moment is known.

`coagsurvey validate` checks the solvers against these, and the figures draw them for comparison.
The code that measures a run must never read them, or its values would be no independent test.
The formulas are exact, and only their evaluation may be changed. `_LARGE_K` balances rounding
against the series' next term, 1 / (360 k³).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from coagsurvey.core.arrays import Array

# From this k on, the remainder of Stirling's formula is taken from its series. Subtracting the
# formula from ln k! would lose digits.
_LARGE_K = 100


class Exact(NamedTuple):
    """The solution for one kernel."""

    label: str  # the kernel, as a figure names it
    tau: float  # the exponent of the scaling function at small masses, φ ~ x^-tau
    second_moment: Callable[[float], float]  # M_2(t), before any gelation
    n: Callable[[Array, float], Array]  # n_k(t), given the masses k and a time t > 0


def _borel(k: Array, u: float) -> Array:
    """Return the Borel distribution (k u)^(k-1) exp(-k u) / k!.

    With ln k! = k ln k - k + ln(2 π k) / 2 + r, the large terms cancel analytically. What is left
    keeps its digits at any k:

        k^(-3/2) exp(-k (u - 1 - ln u) - r) / (u sqrt(2 π)).
    """
    by_subtraction = gammaln(k + 1) - k * np.log(k) + k - np.log(2 * np.pi * k) / 2
    remainder = np.where(k < _LARGE_K, by_subtraction, 1 / (12 * k))
    return k**-1.5 * np.exp(-k * (u - 1 - math.log(u)) - remainder) / (u * math.sqrt(2 * math.pi))


def _constant(k: Array, t: float) -> Array:
    """Return n_k = (t/2)^(k-1) / (1 + t/2)^(k+1), for A = 1."""
    return np.exp(-(k - 1) * math.log1p(2 / t)) / (1 + t / 2) ** 2


def _additive(k: Array, t: float) -> Array:
    """Return n_k = exp(-t/2) Borel(k, u) with u = 1 - exp(-t/2), for A = (i + j)/2."""
    return math.exp(-t / 2) * _borel(k, -math.expm1(-t / 2))


def _product(k: Array, t: float) -> Array:
    """Return n_k = Borel(k, t) / k, for A = ij.

    A gel forms at t = 1. After that n_k(t) = n_k(1) / t, if the gel does not react.
    """
    return _borel(k, min(t, 1)) / k / max(t, 1)


# The keys are (mu, nu) of the kernel A = (i^mu j^nu + i^nu j^mu) / 2.
SOLUTIONS = {
    (0.0, 0.0): Exact("A = 1", tau=0.0, second_moment=lambda t: 1 + t, n=_constant),
    (0.0, 1.0): Exact("A = (i+j)/2", tau=1.5, second_moment=math.exp, n=_additive),
    (1.0, 1.0): Exact("A = ij", tau=2.5, second_moment=lambda t: 1 / (1 - t), n=_product),
}

# The keys are the names of three kernels with a parameter g. Each divides by (i + j)^g - i^g - j^g,
# so that the equation for the moment M_g closes. The functions give M_g before gelation, in terms
# of x = (2^g - 2) t / 2.
ONE_MOMENT: dict[str, Callable[[float], float]] = {
    "ziff-linear": lambda x: 1 + x,
    "ziff-exponential": math.exp,
    "ziff-gelling": lambda x: 1 / (1 - x),
}
