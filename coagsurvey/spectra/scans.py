"""Reads a file of measured spectra: all its scans, with their times."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.clock import ClockKind, Timestamp
from coagsurvey.core.dimensions import PER_VOLUME, PLAIN, TIME, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell, Numbers
from coagsurvey.parsing.dates import read_stamps
from coagsurvey.parsing.text import read_text, table_lines
from coagsurvey.parsing.units import conversion
from coagsurvey.spectra.bare_table import refuse_close_sizes
from coagsurvey.spectra.instruments import recognise
from coagsurvey.spectra.layouts import find_sheet
from coagsurvey.spectra.sheet import EXAMPLE, TIME_TITLE, TITLE_LINES, Sheet, Strip, is_missing
from coagsurvey.spectra.sizes import Channel, read_channels
from coagsurvey.spectra.table import DIMENSIONS
from coagsurvey.spectra.titles import AMOUNT, SIZE, Title, read_label


class Hints(NamedTuple):
    """What the config says of a file."""

    size: Title | None = None
    amount: Title | None = None
    scan_interval: float | None = None
    dates: str | None = None
    scans: str | None = None  # rows or columns
    time_unit: float | None = None  # in seconds


class Total(NamedTuple):
    value: float  # in SI units
    weight: str


class Scans:
    """Scans count from 0. A fault within one is raised only when it is asked for."""

    def __init__(self, path: Path, text: str, hints: Hints) -> None:
        lines = table_lines(path, text)
        if sum(map(bool, lines)) > limits.CSV_ROWS + TITLE_LINES:
            raise InputError(f"{path} has more rows than the limit of {limits.CSV_ROWS:,}")
        if not (found := find_sheet(path, lines, hints.scans)):
            raise _no_table(path, lines)
        self.path, self.warnings, self._found = path, list[str](), dict[str, Strip]()
        self.sheet, self.instrument = sheet, _ = recognise(path, found)
        self.where, self.count = f"{path}, line {sheet.line}", sheet.scans
        if not (sheet.size or hints.scans):
            refuse_close_sizes(path, sheet)
        size, amount = self._title(sheet.size, hints.size), self._title(sheet.amount, hints.amount)
        if not (size and amount and self.count):
            raise _untitled(path, lines, sheet, [SIZE] * (not size) + [AMOUNT] * (not amount))
        self.size, self.amount = size, amount
        self._numbers = Numbers(path, self._numeric_cells)
        self.channels = read_channels(path, sheet, size, self._numbers)
        timers = [s for s in sheet.others if s.texts and TIME_TITLE.fullmatch(s.name_and_unit[0])]
        self._timers = timers[:2]  # a date and a time may stand apart
        # In seconds since the first scan, if they are known. With `scan_interval` it has no moment.
        self.times, self._first_moment = self._times(hints)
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

    @property
    def has_bare_times(self) -> bool:
        """Whether it has times that are numbers, with no unit."""
        return self.times is None and bool(self._timers and read_label(self.stamp(0)[1]))

    def moment(self, scan: int) -> Timestamp | None:
        """Return when a scan was taken, on the file's own clock, if it has one."""
        if not (self._first_moment and self.times):
            return None
        return self._first_moment.later(self.times[scan], self.stamp(scan)[1][:40])

    def _times(self, hints: Hints) -> tuple[list[float] | None, Timestamp | None]:
        if hints.scan_interval:
            if self._timers:
                self.warnings.append("`scan_interval` is taken in place of its own times")
            return [hints.scan_interval * scan for scan in range(self.count)], None
        if not self._timers:
            if hints.time_unit:
                raise InputError(
                    f"{self.path} has no row or column that is titled `time`, as `time_unit` needs"
                )
            return None, None

        stamps = [self.stamp(scan) for scan in range(self.count)]
        if found := self._as_numbers(stamps, hints.time_unit):
            kind = ClockKind.DAY_OF_YEAR if self.instrument.name == ".sum" else ClockKind.NUMBER
            first = Timestamp(kind, (found[0],), stamps[0][1], source=self.path.name)
            first = first._replace(date_of_zero=self._date_of_zero(hints.dates))
            return [rounded(time - found[0]) for time in found], first
        if hints.time_unit:
            raise InputError(f"{self.path} has times that are no numbers, so remove `time_unit`")
        title = " ".join(timer.title for timer in self._timers)
        return read_stamps(self.path, stamps, hints.dates, title) or (None, None)

    def _date_of_zero(self, dates: str | None) -> Timestamp | None:
        """Return the date from which the times count, if a line above the table states it."""
        for cells in self.sheet.notes:
            if len(cells) > 1 and cells[0].lower().startswith("date/time start"):
                found = read_stamps(self.path, [(0, cells[1])], dates)
                unknown = Timestamp(ClockKind.DATE, (), cells[1][:60], source=self.path.name)
                return found.first if found else unknown
        return None

    def _as_numbers(self, stamps: list[Cell], given_unit: float | None) -> list[float] | None:
        """Return the times in seconds, if they are numbers with a known unit."""
        try:
            numbers = [self._numbers(*cell) for cell in stamps]
        except InputError:
            return None
        try:
            factor, _, dimension = conversion(self._timers[0].name_and_unit[1])
        except InputError:
            factor, dimension = 1, PLAIN
        own_unit = factor if dimension == TIME else None
        if given_unit and own_unit not in (None, given_unit):
            self.warnings.append("`time_unit` is taken in place of its own")
        unit = given_unit or own_unit
        return [unit * number for number in numbers] if unit else None

    def _warn_of_the_rest(self) -> None:
        """An instrument's settings and statistics are no surprise."""
        rest = [s for s in self.sheet.others if s.title and not any(s is t for t in self._timers)]
        if rest and not self.instrument.name:
            kind = "columns" if self.sheet.is_plain or rest[0].lines else "rows"
            named = ", ".join(repr(strip.title[:60]) for strip in rest[:20])
            self.warnings.append(f"its other {kind} are not read: {named}")
        self.warnings += self.sheet.remarks
        for stray in self.sheet.strays[:5]:
            self.warnings.append(f"line {stray.line}, {stray.title[:30]!r}, is taken for no scan")

    def beside(self, pattern: str, scan: int) -> tuple[float, str] | None:
        """A number that the file gives of this scan, or of all, and its unit."""
        if pattern not in self._found:
            keyed = (Strip(cells[0], 0, cells[1:2]) for cells in self.sheet.notes if cells[1:])
            found = (each for each in keyed if re.fullmatch(pattern, each.name_and_unit[0]))
            of_all = next((each._replace(texts=[*each.texts] * self.count) for each in found), None)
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


def _no_table(path: Path, lines: list[str]) -> InputError:
    if not any(line.strip() for line in lines):
        return InputError(f"{path} is empty")
    return InputError(
        f"{path} has no header that names its size and its amount, {EXAMPLE}, and no table of "
        f"sizes by scans begins within its first {TITLE_LINES} lines"
    )


def _untitled(path: Path, lines: list[str], sheet: Sheet, lacking: list[str]) -> InputError:
    if not lacking:
        return InputError(f"{path} has sizes, and no amounts")
    examples = {SIZE: "`size: diameter [nm]`", AMOUNT: "`amount: dN/dlogD [1/cm^3]`"}
    otherwise = ". For particles in each channel, that is `number [1/cm^3]`" * (AMOUNT in lacking)
    is_vague = SIZE in lacking and any(
        re.search(r"(?i)\bsize\b", line[:1000]) for line in lines[:TITLE_LINES]
    )
    first, last = (sheet.channels[end].title[:20] for end in (0, -1))
    if SIZE in lacking and re.search(r"[eE]-0*[4-9]|^0[.,]000", first):
        otherwise += ". Sizes so small are in metres: `size: diameter [m]`"
    place = f"along line {sheet.line}" if sheet.has_scans_in_rows else "down its first column"
    return InputError(
        f"{path} has no header that names {' and '.join(f'its {role}' for role in lacking)}, "
        f"{EXAMPLE}{'; `size` could be a diameter or a radius' if is_vague else ''}. If the "
        f"numbers {place}, from {first} to {last}, are its sizes, give "
        f"{' and '.join(examples[role] for role in lacking)}, or the like, beside `file`"
        f"{otherwise}"
    )
