"""The exponents of a kernel, and the regime of growth that they imply (Lee 2001, sections 1 and 4).

The kernel A(i, j) is the rate at which particles of the masses i and j merge. At large masses it is
described by its degree lambda, with A(ai, aj) = a^lambda A(i, j), and by A ~ i^mu j^nu for i << j.

| Regime | Exponents | The solution |
|---|---|---|
| orderly | nu ≤ 1, lambda < 1 | The typical mass grows as a power of the time. |
| borderline | nu ≤ 1, lambda = 1 | It grows faster than any power, but stays finite. |
| gelling | nu ≤ 1, lambda > 1 | It diverges at a time t_0, and mass is then lost to a gel. |
| instantaneous | nu > 1 | On an endless range of masses, a gel would form at once. |

`kernels/exponents.py` finds the exponents. By the regime, the solvers decide when to stop, and the
analysis decides what to measure. The boundaries of the regimes are theory, and must stay. So must
their names and the names in `as_attributes`, on which users' scripts and stored files depend.
`SCALING_ROOM` is a heuristic, which decides whether exponents are reported. The collocation method
also uses it, to judge whether a run is about to gel.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

# These strings are public: they are the values of `regime` in the output of `analyze`.
ORDERLY = "orderly"
BORDERLINE = "borderline"
GELLING = "gelling"
INSTANTANEOUS = "instantaneous"
UNKNOWN = "unknown"  # the kernel is no power law at large masses, or its values cannot show it
REGIMES = (ORDERLY, BORDERLINE, GELLING, INSTANTANEOUS, UNKNOWN)  # in the order of the tables
KEEPS_MASS = (ORDERLY, BORDERLINE)  # the regimes without a gel

# The tolerance in comparing exponents. It absorbs the rounding of fractions, as in 1/3 + 2/3, and
# is far below any difference that a person would type.
ROUNDING = 1e-12
# A kernel may be homogeneous only above some mass. Scaling exponents are then measured only if the
# characteristic mass m_* = M_3 / M_2 has grown to this many times that mass.
SCALING_ROOM = 1e6


def equal(first: float, second: float) -> bool:
    """Return whether two exponents are the same but for rounding."""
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
        """Whether a gel forms that, if it reacts, sweeps up the finite particles (the sol).

        The gel is a particle of infinite mass j. Its rate per unit of its mass goes as j^(nu - 1),
        and so vanishes for nu < 1.
        """
        return self.regime in (GELLING, INSTANTANEOUS) and self.nu > 1 - ROUNDING

    @property
    def finite_powers(self) -> tuple[float, float]:
        """The pair (mu, nu), or finite stand-ins, for uses that need only their rough size."""
        if self.regime == UNKNOWN:
            return 0.0, 0.0
        if self.is_local:
            return self.degree / 2, self.degree / 2
        return self.mu, self.nu

    @property
    def largest(self) -> float:
        """The largest of |mu|, |nu| and |lambda|, or 0 if the exponents are unknown."""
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
