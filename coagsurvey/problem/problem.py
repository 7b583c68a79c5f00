"""What is solved."""

from typing import NamedTuple

from coagsurvey.kernels.spec import Exponents, KernelSpec
from coagsurvey.problem.spectrum import Spectrum


class Problem(NamedTuple):
    kernel: KernelSpec
    exponents: Exponents
    start: Spectrum

    @property
    def wants_fitted_grid(self) -> bool:
        """Its masses are no multiples of a monomer's, so its grid has no fixed place."""
        return bool(self.start.modes or self.kernel.frame)

    @property
    def regime(self) -> str:
        return self.exponents.regime

    @property
    def kind(self) -> object:
        """The same for problems that differ only in their numbers, and so need the same code."""
        return self.kernel.form, self.start.sizes[:3], bool(self.start.modes)
