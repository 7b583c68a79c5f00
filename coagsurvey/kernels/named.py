"""The kernels that have a name. A new one is one function and one entry in FAMILIES.

This module imports NumPy only when a kernel is evaluated, which keeps `--dry-run` quick.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from coagsurvey.core import dimensions
from coagsurvey.core.dimensions import Dimension
from coagsurvey.core.material import Material
from coagsurvey.kernels import si_forms
from coagsurvey.kernels.spec import KernelSpec

Power = tuple[float, float, float]  # (c, a, b) stands for c i^a j^b
THIRD = 1 / 3
NO_KERNEL = "none"
AIR = {"temperature": dimensions.TEMPERATURE, "pressure": dimensions.PRESSURE}
FLUID = {"fluid_density": dimensions.MASS_DENSITY, "viscosity": dimensions.VISCOSITY}
BY_VOLUME = {"of": "volumes"}  # among the parameters, where `coefficient` is so


@dataclass(frozen=True)
class Quantity:
    """What a name stands for in a physical run."""

    params: dict[str, Dimension]
    function: Callable[..., Any]  # of the two masses, the material and the parameters, in SI
    dimension: Dimension = dimensions.VOLUME_RATE
    # The number of masses that `coefficient` multiplies, for which it may take volumes instead.
    sizes: int = 0
    # Of the lightest and the heaviest mass that matter, and the same: why it does not hold, if so.
    misuse: Callable[..., str | None] | None = None

    def __call__(self, i: Any, j: Any, material: Material, params: Mapping[str, Any]) -> Any:
        value = self.function(i, j, material, **{name: params[name] for name in self.params})
        by_volume = self.sizes and BY_VOLUME.items() <= params.items()
        return value / material.density**self.sizes if by_volume else value


class Physical(NamedTuple):
    """A kernel's form in a physical run."""

    help: str
    holds: str  # its range
    efficiency: str  # the share of the geometric or diffusive encounters that are mergers
    quantity: Quantity


@dataclass(frozen=True)
class Family:
    """A kernel, given as a sum of powers if it is one (that is faster) or else as a function."""

    help: str  # its plain form, if it has one
    terms: Callable[..., list[Power]] | None = None
    function: Callable[..., Any] | None = None
    defaults: dict[str, float | str | None] = field(default_factory=dict)  # None: must be given
    choices: dict[str, tuple[str, ...]] = field(default_factory=dict)
    physical: Physical | None = None
    piecewise: bool = False  # it has a jump or a kink
    aliases: tuple[str, ...] = ()
    mistaken: tuple[str, ...] = ()  # other names for it

    @property
    def summary(self) -> str:
        return self.help or f"with units only: {self.physical and self.physical.help}"

    def plain(self, i: Any, j: Any, params: Mapping[str, Any]) -> Any:
        own = {name: params[name] for name in self.defaults}
        if self.terms:
            return sum(c * i**a * j**b for c, a, b in self.terms(**own))
        assert self.function
        return self.function(i, j, **own)


def _with_coefficient(help: str, powers: list[tuple[int, int]], **more: Any) -> Family:
    sizes = sum(powers[0])
    physical = Physical(
        help + ", of the masses or the volumes, as the unit of c tells" * bool(sizes),
        "A model, with no range of its own",
        "Within c",
        Quantity(
            {"coefficient": dimensions.VOLUME_RATE.times(dimensions.MASS, -sizes)},
            lambda i, j, _, coefficient: coefficient * sum(i**a * j**b for a, b in powers),
            sizes=sizes,
        ),
    )
    return Family(
        help,
        lambda coefficient: [(coefficient, a, b) for a, b in powers],
        defaults={"coefficient": 1.0},
        physical=physical,
        **more,
    )


def _power(mu: float, nu: float) -> list[Power]:
    return [(1, mu, nu)] if mu == nu else [(0.5, mu, nu), (0.5, nu, mu)]


def _brownian_continuum() -> list[Power]:
    return [(2, 0, 0), (1, THIRD, -THIRD), (1, -THIRD, THIRD)]


def _shear() -> list[Power]:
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
    "constant": _with_coefficient("c", [(0, 0)]),
    "additive": _with_coefficient("c (i + j)", [(1, 0), (0, 1)], aliases=("golovin",)),
    "product": _with_coefficient("c ij", [(1, 1)], mistaken=("multiplicative",)),
    "brownian-continuum": Family(
        "(i^⅓ + j^⅓)(i^−⅓ + j^−⅓)",
        _brownian_continuum,
        physical=Physical(
            "(2kT / 3η)(r_i + r_j)(1/r_i + 1/r_j)",
            "A liquid; or a gas, for radii far above its free path (in air, diameters over 1 µm)",
            "1",
            Quantity(
                {"temperature": dimensions.TEMPERATURE, "viscosity": dimensions.VISCOSITY},
                si_forms.continuum,
            ),
        ),
        mistaken=("brownian", "diffusion"),
    ),
    "brownian-free": Family(
        "(i^⅓ + j^⅓)² (1/i + 1/j)^½",
        function=_brownian_free,
        physical=Physical(
            "π (r_i + r_j)² (8kT/π)^½ (1/i + 1/j)^½",
            "A gas, for radii far below its free path (in air, diameters under 10 nm)",
            "1",
            Quantity({"temperature": dimensions.TEMPERATURE}, si_forms.free_molecular),
        ),
        mistaken=("brownian", "free-molecular"),
    ),
    "fuchs": Family(
        "",
        physical=Physical(
            "Brownian, in air, at any size: Jacobson (2005), eq. 15.33",
            "Air only, and particles without charge. Above 1 µm, settling and shear add to it.",
            "1, with no van der Waals forces",
            Quantity(AIR, si_forms.fuchs),
        ),
        mistaken=("brownian", "transition"),
    ),
    "fuchs-sticking": Family(
        "",
        physical=Physical(
            "`fuchs`, with its free-molecular term divided by `sticking`",
            "As `fuchs`",
            "`sticking` for the smallest particles. It rises towards 1 as they grow.",
            Quantity(AIR | {"sticking": dimensions.PLAIN}, si_forms.fuchs),
        ),
    ),
    "shear": Family(
        "(i^⅓ + j^⅓)³",
        _shear,
        physical=Physical(
            "(4/3) G (r_i + r_j)³",
            "Laminar shear, or particles far below the smallest eddies",
            "1, with straight paths; real ones give less, most of all for unequal sizes",
            Quantity({"shear_rate": dimensions.RATE}, si_forms.shear),
        ),
        mistaken=("orthokinetic",),
    ),
    "settling": Family(
        "",
        physical=Physical(
            "π (r_i + r_j)² times the difference of the Stokes velocities",
            "A Reynolds number below 1 (water drops in air: diameters under 80 µm), and no slip "
            "(in air: over 1 µm)",
            "1, with straight paths; real ones give far less for small drops",
            Quantity(FLUID, si_forms.settling, misuse=si_forms.outside_stokes),
        ),
        piecewise=True,
        mistaken=("sedimentation", "stokes", "differential-settling"),
    ),
    "long": Family(
        "",
        physical=Physical(
            "Long (1974), for cloud drops",
            "Water drops that fall in still air, whatever `density` is. It knows no break-up, "
            "which limits real drops to a few mm.",
            "Within its fitted coefficients",
            Quantity({}, si_forms.long),
        ),
        piecewise=True,
    ),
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
    NO_KERNEL: Family(
        "0",
        lambda: [(0, 0, 0)],
        physical=Physical("0", "", "", Quantity({}, lambda i, j, material: 0.0)),
        aliases=("null", "~"),
        mistaken=("off", "zero"),
    ),
}


def is_sum_of_powers(spec: KernelSpec) -> bool:
    """An aggregate's radius is no single power of its mass."""
    named = isinstance(spec.form, str) and spec.form not in dict(spec.params)
    family = FAMILIES.get(str(spec.form)) if named else None
    return bool(family and family.terms and (not spec.frame or spec.frame.material.is_solid))
