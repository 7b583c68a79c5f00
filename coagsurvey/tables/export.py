"""Stored runs as tidy rows: one for each time, or for each time and bin or channel."""

import csv
import enum
import json
import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.flat import flat_settings
from coagsurvey.core.arrays import Array
from coagsurvey.core.dimensions import PLAIN, TIME, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.reasons import Cause, Reason, explain
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import DATASETS, Solution, stored_arrays
from coagsurvey.parsing.document import from_python
from coagsurvey.problem.keys import TIMES
from coagsurvey.store import layout
from coagsurvey.store.survey import Survey
from coagsurvey.tables.formats import csv_cell

_log = logging.getLogger(__name__)
_OF_SIZES = ("diameter", "dN_dlog10D")
_CHANNEL_SIZES = (
    "lower_diameter",
    "diameter",
    "upper_diameter",
    "lower_mass",
    "mass",
    "upper_mass",
)
_FEW = 1e-3  # of the particles. Fewer are the last edge of a spectrum that has evaporated.
_DATA_FILE = "measured.file"  # the column of that setting, beside the one of the measured values
_OF_CHANNELS = ("time", *_CHANNEL_SIZES, "measured", "modelled")


class Content(enum.Enum):
    """What a row stands for."""

    MOMENTS = enum.auto()  # an output
    SPECTRA = enum.auto()  # a bin at an output
    MEASURED = enum.auto()  # a channel of a scan


def export(
    survey: Survey, starts: Sequence[str], times: Sequence[str], content: Content
) -> tuple[list[str], Iterator[Row]]:
    """The columns, and the rows. These are made one run at a time."""
    names = survey.starting_with(starts)
    wanted = [t for text in times for t in TIMES.parser.read(from_python(text, "--time"), "t")]
    heads = dict(zip(sorted(survey.stored), survey.read(layout.read_head), strict=True))
    settings = {name: flat_settings(head.settings) for name, head in heads.items()}
    every = dict.fromkeys(key for flat in settings.values() for key in flat)
    varying = [key for key in every if len({flat.get(key) for flat in settings.values()}) > 1]
    chosen = [heads[name] for name in names]
    physical = [Scales.of(head.settings) is not None for head in chosen]
    if any(t.dimension == TIME for t in wanted) and not all(physical):
        raise InputError("--time has a unit, and some of these runs have none")

    def start_of(run: Solution) -> Row:
        _warn_of_magnified_peaks(run)
        return {"run": run.name} | {key: settings[run.name].get(key) for key in varying}

    if content is Content.MEASURED:
        names = _with_measurements(names, chosen)
        renamed = {key: _DATA_FILE if key == "measured" else key for key in ("run", *varying)}

        def compared() -> Iterator[Row]:
            for run in survey.solutions(names):
                start = {renamed[key]: value for key, value in start_of(run).items()}
                yield from (start | row for row in _channels(run, wanted))

        return [*renamed.values(), *_OF_CHANNELS], compared()

    spectra = content is Content.SPECTRA
    shape = ("t", "mass") if spectra else ("t",)
    stored = [n for n in DATASETS if DATASETS[n].dimensions == shape]
    stored = [name for name in stored if any(name in head.datasets for head in chosen)]
    if spectra:
        values = ["mass", "width", "n", *_OF_SIZES * any(physical), *stored[1:]]
    else:
        values = [*map(_moment, sorted({p for head in chosen for p in head.orders})), *stored]

    def rows() -> Iterator[Row]:
        for run in survey.solutions(names):
            start = start_of(run)
            for output in _nearest(run.name, run.t, wanted, "output"):
                found = _spectrum(run, output) if spectra else [_series(run, output)]
                yield from (start | {"t": float(run.t[output])} | row for row in found)

    return ["run", *varying, "t", *values], rows()


def _warn_of_magnified_peaks(run: Solution) -> None:
    """The rows have no errors, so values that `analyze` would withhold need a warning."""
    times = [t for t, each in run.diagnostics.magnifications if each.is_too_large]
    times = [t for t in times if np.interp(t, run.t, run.moment(0)) > _FEW * run.moment(0).max()]
    if times:
        why = explain(Reason(Cause.MAGNIFIED))
        _log.warning("%s is unreliable about t = %g to %g: %s.", run.name, times[0], times[-1], why)


def _moment(order: float) -> str:
    return f"M{order:g}"


def _nearest(name: str, times: Array, wanted: list[Measure], what: str) -> Iterable[int]:
    """Return the places of the times that are nearest to the wanted ones, or else of all."""
    rows = []
    for t, dimension in wanted:
        rows.append(row := int(np.abs(times - t).argmin()))
        if not math.isclose(times[row], t, rel_tol=1e-9):
            _log.warning(
                "%s has no %s at t = %g%s, so the nearest is given, at %g.%s",
                *(name, what, t, "" if dimension == PLAIN else " s", times[row]),
                " `times` adds one." if what == "output" else "",
            )
    return sorted(set(rows)) or range(times.size)


def _series(run: Solution, row: int) -> Row:
    found = dict(zip(map(_moment, run.order), run.moments[row].tolist(), strict=True))
    arrays = stored_arrays(run).items()
    return found | {
        n: float(values[row]) for n, values in arrays if DATASETS[n].dimensions == ("t",)
    }


def _spectrum(run: Solution, row: int) -> Iterator[Row]:
    """Up to the heaviest bin that holds anything."""
    columns: dict[str, Array] = {"mass": run.mass, "width": run.width}
    arrays = stored_arrays(run).items()
    columns |= {n: values[row] for n, values in arrays if DATASETS[n].dimensions == ("t", "mass")}
    if scales := Scales.of(run.settings):
        per_decade = scales.material.per_log_diameter(run.mass, run.n[row])
        columns |= dict(
            zip(_OF_SIZES, (scales.material.diameter(run.mass), per_decade), strict=True)
        )
    end = np.flatnonzero(run.n[row]).max(initial=0) + 1
    for values in zip(*(column[:end].tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, values, strict=True))


def _with_measurements(names: list[str], heads: list[layout.Head]) -> list[str]:
    found = [name for name, head in zip(names, heads, strict=True) if "measured" in head.datasets]
    if not found:
        raise InputError("--measured needs a run whose config has `measured`, and none here has")
    if left := len(names) - len(found):
        _log.warning("%d of the runs have no measurements, and are left out.", left)
    return found


def _channels(run: Solution, wanted: list[Measure]) -> Iterator[Row]:
    """Yield the particles in each channel of each scan. Total numbers have no sizes."""
    times, edges, measured, modelled = run.scan_time, run.channel_edges, run.measured, run.modelled
    assert times is not None and edges is not None and run.channel is not None
    assert measured is not None and modelled is not None
    sizes: list[Row] = [{}]
    if edges[0] and (scales := Scales.of(run.settings)):
        masses = np.column_stack([edges[:-1], run.channel, edges[1:]])
        table = np.hstack([scales.material.diameter(masses), masses]).tolist()
        sizes = [dict(zip(_CHANNEL_SIZES, row, strict=True)) for row in table]
    for scan in _nearest(run.name, times, wanted, "measurement"):
        for channel, row in enumerate(sizes):
            numbers = {"measured": measured[scan, channel], "modelled": modelled[scan, channel]}
            known = {name: float(each) for name, each in numbers.items() if np.isfinite(each)}
            yield {"time": float(times[scan])} | row | known


def write_csv(columns: list[str], rows: Iterable[Row], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([csv_cell(row.get(name)) for name in columns] for row in rows)


def write_json(columns: list[str], rows: Iterable[Row], file: TextIO) -> None:
    file.write("[")
    for place, row in enumerate(rows):
        whole: dict[str, Any] = {name: row.get(name) for name in columns}
        file.write(("," if place else "") + "\n " + json.dumps(whole, allow_nan=False))
    file.write("\n]\n")
