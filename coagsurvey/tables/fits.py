"""Fits, in each of the formats."""

import csv
import io
import json
from collections.abc import Callable
from typing import Any

from coagsurvey.core.field_units import field_unit
from coagsurvey.tables.cells import ABSENT, Section
from coagsurvey.tables.formats import csv_cell, latex_of, table_of
from coagsurvey.tables.notation import plain_numbers, with_errors

Entries = list[dict[str, Any]]


def _names(entries: Entries) -> tuple[list[str], list[str]]:
    """The settings that tell the fits apart, and the free values."""
    free = list(dict.fromkeys(name for entry in entries for name in entry["values"]))
    every = dict.fromkeys(name for entry in entries for name in entry["settings"])
    labels: list[str] = []

    def distinct(names: list[str]) -> int:
        return len({repr([entry["settings"].get(name) for name in names]) for entry in entries})

    for name in sorted(every, key=lambda name: (name in ("mu", "nu"), name.startswith("initial"))):
        if distinct([*labels, name]) > distinct(labels):
            labels.append(name)
    return labels, free


def _column(entries: Entries, name: str, pairs: list[tuple[Any, Any]]) -> tuple[list[str], str]:
    """Of values with their errors, or with None."""
    held = [k for k, (value, _) in enumerate(pairs) if isinstance(value, float)]
    si = next((entry["units"][name] for entry in entries if name in entry["units"]), "1")
    unit = field_unit(si, (pairs[k][0] for k in held))
    cells = [ABSENT if value is None else str(value) for value, _ in pairs]
    if held and pairs[held[0]][1] is None:
        texts = plain_numbers([pairs[k][0] / unit.size for k in held])
    else:
        texts = with_errors([(pairs[k][0] / unit.size, pairs[k][1] / unit.size) for k in held])
    for k, text in zip(held, texts, strict=True):
        cells[k] = text
    return cells, unit.name


def _section(entries: Entries) -> Section:
    labels, free = _names(entries)
    pairs = [[(each["settings"].get(name), None) for each in entries] for name in labels]
    pairs += [[(each["values"].get(n), each["errors"].get(n)) for each in entries] for n in free]
    pairs.append([(each["misfit"], each["misfit_err"]) for each in entries])
    header = [*(f"guess of {name}" if name in free else name for name in labels), *free, "misfit"]
    columns, units = zip(
        *map(_column, [entries] * len(pairs), [*labels, *free, ""], pairs), strict=True
    )
    notes = list(dict.fromkeys(each["notes"] for each in entries if each["notes"]))
    cells = [list(line) for line in zip(*columns, strict=True)]
    section = Section(
        "Fits",
        header,
        cells,
        len(labels),
        notes,
        {n: u for n, u in zip(header, units, strict=True) if u},
    )
    if len({each["notes"] for each in entries}) > 1:
        header.append("note")
        for line, each in zip(cells, entries, strict=True):
            line.append(str(notes.index(each["notes"]) + 1) if each["notes"] else "")
    return section


def _as_csv(entries: Entries) -> str:
    (labels, free), text = _names(entries), io.StringIO()
    labels, rest = (
        [name for name in labels if name not in free],
        ("misfit", "misfit_err", "correlation", "notes"),
    )
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["run", *labels, *(name + end for name in free for end in ("", "_err")), *rest])
    for each in entries:
        cells = [each["run"], *map(each["settings"].get, labels)]
        cells += [each[part].get(name) for name in free for part in ("values", "errors")]
        writer.writerow(map(csv_cell, [*cells, *map(each.get, rest)]))
    return text.getvalue()


FIT_FORMATS: dict[str, Callable[[Entries], str]] = {
    "table": lambda entries: table_of([_section(entries)]),
    "csv": _as_csv,
    "json": lambda entries: json.dumps(entries, indent=1, allow_nan=False) + "\n",
    "latex": lambda entries: latex_of([_section(entries)]),
}
