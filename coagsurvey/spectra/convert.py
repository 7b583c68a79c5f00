"""Converts a spectrum as the config gives it into a `Spectrum` of particle masses.

`given.py` parses the config's `initial` or `source` into a `GivenSpectrum`: single sizes, "modes"
(continuous distributions such as a lognormal) and files, with sizes such as diameters. Masses
follow only once the particles' material (density and fractal structure) is known, which depends on
other keys. `problem/read.py` and `processes/source.py` then call, in this order:

1. `has_units`, to learn whether the run is "physical", that is, has units and so a material.
2. `read_spectrum`, which checks dimensions and limits, and returns masses in kg with numbers in SI
   units. In a run without units, all sizes must be masses, and they stay plain numbers.
3. `recorded`, for the form in which the run's settings store the spectrum. That form is hashed into
   the run's name, by which stored runs are recognised, so it must not change.
4. `in_units`, which divides by the solver's units of mass and number.

A file's "amounts" are its measured values. Its "weight" says what they sum over the particles:
their number, diameter, surface, volume or mass.

The limits below change no accepted result, but only which input is refused. Narrowing one breaks
users' configs. Widening one risks overflow in the moments, or for _LOWEST_AERODYNAMIC_DIMENSION an
ill-conditioned conversion. The digits that `in_units` keeps set the last digits of every physical
run. Warnings and reports can be reworded freely.
"""

import math
from typing import Any

from coagsurvey.core.dimensions import MASS, PLAIN, Dimension, rounded
from coagsurvey.core.display_units import in_display_units
from coagsurvey.core.errors import InputError
from coagsurvey.core.material import Material
from coagsurvey.core.scales import Scales
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.spectra.given import GivenFile, GivenMode, GivenSpectrum, ModeValue
from coagsurvey.spectra.spectrum import Mode, Spectrum
from coagsurvey.spectra.table import DIMENSIONS, Table, mass_of, weight_of
from coagsurvey.spectra.titles import AERODYNAMIC

# The range of a size or a mass, and the upper limit of an amount. Messages quote both.
_SMALLEST = 1e-60
_LARGEST = 1e60
_SHAPE_PARAMETER_LIMITS = {"gsd": (1, 100), "shape": (0.05, 1e6), "slope": (-30, 30)}
# The decades that the integrand of a power law's third moment may span, short of overflow at 1e308.
_MOST_DECADES = 280
# Aggregates of a lower fractal dimension fall at nearly one speed, whatever their size.
_LOWEST_AERODYNAMIC_DIMENSION = 1.5


def has_units(given: GivenSpectrum) -> bool:
    """Return whether any value of a mode, or any size or amount of a file, has a unit."""
    dimensions = [value.measure.dimension for mode in given.modes for value in mode.values]
    for file in given.files:
        dimensions += [dimension for dimension in file.table.dimensions if dimension]
    return any(dimension != PLAIN for dimension in dimensions)


def read_spectrum(
    choice: Choice,
    key: Key[GivenSpectrum],
    given: GivenSpectrum,
    material: Material | None,
    number_dimension: Dimension,
) -> Spectrum:
    """Return the sum of a given spectrum's parts, by mass, without those that have no particles.

    Args:
        choice: The settings of one run, which collect the warnings and the reports on files.
        key: The key that gave the spectrum, at whose line the messages point.
        given: That key's value.
        material: What the particles are made of, or None in a run without units.
        number_dimension: The dimension that a number of particles must have in a physical run: per
            volume for an initial condition, and per volume and time for a source.
    """
    if material and given.sizes:
        raise choice.error(
            f"{key.name} has plain masses, and the run has units. Write each size as a "
            "`monodisperse` mode.",
            key,
        )
    converter = _Converter(material, number_dimension)
    parts = [converter.from_mode(mode) for mode in given.modes]
    for file in given.files:
        part = converter.from_file(file)
        parts.append(part)
        for warning in (*file.table.warnings, *_aggregate_warnings(file.table, material)):
            choice.notice(warning, warning, key)
        if file.table.report:
            conversions = _describe_conversions(file, part, material, number_dimension)
            choice.report(file.table.report + conversions)

    total = Spectrum(given.sizes).plus(*parts)
    sizes = tuple((mass, number) for mass, number in total.sizes if number)
    modes = tuple(mode for mode in total.modes if mode.number)
    return Spectrum(sizes, modes)


def _aggregate_warnings(table: Table, material: Material | None) -> list[str]:
    """Warn if a file has volumes of aggregates, since such a volume can mean two things."""
    if not material or material.is_solid or table.weight != "volume" or table.sphere_density:
        return []
    return [
        "the file's volumes are taken as those of the aggregates' material. If they are those of "
        "spheres of the outer diameter, as in laser diffraction, convert them to numbers."
    ]


def _describe_conversions(
    file: GivenFile, spectrum: Spectrum, material: Material | None, number_dimension: Dimension
) -> str:
    """Return the end of the report on a file, which says how its spectrum has been converted."""
    text = ""
    if file.total or file.table.weight != "number":
        unit = number_dimension.unit if material else "1"
        number = in_display_units(spectrum.moment(0), unit, 5)
        text += f"; {'scaled to' if file.total else 'that is'} a number of {number}"
    if file.table.kind == AERODYNAMIC:
        text += f"; converted to the particles' own diameters for {material}, without slip"
    return text


class _Converter:
    """Checks one mode or one file, and converts it to masses. See `read_spectrum` for arguments."""

    def __init__(self, material: Material | None, number_dimension: Dimension) -> None:
        self._material = material
        self._number_dimension = number_dimension

    def from_mode(self, given: GivenMode) -> Spectrum:
        """Return the spectrum of an analytic mode, or of a single size."""
        from coagsurvey.spectra import laws  # imports NumPy

        # The order is that of MODES in `mode_keys.py`, as in number, median_diameter, gsd.
        total, size, *others = given.values
        solid_mass, power = self._solid_mass(size)
        # The last value is the gsd (geometric standard deviation), a gamma distribution's shape or
        # a power law's slope. An exponential is a gamma distribution of the shape 1.
        parameter = self._shape_parameter(others[-1]) if others else 1.0
        centre, _, _ = size.name.rpartition("_")  # such as "median", of "median_diameter"
        is_length = power == 3
        material = self._material if is_length else None  # aggregates matter only for a length

        has_one_size = given.kind == "lognormal" and parameter == 1
        if given.kind == "monodisperse" or has_one_size:
            mass = laws.true_mass(solid_mass, material)
            return self._scaled_to(total, Spectrum(sizes=((mass, 1.0),)))
        if given.kind == "lognormal":
            mode = laws.lognormal(solid_mass, power, parameter, centre, material)
        elif given.kind == "power_law":
            top_solid_mass = self._top_of_power_law(given, solid_mass, power)
            mode = laws.power_law(solid_mass, top_solid_mass, power, parameter, material)
        else:
            mode = laws.gamma(solid_mass, power, parameter, centre, material)
        return self._scaled_to(total, Spectrum(modes=(mode,)))

    def from_file(self, file: GivenFile) -> Spectrum:
        """Return the spectrum of a file: one continuous mode, or else single sizes."""
        table = file.table
        material = self._material
        self._require_file_dimensions(file)
        self._require_file_limits(table)
        if table.is_density or table.edges:
            from coagsurvey.spectra.sampled import SampledShape  # imports NumPy

            shape = SampledShape(table, material)
            spectrum = Spectrum(modes=(Mode(shape.number, shape.scale, shape),))
        else:
            sizes = (
                (mass_of(table.kind, size, material), amount / weight_of(table, size, material))
                for size, amount in zip(table.sizes, table.amounts, strict=True)
            )
            spectrum = Spectrum(sizes=tuple(sizes))
        return self._scaled_to(file.total, spectrum) if file.total else spectrum

    def _solid_mass(self, size: ModeValue) -> tuple[float, int]:
        """Return the mass of a solid particle of this size, and the power in mass ~ size^power."""
        _, _, kind = size.name.rpartition("_")
        self._require_size_dimension(size.name, kind, size.measure.dimension, size.where)
        solid = Material(self._material.density) if self._material else None
        mass = mass_of(kind, _value_within(size, _SMALLEST, _LARGEST), solid)
        if not _SMALLEST <= mass <= _LARGEST:
            raise InputError(
                f"{size.where}: {size.name} gives a mass outside 1e-60 to 1e60. Check its value "
                "and its unit."
            )
        power = 3 if kind in ("radius", "diameter") else 1
        return mass, power

    def _shape_parameter(self, value: ModeValue) -> float:
        self._require_dimension(value.name, value.measure.dimension, PLAIN, value.where)
        low, high = _SHAPE_PARAMETER_LIMITS[value.name]
        return _value_within(value, low, high)

    def _top_of_power_law(self, given: GivenMode, solid_mass: float, power: int) -> float:
        """Return the solid mass at a power law's largest size, given that at its smallest."""
        _, smallest, largest, slope = given.values
        top_solid_mass, top_power = self._solid_mass(largest)
        if top_solid_mass <= solid_mass or top_power != power:
            raise InputError(
                f"{largest.where}: {largest.name} must be above {smallest.name}, and either both "
                "or neither must be a length."
            )
        # dN / d ln m ~ m^((slope + 1) / power), and the third moment adds a factor m^3.
        steepest_exponent = abs(slope.measure.value + 1) / power + 3
        if steepest_exponent * math.log10(top_solid_mass / solid_mass) > _MOST_DECADES:
            raise InputError(
                f"{slope.where}: over this range of sizes, a power law of this slope would "
                "overflow. Narrow the range."
            )
        return top_solid_mass

    def _scaled_to(self, total: ModeValue, spectrum: Spectrum) -> Spectrum:
        """Return the spectrum scaled to a given `number` (M_0) or `total_mass` (M_1)."""
        order = 1 if total.name == "total_mass" else 0
        expected = self._number_dimension.times(MASS, order)
        self._require_dimension(total.name, total.measure.dimension, expected, total.where)
        if not self._material and total.measure.dimension != PLAIN:
            raise InputError(
                f"{total.where}: {total.name} has a unit, and the file has none. Give units to "
                "both, or to neither."
            )
        return spectrum.times(_value_within(total, 0, _LARGEST) / spectrum.moment(order))

    def _require_dimension(
        self, name: str, dimension: Dimension, expected: Dimension, where: str
    ) -> None:
        """Refuse a value of the wrong dimension, if the run is physical."""
        if self._material and not dimension.matches(expected):
            raise InputError(f"{where}: {name} {dimension.mismatch(expected)}.")

    def _require_size_dimension(
        self, name: str, kind: str, dimension: Dimension, where: str
    ) -> None:
        if not self._material and kind != "mass":
            raise InputError(
                f"{where}: {name} has no unit, and must be {DIMENSIONS[kind]}. Only a mass may be "
                "a plain number."
            )
        self._require_dimension(name, dimension, DIMENSIONS[kind], where)

    def _require_file_dimensions(self, file: GivenFile) -> None:
        table = file.table
        size_dimension, number_dimension = table.dimensions
        size_name = table.kind.replace("_", " ")
        self._require_size_dimension(size_name, table.kind, size_dimension, table.where)
        if not self._material and table.weight not in ("number", "mass"):
            raise InputError(
                f"{table.where}: the amounts are of the {table.weight}, which needs units. Give "
                "the sizes and the amounts their units, or give numbers or masses as the amounts."
            )
        if file.total:  # which replaces the scale and the unit of the file's own amounts
            return
        if not number_dimension:
            raise InputError(
                f"{table.where}: the amounts are in per cent. Beside `file`, give the spectrum's "
                "`number` or its `total_mass`."
            )
        weight_dimension = DIMENSIONS[table.weight]
        dimension = number_dimension.times(weight_dimension)
        expected = self._number_dimension.times(weight_dimension)
        self._require_dimension("the amount", dimension, expected, table.where)

    def _require_file_limits(self, table: Table) -> None:
        if max(table.amounts) > _LARGEST:
            raise InputError(
                f"{table.where}: the amounts go over the limit of 1e60. Check them and their unit."
            )
        material = self._material
        is_too_loose = material and material.fractal_dimension < _LOWEST_AERODYNAMIC_DIMENSION
        if table.kind == AERODYNAMIC and is_too_loose:
            raise InputError(
                f"{table.where}: below a fractal_dimension of {_LOWEST_AERODYNAMIC_DIMENSION}, "
                "aggregates fall at nearly one speed, and an aerodynamic diameter does not tell "
                "their size. Use a file with another kind of size."
            )


def _value_within(given: ModeValue, low: float, high: float) -> float:
    """Return a value in SI units, and refuse it if it is outside these limits."""
    value = given.measure.value
    if not low <= value <= high:
        raise InputError(f"{given.where}: {given.name} is outside the limits {low:g} to {high:g}.")
    return value


def in_units(spectrum: Spectrum, scales: Scales | None) -> Spectrum:
    """Return a spectrum in the solver's units of mass and number, given one in SI units.

    A run without units has no scales, and keeps its spectrum. The last digits are rounded off, so
    that a problem gives the same numbers in whatever units it was typed.
    """
    if scales is None:
        return spectrum

    def scaled_mass(mass: float) -> float:
        return rounded(rounded(mass) / scales.mass_unit, 11)  # to 12 digits, and then to 11

    def scaled_number(number: float) -> float:
        return rounded(number / scales.number_unit)

    sizes = tuple((scaled_mass(mass), scaled_number(number)) for mass, number in spectrum.sizes)
    modes = tuple(
        Mode(scaled_number(mode.number), scaled_mass(mode.scale), mode.shape)
        for mode in spectrum.modes
    )
    return Spectrum(sizes, modes)


def recorded(given: GivenSpectrum, spectrum: Spectrum) -> Any:
    """Return a spectrum as a run's settings store it. `spectrum` is what `given` was converted to.

    Single sizes without units become one mapping of masses to numbers. Anything else becomes a list
    of its parts, in which a file is represented by its numbers and not by its path.
    """
    if not (spectrum.modes or has_units(given)):
        return dict(spectrum.sizes)
    parts: list[Any] = []
    if given.sizes:
        parts.append({repr(mass): number for mass, number in given.sizes})
    for mode in given.modes:
        parts.append({mode.kind: {value.name: value.measure.value for value in mode.values}})
    for file in given.files:
        part: dict[str, Any] = {}
        if file.table.scan:
            part["scan"] = file.table.scan
        if file.total:
            part[file.total.name] = file.total.measure.value
        part["file"] = file.table.record
        parts.append(part)
    return parts
