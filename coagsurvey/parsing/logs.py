"""Reads one column of a log: a table with titles, whose first column is the time."""

import contextlib
import re
from pathlib import Path

from coagsurvey.core import limits
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.field_units import in_field_units
from coagsurvey.core.timed import LINEAR, Timed
from coagsurvey.core.words import squeeze
from coagsurvey.parsing.csv_numbers import Cell, Numbers
from coagsurvey.parsing.dates import elapsed
from coagsurvey.parsing.rows import DELIMITERS, Row, rows_from, split
from coagsurvey.parsing.text import plain_text, read_text
from coagsurvey.parsing.units import conversion

_TITLE_LINES = 100  # within which the titles must stand
_TITLE = re.compile(r"(.+?)(?: ?\[(.*)\]| ?\((.*)\)|(?: ?/ ?|, ?| in )(.+))")
_NUMBER_FIRST = re.compile(r"'?[-+]?[.,]?\d")
_STAMP = re.compile(r":|\d[-/.]\w+[-/.]\d|\d [A-Za-z]{3}")
_MISSING = re.compile(r"(?i)|-+|#?n/?a|nan|null")


class NoColumnError(InputError):
    """The file is no log of what was asked for."""


def read_log(path: Path, titles: list[str], dates: str | None) -> tuple[Timed, list[str]]:
    """The history in the column that has one of these titles, and warnings."""
    lines = plain_text(read_text(path, "log", limits.CSV_BYTES)).split("\n")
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
        times, unit = (
            _since_the_first(
                path, [(rows[0].line, " ".join(rows[0].cells[:timers])), *stamps], dates
            ),
            TIME,
        )
    else:
        times, unit = _in_si(
            path,
            header,
            units[0].lower() if units[0].isupper() else units[0],
            [numbers(*cell) for cell in stamps],
        )
    if unit not in (PLAIN, TIME):
        raise InputError(f"{path}: its first column, {names[0]}, {unit.mismatch(TIME)}")
    for before, now, (line, text) in zip(times, times[1:], stamps[1:], strict=False):
        if not before < now:
            raise InputError(f"{path}, line {line}: the times must rise, and {text!r} does not")
    first, last = (in_field_units(time, unit.unit) for time in (times[0], times[-1]))
    report = f"{path.name}: {len(kept):,} values of {names[place]}, from t = {first} to {last}"
    report += f", with t = 0 at its first row, {rows[0].cells[0]}" * bool(dated)
    gaps = sorted({row.line for row in rows} - {row.line for row in kept})
    bridged = [
        f"{path.name}: {len(gaps):,} of its rows, from line {line}, have no {names[place]}, and "
        "are passed over"
        for line in gaps[:1]
    ]
    return Timed(LINEAR, times, found, dimension, unit, report), bridged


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
            titles = split(lines[index].lstrip("#% "), delimiter)
            if len(titles) < 2 or any(map(_NUMBER_FIRST.match, titles[:2])):
                continue
            names = [{title, _name_and_unit(title)[0]} for title in titles[1:]]
            places = [k for k, each in enumerate(names, 1) if column in each] or [
                k for k, each in enumerate(names, 1) if alike & set(map(squeeze, each))
            ]
            if len(places) > 1:
                raise InputError(f"{path}, line {index + 1}: two columns are titled {column!r}")
            if places:
                rows = list(rows_from(path, lines, index + 1, delimiter))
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


def _since_the_first(path: Path, stamps: list[Cell], dates: str | None) -> tuple[float, ...]:
    if (times := elapsed(path, stamps, dates)) is None:
        raise InputError(
            f"{path}: its first column holds neither numbers nor dates of one form, such as "
            "2024-05-31 14:30:00"
        )
    return tuple(map(rounded, times[1:]))
