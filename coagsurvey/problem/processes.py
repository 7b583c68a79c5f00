"""What happens to the particles beside merging. `name` is the key that asks for each."""

from dataclasses import dataclass
from typing import ClassVar

from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.problem.spectrum import Spectrum


@dataclass(frozen=True)
class Source:
    name: ClassVar = "source"
    spectrum: Spectrum  # per unit time


@dataclass(frozen=True)
class Sink:
    name: ClassVar = "sink"
    rate: KernelSpec  # of i alone


@dataclass(frozen=True)
class Breakage:
    name: ClassVar = "breakage"
    rate: KernelSpec  # of i alone
    halves: bool  # or else every split of the mass is as likely


@dataclass(frozen=True)
class Shattering:
    name: ClassVar = "shattering"
    rate: KernelSpec
    slope: float | None  # of the fragments' n, or None for monomers


@dataclass(frozen=True)
class ReactiveGel:
    """The gel sweeps up the sol."""

    name: ClassVar = "gel"
    n0: float | None  # for nu > 1: it is one particle in a system of so many


Process = Source | Sink | Breakage | Shattering | ReactiveGel
