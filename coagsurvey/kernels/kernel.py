"""A kernel ready for use: evaluated on arrays, normalised to A(1, 1) = 1, and checked."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from coagsurvey.case import Case, Params
from coagsurvey.errors import InputError
from coagsurvey.kernels.formula import parse_formula
from coagsurvey.kernels.named import FAMILIES, Term
from coagsurvey.solution import Array

ASYMMETRY = 1e-6  # the relative difference of A(i, j) and A(j, i) that rounding may explain


class Kernel:
    """A(i, j). `terms` lists its powers if it is a sum of powers, and is empty otherwise."""

    def __init__(
        self, name: str, params: Params, function: Callable[..., Any] | None = None
    ) -> None:
        self.terms: list[Term] = []
        values: dict[str, Any] = dict(params)
        family = FAMILIES.get(name)
        if function is not None:
            self._function = function
        elif family and family.terms:
            terms = family.terms(**values)
            total = sum(c for c, _, _ in terms)
            self.terms = [(c / total, a, b) for c, a, b in terms]
            self._function = lambda i, j: sum(c * i**a * j**b for c, a, b in self.terms)
        elif family and family.function:
            self._function = partial(family.function, **values)
        else:
            self._function = partial(parse_formula(name), **values)
        self._norm = 1.0
        at_one = float(self.unchecked(np.ones(1), np.ones(1))[0])
        # The Ziff families are ratios of two negative numbers for g < 1.
        if not np.isfinite(at_one) or at_one == 0 or (at_one < 0 and not family):
            kind = "negative" if at_one < 0 else "zero" if at_one == 0 else "not finite"
            raise InputError(
                f"the kernel is {kind} at (i, j) = (1, 1), so it cannot be normalised to A_11 = 1"
            )
        self._norm = at_one

    @classmethod
    def of(cls, case: Case) -> "Kernel":
        return cls(case.kernel, case.params, case.function)

    def unchecked(self, i: Array, j: Array) -> Array:
        """A(i, j), broadcast, with whatever overflow or NaN the function gives."""
        with np.errstate(all="ignore"):
            values = np.asarray(self._function(i, j), dtype=float) / self._norm
        return np.broadcast_to(values, np.broadcast_shapes(i.shape, j.shape))

    def __call__(self, i: Array, j: Array) -> Array:
        """A(i, j), broadcast. A negative or non-finite value is an error."""
        values = self.unchecked(i, j)
        _refuse(~np.isfinite(values), i, j, "not finite")
        _refuse(values < 0, i, j, "negative")
        return values

    def check_on(self, masses: Array) -> None:
        """Refuse a kernel that is negative, not finite or asymmetric on a pair of these masses."""
        i, j = masses[:, None], masses[None, :]
        values = self(i, j)
        # Cancellation (as in i^a - j^a) leaves noise of the size of the neighbouring values.
        scale = np.maximum(values, np.roll(values, 1, axis=1) * (j > masses[0]))
        _refuse(np.abs(values - values.T) > ASYMMETRY * (scale + scale.T), i, j, "not symmetric")


def _refuse(bad: Any, i: Array, j: Array, fault: str) -> None:
    if bad.any():
        first = np.unravel_index(np.argmax(bad), bad.shape)
        one, other = (np.broadcast_to(masses, bad.shape)[first] for masses in (i, j))
        raise InputError(f"the kernel is {fault} at (i, j) = ({one:.6g}, {other:.6g})")
