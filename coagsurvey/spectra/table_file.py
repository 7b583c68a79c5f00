"""Reads a spectrum from CSV, as instruments and spreadsheets save it."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.dimensions import PLAIN, Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell, read_numbers
from coagsurvey.parsing.text import plain_text, read_text
from coagsurvey.parsing.units import conversion

_TITLE_LINES = 200
_HARMLESS_DOUBT = 0.01  # of the number
_EXAMPLE = "such as `diameter [nm], dN/dlogD [1/cm^3]` or `mass, number`"
_SIZES = {"diameter": "d|dp|diam", "radius": "r|rp", "volume": "v|vol", "mass": "m"}
_ANY_SIZE = "|".join(f"(?P<{kind}>{kind}|{short})" for kind, short in _SIZES.items())
_SIZE = re.compile(rf"(?:particle|mobility|bin|mid|midpoint)*(?:{_ANY_SIZE})(?:mid|midpoint)?")
_DENSITY = re.compile(rf"dn/?d(?P<scale>log10|log|lg|ln|)(?:{_ANY_SIZE})")
_COUNT = re.compile(r"n|dn|numbers?|counts?|(?:number)?conc(?:entration)?")
_POWER_OF_MASS = {"diameter": 1 / 3, "radius": 1 / 3, "volume": 1, "mass": 1}
_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*(?:\[([^]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_UNIT_AFTER = re.compile(r"(\S+?)(?: ?/ ?| in |, |_| )((?:[nµμumck]?[mg]\b|[1#]?/|c?m\S*3)\S*)")


class Table(NamedTuple):
    """In SI units, by size."""

    kind: str  # of size
    sizes: tuple[float, ...]
    amounts: tuple[float, ...]  # dN / d ln(size) if it is a density, and else the numbers
    is_density: bool
    dimensions: tuple[Dimension, Dimension]  # of the sizes and the amounts
    where: str


class _Column(NamedTuple):
    place: int
    title: str
    unit: str
    kind: str | None  # of the size that it holds, or that it is a density in
    scale: str | None = None  # a density's: log10, log, lg, ln or nothing


def read_table(path: Path) -> tuple[Table, list[str]]:
    """The table, and what the user should know of how it was read."""
    lines = plain_text(read_text(path, "spectrum", limits.CSV_BYTES)).split("\n")
    if sum(map(bool, lines)) > limits.CSV_ROWS + _TITLE_LINES:
        raise InputError(f"{path} has more rows than the limit of {limits.CSV_ROWS:,}")
    place, delimiter, header = _find_header(path, lines)
    where = f"{path}, line {place + 1}"
    rows = list(_rows(path, lines, place + 1, delimiter, len(header)))
    if rows and not any(re.match(r"[+-]?[.,]?\d(?! ?/)", cell) for cell in rows[0][1]):
        units = rows.pop(0)[1]  # on a row of their own
        header = [_with_unit(a, b.strip("[]()"), where) for a, b in zip(header, units, strict=True)]
    if not 0 < len(rows) <= limits.CSV_ROWS:
        raise InputError(f"{where}: 1 to {limits.CSV_ROWS:,} rows must follow, not {len(rows):,}")
    columns = [_only(found, where) for found in _columns(header)]
    cells = [[Cell(number, row[column.place]) for number, row in rows] for column in columns]
    table = _table(columns, read_numbers(path, cells), [number for number, _ in rows], where)
    taken = [column.place for column in columns]
    others = [repr(title) for index, title in enumerate(header) if title and index not in taken]
    remarks = [f"its other columns are not read: {', '.join(others)}"] if others else []
    remarks += _of_channels(table) if table.is_density else _of_counts(table, columns[1])
    return table, [f"{path.name}: {remark}" for remark in remarks]


def _total(table: Table, number: float) -> str:
    unit = "" if table.dimensions[1] == PLAIN else f" {table.dimensions[1].unit}"
    return f"{number:.4g}{unit} in all"


def _of_channels(table: Table) -> list[str]:
    import numpy as np

    from coagsurvey.spectra.channels import Channels

    channels = Channels.of(np.array(table.sizes), np.array(table.amounts))
    if channels.doubt < _HARMLESS_DOUBT:
        return []
    return [
        "its sizes are unevenly spaced, or too few to tell the channels' widths. Each is taken to "
        f"reach halfway to the next in the {'' if channels.linear else 'logarithm of the '}"
        f"{table.kind}, which gives {_total(table, channels.counts.sum())}; other edges could "
        f"change that by {channels.doubt:.0%}"
    ]


def _of_counts(table: Table, column: _Column) -> list[str]:
    if not re.match(r"n\b|n_|.*conc", column.title, re.IGNORECASE):
        return []
    return [
        f"{column.title!r} is taken as the count in each channel, which gives "
        f"{_total(table, sum(table.amounts))}; if it is a density, give it a title such as "
        "dN/dlogD or dN/dD"
    ]


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for place, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in "\t;," if len(line) < 100_000 else "":
            cells = next(
                csv.reader([line.lstrip("# ")], delimiter=delimiter, skipinitialspace=True)
            )
            if all(_columns(header := [" ".join(cell.split()) for cell in cells])):
                return place, delimiter, header
    vague = re.search(r"\bsize\b", " ".join(lines[:_TITLE_LINES]), re.IGNORECASE)
    raise InputError(
        f"{path} has no header that names a size and an amount, {_EXAMPLE}"
        + ("; 'size' could be a diameter or a radius" if vague else "")
    )


def _columns(header: list[str]) -> tuple[list[_Column], list[_Column]]:
    """Those that hold a size, and those that hold an amount."""
    sizes, amounts = [], []
    for index, title in enumerate(header):
        for name, unit in _readings(title[:200]):
            name = re.sub(r"[\s_()-]", "", name.lower())
            if found := _SIZE.fullmatch(name):
                sizes.append(_Column(index, title, unit, found.lastgroup))
            elif found := _DENSITY.fullmatch(name):
                amounts.append(_Column(index, title, unit, found.lastgroup, found["scale"]))
            elif found := _COUNT.fullmatch(name):
                amounts.append(_Column(index, title, unit, None))
            if found:
                break
    return sizes, amounts


def _readings(title: str) -> Iterator[tuple[str, str]]:
    """The ways in which a title may be a name and a unit."""
    if found := _UNIT_IN_BRACKETS.fullmatch(title):
        yield found[1], found[2] or found[3] or ""
    yield title, ""
    if found := _UNIT_AFTER.fullmatch(title):
        yield found[1], found[2]


def _with_unit(title: str, unit: str, where: str) -> str:
    own = next(_readings(title))[1]
    if own and unit and own != unit:
        raise InputError(f"{where}: {title!r} has another unit, {unit!r}, on the next row")
    return f"{title} [{unit}]" if unit and not own else title


def _conversion(column: _Column) -> tuple[float, float, Dimension]:
    """A header in capitals has its units so too. No spectrum is in Mm, which keeps this safe."""
    lower = re.sub(r"\b[NUCM]?[Mm](?![A-Za-z])", lambda found: found[0].lower(), column.unit)
    return conversion(lower)


def _only(columns: list[_Column], where: str) -> _Column:
    if len(columns) != 1:
        titles = " and ".join(repr(column.title) for column in columns)
        raise InputError(f"{where}: {titles or 'no column'} could be meant; keep one, {_EXAMPLE}")
    return columns[0]


def _rows(
    path: Path, lines: list[str], start: int, delimiter: str, width: int
) -> Iterator[tuple[int, list[str]]]:
    """Each with its line's number. Blank rows, comments and a repeated header are passed over."""
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells, number = [cell.strip() for cell in row], start + reader.line_num
            if any(cells[width:]):
                raise InputError(
                    f"{path}, line {number}: more cells than the header has; with decimal commas, "
                    "separate the cells with semicolons"
                )
            comment = any(cells) and re.match("#(?![A-Z/])", cells[0])  # and no error, as #N/A
            if any(cells) and not comment and lines[number - 1] != lines[start - 1]:
                yield number, (cells + [""] * width)[:width]
    except csv.Error as error:
        raise InputError(f"{path}, line {start + reader.line_num}: not CSV ({error})") from None


def _table(
    columns: list[_Column], numbers: list[list[float]], lines: list[int], where: str
) -> Table:
    size, amount = columns
    try:
        (size_unit, _, size_kind), (unit, _, dimension) = map(_conversion, columns)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    assert size.kind
    if amount.scale == "":
        if amount.kind != size.kind:
            raise InputError(f"{where}: {amount.title!r} needs a column of the {amount.kind}")
        dimension = dimension.times(size_kind)
    elif amount.kind:
        unit *= _POWER_OF_MASS[amount.kind] / _POWER_OF_MASS[size.kind]
        unit /= 1 if amount.scale == "ln" else math.log(10)
    found: dict[float, float] = {}
    for line, x, y in zip(lines, *numbers, strict=True):
        x = rounded(x * size_unit, 13) if size.unit else x
        if x <= 0 or y < 0 or (amount.kind and x in found):
            fault = (
                "a negative amount" if y < 0 else "a size twice" if x > 0 else "a size not above 0"
            )
            raise InputError(f"{where.rpartition(' ')[0]} {line}: {fault}")
        found[x] = found.get(x, 0) + y * unit * (x if amount.scale == "" else 1)
    if not any(found.values()) or (amount.kind and len(found) < 2):
        raise InputError(f"{where}: it needs some particles, and a density needs two sizes")
    sizes = tuple(sorted(found))
    amounts = tuple(found[x] if unit == 1 else rounded(found[x], 13) for x in sizes)
    return Table(size.kind, sizes, amounts, bool(amount.kind), (size_kind, dimension), where)
