"""Turns the spectrum of a stored run into the initial condition of a new one.

This serves `initial: {file: stage1.h5, run: NAME, time: T}`. The config's reader passes that
request as a `RestartRequest`, through `store.fetch`. It gets back a `RestartSpectrum`, which holds
the spectrum as a `Table` of masses and numbers, like one that was read from a measurement.

The earlier run and the new one are called *stages*. The earlier must have a *coarse-grid run* (its
attribute `check`), which is the same problem at another resolution. That run's spectrum is handed
over too, and becomes the initial condition of the new coarse-grid run. This is needed so that the
error estimates of the new stage cover the grids of both. M_p is the spectrum's p-th moment.

The table's numbers enter the hash in the new run's name. So a change to `_spectrum_table` or to
`_EMPTY_SHARE` renames users' stored runs, which are then solved again. The other two constants
affect only messages, and may be tuned.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.dimensions import MASS, PER_VOLUME, PLAIN, TIME
from coagsurvey.core.display_units import in_display_units
from coagsurvey.core.errors import InputError
from coagsurvey.core.reasons import Cause, Reason, Remedy, explain, explain_stop
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution, edges_of
from coagsurvey.spectra.file_keys import RestartRequest, RestartSpectrum
from coagsurvey.spectra.table import Table
from coagsurvey.store.survey import open_survey

_EMPTY_SHARE = 1e-30  # a bin with less than this share of both M_0 and M_3 counts as empty
_NOTABLE_LOSS = 1e-6  # a warning is given if more than this share of the mass has left the grid
_NAMES_LISTED = 10  # the most names of runs that a message lists


def read_handover(earlier: RestartRequest) -> RestartSpectrum:
    """Return the requested spectrum, with what the new stage must know of its errors."""
    try:
        run = _requested_run(earlier)
        row = _requested_output(run, earlier)
    except InputError as error:
        raise InputError(f"{earlier.where}: {error}") from None
    coarse_run = run.check
    assert coarse_run
    scales = Scales.of(run.settings)  # None for a run without units
    t = float(run.t[row])

    # Without a t_end, the coarse-grid run reaches the same last state at a time of its own.
    has_own_end = row == run.t.size - 1 and not run.settings["t_end"]
    coarse_time = coarse_run.t[-1] if has_own_end else t
    coarse_table = _spectrum_table(coarse_run, coarse_time, earlier.where)

    file_name = earlier.path.name
    time_text = in_display_units(t, "s" if scales else "1")
    number_text = in_display_units(run.moment(0)[row], PER_VOLUME.unit if scales else "1", 5)
    report = f"the run {run.name} at t = {time_text}, with a number of {number_text}"
    table = _spectrum_table(run, t, earlier.where)._replace(
        report=f"{file_name}: {report}",
        warnings=tuple(f"{file_name}: {text}" for text in _warnings(run, row, has_own_end)),
    )

    diagnostics = run.diagnostics
    material = scales.material if scales else None
    # The new stage inherits three sources of error: the widest spacing in ln m of any grid so far,
    # the share of mergers in doubt since a rate varies within a bin, and the errors from narrow
    # peaks whose false width was magnified by condensation or evaporation.
    coarsest_spacing = max(diagnostics.spacing, diagnostics.earlier_spacing or 0)
    roughness = max(diagnostics.rough_mergers or [0.0])
    magnification = diagnostics.magnification_at(t)
    return RestartSpectrum(
        table, coarse_table, material, coarsest_spacing, roughness, magnification
    )


def _warnings(run: Solution, row: int, has_own_end: bool) -> list[str]:
    """Return what the user should know of a new stage that starts from this output."""
    assert run.check
    warnings = []
    lost_share = run.gel_mass[row] / (run.gel_mass[row] + run.moment(1)[row])
    if lost_share > _NOTABLE_LOSS:
        warnings.append(f"{lost_share:.2g} of its mass has left the grid, and is not carried on.")
    # A run on very few bins is compared with a finer grid, and not with a coarser one.
    if run.check.diagnostics.spacing < run.diagnostics.spacing:
        warnings.append(
            "with fewer than 10 bins a decade, only a quarter of its discretisation error is "
            "carried on. Solve it with a larger bins_per_decade."
        )
    if has_own_end and run.source_mass is None:
        warnings.append(
            "its coarse-grid run has ended at another time, which widens the errors of this "
            "stage. To avoid that, give the earlier run a t_end."
        )
    return warnings


def _requested_run(earlier: RestartRequest) -> Solution:
    """Return the one run that the config names. Raises InputError if it cannot be continued."""
    survey = open_survey(earlier.path)
    names = survey.starting_with([earlier.run] if earlier.run else [])
    if len(names) != 1:
        runs = "such runs" if earlier.run else "runs"
        listing = "".join(f"\n  {name}" for name in names[:_NAMES_LISTED])
        if len(names) > _NAMES_LISTED:
            listing += "\n  ..."
        raise InputError(
            f"{earlier.path} holds {len(names)} {runs}, and the initial condition needs one. "
            f"Beside `file`, give `run` the beginning of its name.{listing}"
        )

    flaw = survey.stored[names[0]].flaw
    if flaw:
        why = explain(Reason(Cause.OUTDATED, Remedy.REDO, detail=flaw.reason), "To use it")
        raise InputError(f"the run {names[0]} is outdated: {why}.")
    (run,) = survey.solutions(names)
    if run.m_front is None:  # the other methods store no spectrum on a grid of bins
        raise InputError(
            f"the run {run.name} cannot be an initial condition. Use a run that was solved with "
            "method: bins or method: collocation."
        )
    if not (run.complete and run.check):
        raise InputError(f"the run {run.name} is incomplete, as {explain_stop(run.stop_reason)}.")
    return run


def _requested_output(run: Solution, earlier: RestartRequest) -> int:
    """Return the index of the output at the requested time, which by default is the last."""
    row = run.t.size - 1
    time = earlier.time
    if time is not None:
        has_units = Scales.of(run.settings) is not None
        dimension = TIME if has_units else PLAIN
        if time.value and time.dimension != dimension:
            raise InputError(f"for this run, time {time.dimension.mismatch(dimension)}.")
        row = int(np.abs(run.t - time.value).argmin())
        if not math.isclose(run.t[row], time.value, rel_tol=1e-9):
            unit = " s" if has_units else ""
            raise InputError(
                f"the run {run.name} has no output at that time. The nearest is at "
                f"{run.t[row]:.10g}{unit}. Use that, or solve the run again with this time among "
                "its `times`."
            )
    if not run.moment(0)[row]:
        raise InputError(f"the run {run.name} has no particles at that time. Give another `time`.")
    return row


def _spectrum_table(run: Solution, t: float, where: str) -> Table:
    """Return the spectrum at time t, without its empty ends. `where` is its place in the config.

    A grid of logarithmic bins gives intervals, each with its edges, its number and its mean mass.
    A grid that begins with linear bins, each at one whole multiple of a mass, gives a single size
    for each bin instead, with the number that keeps the bin's mass. A new run on the same grid puts
    those back into their own bins.
    """
    assert run.bin_number is not None and run.bin_mass is not None
    number = _interpolated(t, run.t, run.bin_number)
    mass = _interpolated(t, run.t, run.bin_mass)
    edges = edges_of(run)
    third_moment = mass * (run.mass / run.mass[-1]) ** 2  # up to a factor, which avoids overflow
    is_occupied = number > _EMPTY_SHARE * number.sum()
    is_occupied |= third_moment > _EMPTY_SHARE * third_moment.sum()
    first, last = np.flatnonzero(is_occupied)[[0, -1]]

    dimensions = (MASS, PER_VOLUME) if Scales.of(run.settings) else (PLAIN, PLAIN)
    table = Table(
        "mass", sizes=(), amounts=(), is_density=False, dimensions=dimensions, where=where
    )

    has_linear_bins = math.isclose(run.width[0], run.mass[0])
    if has_linear_bins:
        linear_bins = np.argmin(np.isclose(run.width / run.mass[0], 1))  # how many there are
        is_linear = np.arange(run.mass.size) < linear_bins
        # A logarithmic bin from a to b has the size ln(b/a) / (1/a - 1/b). That is its mean mass if
        # its mass is spread evenly in ln m, and must agree with `Grid.pivots` in core/grid.py.
        pivots = np.log(edges[1:] / edges[:-1]) / -np.diff(1 / edges)
        sizes = np.where(is_linear, run.mass, pivots)
        amounts = mass / sizes
        return table._replace(
            sizes=_as_tuple(sizes[is_occupied]), amounts=_as_tuple(amounts[is_occupied])
        )

    mean_masses = np.divide(mass, number, out=run.mass.copy(), where=number > 0)
    return table._replace(
        sizes=_as_tuple(mean_masses[first : last + 1]),
        amounts=_as_tuple(number[first : last + 1]),
        edges=_as_tuple(edges[first : last + 2]),
    )


def _interpolated(t: float, times: Array, rows: Array) -> Array:
    """Interpolate rows linearly to time t, at which a coarse-grid run may have no output."""
    position = float(np.interp(t, times, np.arange(times.size)))
    fraction = position % 1
    before = rows[math.floor(position)]
    after = rows[math.ceil(position)]
    return np.asarray((1 - fraction) * before + fraction * after)


def _as_tuple(values: Array) -> tuple[float, ...]:
    return tuple(values.tolist())
