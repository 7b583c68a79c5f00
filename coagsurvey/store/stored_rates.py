"""Finds the stored runs whose rates vary faster than their bins could resolve.

Earlier releases did not look for that, so such a run is *outdated*: it is marked for solving again.
`outdated.py` asks here. A *rate* is the kernel, the sink or the breakage. If it is a formula, it
is rebuilt from the run's settings together with the grid, and examined by the tests that `kernels/`
applies to a new run. A fault counts only if the spectrum has reached the bins that have it, as
judged by their share of the second moment M_2.

A *lattice* is a grid for masses that are whole multiples of one unit. It has a linear bin for each
of the first few, which is exact for any rate, and logarithmic bins above them.

`_REACHED_SHARE` and `_SINGLE_SIZES` are heuristics. A change to them, or to those tests, changes
which of the users' runs are marked, and no stored number. The grid that is rebuilt must be the one
that the run had, and the names of settings and datasets are fixed by the stored files.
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
from coagsurvey.kernels.spec import KernelSpec, UnitConversion

Settings = dict[str, Any]  # the attributes of a stored run
ReadDataset = Callable[[str], Array]  # returns the dataset of that run that has this name

_RATE_KEYS = ("kernel", "sink", "breakage")
# A run with no `bins_per_decade`, such as a finite system, is given so many linear bins.
_SINGLE_SIZES = 40
_REACHED_SHARE = 1e-6  # bins count as reached once they have held this share of M_2


class StoredRate(NamedTuple):
    """A rate of a stored run, and the grid on which it was used."""

    spec: KernelSpec  # the formula in the solver's units, up to a constant factor
    grid: Grid


def stored_rate(settings: Settings, read: ReadDataset, key: str) -> StoredRate | None:
    """Rebuild the rate of the setting `key`, which is "kernel", "sink" or "breakage".

    Returns None if it is absent, is a named kernel, changes in time, or cannot be evaluated from
    the settings alone.
    """
    formula = settings.get(key)
    if not isinstance(formula, str) or formula in FAMILIES:
        return None
    if key in settings.get("varies", "").split():
        return None

    scales = Scales.of(settings)  # None for a run without units
    mass_unit = scales.mass_unit if scales else 1
    mass = read("mass") / mass_unit
    width = read("width") / mass_unit
    lightest = float(mass[0])

    # A parameter that is stored as a mapping is no plain number, and is left out.
    constants = tuple(
        (name, value) for name, value in settings["params"].items() if not isinstance(value, dict)
    )
    frame = (
        UnitConversion(scales.mass_unit, scales.material, scales.number_unit) if scales else None
    )
    spec = KernelSpec(formula, constants, normalize=False, frame=frame, lightest=min(lightest, 1.0))
    try:
        Kernel(spec).unchecked(mass, mass)
    except (InputError, KeyError):  # such as a constant with its unit, or a Python function's hash
        return None

    per_decade = settings["bins_per_decade"]
    is_lattice = not per_decade or math.isclose(width[0], lightest)
    if not is_lattice:
        return StoredRate(spec, Grid(per_decade, mass.size, 0, lightest))  # with no linear bins
    per_decade = per_decade or _SINGLE_SIZES
    # The logarithmic bins span at least one decade above the last linear bin.
    decades = math.ceil(math.log10(max(mass[-1] / (per_decade * lightest), 10)))
    return StoredRate(spec._replace(lattice=lightest), Grid.lattice(per_decade, decades, lightest))


def has_rough_rate(settings: Settings, read: ReadDataset) -> bool:
    """Return whether a rate varies between neighbouring masses, in bins that the run reached.

    A kernel that is singular at i = j does so in all the logarithmic bins.
    """
    for key, (spec, grid) in _stored_rates(settings, read):
        roughness = roughness_of(spec, grid)
        is_rough = roughness.anywhere > 0 if roughness else np.zeros(grid.size, dtype=bool)
        if key == "kernel" and is_singular(spec, grid):
            is_rough[grid.linear :] = True
        if _has_reached(read, grid, is_rough):
            return True
    return False


def has_jump_in_rate(settings: Settings, read: ReadDataset) -> bool:
    """Return whether a rate jumps within a logarithmic bin of a lattice, which the run reached."""
    if not settings["bins_per_decade"]:
        return False
    for _, (spec, grid) in _stored_rates(settings, read):
        if not (grid.linear and has_break(spec, grid)):
            continue
        with np.errstate(all="ignore"):
            jumps = size_of_jumps(Kernel(spec).unchecked, grid, grid.mass[:, None], grid.mass)
        has_jump = np.tril(jumps).any(axis=1)  # each pair of bins counts for the heavier one
        is_logarithmic = np.arange(grid.size) >= grid.linear
        if _has_reached(read, grid, has_jump & is_logarithmic):
            return True
    return False


def _stored_rates(settings: Settings, read: ReadDataset) -> Iterator[tuple[str, StoredRate]]:
    """Yield each rate that can be rebuilt, with its key."""
    for key in _RATE_KEYS:
        rate = stored_rate(settings, read, key)
        if rate:
            yield key, rate


def _has_reached(read: ReadDataset, grid: Grid, bins: Mask) -> bool:
    """Return whether the spectrum has ever got as far as the first of these bins."""
    if not bins.any():
        return False
    mass = read("mass")
    # The part of M_2 in each bin at each time, up to a factor that avoids overflow.
    second_moment = read("n") * read("width") * (mass / mass[-1]) ** 2
    first_edge = grid.edges[np.argmax(bins)]
    # Both sides are in units of the first bin's mass, since the stored masses may be in kg.
    is_beyond = mass / mass[0] >= first_edge / grid.unit
    beyond = second_moment[:, is_beyond].sum(axis=1)
    return bool((beyond > _REACHED_SHARE * second_moment.sum(axis=1)).any())
