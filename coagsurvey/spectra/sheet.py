"""The table in a file of measured size distributions, in a form that hides the file's layout.

An instrument measures "scans". Each is one size distribution, with an amount in each "channel"
(a range of sizes). Some files have a row for each scan, and others a column. A `Sheet` holds either
as a list of `Strip`s, each of which is one row or column with a cell for every scan:

    time [s], 10, 20, 40        channels: "10": 5, 4    "20": 9, 8    "40": 2, 3
    0,         5,  9,  2        others:   "time [s]": 0, 60
    60,        4,  8,  3

`layouts.py` finds the sheet, `instruments.py` fills in the titles that it implies, and `scans.py`
reads its numbers. Every cell here is still text, since the decimal mark is known only once all
cells have been seen, and every cell keeps its line for messages.

The small tests and checks at the end are shared by the readers of the different layouts. Their
patterns are heuristics. They may be widened, at the risk of mistaking one layout for another, but
narrowing them, or lowering MOST_LINES_ABOVE, makes users' files unreadable. Those readers rely on a
sheet having at least one channel, and on `Strip.lines` being filled only for a column.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell
from coagsurvey.parsing.rows import Row
from coagsurvey.spectra.titles import Title, name_and_unit

MOST_LINES_ABOVE = 200  # a table must begin within so many lines, as docs/spectra.md states
HEADER_EXAMPLE = "such as `diameter [nm], dN/dlogD [1/cm^3]` or `mass, number`"  # for messages

# These two match the `name` of a strip: its title in lower case, without spaces or a unit.
# The first matches titles such as "Date", "Start Time", "Timestamp", "t" and "hh:mm:ss".
_TIME_NAME = re.compile(
    r"(start|elapsed|sample)?date.*|(start|elapsed)?time(stamp|utc)?|t|elapsed|(time)?(hh:)?mm:ss"
)
# The title that the instruments of the maker TSI put in front of their sizes.
TSI_SIZES_NAME = r"(diameter)?midpoint(diameter)?|aerodynamicdiameter"

_MISSING = re.compile(r"|nan|n/?a|#n/a", re.IGNORECASE)  # the first alternative is an empty cell
_ZERO = re.compile(r"[0.,]+([eE][+-]?0+)?")  # such as 0, 0,0 or 0.000e+00
_BELOW_A_THOUSANDTH = re.compile(r"[eE]-0*[4-9]|^0[.,]000")  # e-4 to e-9, or 0.000...


class Strip(NamedTuple):
    """A row or a column of the table: its title, and a cell for each scan."""

    title: str
    line: int  # of the title in the file, counted from 1
    texts: Sequence[str]  # the cells, by scan
    lines: Sequence[int] = ()  # the line of each cell of a column. A row has only its own `line`.

    def cell(self, scan: int) -> Cell:
        """Return the line and the text for a scan, counted from 0. Past its end it is empty."""
        line = self.lines[scan] if self.lines else self.line
        text = self.texts[scan] if scan < len(self.texts) else ""
        return line, text

    def cells(self) -> Iterator[Cell]:
        """Yield the line and the text of each cell."""
        return zip(self.lines or itertools.repeat(self.line), self.texts, strict=False)

    @property
    def name(self) -> str:
        """The title without its unit, in lower case and without spaces, for matching."""
        return name_and_unit(self.title)[0]

    @property
    def unit(self) -> str:
        """The unit in the title's brackets, or an empty string."""
        return name_and_unit(self.title)[1]


class Sheet(NamedTuple):
    """A file's table of channels by scans, and the text around it."""

    line: int  # of the header, or else of the first size, counted from 1
    channels: list[Strip]  # the amounts in each channel, with the channel's size as the title
    others: list[Strip]  # what else the table gives of each scan, such as its time or its total
    notes: list[list[str]]  # the cells of the lines outside the table, such as settings
    size: Title | None = None  # what the channels' titles are, if the file tells
    amount: Title | None = None  # what the channels' cells are, if the file tells
    # Either the lower and the upper edges, or the widths, or nothing. Each is a title with a text
    # for every channel.
    bounds: tuple[tuple[Title, list[str]], ...] = ()
    is_plain: bool = False  # whether one header names both the size and the amount
    strays: tuple[Strip, ...] = ()  # rows among the scans that are no scans, such as an average
    warnings: tuple[str, ...] = ()  # on what had to be guessed about the layout

    @property
    def scan_count(self) -> int:
        return max(len(strip.texts) for strip in self.channels)

    @property
    def has_scans_in_rows(self) -> bool:
        return bool(self.channels[0].lines)  # each channel is then a column

    def find_other(self, pattern: str) -> Strip | None:
        """Return the first of `others` whose `name` matches a regular expression, if any does."""
        return next((strip for strip in self.others if re.fullmatch(pattern, strip.name)), None)


def is_missing(text: str) -> bool:
    """Return whether a cell is empty, or says NaN or N/A."""
    return bool(_MISSING.fullmatch(text))


def is_time_title(text: str) -> bool:
    """Return whether this is the title of dates or times, such as "Start Time" or "t [s]"."""
    name, _ = name_and_unit(text)
    return bool(_TIME_NAME.fullmatch(name))


def is_sum_header(cells: Sequence[str]) -> bool:
    """Return whether a line begins with two zeros, as the header of a `.sum` file does."""
    return len(cells) > 1 and all(_ZERO.fullmatch(cell) for cell in cells[:2])


def looks_like_metres(text: str) -> bool:
    """Return whether a size is written as so small a number (2e-8, 0.0001) that it is in metres."""
    return bool(_BELOW_A_THOUSANDTH.search(text))


def require_rows(path: Path, header_index: int, rows: list[Row], width: int) -> None:
    """Refuse a table with no rows, with too many cells, or with a row of more than `width` cells.

    `header_index` is the line of its header, counted from 0.
    """
    if not rows:
        raise InputError(
            f"{path}, line {header_index + 1}: no rows follow this header. "
            "Check that the file is complete."
        )
    if len(rows) * width > limits.CSV_CELLS:
        raise InputError(
            f"{path} has more cells than the limit of {limits.CSV_CELLS:,}. Shorten the file."
        )
    for row in rows:
        if len(row.cells) > width:
            raise InputError(
                f"{path}, line {row.line}: this row has more cells than the header. If the numbers "
                "have decimal commas, separate the cells with semicolons."
            )
