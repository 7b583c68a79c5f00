"""Hands an output of a results file to a run that starts from it."""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.dimensions import MASS, PER_VOLUME, PLAIN, TIME
from coagsurvey.core.errors import InputError
from coagsurvey.core.field_units import in_field_units
from coagsurvey.core.reasons import Cause, Reason, Remedy, explain, explain_stop
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution, edges_of
from coagsurvey.spectra.file_keys import Earlier, Handover
from coagsurvey.spectra.table import Table
from coagsurvey.store.survey import open_survey

_EMPTY = 1e-30  # a bin with less than this share of both the number and M_3 is left out
_LOST = 1e-6  # of the mass. More than this beyond the grid is worth a warning.


def read_handover(earlier: Earlier) -> Handover:
    try:
        run = _run(earlier)
        row = _row(run, earlier)
    except InputError as error:
        raise InputError(f"{earlier.where}: {error}") from None
    assert run.check
    scales, t, name = Scales.of(run.settings), float(run.t[row]), earlier.path.name
    # Without a t_end, the check has ended in the same state at a time of its own.
    own_end = row == run.t.size - 1 and not run.settings["t_end"]
    check = _table(run.check, run.check.t[-1] if own_end else t, earlier.where)
    when = in_field_units(t, "s" if scales else "1")
    number = in_field_units(run.moment(0)[row], PER_VOLUME.unit if scales else "1", 5)
    share = run.gel_mass[row] / (run.gel_mass[row] + run.moment(1)[row])
    warnings = []
    if share > _LOST:
        warnings.append(f"{name}: {share:.2g} of its mass has left the grid, and is not carried on")
    if run.check.diagnostics.spacing < run.diagnostics.spacing:
        warnings.append(
            f"{name}: with fewer than 10 bins a decade, only a quarter of its discretisation error "
            "is carried on. Solve it with more bins"
        )
    if own_end and run.source_mass is None:
        warnings.append(
            f"{name}: its coarse-grid run has ended at another time, which widens the errors of "
            "this stage. To avoid that, give the earlier run a t_end"
        )
    table = _table(run, t, earlier.where)._replace(
        report=f"{name}: the run {run.name} at t = {when}, with a number of {number}",
        warnings=tuple(warnings),
    )
    spacing = max(run.diagnostics.spacing, run.diagnostics.earlier_spacing or 0)
    roughness = max(run.diagnostics.rough_mergers or [0.0])
    material = scales and scales.material
    return Handover(table, check, material, spacing, roughness, run.diagnostics.magnification_at(t))


def _run(earlier: Earlier) -> Solution:
    survey = open_survey(earlier.path)
    names = survey.starting_with([earlier.run] if earlier.run else [])
    if len(names) != 1:
        listed = "".join(f"\n  {name}" for name in names[:10]) + "\n  ..." * (len(names) > 10)
        raise InputError(
            f"{earlier.path} holds {len(names)} {'such ' * bool(earlier.run)}runs; beside `file`, "
            f"give `run` the start of one's name{listed}"
        )
    if flaw := survey.stored[names[0]].flaw:
        why = explain(Reason(Cause.OUTDATED, Remedy.REDO, detail=flaw.reason), "To use it")
        raise InputError(f"the run {names[0]} is outdated: {why}")
    (run,) = survey.solutions(names)
    if run.m_front is None:
        raise InputError(
            f"a start needs a run of method: bins or collocation, and {run.name} is none"
        )
    if not (run.complete and run.check):
        raise InputError(f"the run {run.name} is incomplete, as {explain_stop(run.stop_reason)}")
    return run


def _row(run: Solution, earlier: Earlier) -> int:
    row, wanted = run.t.size - 1, TIME if Scales.of(run.settings) else PLAIN
    if time := earlier.time:
        if time.value and time.dimension != wanted:
            raise InputError(f"for this run, time {time.dimension.mismatch(wanted)}")
        row = int(np.abs(run.t - time.value).argmin())
        if not math.isclose(run.t[row], time.value, rel_tol=1e-9):
            raise InputError(
                f"the run {run.name} has no output at that time. The nearest is at "
                f"{run.t[row]:.10g}{' s' * (wanted == TIME)}, and its `times` can add one"
            )
    if not run.moment(0)[row]:
        raise InputError(f"the run {run.name} has no particles at that time")
    return row


def _table(run: Solution, t: float, where: str) -> Table:
    """On a lattice the bins become single sizes, which the same lattice takes as they are."""
    assert run.bin_number is not None and run.bin_mass is not None
    number, mass = (_at(t, run.t, each) for each in (run.bin_number, run.bin_mass))
    edges = edges_of(run)
    third = mass * (run.mass / run.mass[-1]) ** 2
    held = (number > _EMPTY * number.sum()) | (third > _EMPTY * third.sum())
    first, last = np.flatnonzero(held)[[0, -1]]
    dimensions = (MASS, PER_VOLUME) if Scales.of(run.settings) else (PLAIN, PLAIN)
    table = Table("mass", (), (), False, dimensions, where)
    if math.isclose(run.width[0], run.mass[0]):
        linear = np.arange(run.mass.size) < np.argmin(np.isclose(run.width / run.mass[0], 1))
        pivots = np.where(linear, run.mass, np.log(edges[1:] / edges[:-1]) / -np.diff(1 / edges))
        return table._replace(sizes=_plain(pivots[held]), amounts=_plain((mass / pivots)[held]))
    means = np.divide(mass, number, out=run.mass.copy(), where=number > 0)
    return table._replace(
        sizes=_plain(means[first : last + 1]),
        amounts=_plain(number[first : last + 1]),
        edges=_plain(edges[first : last + 2]),
    )


def _at(t: float, times: Array, rows: Array) -> Array:
    """A check may have no output at that very time."""
    place = float(np.interp(t, times, np.arange(times.size)))
    low, high = math.floor(place), math.ceil(place)
    return np.asarray((1 - place % 1) * rows[low] + place % 1 * rows[high])


def _plain(values: Array) -> tuple[float, ...]:
    return tuple(values.tolist())
