"""Parses and evaluates the formulas of a config, such as `(i^a + j^a)^3` for a kernel.

A formula is arithmetic in the masses i and j and in named values.

1. Python's parser turns the text into a syntax tree, once ^ has been replaced by **.
2. Each node is checked: it must be a number, a name, or an operation that `operation_of` allows.
3. `evaluate` walks the tree, and applies a NumPy function at each inner node.

A config may come from anyone, so its text must never be compiled or executed. `Formula.text` is
hashed into the names of stored runs, so its spelling must not change. Users' configs depend on the
functions and operators that are allowed, so none may be removed. The limits on length and depth
keep the recursion in bounds, and may be raised with care. `doubtful_power` is only a heuristic for
a warning.

To allow another function, add it to `FUNCTIONS`. If it keeps a unit or has a jump or a kink, then
`dimension_check.py`, `timeline.py` and `Formula.piecewise` may need to know of it too.

NumPy is imported only inside functions, so that a config can be read without it.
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
from coagsurvey.core.timed import TimeSeries
from coagsurvey.kernels.built_in import KERNELS, value_of
from coagsurvey.kernels.named import FAMILIES

MAX_LENGTH = 1000  # characters in a formula
MAX_DEPTH = 100  # levels of its syntax tree
_LARGEST_NUMBER = 1e308
CONSTANTS = {"pi": math.pi}
# The functions of a formula, each with its NumPy name and its number of arguments.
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
# The NumPy names of the comparisons and of the operators.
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
# How many of an operation's first arguments are conditions. Only those may be comparisons.
_CONDITION_COUNTS = {"where": 1, "logical_and": 2}

_PYTHON_KEYWORD = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")
_KEYWORD_SUFFIX = "_is_a_name"  # hides a keyword from Python's parser
# Text such as ^1/3. The groups are the operator, the exponent, any spaces, and the divisor.
_POWER_THEN_DIVISION = re.compile(r"(\^|\*\*) *(-?\w{1,20})( *)/ *(\d{1,9})(?![\w.])")


class Formula:
    """A parsed formula. The constructor raises InputError if the text is not a valid one.

    Attributes:
        tree: The syntax tree.
        text: The canonical spelling.
        names: The names that need a value: all but i, j and pi. The config gives it under the key
            `params`, or the name is built in, such as the radius r_i (`built_in.py`).
        numbers: The numbers that stand in the text.
        uses_j: Whether the formula holds j, or a property of that particle such as r_j.
        compared_names: The names that stand in any comparison.
        singles_out_masses: Whether a mass is tested with == or !=.
        piecewise: Whether the formula holds where(), abs(), or a named kernel with a jump or kink.
            min() and max() do not count.
    """

    def __init__(self, typed: str) -> None:
        self.tree = _parse(typed)
        self.names = frozenset(_checked_names(self.tree, depth=0)) - {"i", "j", *CONSTANTS}
        self.text = ast.unparse(self.tree)

        nodes = list(ast.walk(self.tree))
        self.numbers = [
            float(ast.literal_eval(node)) for node in nodes if isinstance(node, ast.Constant)
        ]
        self.uses_j = any(
            refers_to_mass(node.id, "j") for node in nodes if isinstance(node, ast.Name)
        )

        comparisons = [node for node in nodes if isinstance(node, ast.Compare)]
        self.compared_names = {name for node in comparisons for name in _names_under(node)}
        self.singles_out_masses = any(map(_tests_masses_for_equality, comparisons))

        has_switch = bool(re.search(r"\b(where|abs)\(", self.text))
        named_kernels = (KERNELS[name] for name in self.names & KERNELS.keys())
        self.piecewise = has_switch or any(kernel.piecewise for kernel in named_kernels)

    def vanishes(self, params: Mapping[str, Any]) -> bool:
        """Return whether these parameters make the formula zero for all masses and times.

        Only a zero that shows in the text is found, as in k * i with k = 0, but not in i - i.
        """
        import numpy as np

        fixed = {name: value for name, value in params.items() if not isinstance(value, TimeSeries)}
        with np.errstate(all="ignore"):
            return _fixed_value(self.tree, CONSTANTS | fixed) == 0

    def as_function(self, material: Material | None) -> Callable[..., Any]:
        """Return the formula as a function f(i, j, **params).

        A name that is not among the params is taken as a built-in one. That is in SI units if the
        particles have a material, and dimensionless otherwise.
        """

        def function(i: Any, j: Any, /, **params: Any) -> Any:
            values = {**CONSTANTS, **params, "i": i, "j": j}
            for name in self.names - params.keys():
                values[name] = value_of(name, i, j, material, params)
            return evaluate(self.tree, values)

        return function


parse_formula = lru_cache(maxsize=256)(Formula)


def formula_of(form: str) -> Formula:
    """Return the parsed form of a rate. A named kernel is the formula that holds only its name."""
    return parse_formula(form.replace("-", "_") if form in FAMILIES else form)


def refers_to_mass(name: str, mass: str) -> bool:
    """Return whether a name is the mass "i" or "j", or ends as its properties do, such as r_i."""
    return name == mass or name.endswith(f"_{mass}")


def _parse(typed: str) -> ast.expr:
    """Return the syntax tree of a formula's text. Its nodes are not yet checked."""
    if len(typed) > MAX_LENGTH:
        raise InputError(
            f"the formula is longer than the limit of {MAX_LENGTH} characters. Shorten it."
        )
    as_python = typed.replace("^", "**").replace("\N{MINUS SIGN}", "-")
    source = " ".join(as_python.split())
    if "#" in source:  # Python would drop the rest as a comment
        raise InputError(f"the formula {typed!r} holds a '#', which is not arithmetic. Remove it.")
    try:
        return _parse_with_keywords_as_names(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"the formula {typed!r} is not arithmetic. Check its brackets, and write "
            "products with *. A number with a unit goes under `params`."
        ) from None


def _parse_with_keywords_as_names(source: str) -> ast.expr:
    """Parse an expression in which a Python keyword, such as lambda, may be an ordinary name."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return ast.parse(source, mode="eval").body
        except SyntaxError:
            disguised = _PYTHON_KEYWORD.sub(rf"\1{_KEYWORD_SUFFIX}", source)
            tree = ast.parse(disguised, mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = node.id.removesuffix(_KEYWORD_SUFFIX)
    return tree


def _names_under(node: ast.AST) -> list[str]:
    return [each.id for each in ast.walk(node) if isinstance(each, ast.Name)]


def _tests_masses_for_equality(comparison: ast.Compare) -> bool:
    """Return whether a comparison uses == or !=, and depends on a mass."""
    names = _names_under(comparison)
    has_mass = any(refers_to_mass(name, "i") or refers_to_mass(name, "j") for name in names)
    return has_mass and any(isinstance(op, ast.Eq | ast.NotEq) for op in comparison.ops)


def doubtful_power(typed: str) -> str | None:
    """Return a warning for text such as i^1/3, which means (i^1)/3 and is seldom meant so.

    There is none for i^2/4, since 2/4 is not how one writes a fraction. Nor is there for i^2 / 3,
    where the space shows the intent, unless the exponent is 1 or -1.
    """
    for operator, exponent, space, divisor in _POWER_THEN_DIVISION.findall(typed):
        is_integer = exponent.lstrip("-").isdigit()
        looks_like_fraction = not is_integer or math.gcd(int(exponent), int(divisor)) == 1
        is_set_apart = bool(space) and exponent not in ("1", "-1")
        if looks_like_fraction and not is_set_apart:
            return (
                f"{operator}{exponent}/{divisor} raises to the power {exponent}, and then divides "
                f"by {divisor}. For a fractional power write {operator}({exponent}/{divisor})."
            )
    return None


def operation_of(node: ast.expr, may_compare: bool = True) -> tuple[str, list[ast.expr]]:
    """Return the name of the NumPy function that an inner node applies, and its arguments.

    This is the one list of what a formula may do. It raises InputError for any other node, and for
    a comparison unless `may_compare`.
    """
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [operand]
        case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
            operation, count = FUNCTIONS[name]
            if len(arguments) != count:
                raise InputError(
                    f"{name}() takes {count} argument(s) in a formula, and has {len(arguments)}."
                )
            if (name == "where") != isinstance(arguments[0], ast.Compare):
                raise InputError(
                    "where() takes a comparison first, and nothing else takes one. "
                    "Write a condition as in where(i < 10, a, b)."
                )
            return operation, arguments
        case ast.Compare(left, [op], [right]) if type(op) in _COMPARISONS and may_compare:
            return _COMPARISONS[type(op)], [left, right]
        case ast.Compare(left, [op, *ops], [middle, *rest]) if ops and may_compare:
            # a < b < c means (a < b) and (b < c).
            first = ast.Compare(left, [op], [middle])
            others = ast.Compare(middle, ops, rest)
            return "logical_and", [first, others]
    raise InputError(
        f"{ast.unparse(node)[:60]!r} is not allowed in a formula. Use only numbers, i, j, t, "
        f"params, + - * / ^, the functions {', '.join(FUNCTIONS)}, and the comparisons "
        "< <= > >= == != in where()."
    )


def _checked_names(node: ast.expr, depth: int, may_compare: bool = False) -> set[str]:
    """Check a node and all below it, and return the names that they hold."""
    if depth > MAX_DEPTH:
        raise InputError(
            f"the formula is nested deeper than the limit of {MAX_DEPTH} levels. Simplify it."
        )
    match node:
        case ast.Name(name):
            return {name}
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            if not value < _LARGEST_NUMBER:
                raise InputError(
                    f"the formula holds a number that is too large. Keep below {_LARGEST_NUMBER}."
                )
            return set()
    operation, arguments = operation_of(node, may_compare)
    condition_count = _CONDITION_COUNTS.get(operation, 0)
    names: set[str] = set()
    for position, argument in enumerate(arguments):
        names |= _checked_names(argument, depth + 1, may_compare=position < condition_count)
    return names


def evaluate(node: ast.expr, values: Mapping[str, Any]) -> Any:
    """Return the value of a checked node, given a number or an array for each of its names."""
    import numpy as np

    match node:
        case ast.Name(name):
            return values[name]
        case ast.Constant(int() | float() as value):
            return float(value)
    operation, arguments = operation_of(node)
    return getattr(np, operation)(*(evaluate(argument, values) for argument in arguments))


def _fixed_value(node: ast.expr, values: Mapping[str, float]) -> float | None:
    """Return a node's value, or None if that depends on a name that `values` lacks.

    An unknown name does not matter where it is multiplied by zero, divides zero, stands in the
    unused branch of a where(), or chooses between two equal branches.
    """
    import numpy as np

    if isinstance(node, ast.Name):
        return values.get(node.id)
    if isinstance(node, ast.Constant):
        return float(evaluate(node, {}))
    operation, arguments = operation_of(node)
    found = [_fixed_value(argument, values) for argument in arguments]
    if None not in found:
        return float(getattr(np, operation)(*found))
    if operation == "where":
        condition, if_true, if_false = found
        if condition is not None or if_true == if_false:
            return if_true if condition else if_false
    if operation == "multiply" and 0 in found:
        return 0.0
    if operation == "divide" and found[0] == 0:
        return 0.0
    return None
