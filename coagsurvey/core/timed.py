"""A parameter that changes in time, given as a table of times and values.

The docs call such a table a history. It comes from the config, or from a log file, as of the
temperature in a chamber. `parsing/histories.py` and `parsing/logs.py` read it, and the kernels and
the processes evaluate it with `TimeSeries.at`, as a piecewise linear or constant function.

Users' configs and stored runs depend on the words `linear`, `stepwise` and `t`, on their meaning
and on the form of `record`, so those must not change. The text of `report` may be reworded.
NumPy is imported inside the methods, since reading a config must not load it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from coagsurvey.core.clock import Timestamp
from coagsurvey.core.dimensions import PLAIN, Dimension
from coagsurvey.core.display_units import in_display_units

# The two ways to fill in between the times. These words are config keys, and are stored in files.
LINEAR = "linear"  # a straight line joins each value to the next
STEPWISE = "stepwise"  # each value holds from its own time up to the next
TIME_NAME = "t"  # the name of the time in a formula


@dataclass(frozen=True)
class TimeSeries:
    """A history, in SI units. It is constant before its first time and after its last."""

    kind: str  # LINEAR or STEPWISE
    times: tuple[float, ...]  # in ascending order
    values: tuple[float, ...]  # one for each time
    dimension: Dimension = PLAIN  # of the values
    # The dimension of the times. It is None if the only time is a bare 0, which suits any problem.
    time_dimension: Dimension | None = None
    content: str = ""  # for a history from a file: what was read, in words for the user
    zero: Timestamp | None = None  # for a history from a file: what its clock shows at t = 0

    @cached_property
    def _arrays(self) -> Any:
        import numpy as np

        return np.array([self.times, self.values])

    def at(self, t: Any) -> Any:
        """Return the value at the time t, which may be a number or an array."""
        import numpy as np

        times, values = self._arrays
        if self.kind == LINEAR:
            return np.interp(t, times, values)
        latest = np.searchsorted(times, t, side="right") - 1
        return values[np.maximum(latest, 0)]

    @property
    def report(self) -> str:
        """A line that tells the user what was read from a file, and which times it covers.

        It is empty if the history is not from a file.
        """
        if not self.zero:
            return ""
        unit = (self.time_dimension or PLAIN).unit
        first = in_display_units(self.times[0], unit)
        last = in_display_units(self.times[-1], unit)
        origin = f", with t = 0 at {self.zero.text}" if self.zero.text != "0" else ""
        return f"{self.content}, from t = {first} to {last}{origin}"

    @property
    def record(self) -> dict[str, list[list[float]]]:
        """The history as {kind: [[time, value], ...]}, the form in which a config can give it.

        This form is stored with a run and enters its name, so it must not change.
        """
        return {self.kind: [list(row) for row in zip(self.times, self.values, strict=True)]}


# The history whose value is the time itself. With it, `t` in a formula is a parameter like any
# other. Its end lies beyond any t_end.
CLOCK = TimeSeries(LINEAR, (0.0, 2.0**900), (0.0, 2.0**900))
