"""The output of `coagsurvey analyze`: a table for people, CSV, JSON or LaTeX.

`FORMATS` has a function for each choice of `--format`. It takes a `Row` for each run, which is that
run's analysis as a dict, and returns the whole text to print. The table and the LaTeX are rounded,
and `results.py` arranges them. CSV and JSON are for programs: they keep every digit, are in SI
units if the run has any, and have a fixed set of columns. Users' scripts depend on the names of
those and on their order, so neither may change. The look of the table and the LaTeX is free.
"""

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
    """Return a line for each run. The columns are the same for every survey."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(fields.COLUMNS)
    writer.writerows([csv_cell(row[name]) for name in fields.COLUMNS] for row in rows)
    return text.getvalue()


def csv_cell(value: object) -> object:
    """Return a value for a CSV writer: dicts and flags as JSON, and formulas as inert text.

    A user's text must pass through here, so that no spreadsheet runs it as a formula.
    """
    if isinstance(value, dict | bool):
        return json.dumps(value)
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would evaluate a kernel such as -i + 2*i*j
    return value


def as_json(rows: list[Row]) -> str:
    """Return a list with an object for each run, without the entries that are internal."""
    return json.dumps([public(row) for row in rows], indent=1, allow_nan=False) + "\n"


FORMATS: dict[str, Callable[[list[Row]], str]] = {
    "table": as_table,
    "csv": as_csv,
    "json": as_json,
    "latex": as_latex,
}
