"""The output of `coagsurvey fit`: a table for people, CSV, JSON or LaTeX.

`FIT_FORMATS` has a function for each choice of `--format`, and the report uses `section_of_fits`.
Nothing is fitted here. They take a list of *entries*, each of which is one fit of a coagulation
model to measurements, as its JSON has it:

- `values` and `errors`: the *free* parameters, which the fit has adjusted, by name. One that the
  data do not fix is None.
- `settings`: the inputs of the model, in which a free parameter has its first guess.
- `units`: the SI unit of each name.
- `run`: the name of the best run. Its `misfit` is sum |model - measured| / sum measured.
- `misfit_err`, `notes`, and `correlation`, the matrix of the free parameters' correlations.

The *labels* are the columns of settings that say which fit a row is. They are chosen greedily, and
the CSV has them too. Users' scripts depend on the names in CSV and JSON, so those must not change.
The layout of the table and of the LaTeX may be changed.
"""

import csv
import io
import json
from collections.abc import Callable
from typing import Any

from coagsurvey.core.display_units import DisplayUnit
from coagsurvey.tables.cells import columns_by_unit
from coagsurvey.tables.formats import csv_cell
from coagsurvey.tables.latex import latex_of
from coagsurvey.tables.notation import plain_number, with_error
from coagsurvey.tables.section import ABSENT, Section, TableColumn, telling_apart
from coagsurvey.tables.terminal import text_of

Entries = list[dict[str, Any]]


def _free_names(entries: Entries) -> list[str]:
    return list(dict.fromkeys(name for entry in entries for name in entry["values"]))


def _label_names(entries: Entries) -> list[str]:
    """Return the settings that tell the fits apart. Those that may follow from others come last."""

    def lateness(name: str) -> tuple[bool, bool]:
        # False sorts first. The initial condition comes late, and the kernel's exponents last.
        return name in ("mu", "nu"), name.startswith("initial")

    def column_of(name: str) -> list[str]:
        return [repr(entry["settings"].get(name)) for entry in entries]

    names = dict.fromkeys(name for entry in entries for name in entry["settings"])
    return telling_apart([], sorted(names, key=lateness), column_of)


def _columns(
    entries: Entries, name: str, values: list[Any], errors: list[Any] | None = None
) -> list[TableColumn]:
    """Return the column of these values, or one for each of their dimensions."""

    def cell_of(index: int, unit: DisplayUnit) -> str:
        value = values[index]
        error = errors[index] if errors else None
        if not isinstance(value, float):
            return ABSENT if value is None else str(value)
        if error is None:
            return plain_number(value / unit.size)
        return with_error(value / unit.size, error / unit.size)

    si_units = [entry["units"].get(name, "1") for entry in entries]
    return columns_by_unit(name, values, si_units, cell_of)


def _label_columns(entries: Entries) -> list[TableColumn]:
    """Return the columns that tell the fits apart.

    A parameter that some fit leaves free may get two columns: its value in the fits that hold it
    fixed, and its first guess in the others.
    """
    columns = []
    free = _free_names(entries)
    labels = _label_names(entries)
    for name in dict.fromkeys([*labels, *free]):
        settings = [entry["settings"].get(name) for entry in entries]
        if name not in free:
            columns += _columns(entries, name, settings)
            continue
        is_free = [name in entry["values"] for entry in entries]
        held = [None if is_free[k] else each for k, each in enumerate(settings)]
        guesses = [each if is_free[k] else None for k, each in enumerate(settings)]
        if any(each is not None for each in held):
            columns += [_prefixed("held", each) for each in _columns(entries, name, held)]
        if name in labels and len(set(guesses) - {None}) > 1:
            columns += [_prefixed("guess of", each) for each in _columns(entries, name, guesses)]
    return columns


def _other_differences(entries: Entries) -> list[TableColumn]:
    """Return a column for each further setting in which the fits differ."""
    shown = {"mu", "nu", *_free_names(entries), *_label_names(entries)}
    columns = []
    for name in dict.fromkeys(name for entry in entries for name in entry["settings"]):
        settings = [entry["settings"].get(name) for entry in entries]
        if name not in shown and len(set(map(repr, settings))) > 1:
            columns += _columns(entries, name, settings)
    return columns


def _prefixed(words: str, column: TableColumn) -> TableColumn:
    heading = column.heading
    heading = heading._replace(
        name=f"{words} {heading.name}", words=f"{words} {heading.words}".strip()
    )
    return column._replace(heading=heading)


def section_of_fits(entries: Entries) -> Section:
    """Return the table with a row for each fit."""
    values = []
    for name in _free_names(entries):
        found = [entry["values"].get(name) for entry in entries]
        errors = [entry["errors"].get(name) for entry in entries]
        values += _columns(entries, name, found, errors)
    misfits = [entry["misfit"] for entry in entries]
    values += _columns(entries, "misfit", misfits, [entry["misfit_err"] for entry in entries])
    notes = [entry["notes"] for entry in entries]
    return Section("Fits", _label_columns(entries), values + _other_differences(entries), notes)


def _as_csv(entries: Entries) -> str:
    """Return a line for each fit, in SI units, with each free parameter followed by its error."""
    free = _free_names(entries)
    labels = [name for name in _label_names(entries) if name not in free]
    of_values = [name + ending for name in free for ending in ("", "_err")]
    rest = ("misfit", "misfit_err", "correlation", "notes")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["run", *labels, *of_values, *rest])
    for entry in entries:
        cells = [entry["run"], *map(entry["settings"].get, labels)]
        cells += [entry[part].get(name) for name in free for part in ("values", "errors")]
        cells += map(entry.get, rest)
        writer.writerow(map(csv_cell, cells))
    return text.getvalue()


FIT_FORMATS: dict[str, Callable[[Entries], str]] = {
    "table": lambda entries: text_of([section_of_fits(entries)]),
    "csv": _as_csv,
    "json": lambda entries: json.dumps(entries, indent=1, allow_nan=False) + "\n",
    "latex": lambda entries: latex_of([section_of_fits(entries)]),
}
