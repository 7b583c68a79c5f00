"""Reads a table whose titles do not tell where its sizes are, or refuses it if that is in doubt."""

import itertools
import re
from pathlib import Path

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.rows import rows_from
from coagsurvey.spectra import orientation, titles
from coagsurvey.spectra.orientation import COLUMNS, ROWS
from coagsurvey.spectra.rows_and_columns import (
    UNTITLED_TIME,
    TableLine,
    bare_numbers,
    line_beside,
    read_columns,
    read_rows,
)
from coagsurvey.spectra.sheet import (
    TSI_SIZES,
    Sheet,
    Strip,
    is_missing,
    is_time_title,
)
from coagsurvey.spectra.titles import SIZE, read_label

_COUNTER = re.compile(r"(sample|scan|record|index)(#|no\.?|number)?")


def read_bare_table(
    path: Path, lines: list[str], place: int, delimiter: str, scans: str | None
) -> Sheet:
    """Read a table whose rows begin with a number, from this line on."""
    rows = rows_from(path, lines, place, delimiter)
    rows = itertools.takewhile(lambda row: read_label(row.cells[0]), rows)
    first = next(rows, None)
    column = first and bare_numbers([first.cells[0], *(row.cells[0] for row in rows)])
    if not (first and column):  # as with sizes that have units
        return read_columns(path, lines, delimiter)

    at, _, above = line_beside(lines, first.line - 1, delimiter, -1)
    name = Strip(above[0], 0, ()).name_and_unit[0] if above else ""
    size = titles.read_title(above[0]) if above else None
    is_titled = bool(size and size.role == SIZE or re.fullmatch(TSI_SIZES, name))

    if len(above) == len(first.cells) - 1 and bare_numbers(above):
        above = ["", *above]
    front = next((k for k, cell in enumerate(above) if read_label(cell)), 0)
    if front > 1 and (
        sheet := _behind_several(path, lines, TableLine(at, delimiter, above), front, scans)
    ):
        return sheet
    if len(above) > 3 and (header := bare_numbers(above[1:])):
        scans = scans or orientation.below_header(header, column, is_titled)
        if scans is None:
            raise either_way(path, at, header, column)
        if scans == ROWS:
            sheet = read_rows(path, lines, at, delimiter, [UNTITLED_TIME, *above[1:]])
            return sheet._replace(size=size if is_titled else None)
    elif len(above) > 1 and (is_time_title(above[0]) or _COUNTER.fullmatch(name)):
        if all(cell[:1].isalpha() for cell in above[1:]):
            raise _without_sizes(path, lines, first.line - 1, above)
    elif not is_titled:
        return _untitled(
            path, lines, TableLine(first.line - 1, delimiter, first.cells), column, scans
        )
    return read_columns(path, lines, delimiter)


def _untitled(
    path: Path, lines: list[str], first: TableLine, column: list[float], scans: str | None
) -> Sheet:
    """Read a table of nothing but numbers."""
    place, delimiter, cells = first
    row = bare_numbers(cells)
    if not row:  # some of its amounts are missing
        return read_columns(path, lines, delimiter)
    front = next((k for k, number in enumerate(row) if number > 0), 0)
    has_several = front > 1 and row[0] == row[1]
    if has_several and (sheet := _behind_several(path, lines, first, front, scans)):
        return sheet
    below = next(rows_from(path, lines, place + 1, delimiter), None)
    if below and len(below.cells) == len(cells) + 1 and orientation.may_be_sizes(row):
        row, column, cells = [0, *row], [0, *column[1:]], ["", *cells]  # it lacks its first cell

    is_chosen = bool(scans)
    scans = scans or orientation.of_untitled(row, column)
    if scans is None:
        raise either_way(path, place, row[1:], column)
    if scans == COLUMNS:
        return read_columns(path, lines, delimiter, orientation.begins_with_times(row, column))
    if not orientation.is_monotonic(row[1:]):
        raise InputError(
            f"{path}, line {place + 1}: with `scans: rows` this line must hold the sizes, and its "
            "numbers are not in order"
        )
    if not orientation.has_times_in_front(row, column):
        sheet = read_rows(path, lines, place, delimiter, cells)
        return sheet._replace(remarks=("its first line is taken as the sizes, with no times",))
    sheet = read_rows(path, lines, place, delimiter, [UNTITLED_TIME, *cells[1:]])
    remark = "its first line is taken as the sizes, and its first column as the scans' times"
    is_plain = is_chosen and orientation.is_placeholder(row[0])
    return sheet if is_plain else sheet._replace(remarks=(remark,))


def _behind_several(
    path: Path, lines: list[str], header: TableLine, front: int, scans: str | None
) -> Sheet | None:
    """Read a header whose numbers follow several columns, none of which is titled as the time."""
    place, delimiter, cells = header
    numbers = bare_numbers(cells[front:])
    if not (numbers and orientation.may_be_sizes(numbers)):
        return None
    if scans != ROWS and not orientation.is_geometric(numbers):
        raise InputError(
            f"{path}, line {place + 1}: {front} columns stand in front of these numbers. If they "
            "are the sizes, give `scans: rows` beside `file`. If the sizes are down a column, "
            "remove the columns in front of that"
        )
    titled = [cell if cell[:1].isalpha() and not is_missing(cell) else "" for cell in cells[:front]]
    titles = [title or f"column {k}" for k, title in enumerate(titled, 1)]
    return read_rows(path, lines, place, delimiter, [*titles, *cells[front:]])


def refuse_close_sizes(path: Path, sheet: Sheet) -> None:
    """Refuse untitled sizes that are more likely times, or other readings of an instrument."""
    numbers = bare_numbers([strip.title for strip in sheet.channels])
    if numbers and orientation.are_too_close(numbers):
        raise InputError(
            f"{path}, line {sheet.line}: the numbers from {min(numbers):g} to {max(numbers):g} are "
            "too close together to be taken for its sizes. Give the sizes a row or a column of "
            "their own, titled like `diameter [nm]`"
        )


def either_way(path: Path, place: int, row: list[float], column: list[float]) -> InputError:
    def begun(numbers: list[float]) -> str:
        return ", ".join(f"{number:g}" for number in numbers[:4]) + ", ..." * (len(numbers) > 4)

    return InputError(
        f"{path} could be read either way round. Beside `file`, give `scans: rows` if the sizes "
        f"are along line {place + 1} ({begun(row)}), or `scans: columns` if they are down the "
        f"first column ({begun(column)})"
    )


def _without_sizes(path: Path, lines: list[str], place: int, header: list[str]) -> InputError:
    start = f"{path}, line {place}: each row is one time, and titles such as {header[1][:30]!r}"
    if any("cut point" in line[:100].lower() for line in lines[:place]):
        return InputError(
            f"{start} are over the raw counts of an optical sizer. Without the flow they give no "
            "concentration: export the file as concentrations, as TSI's AIM does"
        )
    return InputError(
        f"{start} are no sizes. Give each channel its size as a title, such as `25 nm`"
    )
