"""Reads the table of a file whose layout is known: with a scan in each row, or in each column."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.rows import DELIMITERS, Row, rows_from, split
from coagsurvey.spectra import orientation, titles
from coagsurvey.spectra.sheet import (
    Sheet,
    Strip,
    is_missing,
    is_time_title,
    require_rows,
)
from coagsurvey.spectra.titles import SIZE, read_label

UNTITLED_TIME = "time"
DATE_OR_TIME = re.compile(r"\d+([-/.])(\d\d?|[A-Za-z]{3})\1\d+|\d\d?:\d\d")
_WITH_TIME_UNIT = re.compile(r"([\d.,]+) ?(s|min|h|d)")
_RAW_DATA = "rawdata"  # the title with which TSI's block of raw counts begins


class TableLine(NamedTuple):
    place: int  # in the file, from 0
    delimiter: str
    cells: list[str]


def cells_of(line: str, delimiter: str) -> list[str]:
    return split(line.lstrip("# "), delimiter)


def line_beside(lines: list[str], place: int, delimiter: str, way: int) -> TableLine:
    """Return the nearest line above (-1) or below (1) that is not blank, or else no cells."""
    for other in range(place + way, len(lines) if way > 0 else -1, way):
        if lines[other].strip(DELIMITERS):
            return TableLine(other, delimiter, cells_of(lines[other], delimiter))
    return TableLine(place, delimiter, [])


def bare_numbers(cells: list[str]) -> list[float] | None:
    """Return the cells as bare numbers, well enough to tell their spacing, if they all are."""
    try:
        return [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None


def read_rows(path: Path, lines: list[str], place: int, delimiter: str, header: list[str]) -> Sheet:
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


def read_columns(
    path: Path, lines: list[str], delimiter: str, first_row_is_times: bool = False
) -> Sheet:
    """Read a scan from each column but the first, which holds the sizes."""
    rows = list(rows_from(path, lines, 0, delimiter))
    strips = [Strip(cells[0], line, cells[1:]) for line, cells in rows]
    strips = list(itertools.takewhile(_is_no_raw_data, strips))
    remarks = []
    if first_row_is_times:
        first = next(k for k, strip in enumerate(strips) if read_label(strip.title))
        strips[first] = strips[first]._replace(title=UNTITLED_TIME)
        remarks.append(f"line {strips[first].line} is taken as the scans' times, and is no channel")
    notes = [[each.title, *each.texts] for each in strips if not read_label(each.title)]
    sheet = _with_times_above(_without_spacers(_sheet(path, strips, notes)))
    return sheet._replace(remarks=tuple(remarks))


def _with_times_above(sheet: Sheet) -> Sheet:
    """Take the titles of the scans' columns as their times, if they look like times."""
    above = [strip for strip in sheet.others if strip.line < sheet.line]
    if not above or any(is_time_title(strip.title) for strip in sheet.others):
        return sheet
    header, texts = above[-1], list(above[-1].texts)
    title = titles.read_title(header.title)
    if len(texts) != sheet.scans or not (is_missing(header.title) or title and title.role == SIZE):
        return sheet

    numbers, with_unit = bare_numbers(texts), [*filter(None, map(_WITH_TIME_UNIT.fullmatch, texts))]
    if len(with_unit) == len(texts) and len({found[2] for found in with_unit}) == 1:
        times = Strip(f"time [{with_unit[0][2]}]", header.line, [found[1] for found in with_unit])
    elif all(map(DATE_OR_TIME.match, texts)) or (numbers and not orientation.counts_scans(numbers)):
        times = header._replace(title=UNTITLED_TIME)
    else:
        return sheet
    return sheet._replace(others=[times if each is header else each for each in sheet.others])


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
