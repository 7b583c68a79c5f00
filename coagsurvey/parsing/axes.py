"""Lists the values of an axis: a config key that is swept, with one run for each of its values.

`axis` takes the key's node of the YAML tree, and returns a node for each value. It accepts

    one value                           0.5
    a list                              [0, 1/3, 1]
    a range in equal steps              {from: a, to: b, step: h}
    a range in equal ratios             {from: a, to: b, per_decade: d}

A range includes both of its ends. Its values are written out as text again, so that the key's
parser reads and checks them like typed ones. They are made only on demand, so that the runs can be
counted, and too many refused, before any is listed.

Users' configs depend on the words of a range, and its values are hashed into the runs' names. So
the words, the arithmetic and the digits written must not change, or stored runs would no longer be
recognised. That includes _STEP_COUNT_TOLERANCE and _LONG_FRACTION. The signs of a decimal comma in
`_refuse_decimal_commas` are heuristics, and may be refined: they only decide what is refused.
"""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from coagsurvey.core import limits
from coagsurvey.parsing import values
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.values import comma_advice

RANGE_WORDS = ("from", "to", "step", "per_decade")
# A number with a decimal comma, such as 0,5 or 1,5e-3 or 2,5%. It may be followed by a unit, or by
# a semicolon and further numbers.
DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?+%?(;.*|(?P<unit> ?/?[^\W\d].*))?")

# The keys whose ranges may be written in per cent, such as {from: 1%, to: 5%, step: 1%}.
_KEYS_WITH_PERCENT_RANGES = ("accuracy", "delta_m", "leap_tolerance", "rtol")
# The coagulation kernel's exponents are small, so for these keys [0,5] more likely means one half
# than the values 0 and 5.
_EXPONENT_KEYS = ("mu", "nu")
_USUAL_WHOLE_EXPONENTS = ("0", "1", "2")

# A number of steps that is this close to a whole number is taken as whole, to allow for rounding.
_STEP_COUNT_TOLERANCE = 1e-9
# A fraction that takes this many characters, or more, is written as a decimal.
_LONG_FRACTION = 60
# A larger `per_decade` is cut down to this, so that the number of steps cannot overflow.
_MOST_PER_DECADE = 1e9

# Writes the value with a given index in a range, as text without its unit.
_ValueWriter = Callable[[int], str]


class LazyNodes(Sequence[Node]):
    """A sequence of `count` nodes, each of which is made by `make(index)` when it is asked for."""

    def __init__(self, count: int, make: Callable[[int], Node]) -> None:
        self._count = count
        self._make = make

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if index >= self._count:
            raise IndexError(index)
        return self._make(index)


def axis(node: Node, key: str) -> Sequence[Node]:
    """Return a node for each value of a single value, a list or a range. `key` is its name."""
    if node.pairs is not None:
        return _range(node, key)
    if node.items is None:
        return [node]
    if not node.items:
        raise node.error(f"{key} has an empty list. Give a value, or remove the key.")
    _refuse_decimal_commas(node.items, key)
    return node.items


def _range(node: Node, key: str) -> LazyNodes:
    """Return the values of a mapping with `from`, `to`, and either `step` or `per_decade`."""
    what = f"the range of {key}"
    entries = values.entries(node, key, lambda name: values.word(name, what, RANGE_WORDS))
    given = {name: value for name, (_, value) in entries.items()}
    for end in ("from", "to"):
        if end not in given:
            raise node.error(f"{what} lacks `{end}`. Give both `from` and `to`.")
    if ("step" in given) == ("per_decade" in given):
        raise node.error(f"{what} needs either `step` or `per_decade`. Give just one of them.")

    numbers, unit = _in_one_unit(node, key, given)
    first, last = numbers["from"], numbers["to"]
    if "step" in given:
        tolerance = _STEP_COUNT_TOLERANCE if unit else 0.0  # the conversion of units rounds
        step_count, write = _equal_steps(node, key, first, last, numbers["step"], tolerance)
    else:
        step_count, write = _equal_ratios(node, key, first, last, given["per_decade"])
    if step_count >= limits.RUNS:
        raise node.error(f"{what} is over the limit of {limits.RUNS:,} runs. Take fewer steps.")

    def make_node(index: int) -> Node:
        return Node(node.where, text=f"{write(index)} {unit}".strip())

    return LazyNodes(step_count + 1, make_node)


def _in_one_unit(node: Node, key: str, given: dict[str, Node]) -> tuple[dict[str, Fraction], str]:
    """Return the numbers `from`, `to` and any `step` by name, and their common unit.

    If all are typed in one unit, they stay exactly as typed. Otherwise they are converted to SI.
    A 0 with no unit takes the unit of the others.
    """
    allows_percent = key in _KEYS_WITH_PERCENT_RANGES
    typed: dict[str, tuple[Fraction, str]] = {
        name: values.number_and_unit(given[name], key, allows_percent)
        for name in ("from", "to", "step")
        if name in given
    }
    units = {unit for number, unit in typed.values() if number or unit}
    if len(units) <= 1:
        common_unit = units.pop() if units else ""
        return {name: number for name, (number, _) in typed.items()}, common_unit

    in_si = {
        name: values.in_si(node, key, float(number), unit) for name, (number, unit) in typed.items()
    }
    dimensions = {measure.dimension for measure in in_si.values() if measure.value}
    if len(dimensions) > 1:
        mixed = " and ".join(sorted(map(str, dimensions)))
        raise node.error(f"the range of {key} mixes {mixed}. Give its values units of one kind.")
    numbers = {name: Fraction(repr(measure.value)) for name, measure in in_si.items()}
    if "step" in given:
        # A step is a difference, so it must not get the offset of a scale such as degC.
        _, step_unit = typed["step"]
        offset = values.in_si(node, key, 0, step_unit).value
        numbers["step"] -= Fraction(repr(offset))
    return numbers, (dimensions.pop() if dimensions else in_si["from"].dimension).unit


def _equal_steps(
    node: Node, key: str, first: Fraction, last: Fraction, step: Fraction, tolerance: float
) -> tuple[int, _ValueWriter]:
    """Return the number of steps, and a writer of the values x_k = first + k step.

    The arithmetic is in exact fractions. (last - first) / step must be a whole number, to within
    `tolerance`.
    """
    if step == 0 or (last - first) / step < 0:
        raise node.error(
            f"the step of {key} does not lead from `from` to `to`. Give a step that is not 0, "
            "with the sign of `to` minus `from`."
        )
    exact_count = (last - first) / step
    step_count = round(exact_count)
    # A range with too many steps is left to the caller, which refuses it for that.
    if exact_count < limits.RUNS and abs(exact_count - step_count) > tolerance:
        raise node.error(
            f"the steps of {key} miss `to`, but a range includes both of its ends. Give a step "
            "that divides the range, and use exact fractions, such as 1/6."
        )

    def write(index: int) -> str:
        value = last if index == step_count else first + index * step
        fraction = str(value)
        return fraction if len(fraction) < _LONG_FRACTION else repr(float(value))

    return step_count, write


def _equal_ratios(
    node: Node, key: str, first: Fraction, last: Fraction, per_decade_node: Node
) -> tuple[int, _ValueWriter]:
    """Return the number of steps n, and a writer of the values x_k = first 10^(D k / n).

    D = log10(last / first) is the number of decades, and n is |D| per_decade, rounded up.
    """
    per_decade = values.number(per_decade_node, "per_decade")
    if first * last <= 0 or per_decade <= 0:
        raise node.error(
            f"the range of {key} cannot go in equal ratios. Give a positive per_decade, and two "
            "ends that have the same sign and are not 0."
        )
    decades = math.log10(abs(last)) - math.log10(abs(first))
    exact_count = abs(decades) * min(float(per_decade), _MOST_PER_DECADE)
    step_count = math.ceil(exact_count - _STEP_COUNT_TOLERANCE)
    if step_count - exact_count > _STEP_COUNT_TOLERANCE:
        node.remarks.append(
            f"to include both its ends, {key} takes {step_count + 1} values in equal ratios, "
            f"which is {step_count / abs(decades):.3g} to a decade."
        )

    def write(index: int) -> str:
        if index == 0:
            return repr(float(first))
        if index == step_count:
            return repr(float(last))
        return f"{float(first) * 10 ** (decades * index / step_count):.13g}"

    return step_count, write


def _refuse_decimal_commas(items: list[Node], key: str) -> None:
    """Refuse a list in which YAML may have split one number at its decimal comma.

    Two numbers with nothing but a comma between them are suspect. They are refused only on further
    evidence, so that [0,1] and [1,10,100] remain lists.
    """
    # Each gap is the number of characters between two neighbours in the config's text.
    neighbours = [
        (left, right, right.span[0] - left.span[1]) for left, right in itertools.pairwise(items)
    ]
    has_spaces_elsewhere = any(gap > 1 for _, _, gap in neighbours)  # as in [0,5, 1]
    for left, right, gap in neighbours:
        if gap != 1:  # more than the comma stands between them
            continue
        joined = f"{left.text},{right.text}"
        match = DECIMAL_COMMA.fullmatch(joined)
        if not match:
            continue
        is_odd_exponent = key in _EXPONENT_KEYS and right.text not in _USUAL_WHOLE_EXPONENTS
        only_right_has_unit = match["unit"] and left.text != "0"  # as in [1,5 h]
        has_leading_zero_or_semicolon = re.search(r",0\d|;", joined)  # as in [1,05] or [0,5; 1]
        if (
            has_spaces_elsewhere
            or is_odd_exponent
            or only_right_has_unit
            or has_leading_zero_or_semicolon
        ):
            raise left.error(f"{key}: {joined[:40]!r} may have {comma_advice(joined)}")
