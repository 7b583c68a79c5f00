"""Finds the table of sizes by scans in a file.

1. A plain table has a header that names a size and an amount.
2. A table with a scan in each row has a header of sizes, behind the title of a time.
3. Otherwise the table begins at the first row of numbers, and `orientation.py` tells which way
   round it lies.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.rows import DELIMITERS, Row, rows_from, split
from coagsurvey.spectra import orientation, titles
from coagsurvey.spectra.orientation import COLUMNS, ROWS
from coagsurvey.spectra.plain_sheet import is_plain_header, plain_sheet
from coagsurvey.spectra.sheet import (
    TITLE_LINES,
    TSI_SIZES,
    Sheet,
    Strip,
    is_missing,
    is_sum_header,
    is_time_title,
    require_rows,
)
from coagsurvey.spectra.titles import SIZE, read_label

_START = 4000  # the characters of a line that show whether it begins the table
_UNTITLED_TIME = "time"
_COUNTER = re.compile(r"(sample|scan|record|index)(#|no\.?|number)?")
_RAW_DATA = "rawdata"  # the title with which TSI's block of raw counts begins


class _Line(NamedTuple):
    place: int  # in the file, from 0
    delimiter: str
    cells: list[str]


def find_sheet(path: Path, lines: list[str], scans: str | None) -> Sheet | None:
    """Return the file's table. `scans` is that key's value, if it is given."""
    sheet = _find(path, lines, scans)
    if sheet and scans and sheet.has_scans_in_rows != (scans == ROWS):
        found = "row" if sheet.has_scans_in_rows else "column"
        raise InputError(f"{path} has a scan in each {found}, as its titles show: remove `scans`")
    return sheet


def _find(path: Path, lines: list[str], scans: str | None) -> Sheet | None:
    def whole(line: _Line) -> _Line:
        return line._replace(cells=_cells(lines[line.place], line.delimiter))

    starts = list(_starts(lines))
    for line in starts:
        if is_plain_header(line.cells) and (sheet := plain_sheet(path, lines, *whole(line))):
            return sheet
    for line in starts:
        if _is_row_of_sizes(line.cells):
            return _below_sizes(path, lines, whole(line), scans)
        if _stands_above_the_time(lines, line):
            return _with_two_headers(path, lines, whole(line))
        if read_label(line.cells[0]) and (read_label(line.cells[1]) or is_missing(line.cells[1])):
            return _of_numbers(path, lines, line.place, line.delimiter, scans)
    return None


def _starts(lines: list[str]) -> Iterator[_Line]:
    """Yield the first cells of each line that could begin the table, for each delimiter.

    Spaces come last, since they also part the words of a title.
    """
    for delimiters in (DELIMITERS[:-1], " "):
        for place, line in enumerate(lines[:TITLE_LINES]):
            for delimiter in delimiters:
                cells = _cells(line[:_START], delimiter)
                if len(cells) > 1:
                    yield _Line(place, delimiter, cells[:-1] if len(line) > _START else cells)


def _cells(line: str, delimiter: str) -> list[str]:
    return split(line.lstrip("# "), delimiter)


def _beside(lines: list[str], place: int, delimiter: str, way: int) -> _Line:
    """Return the nearest line above (-1) or below (1) that is not blank, or else no cells."""
    for other in range(place + way, len(lines) if way > 0 else -1, way):
        if lines[other].strip(DELIMITERS):
            return _Line(other, delimiter, _cells(lines[other], delimiter))
    return _Line(place, delimiter, [])


def _is_row_of_sizes(cells: list[str]) -> bool:
    """Sizes follow a title for the time, or have units, or come after two zeros."""
    labels = [read_label(cell) for cell in cells]
    if sum(map(bool, labels)) < 3:
        return sum(bool(label and label.high and label.unit) for label in labels) == 2
    before = itertools.takewhile(lambda cell: not read_label(cell), cells)
    is_timed = any(map(is_time_title, before))
    have_units = all(label.unit or label.high or label.open for label in labels if label)
    return is_timed or have_units or is_sum_header(cells)


def _below_sizes(path: Path, lines: list[str], header: _Line, scans: str | None) -> Sheet:
    """Read the rows below a header of sizes, unless its title `time` is that of the header."""
    row = _numbers(header.cells[1:])
    rows = rows_from(path, lines, header.place + 1, header.delimiter)
    if row and (column := _numbers([each.cells[0] for each in rows])):
        if scans == COLUMNS:
            return _down(path, lines, header.delimiter, first_row_is_times=header.cells[0] == "0")
        is_in_doubt = orientation.is_geometric(column) and not orientation.is_geometric(row[1:])
        if is_in_doubt and not scans:
            raise _either_way(path, header.place, row, column)
    return _across(path, lines, *header)


def _stands_above_the_time(lines: list[str], line: _Line) -> bool:
    """Return whether this is a row of sizes, and the next holds only the title of the times."""
    if (
        read_label(line.cells[0])
        or len(line.cells) < 4
        or not all(map(read_label, line.cells[1:4]))
    ):
        return False
    _, _, below = _beside(lines, line.place, line.delimiter, 1)
    return bool(below) and is_time_title(below[0]) and not any(below[1:4])


def _with_two_headers(path: Path, lines: list[str], sizes: _Line) -> Sheet:
    """Read the layout of TSI's fast sizers. Other series stand to the right of the channels.

    Each of those has a column of times, under its name, and one of values, under its unit.
    """
    place, delimiter, cells = sizes
    _, _, above = _beside(lines, place, delimiter, -1)
    second, _, below = _beside(lines, place, delimiter, 1)
    header = [below[0], *cells[1:]]
    for column in range(len(header), max(len(above), len(below) + 1)):
        is_series = column <= len(below) and is_time_title(below[column - 1])
        header.append(" ".join(above[column - 1 : column + 1]) if is_series else "")
    sheet = _across(path, lines, second, delimiter, header)

    title = cells[0].rstrip(": ")
    size = titles.read_title(re.sub("(?i)channel size", "diameter", title))
    return sheet._replace(line=place + 1, size=size if size and size.role == SIZE else None)


def _of_numbers(
    path: Path, lines: list[str], place: int, delimiter: str, scans: str | None
) -> Sheet:
    """Read a table whose rows begin with a number, from this line on."""
    rows = rows_from(path, lines, place, delimiter)
    rows = itertools.takewhile(lambda row: read_label(row.cells[0]), rows)
    first = next(rows, None)
    column = first and _numbers([first.cells[0], *(row.cells[0] for row in rows)])
    if not (first and column):  # as with sizes that have units
        return _down(path, lines, delimiter)

    at, _, above = _beside(lines, first.line - 1, delimiter, -1)
    name = Strip(above[0], 0, ()).name_and_unit[0] if above else ""
    size = titles.read_title(above[0]) if above else None
    is_titled = bool(size and size.role == SIZE or re.fullmatch(TSI_SIZES, name))

    if len(above) == len(first.cells) - 1 and _numbers(above):
        above = ["", *above]
    if len(above) > 3 and (header := _numbers(above[1:])):
        scans = scans or orientation.below_header(header, column, is_titled)
        if scans is None:
            raise _either_way(path, at, header, column)
        if scans == ROWS:
            sheet = _across(path, lines, at, delimiter, [_UNTITLED_TIME, *above[1:]])
            return sheet._replace(size=size if is_titled else None)
    elif len(above) > 1 and (is_time_title(above[0]) or _COUNTER.fullmatch(name)):
        if all(cell[:1].isalpha() for cell in above[1:]):
            raise _without_sizes(path, lines, first.line - 1, above)
    elif not is_titled:
        return _untitled(path, lines, _Line(first.line - 1, delimiter, first.cells), column, scans)
    return _down(path, lines, delimiter)


def _untitled(
    path: Path, lines: list[str], first: _Line, column: list[float], scans: str | None
) -> Sheet:
    """Read a table of nothing but numbers."""
    place, delimiter, cells = first
    row = _numbers(cells)
    if not row:  # some of its amounts are missing
        return _down(path, lines, delimiter)
    below = next(rows_from(path, lines, place + 1, delimiter), None)
    if below and len(below.cells) == len(cells) + 1 and orientation.may_be_sizes(row):
        row, column, cells = [0, *row], [0, *column[1:]], ["", *cells]  # it lacks its first cell

    is_chosen = bool(scans)
    scans = scans or orientation.of_untitled(row, column)
    if scans is None:
        raise _either_way(path, place, row[1:], column)
    if scans == COLUMNS:
        return _down(path, lines, delimiter, orientation.begins_with_times(row, column))
    if not orientation.is_monotonic(row[1:]):
        raise InputError(
            f"{path}, line {place + 1}: with `scans: rows` this line must hold the sizes, and its "
            "numbers are not in order"
        )
    if not orientation.has_times_in_front(row, column):
        sheet = _across(path, lines, place, delimiter, cells)
        return sheet._replace(remarks=("its first line is taken as the sizes, with no times",))
    sheet = _across(path, lines, place, delimiter, [_UNTITLED_TIME, *cells[1:]])
    remark = "its first line is taken as the sizes, and its first column as the scans' times"
    return sheet if is_chosen else sheet._replace(remarks=(remark,))


def _numbers(cells: list[str]) -> list[float] | None:
    """Return the cells as bare numbers, well enough to tell their spacing, if they all are."""
    try:
        return [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None


def _either_way(path: Path, place: int, row: list[float], column: list[float]) -> InputError:
    def begun(numbers: list[float]) -> str:
        return ", ".join(f"{number:g}" for number in numbers[:4]) + ", ..." * (len(numbers) > 4)

    return InputError(
        f"{path} could be read either way round. Beside `file`, give `scans: rows` if the sizes "
        f"are along line {place + 1} ({begun(row)}), or `scans: columns` if they are down the "
        f"first column ({begun(column)})"
    )


def _without_sizes(path: Path, lines: list[str], place: int, header: list[str]) -> InputError:
    start = f"{path}, line {place}: each row is one time, and titles such as {header[1][:30]!r}"
    if any("cut point" in line[:_START].lower() for line in lines[:place]):
        return InputError(
            f"{start} are over the raw counts of an optical sizer. Without the flow they give no "
            "concentration: export the file as concentrations, as TSI's AIM does"
        )
    return InputError(
        f"{start} are no sizes. Give each channel its size as a title, such as `25 nm`"
    )


def _across(path: Path, lines: list[str], place: int, delimiter: str, header: list[str]) -> Sheet:
    """Read a scan from each row below this header."""
    rows, notes = list[Row](), [split(line, delimiter) for line in lines[:place]]
    first, strays = next(k for k, cell in enumerate(header) if read_label(cell)), []
    for row in rows_from(path, lines, place + 1, delimiter):
        if row.cells == header:
            continue
        if rows and row.cells[:2] == header[:2]:
            raise InputError(f"{path}, line {row.line}: other channels begin; split the file here")
        is_long = len(row.cells) > (first + len(header)) // 2
        if row.cells[0][:1].isdigit() or (is_long and not row.cells[0].isalpha()):
            rows.append(row)
        elif is_long:  # such as an average
            strays.append(Strip(row.cells[0], row.line, ()))
        else:
            notes.append(row.cells)
    # A free comment at the end of a row may hold the delimiter.
    require_rows(path, place, rows, len(header) + 20 * ("comment" in header[-1].lower()))
    numbers = [row.line for row in rows]
    columns = itertools.zip_longest(header, *(row.cells for row in rows), fillvalue="")
    strips = [Strip(texts[0], place + 1, texts[1:], numbers) for texts in columns]
    return _sheet(path, strips, notes)._replace(strays=tuple(strays))


def _down(path: Path, lines: list[str], delimiter: str, first_row_is_times: bool = False) -> Sheet:
    """Read a scan from each column but the first, which holds the sizes."""
    rows = list(rows_from(path, lines, 0, delimiter))
    strips = [Strip(cells[0], line, cells[1:]) for line, cells in rows]
    strips = list(itertools.takewhile(_is_no_raw_data, strips))
    remarks = []
    if first_row_is_times:
        first = next(k for k, strip in enumerate(strips) if read_label(strip.title))
        strips[first] = strips[first]._replace(title=_UNTITLED_TIME)
        remarks.append(f"line {strips[first].line} is taken as the scans' times, and is no channel")
    notes = [[each.title, *each.texts] for each in strips if not read_label(each.title)]
    return _without_spacers(_sheet(path, strips, notes))._replace(remarks=tuple(remarks))


def _is_no_raw_data(strip: Strip) -> bool:
    return not (strip.title[:1] in "Rr" and strip.name_and_unit[0].startswith(_RAW_DATA))


def _without_spacers(sheet: Sheet) -> Sheet:
    """Drop the blank column that follows each scan in a file with raw data.

    Some of a scan's statistics stand in that column.
    """
    if any(any(strip.texts[1::2]) for strip in sheet.channels):
        return sheet

    def closed_up(strip: Strip) -> Strip:
        pairs = itertools.zip_longest(strip.texts[::2], strip.texts[1::2], fillvalue="")
        return strip._replace(texts=[own or beside for own, beside in pairs])

    return sheet._replace(
        channels=list(map(closed_up, sheet.channels)), others=list(map(closed_up, sheet.others))
    )


def _sheet(path: Path, strips: list[Strip], notes: list[list[str]]) -> Sheet:
    labels = [read_label(strip.title) for strip in strips]
    start = next((k for k, label in enumerate(labels) if label), None)
    if start is None:
        raise InputError(f"{path} has its sizes in a comment")
    end = next((k for k in range(start, len(labels)) if not labels[k]), len(labels))
    # An instrument may list the same sizes again, with its raw counts.
    later = next((label for label in labels[end:] if label), labels[start])
    if later != labels[start]:
        line, text = strips[end].line, strips[end].title[:30]
        raise InputError(f"{path}, line {line}: {text!r} stands among the sizes; mend or remove it")
    return Sheet(strips[start].line, strips[start:end], strips[:start] + strips[end:], notes)
