"""The numbers of a CSV file, with whichever of the comma and the point marks its decimals."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark} ']\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (",.", ".,")
}


class Cell(NamedTuple):
    line: int
    text: str


def read_numbers(path: Path, columns: list[list[Cell]]) -> list[list[float]]:
    grouping = "." if _decimal_mark(path, [c for column in columns for c in column]) == "," else ","
    return [[_number(path, cell, grouping) for cell in column] for column in columns]


def _decimal_mark(path: Path, cells: list[Cell]) -> str:
    """A mark is the decimal one if some cell has it where it cannot be grouping thousands."""
    proof = {}
    for mark, grouped in _GROUPED.items():
        marked = (cell for cell in cells if mark in cell.text and re.match(r"[+-.,]*\d", cell.text))
        proof[mark] = next((cell for cell in marked if not grouped.fullmatch(cell.text)), None)
    if (comma := proof[","]) and (point := proof["."]):
        raise InputError(
            f"{path} has a decimal comma on line {comma.line} ({comma.text[:30]!r}) and a decimal "
            f"point on line {point.line} ({point.text[:30]!r}): use one of them"
        )
    if not (comma or proof["."]) and (cell := next((c for c in cells if "," in c.text), None)):
        raise InputError(
            f"{path}, line {cell.line}: the comma in {cell.text[:30]!r} may mark decimals or "
            "thousands; save the numbers without separators for thousands, or with decimal points"
        )
    return "," if comma else "."


def _number(path: Path, cell: Cell, grouping: str) -> float:
    text = cell.text.removeprefix("'")
    if _GROUPED[grouping].fullmatch(text):
        text = re.sub(f"[{grouping} ']", "", text)
    text = text.replace(",", ".")
    if not (_NUMBER.fullmatch(text) and math.isfinite(value := float(text))):
        found = f"{cell.text[:30]!r} is not a number" if text else "a cell is empty"
        raise InputError(f"{path}, line {cell.line}: {found}; mend or remove the row")
    return value
