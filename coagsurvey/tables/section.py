"""One table for people, ready to be set for a terminal, as LaTeX, or in the HTML report.

The *report* is the page that `coagsurvey report` writes. A row of a table is mostly one *run*, a
solution of the coagulation equation. A column is one of its inputs, or one of its results.

The cells are plain text, already rounded and in their units. Only the typesetting is left to do.
`results.py`, `fits.py` and `report/settings.py` make sections. `terminal.py`, `latex.py` and the
report's template typeset them, so a new part of `Section` needs its place in all three. The records
are neither stored nor read by users' programs, and may otherwise be changed.

Some texts may quote a user's formula, parameter or file name, and LaTeX and HTML must never take
those for markup. They are the cells, a heading's `name` and `words`, `notes` and `shared`. The
others are the program's own, and must stay so: `title`, `caption`, and a heading's `unit` and
`symbol`. The one exception is harmless: a parameter named by one ASCII letter is its own symbol.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

ABSENT = "-"  # the cell of a value that does not apply, or that the run is unable to support


class Heading(NamedTuple):
    """The name of a quantity. LaTeX and HTML show `words`, then `symbol`, then the unit."""

    name: str  # as a terminal shows it, mostly that of a result ("tau") or an input ("t_end")
    words: str = ""  # plain text
    symbol: str = ""  # in TeX's notation for mathematics
    unit: str = ""  # such as "nm", or empty for a pure number


class TableColumn(NamedTuple):
    heading: Heading
    cells: Sequence[str | Heading]  # a Heading, where a cell names a quantity


class Section(NamedTuple):
    """A titled table, mostly with a row for each run, and the texts that stand below it."""

    title: str
    labels: list[TableColumn]  # the columns on the left, which say which run a row is
    values: list[TableColumn]  # the other columns, which may be split over several tables
    notes: Sequence[str] = ()  # each row's footnote, with an empty text where it has none
    caption: str = ""  # a remark on the whole table
    shared: str = ""  # sentences on the inputs that all the rows have in common

    @property
    def columns(self) -> list[TableColumn]:
        return self.labels + self.values

    @property
    def rows(self) -> list[tuple[str | Heading, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def footnotes(self) -> list[str]:
        """The different notes, in the order of their numbers from 1."""
        return list(dict.fromkeys(filter(None, self.notes)))

    @property
    def note_numbers(self) -> list[str]:
        """The number of each row's footnote. There are none if all the rows have the same note."""
        if len(set(self.notes)) < 2:
            return []
        numbers = {note: str(number) for number, note in enumerate(self.footnotes, 1)}
        return [numbers.get(note, "") for note in self.notes]


def telling_apart(
    given: Sequence[str], candidates: Iterable[str], column_of: Callable[[str], Sequence[object]]
) -> list[str]:
    """Return the given names, and each further candidate whose column tells more rows apart.

    The choice is greedy, so the earlier candidates are preferred. `column_of` returns the values
    of one name in all the rows. For example, with the columns a = (1, 1, 2), b = (5, 5, 6) and
    c = (0, 1, 0) as candidates, the result is a and c, since b tells no more rows apart than a.
    """
    names = list(given)
    columns = [column_of(name) for name in names]
    distinct_rows = max(len(set(zip(*columns, strict=True))), 1)
    for name in candidates:
        column = column_of(name)
        with_it = len(set(zip(*columns, column, strict=True)))
        if with_it > distinct_rows:
            names.append(name)
            columns.append(column)
            distinct_rows = with_it
    return names
