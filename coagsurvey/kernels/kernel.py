"""Evaluates a kernel A(i, j), or the rate of another process, on arrays of masses.

A `KernelSpec` describes a rate by a name, a formula or a Python function f, with its parameters.
`Kernel` turns that into the callable from which the solvers fill their tables:

    A(i, j) = factor * f(mass_unit * i, mass_unit * j) / divisor

The masses i and j are in the solver's units. `mass_unit` and `factor` convert from and to those if
f is written in SI units, and are 1 otherwise. The divisor makes A(1, 1) = 1 if the spec asks for
that. A named kernel that is a sum of powers c i^a j^b has all three folded into its coefficients.

The formula must hold on every path through `_build_function`, and `terms` must describe the same
function, since the solvers use either. To reorder the operations changes the last bits of every
result. The three tolerances below decide only which rates are refused, and may be tuned.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import InputError
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.named import FAMILIES, Power, is_sum_of_powers
from coagsurvey.kernels.spec import Function, KernelSpec

_ASYMMETRY = 1e-6  # the relative difference of A(i, j) and A(j, i) that rounding may explain
_UNDERFLOW = 1e-290  # a smaller absolute difference is never counted as an asymmetry
# A rate that falls to zero in time may pass it by rounding, by this share of its largest value.
_ROUNDING_BELOW_ZERO = 1e-12
_NO_FRAME = (1.0, None, 1.0)  # the mass unit, material and factor of a run without units


class Kernel:
    """A rate that can be called as A(i, j), with arrays of masses that broadcast together.

    Args:
        spec: The description of the rate. Its `form` is f, its `frame` holds the conversion from SI
            units (or is None), and it `varies` if it depends on the time.
        label: What error messages call the rate.
        times: If given, the rate is evaluated at each of these times, along the last axis of the
            result. Otherwise it is evaluated at `spec.t`.

    Attributes:
        terms: The (c, a, b) of A = Σ c i^a j^b, if the rate is a named kernel of that form and no
            `times` are given. Otherwise the list is empty.
        divisor: The value at (1, 1) and t = 0 by which the rate is normalised. It is 1 if the rate
            is not normalised or is zero there, and for a time-independent sum of powers, whose
            coefficients are normalised instead.
    """

    def __init__(
        self, spec: KernelSpec, label: str = "the kernel", times: Array | None = None
    ) -> None:
        self.label = label
        self.terms: list[Power] = []
        self.divisor = 1.0
        self._spec = spec
        self._times = times
        self._mass_unit = spec.frame.mass_unit if spec.frame else 1.0

        if spec.normalize and spec.varies:  # the divisor is that of t = 0, at all times
            spec = spec._replace(normalize=False)
            self.divisor = _divisor_of(Kernel(spec.at(0)))
        self._function = self._build_function(spec)
        self.terms = [(c / self.divisor, a, b) for c, a, b in self.terms]
        if spec.normalize and not self.terms:
            self.divisor = _divisor_of(self)

    def __call__(self, i: Array, j: Array) -> Array:
        """Return A(i, j). Raise InputError if it is not finite, or is negative and may not be."""
        values = self.unchecked(i, j)
        if values.size and not 0 <= values.min() <= values.max() < np.inf:
            self._refuse_any(~np.isfinite(values), i, j, "not finite")
            if not self._spec.signed:  # a signed rate, such as that of growth, may be negative
                slack = 0
                if self._times is not None:
                    slack = _ROUNDING_BELOW_ZERO * values.max(axis=-1, keepdims=True)
                self._refuse_any(values < -slack, i, j, "negative")
        return values

    def unchecked(self, i: Array, j: Array) -> Array:
        """Return A(i, j) with any negative, infinite or NaN values left in, as a read-only view."""
        with np.errstate(all="ignore"):
            values = np.asarray(self._function(i, j), dtype=float) / self.divisor
        time_shape = () if self._times is None else self._times.shape
        return np.broadcast_to(values, np.broadcast_shapes(i.shape, j.shape, time_shape))

    def check_on(self, partners: Array, masses: Array) -> None:
        """Raise InputError if A is negative, not finite or asymmetric for any (partner, mass)."""
        i, j = partners[:, None], masses[None, :]
        values = self(i, j)
        swapped = self(j, i)
        # Cancellation (as in i^a - j^a) leaves noise of the size of the neighbouring values. So
        # the asymmetry is also measured against the value at the previous mass, if there is one.
        both = values + swapped
        previous = np.roll(both, 1, axis=1) * (j > masses[0])
        allowed = _ASYMMETRY * np.maximum(both, previous) + _UNDERFLOW
        self._refuse_any(np.abs(values - swapped) > allowed, i, j, "not symmetric")

    def _build_function(self, spec: KernelSpec) -> Callable[[Array, Array], Any]:
        """Return the rate in the solver's units, before it is divided by `divisor`."""
        times = self._times
        if times is not None and callable(spec.form):
            # A Python function need not accept arrays as parameters, so it gets one time a call.
            frozen = [Kernel(spec.at(t)) for t in times]
            return lambda i, j: np.concatenate([one.unchecked(i, j) for one in frozen], axis=-1)

        params = spec.values_at(spec.t if times is None else times)
        unit, material, factor = spec.frame or _NO_FRAME
        function = spec.form if callable(spec.form) else formula_of(spec.form).as_function(material)
        if is_sum_of_powers(spec) and times is None:
            terms = self.terms = _power_terms(spec, function)
            return lambda i, j: sum(c * i**a * j**b for c, a, b in terms)
        if spec.kernel:
            # The formula uses the kernel of the mergers under the name A, as in
            # `shattering: 0.1 * A`, and expects it in its own units.
            kernel = Kernel(spec.kernel, times=times if spec.kernel.varies else None).unchecked
            return lambda i, j: (
                factor * function(unit * i, unit * j, A=kernel(i, j) / factor, **params)
            )
        if not spec.frame:
            return partial(function, **params)
        return lambda i, j: factor * function(unit * i, unit * j, **params)

    def _refuse_any(self, is_faulty: Mask, i: Array, j: Array, fault: str) -> None:
        """Raise InputError that names the masses and the time of the first faulty value, if any.

        The message has no full stop, since some callers continue its sentence.
        """
        if not is_faulty.any():
            return
        first = np.unravel_index(np.argmax(is_faulty), is_faulty.shape)
        mass_i = np.broadcast_to(i, is_faulty.shape)[first] * self._mass_unit
        mass_j = np.broadcast_to(j, is_faulty.shape)[first] * self._mass_unit

        places = []
        if mass_i:  # a rate of the time alone is evaluated at the mass 0
            has_one_mass = i is j
            place = (
                f"i = {mass_i:.6g}" if has_one_mass else f"(i, j) = ({mass_i:.6g}, {mass_j:.6g})"
            )
            places.append(place if self._mass_unit == 1 else f"{place} kg")
        if self._spec.varies:
            t = self._spec.t if self._times is None else self._times[first[-1]]
            places.append(f"t = {t:.9g} s" if self._spec.frame else f"t = {t:.9g}")

        message = f"{self.label} is {fault}"
        if places:
            message += f" at {' and '.join(places)}"
        raise InputError(f"{message}. Correct the formula or its parameters there.")


def _divisor_of(kernel: Kernel) -> float:
    """Return A(1, 1), or 1 if that is zero."""
    return float(kernel(np.ones(1), np.ones(1))[0]) or 1.0


def _power_terms(spec: KernelSpec, function: Function) -> list[Power]:
    """Return the (c, a, b) of a named kernel Σ c i^a j^b, in the solver's units.

    The SI form `function` of such a kernel is a constant multiple of its dimensionless form. So it
    has the same powers, and its value for two masses of 1 kg gives the multiple. Each coefficient
    then becomes c factor f(1, 1) mass_unit^(a + b) / Σ c, where f is the SI form.
    """
    family = FAMILIES[str(spec.form)]
    assert family.terms
    params = spec.values_at(spec.t)
    unit, _, factor = spec.frame or _NO_FRAME
    if spec.frame:
        terms = family.terms(**family.defaults)
        factor *= function(1.0, 1.0, **params)
    else:
        terms = family.terms(**params)

    divisor: float = 1
    if spec.normalize or spec.frame:
        divisor = sum(c for c, _, _ in terms) or 1  # the dimensionless form at (1, 1)
    return [(c * factor * unit ** (a + b) / divisor, a, b) for c, a, b in terms]
