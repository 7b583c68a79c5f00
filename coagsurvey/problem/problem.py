"""What is solved."""

from typing import NamedTuple

from coagsurvey.kernels.spec import Exponents, KernelSpec
from coagsurvey.problem.processes import Process, ReactiveGel, Source
from coagsurvey.problem.spectrum import Spectrum


class Problem(NamedTuple):
    kernel: KernelSpec
    exponents: Exponents
    start: Spectrum
    processes: tuple[Process, ...] = ()
    smallest: float | None = None  # the mass of the smallest fragment, if anything breaks
    follows_fragments: bool = False  # `smallest` is only where the search for one begins

    @property
    def regime(self) -> str:
        return self.exponents.regime

    @property
    def is_open(self) -> bool:
        return any(not isinstance(process, ReactiveGel) for process in self.processes)

    @property
    def reactive_gel(self) -> ReactiveGel | None:
        return next((p for p in self.processes if isinstance(p, ReactiveGel)), None)

    @property
    def supply(self) -> Spectrum:
        """What is fed in unit time."""
        return next((p.spectrum for p in self.processes if isinstance(p, Source)), Spectrum())

    @property
    def particles(self) -> Spectrum:
        """Every size that enters otherwise than by merging, which a grid must hold."""
        if not self.processes:
            return self.start
        fragment = Spectrum(((self.smallest, 1.0),) if self.smallest else ())
        return self.start.plus(self.supply).plus(fragment)

    @property
    def wants_fitted_grid(self) -> bool:
        """Its masses are no multiples of a monomer's, so its grid has no fixed place."""
        return bool(self.kernel.frame or self.particles.modes)

    @property
    def kind(self) -> object:
        """The same for problems that differ only in their numbers, and so need the same code."""
        masses, modes = self.particles.masses[:3], bool(self.particles.modes)
        return self.kernel.form, *masses, modes, *map(type, self.processes)
