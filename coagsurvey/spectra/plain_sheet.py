"""Reads a plain table, whose header names a column of sizes and one of amounts."""

import itertools
import re
from pathlib import Path

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.rows import DELIMITERS, Row, rows_from
from coagsurvey.spectra import titles
from coagsurvey.spectra.sheet import EXAMPLE, Sheet, Strip, require_rows
from coagsurvey.spectra.titles import AMOUNT, LOWER, SIZE, UPPER, WIDTH, Title

_MOST_COLUMNS = 100  # in front of the sizes


def is_plain_header(cells: list[str]) -> bool:
    """Return whether a column has the title of a size, which a plain table's header needs."""
    return any(_titles(cells[:_MOST_COLUMNS], role) for role in (SIZE, LOWER))


def plain_sheet(
    path: Path, lines: list[str], place: int, delimiter: str, header: list[str]
) -> Sheet | None:
    """Return the table under this header, or None if the header is not that of a plain table."""
    if delimiter == " " and any(other in lines[place] for other in DELIMITERS[:-1]):
        return None
    rows, where = rows_from(path, lines, place + 1, delimiter), f"{path}, line {place + 1}"
    first, named = list(itertools.islice(rows, 1)), header
    numeric = any(re.match(r"[<>+-]?[.,]?\d(?! ?/)", cell) for row in first for cell in row.cells)
    if first and not numeric:  # the units are on a row of their own
        pairs = itertools.zip_longest(header, first.pop().cells, fillvalue="")
        named = [_with_unit(title, unit.strip("[]()")) for title, unit in pairs]
    found = {role: _titles(named, role) for role in (SIZE, AMOUNT, LOWER, UPPER, WIDTH)}
    edges = [LOWER, UPPER] if found[LOWER] and found[UPPER] else [WIDTH] * bool(found[WIDTH])
    if not (found[AMOUNT] and (found[SIZE] or LOWER in edges)):
        return None
    if clash := next((title for title in named if "\n" in title), None):
        title, unit = clash.split("\n")
        raise InputError(f"{where}: {title!r} has another unit, {unit!r}, on the next row")
    body = [row for row in (*first, *rows) if row.cells != header]
    require_rows(path, place, body, max(len(named), lines[place].count(delimiter) + 1))
    width = max(len(named), *(len(row.cells) for row in body))
    body = [Row(line, cells + [""] * (width - len(cells))) for line, cells in body]
    at, size = _only(found[SIZE] or found[LOWER], where)
    amounts = _preferred(found[AMOUNT])
    _only(list({title: (k, title) for k, title in amounts}.values()), where)
    bounds = [_only(found[role], where) for role in edges]
    taken = {at, *(k for k, _ in (*amounts, *bounds))}
    return Sheet(
        place + 1,
        [Strip(cells[at], line, [cells[k] for k, _ in amounts]) for line, cells in body],
        [Strip(title, place + 1, ()) for k, title in enumerate(named) if k not in taken],
        [],
        size._replace(kind=size.kind or "diameter"),
        amounts[0][1],
        tuple((title, [row.cells[k] for row in body]) for k, title in bounds),
        is_plain=True,
    )


def _titles(header: list[str], role: str) -> list[tuple[int, Title]]:
    worded = ((k, text) for k, text in enumerate(header) if text and not text[0].isdigit())
    found = ((k, titles.read_title(text.partition("\n")[0])) for k, text in worded)
    return [(k, title) for k, title in found if title and title.role == role]


def _with_unit(title: str, unit: str) -> str:
    """Two units that differ are kept apart by a line break."""
    own = next(titles.readings(title[:200]))[1]
    return title if unit in ("", own) else f"{title}\n{unit}" if own else f"{title} [{unit}]"


def _preferred(columns: list[tuple[int, Title]]) -> list[tuple[int, Title]]:
    """Those that need no conversion, if there are any."""
    direct = (c for c in columns if c[1].weight == "number" and c[1].kind != titles.AERODYNAMIC)
    return list(direct) or columns


def _only(columns: list[tuple[int, Title]], where: str) -> tuple[int, Title]:
    if len(columns := _preferred(columns)) > 1:
        named = " and ".join(repr(title.text) for _, title in columns[:5])
        raise InputError(f"{where}: {named} could be meant; keep one, {EXAMPLE}")
    return columns[0]
