"""Particles that grow or shrink at a given rate, as by condensation and evaporation."""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

from coagsurvey.core.dimensions import MASS, RATE
from coagsurvey.core.errors import InputError
from coagsurvey.core.material import Material
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.parsing.parsers import one_of
from coagsurvey.problem.keys import SMALLEST_MASS
from coagsurvey.problem.problem import Problem
from coagsurvey.processes.rate import FORMULA, RateProcess, read_rate
from coagsurvey.spectra.spectrum import COVERAGE
from coagsurvey.spectra.table import SIZE_KINDS

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array, Mask
    from coagsurvey.core.grid import Grid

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
_PER_DECADE, _FURTHEST = 20, 40  # the masses, and the decades, over which a path is followed
_MARGIN = 3.0  # in mass, below where the lightest particle gets to, for the grid's own spread
_NOTICED = 1e-3  # the share of the particles below smallest_mass that gets a warning


@dataclass(frozen=True)
class Growth(RateProcess):
    keys = (GROWTH, GROWTH_OF)
    account, resizes = "growth_mass", True

    smallest: float | None = None  # `smallest_mass`, if it is given
    bulk: float = 1.0  # the mean mass of the lightest mode or size

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        if choice.take(GROWTH.name, None) is None:
            return None
        rate, kind = _read_with_kind(choice, material)
        choice.settle(GROWTH_OF, kind)
        smallest = None
        if given := choice.take(SMALLEST_MASS.name, None):
            smallest = choice.require(SMALLEST_MASS.name, given, MASS if material else None)
            choice.settle(SMALLEST_MASS, smallest)
        return cls(rate._replace(signed=True), (kind,), smallest)

    def fitted(self, choice: Choice, problem: Problem) -> Self:
        unit, (sizes, modes) = problem.scales.mass_unit if problem.scales else 1, problem.particles
        bulk = min([mass for mass, _ in sizes[:1]] + [m.moment(1) / m.number for m in modes])
        smallest = self.smallest and self.smallest / unit
        process = replace(super().fitted(choice, problem), smallest=smallest, bulk=bulk)
        with choice.blaming(GROWTH):
            process.reach(*problem.particles.ends(COVERAGE), COVERAGE)
        below = smallest and problem.start.plus(problem.supply).ends(_NOTICED)[0] < smallest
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

    def _fastest(self, start: float, way: int) -> "tuple[Array, Array]":
        """Masses from here up (1) or down (-1), and the most that ln m ever moves that way."""
        import numpy as np

        from coagsurvey.kernels.kernel import Kernel
        from coagsurvey.kernels.timeline import timeline_of

        masses = start * np.logspace(0, way * _FURTHEST, _FURTHEST * _PER_DECADE + 1)[:, None]
        times = timeline_of(self.rate).typical if self.varies else None
        rates = Kernel(self.rate, times=times).unchecked(masses, masses)
        with np.errstate(all="ignore"):
            speeds = np.nan_to_num(way * rates * self._mass_per_size(masses) / masses)
        return masses[:, 0], speeds.max(axis=1).clip(min=1e-300)

    def _ends_at(self, speeds: "Array") -> "Mask":
        """Whether a particle at these speeds is held up there, or has run out of time."""
        taken = (math.log(10) / _PER_DECADE / speeds).cumsum()
        return (speeds < 1e-250) | (taken > self.rate.until)

    def reach(self, low: float, high: float, coverage: float) -> tuple[float, float]:
        """Going down, a particle counts as gone once next to none of its life is left."""
        masses, speeds = self._fastest(high, 1)
        high = float([*masses[self._ends_at(speeds)], masses[-1]][0])
        masses, speeds = self._fastest(low, -1)
        life = min(self.rate.until, 1 / self._fastest(self.bulk, -1)[1][0])
        life = life if life < 1e250 else 1 / speeds[0]
        ends = self._ends_at(speeds) | (speeds * coverage * life > 1)
        ends |= masses < (self.smallest or 0)
        if not ends.any():
            raise InputError(
                f"the particles shrink by over {_FURTHEST} decades: give `smallest_mass`"
            )
        lowest = float(masses[ends][0]) / (_MARGIN if speeds[0] > 1e-250 else 1)
        return min(low, max(lowest, self.smallest or 0)), high

    @cached_property
    def shrinks(self) -> bool:
        lightest = self.rate.lightest
        return bool((self._fastest(lightest * 10.0**_FURTHEST, -1)[1] > 1e-250).any())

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
