"""The mathematical problem of one run: a kernel, an initial condition, and any further processes.

The number density n(m, t) of particles of mass m obeys Smoluchowski's coagulation equation,

    dn(m)/dt = 1/2 int_0^m A(m', m - m') n(m') n(m - m') dm' - n(m) int_0^inf A(m, m') n(m') dm'
               + (a term for each process),

with sums for the integrals if the masses are discrete. A is the kernel. A *process* is anything
that acts beside the mergers: a source, a sink, breakage, shattering, growth or a reactive gel.

`problem/read.py` builds a `Problem` from a config, and the methods solve it. Its masses and numbers
are in the *solver's units*, in which they are near 1, and it says nothing of grids or time steps.
A `Spectrum` consists of discrete sizes and of *modes*, which are continuous distributions such as a
lognormal. A system is *open* if it has any process but the reactive gel.

`Process` is the interface of the classes in the package `processes`. Other code does not ask which
process it has, but only what the members below say of it. So a new process overrides those members
whose defaults do not fit it, and a new member needs a default that fits the existing processes.
The methods choose their grids and equations by these members, so each must be true of its process.
Only `Problem.kind` is a heuristic, and it affects nothing but the time spent on compiling.
"""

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
    """The description of a term of the equation other than the mergers.

    A process is built in two steps. `read` takes it from the run's settings, and `in_solver_units`
    scales it once the whole problem, and so the unit of mass, is known.
    """

    # The process's config keys. The first one switches it on, and gives it its name.
    keys: ClassVar[tuple[Key[Any], ...]]
    # Whether it makes the system open. Such a run is analysed for its outcome, such as a steady
    # state or a cycle, and not for scaling exponents.
    opens: ClassVar[bool] = True
    # The dataset that holds the mass which it has added or removed, for the mass budget.
    budget_dataset: ClassVar[str | None] = None
    # Whether it breaks particles into fragments, so that the grid must begin at the smallest one.
    makes_lighter: ClassVar[bool] = False
    # Whether its rate depends on the gel, which is the mass that has left the top of the grid.
    uses_gel: ClassVar[bool] = False
    # Whether it changes a particle's mass continuously, so that masses are no multiples of a unit.
    resizes: ClassVar[bool] = False
    # Whether it only removes single particles at its rate, as a sink does.
    removes: ClassVar[bool] = False
    # The number of masses on which its rate depends: 1 for a particle, 2 for a colliding pair, or 0
    # for a function of the time alone.
    masses: ClassVar[int] = 1

    # The formula or function of its rate, if it has one. Only this may depend on the time.
    rate: KernelSpec | None

    @classmethod
    @abc.abstractmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        """Return the process as the run's settings give it, or None if they do not ask for it.

        `choice` holds those settings. `material` is None in a run without units. Otherwise the
        values are in SI units.
        """

    @abc.abstractmethod
    def in_solver_units(self, choice: Choice, problem: "Problem") -> Self | None:
        """Return the process in the problem's units, or None if it would have no effect there."""

    def validate(self, problem: "Problem", grid: "Grid") -> None:  # noqa: B027 - most need none
        """Raise InputError if the rate is negative or not finite on this grid."""

    def at_time(self, t: float) -> Self:
        """Return the process with its rate frozen at time t."""
        return replace(self, rate=self.rate.at(t) if self.rate else None)

    def lightest(self, low: float, coverage: float) -> float:
        """Return the least mass to which this process alone shrinks a particle of mass `low`.

        A particle that evaporates is followed until only the share `coverage` of its life is left.
        """
        return low

    def heaviest(self, high: float) -> float:
        """Return the greatest mass to which this process alone grows a particle of mass `high`."""
        return high

    def position_errors(self, grid: "Grid", times: "Array") -> "Array | None":
        """Return, for each bin, the error in ln m of the particles that are carried through it.

        Such an error arises where a growth rate jumps within a bin, and the comparison with a
        coarser grid can miss it. It is the largest at any of these times, or None if there is none.
        """
        return None

    @property
    def name(self) -> str:
        """The name of the config key that switches the process on."""
        return self.keys[0].name

    @property
    def rate_name(self) -> str:
        """The name of the config key that gives `rate`."""
        return self.name

    @property
    def varies(self) -> bool:
        """Whether the rate changes in time."""
        return bool(self.rate and self.rate.varies)

    @property
    def is_idle(self) -> bool:
        """Whether the rate is zero as written, as in the first run of a sweep that begins at 0."""
        return False

    @property
    def shrinks(self) -> bool:
        """Whether some particles lose mass continuously, as by evaporation."""
        return False

    @property
    def vanishing_mass(self) -> float | None:
        """The mass at which shrinking particles are removed, if there is one."""
        return None

    @property
    def supply(self) -> Spectrum:
        """The particles that the process adds in unit time."""
        return Spectrum()

    @property
    def system_size(self) -> float | None:
        """The initial number of particles, if the process makes the equation model so many."""
        return None


class Problem(NamedTuple):
    """The equation and the initial condition of one run, in the solver's units."""

    kernel: KernelSpec  # the rate of mergers, A
    exponents: Exponents  # the kernel's mu, nu and degree lambda, which decide whether it gels
    initial: Spectrum  # the particles at t = 0: discrete sizes, and continuous modes
    scales: Scales | None  # the solver's units of mass and number in SI, or None without units
    processes: tuple[Process, ...]  # without those that would have no effect
    smallest: float | None  # the mass of the smallest fragment, if some process breaks particles
    follows_fragments: bool  # `smallest` is only a first guess, which the solver lowers as needed

    # The next four are set if the initial condition is an earlier run's output, which has errors.
    # Errors are estimated by repeating a run on a coarser grid, as its *coarse-grid run*.
    # The same output of the earlier coarse-grid run, from which this run's coarse-grid run begins.
    coarse_initial: Spectrum | None = None
    # The bin width, in ln m, of the coarsest grid among the earlier runs.
    earlier_spacing: float | None = None
    # The share of the earlier runs that is in doubt, because their rates varied within a bin.
    earlier_roughness: float = 0.0
    # The errors from peaks that were narrower than the bins, as growth has magnified them.
    earlier_magnification: Magnification | None = None

    # The end of the run, but only if a rate changes in time or particles grow. Otherwise the
    # equation does not depend on it, and only the `Schedule` has it.
    t_end: float = math.inf

    @property
    def regime(self) -> str:
        """The kernel's class of behaviour, such as gelling, as named in `core/regime.py`."""
        return self.exponents.regime

    @property
    def is_open(self) -> bool:
        """Whether some process makes the system open, as a source, a sink or breakage does."""
        return any(process.opens for process in self.processes)

    @property
    def varies(self) -> bool:
        """Whether the kernel or some other rate changes in time."""
        return self.kernel.varies or any(process.varies for process in self.processes)

    @property
    def resizes(self) -> bool:
        """Whether particles grow or shrink continuously."""
        return any(process.resizes for process in self.processes)

    @property
    def uses_gel(self) -> bool:
        """Whether some rate depends on the mass of the gel."""
        return any(process.uses_gel for process in self.processes)

    @property
    def supply(self) -> Spectrum:
        """The particles that all the processes together add in unit time."""
        return Spectrum().plus(*(process.supply for process in self.processes))

    @property
    def particles(self) -> Spectrum:
        """All the sizes that arise without a merger, and which a grid must therefore hold.

        They are the initial condition, the supply and the smallest fragment. The numbers of these
        three have different meanings, so their sum serves only to weight the sizes.
        """
        fragment = Spectrum(((self.smallest, 1.0),) if self.smallest else ())
        return self.initial.plus(self.supply, fragment)

    @property
    def is_continuous(self) -> bool:
        """Whether the masses form a continuum, because of a continuous mode or of growth."""
        return bool(self.particles.modes or self.resizes)

    @property
    def needs_fitted_grid(self) -> bool:
        """Whether the grid must be placed to fit the particles, with no monomer of mass 1 below."""
        return bool(self.scales or self.is_continuous)

    def lightest(self, coverage: float) -> float:
        """Return the least mass that the grid must hold, allowing for particles that shrink.

        The share `coverage` of a continuous mode's number may lie below it.
        """
        low, _ = self.particles.ends(coverage)
        after_shrinking = [process.lightest(low, coverage) for process in self.processes]
        return min([low, *after_shrinking])

    @property
    def kind(self) -> object:
        """A hashable label that is equal for problems which need the same compiled code.

        The runner uses it to pick one run of each kind for compiling in advance.
        """
        particles = self.particles
        lightest_sizes = particles.masses[:3]
        process_types = [type(process) for process in self.processes]
        return self.kernel.form, *lightest_sizes, bool(particles.modes), self.varies, *process_types
