"""Reads one column of a log: a table with titles, whose first column is the time."""

import contextlib
import re
from pathlib import Path

from coagsurvey.core import limits
from coagsurvey.core.clock import ClockKind, Timestamp
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.timed import LINEAR, Timed
from coagsurvey.core.words import squeeze
from coagsurvey.parsing.csv_numbers import Cell, Numbers
from coagsurvey.parsing.dates import Stamps, read_stamps
from coagsurvey.parsing.rows import DELIMITERS, Row, rows_from, split
from coagsurvey.parsing.text import read_text, table_lines
from coagsurvey.parsing.units import conversion

_TITLE_LINES = 100  # within which the titles must stand
_LONGEST_HEADER = 10_000  # characters, in which the column is looked for
_TITLE = re.compile(r"(.+?)(?: ?\[(.*)\]| ?\((.*)\)|(?: ?/ ?|, ?| in )(.+))")
_NUMBER_FIRST = re.compile(r"'?[-+]?[.,]?\d")
_STAMP = re.compile(r":|\d[-/.]\w+[-/.]\d|\d [A-Za-z]{3}")
_MISSING = re.compile(r"(?i)|-+|#?n/?a|nan|null")


class NoColumnError(InputError):
    """The file is no log of what was asked for."""


def read_log(path: Path, titles: list[str], dates: str | None) -> tuple[Timed, list[str]]:
    """The history in the column that has one of these titles, and warnings."""
    lines = table_lines(path, read_text(path, "log", limits.CSV_BYTES))
    if sum(map(bool, lines)) > limits.HISTORY_ROWS + _TITLE_LINES:
        raise _too_long(path)
    header, place, rows = _find_table(path, lines, titles)
    names, units = zip(*map(_name_and_unit, header.cells), strict=True)
    if rows and not any(units) and not _NUMBER_FIRST.search(" ".join(rows[0].cells[:1])):
        units = (*(cell.strip("[]()") for cell in rows.pop(0).cells), *units)  # a row of their own
    for row in rows:
        if len(row.cells) > len(names):
            raise InputError(f"{path}, line {row.line}: more cells than titles")
    kept = [row for row in rows if not _MISSING.fullmatch("".join(row.cells[place : place + 1]))]
    if len(kept) > limits.HISTORY_ROWS:
        raise _too_long(path)
    if not kept:
        raise InputError(f"{path} has no values of {names[place]}")
    timers = 1 + (place > 1 and squeeze(" ".join(names[:2])) == "datetime")
    stamps = [(row.line, " ".join(row.cells[:timers])) for row in kept]
    cells, dated = [(row.line, row.cells[place]) for row in kept], _STAMP.search(stamps[0][1])
    numbers = Numbers(path, lambda: cells if dated else cells + stamps)
    found, dimension = _in_si(path, header, units[place], [numbers(*cell) for cell in cells])
    if dated:
        first_row = rows[0].line, " ".join(rows[0].cells[:timers])
        since, zero = _dated(path, [first_row, *stamps], dates, f"{header.cells[0]} {units[0]}")
        times, unit = tuple(map(rounded, since[1:])), TIME
    else:
        time_unit = units[0].lower() if units[0].isupper() else units[0]
        times, unit = _in_si(path, header, time_unit, [numbers(*cell) for cell in stamps])
        zero = Timestamp(ClockKind.NUMBER, (0.0,), "0", source=path.name)
    if unit not in (PLAIN, TIME):
        raise InputError(f"{path}: its first column, {names[0]}, {unit.mismatch(TIME)}")
    for before, now, (line, text) in zip(times, times[1:], stamps[1:], strict=False):
        if not before < now:
            raise InputError(f"{path}, line {line}: the times must rise, and {text!r} does not")
    report = f"{path.name}: {len(kept):,} values of {names[place]}"
    gaps = sorted({row.line for row in rows} - {row.line for row in kept})
    bridged = [
        f"{path.name}: {len(gaps):,} of its rows, from line {line}, have no {names[place]}, and "
        "are passed over"
        for line in gaps[:1]
    ]
    return Timed(LINEAR, times, found, dimension, unit, report, zero), bridged


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} has more rows than the limit of {limits.HISTORY_ROWS:,}")


def _name_and_unit(title: str) -> tuple[str, str]:
    if found := _TITLE.fullmatch(title[:200]):
        return found[1], found[2] or found[3] or found[4] or ""
    if found := re.fullmatch(r"(.+)[ _]([^ _]+)", title[:200]):  # as in time_s
        with contextlib.suppress(InputError):
            if conversion(found[2])[2] != PLAIN:
                return found[1], found[2]
    return title, ""


def _find_table(path: Path, lines: list[str], wanted: list[str]) -> tuple[Row, int, list[Row]]:
    """The titles, the place of this one among them, and the rows below."""
    seen, column, alike = list[str](), wanted[0], set(map(squeeze, wanted))
    for delimiter in DELIMITERS:
        for index in reversed(range(min(len(lines), _TITLE_LINES))):
            titles = split(lines[index][:_LONGEST_HEADER].lstrip("#% "), delimiter)
            if len(titles) < 2 or any(map(_NUMBER_FIRST.match, titles[:2])):
                continue
            names = [
                {title, _name_and_unit(title)[0]} if squeeze(title).startswith((*alike,)) else ()
                for title in titles[1:]
            ]
            places = [k for k, each in enumerate(names, 1) if column in each] or [
                k for k, each in enumerate(names, 1) if alike & set(map(squeeze, each))
            ]
            if len(places) > 1:
                raise InputError(f"{path}, line {index + 1}: two columns are titled {column!r}")
            if places:
                rows = list(rows_from(path, lines, index + 1, delimiter))
                titles = split(lines[index].lstrip("#% "), delimiter)
                return Row(index + 1, titles), places[0], rows
            seen = seen or titles
    listed = f"; its titles are {', '.join(repr(title[:40]) for title in seen[:20])}" * bool(seen)
    raise NoColumnError(
        f"{path} has no column {column!r} after that of the time{listed}. A log needs titles such "
        "as `time [s], pressure [hPa]`, of which `column` names one"
    )


def _in_si(
    path: Path, header: Row, unit: str, found: list[float]
) -> tuple[tuple[float, ...], Dimension]:
    try:
        factor, offset, dimension = conversion(unit.replace("%", "percent"))
    except InputError as error:
        raise InputError(f"{path}, line {header.line}: {error}") from None
    return tuple(rounded(value * factor + offset, 13) for value in found), dimension


def _dated(path: Path, cells: list[Cell], dates: str | None, title: str) -> Stamps:
    if (stamps := read_stamps(path, cells, dates, title)) is None:
        raise InputError(
            f"{path}: its first column holds neither numbers nor dates of one form, such as "
            "2024-05-31 14:30:00. Minutes and seconds need the title `time [mm:ss]`"
        )
    return stamps
