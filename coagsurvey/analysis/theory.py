"""The analytic predictions for the scaling exponents, which are printed beside the measured ones.

The kernel has the degree lambda, and goes as i^mu j^nu for i << j. With x = m / m_* and the
characteristic mass m_*, a self-similar spectrum has the shape phi(x). The predicted values are:

| Name | Defined by |
|---|---|
| `z`, `sigma` | m_* ~ t^z without gelation, and m_* ~ (t_0 - t)^(-1/sigma) with it |
| `tau`, `a` | phi ~ x^-tau at small x, or for mu < 0, d ln phi / d ln x = -a + b x^mu |
| `osc_damping`, `osc_frequency` | alpha and B in a term x^alpha cos(B ln x + C) of that slope |
| `theta` | phi ~ x^-theta exp(-b x) at large x |
| `tail_slope` | d ln n / d ln m of a tail that feeds a gel |
| `steady_slope`, `steady_amplitude` | s and C in the steady spectrum n = C m^s of a fed system |

Most are from the self-similar analysis of van Dongen and Ernst, as cited in Lee (2001), section 4.
The analysis reports each as NAME_theory. The code that measures a run must never read them, since
the measurements are to test them. Some fail that test, such as tau of most gelling kernels.
So a formula must stay as the theory gives it, and must not be adjusted to the measurements. The
four constants only steer the search for one root, and may be tuned.

The regime is INSTANTANEOUS for nu > 1. Otherwise it is ORDERLY for lambda < 1, BORDERLINE for
lambda = 1, and GELLING, at the time t_0, for lambda > 1.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from coagsurvey.core.regime import BORDERLINE, GELLING, INSTANTANEOUS, ORDERLY, Exponents, equal
from coagsurvey.processes import PROCESS_NAMES

_NEWTON_STEPS = 40
_DIFFERENCE_STEP = 1e-7  # for the derivative in Newton's method
_LARGEST_RESIDUAL = 1e-8  # with which an iterate counts as a root
_LEAST_FREQUENCY = 1e-6  # a root with a smaller imaginary part is real, and gives no oscillation


def predictions(exponents: Exponents, power_kernel: bool, has_passed_top: bool) -> dict[str, float]:
    """Return the predictions for a system with coagulation alone, by their names.

    Args:
        exponents: The kernel's mu, nu and lambda.
        power_kernel: Whether the kernel is (i^mu j^nu + i^nu j^mu) / 2. Some predictions depend on
            the kernel's whole form, and are made for that one only.
        has_passed_top: Whether the run has gone on past t_0, with a gel that does not react.
    """
    mu, nu, degree = exponents.mu, exponents.nu, exponents.degree
    regime = exponents.regime
    if regime == INSTANTANEOUS:
        return {"tail_slope": -nu}
    predicted = {}
    if not equal(nu, 1):
        predicted["theta"] = degree
    elif power_kernel and mu >= -1:
        predicted["theta"] = 2.5 if equal(mu, 1) else (mu + 3) / 2

    if regime == GELLING:
        predicted["tau"] = (degree + 3) / 2
        predicted["sigma"] = (degree - 1) / 2
        if has_passed_top:
            predicted["tail_slope"] = -(degree + 3) / 2
    elif mu > 0:
        predicted["tau"] = 1 + degree
    if regime == ORDERLY:
        predicted["z"] = 1 / (1 - degree)
    if not power_kernel:
        return predicted

    if mu < 0 and nu != mu:
        predicted["a"] = 1.0 if nu == 0 else 2.0
    if regime == BORDERLINE and mu == 0:
        predicted["tau"] = 1.5
    if regime == ORDERLY and mu > 0:
        root = oscillation_root(mu, nu)
        if root is not None:
            predicted["osc_damping"] = root.real
            predicted["osc_frequency"] = root.imag
    return predicted


@lru_cache(maxsize=1024)
def oscillation_root(mu: float, nu: float) -> complex | None:
    """Return s = alpha + iB of the least damped oscillation, or None if no root is found.

    In the spectrum phi = x^(-1-lambda), the flux of mass that mergers carry past x balances the
    drift x² phi of the scaling frame. To first order in e, it also does in phi (1 + e x^s) if

        Σ [G(a - s, b) + G(a, b - s) - G(a, b)] = 0,   with G(a, b) = Beta(1 - a, 1 - b) / b,

    summed over (a, b) = (mu, nu) and (nu, mu). The derivation is formal. Newton's method is run
    from 16 guesses at once, and the complex root with the least positive alpha is taken.
    """
    from scipy.special import loggamma  # here, since few runs need it and it is slow to import

    def flux(a: complex | np.ndarray, b: complex | np.ndarray) -> np.ndarray:
        """Return G(a, b)."""
        log_beta = loggamma(1 - a + 0j) + loggamma(1 - b + 0j) - loggamma(2 - a - b + 0j)
        return np.asarray(np.exp(log_beta) / b)

    def equation(s: np.ndarray) -> np.ndarray:
        halves = [flux(a - s, b) + flux(a, b - s) - flux(a, b) for a, b in ((mu, nu), (nu, mu))]
        return np.asarray(halves[0] + halves[1])

    dampings = mu * np.array([0.3, 0.6])
    frequencies = np.geomspace(mu, 2.0, 8)
    s = (dampings[:, None] + 1j * frequencies).ravel()
    with np.errstate(all="ignore"):  # some guesses diverge, and are dropped below
        for _ in range(_NEWTON_STEPS):
            value, beside = equation(np.array([s, s + _DIFFERENCE_STEP]))
            s = s - value * _DIFFERENCE_STEP / (beside - value)
        has_converged = np.abs(equation(s)) < _LARGEST_RESIDUAL
        roots = s[has_converged & (s.real > 0) & (np.abs(s.imag) > _LEAST_FREQUENCY)]
    if not roots.size:
        return None
    leading = roots[np.argmin(roots.real)]
    return complex(leading.real, abs(leading.imag))


def steady_predictions(settings: Mapping[str, Any]) -> dict[str, float]:
    """Return the predictions for a run whose only process beside coagulation is a source.

    For nu - mu < 1, the fed mass passes through all sizes with a constant flux J. Then n = C m^s
    with s = -(lambda + 3) / 2 (Ball et al., arXiv:1205.4445). For the `power` kernel,

        C² = J (1 - (nu - mu)²) cos(π (nu - mu) / 2) / (2 π).
    """
    exponents = Exponents.from_attributes(settings)
    mu, nu = exponents.mu, exponents.nu
    source = settings.get("source")
    idle = settings.get("idle", "").split()  # the processes whose rates are zero
    active = {name for name in PROCESS_NAMES if name in settings and name not in idle}
    has_only_source = source and active <= {"source"}
    if not (has_only_source and exponents.is_homogeneous and nu - mu < 1):
        return {}
    predicted = {"steady_slope": -(exponents.degree + 3) / 2}

    # J is worked out only for a constant source of single sizes. A list describes continuous
    # distributions, or has units. A mapping gives the rate at which each mass is fed.
    has_simple_source = not isinstance(source, list) and "source_factor" not in settings
    if settings["kernel"] == "power" and has_simple_source:
        if isinstance(source, dict):
            flux = sum(mass * rate for mass, rate in source.items())
        else:  # the rate at which monomers are fed
            flux = settings["source"]
        kernel_factor = (1 - (nu - mu) ** 2) * math.cos(math.pi * (nu - mu) / 2)
        predicted["steady_amplitude"] = math.sqrt(flux * kernel_factor / (2 * math.pi))
    return predicted
