"""Spells out the symbols that an output's encoding lacks, as cp1252 on Windows lacks ⁻ and τ."""

import codecs
import io
import re
import sys
import unicodedata

_HANDLER = "coagsurvey-plain"
_POWER = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+")
_PLAIN = {"−": "-", "±": "+/-", "µ": "u", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "…": "..."}
_PLAIN |= {"⁄": "/", "–": "-", "°": "deg", "∞": "inf"}


def spell_out_missing_symbols() -> None:
    codecs.register_error(_HANDLER, _plain_form)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _plain_form(error: UnicodeError) -> tuple[str, int]:
    """Return what to write for a character, and where to go on. So cm⁻³ becomes cm-3."""
    assert isinstance(error, UnicodeEncodeError)
    if power := _POWER.match(error.object, error.start):
        return unicodedata.normalize("NFKC", power[0]).replace("−", "-"), power.end()
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    if character in _PLAIN:
        plain = _PLAIN[character]
    elif name.startswith("GREEK SMALL LETTER"):
        plain = name.split()[3].lower().replace("lamda", "lambda")
    else:
        plain = character.encode("ascii", "backslashreplace").decode()
    return plain, error.start + 1
