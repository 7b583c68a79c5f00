"""The four kinds of solution, told apart by the kernel's exponents (Lee 2001, section 4)."""

ORDERLY = "orderly"
BORDERLINE = "borderline"
GELLING = "gelling"
INSTANTANEOUS = "instantaneous"
REGIMES = (ORDERLY, BORDERLINE, GELLING, INSTANTANEOUS)

# Absorbs the rounding of fractions to floats, and nothing that a person would type.
ROUNDING = 1e-12


def equal(first: float, second: float) -> bool:
    """Whether two exponents are the same but for rounding."""
    return abs(first - second) <= ROUNDING


def regime_of(mu: float, nu: float) -> str:
    """The regime of a kernel that goes as i^mu j^nu for i << j."""
    if nu > 1 + ROUNDING:
        return INSTANTANEOUS
    if equal(mu + nu, 1):
        return BORDERLINE
    return GELLING if mu + nu > 1 else ORDERLY
