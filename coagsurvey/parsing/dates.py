"""Reads a column of dates or times of day, in whichever format a data file writes them.

`read_stamps` serves logs, series of measured spectra and the config's key `start_time`. It returns
the seconds since the first cell, and the moment of that cell. The format is never guessed from one
cell, since 05/02/24 can be read in three ways:

1. Each cell is split into its date, its time of day and its time zone.
2. Every known date format is tried on the whole column. One that fits all the cells is a *reading*.
3. Unlikely readings are dropped, such as those in which time runs backwards.
4. If the remaining readings differ in any elapsed time, the file is refused, and the user settles
   it with the key `dates`. If they differ only in the first date, all those dates are handed on,
   and `problem/clock.py` picks one if it needs to.

The refusal in step 4 is needed for correctness. Step 3, the unwrapping of midnights and the
patterns for titles are heuristics, but users' files depend on them: a change can give a file other
times. The words in ORDERS are typed in configs, and must not change. _EPOCH must be the year 2000
that `Timestamp` counts from.

To accept a further date format, add its `strptime` pattern to the tables below. The parts of a
date are separated by single spaces there, whatever separates them in the file.
"""

import itertools
import math
import re
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.clock import DAY, ClockKind, Timestamp
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell

DAY_FIRST = "day-first"
MONTH_FIRST = "month-first"
YEAR_FIRST = "year-first"
# The values of the key `dates`, each with the ambiguous formats that it selects.
ORDERS = {
    DAY_FIRST: ("%d %m %Y", "%d %m %y"),
    MONTH_FIRST: ("%m %d %Y", "%m %d %y"),
    YEAR_FIRST: ("%y %m %d", "%y%m%d", "%y %b %d"),
}
_NO_DATE = ""  # the format of a cell that holds only a time of day
_UNAMBIGUOUS_FORMATS = ("%Y %m %d", "%Y%m%d", "%Y %b %d", _NO_DATE)
_NAMED_MONTH_FORMATS = ("%d %b", "%b %d", "%d %B", "%B %d")  # each is followed by the year
# The lengths of the formats without separators. strptime alone would also accept shorter text.
_REQUIRED_LENGTH = {"%Y%m%d": 8, "%y%m%d": 6}

_EPOCH = date(2000, 1, 1).toordinal()  # from which a Timestamp counts its seconds
_LONGEST_CELL = 100  # characters. The rest of a cell is not looked at.

# The time of day at the end of a cell, such as 14:30, T14:30:05.2+02:00 or 2:30 P.M.
_TIME_OF_DAY = re.compile(
    r"T?(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?"
    r"(?:(?P<am_or_pm>[AP])\.?M\.?)? ?"
    r"(?P<utc>Z|UTC)?(?:(?P<zone_sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"(?i)(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
# A cell such as 10:00, which may be hours and minutes, or minutes and seconds.
_TWO_FIELDS = re.compile(r"(\d+):(\d\d(?:[.,]\d+)?)")
# What a column's title may say about such cells: "time [mm:ss]", "time [h]" and "time [min]".
_TITLED_MINUTES_AND_SECONDS = re.compile(r"(?i)(?<![a-z:])(m+|mins?|minutes?) ?: ?s")
_TITLED_HOURS = re.compile(r"(?i)(?<![a-z])(h+|hrs?|hours?)(?![a-z])")
_TITLED_SHORTER_UNIT = re.compile(r"(?i)(?<![a-z:])(s|secs?|seconds?|mins?|minutes?)(?![a-z:])")


class Stamps(NamedTuple):
    """The times in a column of a file."""

    times: list[float]  # of each cell, in seconds since the first cell
    first: Timestamp  # what the file's clock shows in the first cell


class _SplitCell(NamedTuple):
    """A cell whose time of day has been read, but not yet its date."""

    date: str  # with spaces between its parts, and empty if the cell has no date
    seconds: float  # since midnight, as the clock shows them
    zone: float | None  # the seconds by which the clock is ahead of UTC, if the cell says so


class _DateReading(NamedTuple):
    """The times that a column has under one date format."""

    order: str | None  # the value of `dates` that selects the format, if the format is ambiguous
    times: list[float]  # in seconds since the first cell
    first: float  # the first cell, in seconds since the epoch, or since midnight if it has no date


def read_stamps(path: Path, cells: list[Cell], order: str | None, title: str = "") -> Stamps | None:
    """Return the times in these cells, or None if they are not dates or times of day.

    Args:
        path: The file, for messages.
        cells: The line and the text of each cell of the column.
        order: The value of the key `dates`, if it is given.
        title: The column's title, which may say that the cells are minutes and seconds.

    Raises:
        InputError: If the time between two of the cells is in doubt.
    """
    if not all(text for _, text in cells):
        return None
    if _TITLED_MINUTES_AND_SECONDS.search(title):
        return _read_minutes_and_seconds(path, cells, title)
    _refuse_doubtful_hours(path, cells, title)

    split_cells = [_split_cell(text[:_LONGEST_CELL]) for _, text in cells]
    attempts = (_try_format(split_cells, *candidate) for candidate in _candidate_formats(order))
    readings = _likely_readings([reading for reading in attempts if reading])
    if not readings:
        return None
    for other in readings[1:]:
        _refuse_different_times(path, cells, readings[0], other)

    if split_cells[0].date:
        kind = ClockKind.DATE
    elif "elapsed" in title.lower():
        kind = ClockKind.NUMBER
    else:
        kind = ClockKind.TIME_OF_DAY
    possible_firsts = tuple(dict.fromkeys(reading.first for reading in readings))
    _, first_text = cells[0]
    first = Timestamp(kind, possible_firsts, first_text, split_cells[0].zone, path.name)
    return Stamps(readings[0].times, first)


def _split_cell(text: str) -> _SplitCell:
    """Separate a cell's date from its time of day, which is midnight if there is none."""
    clock = _TIME_OF_DAY.search(text)
    date_text = text[: clock.start()] if clock else text
    date_parts = re.findall(r"[^\W_]+", date_text)  # the runs of letters and digits
    if date_parts and _WEEKDAY.fullmatch(date_parts[0]):
        del date_parts[0]
    spaced_date = " ".join(date_parts)
    if not clock:
        return _SplitCell(spaced_date, 0.0, None)

    hour_text, minute, second, am_or_pm, utc, zone_sign, zone_hours, zone_minutes = clock.groups("")
    hour = int(hour_text)
    if am_or_pm:
        hour %= 12  # 12 AM is the hour 0, and 12 PM the hour 12
        if am_or_pm in "Pp":
            hour += 12
    seconds = 3600 * hour + 60 * int(minute) + float(second.replace(",", ".") or 0)

    zone = None
    if utc or zone_sign:
        zone = 3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)
        if zone_sign == "-":
            zone = -zone
    return _SplitCell(spaced_date, seconds, zone)


def _candidate_formats(order: str | None) -> list[tuple[str | None, str]]:
    """Return the date formats to try, each after the value of `dates` that selects it, if any."""
    candidates: list[tuple[str | None, str]] = []
    for name in [order] if order else ORDERS:
        candidates += [(name, date_format) for date_format in ORDERS[name]]
    candidates += [(None, date_format) for date_format in _UNAMBIGUOUS_FORMATS]
    candidates += [(None, f"{day_and_month} %Y") for day_and_month in _NAMED_MONTH_FORMATS]
    if order != YEAR_FIRST:
        candidates += [(None, f"{day_and_month} %y") for day_and_month in _NAMED_MONTH_FORMATS]
    return candidates


def _try_format(
    cells: list[_SplitCell], order: str | None, date_format: str
) -> _DateReading | None:
    """Return the times under this date format, or None if some cell does not fit it."""
    dates = {cell.date for cell in cells}
    length = _REQUIRED_LENGTH.get(date_format)
    if length and any(len(text) != length for text in dates):
        return None
    try:
        days = {text: datetime.strptime(text, date_format).toordinal() - _EPOCH for text in dates}
    except ValueError:
        return None

    first = cells[0]
    first_day = days[first.date]
    first_utc = first.seconds - (first.zone or 0)
    times = [
        DAY * (days[cell.date] - first_day) + (cell.seconds - (cell.zone or 0)) - first_utc
        for cell in cells
    ]
    if date_format == _NO_DATE:
        return _DateReading(order, _unwrap_midnights(times), first.seconds)
    return _DateReading(order, times, DAY * first_day + first.seconds)


def _unwrap_midnights(times: list[float]) -> list[float]:
    """Return the times of a clock with no date, adding a day wherever it falls by over 12 hours."""
    unwrapped = [0.0]
    for before, now in itertools.pairwise(times):
        time = unwrapped[-1] + now - before
        if now < before - DAY / 2:
            time += DAY
        unwrapped.append(time)
    return unwrapped


def _likely_readings(readings: list[_DateReading]) -> list[_DateReading]:
    """Return the readings that are not ruled out as unlikely.

    Those in which time runs backwards drop out, unless it does so in all of them. And a year of
    two digits seldom comes first. So that reading drops out if it makes the file span more time
    than every other does, as where 12.06.17 is followed by 13.06.17.
    """
    forwards = [reading for reading in readings if reading.times == sorted(reading.times)]
    readings = forwards or readings
    usual_spans = [reading.times[-1] for reading in readings if reading.order != YEAR_FIRST]
    longest_span = max(usual_spans, default=math.inf)
    return [reading for reading in readings if reading.times[-1] <= longest_span]


def _refuse_different_times(
    path: Path, cells: list[Cell], one: _DateReading, other: _DateReading
) -> None:
    """Raise InputError at the first cell to which two readings give different elapsed times."""
    for (line, text), one_time, other_time in zip(cells, one.times, other.times, strict=True):
        if one_time == other_time:
            continue
        # A reading without an order, such as 12 Jun 17, counts as day-first in the message.
        orders = [one.order or DAY_FIRST, other.order or DAY_FIRST]
        orders.sort(key=list(ORDERS).index)
        leading = [order.removesuffix("-first") for order in orders]
        raise InputError(
            f"{path}, line {line}: {text!r} may have the {leading[0]} first or the {leading[1]}, "
            "which changes the time since the first date. Beside `file`, give "
            f"`dates: {orders[0]}` or `dates: {orders[1]}`."
        )


def _read_minutes_and_seconds(path: Path, cells: list[Cell], title: str) -> Stamps:
    """Return the times of cells such as 75:30.5, whose title says that they are mm:ss."""
    times = []
    for line, text in cells:
        fields = _TWO_FIELDS.fullmatch(text[:_LONGEST_CELL])
        if not fields:
            raise InputError(
                f"{path}, line {line}: {text[:40]!r} is not in minutes and seconds, although its "
                f"title {title.strip()[:40]!r} says so. Correct the time, or the title."
            )
        minutes, seconds = fields.groups()
        times.append(60 * int(minutes) + float(seconds.replace(",", ".")))
    _, first_text = cells[0]
    first = Timestamp(ClockKind.NUMBER, (times[0],), first_text, source=path.name)
    return Stamps([time - times[0] for time in times], first)


def _refuse_doubtful_hours(path: Path, cells: list[Cell], title: str) -> None:
    """Refuse a time such as 10:00 if its title or its size suggests minutes and seconds."""
    if _TITLED_HOURS.search(title):
        return
    has_shorter_unit = _TITLED_SHORTER_UNIT.search(title)
    for line, text in cells:
        fields = _TWO_FIELDS.fullmatch(text[:_LONGEST_CELL])
        if fields and (has_shorter_unit or int(fields[1]) > 24):  # too large for an hour of the day
            raise InputError(
                f"{path}, line {line}: {text!r} may be hours and minutes, or minutes and seconds. "
                "Give the times the title `time [hh:mm]` or `time [mm:ss]`."
            )
