"""Reads a table of measured size distributions whose titles do not tell where its sizes are.

`layouts.py` calls `read_bare_table` when it meets a row that begins with numbers, and no header
that it knows. The "scans" (the single distributions) may then be the columns or the rows:

    10, 5, 4      sizes down the         0,  10, 20, 40      sizes along the first row,
    20, 9, 8      first column           60,  5,  9,  2      and times down the first column,
    40, 2, 3                             120, 4,  8,  3      below a placeholder in the corner

This module picks out the numbers of the first row and the first column, and looks at the line above
them. `orientation.py` judges from their spacing which are the sizes, and `rows_and_columns.py` then
reads the table into a `Sheet`, which holds its cells as text, by size and by scan. The argument
`scans_in` is the config's key `scans` (ROWS or COLUMNS), which takes the place of that judgement if
it is given. The "corner" is the top left cell, and the "amounts" are the measured values.

The tests that tell the layouts apart are heuristics, and may be refined. They are tried in order,
so a new one can take files away from those after it. Two things must hold. A table that could be
read either way round is refused, since a wrong guess would give a plausible but false spectrum. And
if a table has nothing but numbers, a warning says when some were guessed to be the times.
"""

import itertools
import re
from pathlib import Path

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.rows import rows_from
from coagsurvey.spectra import orientation
from coagsurvey.spectra.orientation import COLUMNS, ROWS
from coagsurvey.spectra.rows_and_columns import (
    IMPLIED_TIME_TITLE,
    TableLine,
    bare_numbers,
    line_above,
    read_columns,
    read_rows,
)
from coagsurvey.spectra.sheet import TSI_SIZES_NAME, Sheet, is_missing, is_time_title
from coagsurvey.spectra.titles import SIZE, name_and_unit, read_label, read_title

# The name of a column that numbers the scans, such as "Sample #".
_COUNTER_NAME = re.compile(r"(sample|scan|record|index)(#|no\.?|number)?")


def read_bare_table(
    path: Path, lines: list[str], line_index: int, delimiter: str, scans_in: str | None
) -> Sheet:
    """Read a table whose rows begin with a number, from this line (counted from 0) on."""
    rows = rows_from(path, lines, line_index, delimiter)
    body = itertools.takewhile(lambda row: read_label(row.cells[0]), rows)
    first_row = next(body, None)
    column = first_row and bare_numbers([first_row.cells[0], *(row.cells[0] for row in body)])
    if not (first_row and column):  # ranges, or numbers with units, can only be sizes
        return read_columns(path, lines, delimiter)

    first = TableLine(first_row.line - 1, delimiter, first_row.cells)
    header = line_above(lines, first)
    corner = header.cells[0] if header.cells else ""
    corner_name, _ = name_and_unit(corner)
    corner_title = read_title(corner)
    corner_names_sizes = bool(
        (corner_title and corner_title.role == SIZE) or re.fullmatch(TSI_SIZES_NAME, corner_name)
    )
    lacks_corner = len(header.cells) == len(first.cells) - 1 and bare_numbers(header.cells)
    if lacks_corner:  # the line above is one cell short, as its numbers begin at the margin
        header = header._replace(cells=["", *header.cells])

    # The line above has numbers that follow several other cells, as in `id, flag, 10, 20, 40`.
    leading = next((k for k, cell in enumerate(header.cells) if read_label(cell)), 0)
    if leading > 1:
        sheet = _read_after_leading_columns(path, lines, header, leading, scans_in)
        if sheet:
            return sheet

    # It has three or more numbers after its corner, which are either sizes or times.
    header_numbers = bare_numbers(header.cells[1:]) if len(header.cells) > 3 else None
    if header_numbers:
        decided = scans_in or orientation.decide_below_header(
            header_numbers, column, corner_names_sizes
        )
        if decided is None:
            raise ambiguity_error(path, header.line_index, header_numbers, column)
        if decided == COLUMNS:
            return read_columns(path, lines, delimiter)
        sheet = _read_rows_with_times(path, lines, header)
        return sheet._replace(size=corner_title if corner_names_sizes else None)

    # Its corner names times or scans. If only words follow, the file has no sizes at all.
    corner_names_scans = is_time_title(corner) or _COUNTER_NAME.fullmatch(corner_name)
    if len(header.cells) > 1 and corner_names_scans:
        if all(cell[:1].isalpha() for cell in header.cells[1:]):
            raise _no_sizes_error(path, lines, first.line_index, header.cells)
        return read_columns(path, lines, delimiter)

    if corner_names_sizes:
        return read_columns(path, lines, delimiter)
    return _read_without_header(path, lines, first, column, scans_in)


def _read_without_header(
    path: Path, lines: list[str], first: TableLine, column: list[float], scans_in: str | None
) -> Sheet:
    """Read a table of nothing but numbers, given its first line and its first column."""
    row = bare_numbers(first.cells)
    if not row:  # a value is missing, so the line holds amounts
        return read_columns(path, lines, first.delimiter)

    # The sizes may follow several placeholders, as in `-999, -999, 10, 20, 40`.
    leading = next((k for k, number in enumerate(row) if number > 0), 0)
    has_several_placeholders = leading > 1 and row[0] == row[1]
    if has_several_placeholders:
        sheet = _read_after_leading_columns(path, lines, first, leading, scans_in)
        if sheet:
            return sheet

    second = next(rows_from(path, lines, first.line_index + 1, first.delimiter), None)
    is_one_cell_short = second and len(second.cells) == len(first.cells) + 1
    if is_one_cell_short and orientation.may_be_sizes(row):
        # The line lacks its corner, so supply a placeholder.
        first = first._replace(cells=["", *first.cells])
        row = [0, *row]
        column = [0, *column[1:]]

    decided = scans_in or orientation.decide_without_titles(row, column)
    if decided is None:
        raise ambiguity_error(path, first.line_index, row[1:], column)
    if decided == COLUMNS:
        first_row_is_times = orientation.first_row_holds_times(row, column)
        return read_columns(path, lines, first.delimiter, first_row_is_times)

    if not orientation.is_monotonic(row[1:]):
        raise InputError(
            f"{path}, line {first.line_index + 1}: with `scans: rows` this line must hold the "
            "sizes, and its numbers are not in order. Check the line, and the value of `scans`."
        )
    if not orientation.first_column_holds_times(row, column):
        sheet = read_rows(path, lines, first)
        return sheet._replace(warnings=("its first line is taken as the sizes, with no times.",))
    sheet = _read_rows_with_times(path, lines, first)
    if scans_in and orientation.is_placeholder(row[0]):  # nothing had to be guessed
        return sheet
    warning = "its first line is taken as the sizes, and its first column as the scans' times."
    return sheet._replace(warnings=(warning,))


def _read_rows_with_times(path: Path, lines: list[str], header: TableLine) -> Sheet:
    """Read a scan from each row, with the first column as the times, whatever its title is."""
    titles = [IMPLIED_TIME_TITLE, *header.cells[1:]]
    return read_rows(path, lines, header._replace(cells=titles))


def _read_after_leading_columns(
    path: Path, lines: list[str], header: TableLine, leading: int, scans_in: str | None
) -> Sheet | None:
    """Read a scan from each row, under a header whose sizes follow `leading` other columns.

    Returns None if the header's numbers cannot be sizes.
    """
    size_cells = header.cells[leading:]
    numbers = bare_numbers(size_cells)
    if not (numbers and orientation.may_be_sizes(numbers)):
        return None
    if scans_in != ROWS and not orientation.is_geometric(numbers):
        raise InputError(
            f"{path}, line {header.line_index + 1}: {leading} columns stand in front of these "
            "numbers. If the numbers are the sizes, give `scans: rows` beside `file`. If the sizes "
            "are down a column, remove the columns in front of that."
        )
    # A placeholder gets a word as its title, so that `read_rows` does not take it for a size.
    leading_titles = [
        cell if cell[:1].isalpha() and not is_missing(cell) else f"column {k}"
        for k, cell in enumerate(header.cells[:leading], 1)
    ]
    return read_rows(path, lines, header._replace(cells=leading_titles + size_cells))


def refuse_close_sizes(path: Path, sheet: Sheet) -> None:
    """Refuse untitled sizes of so narrow a range that they are more likely times or readings."""
    numbers = bare_numbers([strip.title for strip in sheet.channels])
    if numbers and orientation.are_too_close(numbers):
        raise InputError(
            f"{path}, line {sheet.line}: the numbers from {min(numbers):g} to {max(numbers):g} are "
            "too close together to be taken for its sizes. Give the sizes a row or a column of "
            "their own, titled like `diameter [nm]`."
        )


def ambiguity_error(
    path: Path, line_index: int, row: list[float], column: list[float]
) -> InputError:
    """Return the error for a table whose sizes could be along this line or down column 1."""
    return InputError(
        f"{path} could be read either way round. Beside `file`, give `scans: rows` if the sizes "
        f"are along line {line_index + 1} ({_first_few(row)}), or `scans: columns` if they are "
        f"down the first column ({_first_few(column)})."
    )


def _first_few(numbers: list[float]) -> str:
    text = ", ".join(f"{number:g}" for number in numbers[:4])
    return f"{text}, ..." if len(numbers) > 4 else text


def _no_sizes_error(
    path: Path, lines: list[str], first_row_index: int, header: list[str]
) -> InputError:
    """Return the error for a table with a row for each time, and words in place of the sizes."""
    header_line = first_row_index  # the line before the first row, counted from 1
    opening = (
        f"{path}, line {header_line}: each row is one time, and titles such as {header[1][:30]!r}"
    )
    # The log of an optical sizer lists its channels' edges as "cut points" above the table.
    is_optical_log = any("cut point" in line[:100].lower() for line in lines[:first_row_index])
    if is_optical_log:
        return InputError(
            f"{opening} are over the raw counts of an optical sizer. Without the flow rate they "
            "give no concentration. Export the file as concentrations, as TSI's AIM does."
        )
    return InputError(
        f"{opening} are no sizes. Give each channel its size as a title, such as `25 nm`."
    )
