"""What is solved."""

from typing import NamedTuple

from coagsurvey.kernels.spec import Exponents, KernelSpec
from coagsurvey.problem.spectrum import Spectrum


class Problem(NamedTuple):
    kernel: KernelSpec
    exponents: Exponents
    start: Spectrum

    @property
    def regime(self) -> str:
        return self.exponents.regime

    @property
    def kind(self) -> object:
        """The same for problems that differ only in their numbers, and so need the same code."""
        return self.kernel.form, self.start.sizes
