"""Reads units, by pint. It is imported only when a config has any."""

import functools
import re
import warnings
from typing import Any

from coagsurvey.core.dimensions import Dimension, Measure, rounded
from coagsurvey.core.errors import InputError

_BASES = ("[mass]", "[length]", "[time]", "[temperature]")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_POWER = r"\^(?:[+-]?\d{1,2}(?:\.\d+)?|\([+-]?\d{1,2}(?:\.\d+|/\d{1,3})?\))"
_PLAIN_UNIT = re.compile(rf"(?:(?:[^\W\d]|[°)]){{1}}(?:{_POWER})?|[ */(]|(?<![\d.])1(?= ?/))+")
_AS_PINT_HAS_IT = {"deg C": "degC", "° C": "degC", "℃": "degC", "º": "°", "·": " ", "⋅": " "}


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _tidied(unit: str) -> str:
    """cm3, cm-3 and cm⁻³ get their power sign, and a count of particles is a plain 1."""
    for typed, known in _AS_PINT_HAS_IT.items():
        unit = unit.replace(typed, known)
    unit = re.sub(r" *(\*\*|\^) *", "^", unit.strip())
    unit = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), unit)
    unit = re.sub(r"(?<=[^\W\d])(-?\d)\b", r"^\1", unit)
    unit = re.sub(r"^(#|particles?|counts?)\s*", "", unit, flags=re.IGNORECASE)
    unit = re.sub(r"(^|\s)per\s", "/", unit)
    return "1" + unit if unit.startswith("/") else unit


@functools.cache
def conversion(unit: str) -> tuple[float, float, Dimension]:
    """The factor and the offset that take a value in this unit to SI, and its dimension."""
    text = _tidied(unit)
    if text in ("", "1", "-"):
        return 1.0, 0.0, Dimension()
    try:
        if len(text) > 100 or not _PLAIN_UNIT.fullmatch(text):
            raise ValueError(text)
        with warnings.catch_warnings(action="ignore"):
            parsed = _registry().parse_units(text)
            zero, one = (
                _registry().Quantity(x, parsed).to_base_units().magnitude for x in (0, 1.0)
            )
    except Exception:  # pint raises many kinds, and so does the tokenizer under it
        raise InputError(f"{unit[:40]!r} is not a unit; write it like nm, /cm^3 or Pa s") from None
    powers = dict(parsed.dimensionality)
    dimension = Dimension(*(powers.pop(base, 0) for base in _BASES))
    if powers:
        advice = "; for Celsius write degC" if text == "C" else ""
        raise InputError(f"the unit {unit!r} is not made of mass, length, time and kelvin{advice}")
    return rounded(one - zero, 13 if zero else 15), zero, dimension


def to_si(value: float, unit: str) -> Measure:
    factor, offset, dimension = conversion(unit)
    return Measure(rounded(value * factor + offset, 13), dimension)
