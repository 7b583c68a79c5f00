"""What every term of the rates sees, and the one interface of the terms.

Within a logarithmic bin the coordinate u = ln(m / upper edge) / h runs from -1 to 0, and the
paper's power law is a mass density proportional to exp(tilt u), with tilt = (q + 1) h.
A block is SIMD_WIDTH bins in a row, starting at a multiple of SIMD_WIDTH.
"""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.mass_budget import BUDGET_ENTRIES
from coagsurvey.methods.compiled.packing import Packed, mutable
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import aligned, padded

SERIES_TERMS = 7  # odd, so that the far pairs' series ends on a positive term


class Bins(NamedTuple):
    linear: int  # the number of linear bins
    per_decade: int
    spacing: float  # h
    mass: Array  # (bin)
    inverse_mass: Array  # (bin)
    per_log: Array  # (bin): m / width, which turns a bin's mass into mass per unit ln m
    tilt_scale: Array  # (bin): h / ln(m[k+1] / m[k-1])


class Profile(NamedTuple):
    """How the mass lies in each bin. Every array has the shape (bin), with room to spare."""

    content: Array  # M, the mass in the bin
    number: Array  # M / m
    log_density: Array  # ln of the mass per unit ln m, of bin k at k + 1
    tilt: Array
    centroid: Array  # the mean of u + 1/2
    at_edge: Array  # the power law's density in u at the upper edge, over its mean
    bend: Array  # what the spectrum's own density there has beyond that


class Fluxes(NamedTuple):
    """Mass per unit time, and scratch space. The rows are as long as those of Profile."""

    gain: Array
    spill: Array  # gained by the next bin up
    loss: Array
    budget: Array  # what each process adds to the system, or takes from it
    net: Array  # (bin + BUDGET_ENTRIES): their sum, which is the rate of change of the state
    sums: Matrix  # (SERIES_TERMS, bin)
    scratch: Matrix  # (3, bin)


@mutable
class Now(ctypes.Structure):
    t: float
    first: int  # the bins from `first` up to `last` react
    last: int
    # A near term takes the pairs whose heavier bin is in this range. Linear bins count as bin 0.
    near_from: int
    near_to: int


class Stage(NamedTuple):
    bins: Bins
    state: Array  # (bin + BUDGET_ENTRIES): the state at which the rates are wanted
    now: Now
    profile: Profile
    fluxes: Fluxes


class Derivatives(NamedTuple):
    """The Jacobian of the rates, at the stage's state."""

    stage: Stage
    matrix: Matrix  # (bin + BUDGET_ENTRIES, 1 + bin + room): column k + 1 is the derivative by M_k
    tilt_by: Matrix  # (bin, 3): M_k times the derivative of its tilt by M_(k-1), M_k and M_(k+1)
    bend_by: Matrix  # the same for its bend
    spread: Array  # (bin): d centroid / d tilt


class Term(NamedTuple):
    """`routine(data, stage)` adds to the stage's flows."""

    routine: Routine
    data: tuple[Any, ...]
    derive: Callable[[Packed[Derivatives]], object] | None = None  # adds its part of the Jacobian
    is_near: bool = False  # it joins only bins of like mass
    # If it reads the time: sets it to go on from this one, and returns how long it is then smooth,
    # as the time of its next knot and the number of those that are left.
    turn: Callable[[float], tuple[float, int]] | None = None


def empty_stage(grid: Grid) -> Stage:
    mass, step = grid.mass, np.exp(grid.spacing)
    beyond = np.concatenate([[mass[0] / (2 if grid.linear else step)], mass, [mass[-1] * step]])
    bins = Bins(
        linear=grid.linear,
        per_decade=grid.per_decade,
        spacing=grid.spacing,
        mass=aligned(mass)[: grid.size],
        inverse_mass=1 / mass,
        per_log=mass / grid.width,
        tilt_scale=grid.spacing / np.log(beyond[2:] / beyond[:-2]),
    )
    gain, spill, loss = padded(3, grid.room)
    state, net = padded(2, grid.size + BUDGET_ENTRIES)[:, : grid.size + BUDGET_ENTRIES]
    sums, scratch = padded(SERIES_TERMS, grid.room), padded(3, grid.room)
    fluxes = Fluxes(gain, spill, loss, np.zeros(BUDGET_ENTRIES - 1), net, sums, scratch)
    return Stage(bins, state, Now(), Profile(*padded(len(Profile._fields), grid.room)), fluxes)
