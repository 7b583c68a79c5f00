"""Spells out the symbols that the encoding of standard output or standard error lacks.

Tables and messages hold symbols such as τ and cm⁻³. On Windows, redirected output often has a code
page such as cp1252, and printing them would raise UnicodeEncodeError. `console.py` therefore
installs an error handler of the `codecs` module, which writes `tau` and `cm-3` instead. A symbol
that the encoding does have is left alone. Symbols may be added to the table, with ASCII spellings.
"""

import codecs
import io
import re
import sys
import unicodedata

_HANDLER_NAME = "coagsurvey-plain"
_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+")
_SPELLINGS = {
    "−": "-",
    "–": "-",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "⁄": "/",
    "≤": "<=",
    "≥": ">=",
    "µ": "u",
    "°": "deg",
    "∞": "inf",
    "…": "...",
}


def spell_out_missing_symbols() -> None:
    """Install the handler on standard output and standard error."""
    codecs.register_error(_HANDLER_NAME, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER_NAME)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Return the text to write in place of a character, and the index at which to go on."""
    assert isinstance(error, UnicodeEncodeError)
    # The rest of an exponent is replaced too, so that cm⁻³ becomes cm-3 and not cm-³.
    exponent = _SUPERSCRIPTS.match(error.object, error.start)
    if exponent:
        plain = unicodedata.normalize("NFKC", exponent[0]).replace("−", "-")
        return plain, exponent.end()

    character = error.object[error.start]
    name = unicodedata.name(character, "")
    if character in _SPELLINGS:
        plain = _SPELLINGS[character]
    elif name.startswith("GREEK SMALL LETTER"):
        letter = name.split()[3].lower()
        plain = letter.replace("lamda", "lambda")  # Unicode spells it without the b
    else:
        plain = character.encode("ascii", "backslashreplace").decode()
    return plain, error.start + 1
