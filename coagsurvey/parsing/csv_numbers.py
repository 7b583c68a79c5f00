"""The numbers of a CSV file, with whichever of the comma and the point marks its decimals."""

import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from coagsurvey.core.errors import InputError

Cell = tuple[int, str]  # its line, and its text
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark} ']\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (",.", ".,")
}


class Numbers:
    """Reads cells in the notation that all of these show together."""

    def __init__(self, path: Path, cells: Callable[[], Iterable[Cell]]) -> None:
        self._path = path
        # A mark is the decimal one if some cell has it where it cannot be grouping thousands.
        comma, point = (next((c for c in cells() if _is_decimal(m, c[1])), None) for m in ",.")
        if comma and point:
            raise InputError(
                f"{path} has a decimal comma on line {comma[0]} ({comma[1][:30]!r}) and a decimal "
                f"point on line {point[0]} ({point[1][:30]!r}): use one of them"
            )
        if not (comma or point) and (cell := next((c for c in cells() if "," in c[1]), None)):
            raise InputError(
                f"{path}, line {cell[0]}: the comma in {cell[1][:30]!r} may mark decimals or "
                "thousands; save the numbers without separators for thousands, or with decimal "
                "points"
            )
        self._grouping = "." if comma else ","
        self._grouped = _GROUPED[self._grouping].fullmatch

    def __call__(self, line: int, typed: str) -> float:
        text = typed.removeprefix("'")
        if self._grouped(text):
            text = re.sub(f"[{self._grouping} ']", "", text)
        text = text.replace(",", ".")
        if not (_NUMBER.fullmatch(text) and math.isfinite(value := float(text))):
            found = f"{typed[:30]!r} is not a number" if text else "a cell is empty"
            raise InputError(f"{self._path}, line {line}: {found}; mend or remove it")
        return value


def _is_decimal(mark: str, text: str) -> bool:
    return bool(
        mark in text and re.match(r"[+-.,]*\d", text) and not _GROUPED[mark].fullmatch(text)
    )
