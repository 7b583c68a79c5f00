"""Kernels typed as arithmetic in i and j.

The text is parsed into a syntax tree, which is checked against a short list of node types and
then walked. It is never compiled or executed.
"""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from coagsurvey.core.errors import InputError

MAX_LENGTH = 1000
MAX_DEPTH = 100
CONSTANTS = {"pi": math.pi}
_MARK = "_is_a_name"
_RESERVED = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")
_POWER_THEN_DIVISION = re.compile(r"(\^|\*\*) *(-?\w{1,20})( *)/ *(\d{1,9})(?![\w.])")
# Each function's NumPy name and number of arguments.
FUNCTIONS = {
    "abs": ("abs", 1),
    "cbrt": ("cbrt", 1),
    "exp": ("exp", 1),
    "expm1": ("expm1", 1),
    "log": ("log", 1),
    "log10": ("log10", 1),
    "log1p": ("log1p", 1),
    "max": ("maximum", 2),
    "min": ("minimum", 2),
    "sqrt": ("sqrt", 1),
    "tanh": ("tanh", 1),
}
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
}


class Formula:
    """A checked formula. `text` is its canonical spelling and `names` its parameters."""

    def __init__(self, typed: str) -> None:
        if len(typed) > MAX_LENGTH:
            raise InputError(f"the formula is longer than the limit of {MAX_LENGTH} characters")
        source = " ".join(typed.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
        if "#" in source:
            raise InputError(f"the formula {typed!r} holds a '#', which is not arithmetic")
        try:
            self._tree = _parse(source)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"the formula {typed!r} is not arithmetic: check its brackets, and write "
                "products with *"
            ) from None
        self.names = frozenset(_names_in(self._tree, 0)) - {"i", "j", *CONSTANTS}
        self.text = ast.unparse(self._tree)

    def __call__(self, i: Any, j: Any, /, **params: float) -> Any:
        return _evaluate(self._tree, {**CONSTANTS, **params, "i": i, "j": j})


parse_formula = lru_cache(maxsize=256)(Formula)


def _parse(source: str) -> ast.expr:
    """A name that Python reserves, such as lambda, is a name like any other."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return ast.parse(source, mode="eval").body
        except SyntaxError:
            marked = _RESERVED.sub(rf"\1{_MARK}", source)
            tree = ast.parse(marked, mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = node.id.removesuffix(_MARK)
    return tree


def doubtful_power(typed: str) -> str | None:
    """A warning for i^1/3, which is (i^1)/3 and seldom meant so."""
    for power, top, gap, bottom in _POWER_THEN_DIVISION.findall(typed):
        fraction = not top.lstrip("-").isdigit() or math.gcd(int(top), int(bottom)) == 1
        if fraction and (not gap or top in ("1", "-1")):
            return (
                f"{power}{top}/{bottom} raises to the power {top}, and then divides by {bottom}; "
                f"for a fractional power write {power}({top}/{bottom})"
            )
    return None


def _parts(node: ast.expr) -> tuple[str, list[ast.expr]]:
    """The NumPy function that an inner node applies, and its arguments."""
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [operand]
        case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
            function, count = FUNCTIONS[name]
            if len(arguments) != count:
                raise InputError(f"{name}() takes {count} argument(s) in a formula")
            return function, arguments
    raise InputError(
        f"{ast.unparse(node)[:60]!r} is not allowed in a formula, which may hold numbers, i, j, "
        f"params, + - * / ^ and the functions {', '.join(FUNCTIONS)}"
    )


def _names_in(node: ast.expr, depth: int) -> set[str]:
    if depth > MAX_DEPTH:
        raise InputError(f"the formula is nested deeper than the limit of {MAX_DEPTH}")
    match node:
        case ast.Name(name):
            return {name}
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            if not value < 1e308:
                raise InputError("the formula holds a number that is too large")
            return set()
    return set().union(*(_names_in(part, depth + 1) for part in _parts(node)[1]))


def _evaluate(node: ast.expr, values: Mapping[str, Any]) -> Any:
    import numpy as np

    match node:
        case ast.Name(name):
            return values[name]
        case ast.Constant(int() | float() as value):
            return float(value)
    function, arguments = _parts(node)
    return getattr(np, function)(*(_evaluate(argument, values) for argument in arguments))
