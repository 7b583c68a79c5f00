"""The config keys that give the kernel: `mu`, `nu`, `kernel`, `params` and `normalize`.

Each `Key` declares a name, a parser for one value, a default, and a help text that is copied into
the docs. `config/keys.py` collects them, and `read.py` makes a run's kernel from their values. A
parser takes a `Node`, which is a piece of the YAML file with its line number. An *axis* is a list
or a range of values that gives one run for each, and a *history* is a table of values in time.

The parsers return canonical spellings, since the values are stored with a run and are hashed into
its name. A key's `naming` says when it enters that hash: `ALWAYS`, or by default only if its value
is not the default. To change a name, a default, a `naming` or a canonical spelling would rename
stored runs. Users' configs also depend on the other accepted `spellings`, and on what the parsers
accept.

The help texts and the `mistaken` names, which only prompt a "did you mean", are free to change.
"""

import re
import unicodedata

from coagsurvey.core import limits
from coagsurvey.core.dimensions import SIValue
from coagsurvey.core.errors import InputError
from coagsurvey.core.timed import TimeSeries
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
    """Return a kernel's name, a formula in its canonical spelling, or a Python function."""
    if node.function:
        return node.function
    text = values.scalar(node, key)
    name = re.sub("[_ ]", "-", text.lower())
    if name in FAMILIES:
        return name
    for known, family in FAMILIES.items():
        if name in family.aliases:
            return known

    # Three or more letters and hyphens are a misspelt name, unless they hold a mass, as in i-j.
    is_meant_as_name = re.fullmatch(r"[a-z][a-z-]{2,}", name) and not re.search(r"\b[ij]\b", name)
    if is_meant_as_name:
        meanings = {known: family.summary for known, family in FAMILIES.items()}
        synonyms = {known: family.mistaken for known, family in FAMILIES.items()}
        raise node.error(f"unknown kernel {text!r}; {suggestion(name, meanings, synonyms)}")
    return read_formula(node, key)


def read_formula(node: Node, key: str) -> str:
    """Return a formula in its canonical spelling, and leave any warning about it on the node."""
    text = values.scalar(node, key)
    try:
        formula = parse_formula(text)
    except InputError as error:
        raise node.error(str(error)) from None
    warning = doubtful_power(text)
    node.remarks[:] = [warning] if warning else []
    return formula.text


_KERNEL_NAMES = [alias for name, each in FAMILIES.items() for alias in (name, *each.aliases)]
_KERNEL_PARSER = Parser(
    _read_kernel,
    schema={"anyOf": [{"enum": _KERNEL_NAMES}, {"type": ["string", "number"]}]},
    limits=f"{MAX_LENGTH:,} characters",
)


def _read_param(node: Node, key: str) -> SIValue | TimeSeries | str:
    """Return a parameter's value: a number with its unit, a history in time, or a word.

    Only an option of a named kernel, such as `cross_section`, takes a word.
    """
    for family in FAMILIES.values():
        if key in family.choices:
            return values.word(node, key, family.choices[key])
    return read_history(node, key) if node.pairs else values.measure(node, key)


_PARAM_PARSER = Parser(
    _read_param,
    schema={
        "type": "object",
        "additionalProperties": axis_schema({"anyOf": [{"type": ["number", "string"]}, HISTORY]}),
    },
    limits=f"{limits.HISTORY_ROWS:,} times in a history",
)


def param_name(node: Node) -> str:
    """Return the name of an entry under `params`.

    Letter case counts, since a formula tells a from A. Only the options of the named kernels, such
    as `cross_section`, may be typed in any case and with hyphens. The letter β becomes `beta`.
    """
    text = unicodedata.normalize("NFKC", values.scalar(node, "a name in params"))
    as_option = text.lower().replace("-", "_")
    if any(as_option in family.choices for family in FAMILIES.values()):
        return as_option
    if not text.isidentifier() or text in ("i", "j", "pi"):
        raise node.error(
            f"{text[:40]!r} cannot name a parameter. Use a word other than i, j and pi."
        )
    return spelt_out(text) if text == "\N{GREEK SMALL LETTER BETA}" else text


def spelt_out(name: str) -> str:
    """Return the name of a small Greek letter, such as 'beta' for β, and other text as it is."""
    unicode_name = unicodedata.name(name, "") if len(name) == 1 else ""
    if not unicode_name.startswith("GREEK SMALL LETTER "):
        return name
    last_word = unicode_name.rpartition(" ")[2].lower()
    return last_word.replace("lamda", "lambda")  # Unicode spells it without the b


_EXPONENT = between(-limits.EXPONENT, limits.EXPONENT)
MU = Key(
    "mu",
    _EXPONENT,
    default=0.0,
    help="The kernel's power of the lighter mass",
    naming=Naming.ALWAYS,
    spellings=("\N{GREEK SMALL LETTER MU}", "\N{MICRO SIGN}"),
    shown_default="",
)
NU = Key(
    "nu",
    _EXPONENT,
    default=0.0,
    help="The kernel's power of the heavier mass",
    naming=Naming.ALWAYS,
    spellings=("\N{GREEK SMALL LETTER NU}",),
    shown_default="",
)
KERNEL: Key[str | Function] = Key(
    "kernel",
    _KERNEL_PARSER,
    default="power",
    help="The rate of mergers: a [name](#kernels) or a [formula](#formulas)",
    naming=Naming.ALWAYS,
    mistaken=("formula", "rate", "rate_coefficient", "A", "K"),
)
PARAMS = Key(
    "params",
    _PARAM_PARSER,
    default="",
    help="Named values for the rates. Each may be an axis, or a [history](time.md#histories).",
    variants=whole,  # the mapping is no axis itself, although each of its entries may be
    naming=Naming.ALWAYS,
    mistaken=("parameters", "constants"),
)
NORMALIZE = Key(
    "normalize",
    SWITCH,
    default=True,
    help=(
        "Divide the kernel by its value at (1, 1), unless that is zero. "
        "`false` takes it as written."
    ),
    spellings=("normalise",),
)
KERNEL_KEYS = (MU, NU, KERNEL, PARAMS, NORMALIZE)
