"""Numbers, words and mappings, as people type them."""

import re
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path

from coagsurvey.core.dimensions import Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.shipped import PREFIX, shipped_folder
from coagsurvey.core.words import suggestion
from coagsurvey.parsing.document import BACKSLASH_ADVICE, Node
from coagsurvey.parsing.units import to_si

_DECIMAL = r"[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eEdD][+-]?\d{1,3})?"
_NUMBER = re.compile(rf"({_DECIMAL})(?: ?/ ?({_DECIMAL}))?", re.ASCII)
_POWER = re.compile(rf"(?:({_DECIMAL}) ?[x×*] ?)?(10|2)(?:\^|\*\*)\(?([+-]?\d{{1,3}})\)?", re.ASCII)
_UNIT = r"(?:1 ?)?/ ?[^\d ].*|(?:[^\W\d]|[°˚℃℉#]).*"
_WITH_UNIT = re.compile(rf"(?P<number>(?>{_POWER.pattern}|{_NUMBER.pattern})) ?(?P<unit>{_UNIT})")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?!\d)(?P<decimals>\.\d*)?")
_FROM_AN_ESCAPE = re.compile("[\x00-\x1f\x85\xa0\u2028\u2029]")  # as from \n, \t, \N, \_ or \P


def comma_advice(text: str) -> str:
    """Completes a message about a number that has a comma in it."""
    if not (grouped := _THOUSANDS.match(text)):
        return "a decimal comma; write a point, as in 0.5, and a list with spaces, as in [0, 5]"
    whole, rest = re.sub("[, '’]", "", grouped[0]), text[grouped.end() :][:30]
    advice = f"a separator of thousands; write {whole}{rest}"
    if grouped[0].count(",") == 1 and not grouped["decimals"]:
        advice += f", or if it is a decimal comma, {grouped[0].replace(',', '.')}{rest}"
    return advice


def scalar(node: Node, key: str) -> str:
    if node.text is None:
        raise node.error(f"{key} needs a single value here, not a list or a mapping")
    if not node.text:
        raise node.error(f"{key} has an empty value; give one, or remove the key")
    return node.text


def path(node: Node, key: str) -> Path:
    if (text := scalar(node, key)).startswith(PREFIX):
        return shipped_folder() / text.removeprefix(PREFIX)
    if _FROM_AN_ESCAPE.search(text):
        raise node.error(f"{key}: {text[:60]!r} is no path; {BACKSLASH_ADVICE}")
    return node.folder / Path(text).expanduser()


def is_none(node: Node) -> bool:
    return (node.text or "").lower() in ("none", "null", "~")


def number(node: Node, key: str, percent: bool = False) -> Fraction:
    """Exactly as typed: 0.25, 1/3, 1e-30, 1d-30, 10^-30 or, where it makes sense, 5%."""
    text = scalar(node, key)
    if percent and text.endswith("%"):
        return number(Node(node.where, text=text[:-1].strip() or "%"), key) / 100
    power = _POWER.fullmatch(text)
    match = _NUMBER.fullmatch((power[1] or "1") if power else text) if len(text) <= 100 else None
    if not match:
        if re.search(r"\d,\d", text) or _THOUSANDS.match(text):
            raise node.error(f"{key}: {text[:40]!r} has {comma_advice(text)}")
        advice = (
            "put a list in brackets, with commas"
            if re.search("[,; ]", text)
            else ("write it like 0.5, 1/3 or 1e-30")
        )
        raise node.error(f"{key}: {text[:40]!r} is not a number; {advice}")
    top, bottom = (
        Fraction(part.lower().replace("d", "e").replace("_", "")) for part in match.groups("1")
    )
    if bottom == 0:
        raise node.error(f"{key}: {text!r} divides by zero")
    value = top / bottom * (Fraction(power[2]) ** int(power[3]) if power else 1)
    if value and not Fraction(1, 10**300) <= abs(value) <= 10**300:
        raise node.error(f"{key}: {text!r} is beyond the range of floating-point numbers")
    return value


def number_and_unit(node: Node, key: str, percent: bool = False) -> tuple[Fraction, str]:
    match = _WITH_UNIT.fullmatch(text) if len(text := scalar(node, key)) <= 200 else None
    if not match:
        return number(node, key, percent), ""
    return number(Node(node.where, text=match["number"]), key), match["unit"]


def measure(node: Node, key: str) -> Measure:
    """A number, with a unit or without."""
    value, unit = number_and_unit(node, key)
    return in_si(node, key, float(value), unit)


def in_si(node: Node, key: str, value: float, unit: str) -> Measure:
    try:
        return to_si(value, unit) if unit else Measure(value)
    except InputError as error:
        raise node.error(f"{key}: {error}") from None


def word(node: Node, key: str, choices: Iterable[str]) -> str:
    text = scalar(node, key)
    if text.lower() not in choices:
        raise node.error(f"{key}: unknown value {text[:40]!r}; {suggestion(text, choices)}")
    return text.lower()


def entries(node: Node, what: str, name_of: Callable[[Node], str]) -> dict[str, tuple[Node, Node]]:
    """A mapping's (key, value) nodes by canonical name, with YAML's `<<` merges applied."""
    if node.pairs is None:
        raise node.error(f"{what} must be `key: value` pairs, with a space after each colon")
    merged: dict[str, tuple[Node, Node]] = {}
    own: dict[str, tuple[Node, Node]] = {}
    before = ""  # the last value, which a comma within braces has parted from its other digits
    for key, value in node.pairs:
        if key.text == "<<":
            for source in reversed(value.items or [value]):
                merged |= entries(source, "what `<<` merges", name_of)
            continue
        if value.text == "" and before[-1:].isdigit() and (key.text or "")[:1].isdigit():
            joined = f"{before},{key.text}"
            raise key.error(f"{key.text} has no value, or {joined!r} has {comma_advice(joined)}")
        before = value.text or ""
        if value.text == "":
            value = Node(key.where, text="")  # the parser places it on the line after
        name = name_of(key)
        if name in own:
            first = own[name][0].where.rpartition(", ")[2]
            raise key.error(f"duplicate key {key.text!r}: {name} is already given ({first})")
        own[name] = (key, value)
    return merged | own
