"""Reads the numbers in a table's cells, whether the file has decimal points or decimal commas.

One cell cannot always tell: 1,234 is either 1234 or 1.234. So the notation is decided once, from
all the numeric cells of the file:

1. A mark (comma or point) is the decimal mark if some cell has it where it cannot be a separator
   of thousands, as in 0,5 or 12.75.
2. If that is so for both marks, the file is refused.
3. If it is so for neither, the point is the decimal mark. But a file with a comma in some cell is
   then refused, since a wrong guess would be off by a factor of 1000.

The other mark, a space or an apostrophe may separate thousands. The readers of logs
(`parsing/logs.py`) and of measured spectra (`spectra/scans.py`) both use this.

The three rules are needed for correctness, and there is nothing to tune. A further notation may be
accepted if it changes the value of no cell that is read now. The messages can be reworded.
"""

import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from coagsurvey.core.errors import InputError

# A cell of a table: the number of its line in the file, and its text.
Cell = tuple[int, str]

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# For each mark, a number whose thousands it may separate: 1,234,567.8 and 1.234.567,8.
_WITH_THOUSANDS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark} ']\d{{3}})+(?:[{decimal_mark}]\d*)?")
    for mark, decimal_mark in ((",", "."), (".", ","))
}


class NumberReader:
    """A reader of one file's numbers: `NumberReader(path, cells)(line, text)` gives a value."""

    def __init__(self, path: Path, cells: Callable[[], Iterable[Cell]]) -> None:
        """Decide the notation. `cells()` must give all the numeric cells anew at each call."""
        self._path = path
        has_decimal_comma = _has_decimal_comma(path, cells)
        self._thousands_mark = "." if has_decimal_comma else ","
        self._has_thousands = _WITH_THOUSANDS[self._thousands_mark].fullmatch

    def __call__(self, line: int, typed: str) -> float:
        """Return the number in a cell. Raise InputError if it holds no finite number."""
        text = typed.removeprefix("'")  # with which a spreadsheet marks a cell as text
        if self._has_thousands(text):
            text = re.sub(f"[{self._thousands_mark} ']", "", text)
        text = text.replace(",", ".")
        if _PLAIN_NUMBER.fullmatch(text):
            value = float(text)
            if math.isfinite(value):
                return value
        fault = f"{typed[:30]!r} is not a number" if text else "a cell is empty"
        raise InputError(f"{self._path}, line {line}: {fault}. Put a number there.")


def _has_decimal_comma(path: Path, cells: Callable[[], Iterable[Cell]]) -> bool:
    """Return whether the decimal mark is the comma. Raise InputError if that is in doubt."""
    with_comma = _first_with_decimal_mark(",", cells())
    with_point = _first_with_decimal_mark(".", cells())
    if with_comma and with_point:
        comma_line, comma_text = with_comma
        point_line, point_text = with_point
        raise InputError(
            f"{path} has a decimal comma on line {comma_line} ({comma_text[:30]!r}) and a decimal "
            f"point on line {point_line} ({point_text[:30]!r}). Use only one of them."
        )
    if not (with_comma or with_point):
        for line, text in cells():
            if "," in text:
                raise InputError(
                    f"{path}, line {line}: the comma in {text[:30]!r} may mark decimals or "
                    "thousands. Save the numbers with decimal points, and without separators for "
                    "thousands."
                )
    return with_comma is not None


def _first_with_decimal_mark(mark: str, cells: Iterable[Cell]) -> Cell | None:
    """Return the first number that has this mark where it cannot be separating thousands."""
    for line, typed in cells:
        text = typed.removeprefix("'")
        if mark not in text:
            continue
        begins_as_number = re.match(r"[-+.,]*\d", text)
        if begins_as_number and not _WITH_THOUSANDS[mark].fullmatch(text):
            return line, text
    return None
