"""Growth: particles gain or lose mass at a prescribed rate, as by condensation and evaporation.

It adds -d(G n)/dm to dn/dt, where G = dm/dt of one particle. The config key `growth` is a formula
for the rate of change of a *size*, which `growth_of` names: the mass, volume, diameter or radius.
So G is that formula times dm/d(size). A particle that shrinks below `smallest_mass` is gone.

This module reads the keys, evaluates G, and tells how far the grid must reach to hold the particles
(by way of `paths.py`). `methods/bins/terms/growth.py` and `methods/bins/characteristics` move them.

The names of the config keys and of the dataset are stored in results files, and must not change.
Users' configs also depend on how the size is inferred from the formula's unit. `_MARGIN` may be
tuned: it moves the grid's lower end, which changes results slightly, and too small a margin loses
particles there. `_NOTICEABLE_SHARE` decides only a warning. NumPy is imported only inside
functions, so that a config can be read without it.

Below, `choice` holds the run's settings. A spectrum has discrete masses (`sizes`) and *modes*,
which are continuous distributions such as a lognormal. `COVERAGE` is the share of a mode's number
that may lie below the grid.
"""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

from coagsurvey.core.dimensions import RATE
from coagsurvey.core.errors import InputError
from coagsurvey.core.material import Material
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.parsing.parsers import one_of
from coagsurvey.problem.keys import SMALLEST_MASS
from coagsurvey.problem.material import read_smallest_mass
from coagsurvey.problem.problem import Problem
from coagsurvey.processes.rate import RATE_PARSER, RateProcess, read_rate
from coagsurvey.spectra.spectrum import COVERAGE
from coagsurvey.spectra.table import SIZE_KINDS

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array
    from coagsurvey.core.grid import Grid
    from coagsurvey.processes.paths import Paths

GROWTH = Key(
    "growth",
    RATE_PARSER,
    default=None,
    help="A formula in `i`: the rate at which one particle's size [changes](time.md#growth)",
    mistaken=("condensation", "evaporation", "growth_rate", "GR"),
)
GROWTH_OF = Key(
    "growth_of",
    one_of("mass", "volume", "diameter", "radius"),
    default="mass",
    help="The size that `growth` changes",
    unused="it belongs to `growth`",
    shown_default="`mass`, or `volume` if the unit says so",
)
# The grid reaches this factor in mass below the lightest particle, as room for numerical diffusion.
_MARGIN = 3.0
_NOTICEABLE_SHARE = 1e-3  # the share of the particles below `smallest_mass` that gets a warning
_UNBOUNDED_MASS = 1e300  # stands for the mass of particles that grow beyond any grid


@dataclass(frozen=True)
class Growth(RateProcess):
    """Growth and shrinkage. The inherited `rate` is d(size)/dt, and `options` names that size."""

    keys = (GROWTH, GROWTH_OF)
    budget_dataset = "growth_mass"  # the output that holds the net mass gained so far
    resizes = True  # masses change smoothly, so they do not stay multiples of a monomer's

    smallest: float | None = None  # `smallest_mass`, if the config gives it
    # The least of the discrete masses and the modes' means. The lifetime of such a particle is the
    # measure of when a shrinking one is as good as gone.
    typical_mass: float = 1.0

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        """Return the process if the config has `growth`. Only a run with units has a material."""
        if choice.take(GROWTH.name, None) is None:
            return None
        rate, size_kind = _read_rate_and_size_kind(choice, material)
        choice.settle(GROWTH_OF, size_kind)
        return cls(
            rate=rate._replace(signed=True),  # it may be negative, as in evaporation
            options=(size_kind,),
            smallest=read_smallest_mass(choice, material),
        )

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        """Convert the rate and the masses, and check that a grid can hold shrinking particles."""
        mass_unit = problem.scales.mass_unit if problem.scales else 1
        smallest = self.smallest / mass_unit if self.smallest else self.smallest
        sizes, modes = problem.particles
        lightest_size = [mass for mass, _ in sizes[:1]]
        mode_means = [mode.moment(1) / mode.number for mode in modes]
        process = replace(
            super().in_solver_units(choice, problem),
            smallest=smallest,
            typical_mass=min(lightest_size + mode_means),
        )

        lightest_given, _ = problem.particles.ends(COVERAGE)
        with choice.blaming(GROWTH):
            process.lightest(lightest_given, COVERAGE)  # only for the InputError that it may raise
        if smallest:
            lower_end, _ = problem.initial.plus(problem.supply).ends(_NOTICEABLE_SHARE)
            if lower_end < smallest and process.shrinks:
                choice.notice(
                    "vanish",
                    "some particles start below smallest_mass, and are gone as soon as they "
                    "shrink. Lower smallest_mass to follow them.",
                    SMALLEST_MASS,
                )
        return process

    def at(self, masses: "Array", lightest: float) -> "Array":
        """Return dm/dt at each mass. Masses below `lightest` are raised to it."""
        masses = masses.clip(min=lightest)
        return super().at(masses, lightest) * self._mass_per_size(masses)

    def at_times(self, masses: "Array", times: "Array") -> "Array":
        """Return dm/dt as (mass, time)."""
        return super().at_times(masses, times) * self._mass_per_size(masses)[:, None]

    def speeds(self, grid: "Grid") -> "tuple[Array, Array]":
        """Return dm/dt for each bin, and by how many bins a jump in it may misplace a particle."""
        from coagsurvey.kernels.breaks import speeds_across_jumps  # imports NumPy

        return speeds_across_jumps(self.at(grid.nodes, grid.unit), self.at(grid.mass, grid.unit))

    def position_errors(self, grid: "Grid", times: "Array") -> "Array":
        """Return each bin's largest error in ln m from a jump of dm/dt, at any of these times."""
        import numpy as np

        errors_in_bins = [self.at_time(t).speeds(grid)[1] for t in times]
        return np.asarray(grid.spacing * np.max(errors_in_bins, axis=0))

    def _mass_per_size(self, masses: "Array") -> "Array":
        """Return dm/d(size), with the mass in the solver's units and the size in the formula's."""
        ones = masses**0  # an array of the same shape, without importing NumPy
        if not self.rate.frame:  # a run without units, where the size is the mass
            return ones
        mass_unit, material, _ = self.rate.frame
        (size_kind,) = self.options
        if size_kind == "mass":
            return ones / mass_unit
        if size_kind == "volume":
            return ones * material.density / mass_unit
        # For a length L, dm/dL = (d ln m / d ln L) m / L. The power is 3 for a solid sphere.
        diameter = material.diameter(mass_unit * masses)
        length = diameter / 2 if size_kind == "radius" else diameter
        per_length: Array = material.power(mass_unit * masses) * masses / length
        return per_length

    @property
    def _paths(self) -> "Paths":
        from coagsurvey.processes.paths import Paths  # imports NumPy

        return Paths(self.rate, self._mass_per_size)

    def lightest(self, low: float, coverage: float) -> float:
        """Return the mass down to which a grid must reach, if the lightest particle has mass `low`.

        A shrinking particle counts as gone at `smallest_mass`, or once it has only the share
        `coverage` of a typical lifetime left. Raise InputError if neither comes about.
        """
        if not self.shrinks:
            return low
        reached = self._paths.lightest_reached(low, self.typical_mass, coverage)
        if not reached and not self.smallest:
            raise InputError("the particles shrink by too many decades. Give `smallest_mass`.")
        needed = max((reached or 0) / _MARGIN, self.smallest or 0)
        return min(low, needed)

    def heaviest(self, high: float) -> float:
        """Return the largest mass to which growth alone takes a particle of the mass `high`."""
        return self._paths.heaviest_reached(high) or _UNBOUNDED_MASS

    @cached_property
    def shrinks(self) -> bool:
        """Whether dm/dt is negative for some mass at some time."""
        return self._paths.ever_shrink(self.rate.lightest)

    @property
    def vanishing_mass(self) -> float | None:
        """The mass at which shrinking particles are gone, if there is one."""
        return self.smallest if self.shrinks else None


def _read_rate_and_size_kind(choice: Choice, material: Material | None) -> tuple[KernelSpec, str]:
    """Return the rate under `growth`, and the kind of size whose rate of change it is.

    Without `growth_of`, the formula's dimension decides between the mass and the volume. A length
    per time is then refused, since it could be of the diameter or of the radius.
    """

    def read_as(size_kind: str) -> tuple[KernelSpec, str]:
        dimension = SIZE_KINDS[size_kind].times(RATE) if material else None
        rate = read_rate(choice, GROWTH, 1, dimension)  # a rate of one mass
        assert rate
        return rate, size_kind

    size_kind = choice.get(GROWTH_OF)
    if size_kind != GROWTH_OF.default and not material:
        raise choice.error(
            f"without units a particle has no {size_kind}, only a mass. "
            "Remove growth_of, or give the initial condition with units.",
            GROWTH_OF,
        )
    try:
        return read_as(size_kind)
    except InputError:
        if choice.given(GROWTH_OF):
            raise
        found = None
        for other_kind in ("volume", "diameter"):
            with contextlib.suppress(InputError):
                found = read_as(other_kind)
        if found is None:
            raise

    rate, size_kind = found
    if size_kind == "diameter":
        raise choice.error(
            "growth is a length per time. Say which length, with growth_of: diameter or radius.",
            GROWTH,
        )
    return rate, size_kind
