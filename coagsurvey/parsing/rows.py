"""Lines of text as rows of cells. A space as the delimiter stands for any run of them."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError

DELIMITERS = "\t;, "
_WORD = re.compile(r'"([^"]*)"|((?:[^\s[(]| ?\[[^][]*\]| ?\([^()]*\)|[(\[])+)')  # with its unit


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if re.search(r'[("\[]', line):
            return [quoted or word for quoted, word in _WORD.findall(line)]
        return line.split()
    if '"' not in line:
        return _trimmed(line.split(delimiter))
    try:
        return _trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return []


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def rows_from(path: Path, lines: list[str], start: int, delimiter: str) -> Iterator[Row]:
    """Blank rows and comments are passed over."""
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    found = ((reader.line_num, _trimmed(cells)) for cells in reader)
    if delimiter == " ":
        found = ((count, split(line, " ")) for count, line in enumerate(lines[start:], 1))
    try:
        for count, cells in found:
            if cells and not re.match("#(?![A-Z/])", cells[0]):  # and no error, as #N/A
                yield Row(start + count, cells)
    except csv.Error as error:
        raise InputError(f"{path}, line {start + reader.line_num}: not CSV ({error})") from None
