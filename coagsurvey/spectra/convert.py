"""From a spectrum as it is stated to one in masses: kg and SI numbers if it is physical."""

import math
from typing import Any

from coagsurvey.core.dimensions import MASS, PLAIN, Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.field_units import in_field_units
from coagsurvey.core.material import Material
from coagsurvey.core.scales import Scales
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.spectra.given import GivenFile, GivenMode, GivenSpectrum, ModeValue
from coagsurvey.spectra.spectrum import Mode, Spectrum
from coagsurvey.spectra.table import DIMENSIONS, Table, mass_of, weight_of
from coagsurvey.spectra.titles import AERODYNAMIC

_SHAPE_LIMITS = {"gsd": (1, 100), "shape": (0.05, 1e6), "slope": (-30, 30)}
_LOOSEST_FALLING = 1.5


def has_units(stated: GivenSpectrum) -> bool:
    found = [given.measure.dimension for mode in stated.modes for given in mode.given]
    found += [each for file in stated.files for each in file.table.dimensions if each]
    return any(each != PLAIN for each in found)


def read_spectrum(
    choice: Choice,
    key: Key[GivenSpectrum],
    stated: GivenSpectrum,
    material: Material | None,
    amount: Dimension,
) -> Spectrum:
    """In SI units if the particles have a material, and then with numbers of this dimension."""
    if material and stated.sizes:
        raise choice.error(f"with units, each size of {key.name} is a `monodisperse` mode", key)
    converter = _Converter(material, amount)
    parts = [converter.mode(mode) for mode in stated.modes]
    for file in stated.files:
        parts.append(converter.file(file))
        for warning in (*file.table.warnings, *_of_aggregates(file.table, material)):
            choice.notice(warning, warning, key)
        if file.table.report:
            choice.report(file.table.report + _conversions(file, parts[-1], material, amount))
    sizes, modes = Spectrum(stated.sizes).plus(*parts)
    return Spectrum(tuple(s for s in sizes if s[1]), tuple(m for m in modes if m.number))


def _of_aggregates(table: Table, material: Material | None) -> list[str]:
    if not material or material.is_solid or table.weight != "volume" or table.sphere_density:
        return []
    return [
        "the file's volumes are taken as those of the aggregates' material. If they are those of "
        "spheres of the outer diameter, as in laser diffraction, convert them to numbers"
    ]


def _conversions(
    file: GivenFile, found: Spectrum, material: Material | None, amount: Dimension
) -> str:
    """What has become of a file's spectrum, to end its report."""
    text, table = "", file.table
    if file.total or table.weight != "number":
        number = in_field_units(found.moment(0), amount.unit if material else "1", 5)
        text += f"; {'scaled to' if file.total else 'that is'} a number of {number}"
    if table.kind == AERODYNAMIC:
        text += f"; converted to the particles' own diameters for {material}, without slip"
    return text


class _Converter:
    """`amount` is the dimension of a number of particles. Without units there is no material."""

    def __init__(self, material: Material | None, amount: Dimension) -> None:
        self._material, self._amount = material, amount

    def _require(self, name: str, found: Dimension, expected: Dimension, where: str) -> None:
        if self._material and not found.matches(expected):
            raise InputError(f"{where}: {name} {found.mismatch(expected)}")

    def _require_size(self, name: str, kind: str, found: Dimension, where: str) -> None:
        if not self._material and kind != "mass":
            raise InputError(
                f"{where}: {name} has no unit, and must be {DIMENSIONS[kind]}; plain numbers serve "
                "only for masses"
            )
        self._require(name, found, DIMENSIONS[kind], where)

    def _size(self, given: ModeValue) -> tuple[float, int]:
        """The mass of a solid particle of that size, and the power of the size that it goes as."""
        kind, solid = given.name.rpartition("_")[2], self._material and Material(self._material[0])
        self._require_size(given.name, kind, given.measure.dimension, given.where)
        mass = mass_of(kind, _within(given, 1e-60, 1e60), solid)
        if not 1e-60 <= mass <= 1e60:
            raise InputError(f"{given.where}: {given.name} gives a mass outside 1e-60 to 1e60")
        return mass, 3 if kind in ("radius", "diameter") else 1

    def _scaled(self, spectrum: Spectrum, total: ModeValue) -> Spectrum:
        order = int(total.name == "total_mass")
        self._require(
            total.name, total.measure.dimension, self._amount.times(MASS, order), total.where
        )
        if not self._material and total.measure.dimension != PLAIN:
            raise InputError(f"{total.where}: {total.name} has a unit, and the file has none")
        return spectrum.times(_within(total, 0, 1e60) / spectrum.moment(order))

    def mode(self, stated: GivenMode) -> Spectrum:
        from coagsurvey.spectra import laws  # imports NumPy

        total, size, *rest = stated.given
        (mass, power), value = self._size(size), 1.0
        if rest:
            self._require(rest[-1].name, rest[-1].measure.dimension, PLAIN, rest[-1].where)
            value = _within(rest[-1], *_SHAPE_LIMITS[rest[-1].name])
        centre, material = size.name.rpartition("_")[0], self._material if power == 3 else None
        if stated.kind == "monodisperse" or (stated.kind, value) == ("lognormal", 1):
            return self._scaled(Spectrum(((laws.true_mass(mass, material), 1.0),)), total)
        if stated.kind == "lognormal":
            mode = laws.lognormal(mass, power, value, centre, material)
        elif stated.kind == "power_law":
            top, top_power = self._size(rest[0])
            if top <= mass or top_power != power:
                raise InputError(
                    f"{rest[0].where}: {rest[0].name} must be above a like {size.name}"
                )
            if (abs(value + 1) / power + 3) * math.log10(top / mass) > 280:
                raise InputError(f"{rest[1].where}: over this range, the slope would overflow")
            mode = laws.power_law(mass, top, power, value, material)
        else:
            mode = laws.gamma(mass, power, value, centre, material)
        return self._scaled(Spectrum(modes=(mode,)), total)

    def file(self, file: GivenFile) -> Spectrum:
        table, material = file.table, self._material
        (of_size, of_number), name = table.dimensions, table.kind.replace("_", " ")
        self._require_size(name, table.kind, of_size, table.where)
        if not material and table.weight not in ("number", "mass"):
            raise InputError(f"{table.where}: without units, an amount is a number or a mass")
        if not (of_number or file.total):
            raise InputError(
                f"{table.where}: its amounts are in per cent; beside `file`, give its `number` "
                "or its `total_mass`"
            )
        if of_number and not file.total:
            weight = DIMENSIONS[table.weight]
            found, wanted = of_number.times(weight), self._amount.times(weight)
            self._require("the amount", found, wanted, table.where)
        self._require_range(table)
        if table.is_density or table.edges:
            from coagsurvey.spectra.sampled import Sampled  # imports NumPy

            shape = Sampled(table, material)
            spectrum = Spectrum(modes=(Mode(shape.number, shape.scale, shape),))
        else:
            sizes = (
                (mass_of(table.kind, size, material), amount / weight_of(table, size, material))
                for size, amount in zip(table.sizes, table.amounts, strict=True)
            )
            spectrum = Spectrum(tuple(sizes))
        return self._scaled(spectrum, file.total) if file.total else spectrum

    def _require_range(self, table: Table) -> None:
        if max(table.amounts) > 1e60:
            raise InputError(f"{table.where}: its amounts go over the limit of 1e60")
        material = self._material
        if table.kind == AERODYNAMIC and material and material.fractal_dimension < _LOOSEST_FALLING:
            raise InputError(
                f"{table.where}: below a fractal_dimension of {_LOOSEST_FALLING}, aggregates fall "
                "at nearly one speed, and an aerodynamic diameter does not tell their size"
            )


def _within(given: ModeValue, low: float, high: float) -> float:
    if not low <= (value := given.measure.value) <= high:
        raise InputError(f"{given.where}: {given.name} is outside the limits {low:g} to {high:g}")
    return value


def in_units(spectrum: Spectrum, scales: Scales | None) -> Spectrum:
    if scales is None:
        return spectrum

    def scaled(mass: float, number: float) -> tuple[float, float]:
        return rounded(rounded(mass) / scales.mass_unit, 11), rounded(number / scales.number_unit)

    modes = [Mode(*scaled(mode.scale, mode.number)[::-1], mode.shape) for mode in spectrum.modes]
    return Spectrum(tuple(scaled(*size) for size in spectrum.sizes), tuple(modes))


def recorded(stated: GivenSpectrum, spectrum: Spectrum) -> Any:
    """The mapping of masses to numbers where that says it all, and else a list of the parts."""
    if not (spectrum.modes or has_units(stated)):
        return dict(spectrum.sizes)
    parts: list[Any] = [{repr(m): n for m, n in stated.sizes}] if stated.sizes else []
    for kind, given in stated.modes:
        parts.append({kind: {each.name: each.measure.value for each in given}})
    for file in stated.files:
        part: dict[str, Any] = {"scan": file.table.scan} if file.table.scan else {}
        part |= {file.total.name: file.total.measure.value} if file.total else {}
        parts.append(part | {"file": file.table.record})
    return parts
