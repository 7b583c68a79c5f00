"""Parsers for the kinds of value that keys take."""

from coagsurvey.core.dimensions import PLAIN, Dimension, Measure
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, axis
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Parser, Schema, Value

# A number as text, such as 1/3, 5% or 1e-30, which some YAML readers do not take for a number.
_NUMBER_AS_TEXT: Schema = {"type": "string", "pattern": r"^\s*[-+−]?\.?\d"}
NUMBER: Schema = {"anyOf": [{"type": "number"}, _NUMBER_AS_TEXT]}
RANGE: Schema = {
    "type": "object",
    "properties": dict.fromkeys(RANGE_WORDS, NUMBER),
    "required": ["from", "to"],
    "additionalProperties": False,
}


def axis_schema(one: Schema) -> Schema:
    return {"anyOf": [one, {"type": "array", "items": one}, RANGE]}


def between(low: float, high: float, percent: bool = False) -> Parser[float]:
    def read(node: Node, key: str) -> float:
        value = float(values.number(node, key, percent))
        if not low <= value <= high:
            advice = f"; did you mean {node.text}%?" if percent and 1 <= value <= 100 * high else ""
            raise node.error(
                f"{key}: {node.text} is outside the limits {low:g} to {high:g}{advice}"
            )
        return value

    schema = {"anyOf": [{"type": "number", "minimum": low, "maximum": high}, _NUMBER_AS_TEXT]}
    return Parser(read, schema, f"{low:g} to {high:g}")


def quantity(dimension: Dimension, low: float, high: float) -> Parser[Measure]:
    """With a unit of this dimension, or with none. The run decides which it needs."""
    number = between(low, high)

    def read(node: Node, key: str) -> Measure:
        found = values.measure(node, key)
        if found.dimension not in (PLAIN, dimension):
            raise node.error(f"{key}: {node.text} is {found.dimension}, and must be {dimension}")
        if not low <= found.value <= high:
            raise node.error(f"{key}: {node.text} is outside the limits {low:g} to {high:g}")
        return found

    return Parser(read, number.schema, number.limits)


def whole_number(low: float, high: float) -> Parser[int]:
    number = between(low, high)

    def read(node: Node, key: str) -> int:
        number.read(node, key)
        exact = values.number(node, key)
        if not float(exact).is_integer():
            raise node.error(f"{key}: {node.text} is not a whole number")
        return round(exact)

    return Parser(read, number.schema, number.limits, whole=True)


def or_none(parser: Parser[Value]) -> Parser[Value | None]:
    def read(node: Node, key: str) -> Value | None:
        return None if values.is_none(node) else parser.read(node, key)

    return Parser(read, {"anyOf": [parser.schema, {"enum": ["none", None]}]}, parser.limits)


def one_of(*choices: str) -> Parser[str]:
    return Parser(
        lambda node, key: values.word(node, key, choices),
        {"enum": list(choices)},
        ", ".join(f"`{word}`" for word in choices),
    )


def _read_switch(node: Node, key: str) -> bool:
    on, off = ("true", "yes", "on"), ("false", "no", "off")
    return values.word(node, key, on + off) in on


SWITCH = Parser(_read_switch, {"type": "boolean"})


def number_list(parser: Parser[Value], most: int) -> Parser[tuple[Value, ...]]:
    def read(node: Node, key: str) -> tuple[Value, ...]:
        items = [] if node.items == [] else axis(node, key)
        if len(items) > most:
            raise node.error(f"{key} has more values than the limit of {most:,}")
        return tuple(dict.fromkeys(parser.read(item, key) for item in items))

    return Parser(read, axis_schema(parser.schema), f"{most:,} values, {parser.limits}")
