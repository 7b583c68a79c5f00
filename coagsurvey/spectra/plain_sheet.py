"""Reads a plain table of a size distribution, whose header names the sizes and the amounts.

    lower [um], upper [um], volume [%]
    0.5, 1, 12.5
    1, 2.5, 61

Each row is one "channel", that is one size or range of sizes. Its "amount" is the number of its
particles, or else is "weighted": their surface, volume or mass. `layouts.py` offers each line that
could be such a header to `read_plain_sheet`, which works in these steps:

1. If the next row has no numbers, it holds the units, and they are joined to the titles.
2. `titles.py` gives each column its role: size, amount, lower or upper edge, or width.
3. The header needs an amount, and either a size or both edges. Otherwise this is no plain table.
4. Where columns compete for a role, numbers are preferred to weighted amounts, and any other size
   to an aerodynamic diameter. If that leaves several, the file is refused. But amounts under one
   and the same title are several scans (that is, several measured distributions).

The result is a `Sheet`, whose cells are still text. Users' files depend on these four rules, so
they must stay, and a choice that is in doubt must be refused. The two constants are heuristics:
they affect which headers and which rows of units are recognised.
"""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.rows import DELIMITERS, Row, rows_from
from coagsurvey.spectra.rows_and_columns import TableLine
from coagsurvey.spectra.sheet import Sheet, Strip, require_rows
from coagsurvey.spectra.titles import (
    AERODYNAMIC,
    AMOUNT,
    LOWER,
    SIZE,
    UPPER,
    WIDTH,
    Title,
    name_and_unit,
    read_title,
)

_COLUMNS_SEARCHED = 100  # the column of sizes must be among so many first ones
# The beginning of a number, but not of a unit such as 1/cm3.
_NUMERIC_CELL = re.compile(r"[<>+-]?[.,]?\d(?! ?/)")


class _Column(NamedTuple):
    position: int  # in the header, counted from 0
    title: Title


def has_title_of_a_size(cells: list[str]) -> bool:
    """Return whether a cell names a size or a lower edge, as one in a plain header must."""
    return any(_columns_with_role(cells[:_COLUMNS_SEARCHED], role) for role in (SIZE, LOWER))


def read_plain_sheet(path: Path, lines: list[str], header: TableLine) -> Sheet | None:
    """Return the table under this header, or None if the header is not that of a plain table."""
    header_text = lines[header.line_index]
    has_other_delimiter = any(each in header_text for each in DELIMITERS if each != " ")
    if header.delimiter == " " and has_other_delimiter:
        return None  # its spaces are then within the titles
    header_line = header.line_index + 1
    where = f"{path}, line {header_line}"

    rows = rows_from(path, lines, header.line_index + 1, header.delimiter)
    first_row = next(rows, None)
    titles = header.cells
    unit_conflicts: list[tuple[str, str]] = []
    if first_row and any(map(_NUMERIC_CELL.match, first_row.cells)):
        rows = itertools.chain([first_row], rows)
    elif first_row:
        titles, unit_conflicts = _join_units(header.cells, first_row.cells)

    columns = {
        role: _columns_with_role(titles, role) for role in (SIZE, AMOUNT, LOWER, UPPER, WIDTH)
    }
    has_edges = bool(columns[LOWER] and columns[UPPER])
    if not (columns[AMOUNT] and (columns[SIZE] or has_edges)):
        return None
    if unit_conflicts:
        title, unit = unit_conflicts[0]
        raise InputError(
            f"{where}: {title!r} has another unit, {unit!r}, on the next row. Remove one of them."
        )

    body = [row for row in rows if row.cells != header.cells]  # a header may be repeated
    header_width = max(len(titles), header_text.count(header.delimiter) + 1)
    require_rows(path, header.line_index, body, header_width)
    body = _padded(body, len(titles))

    size, amounts, bounds = _choose_columns(columns, where)
    used = {column.position for column in (size, *amounts, *bounds)}
    # A Strip is a title, its line, and a cell for each scan. A channel's title is its size.
    channels = [
        Strip(cells[size.position], line, [cells[column.position] for column in amounts])
        for line, cells in body
    ]
    unused = [Strip(title, header_line, ()) for k, title in enumerate(titles) if k not in used]
    return Sheet(
        line=header_line,
        channels=channels,
        others=unused,
        notes=[],
        size=size.title._replace(kind=size.title.kind or "diameter"),  # as for a bare `lower`
        amount=amounts[0].title,
        bounds=tuple((title, [row.cells[position] for row in body]) for position, title in bounds),
        is_plain=True,
    )


def _join_units(titles: list[str], units: list[str]) -> tuple[list[str], list[tuple[str, str]]]:
    """Return the titles with the units from the next row, and each conflicting (title, unit)."""
    joined = []
    conflicts = []
    for title, cell in itertools.zip_longest(titles, units, fillvalue=""):
        unit = cell.strip("[]()")
        _, own_unit = name_and_unit(title)
        if unit and not own_unit:
            joined.append(f"{title} [{unit}]")
            continue
        joined.append(title)
        if unit and unit != own_unit:
            conflicts.append((title, unit))
    return joined, conflicts


def _columns_with_role(titles: list[str], role: str) -> list[_Column]:
    columns = []
    for position, text in enumerate(titles):
        if not text or text[0].isdigit():
            continue
        title = read_title(text)
        if title and title.role == role:
            columns.append(_Column(position, title))
    return columns


def _padded(rows: list[Row], least_width: int) -> list[Row]:
    """Return the rows with empty cells added, so that all have the same width."""
    width = max(least_width, max(len(row.cells) for row in rows))
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _choose_columns(
    columns: dict[str, list[_Column]], where: str
) -> tuple[_Column, list[_Column], list[_Column]]:
    """Return the column of the sizes, those of the scans' amounts, and those of edges or widths."""
    size = _only_one(columns[SIZE] or columns[LOWER], where)
    amounts = _preferred(columns[AMOUNT])
    one_for_each_title = {column.title: column for column in amounts}
    _only_one(list(one_for_each_title.values()), where)  # refuses amounts of different kinds
    if columns[LOWER] and columns[UPPER]:
        bounds = [_only_one(columns[LOWER], where), _only_one(columns[UPPER], where)]
    elif columns[WIDTH]:
        bounds = [_only_one(columns[WIDTH], where)]
    else:
        bounds = []
    return size, amounts, bounds


def _preferred(columns: list[_Column]) -> list[_Column]:
    """Return the columns that are neither weighted nor aerodynamic, or all if there are none."""
    direct = [
        column
        for column in columns
        if column.title.weight == "number" and column.title.kind != AERODYNAMIC
    ]
    return direct or columns


def _only_one(columns: list[_Column], where: str) -> _Column:
    """Return the preferred one of the columns for a role, and refuse the file if it has several."""
    preferred = _preferred(columns)
    if len(preferred) > 1:
        titles = " and ".join(repr(column.title.text) for column in preferred[:5])
        raise InputError(
            f"{where}: each of {titles} could be meant, so it is unclear which column to read. "
            "Keep only one of them in the file."
        )
    return preferred[0]
