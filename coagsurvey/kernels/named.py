"""The kernels A(i, j) that a config can ask for by name, in the table `FAMILIES`.

A `Family` is one such kernel with its parameters left open. It has a dimensionless form, a form in
SI units for *physical runs* (those whose config has units), or both. The dimensionless forms are
written here, and most of the SI forms in `si_forms.py`. `kernel.Kernel` evaluates them.

To add a kernel, write its function and add an entry to `FAMILIES`. The parser, the schema and the
docs' tables follow from that. A named kernel is trusted to have no singularity at i = j and no
variation between neighbouring masses, and is not examined for those. The existing names, parameters
and defaults are stored with runs and hashed into their names, so they must not change. Nor may the
formula that a name stands for, or the `aliases`, on which users' configs depend. The texts for the
docs and the `mistaken` names may be reworded, but `help` must be empty just if the kernel has no
dimensionless form.

In the SI formulas, r is a particle's radius, k Boltzmann's constant, T the temperature, η the
viscosity and G the shear rate.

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

Power = tuple[float, float, float]  # (c, a, b) stands for the term c i^a j^b
THIRD = 1 / 3
NO_KERNEL = "none"
# The parameters that describe air, and those that describe any fluid, with their dimensions.
AIR = {"temperature": dimensions.TEMPERATURE, "pressure": dimensions.PRESSURE}
FLUID = {"fluid_density": dimensions.MASS_DENSITY, "viscosity": dimensions.VISCOSITY}
# This entry is added to the parameters if `coefficient` multiplies volumes instead of masses.
BY_VOLUME = {"of": "volumes"}


@dataclass(frozen=True)
class Quantity:
    """What a built-in name stands for in a physical run: a kernel, or a property such as r_i."""

    params: dict[str, Dimension]  # the parameters that the config must give
    function: Callable[..., Any]  # function(i, j, material, **params), all in SI units
    dimension: Dimension = dimensions.VOLUME_RATE  # the dimension of the function's value
    # How many factors of mass `coefficient` multiplies: 1 in c (i + j), and 2 in c ij. The unit of
    # the coefficient may say that they are volumes, and each is then divided by the density.
    size_factors: int = 0
    # misuse(lightest, heaviest, material, **params) returns why the law does not hold over that
    # range of masses, or None if it does. The analysis makes a warning of the reason.
    misuse: Callable[..., str | None] | None = None

    def __call__(self, i: Any, j: Any, material: Material, params: Mapping[str, Any]) -> Any:
        """Return the value for masses in kg. `params` may hold other parameters too."""
        value = self.function(i, j, material, **{name: params[name] for name in self.params})
        is_by_volume = self.size_factors and BY_VOLUME.items() <= params.items()
        return value / material.density**self.size_factors if is_by_volume else value


class Physical(NamedTuple):
    """A kernel's form in SI units. The three texts are columns of a table in docs/physical.md."""

    help: str  # the formula
    holds: str  # the range in which the formula is valid
    efficiency: str  # the share of the geometric or diffusive encounters that are mergers
    quantity: Quantity


@dataclass(frozen=True)
class Family:
    """A named kernel.

    The dimensionless form is given by `terms` if it is a sum of powers, which the solvers can treat
    faster, and by `function` otherwise. A kernel that exists only in SI units has neither.
    """

    help: str  # the dimensionless formula as the docs show it, or "" if there is none
    terms: Callable[..., list[Power]] | None = None  # terms(**params)
    function: Callable[..., Any] | None = None  # function(i, j, **params)
    # The parameters of the dimensionless form. One whose default is None must be given.
    defaults: dict[str, float | str | None] = field(default_factory=dict)
    # The parameters whose value is a word, each with the words that are allowed.
    choices: dict[str, tuple[str, ...]] = field(default_factory=dict)
    physical: Physical | None = None
    piecewise: bool = False  # whether the kernel has a jump or a kink
    aliases: tuple[str, ...] = ()  # other names that are accepted
    mistaken: tuple[str, ...] = ()  # names that are refused, with this kernel as the suggestion

    @property
    def has_dimensionless_form(self) -> bool:
        return bool(self.help)

    @property
    def summary(self) -> str:
        """The formula in one line, for the list of choices in an error message."""
        if self.has_dimensionless_form:
            return self.help
        assert self.physical
        return f"with units only: {self.physical.help}"

    def dimensionless(self, i: Any, j: Any, params: Mapping[str, Any]) -> Any:
        """Return the dimensionless A(i, j), not normalised. `params` may hold others too."""
        own = {name: params[name] for name in self.defaults}
        if self.terms:
            return sum(c * i**a * j**b for c, a, b in self.terms(**own))
        assert self.function
        return self.function(i, j, **own)


def _with_coefficient(help: str, powers: list[tuple[int, int]], **more: Any) -> Family:
    """Return the kernel c Σ i^a j^b over these (a, b), in both its dimensionless and SI forms."""
    degree = sum(powers[0])  # a + b, which must be the same for all the terms
    si_help = f"{help}, of the masses or the volumes, as the unit of c tells" if degree else help
    quantity = Quantity(
        {"coefficient": dimensions.VOLUME_RATE.times(dimensions.MASS, -degree)},
        lambda i, j, _, coefficient: coefficient * sum(i**a * j**b for a, b in powers),
        size_factors=degree,
    )
    return Family(
        help,
        terms=lambda coefficient: [(coefficient, a, b) for a, b in powers],
        defaults={"coefficient": 1.0},
        physical=Physical(
            help=si_help,
            holds="A model, with no range of its own",
            efficiency="Within c",
            quantity=quantity,
        ),
        **more,
    )


def _power(mu: float, nu: float) -> list[Power]:
    """Return the terms of (i^mu j^nu + i^nu j^mu) / 2."""
    return [(1, mu, nu)] if mu == nu else [(0.5, mu, nu), (0.5, nu, mu)]


def _brownian_continuum() -> list[Power]:
    """Return the terms of (i^(1/3) + j^(1/3)) (i^(-1/3) + j^(-1/3)), multiplied out."""
    return [(2, 0, 0), (1, THIRD, -THIRD), (1, -THIRD, THIRD)]


def _shear() -> list[Power]:
    """Return the terms of (i^(1/3) + j^(1/3))^3, multiplied out."""
    return [(1, 1, 0), (3, 2 * THIRD, THIRD), (3, THIRD, 2 * THIRD), (1, 0, 1)]


def _sum(i: Any, j: Any, nu: float) -> Any:
    return (i + j) ** nu


def _gravitational(i: Any, j: Any, cross_section: str, velocities: str, beta: float) -> Any:
    """Return the cross-section times the relative speed v, for radii that go as mass^beta.

    With r the sum of the radii, the geometric cross-section goes as r^2, and that of strong
    gravitational focusing as (i + j) r / v^2. The speed v is 1, or with equipartition of the
    kinetic energy (1/i + 1/j)^(1/2).
    """
    radius = i**beta + j**beta
    speed = (1 / i + 1 / j) ** 0.5 if velocities == "equipartition" else 1.0
    if cross_section == "geometric":
        return radius**2 * speed
    return (i + j) * radius / speed


def _brownian_free(i: Any, j: Any) -> Any:
    """Return the free-molecular kernel: spheres that fly straight at their thermal speeds."""
    return _gravitational(i, j, "geometric", "equipartition", THIRD)


def _moment_gain(i: Any, j: Any, g: float) -> Any:
    """Return D = |(i + j)^g - i^g - j^g|, in a form that does not cancel for i << j.

    A merger changes the moment M_g = Σ m^g n(m) by D. The three kernels below, in the manner of
    Ziff (1980), divide by D, so that M_g obeys a closed equation and is known exactly.
    """
    import numpy as np

    light, heavy = np.minimum(i, j), np.maximum(i, j)
    return abs(heavy**g * np.expm1(g * np.log1p(light / heavy)) - light**g)


def _ziff_linear(i: Any, j: Any, g: float) -> Any:
    """Return the kernel for which M_g grows linearly in time, if g > 1."""
    return i * j / _moment_gain(i, j, g)


def _ziff_exponential(i: Any, j: Any, g: float) -> Any:
    """Return the kernel for which M_g grows exponentially, if g > 1."""
    return (i * j**g + j * i**g) / _moment_gain(i, j, g)


def _ziff_gelling(i: Any, j: Any, g: float) -> Any:
    """Return the kernel for which M_g diverges at a finite time, if g > 1."""
    return i**g / _moment_gain(i, j, g) * j**g


FAMILIES = {
    "power": Family("(i^μ j^ν + i^ν j^μ) / 2", terms=_power, defaults={"mu": None, "nu": None}),
    "sum": Family("(i + j)^ν", function=_sum, defaults={"nu": None}),
    "constant": _with_coefficient("c", [(0, 0)]),
    "additive": _with_coefficient("c (i + j)", [(1, 0), (0, 1)], aliases=("golovin",)),
    "product": _with_coefficient("c ij", [(1, 1)], mistaken=("multiplicative",)),
    "brownian-continuum": Family(
        "(i^⅓ + j^⅓)(i^−⅓ + j^−⅓)",
        terms=_brownian_continuum,
        physical=Physical(
            help="(2kT / 3η)(r_i + r_j)(1/r_i + 1/r_j)",
            holds="A liquid; or a gas, for radii far above its free path "
            "(in air, diameters over 1 µm)",
            efficiency="1",
            quantity=Quantity(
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
            help="π (r_i + r_j)² (8kT/π)^½ (1/i + 1/j)^½",
            holds="A gas, for radii far below its free path (in air, diameters under 10 nm)",
            efficiency="1",
            quantity=Quantity({"temperature": dimensions.TEMPERATURE}, si_forms.free_molecular),
        ),
        mistaken=("brownian", "free-molecular"),
    ),
    "fuchs": Family(
        help="",
        physical=Physical(
            help="Brownian, in air, at any size: Jacobson (2005), eq. 15.33",
            holds="Air only, and particles without charge. "
            "Above 1 µm, settling and shear add to it.",
            efficiency="1, with no van der Waals forces",
            quantity=Quantity(AIR, si_forms.fuchs),
        ),
        mistaken=("brownian", "transition"),
    ),
    "fuchs-sticking": Family(
        help="",
        physical=Physical(
            help="`fuchs`, with its free-molecular term divided by `sticking`",
            holds="As `fuchs`",
            efficiency="`sticking` for the smallest particles. It rises towards 1 as they grow.",
            quantity=Quantity(AIR | {"sticking": dimensions.PLAIN}, si_forms.fuchs),
        ),
    ),
    "shear": Family(
        "(i^⅓ + j^⅓)³",
        terms=_shear,
        physical=Physical(
            help="(4/3) G (r_i + r_j)³",
            holds="Laminar shear, or particles far below the smallest eddies",
            efficiency="1, with straight paths; real ones give less, most of all for unequal sizes",
            quantity=Quantity({"shear_rate": dimensions.RATE}, si_forms.shear),
        ),
        mistaken=("orthokinetic",),
    ),
    "settling": Family(
        help="",
        physical=Physical(
            help="π (r_i + r_j)² times the difference of the Stokes velocities",
            holds="A Reynolds number below 1 (water drops in air: diameters under 80 µm), "
            "and no slip (in air: over 1 µm)",
            efficiency="1, with straight paths; real ones give far less for small drops",
            quantity=Quantity(FLUID, si_forms.settling, misuse=si_forms.outside_stokes),
        ),
        piecewise=True,
        mistaken=("sedimentation", "stokes", "differential-settling"),
    ),
    "long": Family(
        help="",
        physical=Physical(
            help="Long (1974), for cloud drops",
            holds="Water drops that fall in still air, whatever `density` is. "
            "It knows no break-up, which limits real drops to a few mm.",
            efficiency="Within its fitted coefficients",
            quantity=Quantity({}, si_forms.long),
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
        terms=lambda: [(0, 0, 0)],
        physical=Physical("0", "", "", Quantity({}, lambda i, j, material: 0.0)),
        aliases=("null", "~"),
        mistaken=("off", "zero"),
    ),
}


def is_sum_of_powers(spec: KernelSpec) -> bool:
    """Return whether a rate is a named kernel of the form Σ c i^a j^b.

    In SI units that holds for solid spheres only, since the radius of a fractal aggregate is no
    single power of its mass.
    """
    if not isinstance(spec.form, str) or spec.form in dict(spec.params):
        return False  # a Python function, or a parameter that has taken a kernel's name
    family = FAMILIES.get(spec.form)
    if family is None or family.terms is None:
        return False
    # `frame`, the conversion from SI units, is None in a run without units.
    return spec.frame is None or spec.frame.material.is_solid
