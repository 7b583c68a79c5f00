"""One run's resolved settings, and the name that they give it."""

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

from coagsurvey.regime import regime_of

Params = tuple[tuple[str, float | str], ...]


@dataclass(frozen=True)
class Case:
    """Everything that a solver needs. Settings that the method ignores are None."""

    kernel: str
    params: Params
    mu: float
    nu: float
    # The mass above which the kernel is homogeneous: 1 if it is so throughout, inf if never.
    scaling_mass: float
    initial: tuple[tuple[float, float], ...]
    method: str
    bins_per_decade: int | None
    decades: int | None  # None lets the Laplace method choose
    n_min: float | None
    stepper: str | None
    rtol: float | None = None
    delta_m: float | None = None
    t_end: float | None = None
    times: tuple[float, ...] = ()
    moments: tuple[float, ...] = ()
    max_seconds: float = 600.0
    function: Callable[..., Any] | None = field(default=None, compare=False)

    @property
    def regime(self) -> str:
        return regime_of(self.mu, self.nu)

    @property
    def orders(self) -> tuple[float, ...]:
        """The orders of the stored moments."""
        return tuple(sorted({0.0, 1.0, 2.0, 3.0, *self.moments}))

    def settings(self) -> dict[str, Any]:
        """The settings as plain values, as they are stored with the run."""
        plain = {key: getattr(self, key) for key in self.__dataclass_fields__ if key != "function"}
        return plain | {"params": dict(self.params), "initial": dict(self.initial)}

    @cached_property
    def name(self) -> str:
        """A readable name that ends in a hash of the settings that affect the result."""
        settings = self.settings()
        del settings["max_seconds"], settings["scaling_mass"]
        if self.kernel != "power":
            # Measured exponents may differ in their last digit between machines.
            del settings["mu"], settings["nu"]
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        words = [f"mu{in_name(self.mu)}", f"nu{in_name(self.nu)}"]
        if self.kernel != "power":
            words.insert(0, self.kernel if re.fullmatch("[a-z-]{2,}", self.kernel) else "formula")
        if self.method != "bins":
            words.append(self.method)
        return "_".join([*words, digest[:12]])


def as_fraction(value: float) -> str:
    """'1/3' for a simple fraction, and a short decimal for anything else."""
    fraction = Fraction(value).limit_denominator(60)
    if abs(fraction - value) < 1e-12 and fraction.denominator not in (5, 10, 20, 25, 40, 50):
        return str(fraction)
    return f"{value:.6g}"


def in_name(value: float) -> str:
    return as_fraction(value).replace("/", "over")


def kernel_label(kernel: str, params: dict[str, float | str]) -> str:
    """A kernel with the parameters that its exponents do not already show."""
    shown = [
        f"{name}={value if isinstance(value, str) else as_fraction(value)}"
        for name, value in params.items()
        if name not in ("mu", "nu")
    ]
    return f"{kernel} ({', '.join(shown)})" if shown else kernel
