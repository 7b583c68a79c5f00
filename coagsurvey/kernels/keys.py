"""The keys that state a kernel."""

import re
import unicodedata

from coagsurvey.core import limits
from coagsurvey.core.dimensions import Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.timed import Timed
from coagsurvey.core.words import suggestion
from coagsurvey.kernels.formula import MAX_LENGTH, doubtful_power, parse_formula
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import Function
from coagsurvey.parsing import values
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.histories import HISTORY, read_history
from coagsurvey.parsing.key import Key, Naming, Parser, whole
from coagsurvey.parsing.parsers import SWITCH, axis_schema, between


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


_KERNEL = Parser(
    _read_kernel,
    {
        "anyOf": [
            {"enum": [alias for name, each in FAMILIES.items() for alias in (name, *each.aliases)]},
            {"type": ["string", "number"]},
        ]
    },
    f"{MAX_LENGTH:,} characters",
)


def _read_param(node: Node, key: str) -> Measure | Timed | str:
    """A number, a history, or one of the words that a named kernel takes."""
    for family in FAMILIES.values():
        if key in family.choices:
            return values.word(node, key, family.choices[key])
    return read_history(node, key) if node.pairs else values.measure(node, key)


_PARAM = Parser(
    _read_param,
    {
        "type": "object",
        "additionalProperties": axis_schema({"anyOf": [{"type": ["number", "string"]}, HISTORY]}),
    },
    f"{limits.HISTORY_ROWS:,} times in a history",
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


_EXPONENT = between(-limits.EXPONENT, limits.EXPONENT)
MU = Key(
    "mu",
    _EXPONENT,
    0.0,
    "The kernel's power of the lighter mass",
    naming=Naming.ALWAYS,
    spellings=("\N{GREEK SMALL LETTER MU}", "\N{MICRO SIGN}"),
    shown_default="",
)
NU = Key(
    "nu",
    _EXPONENT,
    0.0,
    "The kernel's power of the heavier mass",
    naming=Naming.ALWAYS,
    spellings=("\N{GREEK SMALL LETTER NU}",),
    shown_default="",
)
KERNEL: Key[str | Function] = Key(
    "kernel",
    _KERNEL,
    "power",
    "The rate of mergers: a [name](#kernels) or a [formula](#formulas)",
    naming=Naming.ALWAYS,
    mistaken=("formula", "rate", "rate_coefficient", "A", "K"),
)
PARAMS = Key(
    "params",
    _PARAM,
    "",
    "Named values for the rates. Each may be an axis, or a [history](time.md#histories).",
    variants=whole,
    naming=Naming.ALWAYS,
    mistaken=("parameters", "constants"),
)
NORMALIZE = Key(
    "normalize",
    SWITCH,
    True,
    "Divide the kernel by its value at (1, 1), unless that is zero. `false` takes it as written.",
    spellings=("normalise",),
)
KERNEL_KEYS = (MU, NU, KERNEL, PARAMS, NORMALIZE)
