"""Numbers and names as messages, tables and run names show them."""

import hashlib
import math
import os
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any

_LONGEST = 50  # of a history that is spelt out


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


def kernel_label(kernel: str, params: Mapping[str, Any]) -> str:
    """A kernel with the parameters that its exponents do not already show."""
    shown = [
        f"{name}={param_text(value) if isinstance(value, str | dict) else _parameter(value)}"
        for name, value in params.items()
        if name not in ("mu", "nu")
    ]
    return f"{kernel} ({', '.join(shown)})" if shown else kernel


def _parameter(value: float) -> str:
    return as_fraction(value) if 1e-3 < abs(value) < 1e6 else f"{value:.6g}"


def either(names: Iterable[str]) -> str:
    """'a', 'b' or 'c'."""
    *rest, last = map(repr, names)
    return f"{', '.join(rest)} or {last}" if rest else last


def suggestion(
    word: str,
    known: Iterable[str] | Mapping[str, str],
    synonyms: Mapping[str, Iterable[str]] | None = None,
) -> str:
    """The end of a message about an unknown word. `known` may map the choices to their meanings.

    Only another name for the same thing is offered, or a respelling. A word that merely looks like
    a known one, as mean_diameter looks like median_diameter, may well be another quantity.
    """
    names = list(known)
    found = [n for n in names if squeeze(word) in map(squeeze, (synonyms or {}).get(n, ()))]
    found = found or [name for name in names if _is_respelling(word, name)]
    start = f"did you mean {either(found)}?" if found else "use one of:"
    if isinstance(known, Mapping):
        return start + "".join(f"\n  {name}: {known[name]}" for name in found or names)
    return start if found else f"{start} {', '.join(names)}"


def _is_respelling(typed: str, name: str) -> bool:
    """The same words in another order, or one slip of the fingers after the first letter."""
    if sorted(re.split("[_ -]", typed.lower())) == sorted(re.split("[_ -]", name.lower())):
        return True
    typed, name = squeeze(typed), squeeze(name)
    same = len(os.path.commonprefix([typed, name]))
    one, other = typed[same:], name[same:]
    replaced = one[1:] == other[1:] and len(name) > 3  # gmd is no slip for gsd
    swapped = one[:2] == other[1::-1] and one[2:] == other[2:]
    return same > 0 and (one[1:] == other or one == other[1:] or replaced or swapped)


def squeeze(word: str) -> str:
    """In lower case, with no underscores, hyphens or spaces."""
    return word.lower().replace("_", "").replace("-", "").replace(" ", "")


def param_text(value: Any) -> Any:
    """A parameter's record as a single value: a history becomes short text."""
    if not isinstance(value, dict):
        return value
    ((kind, rows),) = value.items()
    text = ", ".join(f"{time:.10g}: {each:.10g}" for time, each in rows)
    if len(text) > _LONGEST:
        text = f"{len(rows):,} times, sha256 {hashlib.sha256(text.encode()).hexdigest()[:12]}"
    return f"{kind} {{{text}}}"
