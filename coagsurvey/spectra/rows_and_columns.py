"""Cuts a table of measured size distributions into a `Sheet`, once its layout is known.

A "scan" is one measured distribution, and a "channel" is one of its sizes or ranges of size.
`layouts.py` and `bare_table.py` decide which way round a table lies, and then call one of

    read_rows: a scan in each row        read_columns: a scan in each column

    time [s], 10, 20, 40                 time [s], 0, 60
    0,         5,  9,  2                 10,       5,  4
    60,        4,  8,  3                 20,       9,  8

Both produce `Strip`s, which are the columns in the first case and the rows in the second, so that a
strip always has a title and a cell for each scan. The first unbroken run of strips whose titles are
sizes (`read_label`) are the channels. The other strips hold times, totals and the like.

A `Sheet` holds both kinds of strip, and as its `notes` the lines outside the table. The cells stay
text, and each keeps its line for messages. The module also has the small tools with which its
callers examine single lines.

The tests that tell scans from other rows, and times from other titles, are heuristics and may be
refined. They follow the exports of real instruments, such as those of the maker TSI, which
docs/spectra.md lists and which must stay readable. The refusals of a second set of sizes and of a
broken run of sizes must stay: without them, data would silently be misread or lost.
"""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.rows import DELIMITERS, Row, rows_from, split
from coagsurvey.spectra import orientation
from coagsurvey.spectra.sheet import Sheet, Strip, is_missing, is_time_title, require_rows
from coagsurvey.spectra.titles import SIZE, read_label, read_title

IMPLIED_TIME_TITLE = "time"  # is given to a row or column of times that has no title of its own
# The beginning of a date (14/03/24, 14-Mar-2024) or of a time of day (9:05).
DATE_OR_TIME = re.compile(r"\d+([-/.])(\d\d?|[A-Za-z]{3})\1\d+|\d\d?:\d\d")
_TIME_WITH_UNIT = re.compile(r"(?P<number>[\d.,]+) ?(?P<unit>s|min|h|d)")
_RAW_DATA_NAME = "rawdata"  # begins the block of raw counts that a TSI export may have at its end
# A last column of free comments may contain the delimiter, and so add up to so many cells.
_CELLS_IN_A_COMMENT = 20


class TableLine(NamedTuple):
    """One line of a file, split into cells."""

    line_index: int  # in the file, counted from 0. Messages and `Strip.line` count from 1.
    delimiter: str
    cells: list[str]


def cells_of(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line. A leading # is dropped, since a header may be a comment."""
    return split(line.lstrip("# "), delimiter)


def line_above(lines: list[str], line: TableLine) -> TableLine:
    """Return the nearest line above that is not blank. It has no cells if there is none."""
    return _first_not_blank(lines, line, range(line.line_index - 1, -1, -1))


def line_below(lines: list[str], line: TableLine) -> TableLine:
    """Return the nearest line below that is not blank. It has no cells if there is none."""
    return _first_not_blank(lines, line, range(line.line_index + 1, len(lines)))


def _first_not_blank(lines: list[str], origin: TableLine, indices: Iterable[int]) -> TableLine:
    for index in indices:
        if lines[index].strip(DELIMITERS):
            return TableLine(index, origin.delimiter, cells_of(lines[index], origin.delimiter))
    return origin._replace(cells=[])


def bare_numbers(cells: list[str]) -> list[float] | None:
    """Return the cells as numbers, or None if any is not a number without a unit.

    A comma is taken as a decimal mark. That is good enough to judge their spacing, and the values
    that a run uses are read with more care, by `scans.py`.
    """
    try:
        return [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None


def read_rows(path: Path, lines: list[str], header: TableLine) -> Sheet:
    """Read a scan from each row below a header, whose cells include the channels' sizes."""
    titles = header.cells
    first_channel = next(k for k, title in enumerate(titles) if read_label(title))
    middle_channel = (first_channel + len(titles)) // 2
    notes = [split(line, header.delimiter) for line in lines[: header.line_index]]
    scan_rows: list[Row] = []
    strays = []
    for row in rows_from(path, lines, header.line_index + 1, header.delimiter):
        if row.cells == titles:  # the header is repeated
            continue
        if scan_rows and row.cells[:2] == titles[:2]:  # a header that goes on differently
            raise InputError(
                f"{path}, line {row.line}: other channels begin on this line. Split the file here."
            )
        # A scan begins with a digit, or reaches past the middle channel and begins with no word.
        first_cell = row.cells[0]
        is_long = len(row.cells) > middle_channel
        if first_cell[:1].isdigit() or (is_long and not first_cell.isalpha()):
            scan_rows.append(row)
        elif is_long:  # it begins with a word, such as "Average"
            strays.append(Strip(first_cell, row.line, ()))
        else:
            notes.append(row.cells)

    width = len(titles)
    if "comment" in titles[-1].lower():
        width += _CELLS_IN_A_COMMENT
    require_rows(path, header.line_index, scan_rows, width)

    scan_lines = [row.line for row in scan_rows]
    columns = itertools.zip_longest(titles, *(row.cells for row in scan_rows), fillvalue="")
    strips = [Strip(column[0], header.line_index + 1, column[1:], scan_lines) for column in columns]
    return _sheet_of(path, strips, notes)._replace(strays=tuple(strays))


def read_columns(
    path: Path, lines: list[str], delimiter: str, first_row_is_times: bool = False
) -> Sheet:
    """Read a scan from each column but the first, which holds the sizes.

    Args:
        first_row_is_times: The first row that begins with a number holds the scans' times, and that
            number only fills the corner.
    """
    rows = rows_from(path, lines, 0, delimiter)
    strips = [Strip(cells[0], line, cells[1:]) for line, cells in rows]
    strips = list(itertools.takewhile(lambda strip: not _begins_raw_data(strip), strips))
    warnings = []
    if first_row_is_times:
        if not any(read_label(strip.title) for strip in strips):
            raise InputError(
                f"{path} has no row that begins with a size. Look for a quotation mark that is "
                "never closed."
            )
        first = next(k for k, strip in enumerate(strips) if read_label(strip.title))
        strips[first] = strips[first]._replace(title=IMPLIED_TIME_TITLE)
        line = strips[first].line
        warnings.append(f"line {line} is taken as the scans' times, and is no channel.")
    notes = [[strip.title, *strip.texts] for strip in strips if not read_label(strip.title)]
    sheet = _sheet_of(path, strips, notes)
    sheet = _without_spacer_columns(sheet)
    sheet = _with_times_from_header(sheet)
    return sheet._replace(warnings=tuple(warnings))


def _begins_raw_data(strip: Strip) -> bool:
    # The test of the first letter spares most rows the slower `name`.
    return strip.title[:1] in "Rr" and strip.name.startswith(_RAW_DATA_NAME)


def _sheet_of(path: Path, strips: list[Strip], notes: list[list[str]]) -> Sheet:
    """Return a sheet whose channels are the first unbroken run of strips titled with sizes."""
    labels = [read_label(strip.title) for strip in strips]
    start = next((k for k, label in enumerate(labels) if label), None)
    if start is None:
        raise InputError(f"{path} has its sizes in a comment. Remove the # in front of them.")
    end = next((k for k in range(start, len(labels)) if not labels[k]), len(labels))

    # An instrument may list the same sizes again, with its raw counts. Any other size further on
    # means that a faulty title has broken the run.
    next_label = next((label for label in labels[end:] if label), None)
    if next_label and next_label != labels[start]:
        faulty = strips[end]
        raise InputError(
            f"{path}, line {faulty.line}: {faulty.title[:30]!r} stands among the sizes, and "
            "is not a number. Mend or remove it."
        )
    others = strips[:start] + strips[end:]
    return Sheet(strips[start].line, strips[start:end], others, notes)


def _without_spacer_columns(sheet: Sheet) -> Sheet:
    """Drop every second column if no channel uses it, as in a TSI export with raw data.

    Some of a scan's statistics stand in that column, so they are moved into the scan's own.
    """
    if any(any(strip.texts[1::2]) for strip in sheet.channels):
        return sheet

    def closed_up(strip: Strip) -> Strip:
        pairs = itertools.zip_longest(strip.texts[::2], strip.texts[1::2], fillvalue="")
        return strip._replace(texts=[own or spacer for own, spacer in pairs])

    return sheet._replace(
        channels=[closed_up(strip) for strip in sheet.channels],
        others=[closed_up(strip) for strip in sheet.others],
    )


def _with_times_from_header(sheet: Sheet) -> Sheet:
    """Take the titles of the scans' columns as their times, if no row is titled as the time."""
    above = [strip for strip in sheet.others if strip.line < sheet.line]
    if not above or any(is_time_title(strip.title) for strip in sheet.others):
        return sheet
    header = above[-1]
    corner = read_title(header.title)
    is_header = is_missing(header.title) or (corner is not None and corner.role == SIZE)
    if not is_header or len(header.texts) != sheet.scan_count:
        return sheet
    times = _as_times(header)
    if times is None:
        return sheet
    return sheet._replace(others=[times if strip is header else strip for strip in sheet.others])


def _as_times(header: Strip) -> Strip | None:
    """Return a header as a strip of times, or None if its cells do not look like times.

    They may be numbers that share a unit, dates, or bare numbers that do not just count the scans.
    """
    texts = list(header.texts)
    matches = [match for match in map(_TIME_WITH_UNIT.fullmatch, texts) if match]
    units = {match["unit"] for match in matches}
    if len(matches) == len(texts) and len(units) == 1:
        return Strip(f"time [{units.pop()}]", header.line, [match["number"] for match in matches])
    numbers = bare_numbers(texts)
    are_dates = all(map(DATE_OR_TIME.match, texts))
    if are_dates or (numbers and not orientation.are_scan_numbers(numbers)):
        return header._replace(title=IMPLIED_TIME_TITLE)
    return None
