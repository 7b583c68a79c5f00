"""Reads one node of a config's YAML tree as a number, a quantity, a word, a path or a mapping.

A node's scalar is still the text that was typed. These functions accept the ways in which people
write a value, and refuse what is ambiguous, such as a decimal comma. The parsers of all keys are
built from them. Each raises an InputError that names the node's line and `key`, which is the name
of the config key (or any other words for the value), and serves only for that message.

Numbers are read as exact fractions, so that 1/3 + 2/3 is 1, and a range in steps of 0.1 meets its
end. The caller rounds to a float, once.

A new notation may be added, if it has only one meaning. Those that are accepted now must keep their
exact values: users' configs depend on them, and so do the hashed names by which stored runs are
recognised. The four limits only refuse absurd input, and the advice in messages is a heuristic that
is free to change.
"""

import re
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path

from coagsurvey.core.dimensions import SIValue
from coagsurvey.core.errors import InputError
from coagsurvey.core.shipped import PREFIX, shipped_folder
from coagsurvey.core.words import suggestion
from coagsurvey.parsing.document import BACKSLASH_ADVICE, Node
from coagsurvey.parsing.units import to_si

# 0.25, 1_000, 1e-30 or Fortran's 1d-30.
_DECIMAL = r"[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eEdD][+-]?\d{1,3})?"
# A decimal, or a quotient of two, such as 1/3. The groups are the numerator and the denominator.
_QUOTIENT = re.compile(rf"({_DECIMAL})(?: ?/ ?({_DECIMAL}))?", re.ASCII)
# 10^-30, 2**10 or 1.5 x 10^3. The groups are the coefficient, the base and the exponent.
_POWER = re.compile(rf"(?:({_DECIMAL}) ?[x×*] ?)?(10|2)(?:\^|\*\*)\(?([+-]?\d{{1,3}})\)?", re.ASCII)
# Text that begins as a unit does: with / or 1/, a letter, a degree sign or a #.
_UNIT = r"(?:1 ?)?/ ?[^\d ].*|(?:[^\W\d]|[°˚℃℉#]).*"
# The number's group is atomic, so that 1e5 cannot be taken as 1 with the unit e5.
_WITH_UNIT = re.compile(rf"(?P<number>(?>{_POWER.pattern}|{_QUOTIENT.pattern})) ?(?P<unit>{_UNIT})")
# A number with separators of thousands, such as 1,000 or 1'000.5.
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?!\d)(?P<decimals>\.\d*)?")
# What YAML makes of \n, \t, \N, \_ or \P, when a Windows path stands in double quotes.
_FROM_AN_ESCAPE = re.compile("[\x00-\x1f\x85\xa0\u2028\u2029]")

# Longer text, in characters, is not matched against the patterns above.
_LONGEST_NUMBER = 100
_LONGEST_QUANTITY = 200
# The magnitudes that a number other than 0 may have. They lie well within the range of a float.
_SMALLEST = Fraction(1, 10**300)
_LARGEST = 10**300


def scalar(node: Node, key: str) -> str:
    """Return the text of a node that must be a single value, and not an empty one."""
    if node.text is None:
        raise node.error(
            f"{key} needs a single value here, not a list or a mapping. Give one number or word."
        )
    if not node.text:
        raise node.error(f"{key} has an empty value. Give one, or remove the key.")
    return node.text


def is_none(node: Node) -> bool:
    """Return whether the node is one of the words for no value."""
    return (node.text or "").lower() in ("none", "null", "~")


def word(node: Node, key: str, choices: Iterable[str]) -> str:
    """Return the node's text in lower case, which must be one of the choices."""
    text = scalar(node, key)
    if text.lower() not in choices:
        raise node.error(f"{key}: unknown value {text[:40]!r}; {suggestion(text, choices)}")
    return text.lower()


def path(node: Node, key: str) -> Path:
    """Return a path, relative to the config's folder. `example:NAME` is a shipped file."""
    text = scalar(node, key)
    if text.startswith(PREFIX):
        return shipped_folder() / text.removeprefix(PREFIX)
    if _FROM_AN_ESCAPE.search(text):
        raise node.error(f"{key}: {text[:60]!r} is not a path. {BACKSLASH_ADVICE}")
    return node.folder / Path(text).expanduser()


def number(node: Node, key: str, percent: bool = False) -> Fraction:
    """Return a number exactly as typed: 0.25, 1/3, 1e-30, 1d-30, 10^-30 or, with `percent`, 5%."""
    text = scalar(node, key)
    if percent and text.endswith("%"):
        percentage = text[:-1].strip() or "%"  # a lone % is refused as no number, not as empty
        return number(Node(node.where, text=percentage), key) / 100
    if len(text) > _LONGEST_NUMBER:
        raise _not_a_number(node, key, text)

    power = _POWER.fullmatch(text)
    if power:
        coefficient, base, exponent = power.groups("1")  # a missing coefficient is 1
        value = _exact_decimal(coefficient) * Fraction(base) ** int(exponent)
    else:
        quotient = _QUOTIENT.fullmatch(text)
        if not quotient:
            raise _not_a_number(node, key, text)
        numerator, denominator = map(_exact_decimal, quotient.groups("1"))  # 0.25 is 0.25/1
        if denominator == 0:
            raise node.error(f"{key}: {text!r} divides by zero.")
        value = numerator / denominator
    if value and not _SMALLEST <= abs(value) <= _LARGEST:
        raise node.error(f"{key}: {text!r} is beyond the range of floating-point numbers.")
    return value


def _exact_decimal(text: str) -> Fraction:
    return Fraction(text.lower().replace("d", "e").replace("_", ""))


def _not_a_number(node: Node, key: str, text: str) -> InputError:
    """Return the error for text that is no number, with advice on what it seems to be."""
    if re.search(r"\d,\d", text) or _THOUSANDS.match(text):
        return node.error(f"{key}: {text[:40]!r} has {comma_advice(text)}")
    if re.search("[,; ]", text):
        advice = "For several values, put a list in brackets, with commas."
    else:
        advice = "Write it like 0.5, 1/3 or 1e-30."
    return node.error(f"{key}: {text[:40]!r} is not a number. {advice}")


def comma_advice(text: str) -> str:
    """Return the end of a message about a number with a comma or other separator in its digits.

    It follows "... has" or "... may have", names the likely mistake, and says what to write.
    """
    grouped = _THOUSANDS.match(text)
    if not grouped:
        return "a decimal comma. Write a point, as in 0.5, and a list with spaces, as in [0, 5]."
    digits = re.sub("[, '’]", "", grouped[0])
    rest = text[grouped.end() :][:30]  # such as a unit
    advice = f"a separator of thousands. Write {digits}{rest}"
    may_be_decimal_comma = grouped[0].count(",") == 1 and not grouped["decimals"]
    if may_be_decimal_comma:
        advice += f", or if it is a decimal comma, {grouped[0].replace(',', '.')}{rest}"
    return f"{advice}."


def number_and_unit(node: Node, key: str, percent: bool = False) -> tuple[Fraction, str]:
    """Return the exact number and the unit's text, which is empty if there is none."""
    text = scalar(node, key)
    match = _WITH_UNIT.fullmatch(text) if len(text) <= _LONGEST_QUANTITY else None
    if not match:
        return number(node, key, percent), ""
    return number(Node(node.where, text=match["number"]), key), match["unit"]


def measure(node: Node, key: str) -> SIValue:
    """Return a number, with a unit or without, as a value in SI units and its dimension."""
    value, unit = number_and_unit(node, key)
    return in_si(node, key, float(value), unit)


def in_si(node: Node, key: str, value: float, unit: str) -> SIValue:
    """Convert a value from this unit, which may be empty, to SI. An error points at the node."""
    try:
        return to_si(value, unit) if unit else SIValue(value)
    except InputError as error:
        raise node.error(f"{key}: {error}") from None


def entries(node: Node, what: str, name_of: Callable[[Node], str]) -> dict[str, tuple[Node, Node]]:
    """Return a mapping's (key, value) nodes by name. Two keys with the same name are refused.

    YAML's merge key `<<` is applied: the mapping's own entries win over merged ones, and an
    earlier merged mapping wins over a later one in the same list.

    Args:
        node: The mapping.
        what: What messages call the mapping.
        name_of: Returns the standard name for a key's node, or raises InputError if it is unknown.
    """
    if node.pairs is None:
        raise node.error(f"{what} must be `key: value` pairs, with a space after each colon.")
    merged: dict[str, tuple[Node, Node]] = {}
    own: dict[str, tuple[Node, Node]] = {}
    previous_value = ""
    for key, value in node.pairs:
        if key.text == "<<":
            for source in reversed(value.items or [value]):
                merged |= entries(source, "what `<<` merges", name_of)
            continue
        if value.text == "":
            _refuse_split_number(previous_value, key)
            value = Node(key.where, text="")  # the parser places an empty value on the next line
        previous_value = value.text or ""

        name = name_of(key)
        if name in own:
            first_key, _ = own[name]
            _, _, first_line = first_key.where.rpartition(", ")
            raise key.error(
                f"duplicate key {key.text!r}: {name} is already given ({first_line}). Remove one "
                "of them."
            )
        own[name] = (key, value)
    return merged | own


def _refuse_split_number(previous_value: str, key: Node) -> None:
    """Refuse {mu: 0,5}, which YAML reads as the entry mu: 0 and then a key 5 with no value."""
    if previous_value[-1:].isdigit() and (key.text or "")[:1].isdigit():
        joined = f"{previous_value},{key.text}"
        raise key.error(f"{key.text} has no value, or {joined!r} has {comma_advice(joined)}")
