"""The work of `coagsurvey export`: the stored arrays of a survey's runs as one flat table.

`export` returns the columns' names and the rows, and `write_csv` or `write_json` prints them. A row
begins with the run's name and the settings in which the file's runs differ. The rest depends on the
`Content`. An *output* is one stored time of a run. A *scan* is one measurement by an instrument,
with a number of particles in each of its *channels* of size.

The values are as stored, in SI units if the run is *physical* (has units). They are never
interpolated in time, and have no error estimates. A *dataset* is one stored array, and a *setting*
is an input of a run. The runs are read one at a time, so that a survey need not fit in memory.

Users' scripts depend on the columns' names and meanings, so those must not change. The messages may
be reworded. `_NEGLIGIBLE_SHARE` and the tolerance on times decide only whether a warning is given.
"""

import csv
import enum
import json
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.flat import flat_settings
from coagsurvey.core.arrays import Array
from coagsurvey.core.dimensions import PLAIN, TIME, SIValue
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

# The dimensions of the datasets that have a value for each output, and for each output and bin.
_PER_OUTPUT = ("t",)
_PER_BIN = ("t", "mass")

# In the order in which `_channel_sizes` computes them.
_CHANNEL_SIZES = (
    "lower_diameter",
    "diameter",
    "upper_diameter",
    "lower_mass",
    "mass",
    "upper_mass",
)
_CHANNEL_COLUMNS = ["time", *_CHANNEL_SIZES, "measured", "modelled"]
# The column of the setting `measured`, where the measured values have taken that name.
_DATA_FILE_COLUMN = "measured.file"
# A share of a run's greatest number of particles. With fewer left, the spectrum has all but
# evaporated, and its errors get no warning.
_NEGLIGIBLE_SHARE = 1e-3


class Content(enum.Enum):
    """What a row stands for."""

    MOMENTS = enum.auto()  # an output, with its moments and its other single numbers
    SPECTRA = enum.auto()  # a bin at an output
    MEASURED = enum.auto()  # a channel of a scan, with the measured and the modelled number


def export(
    survey: Survey, name_prefixes: Sequence[str], times: Sequence[str], content: Content
) -> tuple[list[str], Iterator[Row]]:
    """Return the columns' names, and the rows as dicts. A row may lack some of the columns.

    Args:
        name_prefixes: The beginnings of the runs' names. If there are none, all runs are exported.
        times: The times as the user has typed them, such as "2 h". If there are none, all are.
    """
    names = survey.starting_with(name_prefixes)
    # Each text is read as the config's `times` would be, and gives pairs (SI value, dimension).
    wanted = [t for text in times for t in TIMES.parser.read(from_python(text, "--time"), "t")]
    # A head has a run's settings and the names of its datasets, without the arrays.
    all_heads = dict(zip(sorted(survey.stored), survey.read(layout.read_header), strict=True))
    settings = {name: flat_settings(head.settings) for name, head in all_heads.items()}
    heads = [all_heads[name] for name in names]
    if any(t.dimension == TIME for t in wanted) and not all(map(_is_physical, heads)):
        raise InputError(
            "--time has a unit, and some of these runs have none. Give a plain number, or choose "
            "the physical runs with --run."
        )

    column_of_setting = {key: key for key in _differing_keys(list(settings.values()))}
    rows_of: Callable[[Solution, list[SIValue]], Iterator[Row]]
    if content is Content.MEASURED:
        names = _with_measurements(names, heads)
        if "measured" in column_of_setting:
            column_of_setting["measured"] = _DATA_FILE_COLUMN
        value_columns, rows_of = _CHANNEL_COLUMNS, _channel_rows
    elif content is Content.SPECTRA:
        value_columns, rows_of = _spectrum_columns(heads), _spectrum_rows
    else:
        value_columns, rows_of = _moment_columns(heads), _moment_rows

    def rows() -> Iterator[Row]:
        for run in survey.solutions(names):
            _warn_of_magnified_peaks(run)
            labels: Row = {"run": run.name}
            for key, column in column_of_setting.items():
                labels[column] = settings[run.name].get(key)
            for row in rows_of(run, wanted):
                yield labels | row

    return ["run", *column_of_setting.values(), *value_columns], rows()


def _is_physical(head: layout.RunHeader) -> bool:
    return Scales.of(head.settings) is not None


def _differing_keys(settings: list[dict[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for of_run in settings for key in of_run)
    return [key for key in keys if len({of_run.get(key) for of_run in settings}) > 1]


def _datasets_in_any(heads: list[layout.RunHeader], dimensions: tuple[str, ...]) -> list[str]:
    """Return the names of the datasets with these dimensions that any of the runs has stored."""
    declared = [name for name, dataset in DATASETS.items() if dataset.dimensions == dimensions]
    return [name for name in declared if any(name in head.datasets for head in heads)]


def _warn_of_magnified_peaks(run: Solution) -> None:
    """Warn of the times at which growth or evaporation has magnified an unresolved peak's error.

    A peak that is narrower than the bins gets a false width, which grows as its particles drift
    apart. `analyze` would decline to give such values, but the exported rows cannot show it.
    """
    times = [t for t, errors in run.diagnostics.magnifications if errors.is_too_large]
    if not times:
        return
    number = run.moment(0)
    times = [t for t in times if np.interp(t, run.t, number) > _NEGLIGIBLE_SHARE * number.max()]
    if times:
        why = explain(Reason(Cause.MAGNIFIED))
        _log.warning("%s is unreliable about t = %g to %g: %s.", run.name, times[0], times[-1], why)


def _nearest_times(
    run_name: str, times: Array, wanted: list[SIValue], what: str, advice: str = ""
) -> Iterable[int]:
    """Return the indices of the times nearest to the wanted ones, or of all if none is wanted.

    A wanted time that is not among them gets a warning, which calls each of the times `what`.
    """
    if not wanted:
        return range(times.size)
    indices = set()
    for t, dimension in wanted:
        nearest = int(np.abs(times - t).argmin())
        indices.add(nearest)
        if not math.isclose(times[nearest], t, rel_tol=1e-9):
            unit = "" if dimension == PLAIN else " s"
            warning = (
                f"{run_name} has no {what} at t = {t:g}{unit}, so the nearest is given, "
                f"at {times[nearest]:g}{unit}. {advice}"
            )
            _log.warning("%s", warning.rstrip())
    return sorted(indices)


def _wanted_outputs(run: Solution, wanted: list[SIValue]) -> Iterable[int]:
    advice = "To get that time, add it to `times` in the config and run it again."
    return _nearest_times(run.name, run.t, wanted, "output", advice)


def _moment_name(order: float) -> str:
    return f"M{order:g}"


def _moment_columns(heads: list[layout.RunHeader]) -> list[str]:
    orders = sorted({order for head in heads for order in head.orders})
    return ["t", *map(_moment_name, orders), *_datasets_in_any(heads, _PER_OUTPUT)]


def _moment_rows(run: Solution, wanted: list[SIValue]) -> Iterator[Row]:
    """Yield a row for each output, with its moments and every other dataset of time alone."""
    moment_names = [_moment_name(order) for order in run.order]
    arrays = stored_arrays(run)
    for output in _wanted_outputs(run, wanted):
        row = {"t": float(run.t[output])}
        row.update(zip(moment_names, run.moments[output].tolist(), strict=True))
        for name, values in arrays.items():
            if DATASETS[name].dimensions == _PER_OUTPUT:
                row[name] = float(values[output])
        yield row


def _spectrum_columns(heads: list[layout.RunHeader]) -> list[str]:
    columns = ["t", "mass", "width", "n"]  # a bin's mass and width, and the spectrum n = dN/dm
    if any(map(_is_physical, heads)):
        columns += ["diameter", "dN_dlog10D"]
    return columns + [name for name in _datasets_in_any(heads, _PER_BIN) if name != "n"]


def _spectrum_rows(run: Solution, wanted: list[SIValue]) -> Iterator[Row]:
    """Yield a row for each bin at each output, up to the heaviest bin that holds anything."""
    scales = Scales.of(run.settings)
    for output in _wanted_outputs(run, wanted):
        columns: dict[str, Array] = {"mass": run.mass, "width": run.width}
        for name, values in stored_arrays(run).items():
            if DATASETS[name].dimensions == _PER_BIN:
                columns[name] = values[output]
        if scales:
            columns["diameter"] = scales.material.diameter(run.mass)
            columns["dN_dlog10D"] = scales.material.per_log_diameter(run.mass, run.n[output])
        bin_count = np.flatnonzero(run.n[output]).max(initial=0) + 1
        lists = [column[:bin_count].tolist() for column in columns.values()]
        time = {"t": float(run.t[output])}
        for of_bin in zip(*lists, strict=True):
            yield time | dict(zip(columns, of_bin, strict=True))


def _with_measurements(names: list[str], heads: list[layout.RunHeader]) -> list[str]:
    """Return the names of the runs that have measurements, and warn if others are left out."""
    found = [name for name, head in zip(names, heads, strict=True) if "measured" in head.datasets]
    if not found:
        raise InputError(
            "none of these runs has measurements. Leave out --measured, or export a run whose "
            "config has the key `measured`."
        )
    if len(found) < len(names):
        left_out = len(names) - len(found)
        _log.warning("%d of the runs have no measurements, and are left out.", left_out)
    return found


def _channel_rows(run: Solution, wanted: list[SIValue]) -> Iterator[Row]:
    """Yield a row for each channel of each scan. A number that is not finite is left out."""
    times, measured, modelled = run.scan_time, run.measured, run.modelled
    assert times is not None and measured is not None and modelled is not None
    channels = _channel_sizes(run)
    for scan in _nearest_times(run.name, times, wanted, "measurement"):
        for channel, sizes in enumerate(channels):
            numbers = {"measured": measured[scan, channel], "modelled": modelled[scan, channel]}
            known = {name: float(each) for name, each in numbers.items() if np.isfinite(each)}
            yield {"time": float(times[scan])} | sizes | known


def _channel_sizes(run: Solution) -> list[Row]:
    """Return each channel's lower edge, middle and upper edge, as diameters and as masses.

    Measurements of the total number have one channel, which begins at 0 and has no sizes.
    """
    edges = run.channel_edges
    assert edges is not None and run.channel is not None
    scales = Scales.of(run.settings)
    if not edges[0] or not scales:
        return [{}]
    masses = np.column_stack([edges[:-1], run.channel, edges[1:]])
    table = np.hstack([scales.material.diameter(masses), masses]).tolist()
    return [dict(zip(_CHANNEL_SIZES, sizes, strict=True)) for sizes in table]


def write_csv(columns: list[str], rows: Iterable[Row], file: TextIO) -> None:
    """Write a line of names, and a line for each row. A missing value is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([csv_cell(row.get(name)) for name in columns] for row in rows)


def write_json(columns: list[str], rows: Iterable[Row], file: TextIO) -> None:
    """Write a JSON list with an object on each line, one at a time. A missing value is null."""
    file.write("[")
    separator = "\n "
    for row in rows:
        with_all_columns = {name: row.get(name) for name in columns}
        file.write(separator + json.dumps(with_all_columns, allow_nan=False))
        separator = ",\n "
    file.write("\n]\n")
