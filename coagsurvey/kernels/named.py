"""The kernels that have a name. A new one is one function and one entry in FAMILIES.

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

    help: str
    terms: Callable[..., list[Term]] | None = None
    function: Callable[..., Any] | None = None
    defaults: dict[str, float | str | None] = field(default_factory=dict)  # None: must be given
    choices: dict[str, tuple[str, ...]] = field(default_factory=dict)
    mistaken: tuple[str, ...] = ()  # what people type when they mean this one


def _power(mu: float, nu: float) -> list[Term]:
    return [(1, mu, nu)] if mu == nu else [(0.5, mu, nu), (0.5, nu, mu)]


def _brownian_continuum() -> list[Term]:
    return [(2, 0, 0), (1, THIRD, -THIRD), (1, -THIRD, THIRD)]


def _shear() -> list[Term]:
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
    """|(i + j)^g - i^g - j^g|, without the cancellation at i << j."""
    import numpy as np

    light, heavy = np.minimum(i, j), np.maximum(i, j)
    return abs(heavy**g * np.expm1(g * np.log1p(light / heavy)) - light**g)


def _ziff_linear(i: Any, j: Any, g: float) -> Any:
    return i * j / _moment_gain(i, j, g)


def _ziff_exponential(i: Any, j: Any, g: float) -> Any:
    return (i * j**g + j * i**g) / _moment_gain(i, j, g)


def _ziff_gelling(i: Any, j: Any, g: float) -> Any:
    return i**g / _moment_gain(i, j, g) * j**g


FAMILIES = {
    "power": Family("(i^μ j^ν + i^ν j^μ) / 2", _power, defaults={"mu": None, "nu": None}),
    "sum": Family("(i + j)^ν", function=_sum, defaults={"nu": None}),
    "brownian-continuum": Family(
        "(i^⅓ + j^⅓)(i^−⅓ + j^−⅓)", _brownian_continuum, mistaken=("brownian", "diffusion")
    ),
    "brownian-free": Family(
        "(i^⅓ + j^⅓)² (1/i + 1/j)^½",
        function=_brownian_free,
        mistaken=("brownian", "free-molecular", "ballistic"),
    ),
    "shear": Family("(i^⅓ + j^⅓)³", _shear, mistaken=("turbulent", "orthokinetic")),
    "gravitational": Family(
        "r² v, or (i + j) r / v",
        function=_gravitational,
        defaults={"cross_section": "geometric", "velocities": "constant", "beta": THIRD},
        choices={
            "cross_section": ("geometric", "focusing"),
            "velocities": ("constant", "equipartition"),
        },
    ),
    "ziff-linear": Family("ij / D", function=_ziff_linear, defaults={"g": None}),
    "ziff-exponential": Family(
        "(i j^g + j i^g) / D", function=_ziff_exponential, defaults={"g": None}
    ),
    "ziff-gelling": Family("(ij)^g / D", function=_ziff_gelling, defaults={"g": None}),
}


def is_sum_of_powers(form: object) -> bool:
    return isinstance(form, str) and form in FAMILIES and FAMILIES[form].terms is not None
