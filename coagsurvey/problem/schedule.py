"""When a run records its state, and when it stops."""

import math
from typing import NamedTuple

ALWAYS_STORED = (0.0, 1.0, 2.0, 3.0)


class Schedule(NamedTuple):
    t_end: float | None  # None leaves the end to the method
    times: tuple[float, ...]
    moments: tuple[float, ...]
    max_seconds: float

    @property
    def orders(self) -> tuple[float, ...]:
        """The orders of the stored moments."""
        return tuple(sorted({*ALWAYS_STORED, *self.moments}))

    @property
    def stops(self) -> list[float]:
        """The times to be hit, in order, with infinity last."""
        return sorted({*self.times, self.t_end or math.inf, math.inf} - {0.0})
