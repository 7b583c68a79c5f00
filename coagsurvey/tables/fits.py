"""The output of `coagsurvey fit`: a table for people, CSV, JSON or LaTeX.

Each *entry* is one fit, as its JSON has it.
"""

import csv
import io
import json
from collections.abc import Callable
from typing import Any

from coagsurvey.core.field_units import field_unit
from coagsurvey.tables.formats import csv_cell
from coagsurvey.tables.headings import heading_of
from coagsurvey.tables.latex import latex_of
from coagsurvey.tables.notation import plain_number, with_error
from coagsurvey.tables.section import ABSENT, Section, TableColumn, telling_apart
from coagsurvey.tables.terminal import text_of

Entries = list[dict[str, Any]]


def _free_names(entries: Entries) -> list[str]:
    return list(dict.fromkeys(name for entry in entries for name in entry["values"]))


def _label_names(entries: Entries) -> list[str]:
    """Return the settings that tell the fits apart. Those that may follow from others come last."""
    every = dict.fromkeys(name for entry in entries for name in entry["settings"])
    candidates = sorted(every, key=lambda name: (name in ("mu", "nu"), name.startswith("initial")))
    return telling_apart(
        [], candidates, lambda name: [repr(entry["settings"].get(name)) for entry in entries]
    )


def _column(entries: Entries, name: str, values: list[Any], errors: list[Any]) -> TableColumn:
    """Return the column of these values, in one unit. A setting has None for its errors."""
    si_unit = next((entry["units"][name] for entry in entries if name in entry["units"]), "1")
    unit = field_unit(si_unit, (value for value in values if isinstance(value, float)))
    cells = []
    for value, error in zip(values, errors, strict=True):
        if not isinstance(value, float):
            cells.append(ABSENT if value is None else str(value))
        elif error is None:
            cells.append(plain_number(value / unit.size))
        else:
            cells.append(with_error(value / unit.size, error / unit.size))
    return TableColumn(heading_of(name)._replace(unit=unit.name), cells)


def section_of_fits(entries: Entries) -> Section:
    """Return the table with a row for each fit."""

    def of_each(part: str, name: str) -> list[Any]:
        return [entry[part].get(name) for entry in entries]

    free = _free_names(entries)
    labels = []
    for name in _label_names(entries):
        column = _column(entries, name, of_each("settings", name), [None] * len(entries))
        if name in free:
            words = f"guess of {column.heading.words}".strip()
            heading = column.heading._replace(name=f"guess of {name}", words=words)
            column = column._replace(heading=heading)
        labels.append(column)

    values = [
        _column(entries, name, of_each("values", name), of_each("errors", name)) for name in free
    ]
    misfits, errors = ([entry[name] for entry in entries] for name in ("misfit", "misfit_err"))
    values.append(_column(entries, "misfit", misfits, errors))
    return Section("Fits", labels, values, [entry["notes"] for entry in entries])


def _as_csv(entries: Entries) -> str:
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
