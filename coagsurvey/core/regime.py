"""The kinds of solution, told apart by the kernel's exponents (Lee 2001, section 4)."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

ORDERLY = "orderly"
BORDERLINE = "borderline"
GELLING = "gelling"
INSTANTANEOUS = "instantaneous"
UNKNOWN = "unknown"  # the kernel is no power law at large masses, or its values cannot show it
REGIMES = (ORDERLY, BORDERLINE, GELLING, INSTANTANEOUS, UNKNOWN)
KEEPS_MASS = (ORDERLY, BORDERLINE)

# Absorbs the rounding of fractions to floats, and nothing that a person would type.
ROUNDING = 1e-12
SCALING_ROOM = 1e6  # how far m_* must be above the mass at which a kernel turns homogeneous


def equal(first: float, second: float) -> bool:
    """Whether two exponents are the same but for rounding."""
    return abs(first - second) <= ROUNDING


def regime_of(nu: float, degree: float) -> str:
    """Return the regime of a kernel of degree lambda that goes as j^nu for i << j."""
    if math.isnan(degree):
        return UNKNOWN
    if nu > 1 + ROUNDING:
        return INSTANTANEOUS
    if equal(degree, 1):
        return BORDERLINE
    return GELLING if degree > 1 else ORDERLY


class Exponents(NamedTuple):
    """A kernel at large masses: A(ai, aj) = a^lambda A(i, j), and A ~ i^mu j^nu for i << j.

    All three are NaN if the regime is unknown. A *local* kernel falls faster than any power as the
    two masses part. It has a degree, but mu is +inf and nu is -inf.
    """

    mu: float
    nu: float
    degree: float  # lambda
    # The mass above which the kernel is homogeneous: 1 if it is so throughout, inf if never.
    scaling_mass: float = 1.0
    # The powers are multiplied by a logarithm, or by something else that varies as slowly.
    has_logarithm: bool = False

    @property
    def regime(self) -> str:
        return regime_of(self.nu, self.degree)

    @property
    def is_local(self) -> bool:
        return math.isinf(self.mu)

    @property
    def is_homogeneous(self) -> bool:
        return self.scaling_mass == 1

    @property
    def can_sweep(self) -> bool:
        """Whether there is a gel that, if it reacts, takes anything from the sol."""
        return self.regime in (GELLING, INSTANTANEOUS) and self.nu > 1 - ROUNDING

    @property
    def finite_powers(self) -> tuple[float, float]:
        """mu and nu, or finite stand-ins for them, where only their rough size matters."""
        if self.regime == UNKNOWN:
            return 0.0, 0.0
        if self.is_local:
            return self.degree / 2, self.degree / 2
        return self.mu, self.nu

    @property
    def largest(self) -> float:
        """The highest power of a mass in the kernel, whatever its sign, or 0 if it is unknown."""
        mu, nu = self.finite_powers
        return max(abs(mu), abs(nu), abs(mu + nu))

    def as_attributes(self) -> dict[str, Any]:
        """Return the exponents under their names in a results file."""
        attributes = {"mu": self.mu, "nu": self.nu, "scaling_mass": self.scaling_mass}
        if self.is_local:
            attributes["degree"] = self.degree
        if self.has_logarithm:
            attributes["logarithm"] = 1
        return attributes

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> "Exponents":
        """Read the exponents from a run's attributes, as any release has written them."""
        mu, nu = float(attributes["mu"]), float(attributes["nu"])
        degree = attributes.get("degree", mu + nu)
        return cls(mu, nu, degree, attributes["scaling_mass"], "logarithm" in attributes)
