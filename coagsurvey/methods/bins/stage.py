"""The data that the terms of the sectional equations share, and the interface of a term.

The equations are dM_k/dt = gain_k + spill_(k-1) - loss_k, where M_k is the mass in bin k. To
evaluate them, a stepper writes a trial state and its time into a `Stage` (as in a stage of a
Runge-Kutta step), and calls each `Term` on it. The first term fills in the `Profile`, which says
how the mass lies within each bin. The others, for the mergers and the processes, add to `Fluxes`.
A state ends with the *mass budget*: the *gel*, which is the mass that has left the top of the grid,
and the mass that each process, such as a source or a sink, has added or removed so far.

The first bins may be *linear*, each with one whole mass. The rest are *logarithmic*, with the width
h in ln m. Within one of those, the coordinate u = ln(m / upper edge) / h runs from -1 to 0, and the
mass per unit u is proportional to exp(tilt u). That is the power law m^q of Lee (2001), eq. 4, with
tilt = (q + 1) h.

Compiled code reads these records from memory, in a layout that follows from their annotations, and
often unpacks them by position. So a field may be added or moved only together with that code. It
also reads and writes whole SIMD vectors, past the last bin and without bounds checks. So the arrays
that `empty_stage` takes from `padded` or `aligned` must keep their spare room. Nothing here is a
tuning parameter.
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

# Mergers of a light mass m_i with a far heavier m_j are summed as a series in m_i / m_j, with so
# many terms. The number must be odd, so that the series ends on a positive term, and
# `merging/far_general.py` writes out exactly seven.
SERIES_TERMS = 7


class Bins(NamedTuple):
    """The grid, as compiled code sees it. Each array has one entry for each bin."""

    linear: int  # the number of linear bins
    per_decade: int  # the number of logarithmic bins in a decade of mass
    spacing: float  # h
    mass: Array  # m, the mass of a particle at the bin's centre
    inverse_mass: Array  # 1 / m
    per_log: Array  # m / (the bin's width), which turns a bin's mass into mass per unit ln m
    tilt_scale: Array  # h / ln(m[k+1] / m[k-1]), which turns a central difference into a tilt


class Profile(NamedTuple):
    """How the mass lies in each bin. Each array has one entry for each bin, and spare room."""

    content: Array  # M, the mass in the bin, and never below zero
    number: Array  # M / m
    log_density: Array  # ln of the mass per unit ln m. That of bin k is at the index k + 1.
    tilt: Array  # the slope of ln(mass per unit u) against u
    centroid: Array  # the mean of u + 1/2 over the bin's mass: 0 if it is spread evenly
    at_edge: Array  # the power law's mass per unit u at the upper edge, divided by M
    bend: Array  # what must be added to `at_edge` where the spectrum is not a power law


class Fluxes(NamedTuple):
    """The mass per unit time that the terms move. A bin's arrays are as long as in `Profile`."""

    gain: Array  # into each bin
    spill: Array  # into the next bin up: spill[k] is a gain of bin k + 1
    loss: Array  # out of each bin
    budget: Array  # for each entry of the mass budget but the gel: what a process adds or removes
    net: Array  # the sum of all these, which is the rate of change of `Stage.state`
    sums: Matrix  # (SERIES_TERMS, bin): work space for the terms of that series
    scratch: Matrix  # (3, bin): work space for any routine


@mutable
class Now(ctypes.Structure):
    """The scalars of one evaluation, which Python and compiled code can both set."""

    t: float
    first: int  # the bins k with first <= k < last react
    last: int
    # A term with `is_near` takes only the pairs whose heavier bin k has near_from <= k < near_to.
    # Here all linear bins count as bin 0.
    near_from: int
    near_to: int


class Stage(NamedTuple):
    """The input and the output of one evaluation of dM/dt."""

    bins: Bins
    state: Array  # the mass in each bin, and then the BUDGET_ENTRIES of `mass_budget.py`
    now: Now
    profile: Profile
    fluxes: Fluxes


class Derivatives(NamedTuple):
    """The Jacobian of dM/dt at a stage's state, and the profile's derivatives that it needs."""

    stage: Stage
    # A row for each entry of the state. Column k + 1 holds the derivatives with respect to M_k.
    matrix: Matrix
    # (bin, 3): M_k times the derivatives of bin k's tilt with respect to M_(k-1), M_k and M_(k+1)
    tilt_by: Matrix
    bend_by: Matrix  # (bin, 3): the same for the bin's bend
    spread: Array  # for each bin, d centroid / d tilt, which is the variance of u


class Term(NamedTuple):
    """One part of dM/dt. The compiled call `routine(data, stage)` adds it to the stage's fluxes."""

    routine: Routine
    data: tuple[Any, ...]  # the term's own tables, as a named tuple
    # Adds the term's part of the Jacobian. It is None for a term that has none.
    derive: Callable[[Packed[Derivatives]], object] | None = None
    is_near: bool = False  # the term merges only bins of like mass, and obeys `Now.near_from`
    # A term that depends on the time is smooth between *knots*, at which the steps must stop.
    # `turn(t)` prepares it for the piece of time that goes on from t. It returns the time of the
    # next knot, and the number of knots that are left.
    turn: Callable[[float], tuple[float, int]] | None = None


def empty_stage(grid: Grid) -> Stage:
    """Return a stage for this grid, with a state and fluxes of zero."""
    state_size = grid.size + BUDGET_ENTRIES
    state, net = padded(2, state_size)[:, :state_size]
    gain, spill, loss = padded(3, grid.room)
    fluxes = Fluxes(
        gain,
        spill,
        loss,
        budget=np.zeros(BUDGET_ENTRIES - 1),
        net=net,
        sums=padded(SERIES_TERMS, grid.room),
        scratch=padded(3, grid.room),
    )
    profile = Profile(*padded(len(Profile._fields), grid.room))
    return Stage(_bins_of(grid), state, Now(), profile, fluxes)


def _bins_of(grid: Grid) -> Bins:
    mass = grid.mass
    # The central differences at the two ends take an imagined bin beyond each.
    ratio = np.exp(grid.spacing)
    below_first = mass[0] / (2 if grid.linear else ratio)
    above_last = mass[-1] * ratio
    extended = np.concatenate([[below_first], mass, [above_last]])
    return Bins(
        linear=grid.linear,
        per_decade=grid.per_decade,
        spacing=grid.spacing,
        mass=aligned(mass)[: grid.size],
        inverse_mass=1 / mass,
        per_log=mass / grid.width,
        tilt_scale=grid.spacing / np.log(extended[2:] / extended[:-2]),
    )
