"""Sets tables as LaTeX: a `tabular` for each section, in ASCII, which needs no package.

A `Section` is one titled table of results. One that is wider than a page is split, and each part
repeats its *labels*, the columns that say which run a row is. The title and the notes are meant for
the author, and so stand in comments. A number is set as mathematics, with a raised power of ten.

`formats.py` and `fits.py` call `latex_of`. The cells of a `Section` are finished text, so nothing
is rounded here. A cell may hold a user's formula or file name, and must go through `escaped` unless
it is a number. A comment must stay on one line, or its rest would be typeset. The three widths are
rough, and may be tuned: they decide only where a table is split. The tables of characters may be
extended, but `_SPECIAL` must lose no entry, and `_GREEK` must keep its order.
"""

import re
import unicodedata
from collections.abc import Iterator

from coagsurvey.core.display_units import as_tex
from coagsurvey.tables.notation import number_parts
from coagsurvey.tables.section import ABSENT, Heading, Section, TableColumn

# In points. The page is the full width of a journal's two columns, about 18 cm.
_PAGE_WIDTH = 520
_CHARACTER_WIDTH = 4.6
_COLUMN_GAP = 12

# What the default fonts would set as another character, or TeX would take as a command.
_SPECIAL = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "[": "{[}",  # after the \\ that ends a row, this and the star would be its options
    "]": "{]}",
    "*": "{*}",
}
# The characters beyond ASCII for which LaTeX has a command.
_LETTERS = {"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}"}
# In the order of Unicode, from α on. Omicron, here "o", has no command.
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
_GREEK += "varsigma sigma tau upsilon varphi chi psi omega"
_LETTERS |= {
    chr(ord("α") + place): rf"$\{name}$" for place, name in enumerate(_GREEK.split()) if name != "o"
}
_LETTERS |= {"µ": r"$\mu$", "°": r"$^\circ$", "−": "$-$", "–": "--", "×": r"$\times$"}
# The command for each accent, by its name in Unicode.
_ACCENTS = {"GRAVE ACCENT": "`", "ACUTE ACCENT": "'", "CIRCUMFLEX ACCENT": "^", "TILDE": "~"}
_ACCENTS |= {"DIAERESIS": '"', "RING ABOVE": "r", "CARON": "v", "CEDILLA": "c"}


def latex_of(sections: list[Section]) -> str:
    return "\n".join(line for section in sections for line in _lines(section))


def _lines(section: Section) -> Iterator[str]:
    yield _comment(section.title)
    for number, columns in enumerate(_page_wide_parts(section)):
        if number:
            yield r"\par\medskip"
        yield from _tabular(columns)
    for text in (section.shared, section.caption):
        if text:
            yield _comment(text)
    for note in section.footnotes:
        rows = [str(number) for number, each in enumerate(section.notes, 1) if each == note]
        yield _comment(f"Row{'s' if len(rows) > 1 else ''} {', '.join(rows)}: {note}")
    yield ""


def _page_wide_parts(section: Section) -> list[list[TableColumn]]:
    """Divide the values among tables that fit a page, each with the labels on its left."""
    parts = [section.labels + section.values[:1]]
    for column in section.values[1:]:
        if sum(map(_points_wide, [*parts[-1], column])) > _PAGE_WIDTH:
            parts.append(list(section.labels))
        parts[-1].append(column)
    return parts


def _points_wide(column: TableColumn) -> float:
    """Return a rough width at 10 pt. A command, such as a Greek letter, counts as one character."""
    texts = [_heading(column.heading), *map(_cell, column.cells)]
    visible = (re.sub(r"\\mathrm|[${}^_]", "", text) for text in texts)
    longest = max(len(re.sub(r"\\[a-z]+", "x", text)) for text in visible)
    return longest * _CHARACTER_WIDTH + _COLUMN_GAP


def _tabular(columns: list[TableColumn]) -> Iterator[str]:
    yield rf"\begin{{tabular}}{{{'r' * len(columns)}}}"
    yield r"\hline"
    yield " & ".join(_heading(column.heading) for column in columns) + r" \\"
    yield r"\hline"
    for row in zip(*(column.cells for column in columns), strict=True):
        yield " & ".join(map(_cell, row)) + r" \\"
    yield r"\hline"
    yield r"\end{tabular}"


def _comment(text: str) -> str:
    return "% " + " ".join(text.split())  # on one line, whatever the text holds


def _heading(heading: Heading) -> str:
    parts = [escaped(heading.words)] if heading.words else []
    if heading.symbol:
        parts.append(f"${heading.symbol}$")
    if heading.unit:
        parts.append(f"({as_tex(heading.unit)})")
    return " ".join(parts)


def _cell(cell: str | Heading) -> str:
    if isinstance(cell, Heading):
        return _heading(cell)
    if cell == ABSENT:
        return "--"
    number = number_parts(cell)
    if number is None:
        return escaped(cell)
    if number.power is None:
        return f"${number.digits}$"
    factor = number.digits + r"\times" if number.digits else ""
    return f"${factor}10^{{{number.power}}}$"


def escaped(text: str) -> str:
    """Return LaTeX that prints the text as it is."""
    characters = unicodedata.normalize("NFC", " ".join(text.split()))
    parts = ["".join(map(_character, part)) for part in characters.split("--")]
    return "-{}-".join(parts)  # or TeX would join two hyphens into a dash


def _character(character: str) -> str:
    """Return the LaTeX for a character, or its number in Unicode if the default fonts lack it."""
    known = _SPECIAL.get(character) or _LETTERS.get(character)
    if known:
        return known
    if character.isascii() and character.isprintable():
        return character
    # An accented letter decomposes into a plain letter and a combining mark.
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1:
        mark = unicodedata.name(marks[0], "").removeprefix("COMBINING ")
        if mark in _ACCENTS:
            return f"\\{_ACCENTS[mark]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"
