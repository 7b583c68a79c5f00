"""The solutions that are known exactly, for n_k(0) = 1 at k = 1. No estimator reads them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from coagsurvey.core.arrays import Array


class Exact(NamedTuple):
    label: str
    tau: float
    second_moment: Callable[[float], float]
    n: Callable[[Array, float], Array]


def _borel(k: Array, u: float) -> Array:
    """(k u)^(k-1) exp(-k u) / k!, with Stirling's formula taken out so that large k keep digits."""
    stirling = np.where(
        k < 100, gammaln(k + 1) - k * np.log(k) + k - np.log(2 * np.pi * k) / 2, 1 / (12 * k)
    )
    return k**-1.5 * np.exp(-k * (u - 1 - math.log(u)) - stirling) / (u * math.sqrt(2 * math.pi))


def _constant(k: Array, t: float) -> Array:
    return np.exp(-(k - 1) * math.log1p(2 / t)) / (1 + t / 2) ** 2


def _additive(k: Array, t: float) -> Array:
    return math.exp(-t / 2) * _borel(k, -math.expm1(-t / 2))


def _product(k: Array, t: float) -> Array:
    """After t = 1, the solution in which sol and gel do not react."""
    return _borel(k, min(t, 1)) / k / max(t, 1)


SOLUTIONS = {
    (0.0, 0.0): Exact("A = 1", 0.0, lambda t: 1 + t, _constant),
    (0.0, 1.0): Exact("A = (i+j)/2", 1.5, math.exp, _additive),
    (1.0, 1.0): Exact("A = ij", 2.5, lambda t: 1 / (1 - t), _product),
}

# M_g as a function of c t / 2, with c = 2^g - 2, before gelation.
ONE_MOMENT: dict[str, Callable[[float], float]] = {
    "ziff-linear": lambda x: 1 + x,
    "ziff-exponential": math.exp,
    "ziff-gelling": lambda x: 1 / (1 - x),
}
