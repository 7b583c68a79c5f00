"""Checks a kernel before any run starts, and measures what a run records of it."""

import hashlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coagsurvey.core.errors import InputError
from coagsurvey.core.grid import Grid
from coagsurvey.kernels.exponents import measure_exponents, rounding_noise
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.spec import Exponents, KernelSpec

_LIGHTEST, _SPREAD = 10, 60  # every bin is tried with so many partners of each kind
_HARMFUL_NOISE = 2e-4


class Findings(NamedTuple):
    label: str  # the kernel's text, or for a Python function a hash of its values
    exponents: Exponents
    divisor: float


def examine(spec: KernelSpec) -> Findings:
    if not callable(spec.form):
        return _examine_text(spec)
    label = f"function {hashlib.sha256(sample_of(spec, 'the kernel')).hexdigest()[:12]}"
    kernel = Kernel(spec)
    return Findings(label, measure_exponents(kernel, spec.lightest), kernel.divisor)


def sample_of(spec: KernelSpec, label: str) -> bytes:
    """A Python function has no text, so its values go into the run's name."""
    masses = np.geomspace(1, 1e12, 25)
    try:
        return Kernel(spec, label).unchecked(masses[:, None], masses[None, :]).tobytes()
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} must take NumPy arrays and broadcast: {error}") from error


@lru_cache(maxsize=4096)
def _examine_text(spec: KernelSpec) -> Findings:
    kernel = Kernel(spec)
    return Findings(str(spec.form), measure_exponents(kernel, spec.lightest), kernel.divisor)


def check_on_grid(spec: KernelSpec, grid: Grid, label: str = "the kernel") -> float | None:
    """Refuse a kernel that is no rate on this grid. Returns the mass from which it is noise."""
    return (_check if callable(spec.form) else _check_text)(spec, grid, label)


def _check(spec: KernelSpec, grid: Grid, label: str) -> float | None:
    kernel, mass = Kernel(spec, label), np.maximum(grid.mass, grid.unit)
    masses = np.append(mass, grid.edges[grid.size])
    spread = np.linspace(0, grid.size, _SPREAD).astype(int)
    kernel.check_on(masses[np.union1d(np.arange(grid.size)[:_LIGHTEST], spread)], masses)
    heavy = mass[grid.per_decade :: grid.per_decade // 2]
    noise = rounding_noise(
        kernel, np.array([np.maximum(heavy / 7, mass[0]), np.full(heavy.size, mass[0])]), heavy
    )
    spoilt = heavy[noise.max(axis=0) > _HARMFUL_NOISE]
    return float(spoilt[0]) if spoilt.size else None


_check_text = lru_cache(maxsize=4096)(_check)


def is_inert(spec: KernelSpec, masses: list[float]) -> bool:
    """Whether no two particles of these masses ever merge."""
    sample = np.array(masses[:: 1 + len(masses) // 200])
    return not Kernel(spec)(sample[:, None], sample[None, :]).any()
