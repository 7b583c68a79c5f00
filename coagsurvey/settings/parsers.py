"""Parsers for the kinds of value that keys take."""

import re
import unicodedata

from coagsurvey.core.dimensions import PLAIN, Dimension, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.words import suggestion
from coagsurvey.kernels.formula import MAX_LENGTH, doubtful_power, parse_formula
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import Function
from coagsurvey.settings import values
from coagsurvey.settings.axes import RANGE_WORDS, axis
from coagsurvey.settings.document import Node
from coagsurvey.settings.key import Parser, Schema, Value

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


def _read_kernel(node: Node, key: str) -> str | Function:
    """A family's name, a formula in its canonical spelling, or a Python function."""
    if node.function:
        return node.function
    text = values.scalar(node, key)
    name = re.sub("[_ ]", "-", text.lower())
    if name in FAMILIES:
        return name
    if aliased := [known for known, family in FAMILIES.items() if name in family.aliases]:
        return aliased[0]
    if re.fullmatch(r"[a-z][a-z-]{2,}", name) and not re.search(r"\b[ij]\b", name):
        meanings = {known: family.summary for known, family in FAMILIES.items()}
        synonyms = {known: family.mistaken for known, family in FAMILIES.items()}
        raise node.error(f"unknown kernel {text!r}; {suggestion(name, meanings, synonyms)}")
    return read_formula(node, key)


def read_formula(node: Node, key: str) -> str:
    text = values.scalar(node, key)
    try:
        formula = parse_formula(text)
    except InputError as error:
        raise node.error(str(error)) from None
    node.remarks[:] = filter(None, [doubtful_power(text)])
    return formula.text


KERNEL = Parser(
    _read_kernel,
    {
        "anyOf": [
            {"enum": [alias for name, each in FAMILIES.items() for alias in (name, *each.aliases)]},
            {"type": ["string", "number"]},
        ]
    },
    f"{MAX_LENGTH:,} characters",
)


def _read_rate(node: Node, key: str) -> str | Function:
    """A formula, a Python function, or a constant with its unit."""
    if node.function:
        return node.function
    try:
        return read_formula(node, key)
    except InputError as error:
        try:
            values.measure(node, key)
        except InputError:
            raise error from None
    return values.scalar(node, key)


RATE = Parser(_read_rate, {"type": ["string", "number"]}, KERNEL.limits)
_SLOPE = between(-20, 5)


def _read_fragments(node: Node, key: str) -> str | float:
    if values.scalar(node, key)[0].isalpha():
        return values.word(node, key, ["monomers"])
    return _SLOPE.read(node, key)


FRAGMENTS = Parser(
    _read_fragments, {"anyOf": [{"enum": ["monomers"]}, _SLOPE.schema]}, _SLOPE.limits
)


def _read_param(node: Node, key: str) -> Measure | str:
    """A number, or one of the words that a named kernel takes."""
    for family in FAMILIES.values():
        if key in family.choices:
            return values.word(node, key, family.choices[key])
    return values.measure(node, key)


PARAM = Parser(
    _read_param,
    {"type": "object", "additionalProperties": axis_schema({"type": ["number", "string"]})},
)


def param_name(node: Node) -> str:
    """Names are as typed, since a formula tells a from A. Those of named kernels are forgiving."""
    text = unicodedata.normalize("NFKC", values.scalar(node, "a name in params"))
    plain = text.lower().replace("-", "_")
    if any(plain in family.choices for family in FAMILIES.values()):
        return plain
    if not text.isidentifier() or text in ("i", "j", "pi"):
        raise node.error(
            f"{text[:40]!r} cannot name a parameter; use a word other than i, j and pi"
        )
    return spelt_out(text) if text == "\N{GREEK SMALL LETTER BETA}" else text


def spelt_out(name: str) -> str:
    """'beta' for the Greek letter, and any other name as it is."""
    letter = unicodedata.name(name, "") if len(name) == 1 else ""
    if not letter.startswith("GREEK SMALL LETTER "):
        return name
    return letter.rpartition(" ")[2].lower().replace("lamda", "lambda")
