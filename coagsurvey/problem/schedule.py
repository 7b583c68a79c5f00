"""The schedule of a run: when it stops, and at which times it stores which moments.

`read_schedule` builds the `Schedule` from the keys `t_end`, `times`, `moments` and `max_seconds`,
and every method follows it. A method also adds output times of its own, with `joined_times`.

Times are in seconds if the run has physical units, and are plain numbers otherwise. The lists are
recorded in a standard form, sorted and without duplicates. They enter the hash in the run's name,
by which a stored run is recognised, so that form must not change. Nor may `ALWAYS_STORED`, since
the analysis reads those moments and the recorded list omits them. `EVEN_OUTPUTS` may be tuned,
which changes the times that are stored. The other two constants guard against rounding and
overflow, and their exact values do not matter.

The argument `choice` holds the run's settings, and `choice.settle` records a value.
"""

import bisect
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from coagsurvey.core.dimensions import TIME, SIValue
from coagsurvey.core.scales import Scales
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.problem.keys import MAX_SECONDS, MOMENTS, T_END, TIMES

# The orders p of the moments M_p = sum of m^p n(m) that every run stores.
ALWAYS_STORED = (0.0, 1.0, 2.0, 3.0)
# A run with units has an output after each of this many equal parts of t_end. The sectional method
# takes more for some problems (`methods/bins/plan.py`).
EVEN_OUTPUTS = 12
# Two times with this relative difference count as the same. For example, the last value of
# np.arange may pass t_end by rounding.
TIME_TOLERANCE = 1e-12
# M_p is converted to SI units by the factor (unit of mass)^p. This is the largest power of ten,
# positive or negative, that the factor may have. A float ends near 1e308.
_LARGEST_POWER_OF_TEN = 240


class Schedule(NamedTuple):
    """When a run stops, and what it stores beyond the method's own outputs."""

    t_end: float | None  # the time at which the run ends, or None to leave that to the method
    times: tuple[float, ...]  # further output times, in rising order
    moments: tuple[float, ...]  # the orders of the moments to store, beside ALWAYS_STORED
    max_seconds: float  # the computing time that the run is allowed

    @property
    def orders(self) -> tuple[float, ...]:
        """The orders of all the stored moments, in rising order."""
        return tuple(sorted({*ALWAYS_STORED, *self.moments}))

    @property
    def stops(self) -> list[float]:
        """The times after 0 that the steps must hit exactly, in order, with infinity last."""
        stops = {*self.times, self.t_end or math.inf, math.inf}
        return sorted(stops - {0.0})


def joined_times(times: Iterable[float], more: Iterable[float]) -> list[float]:
    """Return `times` and `more` in order, without those of `more` that nearly equal another."""
    joined = sorted(times)
    for t in more:
        index = bisect.bisect(joined, t)
        neighbours = joined[max(index - 1, 0) : index + 1]
        if all(abs(t - neighbour) > TIME_TOLERANCE * t for neighbour in neighbours):
            joined.insert(index, t)
    return joined


def read_schedule(choice: Choice, scales: Scales | None) -> Schedule:
    """Return the schedule from a run's settings. `scales` is None if the run has no units."""
    t_end = read_t_end(choice, scales)
    times = _read_times(choice, scales, t_end)
    moments = _read_moments(choice, scales)
    return Schedule(t_end, times, moments, choice.get(MAX_SECONDS))


def read_t_end(choice: Choice, scales: Scales | None) -> float | None:
    """Return and record t_end, or None if it is not given."""
    given = choice.get(T_END)
    if given is None:
        return None
    t_end = _time_as_number(choice, T_END, given, scales)
    choice.settle(T_END, t_end)
    return t_end


def _read_times(choice: Choice, scales: Scales | None, t_end: float | None) -> tuple[float, ...]:
    """Return and record the output times. One that passes t_end only by rounding becomes t_end."""
    given = [_time_as_number(choice, TIMES, time, scales) for time in choice.get(TIMES)]
    if not given:
        return ()
    if t_end is not None and max(given) > t_end * (1 + TIME_TOLERANCE):
        unit = " s" if scales else ""
        raise choice.error(
            f"times goes past t_end = {t_end:g}{unit}. Remove the later times, or raise t_end.",
            TIMES,
        )
    if t_end:
        given = [min(time, t_end) for time in given]
    times = tuple(sorted(set(given)))
    choice.settle(TIMES, times)
    return times


def _read_moments(choice: Choice, scales: Scales | None) -> tuple[float, ...]:
    """Return and record the orders under `moments`, without those that are stored anyway."""
    given = choice.get(MOMENTS)
    if not given:
        return ()
    orders = tuple(sorted(set(given) - set(ALWAYS_STORED)))
    choice.settle(MOMENTS, orders)
    if scales:
        for order in orders:
            if abs(order * math.log10(scales.mass_unit)) > _LARGEST_POWER_OF_TEN:
                raise choice.error(
                    f"in kg, the moment of order {order:g} would leave the range of numbers. "
                    "Remove it from `moments`.",
                    MOMENTS,
                )
    return orders


def _time_as_number(choice: Choice, key: Key[Any], time: SIValue, scales: Scales | None) -> float:
    """Return a time's value, which must have a unit just if the run has. A 0 may be either way."""
    if time.value == 0:
        return time.value
    return choice.require(key.name, time, TIME if scales else None)
