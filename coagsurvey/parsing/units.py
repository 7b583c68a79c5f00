"""Reads units. pint does the arithmetic, and is imported only when a config has any."""

import functools
import re
import warnings
from typing import Any

from coagsurvey.core.dimensions import Dimension, Measure, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.unit_names import ALLOWED, DOUBTFUL, EXACT_SPELLINGS, SPELLINGS

_BASES = ("[mass]", "[length]", "[time]", "[temperature]")
_LONGEST, _HIGHEST_POWER = 100, 30
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_NAME = re.compile(r"°?[^\W\d]\w*|°")
_POWER = r"\^(?:[+-]?\d{1,2}(?:\.\d+)?|\([+-]?\d{1,2}(?:\.\d+|/\d{1,3})?\))"
_GRAMMAR = re.compile(rf"(?:(?>{_NAME.pattern}|\))(?:{_POWER})?|[ */(]|(?<![\d.])1(?= ?/))+")
_SIGNS = {"℃": "°C", "℉": "°F", "º": "°", "˚": "°", "·": " ", "⋅": " ", "∙": " ", "×": " "}
_SCALES = "c|celsius|centigrade|f|fahrenheit|k|kelvins?"
# From the field's notation to pint's, in this order.
_REWRITES = (
    (rf"(?i)(?:\bdeg(?:rees?)?\.?|°)[ _]?(?=(?:{_SCALES})\b)(\w)\w*", r"°\1"),
    (r" *(\*\*|\^) *", "^"),
    (r"\^\{([^{}]*)\}", r"^(\1)"),
    (r"(?<=m)([23])(?=[a-z])", r"^\1 "),  # cm3s-1
    (r"\b(mm|cm|in) (Hg|H2O)\b", r"\1\2"),
    (r"(?<=[^\W\d])(-?\d)\b", r"^\1"),  # cm3 and cm-3
    (r"(?<=\w)[.-](?=[^\W\d])", " "),  # Pa.s and Pa-s
    (r"\b([kmµμun]?g)(c?m)(?=\^-)", r"\1 \2"),  # kgm-3
    (r"(?i)^(#|(?:part(?:icles?)?|counts?)\b|pt?(?= ?/ ?(?:cc|c?m\^3|m?l)\b))\s*", ""),
    (r"(^|\s)per\s", "/"),
    (r"^/", "1/"),
)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _tidied(unit: str) -> str:
    unit = unit.strip().translate(str.maketrans(_SIGNS))
    unit = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), unit)
    for pattern, replacement in _REWRITES:
        unit = re.sub(pattern, replacement, unit)
    return unit


def _known(name: str) -> str:
    """pint's name for one of the allowed units."""
    if spelling := EXACT_SPELLINGS.get(name) or SPELLINGS.get(name.lower()):
        return spelling
    is_word = len(name) > 2 and not name.startswith("M") or len(name) > 4
    for form in (name, name.lower()) if is_word else (name,):
        # A symbol has no plural: cms-1 is no power of the centimetre.
        for prefix, unit, _ in _registry().parse_unit_name(form)[:1]:
            plural = len(form) < 4 and form.endswith("s") and unit != "second"
            if (prefix, unit) in ALLOWED and not plural:
                return str(prefix + unit)
    if name.lower() in DOUBTFUL:
        raise InputError(f"the unit {name!r} is not clear: {DOUBTFUL[name.lower()]}")
    raise InputError(
        f"{name[:40]!r} is not a unit of ours; write it like nm, /cm^3, hPa or Pa s, with a space "
        "between two units"
    )


@functools.cache
def conversion(unit: str) -> tuple[float, float, Dimension]:
    """The factor and the offset that take a value in this unit to SI, and its dimension."""
    unreadable = InputError(f"{unit[:40]!r} is not a unit; write it like nm, /cm^3 or Pa s")
    if len(unit) > _LONGEST:
        raise unreadable
    if (text := _tidied(unit)) in ("", "1", "-"):
        return 1.0, 0.0, Dimension()
    if not _GRAMMAR.fullmatch(text):
        raise unreadable
    text, registry = _NAME.sub(lambda name: _known(name[0]), text), _registry()
    try:
        with warnings.catch_warnings(action="ignore"):
            powers = registry.parse_units_as_container(text)
    except Exception:  # pint raises many kinds, and so does the tokenizer under it
        raise unreadable from None
    if sum(map(abs, powers.values())) > _HIGHEST_POWER:
        raise InputError(f"the powers in {unit[:40]!r} add up to over {_HIGHEST_POWER}, the limit")
    try:
        zero, one = (registry.Quantity(x, powers).to_base_units() for x in (0.0, 1.0))
        factor, offset = one.magnitude - zero.magnitude, zero.magnitude
    except (ArithmeticError, TypeError):  # pint's refusal of degC within a product is the latter
        raise unreadable from None
    if not 1e-200 < factor < 1e200:
        raise InputError(f"the unit {unit[:40]!r} is beyond the range of floating-point numbers")
    dimension = Dimension(*(one.dimensionality.get(base, 0) for base in _BASES))
    return rounded(factor, 13 if offset else 15), offset, dimension


def to_si(value: float, unit: str) -> Measure:
    factor, offset, dimension = conversion(unit)
    return Measure(rounded(value * factor + offset, 13), dimension)
