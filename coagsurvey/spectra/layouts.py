"""Finds the table of sizes by scans in a file.

1. A plain table has a header that names a size and an amount.
2. A table with a scan in each row has a header of sizes, behind the title of a time.
3. Otherwise the table begins at the first row of numbers, and `bare_table.py` tells which way
   round it lies.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.rows import DELIMITERS, rows_from
from coagsurvey.spectra import orientation, titles
from coagsurvey.spectra.bare_table import either_way, read_bare_table
from coagsurvey.spectra.orientation import COLUMNS, ROWS
from coagsurvey.spectra.plain_sheet import is_plain_header, plain_sheet
from coagsurvey.spectra.rows_and_columns import (
    DATE_OR_TIME,
    UNTITLED_TIME,
    TableLine,
    bare_numbers,
    cells_of,
    line_beside,
    read_columns,
    read_rows,
)
from coagsurvey.spectra.sheet import (
    TITLE_LINES,
    Sheet,
    is_missing,
    is_sum_header,
    is_time_title,
)
from coagsurvey.spectra.titles import SIZE, read_label

_START = 4000  # the characters of a line that show whether it begins the table


def find_sheet(path: Path, lines: list[str], scans: str | None) -> Sheet | None:
    """Return the file's table. `scans` is that key's value, if it is given."""
    sheet = _find(path, lines, scans)
    if sheet and scans and sheet.has_scans_in_rows != (scans == ROWS):
        found = "row" if sheet.has_scans_in_rows else "column"
        raise InputError(f"{path} has a scan in each {found}, as its titles show: remove `scans`")
    return sheet


def _find(path: Path, lines: list[str], scans: str | None) -> Sheet | None:
    def whole(line: TableLine) -> TableLine:
        return line._replace(cells=cells_of(lines[line.place], line.delimiter))

    starts = list(_starts(lines))
    for line in starts:
        if is_plain_header(line.cells) and (sheet := plain_sheet(path, lines, *whole(line))):
            return sheet
    for line in starts:
        if _is_row_of_sizes(line.cells):
            return _below_sizes(path, lines, whole(line), scans)
        if _stands_above_dates(lines, line):
            header = [UNTITLED_TIME, *whole(line).cells[1:]]
            return read_rows(path, lines, line.place, line.delimiter, header)
        if _stands_above_the_time(lines, line):
            return _with_two_headers(path, lines, whole(line))
        if read_label(line.cells[0]) and (read_label(line.cells[1]) or is_missing(line.cells[1])):
            return read_bare_table(path, lines, line.place, line.delimiter, scans)
    return None


def _starts(lines: list[str]) -> Iterator[TableLine]:
    """Yield the first cells of each line that could begin the table, for each delimiter.

    Spaces come last, since they also part the words of a title.
    """
    for delimiters in (DELIMITERS[:-1], " "):
        for place, line in enumerate(lines[:TITLE_LINES]):
            for delimiter in delimiters:
                cells = cells_of(line[:_START], delimiter)
                if len(cells) > 1:
                    yield TableLine(place, delimiter, cells[:-1] if len(line) > _START else cells)


def _is_row_of_sizes(cells: list[str]) -> bool:
    """Sizes follow a title for the time, or have units, or come after two zeros."""
    labels = [read_label(cell) for cell in cells]
    if sum(map(bool, labels)) < 3:
        return sum(bool(label and label.high and label.unit) for label in labels) == 2
    before = itertools.takewhile(lambda cell: not read_label(cell), cells)
    is_timed = any(map(is_time_title, before))
    have_units = all(label.unit or label.high or label.open for label in labels if label)
    return is_timed or have_units or is_sum_header(cells)


def _below_sizes(path: Path, lines: list[str], header: TableLine, scans: str | None) -> Sheet:
    """Read the rows below a header of sizes, unless its title `time` is that of the header."""
    has_two_zeros = is_sum_header(header.cells)
    row = bare_numbers(header.cells[2 if has_two_zeros else 1 :])
    rows = rows_from(path, lines, header.place + 1, header.delimiter)
    column = row and bare_numbers([each.cells[0] for each in rows])
    if not (row and column):
        return read_rows(path, lines, *header)

    decide = orientation.behind_two_zeros if has_two_zeros else orientation.behind_a_time
    found = scans or decide(row, column)
    if found is None:
        raise either_way(path, header.place, row, column)
    if found == COLUMNS:
        return read_columns(path, lines, header.delimiter, first_row_is_times=has_two_zeros)
    sheet = read_rows(path, lines, *header)
    if scans or not (orientation.is_regular(column) and orientation.are_like_times(row)):
        return sheet
    remark = (
        f"line {header.place + 1} is taken as the sizes; if it has the times, give `scans: columns`"
    )
    return sheet._replace(remarks=(remark,))


def _stands_above_dates(lines: list[str], line: TableLine) -> bool:
    """Return whether this is a row of sizes, over a first column of dates that has no title."""
    if line.cells[0] or len(line.cells) < 4 or not bare_numbers(line.cells[1:]):
        return False
    below = line_beside(lines, line.place, line.delimiter, 1).cells
    return bool(below and DATE_OR_TIME.match(below[0]))


def _stands_above_the_time(lines: list[str], line: TableLine) -> bool:
    """Return whether this is a row of sizes, and the next holds only the title of the times."""
    if (
        read_label(line.cells[0])
        or len(line.cells) < 4
        or not all(map(read_label, line.cells[1:4]))
    ):
        return False
    _, _, below = line_beside(lines, line.place, line.delimiter, 1)
    return bool(below) and is_time_title(below[0]) and not any(below[1:4])


def _with_two_headers(path: Path, lines: list[str], sizes: TableLine) -> Sheet:
    """Read the layout of TSI's fast sizers. Other series stand to the right of the channels.

    Each of those has a column of times, under its name, and one of values, under its unit.
    """
    place, delimiter, cells = sizes
    _, _, above = line_beside(lines, place, delimiter, -1)
    second, _, below = line_beside(lines, place, delimiter, 1)
    header = [below[0], *cells[1:]]
    for column in range(len(header), max(len(above), len(below) + 1)):
        is_series = column <= len(below) and is_time_title(below[column - 1])
        header.append(" ".join(above[column - 1 : column + 1]) if is_series else "")
    sheet = read_rows(path, lines, second, delimiter, header)

    title = cells[0].rstrip(": ")
    size = titles.read_title(re.sub("(?i)channel size", "diameter", title))
    return sheet._replace(line=place + 1, size=size if size and size.role == SIZE else None)
