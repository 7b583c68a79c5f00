"""One tabulated size distribution in SI units, and the conversion of its sizes to masses.

A `Table` is one "scan", or measured distribution, of a file (`one_scan.py`), or an output of an
earlier run (`store/restart.py`). It still has the file's own kind of size, such as a diameter,
since masses follow only once the particles' material is known. `convert.py` then turns it into a
`Spectrum`, with `mass_of` and `weight_of`.

A "channel" is a range of sizes. An "amount" is what the file gives for a channel: the number of
its particles, or the sum of their diameters, surfaces, volumes or masses. The table's "weight"
says which of these it is.

`Table.record` is stored in results files, and is hashed into the name by which a stored run is
recognised. So its keys, their order and the names of the kinds and weights must not change. A new
field that affects the particles must be added to it, and be empty by default. The conversions are
definitions, with nothing to tune.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from coagsurvey.core.clock import Timestamp
from coagsurvey.core.dimensions import LENGTH, MASS, PLAIN, VOLUME, Dimension
from coagsurvey.core.material import Material
from coagsurvey.spectra.titles import AERODYNAMIC, WEIGHT_LETTERS

if TYPE_CHECKING:
    from coagsurvey.spectra.channels import Channels

# The ways in which a config can give a particle's size, each with its dimension.
SIZE_KINDS = {"diameter": LENGTH, "radius": LENGTH, "volume": VOLUME, "mass": MASS}
# The dimension of every kind of size, and of every weight, that a file can have.
DIMENSIONS = SIZE_KINDS | {AERODYNAMIC: LENGTH, "number": PLAIN, "surface": Dimension(m=2)}


class Table(NamedTuple):
    """A size distribution in one of three forms, with its sizes in rising order.

    1. With `edges`, amount k lies between edges k and k + 1.
    2. With `is_density`, amount k is a density per unit of ln(size), sampled at size k. That size
       is the middle of a channel whose edges are not known.
    3. Otherwise amount k belongs to particles of exactly size k.
    """

    kind: str  # what the sizes are: a key of SIZE_KINDS, or AERODYNAMIC
    # In form 1 the sizes are optional, and each is that of its channel's mean mass.
    sizes: tuple[float, ...]
    amounts: tuple[float, ...]
    is_density: bool
    # The dimensions of a size and of a number of particles. The second is None if the amounts are
    # only shares of an unknown total, as in a file in per cent.
    dimensions: tuple[Dimension, Dimension | None]
    where: str  # the file and line, with which a message about the table begins
    edges: tuple[float, ...] = ()
    weight: str = "number"  # what the amounts sum: number, diameter, surface, volume or mass
    # Set if an instrument has computed its amounts for solid spheres of this density, in kg/m^3.
    sphere_density: float | None = None
    # Whether dN / d ln(size) is constant within each channel, as the instrument itself assumes for
    # its means and its mass. Otherwise a smooth curve is drawn through the channels.
    is_histogram: bool = False
    scan: int | None = None  # the scan's number, counted from 1, if the file has several
    report: str = ""  # a line that tells the user what was read
    warnings: tuple[str, ...] = ()
    moment: Timestamp | None = None  # when the scan was taken, on its file's own clock

    @property
    def channels(self) -> "Channels":
        """The channels that are inferred around `sizes`, with `amounts` as their densities."""
        # These are imported late, since NumPy and SciPy are slow to import.
        import numpy as np

        from coagsurvey.spectra.channels import Channels

        return Channels.of(np.array(self.sizes), np.array(self.amounts))

    @property
    def total(self) -> float:
        """The total amount: the integral of a density, and otherwise the sum of the amounts."""
        return float(self.channels.counts.sum()) if self.is_density else sum(self.amounts)

    @property
    def record(self) -> dict[str, Any]:
        """The values that determine the particles, as a run's settings store them.

        An example is {"diameter": [...], "dN_dln_diameter": [...]}. Empty entries are left out.
        """
        if self.is_density:
            amounts_key = f"d{WEIGHT_LETTERS[self.weight]}_dln_{self.kind}"
        elif self.weight == "number":
            amounts_key = "number"
        else:
            amounts_key = f"total_{self.weight}"
        edges_key = "edges" if self.sizes else f"{self.kind}_edges"
        entries = {
            self.kind: list(self.sizes),
            edges_key: list(self.edges),
            amounts_key: list(self.amounts),
            "sphere_density": self.sphere_density,
            "histogram": self.is_histogram,
        }
        return {key: value for key, value in entries.items() if value}


def mass_of(kind: str, size: Any, material: Material | None) -> Any:
    """Return the mass of a particle of this size, for a number or for an array of sizes.

    The material may be None only if the size is itself a mass, as in a run without units. An
    aerodynamic diameter is that of a water drop which settles as fast as the particle.
    """
    if kind == "mass":
        return size
    assert material
    if kind == "volume":
        return material.density * size
    if kind == AERODYNAMIC:
        return material.mass(material.from_aerodynamic(size))
    diameter = 2 * size if kind == "radius" else size
    return material.mass(diameter)


def weight_of(table: Table, size: Any, material: Material | None) -> Any:
    """Return what one particle of this size adds to the table's amounts.

    That is 1, or the particle's diameter, surface, volume or mass. So an amount divided by it is a
    number of particles.
    """
    if table.weight == "number":
        return 1.0
    kind = table.kind
    if table.sphere_density:
        # Undo the instrument's own weighting, whatever the particles really are.
        material = Material(table.sphere_density)
        if kind == AERODYNAMIC:
            kind = "diameter"
    mass = mass_of(kind, size, material)
    if table.weight == "mass" or material is None:
        return mass
    if table.weight == "volume":
        return mass / material.density
    diameter = material.diameter(mass)
    if table.weight == "diameter":
        return diameter
    return math.pi * diameter**2
