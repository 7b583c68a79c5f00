"""The values of an axis: one, a list, or a range. They are counted before they are listed."""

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

DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?+%?(;.*|(?P<unit> ?/?[^\W\d].*))?")
RANGE_WORDS = ("from", "to", "step", "per_decade")


class Lazy(Sequence[Node]):
    """Nodes that are made when they are asked for."""

    def __init__(self, count: int, make: Callable[[int], Node]) -> None:
        self._count, self._make = count, make

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if index >= self._count:
            raise IndexError(index)
        return self._make(index)


def axis(node: Node, key: str) -> Sequence[Node]:
    if node.pairs is not None:
        return _range(node, key)
    if node.items is None:
        return [node]
    if not node.items:
        raise node.error(f"{key} has an empty list; give a value, or remove the key")
    _refuse_decimal_commas(node.items, key)
    return node.items


def _range(node: Node, key: str) -> Lazy:
    what = f"the range of {key}"
    given = values.entries(node, key, lambda name: values.word(name, what, RANGE_WORDS))
    if missing := [name for name in ("from", "to") if name not in given]:
        raise node.error(f"{what} lacks `{missing[0]}`")
    if ("step" in given) == ("per_decade" in given):
        raise node.error(f"{what} needs either `step` or `per_decade`")
    (start, stop, *step), unit = _in_one_unit(node, key, given)
    if step:
        steps, value = _equal_steps(node, key, start, stop, step[0], bool(unit))
    else:
        steps, value = _equal_ratios(node, key, start, stop, given["per_decade"][1])
    if steps >= limits.RUNS:
        raise node.error(f"{what} is over the limit of {limits.RUNS:,} runs")
    return Lazy(steps + 1, lambda k: Node(node.where, text=f"{value(k)} {unit}".strip()))


def _in_one_unit(
    node: Node, key: str, given: dict[str, tuple[Node, Node]]
) -> tuple[list[Fraction], str]:
    """`from`, `to` and any `step`. A bare 0 takes the others' unit."""
    names = [name for name in RANGE_WORDS[:3] if name in given]
    typed = [values.number_and_unit(given[n][1], key, key in ("delta_m", "rtol")) for n in names]
    units = {unit for value, unit in typed if value or unit}
    if len(units) <= 1:
        return [value for value, _ in typed], next(iter(units), "")
    found = [values.in_si(node, key, float(value), unit) for value, unit in typed]
    kinds = {each.dimension for each in found if each.value}
    if len(kinds) > 1:
        raise node.error(f"the range of {key} mixes {' and '.join(sorted(map(str, kinds)))}")
    numbers = [Fraction(repr(each.value)) for each in found]
    if "step" in given:  # a step in degC is a difference
        numbers[2] -= Fraction(repr(values.in_si(node, key, 0, typed[2][1]).value))
    return numbers, kinds.pop().unit


def _equal_steps(
    node: Node, key: str, start: Fraction, stop: Fraction, step: Fraction, converted: bool
) -> tuple[int, Callable[[int], str]]:
    steps = (stop - start) / step if step else Fraction(-1)
    if steps < 0:
        raise node.error(f"the step of {key} does not lead from `from` to `to`")
    if steps < limits.RUNS and abs(steps - round(steps)) > 1e-9 * converted:
        raise node.error(
            f"the steps of {key} miss `to`, and both ends are included: "
            "use exact fractions, such as 1/6"
        )

    def value(index: int) -> str:
        exact = stop if index == round(steps) else start + index * step
        return str(exact) if len(str(exact)) < 60 else repr(float(exact))

    return round(steps), value


def _equal_ratios(
    node: Node, key: str, start: Fraction, stop: Fraction, per_decade: Node
) -> tuple[int, Callable[[int], str]]:
    density = values.number(per_decade, "per_decade")
    if start * stop <= 0 or density <= 0:
        raise node.error(f"per_decade in {key} must be positive, and its ends of one sign, not 0")
    decades = math.log10(abs(stop)) - math.log10(abs(start))
    wanted = abs(decades) * min(float(density), 1e9)
    steps = math.ceil(wanted - 1e-9)
    if steps - wanted > 1e-9:
        node.remarks.append(
            f"to include both its ends, {key} takes {steps + 1} values in equal ratios, "
            f"which is {steps / abs(decades):.3g} to a decade"
        )

    def value(index: int) -> str:
        if index in (0, steps):
            return repr(float(stop if index else start))
        return f"{float(start) * 10 ** (decades * index / steps):.13g}"

    return steps, value


def _refuse_decimal_commas(items: list[Node], key: str) -> None:
    """[0,5, 1] and an exponent's [0,5] may each hold one half. [0,1] and [1,10,100] are lists."""
    gaps = [(one, other, other.span[0] - one.span[1]) for one, other in itertools.pairwise(items)]
    spaced = any(gap > 1 for _, _, gap in gaps)
    for one, other, gap in gaps:
        joined = f"{one.text},{other.text}"
        if gap == 1 and (match := DECIMAL_COMMA.fullmatch(joined)):
            odd_exponent = key in ("mu", "nu") and other.text not in ("0", "1", "2")
            with_unit = match["unit"] and one.text != "0"
            if spaced or odd_exponent or with_unit or re.search(r",0\d|;", joined):
                raise one.error(f"{key}: {joined[:40]!r} may have {comma_advice(joined)}")
