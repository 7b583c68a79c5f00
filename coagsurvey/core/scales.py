"""Converts the results of a problem with physical units between the solver's units and SI.

In SI units a particle may weigh 1e-20 kg, and high powers of that would underflow. So a physical
problem is solved with a unit of mass and a unit of number density that suit it. Time stays in
seconds. `Scales` holds those two units, and a `Unit` says which powers of them a result has.

Results are stored in SI units, and the analysis converts them back to the solver's. The settings
`mass_unit` and `number_unit` are stored with each physical run, so those names must stay.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from coagsurvey.core.dimensions import MASS, PER_VOLUME, PLAIN, TIME, Dimension
from coagsurvey.core.material import Material


class Unit(NamedTuple):
    """The unit of a result, as powers of a particle's mass, of a number per volume, and of time.

    The mass of the particles per volume, for example, has Unit(mass=1, number=1).
    """

    mass: float = 0
    number: float = 0
    time: float = 0

    @property
    def dimension(self) -> Dimension:
        """The same unit as powers of the SI base units."""
        return PLAIN.times(MASS, self.mass).times(PER_VOLUME, self.number).times(TIME, self.time)


class Scales(NamedTuple):
    """The solver's units for one physical problem, and the material that gives its diameters."""

    mass_unit: float  # in kg
    number_unit: float  # in particles per m^3
    material: Material

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Scales | None":
        """Return the scales in a run's settings, or None if the run has no physical units."""
        if "mass_unit" not in settings:
            return None
        return cls(settings["mass_unit"], settings["number_unit"], Material.of(settings))

    def factor(self, unit: Unit) -> float:
        """Return the factor that takes a value with this unit from the solver's units to SI."""
        return math.pow(self.mass_unit, unit.mass) * math.pow(self.number_unit, unit.number)
