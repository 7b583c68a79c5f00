"""Declares the key `measured`, and prepares its data for the comparison with a run.

The key names a file, which `spectra/series.py` has read into a `Series`. That holds either total
numbers of particles against time, or *scans*: measured size distributions, each with an *amount*
(a number, a surface, a volume or a mass of particles) in each of the instrument's size *channels*.

`config/resolve.py` calls these functions in turn. Their `choice` holds the settings of the run.

1. `take_series` puts the measurements on the run's time axis.
2. `take_defaults_from` makes the first scan the initial condition, and the last time t_end, unless
   the config gives those.
3. `read_measured` converts sizes to masses, and amounts to numbers, with the problem's material.
4. `with_times_of` adds the measured times to the run's output times.

After the run, `methods/instrument.py` puts the solution on the same channels and times.

Beside the file, the config may give `scan` (the scan to begin with), `skip` (scans to leave out),
and a total number or mass to which the scans are scaled (`series.total`). `series.first` is the
first scan, or None in a file of total numbers.

What step 2 records is hashed into the name by which a stored run is recognised, so it must not
change. The conversion in `_from_scans` defines what a run is compared with, so a change there would
change fitted values. `_LOWEST_EDGE_SLACK` must leave room for an initial condition that is made
from a scan. `_MOST_OUTPUTS` may be tuned: more outputs cost time and storage, and fewer cost
accuracy in the comparison.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

from coagsurvey.core.dimensions import MASS, PER_VOLUME, PLAIN, TIME, SIValue
from coagsurvey.core.display_units import in_display_units
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.problem.clock import put_on_one_clock
from coagsurvey.problem.keys import INITIAL, T_END
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import TIME_TOLERANCE, Schedule
from coagsurvey.spectra.given import GivenSpectrum
from coagsurvey.spectra.series import SERIES, Series, each_series
from coagsurvey.spectra.spectrum import COVERAGE
from coagsurvey.spectra.table import DIMENSIONS, mass_of, weight_of

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array

MEASURED: Key[Series | None] = Key(
    "measured",
    SERIES,
    default=None,
    help="A file of scans, or of total numbers, [to compare the run with](fit.md). A list is an "
    "axis.",
    variants=each_series,
    mistaken=("data", "measurement", "measurements", "observed", "scans"),
)

# A particle counts as within the channels down to this fraction of their lowest mass. An initial
# condition that is made from a scan may reach so far below the scan's edge, to keep its mean mass.
_LOWEST_EDGE_SLACK = 0.9
# At most this many of the measured times become output times. The run is interpolated to the rest.
_MOST_OUTPUTS = 200


class Measured(NamedTuple):
    """Measurements as numbers of particles in channels of mass, in SI units if the run has units.

    A series of total numbers has one channel, from mass 0 to infinity, and leaves the optional
    fields at their defaults.
    """

    times: "Array"  # (scan): the times of the measurements, up to t_end
    edges: "Array"  # the masses at the edges of all the file's channels, compared or not
    numbers: "Array"  # (scan, compared channel): the particles per volume, or NaN if not measured
    per_amount: "Array"  # (compared channel): the number of particles per unit of the file's amount
    weights: "Array | None" = None  # at each edge: the amount that one particle of that mass adds
    is_density: bool = False  # the file gives a density, such as dN/dlogD, at each channel's middle
    is_relative: bool = False  # each scan is in per cent, so only its shape is compared
    holds_lightest: bool = False  # no particle of the run lies below the first channel
    compared: tuple[int, int] = (0, 1)  # the channels that are compared, as the ends of a slice
    first_scan: "Array | None" = None  # the first scan's numbers in all channels, compared or not

    @property
    def compared_edges(self) -> "Array":
        """The masses at the edges of the channels that are compared."""
        first, stop = self.compared
        return self.edges[first : stop + 1]


def take_series(choice: Choice) -> Series | None:
    """Put all the run's files on one time axis, and return its measurements, if it has any."""
    put_on_one_clock(choice)
    series: Series | None = choice.take(MEASURED.name, None)
    if series is None:
        return None
    if series.times[0] < 0:
        raise choice.error(
            f"{series.name} has negative times. Count its times from 0 up, or give a start_time.",
            MEASURED,
        )
    if series.first and series.first.scan in series.skipped:
        return _skip_first_scan(choice, series)
    return series


def _skip_first_scan(choice: Choice, series: Series) -> Series:
    """Return the series without its first scan, which `skip` lists, unless that scan is needed.

    It is needed as the initial condition if the config gives none, and as the reference if the
    series is scaled to a given total number or mass.
    """
    if not choice.given(INITIAL) or series.total:
        role = "scales the others" if choice.given(INITIAL) else "is the initial condition"
        message = (
            f"skip lists the first scan, which {role} all the same. To begin with another, give "
            "`scan`."
        )
        choice.notice("skip", message, MEASURED)
        return series
    if series.times.size < 3:  # two must remain
        raise choice.error(
            f"{series.name} has only one scan that is not skipped. Skip fewer scans.", MEASURED
        )
    return series.only(series.times > series.times[0])


def take_defaults_from(choice: Choice, series: Series) -> None:
    """Record the series with the run, and take `initial` and `t_end` from it unless given."""
    choice.report(series.report)
    choice.settle(MEASURED, f"{series.name} ({series.digest})")
    choice.named_as[MEASURED.name] = series.digest  # so that renaming the file renames no run

    number_dimension, time_dimension = series.dimensions
    if series.first and not choice.given(INITIAL):
        choice.assume(INITIAL, series.as_initial_condition(), MEASURED)
    elif number_dimension != PLAIN:  # without units, the default of monomers will do
        has_particles = any(isinstance(value, GivenSpectrum) for value in choice.chosen.values())
        if not has_particles:
            raise choice.error(
                "total numbers say nothing of the particles' sizes, so give `initial` too.",
                MEASURED,
            )

    if not choice.chosen.get(T_END.name):
        choice.take(T_END.name, None)  # so that `t_end: none` counts as used
        last_time = SIValue(float(series.times[-1]), time_dimension)
        choice.assume(T_END, last_time, MEASURED)


def read_measured(choice: Choice, series: Series, problem: Problem, t_end: float) -> Measured:
    """Return the measurements up to t_end, as numbers of particles in channels of mass."""
    import numpy as np

    _check_units(choice, series, has_units=bool(problem.scales))
    count = _count_up_to(choice, series, t_end)
    times = np.minimum(series.times[:count], t_end)
    amounts = series.amounts[:count]
    if series.first:
        return _from_scans(choice, series, problem, times, amounts)
    return Measured(times, edges=np.array([0, math.inf]), numbers=amounts, per_amount=np.ones(1))


def _check_units(choice: Choice, series: Series, has_units: bool) -> None:
    """Raise InputError unless the series has units just if the run has. Scans always need them."""
    if series.first and not has_units:
        raise choice.error(
            "scans can be compared only with a run that has units. Give units to their sizes and "
            "amounts, and to the initial condition.",
            MEASURED,
        )
    if series.total:  # the amounts are scaled to a total, whose own unit is checked later
        return
    number_dimension, time_dimension = series.dimensions
    for what, dimension, physical_dimension in (
        ("time", time_dimension, TIME),
        ("number", number_dimension, PER_VOLUME),
    ):
        wanted = physical_dimension if has_units else PLAIN
        if dimension is not None and not dimension.matches(wanted):  # per cent has no dimension
            fault = dimension.mismatch(wanted)
            raise choice.error(f"the {what} in {series.name} {fault}.", MEASURED)


def _count_up_to(choice: Choice, series: Series, t_end: float) -> int:
    """Return the number of measurements up to t_end, and warn of any later ones."""
    count = int((series.times <= t_end * (1 + TIME_TOLERANCE)).sum())
    if count < 2:
        raise choice.error(
            "t_end comes before the second measurement. Raise t_end, or remove it.", T_END
        )
    later_count = series.times.size - count
    if later_count:
        _, time_dimension = series.dimensions
        when = in_display_units(t_end, time_dimension.unit)
        message = (
            f"{later_count:,} measurements after t_end = {when} are left out. "
            "To use them, raise t_end or leave it out."
        )
        choice.notice("after", message, T_END)
    return count


def _from_scans(
    choice: Choice, series: Series, problem: Problem, times: "Array", amounts: "Array"
) -> Measured:
    """Convert scans from the file's sizes and amounts to masses and numbers.

    Let w be what one particle adds to the file's amount: 1 in a file of numbers, its volume in a
    file of volumes, and so on. A channel between the edges k and k + 1 then holds

        N_k = amount_k / sqrt(w_k w_(k+1))

    particles. If the config gives a total number (p = 0) or mass (p = 1), all scans are multiplied
    by the factor that gives the first scan this total, sum_k N_k sqrt(m_k m_(k+1))^p.
    """
    import numpy as np

    table = series.first  # the first scan, which says what kind of size and amount the file has
    assert table and problem.scales and series.edges is not None
    size_dimension, number_dimension = table.dimensions[0], series.dimensions[0]
    if not size_dimension.matches(DIMENSIONS[table.kind]):
        raise choice.error(
            f"the {table.kind} in {series.name} needs its unit. "
            "Put it into the title, as in `diameter [nm]`.",
            MEASURED,
        )

    material = problem.scales.material
    edges = mass_of(table.kind, series.edges, material)
    weights = weight_of(table, series.edges, material) * np.ones(edges.size)
    per_amount = 1 / np.sqrt(weights[1:] * weights[:-1])
    if series.total:
        order = 1 if series.total.name == "total_mass" else 0
        channel_masses = np.sqrt(edges[1:] * edges[:-1])
        first_total = np.nansum(amounts[0] * per_amount * channel_masses**order)
        total_dimension = PER_VOLUME.times(MASS, order)
        given_total = choice.require(MEASURED.name, series.total.measure, total_dimension)
        per_amount *= given_total / first_total
    numbers = amounts * per_amount

    # The run's least mass in kg. The share `COVERAGE` of a continuous distribution may be lighter.
    lightest = problem.lightest(COVERAGE) * problem.scales.mass_unit
    holds_lightest = lightest > _LOWEST_EDGE_SLACK * edges[0] and not problem.follows_fragments
    first, stop = series.compared or (0, edges.size - 1)
    return Measured(
        times=times,
        edges=edges,
        numbers=numbers[:, first:stop],
        per_amount=per_amount[first:stop],
        weights=weights,
        is_density=table.is_density,
        is_relative=number_dimension is None,
        holds_lightest=holds_lightest,
        compared=(first, stop),
        first_scan=amounts[0] * per_amount,
    )


def with_times_of(measured: Measured, schedule: Schedule) -> Schedule:
    """Return the schedule with the measured times as outputs, thinned evenly if they are many."""
    stride = math.ceil(measured.times.size / _MOST_OUTPUTS)
    measured_times = measured.times[::stride].tolist()
    return schedule._replace(times=tuple(sorted({*schedule.times, *measured_times})))
