"""Kernels typed as arithmetic in i and j.

The text is parsed into a syntax tree, which is checked against a short list of node types and
then walked. It is never compiled or executed.
"""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from coagsurvey.core.errors import InputError
from coagsurvey.core.material import Material
from coagsurvey.core.timed import Timed
from coagsurvey.kernels.built_in import KERNELS, value_of
from coagsurvey.kernels.named import FAMILIES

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
    "cos": ("cos", 1),
    "exp": ("exp", 1),
    "expm1": ("expm1", 1),
    "log": ("log", 1),
    "log10": ("log10", 1),
    "log1p": ("log1p", 1),
    "max": ("maximum", 2),
    "min": ("minimum", 2),
    "sin": ("sin", 1),
    "sqrt": ("sqrt", 1),
    "tanh": ("tanh", 1),
    "where": ("where", 3),
}
_COMPARISONS: dict[type, str] = {
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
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
            self.tree = _parse(source)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"the formula {typed!r} is not arithmetic: check its brackets, and write "
                "products with *. A number with a unit goes under `params`"
            ) from None
        self.names = frozenset(_names_in(self.tree, 0)) - {"i", "j", *CONSTANTS}
        self.text = ast.unparse(self.tree)
        self.uses_j = any(
            getattr(node, "id", "")[-2:] in ("j", "_j") for node in ast.walk(self.tree)
        )
        nodes = list(ast.walk(self.tree))
        self.numbers = [
            float(ast.literal_eval(node)) for node in nodes if isinstance(node, ast.Constant)
        ]
        self.singles_out_masses = any(map(_tests_masses_for_equality, nodes))
        compared = (
            each for node in nodes if isinstance(node, ast.Compare) for each in ast.walk(node)
        )
        self.compared_names = {each.id for each in compared if isinstance(each, ast.Name)}
        self.piecewise = bool(re.search(r"\b(where|abs)\(", self.text)) or any(
            KERNELS[name].piecewise for name in self.names & KERNELS.keys()
        )

    def vanishes(self, params: Mapping[str, Any]) -> bool:
        """Whether these parameters make it zero for any masses, at any time."""
        import numpy as np

        fixed = {name: value for name, value in params.items() if not isinstance(value, Timed)}
        with np.errstate(all="ignore"):
            return _fixed_value(self.tree, CONSTANTS | fixed) == 0

    def bound(self, material: Material | None) -> Callable[..., Any]:
        """A function of i, j and the parameters. Any other name is a built-in one."""

        def function(i: Any, j: Any, /, **params: Any) -> Any:
            values = {**CONSTANTS, **params, "i": i, "j": j}
            for name in self.names - params.keys():
                values[name] = value_of(name, i, j, material, params)
            return evaluate(self.tree, values)

        return function


parse_formula = lru_cache(maxsize=256)(Formula)


def formula_of(form: str) -> Formula:
    """A kernel's name is the formula that holds only that name."""
    return parse_formula(form.replace("-", "_") if form in FAMILIES else form)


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


def _tests_masses_for_equality(node: ast.AST) -> bool:
    """Return whether the node is a comparison by == or != that depends on a mass."""
    if not isinstance(node, ast.Compare):
        return False
    names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
    has_mass = any(name[-2:] in ("i", "j", "_i", "_j") for name in names)
    return has_mass and any(isinstance(op, ast.Eq | ast.NotEq) for op in node.ops)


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


def parts(node: ast.expr, in_where: bool = True) -> tuple[str, list[ast.expr]]:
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
            if (name == "where") != isinstance(arguments[0], ast.Compare):
                raise InputError("where() takes a comparison first, and nothing else takes one")
            return function, arguments
        case ast.Compare(left, [op], [right]) if type(op) in _COMPARISONS and in_where:
            return _COMPARISONS[type(op)], [left, right]
        case ast.Compare(left, [op, *ops], [middle, *rest]) if ops and in_where:  # a < b < c
            return "logical_and", [
                ast.Compare(left, [op], [middle]),
                ast.Compare(middle, ops, rest),
            ]
    raise InputError(
        f"{ast.unparse(node)[:60]!r} is not allowed in a formula, which may hold numbers, i, j, t, "
        f"params, + - * / ^, the functions {', '.join(FUNCTIONS)}, and in where() < <= > >= == !="
    )


def _names_in(node: ast.expr, depth: int, in_where: bool = False) -> set[str]:
    if depth > MAX_DEPTH:
        raise InputError(f"the formula is nested deeper than the limit of {MAX_DEPTH}")
    match node:
        case ast.Name(name):
            return {name}
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            if not value < 1e308:
                raise InputError("the formula holds a number that is too large")
            return set()
    function, arguments = parts(node, in_where)
    conditions = {"where": 1, "logical_and": 2}.get(function, 0)
    found = (_names_in(part, depth + 1, k < conditions) for k, part in enumerate(arguments))
    return set().union(*found)


def evaluate(node: ast.expr, values: Mapping[str, Any]) -> Any:
    import numpy as np

    match node:
        case ast.Name(name):
            return values[name]
        case ast.Constant(int() | float() as value):
            return float(value)
    function, arguments = parts(node)
    return getattr(np, function)(*(evaluate(argument, values) for argument in arguments))


def _fixed_value(node: ast.expr, values: Mapping[str, float]) -> float | None:
    """Its value, if that does not depend on the names that `values` lacks."""
    import numpy as np

    if isinstance(node, ast.Name | ast.Constant):
        return values.get(node.id) if isinstance(node, ast.Name) else float(evaluate(node, {}))
    function, arguments = parts(node)
    found = [_fixed_value(argument, values) for argument in arguments]
    if None not in found:
        return float(getattr(np, function)(*found))
    if function == "where" and (found[0] is not None or found[1] == found[2]):
        return found[1 if found[0] else 2]
    factors = {"multiply": found, "divide": found[:1]}.get(function, [])
    return 0.0 if 0 in factors else None
