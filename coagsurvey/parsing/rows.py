"""Splits the lines of a text table into rows of cells, which are still text.

The readers of logs and of measured spectra find a file's delimiter by trying `split` with each of
`DELIMITERS`, and then read its data with `rows_from`. With a tab, a semicolon or a comma, the rules
are those of CSV. A space as the delimiter stands for any run of white space, and a unit in
brackets then stays with the word before it: `time [s]  p [hPa]` has two cells.

`split` and `rows_from` must cut a line alike, since a header from one is matched to rows from the
other. Users' files depend on the order of DELIMITERS and on the two patterns, so a change to those
must leave the cells of such files as they are. Nothing here is a tolerance to tune.
"""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError

# In the order in which they are tried. The comma and the space come last, because they also occur
# within cells, as decimal commas and in titles.
DELIMITERS = "\t;, "

# One cell of a line that is delimited by spaces. The first group is text in double quotes. The
# second is a word, together with any [...] or (...) that follows it after at most one space.
_SPACED_CELL = re.compile(r'"([^"]*)"|((?:[^\s[(]| ?\[[^][]*\]| ?\([^()]*\)|[(\[])+)')
# A # begins a comment, except in a spreadsheet's error value, such as #N/A, or in #/cm3.
_COMMENT = re.compile("#(?![A-Z/])")


class Row(NamedTuple):
    """One row of a table."""

    line: int  # the number of its line in the file, counted from 1
    cells: list[str]  # without surrounding spaces, and without the empty cells at the row's end


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, or no cells if it is not valid CSV."""
    if delimiter == " ":
        has_quotes_or_brackets = re.search(r'[("\[]', line)
        if has_quotes_or_brackets:
            return [quoted or word for quoted, word in _SPACED_CELL.findall(line)]
        return line.split()
    if '"' not in line:
        return _trimmed(line.split(delimiter))
    try:
        reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        return _trimmed(next(reader))
    except csv.Error:
        return []


def rows_from(path: Path, lines: list[str], start: int, delimiter: str) -> Iterator[Row]:
    """Yield the rows from `lines[start]` on, except blank ones and comments.

    `path` is only for messages.
    """
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    if delimiter == " ":
        numbered = ((count, split(line, " ")) for count, line in enumerate(lines[start:], 1))
    else:  # the reader counts the lines, since a cell in quotes may span several
        numbered = ((reader.line_num, _trimmed(cells)) for cells in reader)
    try:
        for count, cells in numbered:
            if cells and not _COMMENT.match(cells[0]):
                yield Row(start + count, cells)
    except csv.Error as error:
        line = start + reader.line_num
        raise InputError(
            f"{path}, line {line}: this is not CSV ({error}). "
            "Look for a quotation mark that is never closed."
        ) from None


def _trimmed(cells: list[str]) -> list[str]:
    """Return the cells without surrounding spaces, and without the empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
