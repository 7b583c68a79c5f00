"""A parameter that changes in time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from coagsurvey.core.clock import Timestamp
from coagsurvey.core.dimensions import PLAIN, Dimension
from coagsurvey.core.field_units import in_field_units

LINEAR, STEPWISE = "linear", "stepwise"
TIME_NAME = "t"


@dataclass(frozen=True)
class Timed:
    """A history, in SI units. It is constant before its first time and after its last."""

    kind: str
    times: tuple[float, ...]
    values: tuple[float, ...]
    dimension: Dimension = PLAIN
    time_dimension: Dimension | None = None  # none if its only time is a bare 0
    content: str = ""  # what was read, if it is from a file
    zero: Timestamp | None = None  # what the file's own clock shows at t = 0

    @cached_property
    def _arrays(self) -> Any:
        import numpy as np

        return np.array([self.times, self.values])

    def at(self, t: Any) -> Any:
        import numpy as np

        times, values = self._arrays
        if self.kind == LINEAR:
            return np.interp(t, times, values)
        return values[np.maximum(np.searchsorted(times, t, side="right") - 1, 0)]

    @property
    def report(self) -> str:
        """What was read and where it lies in time, if it is from a file."""
        if not self.zero:
            return ""
        unit = (self.time_dimension or PLAIN).unit
        first, last = (in_field_units(self.times[end], unit) for end in (0, -1))
        origin = f", with t = 0 at {self.zero.text}" if self.zero.text != "0" else ""
        return f"{self.content}, from t = {first} to {last}{origin}"

    @property
    def record(self) -> dict[str, list[list[float]]]:
        """As a config may state it."""
        return {self.kind: [list(row) for row in zip(self.times, self.values, strict=True)]}


CLOCK = Timed(LINEAR, (0.0, 2.0**900), (0.0, 2.0**900))  # the time itself
