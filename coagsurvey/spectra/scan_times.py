"""Works out when each scan of an instrument's file was taken.

A "scan" is one measured size distribution. `scans.py` builds a `ScanTimes` from the file's table,
and a fit needs those times to compare a run with the scans. The first case that applies is used:

1. The config gives a `scan_interval`. Scan k is then at k times that, whatever the file says.
2. The file has a row or column of numbers, titled as the time. Their unit is the config's
   `time_unit`, or else the one in the title.
3. It has dates or times of day, which `parsing/dates.py` reads. The date and the time may stand in
   two rows or columns.

Otherwise the times are unknown, which is no error here, since a single scan needs none. A unit is
never guessed. The times count in seconds from the first scan. In cases 2 and 3 that scan also has a
`Timestamp` on the file's own clock, by which `problem/clock.py` aligns several files.

Users' configs depend on the order of the three cases, so it must not change. Nor may the arithmetic
and the rounding of the times: they are hashed into the name of a run that is compared with the
scans, and stored runs are recognised by their names. The messages can be reworded.
"""

from pathlib import Path

from coagsurvey.core.clock import ClockKind, Timestamp
from coagsurvey.core.dimensions import TIME, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Cell, NumberReader
from coagsurvey.parsing.dates import read_stamps
from coagsurvey.parsing.units import conversion
from coagsurvey.spectra.sheet import Sheet, is_time_title
from coagsurvey.spectra.titles import read_label


class ScanTimes:
    """The times of a file's scans, which are indexed from 0.

    Attributes:
        seconds: The time of each scan since the first, or None if the times are unknown.
        strips: The rows or columns that are titled as a date or a time: at most two.
        warnings: Where a key of the config has overruled the file.
    """

    def __init__(
        self,
        path: Path,
        sheet: Sheet,
        read_number: NumberReader,
        *,
        counts_days_of_year: bool,
        scan_interval: float | None,
        time_unit: float | None,
        date_order: str | None,
    ) -> None:
        """Read the times.

        Args:
            sheet: The file's table as text. Its `others` are the rows or columns without a size.
            read_number: Parses a cell, with the file's own decimal mark.
            counts_days_of_year: Numbers are days of the year, as in the `.sum` format.
            scan_interval: That key's value in seconds, if it is given.
            time_unit: The length in seconds of the unit that this key names, if it is given.
            date_order: The value of the key `dates`, such as "day-first", if it is given.
        """
        self._path = path
        titled = [strip for strip in sheet.others if strip.texts and is_time_title(strip.title)]
        self.strips = titled[:2]  # a date and a time of day
        self.warnings: list[str] = []
        self.seconds: list[float] | None = None
        self._first_timestamp: Timestamp | None = None

        if scan_interval:
            if self.strips:
                self.warnings.append("`scan_interval` is taken in place of its own times.")
            self.seconds = [scan_interval * scan for scan in range(sheet.scan_count)]
            return
        if not self.strips:
            if time_unit:
                raise InputError(
                    f"{path} has no row or column that is titled `time`, as `time_unit` needs. "
                    "Title the times so, or give `scan_interval` in place of `time_unit`."
                )
            return

        cells = [self.cell(scan) for scan in range(sheet.scan_count)]
        readings = self._numbers_in_seconds(cells, read_number, time_unit)
        if readings:
            kind = ClockKind.DAY_OF_YEAR if counts_days_of_year else ClockKind.NUMBER
            _, first_text = cells[0]
            date_of_zero = _date_of_zero(path, sheet, date_order)
            self._first_timestamp = Timestamp(
                kind, (readings[0],), first_text, source=path.name, date_of_zero=date_of_zero
            )
            self.seconds = [rounded(reading - readings[0]) for reading in readings]
            return
        if time_unit:
            raise InputError(f"{path} has times that are no numbers. Remove `time_unit`.")

        title = " ".join(strip.title for strip in self.strips)
        dates = read_stamps(path, cells, date_order, title)
        if dates:
            self.seconds, self._first_timestamp = dates

    def cell(self, scan: int) -> Cell:
        """Return the line and the text of a scan's date and time, or (0, "") if it has none."""
        if not self.strips:
            return 0, ""
        cells = [strip.cell(scan) for strip in self.strips]
        line, _ = cells[0]
        return line, " ".join(text for _, text in cells).strip()

    def text(self, scan: int) -> str:
        """Return a scan's date and time as the file has them, cut short enough for a message."""
        _, text = self.cell(scan)
        return text[:40]

    @property
    def lack_a_unit(self) -> bool:
        """Whether the times are unknown because the file gives them as bare numbers."""
        _, first_text = self.cell(0)
        return self.seconds is None and read_label(first_text) is not None

    def timestamp(self, scan: int) -> Timestamp | None:
        """Return when a scan was taken on the file's own clock, or None if it has no clock."""
        if not (self._first_timestamp and self.seconds):
            return None
        return self._first_timestamp.later(self.seconds[scan], self.text(scan))

    def _numbers_in_seconds(
        self, cells: list[Cell], read_number: NumberReader, given_unit: float | None
    ) -> list[float] | None:
        """Return the cells in seconds, or None unless they are numbers with a known unit."""
        try:
            numbers = [read_number(line, text) for line, text in cells]
        except InputError:
            return None
        own_unit = _seconds_in(self.strips[0].unit)
        if given_unit and own_unit not in (None, given_unit):
            self.warnings.append("`time_unit` is taken in place of its own unit of time.")
        unit = given_unit or own_unit
        return [unit * number for number in numbers] if unit else None


def _seconds_in(unit: str) -> float | None:
    """Return the length of a unit in seconds, or None if the text is no unit of time."""
    try:
        factor, _, dimension = conversion(unit)
    except InputError:
        return None
    return factor if dimension == TIME else None


def _date_of_zero(path: Path, sheet: Sheet, date_order: str | None) -> Timestamp | None:
    """Return the date from which the times count, if a line "Date/Time Start" states it."""
    for cells in sheet.notes:
        if len(cells) > 1 and cells[0].lower().startswith("date/time start"):
            dates = read_stamps(path, [(0, cells[1])], date_order)  # 0, as its line is not kept
            if dates:
                return dates.first
            # A date that is not understood has no readings, and keeps its text for messages.
            return Timestamp(ClockKind.DATE, (), cells[1][:60], source=path.name)
    return None
