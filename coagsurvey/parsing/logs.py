"""Reads one column of a log: a text table with titles, whose first column is the time.

    time [s], pressure [hPa], T [degC]
    0,        1013,           20.5
    60,       1009,           21.0

A log gives a parameter that changes in time (`parsing/histories.py`), or measured total numbers of
particles (`spectra/series.py`). `read_log` takes these steps:

1. Find the delimiter and the line of titles, by looking for the wanted title.
2. Take the units from the titles, or from a row of their own below them.
3. Drop the rows that have no value in the wanted column.
4. Convert the values and the times to SI units. Times that are numbers are kept as they are, and
   dates or times of day become seconds since the first row.

The values are hashed into the name by which a stored run is recognised, so their rounding must not
change. The times must rise strictly, for the interpolation. The patterns and the three bounds below
are heuristics. They may be widened, but narrowing them makes users' files unreadable.
"""

import contextlib
import itertools
import re
from pathlib import Path

from coagsurvey.core import limits
from coagsurvey.core.clock import ClockKind, Timestamp
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.timed import LINEAR, TimeSeries
from coagsurvey.core.words import squeeze
from coagsurvey.parsing.csv_numbers import Cell, NumberReader
from coagsurvey.parsing.dates import read_stamps
from coagsurvey.parsing.rows import DELIMITERS, Row, rows_from, split
from coagsurvey.parsing.text import read_text, table_lines
from coagsurvey.parsing.units import SI_DIGITS, conversion

# These three bound the work of looking for the titles.
_TITLE_LINES = 100  # the titles must stand within this many lines of the top
_LONGEST_HEADER = 10_000  # the characters of a line in which the wanted title is looked for
_LONGEST_TITLE = 200  # the characters of a title in which a unit is looked for

_COMMENT_MARKS = "#% "  # which may stand before the titles
# A name and its unit: "p [hPa]", "p (hPa)", "p / hPa", "p, hPa" or "p in hPa".
_TITLE_WITH_UNIT = re.compile(r"(.+?)(?: ?\[(.*)\]| ?\((.*)\)|(?: ?/ ?|, ?| in )(.+))")
_START_OF_NUMBER = re.compile(r"'?[-+]?[.,]?\d")
# What shows a cell to be a date or a time of day: 14:30, 2024-03-14 or 14 Mar.
_SIGN_OF_DATE = re.compile(r":|\d[-/.]\w+[-/.]\d|\d [A-Za-z]{3}")
# A cell with no value: it is empty, or holds dashes, N/A, NaN or null.
_MISSING = re.compile(r"(?i)|-+|#?n/?a|nan|null")


class NoColumnError(InputError):
    """The file has no column with the wanted title, and so may be no log at all."""


def read_log(path: Path, titles: list[str], dates: str | None) -> tuple[TimeSeries, list[str]]:
    """Return one column as a piecewise linear function of time, and warnings for the user.

    Args:
        path: The file.
        titles: The names that the column may have, without a unit. The first is preferred.
        dates: The value of the key `dates`, such as "day-first", if it is given.
    """
    lines = table_lines(path, read_text(path, "log", limits.CSV_BYTES))
    filled_line_count = sum(map(bool, lines))
    if filled_line_count > limits.HISTORY_ROWS + _TITLE_LINES:
        raise _too_many_rows(path)
    header, column, rows = _find_table(path, lines, titles)
    names, units, rows = _names_and_units(header, rows)
    kept = _rows_with_values(path, rows, names, column)

    # A date and its time of day may stand in two columns, titled "date" and "time".
    has_two_time_columns = column > 1 and squeeze(" ".join(names[:2])) == "datetime"
    time_columns = 2 if has_two_time_columns else 1
    time_cells = _time_cells(kept, time_columns)
    value_cells = [(row.line, row.cells[column]) for row in kept]
    _, first_time = time_cells[0]
    is_dated = _SIGN_OF_DATE.search(first_time)

    read_number = NumberReader(path, lambda: value_cells if is_dated else value_cells + time_cells)
    values, dimension = _in_si(path, header, units[column], value_cells, read_number)
    if is_dated:
        # The file's t = 0 is its first row, even if that has no value in this column.
        (origin,) = _time_cells(rows[:1], time_columns)
        time_title = f"{header.cells[0]} {units[0]}"
        times, zero = _seconds_since(path, origin, time_cells, dates, time_title)
        time_dimension = TIME
    else:
        time_unit = units[0].lower() if units[0].isupper() else units[0]  # as in "TIME [S]"
        times, time_dimension = _in_si(path, header, time_unit, time_cells, read_number)
        # Times that are numbers are not shifted, so the file's clock shows 0 at its t = 0.
        zero = Timestamp(ClockKind.NUMBER, (0.0,), "0", source=path.name)
    if time_dimension not in (PLAIN, TIME):
        raise InputError(f"{path}: its first column, {names[0]}, {time_dimension.mismatch(TIME)}.")
    _require_rising(path, times, time_cells)

    content = f"{path.name}: {len(kept):,} values of {names[column]}"
    history = TimeSeries(LINEAR, times, values, dimension, time_dimension, content, zero)
    return history, _warnings_of_gaps(path, rows, kept, names[column])


def _find_table(path: Path, lines: list[str], wanted: list[str]) -> tuple[Row, int, list[Row]]:
    """Return the row of titles, the index of the wanted column, and the rows below the titles.

    Each delimiter is tried in turn. The lines are searched upwards, so that the titles are the last
    line that names the column, and not a remark above them.
    """
    other_titles: list[str] = []  # the first line that looks like titles, for the message
    squeezed_names = tuple(map(squeeze, wanted))
    for delimiter in DELIMITERS:
        for index in reversed(range(min(len(lines), _TITLE_LINES))):
            titles = split(lines[index][:_LONGEST_HEADER].lstrip(_COMMENT_MARKS), delimiter)
            if len(titles) < 2 or any(map(_START_OF_NUMBER.match, titles[:2])):
                continue  # the delimiter is another one, or this is a row of data
            columns = _matching_columns(titles, wanted[0], squeezed_names)
            if len(columns) > 1:
                raise InputError(
                    f"{path}, line {index + 1}: two columns are titled {wanted[0]!r}. Rename one "
                    "of them."
                )
            if columns:
                rows = list(rows_from(path, lines, index + 1, delimiter))
                all_titles = split(lines[index].lstrip(_COMMENT_MARKS), delimiter)
                return Row(index + 1, all_titles), columns[0], rows
            other_titles = other_titles or titles

    message = f"{path} has no column {wanted[0]!r} after that of the time."
    if other_titles:
        listed = ", ".join(repr(title[:40]) for title in other_titles[:20])
        message += f" Its titles are {listed}."
    raise NoColumnError(
        f"{message} Give the log titles such as `time [s], pressure [hPa]`, and name one of them "
        "with `column`."
    )


def _matching_columns(titles: list[str], name: str, squeezed_names: tuple[str, ...]) -> list[int]:
    """Return the indices of the columns after the first that are titled `name`, unit aside.

    If there are none, return those with one of `squeezed_names`. These are compared in lower case,
    and without spaces, hyphens or underscores.
    """
    exact, loose = [], []
    for index, title in enumerate(titles[1:], 1):
        if not squeeze(title).startswith(squeezed_names):
            continue
        without_unit, _ = _name_and_unit(title)
        if name in (title, without_unit):
            exact.append(index)
        if squeeze(title) in squeezed_names or squeeze(without_unit) in squeezed_names:
            loose.append(index)
    return exact or loose


def _name_and_unit(title: str) -> tuple[str, str]:
    """Split a column's title into its name and its unit, which is empty if there is none."""
    match = _TITLE_WITH_UNIT.fullmatch(title[:_LONGEST_TITLE])
    if match:
        name, in_brackets, in_parentheses, after_separator = match.groups()
        return name, in_brackets or in_parentheses or after_separator or ""

    # In a title such as time_s, the last word counts only if it is a known unit with a dimension.
    match = re.fullmatch(r"(.+)[ _]([^ _]+)", title[:_LONGEST_TITLE])
    if match:
        name, last_word = match.groups()
        with contextlib.suppress(InputError):
            _, _, dimension = conversion(last_word)
            if dimension != PLAIN:
                return name, last_word
    return title, ""


def _names_and_units(header: Row, rows: list[Row]) -> tuple[list[str], list[str], list[Row]]:
    """Return the columns' names, their units, and the rows of data.

    If no title has a unit and the first row does not begin with a number, that row holds the units.
    """
    split_titles = [_name_and_unit(title) for title in header.cells]
    names = [name for name, _ in split_titles]
    units = [unit for _, unit in split_titles]
    if not rows or any(units) or _START_OF_NUMBER.search(rows[0].cells[0]):
        return names, units, rows
    units = [cell.strip("[]()") for cell in rows[0].cells]
    units += [""] * (len(names) - len(units))
    return names, units, rows[1:]


def _rows_with_values(path: Path, rows: list[Row], names: list[str], column: int) -> list[Row]:
    """Return the rows that have a value in this column, after checking the table's shape."""
    for row in rows:
        if len(row.cells) > len(names):
            raise InputError(
                f"{path}, line {row.line}: more cells than titles stand on this line. Give each "
                "column a title, and check that no cell holds the delimiter."
            )
    kept = [
        row for row in rows if column < len(row.cells) and not _MISSING.fullmatch(row.cells[column])
    ]
    if len(kept) > limits.HISTORY_ROWS:
        raise _too_many_rows(path)
    if not kept:
        raise InputError(
            f"{path} has no values of {names[column]}. "
            "Fill that column in, or choose another with `column`."
        )
    return kept


def _too_many_rows(path: Path) -> InputError:
    return InputError(
        f"{path} has more rows than the limit of {limits.HISTORY_ROWS:,}. Thin them out, or keep "
        "only the span that the run needs."
    )


def _time_cells(rows: list[Row], time_columns: int) -> list[Cell]:
    """Return each row's time as one cell, joined from its first `time_columns` cells."""
    return [(row.line, " ".join(row.cells[:time_columns])) for row in rows]


def _in_si(
    path: Path, header: Row, unit: str, cells: list[Cell], read_number: NumberReader
) -> tuple[tuple[float, ...], Dimension]:
    """Return a column's numbers, converted from this unit to SI, and their dimension."""
    numbers = [read_number(line, text) for line, text in cells]
    try:
        factor, offset, dimension = conversion(unit.replace("%", "percent"))
    except InputError as error:
        raise InputError(f"{path}, line {header.line}: {error}") from None
    return tuple(rounded(number * factor + offset, SI_DIGITS) for number in numbers), dimension


def _seconds_since(
    path: Path, origin: Cell, cells: list[Cell], dates: str | None, title: str
) -> tuple[tuple[float, ...], Timestamp]:
    """Return the seconds from the date in `origin` to that in each cell, and the former date."""
    stamps = read_stamps(path, [origin, *cells], dates, title)
    if stamps is None:
        raise InputError(
            f"{path}: its first column holds neither numbers nor dates of one form. Write the "
            "dates like 2024-05-31 14:30:00, or give minutes and seconds the title `time [mm:ss]`."
        )
    return tuple(map(rounded, stamps.times[1:])), stamps.first


def _require_rising(path: Path, times: tuple[float, ...], cells: list[Cell]) -> None:
    for (before, now), (line, text) in zip(itertools.pairwise(times), cells[1:], strict=True):
        if not before < now:
            raise InputError(
                f"{path}, line {line}: the times must rise, and {text!r} does not. Correct it, or "
                "remove the line."
            )


def _warnings_of_gaps(path: Path, rows: list[Row], kept: list[Row], name: str) -> list[str]:
    """Return one warning about the rows that were not kept, or none if all were."""
    gap_lines = {row.line for row in rows} - {row.line for row in kept}
    if not gap_lines:
        return []
    return [
        f"{path.name}: {len(gap_lines):,} of its rows, from line {min(gap_lines)}, have no {name}, "
        "and are passed over."
    ]
