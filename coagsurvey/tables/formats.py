"""The output of `coagsurvey analyze`: a table for people, CSV, JSON or LaTeX."""

import csv
import io
import json
from collections.abc import Callable

from coagsurvey.analysis import fields, public
from coagsurvey.analysis.field import Row
from coagsurvey.tables.latex import latex_of
from coagsurvey.tables.results import sections
from coagsurvey.tables.terminal import text_of


def as_table(rows: list[Row]) -> str:
    return text_of(sections(rows)) if rows else "No finished runs.\n"


def as_latex(rows: list[Row]) -> str:
    return latex_of(sections(rows))


def as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(fields.COLUMNS)
    writer.writerows([csv_cell(row[name]) for name in fields.COLUMNS] for row in rows)
    return text.getvalue()


def csv_cell(value: object) -> object:
    if isinstance(value, dict | bool):
        return json.dumps(value)
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would evaluate a kernel such as -i + 2*i*j
    return value


def as_json(rows: list[Row]) -> str:
    return json.dumps([*map(public, rows)], indent=1, allow_nan=False) + "\n"


FORMATS: dict[str, Callable[[list[Row]], str]] = {
    "table": as_table,
    "csv": as_csv,
    "json": as_json,
    "latex": as_latex,
}
