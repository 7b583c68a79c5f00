"""Sets tables as plain text for a terminal, in lines of up to 100 characters if it can.

`coagsurvey analyze` and `coagsurvey fit` print what `text_of` returns. It takes `Section`s, whose
cells are finished text, and only aligns them. A table that is too wide is continued below, with its
*labels* repeated, which are the columns that say which run a row is. The footnotes follow it.
Programs read CSV or JSON, so this layout and its two widths may be changed freely. Only `_LEGEND`
is bound: it must describe the numbers as `notation.py` writes them.
"""

import textwrap
from collections.abc import Iterator

from coagsurvey.tables.section import Heading, Section, TableColumn

WIDTH = 100
_LONGEST_CELL = 20  # a longer cell is replaced by [1], [2], ..., and spelt out below its table
_LEGEND = "Brackets give the error in the last digits: 2.0763(12) is 2.0763 +/- 0.0012."

_Block = list[str]  # the lines of one column, all of one width


def text_of(sections: list[Section]) -> str:
    tables = ["\n".join(_lines(section)) for section in sections]
    return "\n\n".join([*tables, _LEGEND]) + "\n"


def _lines(section: Section) -> Iterator[str]:
    """Yield a section's title, its table, and the paragraphs below that."""
    texts = (cell for row in section.rows for cell in row if isinstance(cell, str))
    long_cells = dict.fromkeys(text for text in texts if len(text) > _LONGEST_CELL)
    stand_ins = {cell: f"[{number}]" for number, cell in enumerate(long_cells, 1)}
    has_units = any(column.heading.unit for column in section.columns)

    def block_of(column: TableColumn) -> _Block:
        heading = column.heading
        lines = [heading.name, heading.unit] if has_units else [heading.name]
        for cell in column.cells:
            if isinstance(cell, Heading):  # the cell names a quantity
                lines.append(f"{cell.name} ({cell.unit})" if cell.unit else cell.name)
            else:
                lines.append(stand_ins.get(cell, cell))
        width = max(map(len, lines))
        return [line.rjust(width) for line in lines]

    values = list(section.values)
    numbers = section.note_numbers
    if numbers:
        values.append(TableColumn(Heading("note"), numbers))
    yield section.title
    yield from _side_by_side(list(map(block_of, section.labels)), list(map(block_of, values)))

    below = [f"{stand_in} {cell}" for cell, stand_in in stand_ins.items()]
    below += [section.shared, section.caption]
    below += [f"note {number}: {note}" for number, note in enumerate(section.footnotes, 1)]
    for paragraph in below:
        yield from textwrap.wrap(paragraph, WIDTH, subsequent_indent="  ")


def _side_by_side(labels: list[_Block], values: list[_Block]) -> Iterator[str]:
    """Yield the table's lines. Columns that do not fit go into a further table below it."""
    while True:
        shown = labels + values[:1]  # at least one column of values, even if it does not fit
        values = values[1:]
        while values and _width([*shown, values[0]], gap=1) <= WIDTH:
            shown.append(values.pop(0))
        # The columns are chosen to fit with one space between them, and get two if there is room.
        gap = "  " if _width(shown, gap=2) <= WIDTH else " "
        yield from (gap.join(line).rstrip() for line in zip(*shown, strict=True))
        if not values:
            return
        yield ""


def _width(blocks: list[_Block], gap: int) -> int:
    return sum(len(block[0]) + gap for block in blocks) - gap
