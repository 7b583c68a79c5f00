"""Checks the physical dimension of a formula, in a run whose config has units.

`params.py` calls `require_dimension` for each rate as the config is read. The dimension is worked
out over the formula's syntax tree, from the leaves up:

- A name has the dimension of its parameter or its built-in quantity. The masses i and j are in kg.
- A number is dimensionless (`PLAIN`). A bare 0 fits any dimension, which is written as None here.
- The terms of a sum or a comparison, and the branches of min, max and where, must agree.
- Products, quotients and roots combine the powers of the units.
- An exponent, and the argument of any other function such as exp, must be dimensionless.

Operations go by their NumPy names, as `formula.operation_of` gives them. A function that is added
to `formula.FUNCTIONS` falls under the last rule, unless it is listed below.

The check only accepts or refuses a formula, and changes no value. Its rules are those of
dimensional analysis, and are needed for a rate to be right in SI units. Users' configs depend on
what is accepted, so the rules must not become stricter. `_EXPONENT_LIMIT` is only a sanity bound.
"""

import ast
import math
from collections.abc import Mapping

from coagsurvey.core.dimensions import MASS, PLAIN, Dimension, SIValue
from coagsurvey.core.errors import InputError
from coagsurvey.kernels.built_in import QUANTITIES
from coagsurvey.kernels.formula import CONSTANTS, Formula, evaluate, operation_of

_BUILT_IN_DIMENSIONS = {"i": MASS, "j": MASS, "pi": PLAIN}
_BUILT_IN_DIMENSIONS |= {name: each.dimension for name, each in QUANTITIES.items()}
# The operations on one argument that raise its dimension to a fixed power.
_FIXED_POWERS = {"sqrt": 1 / 2, "cbrt": 1 / 3, "abs": 1, "negative": 1, "positive": 1}
# The operations whose last two arguments must have the same dimension. For where(condition, a, b)
# those are a and b.
_NEED_EQUAL_DIMENSIONS = (
    "add",
    "subtract",
    "maximum",
    "minimum",
    "less",
    "less_equal",
    "greater",
    "greater_equal",
    "equal",
    "not_equal",
    "where",
)
_EXPONENT_LIMIT = 100  # a value with a unit may be raised only to a power of a smaller size


def require_dimension(formula: Formula, params: Mapping[str, SIValue], wanted: Dimension) -> None:
    """Raise InputError unless the formula is consistent in its units and has this dimension."""
    found = _DimensionFinder(params).dimension(formula.tree)
    if found is not None and not found.matches(wanted):
        missing = wanted.times(found, -1)  # a.times(b, p) is the dimension of a b^p
        raise InputError(
            f"the formula is {found}, and must be {wanted}. It lacks a factor in {missing.unit}. "
            "Multiply it by a value with that unit, given under `params`."
        )


class _DimensionFinder:
    """Finds the dimension of any part of a formula that has these parameters."""

    def __init__(self, params: Mapping[str, SIValue]) -> None:
        self._dimensions = _BUILT_IN_DIMENSIONS | {n: each.dimension for n, each in params.items()}
        self._values = CONSTANTS | {name: each.value for name, each in params.items()}

    def dimension(self, node: ast.expr) -> Dimension | None:
        """Return the node's dimension, or None if it is zero as written and so fits any."""
        match node:
            case ast.Name(name):
                return self._dimensions[name]
            case ast.Constant(value):
                return PLAIN if value else None
        operation, arguments = operation_of(node)
        found = [self.dimension(argument) for argument in arguments]
        if operation in _NEED_EQUAL_DIMENSIONS:
            return _common_dimension(node, found[-2], found[-1])
        if operation == "logical_and":  # the two halves of a < b < c, each of which has passed
            return PLAIN

        first = found[0]
        last = found[-1] or PLAIN
        if operation in ("multiply", "divide"):
            power_of_last = 1 if operation == "multiply" else -1
            return None if first is None else first.times(last, power_of_last)
        if operation in _FIXED_POWERS:
            return None if first is None else PLAIN.times(first, _FIXED_POWERS[operation])

        # What remains is a power, or a function such as exp.
        if not last.matches(PLAIN):
            raise InputError(
                f"in {_quoted(node)}, {_quoted(arguments[-1])} must be a plain number. "
                "Divide it by a value with the same unit, given under `params`."
            )
        if operation == "power" and first is not None and not first.matches(PLAIN):
            return PLAIN.times(first, self._fixed_exponent(node, arguments[1]))
        return PLAIN

    def _fixed_exponent(self, power: ast.expr, exponent: ast.expr) -> float:
        """Return the value of a power's exponent, which may depend on neither mass nor time."""
        import numpy as np

        try:
            with np.errstate(all="ignore"):
                value = float(evaluate(exponent, self._values))
        except KeyError:  # the exponent holds a mass, or another built-in name
            value = math.nan
        if not abs(value) < _EXPONENT_LIMIT:
            raise InputError(
                f"in {_quoted(power)}, a value with a unit needs a fixed power between "
                f"-{_EXPONENT_LIMIT} and {_EXPONENT_LIMIT}. For any other power, first divide it "
                "by a value with the same unit, given under `params`."
            )
        return value


def _common_dimension(
    node: ast.expr, one: Dimension | None, other: Dimension | None
) -> Dimension | None:
    """Return the dimension that two arguments of a node share. Raise InputError if they differ."""
    if one and other and not one.matches(other):
        raise InputError(
            f"{_quoted(node)} joins {one} with {other}. Give both the same dimension. "
            "A number with a unit goes under `params`."
        )
    return one or other


def _quoted(node: ast.expr) -> str:
    """Return the beginning of a node's text, for a message."""
    return repr(ast.unparse(node).replace("**", "^")[:60])
