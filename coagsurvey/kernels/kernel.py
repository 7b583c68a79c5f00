"""A kernel ready for use: evaluated on arrays, normalised if it is to be, and checked."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import InputError
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.named import FAMILIES, Power, is_sum_of_powers
from coagsurvey.kernels.spec import Function, KernelSpec

ASYMMETRY = 1e-6  # the relative difference of A(i, j) and A(j, i) that rounding may explain


class Kernel:
    """A(i, j). `terms` lists its powers if it is a sum of powers, and is empty otherwise.

    It is taken at the spec's own time, or else at each of `times`, along the last axis. One that
    varies is normalised by its value at t = 0.
    """

    def __init__(
        self, spec: KernelSpec, label: str = "the kernel", times: Array | None = None
    ) -> None:
        self.label, self._unit = label, spec.frame.mass_unit if spec.frame else 1.0
        self.terms: list[Power] = []
        self.divisor, self._spec, self._times = 1.0, spec, times
        if spec.normalize and spec.varies:
            spec = spec._replace(normalize=False)
            self.divisor = float(Kernel(spec.at(0))(np.ones(1), np.ones(1))[0]) or 1.0
        self._function = self._built(spec)
        self.terms = [(c / self.divisor, a, b) for c, a, b in self.terms]
        if spec.normalize and not self.terms:
            self.divisor = float(self(np.ones(1), np.ones(1))[0]) or 1.0

    def _built(self, spec: KernelSpec) -> Callable[[Array, Array], Any]:
        times = self._times
        if times is not None and callable(spec.form):  # whose parameters need not broadcast
            each = [Kernel(spec.at(t)) for t in times]
            return lambda i, j: np.concatenate([one.unchecked(i, j) for one in each], axis=-1)
        values = spec.values_at(spec.t if times is None else times)
        unit, material, factor = spec.frame or (1.0, None, 1.0)
        function = spec.form if callable(spec.form) else formula_of(spec.form).bound(material)
        if is_sum_of_powers(spec) and times is None:
            return self._of_powers(spec, function)
        if spec.kernel:
            kernel = Kernel(spec.kernel, times=times if spec.kernel.varies else None).unchecked
            return lambda i, j: (
                factor * function(unit * i, unit * j, A=kernel(i, j) / factor, **values)
            )
        if not spec.frame:
            return partial(function, **values)
        return lambda i, j: factor * function(unit * i, unit * j, **values)

    def _of_powers(self, spec: KernelSpec, function: Function) -> Callable[[Array, Array], Any]:
        """With units it is a multiple of its plain form."""
        family, values = FAMILIES[str(spec.form)], spec.values_at(spec.t)
        assert family.terms
        terms = family.terms(**family.defaults if spec.frame else values)
        unit, _, factor = spec.frame or (1.0, None, 1.0)
        factor *= function(1.0, 1.0, **values) if spec.frame else 1
        total = sum(c for c, _, _ in terms) if spec.normalize or spec.frame else 1
        self.terms = terms = [
            (c * factor * unit ** (a + b) / (total or 1), a, b) for c, a, b in terms
        ]
        return lambda i, j: sum(c * i**a * j**b for c, a, b in terms)

    def unchecked(self, i: Array, j: Array) -> Array:
        """A(i, j), broadcast, with whatever overflow or NaN the function gives."""
        with np.errstate(all="ignore"):
            values = np.asarray(self._function(i, j), dtype=float) / self.divisor
        along = () if self._times is None else self._times.shape
        return np.broadcast_to(values, np.broadcast_shapes(i.shape, j.shape, along))

    def __call__(self, i: Array, j: Array) -> Array:
        """A(i, j), broadcast. A negative or non-finite value is an error."""
        values = self.unchecked(i, j)
        if values.size and not 0 <= values.min() <= values.max() < np.inf:
            self._refuse(~np.isfinite(values), i, j, "not finite")
            if not self._spec.signed:
                # In time, a rate that falls to zero may pass it by a rounding error.
                slack = 0 if self._times is None else 1e-12 * values.max(axis=-1, keepdims=True)
                self._refuse(values < -slack, i, j, "negative")
        return values

    def check_on(self, partners: Array, masses: Array) -> None:
        """Refuse a kernel that is negative, not finite or asymmetric for a pair of these."""
        i, j = partners[:, None], masses[None, :]
        values, swapped = self(i, j), self(j, i)
        # Cancellation (as in i^a - j^a) leaves noise of the size of the neighbouring values.
        both = values + swapped
        scale = np.maximum(both, np.roll(both, 1, axis=1) * (j > masses[0]))
        self._refuse(np.abs(values - swapped) > ASYMMETRY * scale + 1e-290, i, j, "not symmetric")

    def _refuse(self, bad: Mask, i: Array, j: Array, fault: str) -> None:
        if bad.any():
            first = np.unravel_index(np.argmax(bad), bad.shape)
            one, other = (np.broadcast_to(m, bad.shape)[first] * self._unit for m in (i, j))
            place = f"i = {one:.6g}" if i is j else f"(i, j) = ({one:.6g}, {other:.6g})"
            places = [place + " kg" * (self._unit != 1)] if one else []
            if self._spec.varies:
                t = self._spec.t if self._times is None else self._times[first[-1]]
                places.append(f"t = {t:.9g}" + " s" * bool(self._spec.frame))
            raise InputError(
                f"{self.label} is {fault}{' at ' * bool(places)}{' and '.join(places)}"
            )
