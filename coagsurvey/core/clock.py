"""A moment as a file or a config states it, by which files are put on one clock."""

import enum
from typing import NamedTuple

DAY = 86400  # seconds


class ClockKind(enum.Enum):
    DATE = "dates"
    TIME_OF_DAY = "times of day"
    DAY_OF_YEAR = "days of the year"
    NUMBER = "numbers"


class Timestamp(NamedTuple):
    kind: ClockKind
    # What the clock shows, in seconds: since 2000, since midnight, or the number itself. A date
    # whose day and month could be swapped has one value for each reading, and one that is not
    # understood has none.
    readings: tuple[float, ...]
    text: str  # as it is written
    zone: float | None = None  # the seconds by which the clock is ahead of UTC, if that is stated
    source: str = ""  # the name of the file
    has_unit: bool = True  # of a number
    date_of_zero: "Timestamp | None" = None  # from which the numbers count, if the file states it

    def later(self, seconds: float, text: str) -> "Timestamp":
        """Return a later moment on the same clock."""
        return self._replace(readings=tuple(each + seconds for each in self.readings), text=text)
