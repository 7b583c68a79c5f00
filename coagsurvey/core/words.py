"""Numbers and names as messages, tables and run names show them."""

import difflib
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache


@lru_cache(maxsize=4096)
def as_fraction(value: float | None) -> str:
    """'1/3' for a simple fraction, and a short decimal for anything else."""
    if value is None or math.isnan(value):
        return "?"
    before, denominator, rest = 0, 1, value % 1
    while denominator <= 60:  # along the continued fraction
        if abs(value - (top := round(value * denominator)) / denominator) < 1e-12:
            if denominator in (5, 10, 20, 25, 40, 50):
                break
            return str(Fraction(top, denominator))
        whole, rest = divmod(1 / max(rest, 1e-9), 1)
        before, denominator = denominator, int(whole) * denominator + before
    return f"{value:.6g}"


def in_name(value: float) -> str:
    return as_fraction(value).replace("/", "over")


def kernel_label(kernel: str, params: Mapping[str, float | str]) -> str:
    """A kernel with the parameters that its exponents do not already show."""
    shown = [
        f"{name}={value if isinstance(value, str) else _parameter(value)}"
        for name, value in params.items()
        if name not in ("mu", "nu")
    ]
    return f"{kernel} ({', '.join(shown)})" if shown else kernel


def _parameter(value: float) -> str:
    return as_fraction(value) if abs(value) > 1e-3 else f"{value:.6g}"


def either(names: Iterable[str]) -> str:
    """'a', 'b' or 'c'."""
    *rest, last = map(repr, names)
    return f"{', '.join(rest)} or {last}" if rest else last


def suggestion(
    word: str, known: Iterable[str], meanings: Mapping[str, Iterable[str]] | None = None
) -> str:
    """The end of a message about an unknown word.

    `meanings` gives the words that people use for a known one. A meaning comes before a spelling,
    and a spelling is offered only if it is close enough to be a slip of the fingers.
    """
    known, typed = list(known), squeeze(word)
    others = {name: [squeeze(w) for w in (meanings or {}).get(name, ())] for name in known}
    found = [name for name in known if typed in others[name]]
    found = found or [name for name in known if len(typed) > 2 and squeeze(name).startswith(typed)]
    if not found:
        words = {squeeze(name): name for name in known}
        words = {w: name for name in known for w in others[name]} | words
        found = [words[w] for w in difflib.get_close_matches(typed, words, n=1, cutoff=0.7)]
    return f"did you mean {either(found)}?" if found else f"use one of: {', '.join(known)}"


def squeeze(word: str) -> str:
    """In lower case, with no underscores, hyphens or spaces."""
    return word.lower().translate({ord(character): None for character in "_- "})
