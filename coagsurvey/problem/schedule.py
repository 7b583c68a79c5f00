"""When a run records its state, and when it stops."""

import bisect
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from coagsurvey.core.dimensions import TIME, Measure
from coagsurvey.core.scales import Scales
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.problem.keys import MAX_SECONDS, MOMENTS, T_END, TIMES

ALWAYS_STORED = (0.0, 1.0, 2.0, 3.0)
EVEN_OUTPUTS = 12  # a run with units has an output after each of so many equal parts of t_end
_ROUNDING = 1e-12  # by which an output time may pass t_end, as the last of np.arange can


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


def joined_times(times: Iterable[float], more: Iterable[float]) -> list[float]:
    """Return the times in order, with those of the further ones that no other nearly meets."""
    joined = sorted(times)
    for t in more:
        place = bisect.bisect(joined, t)
        if all(abs(t - other) > 1e-12 * t for other in joined[max(place - 1, 0) : place + 1]):
            joined.insert(place, t)
    return joined


def _seconds(choice: Choice, key: Key[Any], time: Measure, scales: Scales | None) -> float:
    return time.value and choice.require(key.name, time, TIME if scales else None)


def read_t_end(choice: Choice, scales: Scales | None) -> float | None:
    if given := choice.get(T_END):
        choice.settle(T_END, t_end := _seconds(choice, T_END, given, scales))
    return t_end if given else None


def read_schedule(choice: Choice, scales: Scales | None) -> Schedule:
    t_end = read_t_end(choice, scales)
    times: tuple[float, ...] = ()
    if wanted := [_seconds(choice, TIMES, time, scales) for time in choice.get(TIMES)]:
        if t_end is not None and max(wanted) > t_end * (1 + _ROUNDING):
            raise choice.error(f"times goes past t_end = {t_end:g}{' s' * bool(scales)}", TIMES)
        choice.settle(TIMES, times := tuple(sorted({min(t, t_end or t) for t in wanted})))
    if moments := choice.get(MOMENTS):
        choice.settle(MOMENTS, moments := tuple(sorted({*moments} - {*ALWAYS_STORED})))
    if scales and any(abs(order * math.log10(scales.mass_unit)) > 240 for order in moments):
        raise choice.error("in kg, such a moment would leave the range of numbers", MOMENTS)
    return Schedule(t_end, times, moments, choice.get(MAX_SECONDS))
