"""Converts a unit, as people write it, to SI: value_SI = factor * value + offset.

The offset is 0 except for temperature scales such as degC. `conversion` takes four steps:

1. Rewrite customary notation in that of the library pint: `#/cm³` becomes `1/cm^3`.
2. Check the result against a small grammar of names, powers, products and quotients.
3. Check each name against the tables in `parsing/unit_names.py`, since pint alone would read many
   a slip as some exotic unit.
4. Have pint convert the values 0 and 1 to SI, which gives the offset and the factor.

pint is slow to load, so it is imported only once a unit is met. Converted values are rounded, so
that a quantity gives the same bits, and the same name of a run, in whichever unit it is typed.
Stored runs are recognised by those names, so the three numbers of digits must not change.

The four limits only refuse absurd input, and may be moved. A rewrite may be added if it changes the
meaning of no unit that is accepted now. Step 3 must stay, or slips would give wrong values.
"""

import functools
import re
import warnings
from typing import Any

from coagsurvey.core.dimensions import Dimension, SIValue, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.unit_names import ALLOWED, DOUBTFUL, EXACT_SPELLINGS, SPELLINGS

SI_DIGITS = 13  # the significant digits of a value after its conversion
_FACTOR_DIGITS = 15
_FACTOR_DIGITS_WITH_OFFSET = 13  # such a factor is a difference, and loses digits by cancellation

# Limits that keep absurd input from pint.
_LONGEST_UNIT = 100  # characters
_HIGHEST_TOTAL_POWER = 30  # the sum of the absolute values of a unit's exponents
_SMALLEST_FACTOR = 1e-200
_LARGEST_FACTOR = 1e200

# pint's names for the base dimensions, in the order of the fields of Dimension.
_BASE_DIMENSIONS = ("[mass]", "[length]", "[time]", "[temperature]")

_NAME = re.compile(r"°?[^\W\d]\w*|°")  # such as cm, °C or k_B
_EXPONENT = r"\^(?:[+-]?\d{1,2}(?:\.\d+)?|\([+-]?\d{1,2}(?:\.\d+|/\d{1,3})?\))"  # ^-3 or ^(1/2)
# A unit is a sequence of these three kinds of piece.
_GRAMMAR = re.compile(
    rf"(?:(?>{_NAME.pattern}|\))(?:{_EXPONENT})?"  # a name or a ), with or without an exponent
    r"|[ */(]"  # an operator or a (
    r"|(?<![\d.])1(?= ?/))+"  # the 1 of 1/s
)

_PLAIN_SIGNS = str.maketrans(
    {"℃": "°C", "℉": "°F", "º": "°", "˚": "°", "·": " ", "⋅": " ", "∙": " ", "×": " "}
)
_PLAIN_DIGITS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_TEMPERATURE_SCALES = "c|celsius|centigrade|f|fahrenheit|k|kelvins?"
# Substitutions (pattern, replacement) from customary notation to pint's. Their order matters.
_REWRITES = (
    # degrees Celsius -> °C
    (rf"(?i)(?:\bdeg(?:rees?)?\.?|°)[ _]?(?=(?:{_TEMPERATURE_SCALES})\b)(\w)\w*", r"°\1"),
    (r" *(\*\*|\^) *", "^"),  # m ** 3 -> m^3
    (r"\^\{([^{}]*)\}", r"^(\1)"),  # m^{-3} -> m^(-3)
    (r"(?<=m)([23])(?=[a-z])", r"^\1 "),  # cm3s -> cm^3 s
    (r"\b(mm|cm|in) (Hg|H2O)\b", r"\1\2"),  # mm Hg -> mmHg
    (r"(?<=[^\W\d])(-?\d)\b", r"^\1"),  # cm3 -> cm^3, and cm-3 -> cm^-3
    (r"(?<=\w)[.-](?=[^\W\d])", " "),  # Pa.s and Pa-s -> Pa s
    (r"\b([kmµμun]?g)(c?m)(?=\^-)", r"\1 \2"),  # kgm^-3 -> kg m^-3
    # A count of particles has no dimension: #/cm^3, particles/cm^3 and pt/cm^3 -> /cm^3
    (r"(?i)^(#|(?:part(?:icles?)?|counts?)\b|pt?(?= ?/ ?(?:cc|c?m\^3|m?l)\b))\s*", ""),
    (r"(^|\s)per\s", "/"),  # m per s -> m/s
    (r"^/", "1/"),  # /s -> 1/s
)


def to_si(value: float, unit: str) -> SIValue:
    """Return a value in this unit as a value in SI units, with its dimension."""
    factor, offset, dimension = conversion(unit)
    return SIValue(rounded(value * factor + offset, SI_DIGITS), dimension)


@functools.cache
def conversion(unit: str) -> tuple[float, float, Dimension]:
    """Return the factor and the offset that take a value in this unit to SI, and its dimension.

    Raises InputError if the unit is unknown, ambiguous or malformed.
    """
    if len(unit) > _LONGEST_UNIT:
        raise _malformed(unit)
    text = _in_pint_notation(unit)
    if text in ("", "1", "-"):
        return 1.0, 0.0, Dimension()
    if not _GRAMMAR.fullmatch(text):
        raise _malformed(unit)
    text = _NAME.sub(lambda name: _pint_name(name[0]), text)

    registry = _registry()
    try:
        with warnings.catch_warnings(action="ignore"):
            powers = registry.parse_units_as_container(text)  # the exponent of each name
    except Exception:  # pint raises many kinds, and so does the tokenizer under it
        raise _malformed(unit) from None
    if sum(map(abs, powers.values())) > _HIGHEST_TOTAL_POWER:
        raise InputError(
            f"the powers in {unit[:40]!r} add up to more than the limit of {_HIGHEST_TOTAL_POWER}. "
            "Write it with smaller powers."
        )

    try:
        zero = registry.Quantity(0.0, powers).to_base_units()
        one = registry.Quantity(1.0, powers).to_base_units()
        offset = zero.magnitude
        factor = one.magnitude - zero.magnitude
    except (ArithmeticError, TypeError):  # pint's refusal of degC within a product is a TypeError
        raise _malformed(unit) from None
    if not _SMALLEST_FACTOR < factor < _LARGEST_FACTOR:
        raise InputError(f"the unit {unit[:40]!r} is beyond the range of floating-point numbers.")
    dimension = Dimension(*(one.dimensionality.get(base, 0) for base in _BASE_DIMENSIONS))
    digits = _FACTOR_DIGITS_WITH_OFFSET if offset else _FACTOR_DIGITS
    return rounded(factor, digits), offset, dimension


def _malformed(unit: str) -> InputError:
    return InputError(f"{unit[:40]!r} is not a unit. Write it like nm, /cm^3 or Pa s.")


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _in_pint_notation(unit: str) -> str:
    """Return the unit with plain signs, with ^ before each exponent, and with no word for count."""
    unit = unit.strip().translate(_PLAIN_SIGNS)
    unit = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda power: "^" + power[0].translate(_PLAIN_DIGITS), unit)
    for pattern, replacement in _REWRITES:
        unit = re.sub(pattern, replacement, unit)
    return unit


def _pint_name(name: str) -> str:
    """Return pint's spelling of one unit's name. Raise InputError if it is not allowed."""
    spelling = EXACT_SPELLINGS.get(name) or SPELLINGS.get(name.lower())
    if spelling:
        return spelling

    # A word, such as Hours, is also tried in lower case. A symbol is not, because its case matters.
    # That holds for longer symbols too if they begin with M, where mega would turn into milli.
    longest_symbol = 4 if name.startswith("M") else 2
    forms = (name, name.lower()) if len(name) > longest_symbol else (name,)
    for form in forms:
        readings = _registry().parse_unit_name(form)
        if not readings:
            continue
        prefix, unit, _ = readings[0]
        # pint allows a plural s, but a symbol has none: cms-1 is not a power of the centimetre.
        is_plural_symbol = len(form) < 4 and form.endswith("s") and unit != "second"
        if (prefix, unit) in ALLOWED and not is_plural_symbol:
            return str(prefix + unit)

    if name.lower() in DOUBTFUL:
        raise InputError(f"the unit {name!r} is not clear. {DOUBTFUL[name.lower()]}")
    raise InputError(
        f"{name[:40]!r} is not a unit that coagsurvey knows. Write it like nm, /cm^3, hPa or Pa s, "
        "with a space between two units."
    )
