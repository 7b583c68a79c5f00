"""Numbers, words, lists and ranges, as people type them."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any

from coagsurvey.core import limits
from coagsurvey.core.words import suggestion
from coagsurvey.settings.document import Node

_DECIMAL = r"[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eEdD][+-]?\d{1,3})?"
_NUMBER = re.compile(rf"({_DECIMAL})(?: ?/ ?({_DECIMAL}))?", re.ASCII)
_POWER_OF_TEN = re.compile(r"10(?:\^|\*\*)\(?([+-]?\d{1,3})\)?", re.ASCII)
_COMMA_ADVICE = "write a decimal point, as in 0.5, and a list with spaces, as in [0, 5]"


def scalar(node: Node, key: str) -> str:
    if node.text is None:
        raise node.error(f"{key} needs a single value here, not a list or a mapping")
    if not node.text:
        raise node.error(f"{key} has an empty value; give one, or remove the key")
    return node.text


def is_none(node: Node) -> bool:
    return (node.text or "").lower() in ("none", "null", "~")


def number(node: Node, key: str, percent: bool = False) -> Fraction:
    """Exactly as typed: 0.25, 1/3, 1e-30, 1d-30, 10^-30 or, where it makes sense, 5%."""
    text = scalar(node, key)
    if percent and text.endswith("%"):
        return number(Node(node.where, text=text[:-1].strip() or "%"), key) / 100
    if power := _POWER_OF_TEN.fullmatch(text):
        text = f"1e{power[1]}"
    match = _NUMBER.fullmatch(text) if len(text) <= 100 else None
    if not match:
        if re.search(r"\d,\d", text):
            raise node.error(f"{key}: {text[:40]!r} has a decimal comma; {_COMMA_ADVICE}")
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
    value = top / bottom
    if value and not Fraction(1, 10**300) <= abs(value) <= 10**300:
        raise node.error(f"{key}: {text!r} is beyond the range of floating-point numbers")
    return value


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
    for key, value in node.pairs:
        if key.text == "<<":
            for source in reversed(value.items or [value]):
                merged |= entries(source, "what `<<` merges", name_of)
            continue
        if value.text == "" and re.fullmatch(r"\d+([eE][+-]?\d+)?%?", key.text or ""):
            raise key.error(f"{key.text} has no value, or follows a decimal comma; {_COMMA_ADVICE}")
        if value.text == "":
            value = Node(key.where, text="")  # the parser places it on the line after
        name = name_of(key)
        if name in own:
            first = own[name][0].where.rpartition(", ")[2]
            raise key.error(f"duplicate key {key.text!r}: {name} is already given ({first})")
        own[name] = (key, value)
    return merged | own


class Range(Sequence[Node]):
    """{from, to, step}, counted before it is listed."""

    def __init__(self, node: Node, key: str) -> None:
        names = ("from", "to", "step")
        given = entries(node, key, lambda name: word(name, f"the range of {key}", names))
        if missing := [name for name in names if name not in given]:
            raise node.error(f"the range of {key} lacks `{missing[0]}`")
        percent = key in ("delta_m", "rtol")
        self._start, stop, self._step = (number(given[name][1], key, percent) for name in names)
        steps = (stop - self._start) / self._step if self._step else Fraction(-1)
        if steps < 0:
            raise node.error(f"the step of {key} does not lead from `from` to `to`")
        if steps >= limits.RUNS:
            raise node.error(f"the range of {key} is over the limit of {limits.RUNS:,} runs")
        if steps.denominator != 1:
            raise node.error(
                f"the steps of {key} miss `to`, and both ends are included: "
                "use exact fractions, such as 1/6"
            )
        self._where, self._count = node.where, int(steps) + 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if index >= self._count:
            raise IndexError(index)
        value = self._start + index * self._step
        return Node(self._where, text=str(value) if len(str(value)) < 60 else repr(float(value)))


def axis(node: Node, key: str) -> Sequence[Node]:
    """The values of a key: one, a list, or a range."""
    if node.pairs is not None:
        return Range(node, key)
    if node.items is None:
        return [node]
    if not node.items:
        raise node.error(f"{key} has an empty list; give a value, or remove the key")
    _refuse_decimal_commas(node.items, key)
    return node.items


def _refuse_decimal_commas(items: list[Node], key: str) -> None:
    """[0,5, 1] and an exponent's [0,5] may each hold one half. [0,1] and [1,10,100] are lists."""
    gaps = [(one, other, other.span[0] - one.span[1]) for one, other in itertools.pairwise(items)]
    spaced = any(gap > 1 for _, _, gap in gaps)
    for one, other, gap in gaps:
        joined = f"{one.text},{other.text}"
        if gap == 1 and re.fullmatch(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?%?(;.*)?", joined):
            odd_exponent = key in ("mu", "nu") and other.text not in ("0", "1", "2")
            if spaced or odd_exponent or re.search(r",0\d|;", joined):
                raise one.error(f"{key}: {joined[:40]!r} may be a decimal comma; {_COMMA_ADVICE}")
