"""The kernels that have a name. A new one is one function and one entry in FAMILIES.

Constant factors are left out: every kernel is normalised to A(1, 1) = 1 when it is built.
This module imports NumPy only when a kernel is evaluated, which keeps `--dry-run` quick.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Term = tuple[float, float, float]  # (c, a, b) stands for c i^a j^b
THIRD = 1 / 3


@dataclass(frozen=True)
class Family:
    """A kernel, given as a sum of powers if it is one (that is faster) or else as a function."""

    terms: Callable[..., list[Term]] | None = None
    function: Callable[..., Any] | None = None
    defaults: dict[str, float | str | None] = field(default_factory=dict)  # None: must be given
    choices: dict[str, tuple[str, ...]] = field(default_factory=dict)


def _power(mu: float, nu: float) -> list[Term]:
    return [(1, mu, nu)] if mu == nu else [(1, mu, nu), (1, nu, mu)]


def _brownian_continuum() -> list[Term]:
    """(i^1/3 + j^1/3) (i^-1/3 + j^-1/3)"""
    return [(2, 0, 0), (1, THIRD, -THIRD), (1, -THIRD, THIRD)]


def _shear() -> list[Term]:
    """(i^1/3 + j^1/3)^3"""
    return [(1, 1, 0), (3, 2 * THIRD, THIRD), (3, THIRD, 2 * THIRD), (1, 0, 1)]


def _sum(i: Any, j: Any, nu: float) -> Any:
    return (i + j) ** nu


def _gravitational(i: Any, j: Any, cross_section: str, velocities: str, beta: float) -> Any:
    """Cross-section times relative speed, for radii that go as mass^beta."""
    radius = i**beta + j**beta
    speed = (1 / i + 1 / j) ** 0.5 if velocities == "equipartition" else 1.0
    return radius**2 * speed if cross_section == "geometric" else (i + j) * radius / speed


def _brownian_free(i: Any, j: Any) -> Any:
    return _gravitational(i, j, "geometric", "equipartition", THIRD)


def _moment_gain(i: Any, j: Any, g: float) -> Any:
    """(i + j)^g - i^g - j^g, without the cancellation at i << j."""
    import numpy as np

    light, heavy = np.minimum(i, j), np.maximum(i, j)
    return heavy**g * np.expm1(g * np.log1p(light / heavy)) - light**g


def _ziff_linear(i: Any, j: Any, g: float) -> Any:
    return i * j / _moment_gain(i, j, g)


def _ziff_exponential(i: Any, j: Any, g: float) -> Any:
    return (i * j**g + j * i**g) / _moment_gain(i, j, g)


def _ziff_gelling(i: Any, j: Any, g: float) -> Any:
    return i**g / _moment_gain(i, j, g) * j**g


FAMILIES = {
    "power": Family(terms=_power, defaults={"mu": None, "nu": None}),
    "sum": Family(function=_sum, defaults={"nu": None}),
    "brownian-continuum": Family(terms=_brownian_continuum),
    "brownian-free": Family(function=_brownian_free),
    "shear": Family(terms=_shear),
    "gravitational": Family(
        function=_gravitational,
        defaults={"cross_section": "geometric", "velocities": "constant", "beta": THIRD},
        choices={
            "cross_section": ("geometric", "focusing"),
            "velocities": ("constant", "equipartition"),
        },
    ),
    "ziff-linear": Family(function=_ziff_linear, defaults={"g": None}),
    "ziff-exponential": Family(function=_ziff_exponential, defaults={"g": None}),
    "ziff-gelling": Family(function=_ziff_gelling, defaults={"g": None}),
}
