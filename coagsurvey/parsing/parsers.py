"""Ready-made parsers for the values of config keys: numbers, quantities, words and lists.

A key is one named setting of a YAML config. Its declaration names its parser, as in
`Key("fractal_dimension", between(1, 3), ...)`. Each function here builds a `Parser`, which has
three parts that must be kept in agreement:

    read     turns a node of the YAML tree into a value, or raises InputError with the node's line
    schema   describes the same values as JSON Schema, so that an editor can check a config
    limits   describes them in words, for the table of keys in docs/config.md

A parser may come to accept more. But for text that it accepts now, the value and its type (1 or
1.0) must not change, since they are hashed into the names by which stored runs are recognised. The
messages can be reworded.
"""

from coagsurvey.core.dimensions import PLAIN, Dimension, SIValue
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, axis
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Parser, Schema, Value

# A number as text, such as 1/3, 5% or 1e-30, which some YAML readers do not take for a number.
_NUMBER_AS_TEXT: Schema = {"type": "string", "pattern": r"^\s*[-+−]?\.?\d"}
NUMBER: Schema = {"anyOf": [{"type": "number"}, _NUMBER_AS_TEXT]}
_RANGE: Schema = {
    "type": "object",
    "properties": dict.fromkeys(RANGE_WORDS, NUMBER),
    "required": ["from", "to"],
    "additionalProperties": False,
}


def axis_schema(one: Schema) -> Schema:
    """Return the schema of a key that may be swept: one value, a list of values, or a range."""
    return {"anyOf": [one, {"type": "array", "items": one}, _RANGE]}


def between(low: float, high: float, percent: bool = False) -> Parser[float]:
    """Return a parser of a plain number in [low, high]. With `percent`, it reads 5% as 0.05."""
    limits = f"{low:g} to {high:g}"

    def read(node: Node, key: str) -> float:
        value = float(values.number(node, key, percent))
        if low <= value <= high:
            return value
        message = f"{key}: {node.text} is outside the limits {limits}"
        may_lack_percent_sign = percent and 1 <= value <= 100 * high  # as 5 for 5%
        if may_lack_percent_sign:
            raise node.error(f"{message}; did you mean {node.text}%?")
        raise node.error(f"{message}.")

    schema = {"anyOf": [{"type": "number", "minimum": low, "maximum": high}, _NUMBER_AS_TEXT]}
    return Parser(read, schema, limits)


def quantity(dimension: Dimension, low: float, high: float) -> Parser[SIValue]:
    """Return a parser of a number with a unit of this dimension, or with no unit.

    `low` and `high` are in SI units. Whether the unit is needed depends on the rest of the run,
    and is checked later, by `Choice.require`.
    """
    plain = between(low, high)

    def read(node: Node, key: str) -> SIValue:
        measure = values.measure(node, key)
        if measure.dimension not in (PLAIN, dimension):
            raise node.error(f"{key}: {node.text} is {measure.dimension}, and must be {dimension}.")
        if not low <= measure.value <= high:
            raise node.error(f"{key}: {node.text} is outside the limits {plain.limits}.")
        return measure

    return Parser(read, plain.schema, plain.limits)


def whole_number(low: float, high: float) -> Parser[int]:
    """Return a parser of an integer in [low, high], which may be written like 1e6."""
    plain = between(low, high)

    def read(node: Node, key: str) -> int:
        plain.read(node, key)  # which checks the limits
        exact = values.number(node, key)  # a fraction, since a float loses digits above 2^53
        if not float(exact).is_integer():
            raise node.error(f"{key}: {node.text} is not a whole number. Round it.")
        return round(exact)

    return Parser(read, plain.schema, plain.limits, whole=True)


def or_none(parser: Parser[Value]) -> Parser[Value | None]:
    """Return a parser like this one that also reads `none`, `null` and `~`, as None."""

    def read(node: Node, key: str) -> Value | None:
        return None if values.is_none(node) else parser.read(node, key)

    return Parser(read, {"anyOf": [parser.schema, {"enum": ["none", None]}]}, parser.limits)


def one_of(*choices: str) -> Parser[str]:
    """Return a parser of one of these lower-case words, which may be typed in any letter case."""

    def read(node: Node, key: str) -> str:
        return values.word(node, key, choices)

    limits = ", ".join(f"`{word}`" for word in choices)
    return Parser(read, {"enum": list(choices)}, limits)


def _read_switch(node: Node, key: str) -> bool:
    true_words = ("true", "yes", "on")
    false_words = ("false", "no", "off")
    return values.word(node, key, true_words + false_words) in true_words


SWITCH = Parser(_read_switch, {"type": "boolean"})


def number_list(parser: Parser[Value], most: int) -> Parser[tuple[Value, ...]]:
    """Return a parser of up to `most` numbers that all belong to one run, such as output times.

    They are given as one number, a list or a range, and `parser` reads each. Duplicates are
    dropped.
    """

    def read(node: Node, key: str) -> tuple[Value, ...]:
        items = [] if node.items == [] else axis(node, key)
        if len(items) > most:
            raise node.error(f"{key} has more values than the limit of {most:,}. Give fewer.")
        numbers = (parser.read(item, key) for item in items)
        return tuple(dict.fromkeys(numbers))

    return Parser(read, axis_schema(parser.schema), f"{most:,} values, {parser.limits}")
