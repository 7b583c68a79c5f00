"""The kinds of solution, told apart by the kernel's exponents (Lee 2001, section 4)."""

import math

ORDERLY = "orderly"
BORDERLINE = "borderline"
GELLING = "gelling"
INSTANTANEOUS = "instantaneous"
UNKNOWN = "unknown"  # the kernel is no power law at large masses, or its values cannot show it
REGIMES = (ORDERLY, BORDERLINE, GELLING, INSTANTANEOUS, UNKNOWN)
KEEPS_MASS = (ORDERLY, BORDERLINE)

# Absorbs the rounding of fractions to floats, and nothing that a person would type.
ROUNDING = 1e-12


def equal(first: float, second: float) -> bool:
    """Whether two exponents are the same but for rounding."""
    return abs(first - second) <= ROUNDING


def regime_of(mu: float, nu: float) -> str:
    """The regime of a kernel that goes as i^mu j^nu for i << j."""
    if math.isnan(mu + nu):
        return UNKNOWN
    if nu > 1 + ROUNDING:
        return INSTANTANEOUS
    if equal(mu + nu, 1):
        return BORDERLINE
    return GELLING if mu + nu > 1 else ORDERLY


def can_sweep(mu: float, nu: float) -> bool:
    """Whether there is a gel that, if it reacts, takes anything from the sol."""
    return regime_of(mu, nu) in (GELLING, INSTANTANEOUS) and nu > 1 - ROUNDING
