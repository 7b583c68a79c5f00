"""The seconds between the dates and times of a log, in whichever way it writes them."""

import re
from datetime import datetime
from pathlib import Path

from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell

ORDERS = {"day-first": ("%d %m %Y", "%d %m %y"), "month-first": ("%m %d %Y", "%m %d %y")}
_PLAIN_DATES = ("%Y %m %d", "%Y%m%d", "%Y %b %d", "")
_NAMED_MONTHS = tuple(
    f"{order} {year}" for year in ("%Y", "%y") for order in ("%d %b", "%b %d", "%d %B", "%B %d")
)
_CLOCK = re.compile(
    r"T?(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([AP])\.?M\.?)? ?"
    r"(?:Z|UTC)?(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DAY = 86400


def elapsed(path: Path, cells: list[Cell], order: str | None) -> list[float] | None:
    """Since the first, or None if they are no dates. Raises InputError if that is in doubt."""
    dates, clocks = zip(*(_split(text[:100]) for _, text in cells), strict=True)
    forms = ORDERS[order] if order else (*ORDERS["day-first"], *ORDERS["month-first"])
    readings = []
    for form in (*forms, *_PLAIN_DATES, *_NAMED_MONTHS) if all(t for _, t in cells) else ():
        try:
            days = {date: datetime.strptime(date, form).toordinal() for date in set(dates)}
        except ValueError:
            continue
        times = [
            _DAY * (days[date] - days[dates[0]]) + clock - clocks[0]
            for date, clock in zip(dates, clocks, strict=True)
        ]
        readings.append(times if form else _over_midnights(times))
    readings = [times for times in readings if times == sorted(times)] or readings
    for other in readings[1:]:
        for (line, text), one, two in zip(cells, readings[0], other, strict=True):
            if one != two:
                raise InputError(
                    f"{path}, line {line}: {text!r} may have the day first or the month, which "
                    "changes the time since the first; beside `file`, give `dates: "
                    "day-first` or `dates: month-first`"
                )
    return readings[0] if readings else None


def _split(text: str) -> tuple[str, float]:
    """The date with spaces between its parts, and the seconds of the day."""
    seconds = 0.0
    if found := _CLOCK.search(text):
        hour, minute, second, half, sign, hours, minutes = found.groups("0")
        of_day = int(hour) if half == "0" else int(hour) % 12 + 12 * (half in "Pp")
        zone = (3600 * int(hours) + 60 * int(minutes)) * (-1 if sign == "-" else 1)
        seconds = 3600 * of_day + 60 * int(minute) + float(second.replace(",", ".")) - zone
    return " ".join(re.findall(r"[^\W_]+", text[: found.start() if found else None])), seconds


def _over_midnights(times: list[float]) -> list[float]:
    """For a clock with no date."""
    found = [0.0]
    for before, now in zip(times, times[1:], strict=False):
        found.append(found[-1] + now - before + _DAY * (now < before - _DAY / 2))
    return found
