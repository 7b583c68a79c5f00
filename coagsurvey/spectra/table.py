"""One measured spectrum, as its file has it, in SI units."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from coagsurvey.core.clock import Timestamp
from coagsurvey.core.dimensions import LENGTH, MASS, PLAIN, VOLUME, Dimension
from coagsurvey.core.material import Material
from coagsurvey.spectra.titles import AERODYNAMIC, WEIGHTS

if TYPE_CHECKING:
    from coagsurvey.spectra.channels import Channels

SIZE_KINDS = {"diameter": LENGTH, "radius": LENGTH, "volume": VOLUME, "mass": MASS}
DIMENSIONS = SIZE_KINDS | {AERODYNAMIC: LENGTH, "number": PLAIN, "surface": Dimension(m=2)}


class Table(NamedTuple):
    """A density at the middles of channels, or amounts between edges, or else single sizes."""

    kind: str  # of size
    sizes: tuple[float, ...]  # with edges they are optional, and are those of the mean masses
    amounts: tuple[float, ...]  # per unit of ln(size) if it is a density
    is_density: bool
    dimensions: tuple[Dimension, Dimension | None]  # of a size, and of a number unless in per cent
    where: str
    edges: tuple[float, ...] = ()
    weight: str = "number"  # what a particle adds to an amount
    sphere_density: float | None = None  # if an instrument has weighed each as a solid sphere
    # The density is level between each two edges, as in the instrument's own means and mass.
    is_histogram: bool = False
    scan: int | None = None  # of several
    report: str = ""  # what was read
    warnings: tuple[str, ...] = ()
    moment: Timestamp | None = None  # at which it was taken, on its file's own clock

    @property
    def channels(self) -> "Channels":
        """Of a density."""
        import numpy as np

        from coagsurvey.spectra.channels import Channels  # whose SciPy module is slow to import

        return Channels.of(np.array(self.sizes), np.array(self.amounts))

    @property
    def total(self) -> float:
        return float(self.channels.counts.sum()) if self.is_density else sum(self.amounts)

    @property
    def record(self) -> dict[str, Any]:
        """All that decides the particles."""
        letter = next(letter for letter, weight in WEIGHTS.items() if weight == self.weight)
        amount = self.weight if self.weight == "number" else f"total_{self.weight}"
        found = {
            self.kind: list(self.sizes),
            "edges" if self.sizes else f"{self.kind}_edges": list(self.edges),
            f"d{letter}_dln_{self.kind}" if self.is_density else amount: list(self.amounts),
            "sphere_density": self.sphere_density,
            "histogram": self.is_histogram,
        }
        return {name: value for name, value in found.items() if value}


def mass_of(kind: str, size: Any, material: Material | None) -> Any:
    """Of a particle with such a size. Both are numbers, or arrays."""
    if kind == "mass":
        return size
    assert material
    if kind == "volume":
        return material.density * size
    if kind == AERODYNAMIC:
        return material.mass(material.from_aerodynamic(size))
    return material.mass(2 * size if kind == "radius" else size)


def weight_of(table: Table, size: Any, material: Material | None) -> Any:
    """What a particle of this size adds to the table's amounts."""
    if table.weight == "number":
        return 1.0
    kind = table.kind
    if table.sphere_density:
        kind, material = kind.replace(AERODYNAMIC, "diameter"), Material(table.sphere_density)
    mass = mass_of(kind, size, material)
    if table.weight == "mass" or material is None:
        return mass
    diameter = material.diameter(mass)
    return {"volume": mass / material.density, "diameter": diameter}.get(
        table.weight, math.pi * diameter**2
    )
