"""The measurements that a run is set against, as numbers in channels of mass."""

import math
from typing import TYPE_CHECKING, NamedTuple

from coagsurvey.core.dimensions import MASS, PER_VOLUME, PLAIN, TIME, Measure
from coagsurvey.core.field_units import in_field_units
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.problem.clock import put_on_one_clock
from coagsurvey.problem.keys import INITIAL, T_END
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule
from coagsurvey.spectra.given import GivenSpectrum
from coagsurvey.spectra.series import SERIES, Series, each_series
from coagsurvey.spectra.spectrum import COVERAGE
from coagsurvey.spectra.table import DIMENSIONS, mass_of, weight_of

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array

MEASURED: Key[Series | None] = Key(
    "measured",
    SERIES,
    None,
    "A file of scans, or of total numbers, [to set the run against](fit.md). A list is an axis.",
    variants=each_series,
    mistaken=("data", "measurement", "measurements", "observed", "scans"),
)
_WITHIN = 0.9  # a start from a scan may lie so far below its edges, to keep its mean mass
_MOST_OUTPUTS = 200  # at the times measured. Between them the model is interpolated.


class Measured(NamedTuple):
    """In SI units. Total numbers have one channel, from 0 to infinity."""

    times: "Array"
    edges: "Array"  # of all the file's channels, of which only some may be `compared`
    numbers: "Array"  # (scan, channel), in those that are
    per_amount: "Array"  # (channel): the number that one of the file's amounts stands for
    weights: "Array | None" = None  # at the edges, of a particle in the file's amounts
    is_density: bool = False  # the file has the density at each channel's middle
    is_relative: bool = False  # each scan is in per cent
    holds_lightest: bool = False  # no particle of the run lies below the first channel
    compared: tuple[int, int] = (0, 1)  # the range of the channels' indices
    first_scan: "Array | None" = None  # its numbers in all the file's channels

    @property
    def compared_edges(self) -> "Array":
        return self.edges[self.compared[0] : self.compared[1] + 1]


def take_series(choice: Choice) -> Series | None:
    """Put the run's files on one clock, and return the measurements that it is set against."""
    put_on_one_clock(choice)
    series: Series | None = choice.take(MEASURED.name, None)
    if series is None:
        return None
    if series.times[0] < 0:
        raise choice.error(f"{series.name} needs times from 0 up, or else a start_time", MEASURED)
    if series.first and series.first.scan in series.skipped:
        series = _without_first(choice, series)
    return series


def _without_first(choice: Choice, series: Series) -> Series:
    """Leave the first scan out, unless the run starts from it or it scales the others."""
    if not choice.given(INITIAL) or series.total:
        role = "scales the others" if choice.given(INITIAL) else "is the start"
        message = f"skip holds the first scan, which {role} all the same; `scan` chooses another"
        choice.notice("skip", message, MEASURED)
        return series
    if series.times.size < 3:
        raise choice.error(f"{series.name} has only one scan that is not skipped", MEASURED)
    return series.only(series.times > series.times[0])


def assume_from(choice: Choice, series: Series) -> None:
    """The start and the end, unless they are given."""
    choice.report(series.report)
    choice.settle(MEASURED, f"{series.name} ({series.digest})")
    choice.named_as[MEASURED.name] = series.digest
    if series.first and not choice.given(INITIAL):
        choice.assume(INITIAL, series.as_initial_condition(), MEASURED)
    elif series.dimensions[0] != PLAIN and not any(
        isinstance(v, GivenSpectrum) for v in choice.chosen.values()
    ):
        raise choice.error("total numbers tell no sizes, so give `initial` too", MEASURED)
    if not choice.chosen.get(T_END.name):
        choice.take(T_END.name, None)
        choice.assume(T_END, Measure(float(series.times[-1]), series.dimensions[1]), MEASURED)


def read_measured(choice: Choice, series: Series, problem: Problem, t_end: float) -> Measured:
    import numpy as np

    (number, time), physical = series.dimensions, bool(problem.scales)
    if series.first and not physical:
        raise choice.error(
            "scans need sizes and amounts with units, and so does the start", MEASURED
        )
    for name, found, wanted in (("time", time, TIME), ("number", number, PER_VOLUME)):
        if found and not series.total and not found.matches(wanted if physical else PLAIN):
            fault = found.mismatch(wanted if physical else PLAIN)
            raise choice.error(f"the {name} in {series.name} {fault}", MEASURED)
    if (count := int((series.times <= t_end * (1 + 1e-12)).sum())) < 2:
        raise choice.error("t_end comes before the second measurement", T_END)
    if left := series.times.size - count:
        when = in_field_units(t_end, time.unit)
        choice.notice("after", f"{left:,} measurements after t_end = {when} are left out", T_END)
    times, amounts = np.minimum(series.times[:count], t_end), series.amounts[:count]
    if not ((table := series.first) and problem.scales and series.edges is not None):
        return Measured(times, np.array([0, math.inf]), amounts, np.ones(1))
    if not table.dimensions[0].matches(DIMENSIONS[table.kind]):
        raise choice.error(f"the {table.kind} in {series.name} needs its unit", MEASURED)
    material = problem.scales.material
    edges = mass_of(table.kind, series.edges, material)
    weights = weight_of(table, series.edges, material) * np.ones(edges.size)
    per_amount = 1 / np.sqrt(weights[1:] * weights[:-1])
    if total := series.total:
        order = int(total.name == "total_mass")
        wanted = PER_VOLUME.times(MASS, order)
        first = np.nansum(amounts[0] * per_amount * np.sqrt(edges[1:] * edges[:-1]) ** order)
        per_amount *= choice.require(MEASURED.name, total.measure, wanted) / first
    lightest = problem.lightest(COVERAGE) * problem.scales.mass_unit
    low, high = series.compared or (0, edges.size - 1)
    holds = lightest > _WITHIN * edges[0] and not problem.follows_fragments
    return Measured(
        times,
        edges,
        (amounts * per_amount)[:, low:high],
        per_amount[low:high],
        weights,
        table.is_density,
        number is None,
        holds,
        (low, high),
        amounts[0] * per_amount,
    )


def with_times_of(measured: Measured, schedule: Schedule) -> Schedule:
    times = measured.times[:: math.ceil(measured.times.size / _MOST_OUTPUTS)].tolist()
    return schedule._replace(times=tuple(sorted({*schedule.times, *times})))
