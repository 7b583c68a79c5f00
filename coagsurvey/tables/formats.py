"""The analysis as a table for people, as CSV, as JSON and as LaTeX."""

import csv
import io
import json
import re
import textwrap
from collections.abc import Callable, Iterator

from coagsurvey.analysis import fields, public
from coagsurvey.analysis.field import Row
from coagsurvey.core.field_units import as_tex
from coagsurvey.tables.cells import ABSENT, COLUMNS, Section, sections

WIDTH = 100
_LONGEST_LABEL = 20  # a longer kernel or run name is spelt out below its table
_HEADINGS = {"bins_per_decade": "N_bd"}
_HEADINGS |= {name: column.heading for name, column in COLUMNS.items() if column.heading}
_SYMBOLS = {"mu": r"$\mu$", "nu": r"$\nu$", "lambda": r"$\lambda$", "n_min": r"$n_\mathrm{min}$"}
_SYMBOLS |= {name: f"${column.latex}$" for name, column in COLUMNS.items() if column.latex}
_LATEX_TEXT = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
)


def _heading(name: str) -> str:
    return "theory" if name.endswith("_theory") else _HEADINGS.get(name, name)


def as_table(rows: list[Row]) -> str:
    return table_of(sections(rows)) if rows else "No finished runs.\n"


def table_of(parts: list[Section]) -> str:
    blocks = ["\n".join(_text_lines(section)) for section in parts]
    legend = "Brackets give the error in the last digits: 2.0763(12) is 2.0763 +/- 0.0012."
    return "\n\n".join([*blocks, legend]) + "\n"


def _text_lines(section: Section) -> Iterator[str]:
    long = {cell for line in section.cells for cell in line if len(cell) > _LONGEST_LABEL}
    keys = {cell: f"[{number}]" for number, cell in enumerate(sorted(long), 1)}
    lines = [[_heading(name) for name in section.header]]
    if any(name in section.units for name in section.header):
        lines.append([section.units.get(name, "") for name in section.header])
    lines += [[keys.get(cell, cell) for cell in line] for line in section.cells]
    columns = [
        [cell.rjust(max(map(len, column))) for cell in column]
        for column in zip(*lines, strict=True)
    ]
    yield section.title
    labels, rest = columns[: section.labels], columns[section.labels :]
    while True:  # what does not fit goes into a further table, with the same labels
        shown = labels + rest[:1]
        rest = rest[1:]
        while rest and _width([*shown, rest[0]], gap=1) <= WIDTH:
            shown.append(rest.pop(0))
        gap = " " * (2 if _width(shown, gap=2) <= WIDTH else 1)
        yield from (gap.join(line).rstrip() for line in zip(*shown, strict=True))
        if not rest:
            break
        yield ""
    footnotes = [f"{key} {cell}" for cell, key in keys.items()]
    footnotes += [f"note {number}: {note}" for number, note in enumerate(section.notes, 1)]
    for footnote in footnotes:
        yield from textwrap.wrap(footnote, WIDTH, subsequent_indent="  ")


def _width(columns: list[list[str]], gap: int) -> int:
    return sum(len(column[0]) + gap for column in columns) - gap


def as_latex(rows: list[Row]) -> str:
    return latex_of(sections(rows))


def latex_of(parts: list[Section]) -> str:
    return "\n".join(line for section in parts for line in _latex_lines(section))


def _latex_lines(section: Section) -> Iterator[str]:
    header = [_SYMBOLS.get(n) or _heading(n).translate(_LATEX_TEXT) for n in section.header]
    for place, name in enumerate(section.header):
        if unit := section.units.get(name):
            header[place] += f" ({as_tex(unit)})"
    yield f"% {section.title}"
    yield rf"\begin{{tabular}}{{{'r' * len(header)}}}"
    yield from (r"\hline", " & ".join(header) + r" \\", r"\hline")
    for line in section.cells:
        yield " & ".join(map(_latex_cell, line)) + r" \\"
    yield from (r"\hline", r"\end{tabular}")
    for number, note in enumerate(section.notes, 1):
        yield f"% note {number}: {' '.join(note.split())}"
    yield ""


def _latex_cell(cell: str) -> str:
    if cell == ABSENT:
        return "--"
    if number := re.fullmatch(r"(-?[\d./]+(?:\(\d+\))?)(?:e\+?(-?\d+))?", cell):
        power = rf"\times10^{{{int(number[2])}}}" if number[2] else ""
        return f"${number[1]}{power}$"
    return cell.translate(_LATEX_TEXT)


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
