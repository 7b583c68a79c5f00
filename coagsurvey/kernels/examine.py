"""Examines a kernel A(i, j), or the rate of another process, before any run starts.

Everything here samples the rate's values, so it serves named kernels, formulas and Python functions
alike. The callers are the code that reads a config, and the methods as they plan a run.

- `examine` gives what a run records of its kernel: a label, and the exponents mu, nu and lambda.
- `validate_on_grid` refuses a rate that is negative, not finite or asymmetric on a grid, and finds
  where rounding spoils it.
- `decades_to_runaway` and `is_inert` tell how far a grid must reach, and whether anything merges.

The results for a name or a formula are cached, since a sweep asks for them many times. A Python
function is examined afresh each time, since it may have changed.

The exponents are defined by A(a i, a j) = a^lambda A(i, j), and A ~ i^mu j^nu for i << j. A rate
comes as a `KernelSpec`, whose `form` is its name, formula or function, and which `varies` if it
depends on the time. Its *typical times* are a few at which it differs most (`timeline.py`).

Stored runs are recognised by their names, which hold a hash of the label and show mu and nu. So the
samples of `label_of` must not change, and a change of `_TIMES_EXAMINED` or `_readiness_to_gel` can
rename runs with a time-dependent kernel. The other constants are heuristic and may be tuned. They
decide which faults of a rate are noticed, and how far a grid reaches.
"""

import hashlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.errors import InputError
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import INSTANTANEOUS, UNKNOWN, Exponents
from coagsurvey.kernels.diagonal import with_diagonal
from coagsurvey.kernels.exponents import measure_exponents
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.noise import rounding_noise
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.kernels.timeline import timeline_of

# Each bin is tried with the lightest bins as partners, and with others spread over the whole grid.
_LIGHTEST_PARTNERS = 10
_SPREAD_PARTNERS = 60
_FAINT_NOISE = 1e-8  # the relative scatter of the values at which noise is taken to set in
_HARMFUL_NOISE = 2e-4  # the relative scatter from which the user is warned
# Scatter is taken as noise if it falls by less than the second factor when the range of masses
# over which it is measured shrinks by the first.
_NARROWING = 1 / 2048
_FALL_OF_SMOOTH_SCATTER = 1000
_TIMES_EXAMINED = 3  # the number of times at which a time-dependent rate is examined
_INERT_SAMPLE = 200  # `is_inert` thins its masses out to at most this many


class Findings(NamedTuple):
    """What `examine` finds out about a kernel."""

    label: str  # the kernel's name or formula, or for a Python function a hash of its values
    exponents: Exponents
    divisor: float  # the value by which the kernel is normalised, as in `Kernel.divisor`


def examine(spec: KernelSpec) -> Findings:
    """Return a kernel's label, exponents and divisor.

    A time-dependent kernel gets the exponents of the time at which it would gel soonest.
    """
    return _examine(spec) if callable(spec.form) else _cached_examine(spec)


def _examine(spec: KernelSpec) -> Findings:
    label = label_of(spec, "the kernel")
    divisor = Kernel(spec).divisor
    if not spec.varies:
        return Findings(label, _exponents(spec), divisor)
    found = [exponents_at(frozen, frozen.t) for frozen in at_typical_times(spec)]
    known = [each for each in found if each.regime != UNKNOWN]
    return Findings(label, max(known or found, key=_readiness_to_gel), divisor)


_cached_examine = lru_cache(4096)(_examine)


def _readiness_to_gel(exponents: Exponents) -> tuple[bool, float, float]:
    """Return a sort key: instantaneous gelation ranks highest, then a larger lambda, then nu."""
    return exponents.regime == INSTANTANEOUS, exponents.degree, exponents.nu


def at_typical_times(spec: KernelSpec) -> list[KernelSpec]:
    """Return a rate at the few times at which it differs most, or itself if it is constant."""
    if not spec.varies:
        return [spec]
    return [spec.at(t) for t in timeline_of(spec).typical[:_TIMES_EXAMINED]]


def exponents_at(spec: KernelSpec, t: float) -> Exponents:
    """Return mu, nu and lambda of the kernel frozen at the time t."""
    frozen = spec.at(t)
    return _exponents(frozen) if callable(spec.form) else _cached_exponents(frozen)


def _exponents(spec: KernelSpec) -> Exponents:
    kernel = Kernel(spec)
    exponents = measure_exponents(kernel, spec.lightest)
    if spec.lattice and spec.form not in FAMILIES:
        # If all masses are multiples of one (`lattice`), a singularity at i = j can break the
        # kernel's homogeneity. The named kernels, in `FAMILIES`, have no such singularity.
        return with_diagonal(exponents, kernel, spec.lattice)
    return exponents


_cached_exponents = lru_cache(64)(_exponents)


def label_of(spec: KernelSpec, name: str) -> str:
    """Return the text that stands for a rate in a run's record and name.

    A Python function has no text, so it gets a hash of its values on a fixed set of masses. `name`
    is what error messages call the rate.
    """
    if isinstance(spec.form, str):
        return spec.form
    masses = np.geomspace(1, 1e12, 25)
    try:
        times = timeline_of(spec).typical if spec.varies else [0.0]
        frozen = (Kernel(spec.at(t), name) for t in times)
        sample = np.array([kernel.unchecked(masses[:, None], masses[None, :]) for kernel in frozen])
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must take NumPy arrays and broadcast: {error}") from error
    return f"function {hashlib.sha256(sample.tobytes()).hexdigest()[:12]}"


def validate_on_grid(spec: KernelSpec, grid: Grid, label: str = "the kernel") -> float | None:
    """Raise InputError if a rate of two masses is negative, not finite or asymmetric on a grid.

    Return the mass from which rounding spoils its values, or None if that does not happen.
    """
    validate = _validate if callable(spec.form) else _cached_validate
    return validate(spec, grid, label)


def _validate(spec: KernelSpec, grid: Grid, label: str) -> float | None:
    kernel = Kernel(spec, label)
    centres = np.maximum(grid.mass, grid.unit)  # `unit` is the mass of the lightest particle
    masses = np.append(centres, grid.edges[grid.size])  # with the top edge of the grid
    lightest_bins = np.arange(grid.size)[:_LIGHTEST_PARTNERS]
    spread_bins = np.linspace(0, grid.size, _SPREAD_PARTNERS).astype(int)
    kernel.check_on(masses[np.union1d(lightest_bins, spread_bins)], masses)
    return _first_noisy_mass(kernel, centres, grid.per_decade)


_cached_validate = lru_cache(4096)(_validate)


def _first_noisy_mass(kernel: Kernel, centres: Array, per_decade: int) -> float | None:
    """Return the first mass at which cancellation leaves the kernel harmfully noisy, if any.

    Two masses in each decade are tried, each with a partner of a seventh of its mass and with the
    lightest one. `centres` holds the bins' masses, of which `per_decade` make a decade.
    """
    heavy = centres[per_decade :: per_decade // 2]
    comparable = np.maximum(heavy / 7, centres[0])
    light = np.array([comparable, np.full(heavy.size, centres[0])])
    noise = rounding_noise(kernel, light, heavy).max(axis=0)
    spoilt = heavy[noise > _HARMFUL_NOISE]
    if not spoilt.size:
        return None
    # Over a far narrower range a true oscillation is smooth, and rounding noise is not. That is
    # tried where the scatter sets in, since later the values rise in steps that are wider still.
    onset = int(np.argmax(noise > _FAINT_NOISE))
    narrow = rounding_noise(kernel, light[:, onset], heavy[onset : onset + 1], _NARROWING)
    is_rounding = narrow.max() > noise[onset] / _FALL_OF_SMOOTH_SCATTER
    return float(spoilt[0]) if is_rounding else None


def decades_to_runaway(spec: KernelSpec, mass: float) -> int:
    """Return how many decades above this mass the kernel's local degree first exceeds 1.

    That matters for a sum of mechanisms, of which the fastest takes over only at large masses. The
    test is whether A(m/8, m) grows more than tenfold in a decade of m. The result is 0 if that does
    not happen within 20 decades.
    """
    heavy = mass * np.logspace(0, 20, 21)
    times = timeline_of(spec).typical if spec.varies else None
    values = Kernel(spec, times=times).unchecked(heavy[:, None] / 8, heavy[:, None])
    is_superlinear = (values[1:] > 10 * values[:-1]).any(axis=1)
    return int(np.argmax(is_superlinear))


def is_inert(spec: KernelSpec, masses: list[float]) -> bool:
    """Return whether the kernel is zero for all pairs of these masses, or of a sample of them."""
    stride = 1 + len(masses) // _INERT_SAMPLE
    sample = np.array(masses[::stride])
    return not Kernel(spec)(sample[:, None], sample[None, :]).any()
