"""Rebuilds the formulas of a stored run, and examines them as its release did not.

`outdated.py` uses this to find the runs whose rates vary within the bins that they have reached.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import InputError
from coagsurvey.core.grid import Grid
from coagsurvey.core.scales import Scales
from coagsurvey.kernels.breaks import has_break, size_of_jumps
from coagsurvey.kernels.diagonal import is_singular
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.roughness import roughness_of
from coagsurvey.kernels.spec import Frame, KernelSpec

Settings = dict[str, Any]
Read = Callable[[str], Array]  # a dataset, by its name

_RATES = ("kernel", "sink", "breakage")
_SINGLE_SIZES = 40  # that a finite system is taken to have told apart
_REACHED = 1e-6  # the share of M_2 from which a fault in some bins matters


class StoredRate(NamedTuple):
    spec: KernelSpec  # in the solver's units, up to a constant factor
    grid: Grid


def stored_rate(settings: Settings, read: Read, key: str) -> StoredRate | None:
    """Return the formula under this key, if it is one that the settings alone can rebuild."""
    form = settings.get(key)
    if not isinstance(form, str) or form in FAMILIES or key in settings.get("varies", "").split():
        return None
    scales = Scales.of(settings)
    mass, width = (read(name) / (scales.mass_unit if scales else 1) for name in ("mass", "width"))
    unit, per_decade = float(mass[0]), settings["bins_per_decade"]

    params = tuple(item for item in settings["params"].items() if not isinstance(item[1], dict))
    frame = scales and Frame(scales.mass_unit, scales.material, scales.number_unit)
    spec = KernelSpec(form, params, normalize=False, frame=frame, lightest=min(unit, 1.0))
    try:
        Kernel(spec).unchecked(mass, mass)
    except (InputError, KeyError):  # such as a constant with its unit, or a Python function's hash
        return None

    if per_decade and not math.isclose(width[0], unit):
        return StoredRate(spec, Grid(per_decade, mass.size, 0, unit))
    per_decade = per_decade or _SINGLE_SIZES
    decades = math.ceil(math.log10(max(mass[-1] / (per_decade * unit), 10)))
    return StoredRate(spec._replace(lattice=unit), Grid.lattice(per_decade, decades, unit))


def has_rough_rate(settings: Settings, read: Read) -> bool:
    """Return whether a rate varies between neighbouring masses, in bins that the run reached."""
    for key, (spec, grid) in _stored_rates(settings, read):
        roughness = roughness_of(spec, grid)
        is_rough = roughness.anywhere > 0 if roughness else np.zeros(grid.size, dtype=bool)
        if key == "kernel" and is_singular(spec, grid):
            is_rough[grid.linear :] = True
        if _has_reached(read, grid, is_rough):
            return True
    return False


def has_threshold(settings: Settings, read: Read) -> bool:
    """Return whether a rate jumps at a whole mass, in logarithmic bins that the run reached."""
    for _, (spec, grid) in _stored_rates(settings, read) if settings["bins_per_decade"] else ():
        if not (grid.linear and has_break(spec, grid)):
            continue
        with np.errstate(all="ignore"):
            jumps = size_of_jumps(Kernel(spec).unchecked, grid, grid.mass[:, None], grid.mass)
        is_cut = np.tril(jumps).any(axis=1) & (np.arange(grid.size) >= grid.linear)
        if _has_reached(read, grid, is_cut):
            return True
    return False


def _stored_rates(settings: Settings, read: Read) -> Iterator[tuple[str, StoredRate]]:
    for key in _RATES:
        if rate := stored_rate(settings, read, key):
            yield key, rate


def _has_reached(read: Read, grid: Grid, bins: Mask) -> bool:
    """Return whether the spectrum has ever got as far as the first of these bins."""
    if not bins.any():
        return False
    mass = read("mass")
    amounts = read("n") * read("width") * (mass / mass[-1]) ** 2
    beyond = amounts[:, mass / mass[0] >= grid.edges[np.argmax(bins)] / grid.unit]
    return bool((beyond.sum(axis=1) > _REACHED * amounts.sum(axis=1)).any())
