"""Puts the times of a run's data files on one time axis, and declares the key `start_time`.

A run may read several files that each have a clock: *logs* (a parameter against time), the
measurements under `measured`, and a *scan* (one measured spectrum) as its initial condition. Each
has been read with times that count from its own *zero*. That is its first scan, the first row of a
dated log, or the 0 of a log whose times are numbers. A `Timestamp` says what the file's clock shows
at its zero: a date, a time of day, a day of the year or a plain number.

`start_time` names the moment that is the run's t = 0. Each file's times are then shifted:

    t = (time since the file's zero) + offset,      offset = (the file's zero) - start_time

Without `start_time` nothing is shifted, and the run gets a warning if two zeros are different
moments. For example, with `start_time: 2024-03-14 11:00`, a log that begins at 10:30 on that day
has the offset -1800 s.

docs/time.md, under "Clocks", states these rules, and users' configs depend on them. The shifted
times enter the hash by which a stored run is recognised, so neither the offsets nor their rounding
may change. `_INITIAL_SCAN_TOLERANCE` is a heuristic, but to lower it would refuse configs that now
run. The messages, and when a warning is given, may change.

In the functions here, `choice` holds the run's settings, and `name` is the setting that has the
file, at whose line a warning points. A log is a `TimeSeries`, and the measurements are a `Series`.
A timestamp's `readings` are what its clock shows, in seconds: normally one value, several for an
ambiguous date, and none for a date that is not understood.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coagsurvey.core.clock import DAY, ClockKind, Timestamp
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension, rounded
from coagsurvey.core.display_units import in_display_units
from coagsurvey.core.errors import InputError
from coagsurvey.core.timed import TimeSeries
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

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array

# Clocks are compared, and offsets rounded, to this many decimals of a second.
_DECIMALS = 6
_RESOLUTION = 10.0**-_DECIMALS
# Times without a unit may have any scale, so their offsets are in effect not rounded.
_DECIMALS_WITHOUT_UNIT = 300
# The scan that becomes the initial condition may miss t = 0 by this share of the series' duration.
_INITIAL_SCAN_TOLERANCE = 1e-3

_A_DATE = "a date and a time, such as 2024-03-14 11:00"


def _read_start_time(node: Node, key: str) -> Timestamp:
    """Return the value of `start_time`: a date, a time of day, or a number such as `0 s`."""
    text = values.scalar(node, key)
    if not text.isdigit():  # digits alone are a number, although 20240314 could be a date
        # The text is read as a column of one cell, whose title says that 11:00 is no mm:ss.
        stamps = read_stamps(Path(), [(0, text)], order=None, title="hh:mm")
        if stamps and len(stamps.first.readings) > 1:
            raise node.error(
                f"{key}: {text!r} has no clear order of day, month and year. Write it like "
                "2024-03-14 11:00."
            )
        if stamps and (":" in text or stamps.first.kind is ClockKind.DATE):
            return stamps.first

    try:
        value, dimension = values.measure(node, key)
    except InputError:
        raise node.error(
            f"{key}: {text[:40]!r} is no date and time, and no number. Write it like "
            "2024-03-14 11:00, or like 0 s."
        ) from None
    if dimension not in (PLAIN, TIME):
        raise node.error(f"{key} {dimension.mismatch(TIME)}.")
    return Timestamp(ClockKind.NUMBER, (value,), text, has_unit=dimension == TIME)


START_TIME: Key[Timestamp | None] = Key(
    "start_time",
    or_none(Parser(_read_start_time, {"type": ["string", "number"]})),
    default=None,
    help="The moment that is t = 0, which puts all files [on one clock](time.md#clocks)",
    mistaken=("t_start", "t0", "start", "start_date", "time_zero"),
    unused="it is for files that have times of their own",
)


def put_on_one_clock(choice: Choice) -> None:
    """Shift the times of the run's logs and measurements to `start_time`, if that is given.

    The shifted copies replace the values in `choice.chosen`. So this must be called once, before
    anything else reads them.
    """
    zeros = dict(_file_zeros(choice.chosen))
    if not zeros:
        return
    start_time = choice.take(START_TIME.name, None)
    if start_time is None:
        _warn_of_different_zeros(choice, zeros)
        return

    choice.settle(START_TIME, start_time.text)
    for name, zero in zeros.items():
        value = choice.chosen[name]
        if isinstance(value, TimeSeries):
            choice.chosen[name] = _shifted_log(choice, name, value, start_time)
        elif isinstance(value, Series):
            choice.chosen[name] = _shifted_series(choice, name, value, start_time)
        else:
            _warn_if_initial_scan_is_off(choice, name, zero, start_time)


def _file_zeros(chosen: dict[str, Any]) -> Iterator[tuple[str, Timestamp]]:
    """Yield the name of each setting that has a file with a clock, and that file's zero."""
    for name, value in chosen.items():
        if isinstance(value, TimeSeries | Series) and value.zero:
            yield name, value.zero
        elif name == INITIAL.name and isinstance(value, GivenSpectrum):
            for file in value.files:
                if isinstance(file.content, Table) and file.content.moment:
                    yield name, file.content.moment  # the time at which the scan was taken
                    break


def _warn_of_different_zeros(choice: Choice, zeros: dict[str, Timestamp]) -> None:
    """Warn of the first two files whose zeros are different moments, if there are any."""
    for (name, one), (_, other) in itertools.combinations(zeros.items(), 2):
        if _are_different_moments(one, other):
            message = (
                f"{one.source} has its t = 0 at {one.text}, and {other.source} at {other.text}. "
                "To put them on one clock, give `start_time`."
            )
            choice.notice("clocks", message, name)
            return


def _are_different_moments(one: Timestamp, other: Timestamp) -> bool:
    """Return whether two zeros differ, under every possible reading of an ambiguous date."""
    if _is_dated(one) != _is_dated(other):
        dated, numeric = (one, other) if _is_dated(one) else (other, one)
        if numeric.date_of_zero:  # the file states the date from which its numbers count
            numeric_as_date = numeric.date_of_zero.later(numeric.readings[0], "")
            return _are_different_moments(numeric_as_date, dated)
        # Numbers from 0 are taken as the run's own times, so they agree with any date.
        return numeric.readings != (0,)

    zone_difference = _zone_difference(one, other)
    gaps = [first - second - zone_difference for first in one.readings for second in other.readings]
    if ClockKind.TIME_OF_DAY in (one.kind, other.kind):  # whole days then do not count
        gaps = [math.remainder(gap, DAY) for gap in gaps]
    return all(round(gap, _DECIMALS) != 0 for gap in gaps)


def _is_dated(moment: Timestamp) -> bool:
    """Return whether the moment is a date or a time of day, as opposed to a number."""
    return moment.kind in (ClockKind.DATE, ClockKind.TIME_OF_DAY)


def _zone_difference(one: Timestamp, other: Timestamp) -> float:
    """Return the seconds by which one clock is ahead of the other, or 0 if a zone is unknown."""
    if one.zone is None or other.zone is None:
        return 0.0
    return one.zone - other.zone


def _warn_if_initial_scan_is_off(
    choice: Choice, name: str, taken_at: Timestamp, start_time: Timestamp
) -> None:
    """Warn if the scan under `initial` was not taken at t = 0. It cannot be shifted."""
    offset = _offset(choice, name, taken_at, start_time, duration=0.0, dimension=TIME)
    if offset:
        message = (
            f"the scan of {taken_at.source} was taken at t = {in_display_units(offset, 's')}, "
            "but is used as the initial condition at t = 0. "
            "If that is wrong, change start_time or `scan`."
        )
        choice.notice("scan", message, name)


def _shifted_log(choice: Choice, name: str, log: TimeSeries, start_time: Timestamp) -> TimeSeries:
    """Return the log on the run's time axis, with a warning if it does not cover t = 0."""
    assert log.zero
    dimension = log.time_dimension or PLAIN
    offset = _offset(choice, name, log.zero, start_time, log.times[-1], dimension)
    times = tuple(rounded(time + offset) for time in log.times) if offset else log.times

    source = log.zero.source
    if times[0] > 0:
        when = in_display_units(times[0], dimension.unit)
        message = f"{source} begins at t = {when}, and its first value holds at earlier times."
        choice.notice("cover", message, name)
    elif times[-1] < 0:
        when = in_display_units(times[-1], dimension.unit)
        message = f"{source} ends at t = {when}, and its last value holds at later times."
        choice.notice("cover", message, name)
    return replace(log, times=times, zero=start_time)


def _shifted_series(choice: Choice, name: str, series: Series, start_time: Timestamp) -> Series:
    """Return the measurements on the run's time axis, without those before t = 0."""
    assert series.zero
    duration = float(series.times[-1])
    _, time_dimension = series.dimensions
    times = series.times + _offset(choice, name, series.zero, start_time, duration, time_dimension)
    _snap_nearest_to_zero(choice, name, series, times)

    is_kept = times >= 0
    if is_kept.sum() < 2:
        raise choice.error(
            f"{series.name} has under two measurements from start_time on. Give an earlier "
            "start_time.",
            START_TIME,
        )
    if not is_kept.all():
        count = int((~is_kept).sum())
        message = (
            f"{count:,} of the measurements lie before start_time, {start_time.text}, and are left "
            "out. "
            "To use them, give an earlier start_time."
        )
        choice.notice(f"before {start_time.text}", message, name)
    return replace(series, times=times, zero=start_time).only(is_kept)


def _snap_nearest_to_zero(choice: Choice, name: str, series: Series, times: "Array") -> None:
    """Set the entry of the shifted `times` that is nearest to 0 to exactly 0, if it is near enough.

    If the config gives no `initial`, that scan becomes the initial condition. The tolerance is then
    wider, and it is an error if no scan lies within it. Otherwise only rounding is removed.
    """
    nearest = int(abs(times).argmin())
    nearest_time = float(times[nearest])
    if nearest_time == 0:
        return
    needs_initial_scan = series.tables and not choice.given(INITIAL)
    duration = float(series.times[-1])
    tolerance = _INITIAL_SCAN_TOLERANCE * duration if needs_initial_scan else _RESOLUTION

    if abs(nearest_time) <= tolerance:
        times[nearest] = 0
        if abs(nearest_time) > _RESOLUTION:
            when = in_display_units(nearest_time, "s")
            message = f"the scan at t = {when} is taken as the initial condition at t = 0."
            choice.notice("near", message, name)
    elif needs_initial_scan:
        taken_at = series.tables[nearest].moment
        raise choice.error(
            f"{series.name} has no scan at start_time to serve as the initial condition. Of those "
            "that `scan` and `skip` leave, the nearest is at "
            f"t = {in_display_units(nearest_time, 's')}, which its file gives as "
            f"{taken_at and taken_at.text}. Make that the start_time, or give `initial`.",
            START_TIME,
        )


def _offset(
    choice: Choice,
    name: str,
    zero: Timestamp,
    start_time: Timestamp,
    duration: float,
    dimension: Dimension,
) -> float:
    """Return the run's time at a file's zero, which is zero - start_time.

    Args:
        duration: The time from the file's zero to its last entry.
        dimension: TIME if the file's times have a unit, and otherwise PLAIN.

    Raises:
        InputError: If the two are kinds of time that cannot be compared.
    """

    def mismatch(needed: str) -> InputError:
        message = (
            f"the times of {zero.source} are {zero.kind.value}, so start_time must be {needed}."
        )
        return choice.error(message, START_TIME)

    # A numeric start_time is a reading of the file's own clock.
    if start_time.kind is ClockKind.NUMBER:
        if zero.kind is ClockKind.DATE:
            raise mismatch(_A_DATE)
        file_has_unit = dimension == TIME
        # A 0 needs no unit.
        if start_time.readings[0] != 0 and start_time.has_unit != file_has_unit:
            raise mismatch("a number with a unit" if file_has_unit else "a number with no unit")
        decimals = _DECIMALS if file_has_unit else _DECIMALS_WITHOUT_UNIT
        return round(zero.readings[0] - start_time.readings[0], decimals)

    # From here on, start_time is a date or a time of day.
    if zero.kind is ClockKind.DAY_OF_YEAR:
        raise mismatch(f"one too, such as {zero.readings[0] / DAY:.10g} d")
    if zero.kind is ClockKind.NUMBER and not zero.date_of_zero:
        message = f"the times of {zero.source} are numbers, and count from start_time"
        if start_time.kind is ClockKind.TIME_OF_DAY:
            choice.notice("numbers", f"{message}, which is taken as a time of day.", name)
        else:
            choice.report(f"Note: {message}.")
        return zero.readings[0]

    origin = zero.date_of_zero  # the date from which the file's numbers count, if it states one
    if origin:
        if not origin.readings:
            raise mismatch(f"one too, as its own start, {origin.text!r}, is not understood")
        zero = origin.later(zero.readings[0], origin.text)
    if zero.kind is ClockKind.DATE and start_time.kind is not ClockKind.DATE:
        raise mismatch(_A_DATE)
    return round(_offset_between_dates(choice, name, zero, start_time, duration), _DECIMALS)


def _offset_between_dates(
    choice: Choice, name: str, zero: Timestamp, start_time: Timestamp, duration: float
) -> float:
    """Return zero - start_time in seconds, where each is a date or a time of day.

    A file with only times of day is put on the day that brings its middle nearest to t = 0. Of the
    readings of an ambiguous date, such as 05/02/24, the one is taken that brings some part of the
    file within a day of t = 0.
    """
    if (zero.zone is None) != (start_time.zone is None):
        message = (
            f"only one of start_time and {zero.source} states a time zone, so both are taken to "
            "be in that zone. "
            "If they are not, give both a zone."
        )
        choice.notice("zone", message, name)
    zone_difference = _zone_difference(zero, start_time)
    offsets = [reading - start_time.readings[0] - zone_difference for reading in zero.readings]

    if zero.kind is ClockKind.TIME_OF_DAY:
        middle = math.remainder(offsets[0] + duration / 2, DAY)
        return middle - duration / 2
    if len(offsets) == 1:
        return offsets[0]
    within_a_day = [offset for offset in offsets if -duration - DAY < offset < DAY]
    if len(within_a_day) != 1:
        raise choice.error(
            f"{zero.text!r} in {zero.source} may be more than one date. Beside `file`, give "
            "`dates: day-first`, `month-first` or `year-first`.",
            name,
        )
    return within_a_day[0]
