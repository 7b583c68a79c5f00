"""Reads a file of measured spectra: all its scans, with their times."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.dimensions import PER_VOLUME, TIME, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell, Numbers
from coagsurvey.parsing.dates import elapsed
from coagsurvey.parsing.text import plain_text, read_text
from coagsurvey.parsing.units import conversion
from coagsurvey.spectra.instruments import recognise
from coagsurvey.spectra.sheet import EXAMPLE, TIME_TITLE, TITLE_LINES, Strip, find_sheet, is_missing
from coagsurvey.spectra.sizes import Channel, read_channels
from coagsurvey.spectra.table import DIMENSIONS
from coagsurvey.spectra.titles import AMOUNT, SIZE, Title, read_label


class Hints(NamedTuple):
    """What the config says of a file."""

    size: Title | None = None
    amount: Title | None = None
    scan_interval: float | None = None
    dates: str | None = None


class Total(NamedTuple):
    value: float  # in SI units
    weight: str


class Scans:
    """Scans count from 0. A fault within one is raised only when it is asked for."""

    def __init__(self, path: Path, text: str, hints: Hints) -> None:
        lines = plain_text(text).split("\n")
        if sum(map(bool, lines)) > limits.CSV_ROWS + TITLE_LINES:
            raise InputError(f"{path} has more rows than the limit of {limits.CSV_ROWS:,}")
        if not (found := find_sheet(path, lines)):
            raise _untitled(path, lines, [SIZE, AMOUNT])
        self.path, self.warnings, self._found = path, list[str](), dict[str, Strip]()
        self.sheet, self.instrument = sheet, _ = recognise(path, found)
        self.where, self.count = f"{path}, line {sheet.line}", sheet.scans
        size, amount = self._title(sheet.size, hints.size), self._title(sheet.amount, hints.amount)
        if not (size and amount and self.count):
            raise _untitled(path, lines, [SIZE] * (not size) + [AMOUNT] * (not amount))
        self.size, self.amount = size, amount
        self._numbers = Numbers(path, self._numeric_cells)
        self.channels = read_channels(path, sheet, size, self._numbers)
        timers = [s for s in sheet.others if s.texts and TIME_TITLE.fullmatch(s.name_and_unit[0])]
        self._timers = timers[:2]  # a date and a time may stand apart
        self.times = self._times(hints)  # in seconds since the first, if they are known
        self._warn_of_the_rest()

    def _title(self, own: Title | None, given: Title | None) -> Title | None:
        if given and own and own.text and own[1:] != given[1:]:
            self.warnings.append(f"`{given.role}` is taken in place of its own {own.text!r}")
        return given or own

    def _numeric_cells(self) -> Iterator[Cell]:
        for index, strip in enumerate(self.sheet.channels):
            texts = label[1:3] if (label := read_label(strip.title)) else (strip.title,)
            bounds = (each[index] for _, each in self.sheet.bounds)
            yield from ((strip.line, text) for text in (*texts, *bounds))
            yield from strip.cells()

    def stamp(self, scan: int) -> Cell:
        """When it was taken, as the file has it."""
        cells = [strip.cell(scan) for strip in self._timers] or [(0, "")]
        return cells[0][0], " ".join(text for _, text in cells).strip()

    def _times(self, hints: Hints) -> list[float] | None:
        if hints.scan_interval:
            if self._timers:
                self.warnings.append("`scan_interval` is taken in place of its own times")
            return [hints.scan_interval * scan for scan in range(self.count)]
        if not self._timers:
            return None
        stamps = [self.stamp(scan) for scan in range(self.count)]
        try:
            factor, _, dimension = conversion(self._timers[0].name_and_unit[1])
            found = [factor * self._numbers(*cell) for cell in stamps if dimension == TIME]
        except InputError:
            found = []
        return [rounded(time - found[0]) for time in found] or elapsed(
            self.path, stamps, hints.dates
        )

    def _warn_of_the_rest(self) -> None:
        """An instrument's settings and statistics are no surprise."""
        rest = [s for s in self.sheet.others if s.title and not any(s is t for t in self._timers)]
        if rest and not self.instrument.name:
            kind = "columns" if self.sheet.is_plain or rest[0].lines else "rows"
            named = ", ".join(repr(strip.title[:60]) for strip in rest[:20])
            self.warnings.append(f"its other {kind} are not read: {named}")
        for stray in self.sheet.strays[:5]:
            self.warnings.append(f"line {stray.line}, {stray.title[:30]!r}, is taken for no scan")

    def beside(self, pattern: str, scan: int) -> tuple[float, str] | None:
        """A number that the file gives of this scan, or of all, and its unit."""
        if pattern not in self._found:
            keyed = (c for c in self.sheet.notes if c[1:] and re.fullmatch(pattern, c[0].lower()))
            of_all = next((Strip("", 0, cells[1:2] * self.count) for cells in keyed), None)
            self._found[pattern] = self.sheet.other(pattern) or of_all or Strip("", 0, ())
        strip = self._found[pattern]
        text = strip.cell(scan)[1]
        number, _, unit = text.removesuffix(")").partition("(")
        try:
            value = self._numbers(0, number.strip())
        except InputError:
            return None
        return value, unit or strip.name_and_unit[1]

    def stated_total(self, scan: int) -> Total | None:
        """It is of the number or of the amounts' own weight, as its unit tells."""
        value, unit = self.beside("total|totalconc.*", scan) or (None, "")
        for text in (unit, self.amount.unit) if value is not None else ():
            try:
                factor, dimension = Title("", AMOUNT, text).conversion
            except InputError:  # as when a code page has garbled it
                continue
            for weight in ("number", self.amount.weight) if text not in ("", "%") else ():
                if dimension.matches(PER_VOLUME.times(DIMENSIONS[weight])):
                    return Total(factor * (value or 0), weight)
        return None

    def amounts(self, scan: int) -> dict[Channel, float]:
        """In the file's unit. A scan need not reach the channels at either end."""
        cells = [self.sheet.channels[channel.place].cell(scan) for channel in self.channels]
        if self.amount.unit == "%":
            cells = [(line, text.removesuffix("%").strip()) for line, text in cells]
        # Empty cells may as well be those of a line that is cut short.
        is_whole = self.instrument.is_tsi and self.stated_total(scan)
        kept = [
            place
            for place, (_, text) in enumerate(cells)
            if self.sheet.is_plain or not is_missing(text) or not (text or is_whole)
        ] or [0]
        places = range(kept[0], kept[-1] + 1)
        channels, values = self.channels[kept[0] :], [self._numbers(*cells[k]) for k in places]
        if self.instrument.is_cumulative:
            tops = [*(channel.low for channel in channels[1 : len(values)]), math.inf]
            channels = [each._replace(high=top) for each, top in zip(channels, tops, strict=False)]
            values = [one - other for one, other in zip(values, [*values[1:], 0], strict=True)]
        for place, value in zip(places, values, strict=True):
            if value < 0:
                raise InputError(f"{self.path}, line {cells[place][0]}: a negative amount")
        return dict(zip(channels, values, strict=False))

    @functools.cached_property
    def first_fault(self) -> str | None:
        for scan in range(self.count if self.count > 1 else 0):
            try:
                self.amounts(scan)
            except InputError as error:
                why = str(error).removeprefix(f"{self.path}, ")
                return f"scan {scan + 1} cannot be read ({why})"
        return None


_cached = functools.lru_cache(maxsize=2)(Scans)  # a sweep may take many scans of one file


def read_scans(path: Path, hints: Hints) -> Scans:
    return _cached(path, read_text(path, "spectrum", limits.CSV_BYTES), hints)


def _untitled(path: Path, lines: list[str], lacking: list[str]) -> InputError:
    if not any(line.strip() for line in lines):
        return InputError(f"{path} is empty")
    if not lacking:
        return InputError(f"{path} has sizes, and no amounts")
    examples = {SIZE: "`size: diameter [nm]`", AMOUNT: "`amount: dN/dlogD [1/cm^3]`"}
    vague = SIZE in lacking and re.search(r"(?i)\bsize\b", " ".join(lines[:TITLE_LINES]))
    return InputError(
        f"{path} has no header that names {' and '.join(f'its {role}' for role in lacking)}, "
        f"{EXAMPLE}{'; `size` could be a diameter or a radius' if vague else ''}. For a table of "
        f"numbers, give {' and '.join(examples[role] for role in lacking)}, or the like, beside "
        "`file`"
    )
