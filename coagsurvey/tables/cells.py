"""What the table for people shows: a section for each topic, as rows of plain cells."""

import itertools
import re
from collections import defaultdict
from typing import Any, NamedTuple

from coagsurvey.analysis.compare import AGREEMENT, authority, gaps
from coagsurvey.analysis.field import Row, Topic
from coagsurvey.analysis.fields import FIELDS, TOPICS, VERDICTS
from coagsurvey.core.field_units import FieldUnit, field_unit
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.core.words import as_fraction, kernel_label
from coagsurvey.parsing.choice import PARAM
from coagsurvey.tables.notation import plain_numbers, with_errors

ABSENT = "-"
COLUMNS = VERDICTS | {name: field.column for name, field in FIELDS.items()}


class Section(NamedTuple):
    title: str
    header: list[str]  # the names of fields
    cells: list[list[str]]
    labels: int  # how many of the columns say which run a row is
    notes: list[str]
    units: dict[str, str]


def _names(topic: Topic) -> list[str]:
    names = [name for name, column in COLUMNS.items() if topic in column.topics]
    names.sort(key=lambda name: COLUMNS[name].place)
    return [
        each for name in names for each in (FIELDS[name].columns[::2] if name in FIELDS else [name])
    ]


def _value(row: Row, name: str) -> Any:
    if name.startswith(PARAM):
        return row["params"].get(name.removeprefix(PARAM))
    return row[name] if name in row else row["problem"].get(name)


def _cell(row: Row, name: str) -> str:
    """Of a value that has neither a unit nor an error."""
    value = _value(row, name)
    if name == "kernel":  # a physical run's parameters have units, and so columns of their own
        return kernel_label(value, {} if row["units"] else row["params"])
    if value is None:
        return ABSENT
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name in ("mu", "nu", "lambda"):
        return as_fraction(value)
    if name == "n0":
        return f"{value:g}"
    if name.endswith("_rel_err"):
        return f"{value:.1e}"
    if name.endswith("_theory"):
        return f"{value:.4f}".rstrip("0").rstrip(".")
    return f"{value:g}" if isinstance(value, float) else str(value)


def _column(rows: list[Row], name: str) -> tuple[list[str], str]:
    """Its cells, in one unit and one notation, and that unit."""
    values = [_value(row, name) for row in rows]
    held = [k for k, value in enumerate(values) if isinstance(value, float)]
    si = {(rows[k]["units"] or {}).get(name, "1") for k in held}
    unit = field_unit(si.pop(), (values[k] for k in held)) if len(si) == 1 else FieldUnit()
    cells, numbers = [_cell(row, name) for row in rows], [values[k] / unit.size for k in held]
    texts = [cells[k] for k in held]
    if name in FIELDS:
        errors = (rows[k][f"{name}_err"] / unit.size for k in held)
        texts = with_errors(list(zip(numbers, errors, strict=True)))
    elif any(row["units"] for row in rows) and not name.endswith(("_theory", "_err", "mu", "nu")):
        texts = plain_numbers(numbers)
    for k, text in zip(held, texts, strict=True):
        cells[k] = re.sub(r"\(.*\)", "", text) if name == "sigma_from_tau" else text  # tau's error
    return cells, unit.name


def _section(title: str, rows: list[Row], header: list[str], labels: int) -> Section:
    columns, units = zip(*(_column(rows, name) for name in header), strict=True)
    cells = [list(line) for line in zip(*columns, strict=True)]
    return Section(
        title, header, cells, labels, [], {n: u for n, u in zip(header, units, strict=True) if u}
    )


def _notes(row: Row, header: list[str]) -> str:
    """Return the notes, without those on unasked fields that have no column in this section."""
    shown = [
        note.text
        for note in row["note_list"]
        if not note.unasked_fields or set(note.unasked_fields) & set(header)
    ]
    return " ".join(shown)


def _labels(rows: list[Row]) -> list[str]:
    """mu and nu, and as much more as it takes to tell the runs apart."""
    names = [] if all(row["units"] for row in rows) else ["mu", "nu"]
    if names and any(row["mu"] is None and row["lambda"] is not None for row in rows):
        names.append("lambda")  # a local kernel has only that
    if any(row["kernel"] != "power" for row in rows):
        names.append("kernel")
    if any(row["n0"] for row in rows):
        names.append("n0")
    elif all(row["regime"] == INSTANTANEOUS and not (row["units"] or row["open"]) for row in rows):
        names.append("n_min")
    if len({row["method"] for row in rows}) > 1:
        names.append("method")

    def distinct(names: list[str]) -> int:
        return len({tuple(_cell(row, name) for name in names) for row in rows})

    params = [PARAM + name for row in rows if row["units"] for name in row["params"]]
    of_problem = dict.fromkeys([*params, *(name for row in rows for name in row["problem"])])
    for name in (
        *of_problem,
        "gel",
        "accuracy",
        "bins_per_decade",
        "decades",
        "n_min",
        "t_end",
        "run",
    ):
        if distinct([*names, name]) > distinct(names):
            names.append(name)
    return names


def sections(rows: list[Row]) -> list[Section]:
    found = []
    noted: set[str] = set()
    for physical, topic in itertools.product((True, False), TOPICS):
        members = [row for row in rows if topic.applies(row) and bool(row["units"]) == physical]
        if not members:
            continue
        labels = _labels(members)
        shown = [name for name in _names(topic) if any(r[name] is not None for r in members)]
        shown = [name for name in shown if name.removesuffix("_theory") in shown]
        fresh = [_notes(row, shown) if row["run"] not in noted else "" for row in members]
        notes = list(dict.fromkeys(filter(None, fresh)))
        if not (shown or notes):
            continue
        noted.update(row["run"] for row in members)
        section = _section(topic.title, members, labels + shown, len(labels))
        if len(set(fresh)) > 1:  # a note that holds for every row needs no column
            section.header.append("note")
            for line, note in zip(section.cells, fresh, strict=True):
                line.append(str(notes.index(note) + 1) if note else "")
        found.append(section._replace(notes=notes))
    return found + _comparisons(rows)


def _comparisons(rows: list[Row]) -> list[Section]:
    """Return a section for each two methods that have solved the same problems."""
    by_name = {row["run"]: row for row in rows}
    by_methods = defaultdict(list)
    for row in rows:
        other = by_name.get(row["compared_with"])
        if other and authority(other) > authority(row):
            by_methods[row["method"], other["method"]].append(row)
    return [_comparison(members, by_name) for members in by_methods.values()]


def _comparison(members: list[Row], by_name: dict[str, Row]) -> Section:
    labels, cells = _labels(members), []
    for row in members:
        other = by_name[row["compared_with"]]
        for name, gap in gaps(row, other).items():
            verdict = "agree" if gap <= AGREEMENT else "DISAGREE"
            values = [*_column([row, other], name)[0], f"{gap:.1f}", verdict]
            cells.append([*(_cell(row, label) for label in labels), name, *values])
    header = [*labels, "field", row["method"], other["method"], "bars apart", "verdict"]
    return Section("The two methods side by side", header, cells, len(labels) + 1, [], {})
