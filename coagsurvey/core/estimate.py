"""A measured value, with the named error terms whose total is its error estimate.

The analysis measures a value as an `Estimate`, and the method that solved the run adds the terms of
its own discretisation. A reported quantity is called a *field*. The user gets the total as `X_err`
beside the field `X`.

A term is either a bound or a standard error. Bounds are added, since they are systematic and may
all have one sign. Standard errors are independent, and are combined in quadrature:

    error = sum(bounds) + sqrt(sum(standard errors^2)).

Each term is a small function under the decorator `error_term`. The function's name is the name
that users see in `error_terms`, so it must not change. The first paragraph of its docstring is its
entry in the table of docs/method.md. The rule for the total is documented there too, and the
terms' safety factors are calibrated with it, so a change of the rule needs a new calibration.
"""

import enum
import functools
import inspect
import math
from collections.abc import Callable
from typing import NamedTuple, ParamSpec

from coagsurvey.core.reasons import Remedy

Arguments = ParamSpec("Arguments")


class TermKind(enum.Enum):
    """How a term enters the total. A bound estimates a systematic error, and is no guarantee."""

    BOUND = "bound"
    STANDARD_ERROR = "standard error"


BOUND = TermKind.BOUND
STANDARD_ERROR = TermKind.STANDARD_ERROR


class ErrorTerm(NamedTuple):
    """One contribution to the error of one value."""

    name: str
    kind: TermKind
    size: float  # in the units of the value, and never negative
    remedy: Remedy | None = None  # the change of settings that lowers the term, if any does
    # The term falls as this power of the grid's spacing. It is 0 where no such law is known.
    order: float = 0.0
    # 1 if the term makes the value too high, -1 if too low, and 0 if that is not known.
    sign: int = 0

    def scaled(self, factor: float) -> "ErrorTerm":
        """Return the term of the value multiplied by this factor."""
        sign = self.sign if factor > 0 else -self.sign
        size = self.size * abs(float(factor))
        return ErrorTerm(self.name, self.kind, size, self.remedy, self.order, sign)


class Estimate(NamedTuple):
    """A value and its error terms."""

    value: float
    terms: tuple[ErrorTerm, ...] = ()
    # The range on which the value was measured: of the particles' mass m for a feature of one
    # spectrum, or of the characteristic mass m_* for one that is followed through time.
    window: tuple[float, float] | None = None

    @property
    def error(self) -> float:
        """The total of the terms."""
        bounds = sum(term.size for term in self.terms if term.kind is BOUND)
        return bounds + self._standard_error

    @property
    def _standard_error(self) -> float:
        sizes = (term.size for term in self.terms if term.kind is STANDARD_ERROR)
        return math.hypot(*sizes)

    def shares(self) -> dict[str, float]:
        """Return what each term adds to `error`, by name, from the largest to the smallest.

        A standard error s_k has the share s_k^2 / sqrt(sum(s^2)). Terms of size 0 are left out.
        """
        shares: dict[str, float] = {}
        for term in self.terms:
            if term.size == 0:
                continue
            share = term.size
            if term.kind is STANDARD_ERROR:
                share *= term.size / self._standard_error
            shares[term.name] = shares.get(term.name, 0.0) + share
        return dict(sorted(shares.items(), key=lambda entry: -entry[1]))

    @property
    def remedy(self) -> Remedy | None:
        """The change of settings that addresses the largest part of the error."""
        parts: dict[Remedy | None, float] = {}
        for term in self.terms:
            parts[term.remedy] = parts.get(term.remedy, 0.0) + term.size
        return max(parts, key=parts.__getitem__, default=None)

    @property
    def known_bias(self) -> float:
        """The sum of the terms whose sign is known: positive if the value is too high."""
        return sum(term.sign * term.size for term in self.terms)

    def size_of(self, function: Callable[..., ErrorTerm]) -> float:
        """Return the total size of the terms that this `error_term` function has made."""
        return sum(term.size for term in self.terms if term.name == function.__name__)

    def with_terms(self, *terms: ErrorTerm) -> "Estimate":
        """Return the estimate with these further terms."""
        return Estimate(self.value, (*self.terms, *terms), self.window)

    def propagated(self, value: float, derivative: float) -> "Estimate":
        """Return the estimate of f(x), where x is this estimate, with errors to first order.

        Args:
            value: f(x).
            derivative: f'(x), by which each term is multiplied.
        """
        terms = tuple(term.scaled(derivative) for term in self.terms)
        return Estimate(float(value), terms, self.window)

    def scaled(self, factor: float) -> "Estimate":
        """Return the estimate of the value multiplied by an exact factor."""
        return self.propagated(self.value * factor, factor)


class TermDeclaration(NamedTuple):
    """What the docs and `scripts/calibrate.py` know of an error term.

    The description is from its docstring. The other fields are the arguments of `error_term`.
    """

    kind: TermKind
    applies_to: str
    description: str
    remedy: Remedy | None
    calibrated: float | None


# Each term enters itself here by its name, when its module is imported.
DECLARED_TERMS: dict[str, TermDeclaration] = {}


def error_term(
    kind: TermKind,
    applies_to: str,
    remedy: Remedy | None,
    *,
    calibrated: float | None = None,
    order: float = 0.0,
    signed: bool = False,
) -> Callable[[Callable[Arguments, float]], Callable[Arguments, ErrorTerm]]:
    """Declare a function that computes the size of an error term.

    The decorated function returns an `ErrorTerm`, whose size is the absolute value of the result.

    Args:
        kind: Whether the size is a bound or a standard error.
        applies_to: The fields or the runs that have the term, in words for the docs.
        remedy: The change of settings that lowers the term, if there is one.
        calibrated: The factor C by which the function's result is multiplied, if the term has one
            that is neither derived nor measured from the run. `scripts/calibrate.py` finds the
            least C that random trials need.
        order: The power of the grid's spacing with which the term falls, if that is known.
        signed: The result is positive if the term makes the value too high, and negative if it
            makes it too low.
    """

    def declare(function: Callable[Arguments, float]) -> Callable[Arguments, ErrorTerm]:
        name = function.__name__
        first_paragraph = (inspect.getdoc(function) or "").partition("\n\n")[0]
        description = " ".join(first_paragraph.split())
        assert name not in DECLARED_TERMS, f"two error terms are called {name}"
        DECLARED_TERMS[name] = TermDeclaration(kind, applies_to, description, remedy, calibrated)

        @functools.wraps(function)
        def term(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> ErrorTerm:
            size = float(function(*arguments, **keywords))
            if calibrated is not None:
                size *= calibrated
            sign = int(math.copysign(1, size)) if signed else 0
            return ErrorTerm(name, kind, abs(size), remedy, order, sign)

        return term

    return declare
