"""Finds the table in a text file of measured size distributions, and recognises its layout.

A file holds one or more "scans", each of which is a size distribution. `scans.py` calls
`find_sheet`, which returns the table as a `Sheet` of text, whichever way round it lies. Neither the
delimiter nor the table's first line is known, so each of the first lines is tried with each
delimiter. If any of them is the header of layout 1, that wins. Otherwise the first line that fits
one of the other layouts does:

    1. A plain table, whose header names        diameter [nm], dN/dlogD [1/cm^3]
       a size and an amount                     10, 5

    2. A header of sizes: behind the title of   time [s], 10, 20, 40
       a time or two zeros, or with units       0, 5, 9, 2

    3. Sizes over a column of dates             , 10, 20, 40
       that has no title                        2024-03-14 11:00, 5, 9, 2

    4. Sizes, with the title of the times       Channel Size [nm]:, 10, 20, 40
       on the next line (TSI's FMPS)            Elapsed [s]

    5. A row that begins with numbers.          10, 5, 4
       `bare_table.py` tells what they are.     20, 9, 8

An "amount" is the value measured at a size, and a "label" is a cell that reads as a size or a range
of sizes, such as 10 or "0.25-0.28 um". The two zeros begin the header of the `.sum` format, and the
FMPS is a fast sizer of the maker TSI.

The tests are heuristics, and may be refined. But their order matters: a new one can take files away
from those after it, and the layouts that docs/spectra.md lists must stay readable. A table that
could be read either way round must be refused, and never guessed at silently. The config's key
`scans`, which is ROWS or COLUMNS, then says which of the two are the scans.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.rows import DELIMITERS, rows_from
from coagsurvey.spectra import orientation
from coagsurvey.spectra.bare_table import ambiguity_error, read_bare_table
from coagsurvey.spectra.orientation import COLUMNS, ROWS
from coagsurvey.spectra.plain_sheet import has_title_of_a_size, read_plain_sheet
from coagsurvey.spectra.rows_and_columns import (
    DATE_OR_TIME,
    IMPLIED_TIME_TITLE,
    TableLine,
    bare_numbers,
    cells_of,
    line_above,
    line_below,
    read_columns,
    read_rows,
)
from coagsurvey.spectra.sheet import (
    MOST_LINES_ABOVE,
    Sheet,
    is_missing,
    is_sum_header,
    is_time_title,
)
from coagsurvey.spectra.titles import SIZE, read_label, read_title

_CHARACTERS_EXAMINED = 4000  # of each line, to tell if it begins the table. It bounds the work.


def find_sheet(path: Path, lines: list[str], scans_in: str | None) -> Sheet | None:
    """Return the file's table, or None if it has none. `scans_in` is the key `scans`, if given."""
    sheet = _find(path, lines, scans_in)
    if sheet and scans_in and sheet.has_scans_in_rows != (scans_in == ROWS):
        actual = "row" if sheet.has_scans_in_rows else "column"
        raise InputError(f"{path} has a scan in each {actual}, as its titles show. Remove `scans`.")
    return sheet


def _find(path: Path, lines: list[str], scans_in: str | None) -> Sheet | None:
    def in_full(line: TableLine) -> TableLine:  # a candidate holds only its line's first cells
        return line._replace(cells=cells_of(lines[line.line_index], line.delimiter))

    candidates = list(_candidate_lines(lines))
    for line in candidates:
        if has_title_of_a_size(line.cells):
            sheet = read_plain_sheet(path, lines, in_full(line))
            if sheet:
                return sheet
    for line in candidates:
        if _is_header_of_sizes(line.cells):
            return _read_below_sizes(path, lines, in_full(line), scans_in)
        if _is_above_untitled_dates(lines, line):
            header = [IMPLIED_TIME_TITLE, *in_full(line).cells[1:]]
            return read_rows(path, lines, line._replace(cells=header))
        if _is_above_title_of_times(lines, line):
            return _read_below_two_headers(path, lines, in_full(line))
        if _begins_with_numbers(line.cells):
            return read_bare_table(path, lines, line.line_index, line.delimiter, scans_in)
    return None


def _candidate_lines(lines: list[str]) -> Iterator[TableLine]:
    """Yield the first cells of each line that could begin the table, for each delimiter.

    The space is tried last, after all lines, since it also separates the words of a title.
    """
    for delimiters in (DELIMITERS.replace(" ", ""), " "):
        for line_index, line in enumerate(lines[:MOST_LINES_ABOVE]):
            for delimiter in delimiters:
                cells = cells_of(line[:_CHARACTERS_EXAMINED], delimiter)
                if len(cells) < 2:
                    continue
                if len(line) > _CHARACTERS_EXAMINED:
                    cells = cells[:-1]  # the last may be cut in two
                yield TableLine(line_index, delimiter, cells)


def _is_header_of_sizes(cells: list[str]) -> bool:
    """Return whether a line is the header of layout 2, and not a row of amounts."""
    labels = [label for label in map(read_label, cells) if label]
    if len(labels) < 3:  # two are enough only if both are ranges with a unit
        ranges_with_units = [label for label in labels if label.high and label.unit]
        return len(ranges_with_units) == 2
    cells_in_front = itertools.takewhile(lambda cell: not read_label(cell), cells)
    follow_a_time = any(map(is_time_title, cells_in_front))
    are_no_bare_numbers = all(label.unit or label.high or label.inequality for label in labels)
    return follow_a_time or are_no_bare_numbers or is_sum_header(cells)


def _is_above_untitled_dates(lines: list[str], line: TableLine) -> bool:
    """Return whether a line is the header of layout 3: an empty cell, and three or more numbers."""
    if line.cells[0] or len(line.cells) < 4 or not bare_numbers(line.cells[1:]):
        return False
    below = line_below(lines, line).cells
    return bool(below and DATE_OR_TIME.match(below[0]))


def _is_above_title_of_times(lines: list[str], line: TableLine) -> bool:
    """Return whether a line is the first header of layout 4: a title, and three or more sizes."""
    if read_label(line.cells[0]) or len(line.cells) < 4:
        return False
    if not all(map(read_label, line.cells[1:4])):
        return False
    below = line_below(lines, line).cells
    return bool(below) and is_time_title(below[0]) and not any(below[1:4])


def _begins_with_numbers(cells: list[str]) -> bool:
    return bool(read_label(cells[0]) and (read_label(cells[1]) or is_missing(cells[1])))


def _read_below_sizes(
    path: Path, lines: list[str], header: TableLine, scans_in: str | None
) -> Sheet:
    """Read layout 2, which normally has a scan in each row.

    If the header and the first column are both bare numbers, the title "time" in the corner could
    also be that of the header, with the sizes down the first column. Their spacing then decides.
    """
    has_two_zeros = is_sum_header(header.cells)
    row = bare_numbers(header.cells[2:] if has_two_zeros else header.cells[1:])
    if not row:
        return read_rows(path, lines, header)
    body = rows_from(path, lines, header.line_index + 1, header.delimiter)
    column = bare_numbers([each.cells[0] for each in body])
    if not column:
        return read_rows(path, lines, header)

    decide = orientation.decide_after_two_zeros if has_two_zeros else orientation.decide_after_time
    decided = scans_in or decide(row, column)
    if decided is None:
        raise ambiguity_error(path, header.line_index, row, column)
    if decided == COLUMNS:
        return read_columns(path, lines, header.delimiter, first_row_is_times=has_two_zeros)

    sheet = read_rows(path, lines, header)
    # Warn if the column is spaced like sizes and the header like times, as in 60, 120, 180.
    if not scans_in and orientation.is_regular(column) and orientation.are_like_times(row):
        warning = (
            f"line {header.line_index + 1} is taken as the sizes. If it has the times, give "
            "`scans: columns`."
        )
        return sheet._replace(warnings=(warning,))
    return sheet


def _read_below_two_headers(path: Path, lines: list[str], sizes: TableLine) -> Sheet:
    """Read layout 4, by joining its lines of titles into one header.

    Other series, such as the total concentration, stand to the right of the channels. Each has a
    column of times and then one of values. The line above the sizes has the series' name over the
    times, and its unit over the values.
    """
    above = line_above(lines, sizes).cells
    second_header = line_below(lines, sizes)
    below = second_header.cells
    header = [below[0], *sizes.cells[1:]]
    for column in range(len(header), max(len(above), len(below) + 1)):
        follows_times = column <= len(below) and is_time_title(below[column - 1])
        name_and_unit = above[column - 1 : column + 1]
        header.append(" ".join(name_and_unit) if follows_times else "")
    sheet = read_rows(path, lines, second_header._replace(cells=header))

    corner = sizes.cells[0].rstrip(": ")
    title = read_title(re.sub("(?i)channel size", "diameter", corner))
    size = title if title and title.role == SIZE else None
    return sheet._replace(line=sizes.line_index + 1, size=size)
