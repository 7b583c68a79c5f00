"""Arranges the analysis of a survey as tables for people, with a section for each topic.

A section has the runs that its topic applies to, and the fields that any of them has a value for.
Physical runs get sections of their own, in the units of their field.
"""

from collections import defaultdict
from typing import Any

from coagsurvey.analysis.compare import AGREEMENT, authority, gaps
from coagsurvey.analysis.field import Row, Topic
from coagsurvey.analysis.fields import FIELDS, TOPICS
from coagsurvey.core.field_units import FieldUnit, field_unit
from coagsurvey.core.regime import GELLING, INSTANTANEOUS
from coagsurvey.core.words import as_fraction, kernel_label
from coagsurvey.parsing.choice import PARAM
from coagsurvey.tables.headings import (
    CONJECTURES,
    FIELD_COLUMNS,
    OF_THE_CONJECTURE,
    THEORY,
    heading_of,
)
from coagsurvey.tables.notation import beside, plain_number, with_error
from coagsurvey.tables.section import ABSENT, Heading, Section, TableColumn, telling_apart

# Where the problem does not tell two runs apart, these are tried in turn.
_LAST_LABELS = ("gel", "accuracy", "bins_per_decade", "decades", "n_min", "t_end", "run")


def sections(rows: list[Row]) -> list[Section]:
    """Return the tables of these runs. A run's notes stand under the first table that has it."""
    found = []
    listed: set[str] = set()
    for is_physical in (True, False):
        runs = [row for row in rows if bool(row["units"]) == is_physical]
        for topic in TOPICS:
            members = [row for row in runs if topic.applies(row)]
            section = _section(topic, members, listed) if members else None
            if section and (section.values or section.footnotes):
                found.append(section)
                listed.update(row["run"] for row in members)
    if others := [row for row in rows if row["run"] not in listed]:
        found.append(_without_values(others))
    return found + _comparisons(rows)


def _section(topic: Topic, rows: list[Row], listed: set[str]) -> Section:
    names = _fields_shown(topic, rows)
    values = [_column(rows, name) for name in names]
    notes = ["" if row["run"] in listed else _notes(row, names) for row in rows]
    caption = ""
    if all(row["regime"] == GELLING for row in rows) and CONJECTURES.keys() & set(names):
        caption = OF_THE_CONJECTURE
        for place, name in enumerate(names):
            if name in CONJECTURES:
                values[place] = values[place]._replace(heading=CONJECTURES[name])
    return Section(topic.title, _labels(rows), values, notes, caption)


def _without_values(rows: list[Row]) -> Section:
    """Return a section for the runs that suit no topic, so that their notes are not lost."""
    values = [_column(rows, name) for name in ("regime", "stop_reason")]
    return Section("Other runs", _labels(rows), values, [row["notes"] for row in rows])


def _fields_shown(topic: Topic, rows: list[Row]) -> list[str]:
    """Return the topic's fields that have a value in some row, each followed by its prediction."""
    of_topic = [name for name, column in FIELD_COLUMNS.items() if topic in column.topics]
    shown = []
    for name in sorted(of_topic, key=lambda name: FIELD_COLUMNS[name].place):
        if any(row[name] is not None for row in rows):
            shown.append(name)
            if any(row.get(name + THEORY) is not None for row in rows):
                shown.append(name + THEORY)
    return shown


def _notes(row: Row, fields_shown: list[str]) -> str:
    """Return the notes, without those on unasked fields that have no column in this section."""
    shown = [
        note.text
        for note in row["note_list"]
        if not note.unasked_fields or set(note.unasked_fields) & set(fields_shown)
    ]
    return " ".join(shown)


def _labels(rows: list[Row]) -> list[TableColumn]:
    """Return the columns of mu and nu, and as many more as it takes to tell the runs apart."""
    names = []
    if not all(row["units"] for row in rows):
        names += ["mu", "nu"]
        if any(row["mu"] is None and row["lambda"] is not None for row in rows):
            names.append("lambda")  # a local kernel has only that
    if any(row["kernel"] != "power" for row in rows):
        names.append("kernel")
    if any(row["n0"] for row in rows):
        names.append("n0")
    elif all(row["regime"] == INSTANTANEOUS and not (row["units"] or row["open"]) for row in rows):
        names.append("n_min")
    if len({row["method"] for row in rows}) > 1:
        names.append("method")

    # Without units, the parameters are part of the kernel's label.
    params = [PARAM + name for row in rows if row["units"] for name in row["params"]]
    of_problem = [name for row in rows for name in row["problem"]]
    candidates = dict.fromkeys([*params, *of_problem, *_LAST_LABELS])
    names = telling_apart(names, candidates, lambda name: _column(rows, name).cells)
    return [_column(rows, name) for name in names]


def _value(row: Row, name: str) -> Any:
    if name.startswith(PARAM):
        return row["params"].get(name.removeprefix(PARAM))
    return row[name] if name in row else row["problem"].get(name)


def _column(rows: list[Row], name: str) -> TableColumn:
    """Return the column of a field or a setting, in one unit that suits all its numbers."""
    numeric = [row for row in rows if isinstance(_value(row, name), float)]
    si_units = {(row["units"] or {}).get(name, "1") for row in numeric}
    unit = FieldUnit()
    if len(si_units) == 1:
        unit = field_unit(si_units.pop(), (_value(row, name) for row in numeric))
    heading = heading_of(name)._replace(unit=unit.name)
    return TableColumn(heading, [_cell(row, name, unit) for row in rows])


def _cell(row: Row, name: str, unit: FieldUnit) -> str:
    value = _value(row, name)
    if name == "kernel":  # a physical run's parameters have units, and so columns of their own
        return kernel_label(value, {} if row["units"] else row["params"])
    if value is None:
        return ABSENT
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name in ("mu", "nu", "lambda"):
        return as_fraction(value)
    if name in FIELDS:
        text = with_error(value / unit.size, row[f"{name}_err"] / unit.size)
        if name == "sigma_from_tau" and text.endswith(")"):  # its error is that of tau, beside it
            return text.partition("(")[0]
        return text
    if name.endswith("_rel_err"):
        return plain_number(value, digits=2)
    if name.endswith(THEORY):
        measured = name.removesuffix(THEORY)
        return beside(value, row[measured], row[f"{measured}_err"])
    if isinstance(value, float) or name == "n0":
        return plain_number(value / unit.size)
    return str(value)


def _comparisons(rows: list[Row]) -> list[Section]:
    """Return a section for each two methods that have solved the same problems."""
    by_name = {row["run"]: row for row in rows}
    by_methods = defaultdict(list)
    for row in rows:
        reference = by_name.get(row["compared_with"])
        if reference and authority(reference) > authority(row):
            by_methods[row["method"], reference["method"]].append((row, reference))
    return [_comparison(pairs, *methods) for methods, pairs in by_methods.items()]


def _comparison(pairs: list[tuple[Row, Row]], method: str, reference_method: str) -> Section:
    """Return a table with a line for each field of each run that the reference has too."""
    runs, fields, lines = [], [], []
    for row, reference in pairs:
        for name, gap in gaps(row, reference).items():
            both = _column([row, reference], name)
            verdict = "agree" if gap <= AGREEMENT else "DISAGREE"
            runs.append(row)
            fields.append(both.heading)
            lines.append([*both.cells, f"{gap:.1f}", verdict])
    names = (method, reference_method, "errors apart", "verdict")
    values = [
        TableColumn(Heading(name, name), cells)
        for name, cells in zip(names, zip(*lines, strict=True), strict=True)
    ]
    labels = [*_labels(runs), TableColumn(Heading("field", "field"), fields)]
    return Section("The two methods side by side", labels, values)
