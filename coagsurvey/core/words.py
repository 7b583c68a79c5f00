"""Puts numbers and names into words, for messages, tables and the names of runs.

It also suggests the word that a user may have meant. The output of these must not change:

- `as_fraction` and `in_name`, with their three constants, enter the names of stored runs.
- `param_text`, with `_LONGEST_HISTORY`, gives values in the output of `analyze`, which users'
  scripts read. A *history* is a table of a parameter's values in time.
- `squeeze` decides which spellings of a key a config may use.

The rest is only for people to read, and the rules for a suggestion are heuristics.
"""

import hashlib
import math
import os
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any

_LONGEST_HISTORY = 50  # characters. A longer history is given by its checksum.
_LARGEST_DENOMINATOR = 60
_DECIMAL_DENOMINATORS = (5, 10, 20, 25, 40, 50)  # 0.2 reads better than 1/5
_ROUNDING = 1e-12  # the distance within which a number counts as a fraction


@lru_cache(maxsize=4096)
def as_fraction(value: float | None) -> str:
    """Return "1/3" for a simple fraction, and a short decimal for any other number.

    The denominators that are tried are those of the number's continued fraction.
    """
    if value is None or math.isnan(value):
        return "?"
    # Successive denominators obey q_k = a_k q_(k-1) + q_(k-2), where a_k is `quotient`.
    previous, denominator = 0, 1
    remainder = value % 1
    while denominator <= _LARGEST_DENOMINATOR:
        numerator = round(value * denominator)
        if abs(value - numerator / denominator) < _ROUNDING:
            if denominator in _DECIMAL_DENOMINATORS:
                break
            return str(Fraction(numerator, denominator))
        quotient, remainder = divmod(1 / max(remainder, 1e-9), 1)  # 1e-9 avoids 1 / 0
        previous, denominator = denominator, int(quotient) * denominator + previous
    return f"{value:.6g}"


def in_name(value: float) -> str:
    """Return an exponent as it stands in the name of a run, such as "1over3"."""
    return as_fraction(value).replace("/", "over")


def kernel_label(kernel: str, params: Mapping[str, Any]) -> str:
    """Return a kernel's name or formula, followed by its parameters other than mu and nu."""
    shown = [
        f"{name}={param_text(value) if isinstance(value, str | dict) else _parameter(value)}"
        for name, value in params.items()
        if name not in ("mu", "nu")
    ]
    return f"{kernel} ({', '.join(shown)})" if shown else kernel


def _parameter(value: float) -> str:
    return as_fraction(value) if 1e-3 < abs(value) < 1e6 else f"{value:.6g}"


def either(names: Iterable[str]) -> str:
    """Return the names in quotes, as alternatives: 'a', 'b' or 'c'."""
    return listed(map(repr, names), "or")


def listed(words: Iterable[str], conjunction: str) -> str:
    """Return the words as a list in a sentence, such as "a, b and c"."""
    *rest, last = words
    return f"{', '.join(rest)} {conjunction} {last}" if rest else last


def suggestion(
    word: str,
    known: Iterable[str] | Mapping[str, str],
    synonyms: Mapping[str, Iterable[str]] | None = None,
) -> str:
    """Return the end of a message about an unknown word: "did you mean ...?", or the choices.

    Only another name for the same thing is offered, or a respelling. A word that merely looks like
    a known one, as mean_diameter looks like median_diameter, may well be another quantity.

    Args:
        known: The valid words. A mapping also gives the meaning of each, which is then shown.
        synonyms: For a valid word, the other names that people give to the same thing.
    """
    names = list(known)
    found = [n for n in names if squeeze(word) in map(squeeze, (synonyms or {}).get(n, ()))]
    found = found or [name for name in names if _is_respelling(word, name)]
    opening = f"did you mean {either(found)}?" if found else "use one of:"
    if isinstance(known, Mapping):
        return opening + "".join(f"\n  {name}: {known[name]}" for name in found or names)
    return opening if found else f"{opening} {', '.join(names)}"


def _is_respelling(typed: str, name: str) -> bool:
    """Return whether the two differ only in the order of their words, or by one typing error."""
    if sorted(re.split("[_ -]", typed.lower())) == sorted(re.split("[_ -]", name.lower())):
        return True
    typed, name = squeeze(typed), squeeze(name)
    same = len(os.path.commonprefix([typed, name]))
    one, other = typed[same:], name[same:]
    replaced = one[1:] == other[1:] and len(name) > 3  # gmd is no slip for gsd
    swapped = one[:2] == other[1::-1] and one[2:] == other[2:]
    added_or_dropped = one[1:] == other or one == other[1:]
    has_same_first_letter = same > 0
    return has_same_first_letter and (added_or_dropped or replaced or swapped)


def squeeze(word: str) -> str:
    """Return the word in lower case, with no underscores, hyphens or spaces."""
    return word.lower().replace("_", "").replace("-", "").replace(" ", "")


def param_text(value: Any) -> Any:
    """Return a parameter as one value. A history, {kind: [[time, value], ...]}, becomes text."""
    if not isinstance(value, dict):
        return value
    ((kind, rows),) = value.items()
    text = ", ".join(f"{time:.10g}: {each:.10g}" for time, each in rows)
    if len(text) > _LONGEST_HISTORY:
        text = f"{len(rows):,} times, sha256 {hashlib.sha256(text.encode()).hexdigest()[:12]}"
    return f"{kind} {{{text}}}"
