"""Reads the dates and times of a log or of scans, in whichever way the file writes them."""

import re
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.clock import DAY, ClockKind, Timestamp
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"
ORDERS = {
    DAY_FIRST: ("%d %m %Y", "%d %m %y"),
    MONTH_FIRST: ("%m %d %Y", "%m %d %y"),
    YEAR_FIRST: ("%y %m %d", "%y%m%d", "%y %b %d"),
}
_NO_DATE = ""
_PLAIN_DATES = ("%Y %m %d", "%Y%m%d", "%Y %b %d", _NO_DATE)
_NAMED_MONTHS = ("%d %b", "%b %d", "%d %B", "%B %d")
_DIGITS = {"%Y%m%d": 8, "%y%m%d": 6}  # strptime would take fewer
_EPOCH = date(2000, 1, 1).toordinal()
_CLOCK = re.compile(
    r"T?(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([AP])\.?M\.?)? ?"
    r"(Z|UTC)?(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"(?i)(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_TWO_FIELDS = re.compile(r"(\d+):(\d\d(?:[.,]\d+)?)")
_TITLED_MINUTES_AND_SECONDS = re.compile(r"(?i)(?<![a-z:])(m+|mins?|minutes?) ?: ?s")
_TITLED_HOURS = re.compile(r"(?i)(?<![a-z])(h+|hrs?|hours?)(?![a-z])")
_TITLED_SHORTER_UNIT = re.compile(r"(?i)(?<![a-z:])(s|secs?|seconds?|mins?|minutes?)(?![a-z:])")


class Stamps(NamedTuple):
    times: list[float]  # in seconds since the first
    first: Timestamp


class _Stamp(NamedTuple):
    date: str  # with spaces between its parts
    seconds: float  # of the day, as the clock shows them
    zone: float | None


class _DateReading(NamedTuple):
    order: str | None  # the value of `dates` that would choose it
    times: list[float]
    first: float


def read_stamps(path: Path, cells: list[Cell], order: str | None, title: str = "") -> Stamps | None:
    """Return the times in these cells, or None if they are no dates or times of day.

    Raises InputError if the time between two of them is in doubt.

    Args:
        order: The value of `dates`, if it is given.
        title: That of the cells, which may say that they are minutes and seconds.
    """
    if not all(text for _, text in cells):
        return None
    if _TITLED_MINUTES_AND_SECONDS.search(title):
        return _minutes_and_seconds(path, cells, title)
    _refuse_doubtful_hours(path, cells, title)

    stamps = [_split(text[:100]) for _, text in cells]
    readings = _likely([each for form in _forms(order) if (each := _reading(stamps, *form))])
    if not readings:
        return None
    for other in readings[1:]:
        _refuse_difference(path, cells, readings[0], other)

    kind = ClockKind.DATE if stamps[0].date else ClockKind.TIME_OF_DAY
    if kind is ClockKind.TIME_OF_DAY and "elapsed" in title.lower():
        kind = ClockKind.NUMBER
    firsts = tuple(dict.fromkeys(each.first for each in readings))
    return Stamps(
        readings[0].times, Timestamp(kind, firsts, cells[0][1], stamps[0].zone, path.name)
    )


def _forms(order: str | None) -> list[tuple[str | None, str]]:
    """Return the forms for strptime to try, each with the order that it stands for."""
    forms = [(name, form) for name in ([order] if order else ORDERS) for form in ORDERS[name]]
    named = [(None, f"{form} %Y") for form in _NAMED_MONTHS]
    if order != YEAR_FIRST:
        named += [(None, f"{form} %y") for form in _NAMED_MONTHS]
    return [*forms, *((None, form) for form in _PLAIN_DATES), *named]


def _reading(stamps: list[_Stamp], order: str | None, form: str) -> _DateReading | None:
    dates = {stamp.date for stamp in stamps}
    if form in _DIGITS and any(len(each) != _DIGITS[form] for each in dates):
        return None
    try:
        days = {each: datetime.strptime(each, form).toordinal() - _EPOCH for each in dates}
    except ValueError:
        return None
    first = stamps[0]
    times = [
        DAY * (days[each.date] - days[first.date])
        + (each.seconds - (each.zone or 0))
        - (first.seconds - (first.zone or 0))
        for each in stamps
    ]
    if form == _NO_DATE:
        return _DateReading(order, _over_midnights(times), first.seconds)
    return _DateReading(order, times, DAY * days[first.date] + first.seconds)


def _likely(readings: list[_DateReading]) -> list[_DateReading]:
    """Return the readings in which the time runs forwards, if there are any.

    The year seldom comes first with two digits. So that reading drops out if it makes the file
    longer than another does, as where 12.06.17 is followed by 13.06.17.
    """
    readings = [each for each in readings if each.times == sorted(each.times)] or readings
    usual = [each.times[-1] for each in readings if each.order != YEAR_FIRST]
    longest = max(usual, default=float("inf"))
    return [each for each in readings if each.times[-1] <= longest]


def _refuse_difference(
    path: Path, cells: list[Cell], one: _DateReading, other: _DateReading
) -> None:
    for (line, text), first, second in zip(cells, one.times, other.times, strict=True):
        if first == second:
            continue
        orders = sorted((each.order or DAY_FIRST for each in (one, other)), key=[*ORDERS].index)
        parts = [order.removesuffix("-first") for order in orders]
        raise InputError(
            f"{path}, line {line}: {text!r} may have the {parts[0]} first or the {parts[1]}, "
            f"which changes the time since the first; beside `file`, give `dates: {orders[0]}` or "
            f"`dates: {orders[1]}`"
        )


def _minutes_and_seconds(path: Path, cells: list[Cell], title: str) -> Stamps:
    times = []
    for line, text in cells:
        if not (found := _TWO_FIELDS.fullmatch(text[:100])):
            raise InputError(
                f"{path}, line {line}: {text[:40]!r} is not in minutes and seconds, as its title "
                f"{title.strip()[:40]!r} says"
            )
        times.append(60 * int(found[1]) + float(found[2].replace(",", ".")))
    first = Timestamp(ClockKind.NUMBER, (times[0],), cells[0][1], source=path.name)
    return Stamps([time - times[0] for time in times], first)


def _refuse_doubtful_hours(path: Path, cells: list[Cell], title: str) -> None:
    """Refuse a time such as 10:00 if its title or its size suggests minutes and seconds."""
    if _TITLED_HOURS.search(title):
        return
    has_shorter_unit = _TITLED_SHORTER_UNIT.search(title)
    for line, text in cells:
        found = _TWO_FIELDS.fullmatch(text[:100])
        if found and (has_shorter_unit or int(found[1]) > 24):
            raise InputError(
                f"{path}, line {line}: {text!r} may be hours and minutes, or minutes and seconds; "
                "give the times the title `time [hh:mm]` or `time [mm:ss]`"
            )


def _split(text: str) -> _Stamp:
    seconds, zone = 0.0, None
    if found := _CLOCK.search(text):
        hour, minute, second, half, utc, sign, hours, minutes = found.groups("0")
        of_day = int(hour) if half == "0" else int(hour) % 12 + 12 * (half in "Pp")
        seconds = 3600 * of_day + 60 * int(minute) + float(second.replace(",", "."))
        if utc != "0" or sign != "0":
            zone = (3600 * int(hours) + 60 * int(minutes)) * (-1 if sign == "-" else 1)
    parts = re.findall(r"[^\W_]+", text[: found.start() if found else None])
    if parts and _WEEKDAY.fullmatch(parts[0]):
        del parts[0]
    return _Stamp(" ".join(parts), seconds, zone)


def _over_midnights(times: list[float]) -> list[float]:
    """Return the times of a clock with no date, with a day added wherever it has gone round."""
    found = [0.0]
    for before, now in zip(times, times[1:], strict=False):
        found.append(found[-1] + now - before + DAY * (now < before - DAY / 2))
    return found
