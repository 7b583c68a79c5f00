"""One table for people, as the terminal, LaTeX and the report all take it.

Its cells are plain text, already rounded and in their units. Only the typesetting is left to do.
`results.py`, `fits.py` and `report/settings.py` make sections. `terminal.py`, `latex.py` and the
report's template typeset them, so a new part of `Section` needs its place in all three. A text that
may be a user's must be escaped by each of those.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

ABSENT = "-"  # the cell of a value that is withheld or does not apply


class Heading(NamedTuple):
    """The name of a quantity. In print it is `words`, followed by `symbol` and the unit."""

    name: str  # as a terminal shows it, which is mostly the name of the field or the key
    words: str = ""  # plain text, which may be a user's
    symbol: str = ""  # in TeX's notation for mathematics, and never a user's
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
    caption: str = ""  # a remark on the whole table, which never holds a user's text
    shared: str = ""  # the settings that all the rows have, which may hold a user's text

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
    of one name in all the rows.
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
