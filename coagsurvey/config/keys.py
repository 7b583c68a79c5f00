"""The config's keys: their spellings, and how one value of each is read."""

import re
from collections.abc import Callable
from typing import Any

from coagsurvey import limits
from coagsurvey.config import values
from coagsurvey.config.document import Node
from coagsurvey.errors import InputError
from coagsurvey.kernels.formula import parse_formula
from coagsurvey.kernels.named import FAMILIES

Reader = Callable[[Node, str], Any]

# Compared in lower case, with no underscores, hyphens or spaces.
_SPELLINGS = {
    "\N{GREEK SMALL LETTER MU}": "mu",
    "\N{MICRO SIGN}": "mu",
    "\N{GREEK SMALL LETTER NU}": "nu",
    "nbd": "bins_per_decade",
    "ndec": "decades",
    "\N{GREEK SMALL LETTER DELTA}m": "delta_m",
}


def _between(low: float, high: float, percent: bool = False) -> Reader:
    def read(node: Node, key: str) -> float:
        value = float(values.number(node, key, percent))
        if not low <= value <= high:
            advice = f"; did you mean {node.text}%?" if percent and 1 <= value <= 100 * high else ""
            raise node.error(
                f"{key}: {node.text} is outside the limits {low:g} to {high:g}{advice}"
            )
        return value

    return read


def _whole(low: int, high: int) -> Reader:
    def read(node: Node, key: str) -> int:
        value = _between(low, high)(node, key)
        if not value.is_integer():
            raise node.error(f"{key}: {node.text} is not a whole number")
        return int(value)

    return read


def _or_none(read: Reader) -> Reader:
    def optional(node: Node, key: str) -> Any:
        return None if (node.text or "").lower() in ("none", "null", "~") else read(node, key)

    return optional


def _kernel(node: Node, key: str) -> Any:
    """A family's name, a formula in its canonical spelling, or a Python function."""
    if node.function:
        return node.function
    text = values.scalar(node, key)
    name = re.sub("[_ ]", "-", text.lower())
    if name in FAMILIES:
        return name
    if re.fullmatch(r"[a-z][a-z-]{2,}", name) and not re.search(r"\b[ij]\b", name):
        raise node.error(f"unknown kernel {text!r}; {values.suggestion(name, FAMILIES)}")
    try:
        return parse_formula(text).text
    except InputError as error:
        raise node.error(str(error)) from None


def read_param(node: Node, key: str) -> float | str:
    """A number, or one of the words that a named kernel takes."""
    for family in FAMILIES.values():
        if key in family.choices:
            return values.word(node, key, family.choices[key])
    return float(values.number(node, key))


def _number_list(read: Reader, limit: int) -> Reader:
    def read_all(node: Node, key: str) -> tuple[float, ...]:
        items = [] if node.items == [] else values.axis(node, key)
        if len(items) > limit:
            raise node.error(f"{key} has more values than the limit of {limit:,}")
        return tuple(sorted({read(items[k], key) for k in range(len(items))}))

    return read_all


def _initial(node: Node, key: str) -> tuple[tuple[float, float], ...]:
    if node.pairs is None:
        raise node.error("initial maps masses to numbers of particles, as in {1: 1, 10: 0.01}")
    if len(node.pairs) > limits.INITIAL_SIZES:
        raise node.error(f"initial has more sizes than the limit of {limits.INITIAL_SIZES:,}")
    read_mass, read_count = _between(1, 1e100), _between(0, 1e30)
    given = values.entries(node, key, lambda mass: repr(read_mass(mass, "a mass in initial")))
    counts = {float(m): read_count(n, "a number in initial") for m, (_, n) in given.items()}
    if not any(counts.values()):
        raise node.error("initial holds no particles")
    return tuple(sorted((mass, count) for mass, count in counts.items() if count))


AXES: dict[str, Reader] = {
    "kernel": _kernel,
    "mu": _between(-limits.EXPONENT, limits.EXPONENT),
    "nu": _between(-limits.EXPONENT, limits.EXPONENT),
    "method": lambda node, key: values.word(node, key, ("bins", "laplace")),
    "bins_per_decade": _whole(4, limits.BINS_PER_DECADE),
    "decades": _whole(1, limits.DECADES_LAPLACE),
    "n_min": _between(1e-250, 1e-2),
    "stepper": lambda node, key: values.word(node, key, ("adaptive", "paper")),
    "rtol": _between(1e-13, 1e-2, percent=True),
    "delta_m": _between(1e-4, 0.5, percent=True),
    "t_end": _or_none(_between(1e-100, 1e250)),
    "max_seconds": _between(1e-6, 1e9),
}
# These take a list or a mapping as their one value.
WHOLE: dict[str, Reader] = {
    "initial": _initial,
    "times": _number_list(_between(0, 1e250), limits.TIMES),
    "moments": _number_list(_between(-10, 20), limits.MOMENTS),
}
KEYS = (*AXES, *WHOLE, "params", "cases")
_CANONICAL = {key.replace("_", ""): key for key in KEYS} | _SPELLINGS


def canonical_key(node: Node) -> str:
    text = values.scalar(node, "a key")
    squeezed = re.sub("[_ -]", "", text.lower())
    if squeezed in _CANONICAL:
        return _CANONICAL[squeezed]
    if any(squeezed in family.defaults for family in FAMILIES.values()):
        raise node.error(f"unknown key {text!r}; a kernel's parameters go under `params`")
    raise node.error(f"unknown key {text[:40]!r}; {values.suggestion(text, KEYS)}")


def param_name(node: Node) -> str:
    """Names are as typed, since a formula tells a from A. Those of named kernels are forgiving."""
    text = values.scalar(node, "a name in params")
    plain = text.lower().replace("-", "_").replace("\N{GREEK SMALL LETTER BETA}", "beta")
    if plain in ("cross_section", "velocities") or text == "\N{GREEK SMALL LETTER BETA}":
        return plain
    if not text.isidentifier() or text in ("i", "j", "pi"):
        raise node.error(
            f"{text[:40]!r} cannot name a parameter; use a word other than i, j and pi"
        )
    return text
