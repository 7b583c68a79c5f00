"""What self-similar analysis predicts (van Dongen and Ernst, as cited in Lee 2001).

These values stand beside the measured ones. No estimator reads them.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from coagsurvey.core.regime import BORDERLINE, GELLING, INSTANTANEOUS, ORDERLY, Exponents, equal
from coagsurvey.processes import PROCESS_NAMES


def predictions(exponents: Exponents, power_kernel: bool, past_gelation: bool) -> dict[str, float]:
    """Some hold for the `power` kernel only, since they depend on its form."""
    mu, nu, degree = exponents.mu, exponents.nu, exponents.degree
    regime = exponents.regime
    if regime == INSTANTANEOUS:
        return {"tail_slope": -nu}
    found = {}
    if not equal(nu, 1):
        found["theta"] = degree
    elif power_kernel and mu >= -1:
        found["theta"] = 2.5 if equal(mu, 1) else (mu + 3) / 2
    if regime == GELLING:
        found |= {"tau": (degree + 3) / 2, "sigma": (degree - 1) / 2}
        if past_gelation:
            found["tail_slope"] = -(degree + 3) / 2
    elif mu > 0:
        found["tau"] = 1 + degree
    if regime == ORDERLY:
        found["z"] = 1 / (1 - degree)
    if power_kernel and mu < 0 and nu != mu:
        found["a"] = 1.0 if nu == 0 else 2.0
    if power_kernel and regime == BORDERLINE and mu == 0:
        found["tau"] = 1.5
    if power_kernel and regime == ORDERLY and mu > 0 and (root := oscillation_root(mu, nu)):
        found |= {"osc_damping": root.real, "osc_frequency": root.imag}
    return found


@lru_cache(maxsize=1024)
def oscillation_root(mu: float, nu: float) -> complex | None:
    """The least damped s = alpha + iB for which x^(-1-lambda) (1 + e x^s) carries a constant flux.

    With G(a, b) = Beta(1 - a, 1 - b) / b, it solves, summed over (a, b) = (mu, nu) and (nu, mu),

        G(a - s, b) + G(a, b - s) - G(a, b) = 0.
    """
    from scipy.special import loggamma

    def flux(a: complex | np.ndarray, b: complex | np.ndarray) -> np.ndarray:
        return np.asarray(
            np.exp(loggamma(1 - a + 0j) + loggamma(1 - b + 0j) - loggamma(2 - a - b + 0j)) / b
        )

    def equation(s: np.ndarray) -> np.ndarray:
        halves = [flux(a - s, b) + flux(a, b - s) - flux(a, b) for a, b in ((mu, nu), (nu, mu))]
        return np.asarray(halves[0] + halves[1])

    s = (mu * np.array([0.3, 0.6])[:, None] + 1j * np.geomspace(mu, 2.0, 8)).ravel()
    with np.errstate(all="ignore"):
        for _ in range(40):  # Newton's method, from all the starts at once
            value, beside = equation(np.array([s, s + 1e-7]))
            s = s - value * 1e-7 / (beside - value)
        roots = s[(np.abs(equation(s)) < 1e-8) & (s.real > 0) & (np.abs(s.imag) > 1e-6)]
    if not roots.size:
        return None
    leading = roots[np.argmin(roots.real)]
    return complex(leading.real, abs(leading.imag))


def steady_predictions(settings: Mapping[str, Any]) -> dict[str, float]:
    """For a source alone, whose mass passes through all sizes (Ball et al., arXiv:1205.4445)."""
    exponents, source = Exponents.from_attributes(settings), settings.get("source")
    mu, nu = exponents.mu, exponents.nu
    others = {*PROCESS_NAMES} - {"source", *settings.get("idle", "").split()}
    alone = source and not others & settings.keys()
    if not (alone and exponents.is_homogeneous and nu - mu < 1):
        return {}
    found = {"steady_slope": -(exponents.degree + 3) / 2}
    if settings["kernel"] == "power" and not (
        isinstance(source, list) or "source_factor" in settings
    ):
        flux = (
            sum(m * n for m, n in source.items())
            if isinstance(source, dict)
            else settings["source"]
        )
        locality = (1 - (nu - mu) ** 2) * math.cos(math.pi * (nu - mu) / 2)
        found["steady_amplitude"] = math.sqrt(flux * locality / (2 * math.pi))
    return found
