"""Finds the table of sizes by scans in a file, whichever way round it lies. All is still text."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell
from coagsurvey.parsing.rows import DELIMITERS, Row, rows_from, split
from coagsurvey.spectra import titles
from coagsurvey.spectra.titles import AMOUNT, LOWER, SIZE, UPPER, WIDTH, Title, read_label

TITLE_LINES = 200
TIME_TITLE = re.compile(r"(start|elapsed|sample)?date.*|(start|elapsed)?time(stamp|utc)?|t")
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

    @property
    def scans(self) -> int:
        return max(len(strip.texts) for strip in self.channels)

    def other(self, pattern: str | re.Pattern[str]) -> Strip | None:
        return next((s for s in self.others if re.fullmatch(pattern, s.name_and_unit[0])), None)


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def find_sheet(path: Path, lines: list[str]) -> Sheet | None:
    def tops() -> Iterator[tuple[int, str, list[str]]]:
        """Spaces come last, since they also part the words of a title."""
        for delimiters in (DELIMITERS[:-1], " "):
            for (place, line), each in itertools.product(
                enumerate(lines[:TITLE_LINES]), delimiters
            ):
                if len(cells := split(line.lstrip("# "), each)) > 1:
                    yield place, each, cells

    for place, delimiter, cells in tops():
        if sheet := _plain(path, lines, place, delimiter, cells):
            return sheet
    for place, delimiter, cells in tops():
        if _is_row_of_sizes(cells):
            return _across(path, lines, place, delimiter, cells)
        if read_label(cells[0]) and (read_label(cells[1]) or is_missing(cells[1])):
            return _down(path, lines, delimiter)
    return None


def _plain(
    path: Path, lines: list[str], place: int, delimiter: str, header: list[str]
) -> Sheet | None:
    if not any(_titles(header, role) for role in (SIZE, LOWER)):
        return None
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
    _require_rows(path, place, body, max(len(named), lines[place].count(delimiter) + 1))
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


def _require_rows(path: Path, place: int, rows: list[Row], width: int) -> None:
    if not rows:
        raise InputError(f"{path}, line {place + 1}: no rows follow this header")
    if len(rows) * width > limits.CSV_CELLS:
        raise InputError(f"{path} has more cells than the limit of {limits.CSV_CELLS:,}")
    if wide := next((row for row in rows if len(row.cells) > width), None):
        raise InputError(
            f"{path}, line {wide.line}: more cells than the header has; with decimal commas, "
            "separate the cells with semicolons"
        )


def _is_row_of_sizes(cells: list[str]) -> bool:
    """It follows a title for the time, or its sizes have units, or it begins with two zeros."""
    labels = [read_label(cell) for cell in cells]
    if sum(map(bool, labels)) < 3:
        return sum(bool(label and label.high and label.unit) for label in labels) == 2
    before = (Strip(cell, 0, ()) for cell in itertools.takewhile(_is_no_size, cells))
    timed = any(TIME_TITLE.fullmatch(strip.name_and_unit[0]) for strip in before)
    sized = all(label.unit or label.high or label.open for label in labels if label)
    return timed or sized or is_sum_header(cells)


def _is_no_size(text: str) -> bool:
    return not read_label(text)


def is_sum_header(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch(r"[0.,]+([eE][+-]?0+)?", c) for c in cells[:2])


def _across(path: Path, lines: list[str], place: int, delimiter: str, header: list[str]) -> Sheet:
    """A scan in each row."""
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
    _require_rows(path, place, rows, len(header) + 20 * ("comment" in header[-1].lower()))
    numbers = [row.line for row in rows]
    columns = itertools.zip_longest(header, *(row.cells for row in rows), fillvalue="")
    strips = [Strip(texts[0], place + 1, texts[1:], numbers) for texts in columns]
    return _sheet(path, strips, notes)._replace(strays=tuple(strays))


def _down(path: Path, lines: list[str], delimiter: str) -> Sheet:
    """A scan in each column."""
    rows = list(rows_from(path, lines, 0, delimiter))
    strips = [Strip(cells[0], line, cells[1:]) for line, cells in rows]
    return _sheet(path, strips, [cells for _, cells in rows if not read_label(cells[0])])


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
