"""The units that are taken out of a physical problem, and put back into its results."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from coagsurvey.core.dimensions import MASS, PER_VOLUME, PLAIN, TIME, Dimension
from coagsurvey.core.material import Material


class Unit(NamedTuple):
    """Of a result, as powers of a particle's mass, a number per volume, and time."""

    mass: float = 0
    number: float = 0
    time: float = 0

    @property
    def dimension(self) -> Dimension:
        return PLAIN.times(MASS, self.mass).times(PER_VOLUME, self.number).times(TIME, self.time)


class Scales(NamedTuple):
    """The solver's unit of time is the second."""

    mass_unit: float  # kg
    number_unit: float  # per m^3
    material: Material

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Scales | None":
        """Those of a stored run, if it is physical."""
        if "mass_unit" not in settings:
            return None
        return cls(settings["mass_unit"], settings["number_unit"], Material.of(settings))

    def factor(self, unit: Unit) -> float:
        return math.pow(self.mass_unit, unit.mass) * math.pow(self.number_unit, unit.number)
