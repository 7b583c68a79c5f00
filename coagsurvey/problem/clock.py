"""Puts the files of one run on one clock: its logs, its measurements and its initial scan.

Without `start_time`, each file has its own t = 0: its first scan, the first row of a dated log, or
the 0 of a log whose times are numbers. If those are different moments, the run gets a warning.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from coagsurvey.core.clock import DAY, ClockKind, Timestamp
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.field_units import in_field_units
from coagsurvey.core.timed import Timed
from coagsurvey.parsing import values
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.dates import read_stamps
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Parser
from coagsurvey.parsing.parsers import or_none
from coagsurvey.problem.keys import INITIAL
from coagsurvey.spectra.given import GivenSpectrum
from coagsurvey.spectra.series import Series
from coagsurvey.spectra.table import Table

_DIGITS = 6  # of a second, to which two clocks are compared
_SAME_MOMENT = 1e-3  # the share of a series' length by which its first scan may miss t = 0


def _read_start_time(node: Node, key: str) -> Timestamp:
    text = values.scalar(node, key)
    stamps = read_stamps(Path(), [(0, text)], None, "hh:mm") if not text.isdigit() else None
    if stamps and len(stamps.first.readings) > 1:
        raise node.error(f"{key}: {text!r} has no clear order; write it like 2024-03-14 11:00")
    if stamps and (":" in text or stamps.first.kind is ClockKind.DATE):
        return stamps.first
    try:
        value, dimension = values.measure(node, key)
    except InputError:
        raise node.error(
            f"{key}: {text[:40]!r} is no date and time, such as 2024-03-14 11:00, and no number, "
            "such as 0 s"
        ) from None
    if dimension not in (PLAIN, TIME):
        raise node.error(f"{key} {dimension.mismatch(TIME)}")
    return Timestamp(ClockKind.NUMBER, (value,), text, has_unit=dimension == TIME)


START_TIME: Key[Timestamp | None] = Key(
    "start_time",
    or_none(Parser(_read_start_time, {"type": ["string", "number"]})),
    None,
    "The moment that is t = 0, which puts all files [on one clock](time.md#clocks)",
    mistaken=("t_start", "t0", "start", "start_date", "time_zero"),
    unused="it is for files that have times of their own",
)


def put_on_one_clock(choice: Choice) -> None:
    """Shift the times of the run's logs and measurements to `start_time`, if that is given."""
    zeros = dict(_zeros(choice.chosen))
    if not zeros:
        return
    start = choice.take(START_TIME.name, None)
    if start is None:
        _warn_of_different_clocks(choice, zeros)
        return
    choice.settle(START_TIME, start.text)
    for name, zero in zeros.items():
        value = choice.chosen[name]
        if isinstance(value, Timed):
            choice.chosen[name] = _shifted_log(choice, name, value, start)
        elif isinstance(value, Series):
            choice.chosen[name] = _shifted_series(choice, name, value, start)
        elif offset := _offset(choice, name, zero, start, 0.0, TIME):
            message = (
                f"the scan of {zero.source} was taken at t = {in_field_units(offset, 's')}, and is "
                "the start at t = 0 all the same"
            )
            choice.notice("scan", message, name)


def _zeros(chosen: dict[str, Any]) -> Iterator[tuple[str, Timestamp]]:
    """Yield each setting that has a file with a clock, and what that shows at the file's t = 0."""
    for name, value in chosen.items():
        if isinstance(value, Timed | Series) and value.zero:
            yield name, value.zero
        elif name == INITIAL.name and isinstance(value, GivenSpectrum):
            tables = (file.content for file in value.files if isinstance(file.content, Table))
            if moment := next((table.moment for table in tables if table.moment), None):
                yield name, moment


def _warn_of_different_clocks(choice: Choice, zeros: dict[str, Timestamp]) -> None:
    for (name, one), (_, other) in itertools.combinations(zeros.items(), 2):
        if _differ(one, other):
            message = (
                f"{one.source} has its t = 0 at {one.text}, and {other.source} at {other.text}. "
                "To put them on one clock, give `start_time`"
            )
            choice.notice("clocks", message, name)
            return


def _differ(one: Timestamp, other: Timestamp) -> bool:
    """Numbers from 0 are the run's own times, so they agree with any date."""
    kinds = {one.kind, other.kind}
    are_dated = [each.kind in (ClockKind.DATE, ClockKind.TIME_OF_DAY) for each in (one, other)]
    if any(are_dated) and not all(are_dated):
        numbers, dated = (other, one) if are_dated[0] else (one, other)
        if numbers.date_of_zero:
            return _differ(numbers.date_of_zero.later(numbers.readings[0], ""), dated)
        return numbers.readings != (0,)
    zones = _between_zones(one, other)
    gaps = (first - second - zones for first in one.readings for second in other.readings)
    if ClockKind.TIME_OF_DAY in kinds:
        gaps = (math.remainder(gap, DAY) for gap in gaps)
    return all(round(gap, _DIGITS) for gap in gaps)


def _between_zones(one: Timestamp, other: Timestamp) -> float:
    """Return by how much the first clock is ahead of the other, if both state their zone."""
    return 0.0 if one.zone is None or other.zone is None else one.zone - other.zone


def _shifted_log(choice: Choice, name: str, log: Timed, start: Timestamp) -> Timed:
    assert log.zero
    dimension = log.time_dimension or PLAIN
    offset = _offset(choice, name, log.zero, start, log.times[-1], dimension)
    times = tuple(rounded(time + offset) for time in log.times) if offset else log.times
    if times[0] > 0 or times[-1] < 0:
        word, time = ("begins", times[0]) if times[0] > 0 else ("ends", times[-1])
        when, others = in_field_units(time, dimension.unit), "earlier" if time > 0 else "later"
        message = f"{log.zero.source} {word} at t = {when}, and that value holds at {others} times"
        choice.notice("cover", message, name)
    return replace(log, times=times, zero=start)


def _shifted_series(choice: Choice, name: str, series: Series, start: Timestamp) -> Series:
    """Return the measurements from t = 0 on."""
    assert series.zero
    length, dimension = float(series.times[-1]), series.dimensions[1]
    times = series.times + _offset(choice, name, series.zero, start, length, dimension)
    nearest = int(abs(times).argmin())
    miss = float(times[nearest])
    needs_a_start = series.tables and not choice.given(INITIAL)
    if miss and abs(miss) <= (_SAME_MOMENT * length if needs_a_start else 10.0**-_DIGITS):
        times[nearest] = 0
        if abs(miss) > 10.0**-_DIGITS:
            when = in_field_units(miss, "s")
            choice.notice("near", f"the scan at t = {when} is taken as the start at t = 0", name)
    elif miss and needs_a_start:
        moment = series.tables[nearest].moment
        raise choice.error(
            f"{series.name} has no scan at start_time that `scan` and `skip` leave, and the run "
            "could start from. The nearest "
            f"is at t = {in_field_units(miss, 's')}, which its file gives as "
            f"{moment and moment.text}: make that start_time, or give `initial`",
            START_TIME,
        )

    is_kept = times >= 0
    if is_kept.sum() < 2:
        raise choice.error(
            f"{series.name} has under two measurements from start_time on", START_TIME
        )
    if not is_kept.all():
        count = int((~is_kept).sum())
        message = (
            f"{count:,} of the measurements lie before start_time, {start.text}, and are left out"
        )
        choice.notice(f"before {start.text}", message, name)
    return replace(series, times=times, zero=start).only(is_kept)


def _offset(
    choice: Choice,
    name: str,
    zero: Timestamp,
    start: Timestamp,
    length: float,
    dimension: Dimension,
) -> float:
    """Return the run's time at a file's own t = 0. The file goes on for `length` from there."""

    def refusal(advice: str) -> InputError:
        message = (
            f"the times of {zero.source} are {zero.kind.value}, so start_time must be {advice}"
        )
        return choice.error(message, START_TIME)

    if start.kind is ClockKind.NUMBER:
        if zero.kind is ClockKind.DATE:
            raise refusal("a date and a time, such as 2024-03-14 11:00")
        if start.readings[0] and start.has_unit != (dimension == TIME):
            raise refusal("a number with a unit" if dimension == TIME else "a number with no unit")
        return round(zero.readings[0] - start.readings[0], _DIGITS if dimension == TIME else 300)
    if zero.kind is ClockKind.DAY_OF_YEAR:
        raise refusal(f"one too, such as {zero.readings[0] / DAY:.10g} d")
    if zero.kind is ClockKind.NUMBER and not zero.date_of_zero:
        message = f"the times of {zero.source} are numbers, and count from start_time"
        if start.kind is ClockKind.TIME_OF_DAY:
            choice.notice("numbers", f"{message}, which is taken as a time of day", name)
        else:
            choice.report(f"Note: {message}.")
        return zero.readings[0]
    if zero.date_of_zero and not zero.date_of_zero.readings:
        raise refusal(f"one too, as its own start, {zero.date_of_zero.text!r}, is not understood")
    if zero.date_of_zero:
        zero = zero.date_of_zero.later(zero.readings[0], zero.date_of_zero.text)
    if zero.kind is ClockKind.DATE and start.kind is not ClockKind.DATE:
        raise refusal("a date and a time, such as 2024-03-14 11:00")
    return round(_between_dates(choice, name, zero, start, length), _DIGITS)


def _between_dates(
    choice: Choice, name: str, zero: Timestamp, start: Timestamp, length: float
) -> float:
    if (zero.zone is None) != (start.zone is None):
        message = (
            f"only one of start_time and {zero.source} states a time zone, so both are taken to "
            "be in that zone"
        )
        choice.notice("zone", message, name)
    zones = _between_zones(zero, start)
    offsets = [reading - start.readings[0] - zones for reading in zero.readings]

    if zero.kind is ClockKind.TIME_OF_DAY:  # on the day that puts its middle nearest to t = 0
        return math.remainder(offsets[0] + length / 2, DAY) - length / 2
    # A date whose day and month could be swapped is the one that is near the start.
    near = [offset for offset in offsets if -length - DAY < offset < DAY]
    if len(offsets) > 1 and len(near) != 1:
        raise choice.error(
            f"{zero.text!r} in {zero.source} may be more than one date: beside `file`, give "
            "`dates: day-first`, `month-first` or `year-first`",
            name,
        )
    return (near or offsets)[0]
