"""Reads a text file of measured size distributions, and gives access to its numbers.

Such a file holds "scans". Each is one distribution, with an "amount" (a number of particles, or
their surface, volume or mass) in each "channel" (a size, or a range of sizes). `read_scans` returns
a `Scans`, which is built in these steps:

1. `layouts.py` finds the table, as a `Sheet` of text.
2. `instruments.py` fills in what its sizes and amounts are. The config's `Hints` overrule that.
3. The decimal mark is inferred from all the sizes and amounts together.
4. `sizes.py` reads the channels' sizes, and `scan_times.py` the scans' times.

A scan's amounts are parsed only when they are asked for, so that one damaged scan leaves the others
usable. `one_scan.py` converts them to SI units.

Each step needs those before it. A `Scans` is cached and shared between the runs of a sweep, so its
callers must not change it. The rules for missing and negative amounts (`Scans.amounts`) are
promised to users in docs/spectra.md, and must stay: a missing value is never read as zero. The size
of the cache affects only speed and memory. The messages are free to change, and so are the numbers
that cut their quotations short.
"""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.dimensions import PER_VOLUME
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell, NumberReader
from coagsurvey.parsing.text import read_text, table_lines
from coagsurvey.spectra.bare_table import refuse_close_sizes
from coagsurvey.spectra.instruments import SUM_FORMAT, recognise
from coagsurvey.spectra.layouts import find_sheet
from coagsurvey.spectra.scan_times import ScanTimes
from coagsurvey.spectra.sheet import (
    HEADER_EXAMPLE,
    MOST_LINES_ABOVE,
    Sheet,
    Strip,
    is_missing,
    looks_like_metres,
)
from coagsurvey.spectra.sizes import Channel, read_channels
from coagsurvey.spectra.table import DIMENSIONS
from coagsurvey.spectra.titles import AMOUNT, Title, read_label


class Hints(NamedTuple):
    """The keys beside `file` that say how to read it. Each is None unless the config gives it."""

    size: Title | None = None  # what the sizes are
    amount: Title | None = None  # what the amounts are
    scan_interval: float | None = None  # the time between scans, in seconds
    dates: str | None = None  # the order of day, month and year, such as "day-first"
    scans: str | None = None  # whether the "rows" or the "columns" are the scans
    time_unit: float | None = None  # the unit of times that are bare numbers, in seconds


class Total(NamedTuple):
    """The total concentration of a scan, as the instrument has written it into the file."""

    value: float  # in SI units
    weight: str  # what is summed: "number", "mass" and so on


class Scans:
    """All the scans of one file. They are indexed from 0 here, and from 1 in messages.

    Attributes:
        path: The file.
        where: The file and the line of its table, with which a message begins.
        sheet: The table, as text.
        instrument: The family of instruments that wrote it.
        count: The number of scans.
        size: What the sizes are, with their unit.
        amount: What the amounts are, with their unit.
        channels: The channels in SI units, by rising size.
        clock: When each scan was taken.
        warnings: What the user should know about the reading of the file as a whole.
    """

    def __init__(self, path: Path, text: str, hints: Hints) -> None:
        lines = table_lines(path, text)
        if sum(map(bool, lines)) > limits.CSV_ROWS + MOST_LINES_ABOVE:
            raise InputError(
                f"{path} has more rows than the limit of {limits.CSV_ROWS:,}. Shorten the file."
            )
        sheet = find_sheet(path, lines, hints.scans)
        if not sheet:
            raise _no_table_error(path, lines)
        sheet, self.instrument = recognise(path, sheet)
        self.path = path
        self.sheet = sheet
        self.where = f"{path}, line {sheet.line}"
        self.count = sheet.scan_count
        self.warnings: list[str] = []
        self._strip_by_pattern: dict[str, Strip] = {}  # the cache of `find_value`

        if not (sheet.size or hints.scans):  # then only their spacing has marked the sizes
            refuse_close_sizes(path, sheet)
        size = self._choose_title(sheet.size, hints.size)
        amount = self._choose_title(sheet.amount, hints.amount)
        if not (size and amount):
            raise _no_titles_error(path, lines, sheet, lacks_size=not size, lacks_amount=not amount)
        if not self.count:
            raise InputError(
                f"{path} has sizes, and no amounts. "
                "Add a column with a title such as `dN/dlogD [1/cm^3]`."
            )
        self.size = size
        self.amount = amount

        self._read_number = NumberReader(path, self._numeric_cells)
        self.channels = read_channels(path, sheet, size, self._read_number)
        self.clock = ScanTimes(
            path,
            sheet,
            self._read_number,
            counts_days_of_year=self.instrument.name == SUM_FORMAT,
            scan_interval=hints.scan_interval,
            time_unit=hints.time_unit,
            date_order=hints.dates,
        )
        self.warnings += self.clock.warnings
        self.warnings += self._layout_warnings()

    @property
    def times(self) -> list[float] | None:
        """The seconds from the first scan to each scan, or None if they are unknown."""
        return self.clock.seconds

    def amounts(self, scan: int) -> dict[Channel, float]:
        """Return a scan's amount in each channel, in the file's own unit and by rising size.

        Channels at either end for which the scan has no value are left out. A gap in the middle, or
        a negative amount, raises InputError.
        """
        cells = [self.sheet.channels[channel.position].cell(scan) for channel in self.channels]
        if self.amount.unit == "%":
            cells = [(line, text.removesuffix("%").strip()) for line, text in cells]
        measured = self._measured_range(scan, cells)
        cells = cells[measured]
        channels = self.channels[measured]
        amounts = [self._read_number(line, text) for line, text in cells]
        if self.instrument.is_cumulative:  # each channel also counts all the larger particles
            channels, amounts = _from_cumulative(channels, amounts)
        for (line, _), amount in zip(cells, amounts, strict=True):
            if amount < 0:
                raise InputError(
                    f"{self.path}, line {line}: a negative amount is given. Set it to 0 or more."
                )
        return dict(zip(channels, amounts, strict=True))

    @functools.cached_property
    def first_fault(self) -> str | None:
        """A warning about the first scan that cannot be read, in a file that has several."""
        if self.count < 2:
            return None
        for scan in range(self.count):
            try:
                self.amounts(scan)
            except InputError as error:
                line_and_fault = str(error).removeprefix(f"{self.path}, ")
                return f"scan {scan + 1} cannot be read because of {line_and_fault}"
        return None

    def find_value(self, pattern: str, scan: int) -> tuple[float, str] | None:
        """Return a number that the file gives beside a scan, such as its mean, with its unit.

        `pattern` is a regular expression for the title, in lower case and without spaces or a unit.
        The result is None if there is no such title, or no number under it.
        """
        if pattern not in self._strip_by_pattern:
            self._strip_by_pattern[pattern] = self._find_strip(pattern)
        strip = self._strip_by_pattern[pattern]
        _, text = strip.cell(scan)
        number, _, unit_in_cell = text.removesuffix(")").partition("(")  # as in "5000(#/cm³)"
        try:
            value = self._read_number(0, number.strip())  # the line, 0, is never shown
        except InputError:
            return None
        return value, unit_in_cell or strip.unit

    def total_in_file(self, scan: int) -> Total | None:
        """Return the total that the file states for a scan, if it has one in a known unit.

        The unit tells whether it is a number, or is weighted as the amounts are. A total without a
        usable unit of its own is taken to have that of the amounts.
        """
        found = self.find_value("total|totalconc.*", scan)
        if not found:
            return None
        value, own_unit = found
        for unit in (own_unit, self.amount.unit):
            if unit in ("", "%"):
                continue
            try:
                factor, dimension = Title("", AMOUNT, unit).conversion
            except InputError:  # as when a wrong encoding has garbled the unit
                continue
            for weight in ("number", self.amount.weight):
                if dimension.matches(PER_VOLUME.times(DIMENSIONS[weight])):
                    return Total(factor * value, weight)
        return None

    def _choose_title(self, own: Title | None, given: Title | None) -> Title | None:
        """Return the config's title if there is one, and warn if the file's own means another."""
        if given and own and own.text and own._replace(text=given.text) != given:
            self.warnings.append(f"`{given.role}` is taken in place of its own {own.text!r}.")
        return given or own

    def _numeric_cells(self) -> Iterator[Cell]:
        """Yield every size, edge, width and amount, from which the decimal mark is inferred."""
        for position, strip in enumerate(self.sheet.channels):
            label = read_label(strip.title)
            sizes = (label.low, label.high) if label else (strip.title,)
            for text in sizes:
                yield strip.line, text
            for _, texts in self.sheet.bounds:
                yield strip.line, texts[position]
            yield from strip.cells()

    def _layout_warnings(self) -> Iterator[str]:
        """Yield the warnings on what was guessed about the table, or passed over in it."""
        unread = [
            strip
            for strip in self.sheet.others
            if strip.title and not any(strip is times for times in self.clock.strips)
        ]
        if unread and not self.instrument.name:  # a known instrument's extras are no surprise
            kind = "columns" if self.sheet.is_plain or unread[0].lines else "rows"
            titles = ", ".join(repr(strip.title[:60]) for strip in unread[:20])
            yield f"its other {kind} are not read: {titles}."
        yield from self.sheet.warnings
        for stray in self.sheet.strays[:5]:
            yield f"line {stray.line}, {stray.title[:30]!r}, is not taken for a scan."

    def _measured_range(self, scan: int, cells: list[Cell]) -> slice:
        """Return the range of a scan's cells without those at either end that were not measured.

        Such a cell says NaN or N/A. An empty cell could as well belong to a line that is cut short,
        so it counts as unmeasured only if the instrument is by the maker TSI and the scan has its
        total. In a plain table, whose header names sizes and amounts, every cell needs a number.
        """
        if self.sheet.is_plain:
            return slice(None)
        is_complete = bool(self.instrument.is_tsi and self.total_in_file(scan))
        needed = [
            k
            for k, (_, text) in enumerate(cells)
            if not is_missing(text) or (not text and not is_complete)
        ]
        if not needed:
            return slice(1)  # reading the first cell then raises the error
        return slice(needed[0], needed[-1] + 1)

    def _find_strip(self, pattern: str) -> Strip:
        """Return the values under a title, by scan. The strip is empty if there is no such title.

        A line "title, value" outside the table gives the same value for every scan.
        """
        in_table = self.sheet.find_other(pattern)
        if in_table:
            return in_table
        for cells in self.sheet.notes:
            if len(cells) > 1 and re.fullmatch(pattern, Strip(cells[0], 0, ()).name):
                return Strip(cells[0], 0, [cells[1]] * self.count)
        return Strip("", 0, ())


def _from_cumulative(
    channels: list[Channel], cumulative: list[float]
) -> tuple[list[Channel], list[float]]:
    """Return the channels and their own amounts, given the amount above each lower edge.

    Each channel then ends where the next begins, and the last has no upper edge.
    """
    upper_edges = [channel.low for channel in channels[1:]] + [math.inf]
    above_upper_edges = [*cumulative[1:], 0]
    return (
        [channel._replace(high=edge) for channel, edge in zip(channels, upper_edges, strict=True)],
        [total - above for total, above in zip(cumulative, above_upper_edges, strict=True)],
    )


# A sweep may take many scans of one file. The text is part of the key, so an edit is noticed.
_cached_scans = functools.lru_cache(maxsize=2)(Scans)


def read_scans(path: Path, hints: Hints) -> Scans:
    """Return the scans in a file. Raises InputError if its table, sizes or times are faulty."""
    return _cached_scans(path, read_text(path, "spectrum", limits.CSV_BYTES), hints)


def _no_table_error(path: Path, lines: list[str]) -> InputError:
    if not any(line.strip() for line in lines):
        return InputError(f"{path} is empty.")
    return InputError(
        f"{path} has no header that names its size and its amount, and no table of sizes by scans "
        f"begins within its first {MOST_LINES_ABOVE} lines. Give it a header {HEADER_EXAMPLE}."
    )


def _no_titles_error(
    path: Path, lines: list[str], sheet: Sheet, lacks_size: bool, lacks_amount: bool
) -> InputError:
    """Return the error for a table that does not say what its sizes or its amounts are."""
    lacking = []
    keys = []
    if lacks_size:
        lacking.append("its size")
        keys.append("`size: diameter [nm]`")
    if lacks_amount:
        lacking.append("its amount")
        keys.append("`amount: dN/dlogD [1/cm^3]`")
    sentences = [f"{path} has no header that names {' and '.join(lacking)}, {HEADER_EXAMPLE}."]

    first_lines = lines[:MOST_LINES_ABOVE]
    if lacks_size and any(re.search(r"(?i)\bsize\b", line[:1000]) for line in first_lines):
        sentences.append("The title `size` could be a diameter or a radius.")
    first = sheet.channels[0].title[:20]
    last = sheet.channels[-1].title[:20]
    place = f"along line {sheet.line}" if sheet.has_scans_in_rows else "down its first column"
    sentences.append(
        f"If the numbers {place}, from {first} to {last}, are its sizes, give "
        f"{' and '.join(keys)}, or the like, beside `file`."
    )
    if lacks_amount:
        sentences.append("For particles in each channel, the amount is `number [1/cm^3]`.")
    if lacks_size and looks_like_metres(first):
        sentences.append("Sizes so small are in metres: `size: diameter [m]`.")
    return InputError(" ".join(sentences))
