"""Works out the dimension of a formula in a physical run."""

import ast
import math
from collections.abc import Mapping

from coagsurvey.core.dimensions import MASS, PLAIN, Dimension, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.kernels.built_in import QUANTITIES
from coagsurvey.kernels.formula import CONSTANTS, Formula, evaluate, parts

_BUILT_IN = {"i": MASS, "j": MASS, "pi": PLAIN}
_BUILT_IN |= {name: each.dimension for name, each in QUANTITIES.items()}
_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3, "abs": 1, "negative": 1, "positive": 1}
_ALIKE = (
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
)


def require_dimension(formula: Formula, params: Mapping[str, Measure], wanted: Dimension) -> None:
    found = _Walk(params).dimension(formula.tree)
    if found is not None and not found.matches(wanted):
        raise InputError(
            f"the formula is {found}, and must be {wanted}; it lacks a factor in "
            f"{wanted.times(found, -1).unit}, which a value under `params` can give it"
        )


class _Walk:
    def __init__(self, params: Mapping[str, Measure]) -> None:
        self._known = _BUILT_IN | {name: each.dimension for name, each in params.items()}
        self._values = CONSTANTS | {name: each.value for name, each in params.items()}

    def dimension(self, node: ast.expr) -> Dimension | None:
        """None for a bare 0, which has any."""
        match node:
            case ast.Name(name):
                return self._known[name]
            case ast.Constant(value):
                return PLAIN if value else None
        function, arguments = parts(node)
        found = [self.dimension(argument) for argument in arguments]
        if function in _ALIKE or function == "where":
            return _common(node, found[-2:])
        one, other = found[0], found[-1]
        if function in ("multiply", "divide"):
            return one and one.times(other or PLAIN, 1 if function == "multiply" else -1)
        if function in _ROOTS:
            return one and PLAIN.times(one, _ROOTS[function])
        if function != "logical_and" and not (other or PLAIN).matches(PLAIN):
            raise InputError(f"in {_text(node)}, {_text(arguments[-1])} must be a plain number")
        if function != "power" or (one or PLAIN).matches(PLAIN):
            return PLAIN
        return one and PLAIN.times(one, self._exponent(node, arguments[1]))

    def _exponent(self, power: ast.expr, node: ast.expr) -> float:
        import numpy as np

        try:
            with np.errstate(all="ignore"):
                exponent = float(evaluate(node, self._values))
        except KeyError:
            exponent = math.nan
        if not abs(exponent) < 100:
            raise InputError(f"in {_text(power)}, a value with a unit needs a fixed, modest power")
        return exponent


def _common(node: ast.expr, found: list[Dimension | None]) -> Dimension | None:
    one, other = found
    if one and other and not one.matches(other):
        raise InputError(
            f"{_text(node)} joins {one} with {other}; a number with a unit goes under `params`"
        )
    return one or other


def _text(node: ast.expr) -> str:
    return repr(ast.unparse(node).replace("**", "^")[:60])
