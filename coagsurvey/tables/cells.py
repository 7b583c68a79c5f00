"""What the table for people shows: a section for each topic, as rows of plain cells."""

import itertools
import math
import re
from typing import NamedTuple

from coagsurvey.analysis.compare import AGREEMENT, gaps, is_reference
from coagsurvey.analysis.field import Row, Topic
from coagsurvey.analysis.fields import FIELDS, TOPICS, VERDICTS
from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.core.words import as_fraction, kernel_label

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


def with_error(value: float, error: float) -> str:
    """2.07629(12): the error in units of the last digits, rounded up.

    It has two figures if they are below 30, and one otherwise.
    """
    error = max(error, 1e-10 * abs(value), 1e-300)
    place = math.floor(math.log10(error)) - 1
    digits = math.ceil(error / 10.0**place - 1e-9)
    if digits >= 30:
        place, digits = place + 1, math.ceil(digits / 10)
    if (-12 if abs(value) > 1e-3 else -6) <= place <= 0 and abs(value) < 1e7:
        return f"{value:.{-place}f}({digits})"
    power = max(math.floor(math.log10(abs(value) or error)), place + 1)
    return f"{value / 10.0**power:.{power - place}f}({digits})e{power}"


def _cell(row: Row, name: str) -> str:
    value = row[name] if name in row else row["problem"].get(name)
    if name == "kernel":
        return kernel_label(value, row["params"])
    if value is None:
        return ABSENT
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name in ("mu", "nu"):
        return as_fraction(value)
    if name == "sigma_from_tau":  # its error is tau's
        return re.sub(r"\(.*\)", "", with_error(value, row["tau_err"]))
    if f"{name}_err" in row:
        return with_error(value, row[f"{name}_err"])
    if name == "n0":
        return f"{value:g}"
    if name.endswith("_rel_err"):
        return f"{value:.1e}"
    if name.endswith("_theory"):
        return f"{value:.4f}".rstrip("0").rstrip(".")
    return f"{value:g}" if isinstance(value, float) else str(value)


def _labels(rows: list[Row]) -> list[str]:
    """mu and nu, and as much more as it takes to tell the runs apart."""
    names = [] if all(row["units"] for row in rows) else ["mu", "nu"]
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

    of_problem = dict.fromkeys(name for row in rows for name in row["problem"])
    for name in (*of_problem, "gel", "bins_per_decade", "decades", "n_min", "t_end", "run"):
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
        header = labels + shown
        cells = [[_cell(row, name) for name in header] for row in members]
        fresh = [row["notes"] if row["run"] not in noted else "" for row in members]
        notes = list(dict.fromkeys(filter(None, fresh)))
        if not (shown or notes):
            continue
        noted.update(row["run"] for row in members)
        if len(set(fresh)) > 1:  # a note that holds for every row needs no column
            header.append("note")
            for line, note in zip(cells, fresh, strict=True):
                line.append(str(notes.index(note) + 1) if note else "")
        units: dict[str, str] = next((row["units"] for row in members if row["units"]), {})
        found.append(Section(topic.title, header, cells, len(labels), notes, units))
    return found + _comparison(rows)


def _comparison(rows: list[Row]) -> list[Section]:
    by_name = {row["run"]: row for row in rows}
    members = [row for row in rows if row["compared_with"] and not is_reference(row)]
    if not members:
        return []
    labels, cells = _labels(members), []
    for row in members:
        other = by_name[row["compared_with"]]
        for name, gap in gaps(row, other).items():
            verdict = "agree" if gap <= AGREEMENT else "DISAGREE"
            values = [_cell(row, name), _cell(other, name), f"{gap:.1f}", verdict]
            cells.append([*(_cell(row, label) for label in labels), name, *values])
    header = [*labels, "field", row["method"], other["method"], "bars apart", "verdict"]
    return [Section("The two methods side by side", header, cells, len(labels) + 1, [], {})]
