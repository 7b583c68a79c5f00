"""Checks a kernel before any run starts, and measures what a run records of it."""

import hashlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coagsurvey.core.errors import InputError
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import INSTANTANEOUS, UNKNOWN, Exponents
from coagsurvey.kernels.diagonal import with_diagonal
from coagsurvey.kernels.exponents import measure_exponents, rounding_noise
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.kernels.timeline import timeline_of

_LIGHTEST, _SPREAD = 10, 60  # every bin is tried with so many partners of each kind
_FAINT_NOISE, _HARMFUL_NOISE = 1e-8, 2e-4
_NARROWING = 1 / 2048
_TIMES_EXAMINED = 3


class Findings(NamedTuple):
    label: str  # the kernel's text, or for a Python function a hash of its values
    exponents: Exponents
    divisor: float


def examine(spec: KernelSpec) -> Findings:
    """A Python function is looked at afresh each time, since it may have changed."""
    return (_examine if callable(spec.form) else _examine_text)(spec)


def _examine(spec: KernelSpec) -> Findings:
    label, kernel = label_of(spec, "the kernel"), Kernel(spec)
    if not spec.varies:
        return Findings(label, _exponents(spec), kernel.divisor)
    found = [exponents_at(each, each.t) for each in at_typical_times(spec)]
    known = [each for each in found if each.regime != UNKNOWN] or found
    return Findings(label, max(known, key=_danger), kernel.divisor)


def at_typical_times(spec: KernelSpec) -> list[KernelSpec]:
    """Return a rate at the few times at which it differs most, or itself if it is constant."""
    if not spec.varies:
        return [spec]
    return [spec.at(t) for t in timeline_of(spec).typical[:_TIMES_EXAMINED]]


def exponents_at(spec: KernelSpec, t: float) -> Exponents:
    return (_exponents if callable(spec.form) else _exponents_of_text)(spec.at(t))


def _exponents(spec: KernelSpec) -> Exponents:
    kernel = Kernel(spec)
    exponents = measure_exponents(kernel, spec.lightest)
    if spec.lattice and spec.form not in FAMILIES:
        return with_diagonal(exponents, kernel, spec.lattice)
    return exponents


def _danger(exponents: Exponents) -> tuple[bool, float, float]:
    """A kernel that varies has the exponents with which it would gel soonest."""
    return exponents.regime == INSTANTANEOUS, exponents.degree, exponents.nu


def label_of(spec: KernelSpec, name: str) -> str:
    """A Python function has no text, so its values go into the run's name."""
    if isinstance(spec.form, str):
        return spec.form
    masses = np.geomspace(1, 1e12, 25)
    try:
        times = timeline_of(spec).typical if spec.varies else [0.0]
        each = (Kernel(spec.at(t), name) for t in times)
        sample = np.array([kernel.unchecked(masses[:, None], masses[None, :]) for kernel in each])
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must take NumPy arrays and broadcast: {error}") from error
    return f"function {hashlib.sha256(sample.tobytes()).hexdigest()[:12]}"


def validate_on_grid(spec: KernelSpec, grid: Grid, label: str = "the kernel") -> float | None:
    """Refuse a kernel that is no rate on this grid. Returns the mass from which it is noise."""
    return (_check if callable(spec.form) else _check_text)(spec, grid, label)


def _check(spec: KernelSpec, grid: Grid, label: str) -> float | None:
    kernel, mass = Kernel(spec, label), np.maximum(grid.mass, grid.unit)
    masses = np.append(mass, grid.edges[grid.size])
    spread = np.linspace(0, grid.size, _SPREAD).astype(int)
    kernel.check_on(masses[np.union1d(np.arange(grid.size)[:_LIGHTEST], spread)], masses)
    heavy = mass[grid.per_decade :: grid.per_decade // 2]
    light = np.array([np.maximum(heavy / 7, mass[0]), np.full(heavy.size, mass[0])])
    noise = rounding_noise(kernel, light, heavy)
    spoilt = heavy[noise.max(axis=0) > _HARMFUL_NOISE]
    if not spoilt.size:
        return None
    # Over a far narrower range a true oscillation is smooth, and rounding noise is not. That is
    # tried where the scatter sets in, since later the values rise in steps that are wider still.
    onset = int(np.argmax(noise.max(axis=0) > _FAINT_NOISE))
    narrow = rounding_noise(kernel, light[:, onset], heavy[onset : onset + 1], _NARROWING)
    return float(spoilt[0]) if narrow.max() > noise[:, onset].max() / 1000 else None


_examine_text, _check_text = lru_cache(4096)(_examine), lru_cache(4096)(_check)
_exponents_of_text = lru_cache(64)(_exponents)


def decades_to_runaway(spec: KernelSpec, mass: float) -> int:
    """From this mass up to where the kernel's degree passes 1, as in a sum of mechanisms."""
    heavy = mass * np.logspace(0, 20, 21)
    times = timeline_of(spec).typical if spec.varies else None
    values = Kernel(spec, times=times).unchecked(heavy[:, None] / 8, heavy[:, None])
    return int(np.argmax((values[1:] > 10 * values[:-1]).any(axis=1)))


def is_inert(spec: KernelSpec, masses: list[float]) -> bool:
    """Whether no two particles of these masses ever merge."""
    sample = np.array(masses[:: 1 + len(masses) // 200])
    return not Kernel(spec)(sample[:, None], sample[None, :]).any()
