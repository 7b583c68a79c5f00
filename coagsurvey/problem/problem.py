"""What is solved: a kernel, a start, and the processes that act beside the mergers."""

import abc
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from coagsurvey.core.diagnostics import Magnification
from coagsurvey.core.material import Material
from coagsurvey.core.regime import Exponents
from coagsurvey.core.scales import Scales
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array
    from coagsurvey.core.grid import Grid


@dataclass(frozen=True)
class Process(abc.ABC):
    """The description of a process. The rest of the package knows it by these members alone."""

    keys: ClassVar[tuple[Key[Any], ...]]  # the first asks for it, and names it
    opens: ClassVar[bool] = True  # a run with it has an outcome, and no scaling
    budget_dataset: ClassVar[str | None] = None  # the dataset of the mass that it adds or takes
    makes_lighter: ClassVar[bool] = False  # so that the grid must begin at `smallest_mass`
    uses_gel: ClassVar[bool] = False  # its rate depends on the mass that has left the grid
    resizes: ClassVar[bool] = False  # it changes a particle's mass smoothly, which no lattice holds
    removes: ClassVar[bool] = False  # it takes single particles away at its rate, and does no more
    masses: ClassVar[int] = 1  # that its rate takes

    rate: KernelSpec | None  # through which it may depend on the time

    @classmethod
    @abc.abstractmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        """As it is stated, if it is: in SI units if the particles have a material."""

    @abc.abstractmethod
    def in_solver_units(self, choice: Choice, problem: "Problem") -> Self | None:
        """In the problem's units, unless it would do nothing there."""

    def validate(self, problem: "Problem", grid: "Grid") -> None:  # noqa: B027 - most need none
        """Raise InputError if its rate is negative or not finite on this grid."""

    def at_time(self, t: float) -> Self:
        return replace(self, rate=self.rate and self.rate.at(t))

    def lightest(self, low: float, coverage: float) -> float:
        """The least mass to which it alone takes a particle of this one. `heaviest` is the most."""
        return low

    def heaviest(self, high: float) -> float:
        return high

    def misplaces(self, grid: "Grid", times: "Array") -> "Array | None":
        """By bin: an error in the ln m of the particles that pass, which a second grid can miss."""
        return None

    @property
    def varies(self) -> bool:
        return bool(self.rate and self.rate.varies)

    @property
    def shrinks(self) -> bool:
        """It moves some particles down."""
        return False

    @property
    def vanishing_mass(self) -> float | None:
        """At which the particles that shrink are gone."""
        return None

    @property
    def name(self) -> str:
        return self.keys[0].name

    @property
    def rate_name(self) -> str:
        """The key of `rate`."""
        return self.name

    @property
    def is_idle(self) -> bool:
        """Its rate is zero as written, as in a sweep that starts from nothing."""
        return False

    @property
    def supply(self) -> Spectrum:
        """The particles that it adds in unit time."""
        return Spectrum()

    @property
    def system_size(self) -> float | None:
        """The number of particles, if it has the equation stand for a finite system."""
        return None


class Problem(NamedTuple):
    kernel: KernelSpec
    exponents: Exponents
    initial: Spectrum
    scales: Scales | None  # of a physical problem
    processes: tuple[Process, ...]
    smallest: float | None  # the lightest mass that a process can make, if one makes any lighter
    follows_fragments: bool  # `smallest` is only where the search for one begins
    coarse_initial: Spectrum | None = None  # if the start is a result, and has an error of its own
    earlier_spacing: float | None = None  # that of the coarsest grid behind such a start
    earlier_roughness: float = 0.0  # and the share of it that is in doubt from rough rates
    earlier_magnification: Magnification | None = None  # and the errors that growth has left in it
    t_end: float = math.inf  # given only if some rate needs to know it

    @property
    def regime(self) -> str:
        return self.exponents.regime

    @property
    def is_open(self) -> bool:
        return any(process.opens for process in self.processes)

    @property
    def varies(self) -> bool:
        return self.kernel.varies or any(process.varies for process in self.processes)

    @property
    def resizes(self) -> bool:
        return any(process.resizes for process in self.processes)

    @property
    def is_continuous(self) -> bool:
        return bool(self.particles.modes or self.resizes)

    def lightest(self, coverage: float) -> float:
        low = self.particles.ends(coverage)[0]
        return min([low, *(process.lightest(low, coverage) for process in self.processes)])

    @property
    def uses_gel(self) -> bool:
        return any(process.uses_gel for process in self.processes)

    @property
    def supply(self) -> Spectrum:
        return Spectrum().plus(*(process.supply for process in self.processes))

    @property
    def particles(self) -> Spectrum:
        """Every size that enters otherwise than by merging, which a grid must hold."""
        fragment = Spectrum(((self.smallest, 1.0),) if self.smallest else ())
        return self.initial.plus(self.supply, fragment)

    @property
    def needs_fitted_grid(self) -> bool:
        """Its masses are no multiples of a monomer's, so its grid has no fixed place."""
        return bool(self.scales or self.is_continuous)

    @property
    def kind(self) -> object:
        """The same for problems that differ only in their numbers, and so need the same code."""
        masses, modes = self.particles.masses[:3], bool(self.particles.modes)
        return self.kernel.form, *masses, modes, self.varies, *map(type, self.processes)
