"""The table of sizes by scans in a file, whichever way round it lies. All is still text."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell
from coagsurvey.parsing.rows import Row
from coagsurvey.spectra import titles
from coagsurvey.spectra.titles import Title

TITLE_LINES = 200
TIME_TITLE = re.compile(
    r"(start|elapsed|sample)?date.*|(start|elapsed)?time(stamp|utc)?|t|elapsed|(time)?(hh:)?mm:ss"
)
TSI_SIZES = r"(diameter)?midpoint(diameter)?|aerodynamicdiameter"  # the title in front of them
EXAMPLE = "such as `diameter [nm], dN/dlogD [1/cm^3]` or `mass, number`"
_MISSING = re.compile(r"|nan|n/?a|#n/a", re.IGNORECASE)


class Strip(NamedTuple):
    """A row or a column: its title, and a cell for each scan."""

    title: str
    line: int
    texts: Sequence[str]
    lines: Sequence[int] = ()  # of a column's cells

    def cell(self, scan: int) -> Cell:
        text = self.texts[scan] if scan < len(self.texts) else ""
        return self.lines[scan] if self.lines else self.line, text

    def cells(self) -> Iterator[Cell]:
        return zip(self.lines or itertools.repeat(self.line), self.texts, strict=False)

    @property
    def name_and_unit(self) -> tuple[str, str]:
        return next(titles.readings(self.title[:200]))


class Sheet(NamedTuple):
    line: int  # of its header, or else of its first size
    channels: list[Strip]  # each has its size as the title
    others: list[Strip]  # what else is known of each scan
    notes: list[list[str]]  # the lines outside the table
    size: Title | None = None
    amount: Title | None = None
    bounds: tuple[tuple[Title, list[str]], ...] = ()  # the channels' edges or widths
    is_plain: bool = False  # its header names both the size and the amount
    strays: tuple[Strip, ...] = ()  # rows among the scans that are none
    remarks: tuple[str, ...] = ()  # on how it was read, where no title says so

    @property
    def scans(self) -> int:
        return max(len(strip.texts) for strip in self.channels)

    @property
    def has_scans_in_rows(self) -> bool:
        return bool(self.channels[0].lines)

    def other(self, pattern: str | re.Pattern[str]) -> Strip | None:
        return next((s for s in self.others if re.fullmatch(pattern, s.name_and_unit[0])), None)


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def require_rows(path: Path, place: int, rows: list[Row], width: int) -> None:
    if not rows:
        raise InputError(f"{path}, line {place + 1}: no rows follow this header")
    if len(rows) * width > limits.CSV_CELLS:
        raise InputError(f"{path} has more cells than the limit of {limits.CSV_CELLS:,}")
    if wide := next((row for row in rows if len(row.cells) > width), None):
        raise InputError(
            f"{path}, line {wide.line}: more cells than the header has; with decimal commas, "
            "separate the cells with semicolons"
        )


def is_time_title(text: str) -> bool:
    return bool(TIME_TITLE.fullmatch(Strip(text, 0, ()).name_and_unit[0]))


def is_sum_header(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch(r"[0.,]+([eE][+-]?0+)?", c) for c in cells[:2])
