"""Tells which stored runs this release would correct."""

import math
from typing import Any, NamedTuple

from coagsurvey.core.errors import InputError
from coagsurvey.core.regime import KEEPS_MASS, regime_of
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import KernelSpec

FLAWED_VERSION = "0.1.0"
ADVICE = "`coagsurvey run CONFIG --redo` solves it again"


class Flaw(NamedTuple):
    reason: str
    spoils_exponents: bool  # or only the times and the moments


def flaw_of(version: str, settings: dict[str, Any], lost_share: float) -> Flaw | None:
    """`lost_share` is the share of the mass that had left the grid at the end."""
    if version != FLAWED_VERSION or settings["bins_per_decade"] is None:
        return None
    if _has_wrong_exponents(settings):
        return Flaw(f"version {version} took the kernel's exponents from rounding noise", True)
    if lost_share > 1e-3 and regime_of(settings["mu"], settings["nu"]) in KEEPS_MASS:
        return Flaw(f"version {version} went on after the spectrum had outgrown the grid", False)
    masses = list(settings["initial"])
    misplaced = any(not mass.is_integer() for mass in masses)
    misplaced |= min(masses) > settings["bins_per_decade"]
    if misplaced or (max(masses) > 2 and settings["stepper"] != "paper"):
        return Flaw(f"version {version} misplaced the sizes of such a start on the grid", False)
    return None


def _has_wrong_exponents(settings: dict[str, Any]) -> bool:
    from coagsurvey.kernels.examine import examine  # imports NumPy

    if settings["kernel"] in FAMILIES:
        return False
    try:
        mu, nu, _ = examine(
            KernelSpec(settings["kernel"], (*settings["params"].items(),))
        ).exponents
    except InputError:  # a Python function, of which only a hash is known
        return False
    return math.isnan(mu) or max(abs(mu - settings["mu"]), abs(nu - settings["nu"])) > 1e-6
