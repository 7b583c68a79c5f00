"""Stored runs as tidy rows: one for each time, or for each time and bin."""

import csv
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
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import DATASETS, Solution, stored_arrays
from coagsurvey.parsing.document import from_python
from coagsurvey.problem.keys import TIMES
from coagsurvey.store import layout
from coagsurvey.store.survey import Survey
from coagsurvey.tables.formats import csv_cell

_log = logging.getLogger(__name__)
_OF_SIZES = ("diameter", "dN_dlog10D")


def export(
    survey: Survey, starts: Sequence[str], times: Sequence[str], spectra: bool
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
    shape = ("t", "mass") if spectra else ("t",)
    stored = [n for n in DATASETS if DATASETS[n].dimensions == shape]
    stored = [name for name in stored if any(name in head.datasets for head in chosen)]
    if spectra:
        values = ["mass", "width", "n", *_OF_SIZES * any(physical), *stored[1:]]
    else:
        values = [*map(_moment, sorted({p for head in chosen for p in head.orders})), *stored]

    def rows() -> Iterator[Row]:
        for run in survey.solutions(names):
            start = {"run": run.name} | {key: settings[run.name].get(key) for key in varying}
            for output in _outputs(run, wanted):
                found = _spectrum(run, output) if spectra else [_series(run, output)]
                yield from (start | {"t": float(run.t[output])} | row for row in found)

    return ["run", *varying, "t", *values], rows()


def _moment(order: float) -> str:
    return f"M{order:g}"


def _outputs(run: Solution, wanted: list[Measure]) -> Iterable[int]:
    rows = []
    for t, dimension in wanted:
        rows.append(row := int(np.abs(run.t - t).argmin()))
        if not math.isclose(run.t[row], t, rel_tol=1e-9):
            _log.warning(
                "%s has no output at t = %g%s, so the nearest is given, at %g. `times` adds one.",
                *(run.name, t, "" if dimension == PLAIN else " s", run.t[row]),
            )
    return sorted(set(rows)) or range(run.t.size)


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
