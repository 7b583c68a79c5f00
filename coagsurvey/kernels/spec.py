"""A kernel as a run records it. Nothing here needs NumPy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from coagsurvey.core.material import Material
from coagsurvey.core.timed import Timed

Params = tuple[tuple[str, float | str | Timed], ...]
Function = Callable[..., Any]


class Frame(NamedTuple):
    """For a rate that is written in SI units: it gets masses in kg, and its value is scaled."""

    mass_unit: float
    material: Material
    factor: float


class KernelSpec(NamedTuple):
    form: str | Function  # a name, a formula or a Python function
    params: Params
    normalize: bool = True
    frame: Frame | None = None
    lightest: float = 1.0  # the mass from which it is needed
    kernel: "KernelSpec | None" = None  # what A stands for, in the formula of another rate
    signed: bool = False  # it may be negative
    t: float = 0.0  # the time at which it is taken, if it varies
    until: float = math.inf  # and the time up to which it is needed
    lattice: float = 0.0  # the mass of which all others are multiples, or 0 if there is none

    @property
    def varies(self) -> bool:
        own = any(isinstance(value, Timed) for _, value in self.params)
        return own or bool(self.kernel and self.kernel.varies)

    def at(self, t: float) -> "KernelSpec":
        return self._replace(t=t, kernel=self.kernel and self.kernel.at(t))

    def values_at(self, t: Any) -> dict[str, Any]:
        """Of its parameters, at one time or at an array of times."""
        return {n: value.at(t) if isinstance(value, Timed) else value for n, value in self.params}
