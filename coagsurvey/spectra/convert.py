"""From a spectrum as it is stated to one in masses: kg and SI numbers if it is physical."""

import math
from typing import Any

from coagsurvey.core.dimensions import MASS, PLAIN, Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.scales import Scales
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.spectra.spectrum import Mode, Spectrum
from coagsurvey.spectra.stated import SIZE_KINDS, ModeValue, Stated, StatedMode
from coagsurvey.spectra.table_file import Table

_SHAPE_LIMITS = {"gsd": (1, 100), "shape": (0.05, 1e6), "slope": (-30, 30)}


def has_units(stated: Stated) -> bool:
    dimensions = [given.measure.dimension for mode in stated.modes for given in mode.given]
    return any(
        each != PLAIN for each in dimensions + [d for t in stated.tables for d in t.dimensions]
    )


def read_spectrum(
    choice: Choice, key: Key[Stated], stated: Stated, density: float | None, amount: Dimension
) -> Spectrum:
    """In SI units if the particles have a density, and then with numbers of this dimension."""
    if density and stated.sizes:
        raise choice.error(f"with units, each size of {key.name} is a `monodisperse` mode", key)
    return _Converter(density, amount if density else None).spectrum(stated)


class _Converter:
    """`density` and `amount`, the dimension of a number of particles, are None without units."""

    def __init__(self, density: float | None, amount: Dimension | None) -> None:
        self._density, self._amount = density, amount

    def spectrum(self, stated: Stated) -> Spectrum:
        parts = [*map(self._mode, stated.modes), *map(self._table, stated.tables)]
        sizes, modes = Spectrum(stated.sizes).plus(*parts)
        return Spectrum(tuple(s for s in sizes if s[1]), tuple(m for m in modes if m.number))

    def _require(self, name: str, found: Dimension, expected: Dimension, where: str) -> None:
        if self._amount is not None and not found.matches(expected):
            raise InputError(f"{where}: {name} {found.mismatch(expected)}")

    def _mass(self, kind: str, size: float) -> float:
        if kind == "mass":
            return size
        assert self._density
        if kind == "volume":
            return self._density * size
        return self._density * math.pi / 6 * (2 * size if kind == "radius" else size) ** 3

    def _kind(self, name: str, found: Dimension, where: str) -> str:
        kind = name.rpartition("_")[2]
        if self._amount is None and kind != "mass":
            raise InputError(
                f"{where}: {name} has no unit, and must be {SIZE_KINDS[kind]}; plain numbers serve "
                "only for masses"
            )
        self._require(name, found, SIZE_KINDS[kind], where)
        return kind

    def _size(self, given: ModeValue) -> tuple[float, float]:
        """Its mass, and the power of it that the mass goes as."""
        kind = self._kind(given.name, given.measure.dimension, given.where)
        mass = self._mass(kind, _within(given, 1e-60, 1e60))
        if not 1e-60 <= mass <= 1e60:
            raise InputError(f"{given.where}: {given.name} gives a mass outside 1e-60 to 1e60")
        return mass, _power(kind)

    def _mode(self, stated: StatedMode) -> Spectrum:
        from coagsurvey.spectra import shapes  # imports NumPy

        amount, size, *rest = stated.given
        by_mass = amount.name == "total_mass"
        expected = (self._amount or PLAIN).times(MASS, by_mass)
        self._require(amount.name, amount.measure.dimension, expected, amount.where)
        (mass, power), value = self._size(size), 1.0
        if rest:
            self._require(rest[-1].name, rest[-1].measure.dimension, PLAIN, rest[-1].where)
            value = _within(rest[-1], *_SHAPE_LIMITS[rest[-1].name])
        shape: shapes.Shape
        if stated.kind == "monodisperse" or (stated.kind, value) == ("lognormal", 1):
            return Spectrum(((mass, _within(amount, 0, 1e60) / (mass if by_mass else 1)),))
        if stated.kind == "lognormal":
            shape = shapes.Lognormal(rounded(power * math.log(value)))
        elif stated.kind == "power_law":
            top, top_power = self._size(rest[0])
            if top <= mass or top_power != power:
                raise InputError(
                    f"{rest[0].where}: {rest[0].name} must be above a like {size.name}"
                )
            if (abs(value + 1) / power + 3) * math.log10(top / mass) > 280:
                raise InputError(f"{rest[1].where}: over this range, the slope would overflow")
            shape = shapes.PowerLaw(rounded((value + 1) / power), rounded(top / mass))
        else:
            shape = shapes.Gamma(value)
        number = _within(amount, 0, 1e60) / (mass * shape.moment(1) if by_mass else 1)
        return Spectrum(modes=(Mode(number, mass, shape),))

    def _table(self, table: Table) -> Spectrum:
        from coagsurvey.spectra.shapes import Sampled

        kind = self._kind(table.kind, table.dimensions[0], table.where)
        self._require("the amount", table.dimensions[1], self._amount or PLAIN, table.where)
        if not 1e-60 <= table.sizes[0] <= table.sizes[-1] <= 1e60 or max(table.amounts) > 1e60:
            raise InputError(f"{table.where}: its numbers go outside the limits 1e-60 to 1e60")
        masses = [self._mass(kind, size) for size in table.sizes]
        if not table.is_density:
            return Spectrum(tuple(zip(masses, table.amounts, strict=True)))
        sizes = tuple(rounded(size / table.sizes[0]) for size in table.sizes)
        shape = Sampled(sizes, table.amounts, _power(kind))
        return Spectrum(modes=(Mode(float(shape.channels.counts.sum()), masses[0], shape),))


def _power(kind: str) -> int:
    """The mass goes as this power of such a size."""
    return 3 if kind in ("radius", "diameter") else 1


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


def recorded(stated: Stated, spectrum: Spectrum) -> Any:
    """The mapping of masses to numbers where that says it all, and else a list of the parts."""
    if not (spectrum.modes or has_units(stated)):
        return dict(spectrum.sizes)
    parts: list[Any] = [{repr(m): n for m, n in stated.sizes}] if stated.sizes else []
    for kind, given in stated.modes:
        parts.append({kind: {each.name: each.measure.value for each in given}})
    for table in stated.tables:
        amount = f"dN_dln_{table.kind}" if table.is_density else "number"
        parts.append({"file": {table.kind: list(table.sizes), amount: list(table.amounts)}})
    return parts
