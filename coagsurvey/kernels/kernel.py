"""A kernel ready for use: evaluated on arrays, normalised if it is to be, and checked."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import InputError
from coagsurvey.kernels.formula import parse_formula
from coagsurvey.kernels.named import FAMILIES, Term
from coagsurvey.kernels.spec import KernelSpec

ASYMMETRY = 1e-6  # the relative difference of A(i, j) and A(j, i) that rounding may explain


class Kernel:
    """A(i, j). `terms` lists its powers if it is a sum of powers, and is empty otherwise."""

    def __init__(self, spec: KernelSpec) -> None:
        values: dict[str, Any] = dict(spec.params)
        family = None if callable(spec.form) else FAMILIES.get(spec.form)
        self.terms: list[Term] = []
        self._function: Callable[[Array, Array], Any]
        if family and family.terms:
            terms = family.terms(**values)
            total = sum(c for c, _, _ in terms) if spec.normalize else 1
            self.terms = [(c / total, a, b) for c, a, b in terms]
            self._function = lambda i, j: sum(c * i**a * j**b for c, a, b in self.terms)
        elif family and family.function:
            self._function = partial(family.function, **values)
        else:
            form = spec.form if callable(spec.form) else parse_formula(spec.form)
            self._function = partial(form, **values)
        self.divisor = 1.0
        if spec.normalize:
            self.divisor = float(self(np.ones(1), np.ones(1))[0]) or 1.0

    def unchecked(self, i: Array, j: Array) -> Array:
        """A(i, j), broadcast, with whatever overflow or NaN the function gives."""
        with np.errstate(all="ignore"):
            values = np.asarray(self._function(i, j), dtype=float) / self.divisor
        return np.broadcast_to(values, np.broadcast_shapes(i.shape, j.shape))

    def __call__(self, i: Array, j: Array) -> Array:
        """A(i, j), broadcast. A negative or non-finite value is an error."""
        values = self.unchecked(i, j)
        if values.size and not 0 <= values.min() <= values.max() < np.inf:
            _refuse(~np.isfinite(values), i, j, "not finite")
            _refuse(values < 0, i, j, "negative")
        return values

    def check_on(self, masses: Array) -> None:
        """Refuse a kernel that is negative, not finite or asymmetric on a pair of these masses."""
        i, j = masses[:, None], masses[None, :]
        values = self(i, j)
        # Cancellation (as in i^a - j^a) leaves noise of the size of the neighbouring values.
        scale = np.maximum(values, np.roll(values, 1, axis=1) * (j > masses[0]))
        excess = np.abs(values - values.T) - ASYMMETRY * (scale + scale.T)
        _refuse(excess > 1e-290, i, j, "not symmetric")


def _refuse(bad: Mask, i: Array, j: Array, fault: str) -> None:
    if bad.any():
        first = np.unravel_index(np.argmax(bad), bad.shape)
        one, other = (np.broadcast_to(masses, bad.shape)[first] for masses in (i, j))
        raise InputError(f"the kernel is {fault} at (i, j) = ({one:.6g}, {other:.6g})")
