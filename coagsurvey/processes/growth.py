"""Particles that grow or shrink at a given rate, as by condensation and evaporation."""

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
from coagsurvey.processes.rate import FORMULA, RateProcess, read_rate
from coagsurvey.spectra.spectrum import COVERAGE
from coagsurvey.spectra.table import SIZE_KINDS

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array
    from coagsurvey.core.grid import Grid
    from coagsurvey.processes.paths import Paths

GROWTH = Key(
    "growth",
    FORMULA,
    None,
    "A formula in `i`: the rate at which one particle's size [changes](time.md#growth)",
    mistaken=("condensation", "evaporation", "growth_rate", "GR"),
)
GROWTH_OF = Key(
    "growth_of",
    one_of("mass", "volume", "diameter", "radius"),
    "mass",
    "The size that `growth` changes",
    unused="it belongs to `growth`",
    shown_default="`mass`, or `volume` if the unit says so",
)
_MARGIN = 3.0  # in mass, below where the lightest particle gets to, for the grid's own spread
_NOTICED = 1e-3  # the share of the particles below smallest_mass that gets a warning


@dataclass(frozen=True)
class Growth(RateProcess):
    keys = (GROWTH, GROWTH_OF)
    budget_dataset, resizes = "growth_mass", True

    smallest: float | None = None  # `smallest_mass`, if it is given
    bulk: float = 1.0  # the mean mass of the lightest mode or size

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        if choice.take(GROWTH.name, None) is None:
            return None
        rate, kind = _read_with_kind(choice, material)
        choice.settle(GROWTH_OF, kind)
        return cls(rate._replace(signed=True), (kind,), read_smallest_mass(choice, material))

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        unit, (sizes, modes) = problem.scales.mass_unit if problem.scales else 1, problem.particles
        bulk = min([mass for mass, _ in sizes[:1]] + [m.moment(1) / m.number for m in modes])
        smallest = self.smallest and self.smallest / unit
        process = replace(super().in_solver_units(choice, problem), smallest=smallest, bulk=bulk)
        with choice.blaming(GROWTH):
            process.lightest(problem.particles.ends(COVERAGE)[0], COVERAGE)
        below = smallest and problem.initial.plus(problem.supply).ends(_NOTICED)[0] < smallest
        if below and process.shrinks:
            message = (
                "some particles start below smallest_mass, and are gone as soon as they shrink"
            )
            choice.notice("vanish", message, SMALLEST_MASS)
        return process

    def at(self, masses: "Array", lightest: float) -> "Array":
        """dm/dt."""
        masses = masses.clip(min=lightest)
        return super().at(masses, lightest) * self._mass_per_size(masses)

    def at_times(self, masses: "Array", times: "Array") -> "Array":
        """dm/dt."""
        return super().at_times(masses, times) * self._mass_per_size(masses)[:, None]

    def speeds(self, grid: "Grid") -> "tuple[Array, Array]":
        """dm/dt for each bin, and the share of its width by which that may misplace a particle."""
        from coagsurvey.kernels.breaks import across_jumps  # imports NumPy

        return across_jumps(self.at(grid.nodes, grid.unit), self.at(grid.mass, grid.unit))

    def misplaces(self, grid: "Grid", times: "Array") -> "Array":
        import numpy as np

        errors = [self.at_time(t).speeds(grid)[1] for t in times]
        return np.asarray(grid.spacing * np.max(errors, axis=0))

    def _mass_per_size(self, masses: "Array") -> "Array":
        if not self.rate.frame:
            return masses**0
        (unit, material, _), (kind,) = self.rate.frame, self.options
        if kind in ("mass", "volume"):
            return masses**0 * (material.density if kind == "volume" else 1) / unit
        size = material.diameter(unit * masses) / (2 if kind == "radius" else 1)
        per_size: Array = material.power(unit * masses) * masses / size
        return per_size

    @property
    def _paths(self) -> "Paths":
        from coagsurvey.processes.paths import Paths  # imports NumPy

        return Paths(self.rate, self._mass_per_size)

    def lightest(self, low: float, coverage: float) -> float:
        """A particle counts as gone once so small a share of its life is left."""
        if not self.shrinks:
            return low
        if not ((end := self._paths.furthest(low, -1, self.bulk, coverage)) or self.smallest):
            raise InputError("the particles shrink by too many decades: give `smallest_mass`")
        return min(low, max((end or 0) / _MARGIN, self.smallest or 0))

    def heaviest(self, high: float) -> float:
        return self._paths.furthest(high, 1) or 1e300

    @cached_property
    def shrinks(self) -> bool:
        return self._paths.ever_shrink(self.rate.lightest)

    @property
    def vanishing_mass(self) -> float | None:
        return self.smallest if self.shrinks else None


def _read_with_kind(choice: Choice, material: Material | None) -> tuple[KernelSpec, str]:
    def read_as(kind: str) -> tuple[KernelSpec, str]:
        rate = read_rate(choice, GROWTH, 1, SIZE_KINDS[kind].times(RATE) if material else None)
        assert rate
        return rate, kind

    kind = choice.get(GROWTH_OF)
    if kind != GROWTH_OF.default and not material:
        raise choice.error(f"without units a particle has no {kind}, only a mass", GROWTH_OF)
    try:
        return read_as(kind)
    except InputError as error:
        found = None
        for other in ("volume", "diameter") if not choice.given(GROWTH_OF) else ():
            with contextlib.suppress(InputError):
                found = read_as(other)
        if not found:
            raise error
    if found[1] == "diameter":
        message = "growth is a length per time: say of which, with growth_of: diameter or radius"
        raise choice.error(message, GROWTH)
    return found
