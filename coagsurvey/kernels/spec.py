"""`KernelSpec`, the description of a kernel A(i, j) or of the rate of another process.

`read.py` and `processes/rate.py` make a spec from the config, and `kernel.Kernel` evaluates one. A
spec holds no arrays. Several caches look their results up by it, so every field must stay hashable.
Other code builds and unpacks both records by position, so a new field goes last in `KernelSpec`,
with a default, and `UnitConversion` must keep its three. This module must not import NumPy, since a
config can be read without it.

The solvers work with masses of order 1, in the *solver's units*. A *physical run* is one whose
config has units, and a `UnitConversion` converts between its SI units and the solver's.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from coagsurvey.core.material import Material
from coagsurvey.core.timed import TimeSeries

# The (name, value) pairs of a rate's parameters. A value is a number, a word such as "geometric",
# or a `TimeSeries`, which is a function of time. The time `t` of a formula is such a parameter too.
Params = tuple[tuple[str, float | str | TimeSeries], ...]
Function = Callable[..., Any]


class UnitConversion(NamedTuple):
    """The conversion of a rate f that is written in SI units to the solver's units.

    For the solver's masses i and j, the rate is factor * f(mass_unit * i, mass_unit * j).
    """

    mass_unit: float  # the solver's unit of mass, in kg
    material: Material  # relates a particle's mass to its diameter
    factor: float  # the solver's unit of number density, in m^-3; or 1 for a rate of one mass


class KernelSpec(NamedTuple):
    """A rate as a function of the masses i and j. A rate of one mass ignores j."""

    form: str | Function  # a kernel's name, the text of a formula, or a Python function
    params: Params
    normalize: bool = True  # whether the rate is divided by its value at (1, 1) and t = 0
    frame: UnitConversion | None = None  # the conversion from SI units, in a physical run
    lightest: float = 1.0  # the lightest mass at which the rate is needed
    kernel: "KernelSpec | None" = None  # what the name A stands for, as in `shattering: eps * A`
    signed: bool = False  # whether the rate may be negative, as that of growth may
    t: float = 0.0  # the time at which a time-dependent rate is evaluated
    until: float = math.inf  # the last time at which the rate is needed
    lattice: float = 0.0  # the mass of which all masses are multiples, or 0 if there is none

    @property
    def varies(self) -> bool:
        """Whether the rate depends on the time, through a parameter or through the kernel A."""
        has_timed_param = any(isinstance(value, TimeSeries) for _, value in self.params)
        return has_timed_param or bool(self.kernel and self.kernel.varies)

    def at(self, t: float) -> "KernelSpec":
        """Return the same rate, to be evaluated at the time t."""
        kernel = self.kernel.at(t) if self.kernel else None
        return self._replace(t=t, kernel=kernel)

    def values_at(self, t: Any) -> dict[str, Any]:
        """Return the parameters' values by name, at one time or at an array of times."""
        return {
            name: value.at(t) if isinstance(value, TimeSeries) else value
            for name, value in self.params
        }
