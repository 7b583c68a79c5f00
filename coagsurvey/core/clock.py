"""A moment in time, as it is written in a data file or in a config.

One problem may use several files, such as an instrument's scans and a log of the temperature. Each
has its own clock, which may show dates, times of day or plain numbers. The readers of those files
record the first moment of each as a `Timestamp`. `problem/clock.py` compares the timestamps, and
puts all the files on the run's own time axis. This module only defines the record. It is
internal, and may be changed together with those readers.
"""

import enum
from typing import NamedTuple

DAY = 86400  # seconds


class ClockKind(enum.Enum):
    """How the times of a file are written. The values are the words for that in messages."""

    DATE = "dates"
    TIME_OF_DAY = "times of day"
    DAY_OF_YEAR = "days of the year"
    NUMBER = "numbers"


class Timestamp(NamedTuple):
    """One moment on one clock."""

    kind: ClockKind
    # What the clock shows, in seconds: since the year 2000 for a date, since midnight for a time of
    # day, or else the number itself. There is normally one reading. A date such as 03/04/2020,
    # whose day and month could be swapped, has two. A date that is not understood has none.
    readings: tuple[float, ...]
    text: str  # the moment as it is written, for messages
    zone: float | None = None  # the seconds by which the clock is ahead of UTC, if that is given
    source: str = ""  # the name of the file, if the moment is from one
    has_unit: bool = True  # false for a number that the config gives without a unit of time
    # For a clock that shows numbers: the date from which they count, if the file gives one.
    date_of_zero: "Timestamp | None" = None

    def later(self, seconds: float, text: str) -> "Timestamp":
        """Return the moment so many seconds later on the same clock, to be shown as `text`."""
        readings = tuple(reading + seconds for reading in self.readings)
        return self._replace(readings=readings, text=text)
