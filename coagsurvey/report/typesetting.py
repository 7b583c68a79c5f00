"""Sets the tables' symbols and numbers as HTML, so that the report needs no script for its maths.

`page.py` hands the public functions to the template, as filters and a test. They understand only
the little TeX that the headings use: subscripts, and the Greek letters in `_GREEK`, to which more
may be added. Jinja trusts the `Markup` that they return, so each must escape the text that it is
given, which may be a user's formula or file name. The look of what they return may be changed.

For example, the cell "6.02(22)e-5" becomes "6.02(22)×10<sup>−5</sup>", and the symbol "t_0" becomes
"<i>t</i><sub>0</sub>". The *report* is the page that `coagsurvey report` writes.
"""

import re

from markupsafe import Markup, escape

from coagsurvey.tables.notation import number_parts
from coagsurvey.tables.section import ABSENT, Heading

_GREEK = {"alpha": "α", "delta": "δ", "theta": "θ", "lambda": "λ", "mu": "μ", "nu": "ν"}
_GREEK |= {"sigma": "σ", "tau": "τ"}
_GREEK_NAME = "|".join(_GREEK)
# One piece of TeX: an upright subscript, a subscript of one character, a Greek letter, or other.
_TEX_PIECE = re.compile(rf"_\\mathrm\{{(\w+)\}}|_(.)|\\({_GREEK_NAME}) ?|(.)")
_MINUS = "\N{MINUS SIGN}"
_LONGEST_UNBROKEN_CELL = 24  # characters


def heading(name: Heading) -> Markup:
    """Return a column's heading: its words, its symbol, and its unit in brackets."""
    unit = f"({name.unit})" if name.unit else ""
    parts = [escape(name.words), _symbol(name.symbol), escape(unit)]
    return Markup(" ").join(filter(None, parts))


def _symbol(tex: str) -> Markup:
    pieces = []
    for upright, subscript, greek, other in _TEX_PIECE.findall(tex):
        if upright or subscript:
            pieces.append(Markup("<sub>{}</sub>").format(upright or subscript))
        elif greek or other.isalpha():
            pieces.append(Markup("<i>{}</i>").format(_GREEK.get(greek, other)))
        else:
            pieces.append(escape(other.replace("-", _MINUS)))
    return Markup().join(pieces)


def cell(content: str | Heading) -> Markup:
    """Return a number with a true minus sign and a raised power, and any other text as it is."""
    if isinstance(content, Heading):
        return heading(content)
    if content == ABSENT:  # the cell has no value
        return Markup("–")
    number = number_parts(content)
    if number is None:
        return escape(content)
    digits = number.digits.replace("-", _MINUS)
    if number.power is None:
        return escape(digits)
    power = str(number.power).replace("-", _MINUS)
    factor = f"{digits}×" if digits else ""
    return Markup("{}10<sup>{}</sup>").format(factor, power)


def is_long(content: str | Heading) -> bool:
    """Return whether a cell is a formula or the like, which may be broken over several lines."""
    return isinstance(content, str) and len(content) > _LONGEST_UNBROKEN_CELL


def prose(text: str) -> Markup:
    """Set one of the program's own titles or descriptions, with `code`, indices and powers."""
    pieces = []
    for place, piece in enumerate(text.split("`")):
        if place % 2:  # between two backticks
            pieces.append(Markup("<code>{}</code>").format(piece))
            continue
        # The text is escaped before any tag is put in. The other order would escape the tags.
        piece = re.sub(rf"\b({_GREEK_NAME})\b", lambda name: _GREEK[name[1]], piece)
        html = str(escape(piece.replace(">=", "≥").replace("λ-", f"λ{_MINUS}")))
        html = re.sub(r"_(\*|[a-z]+|\d)", r"<sub>\1</sub>", html)  # m_*, t_end, t_0
        html = re.sub(rf"\^(?:\((.*?)\)|({_MINUS}?\w+))", r"<sup>\1\2</sup>", html)  # t^z, x^(a)
        pieces.append(Markup(html))
    return Markup().join(pieces)
