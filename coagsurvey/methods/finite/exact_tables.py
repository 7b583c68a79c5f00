"""The Python side of the exact simulation of a finite system (`method: montecarlo`).

Of n0 particles, a pair of the masses i and j merges at the rate A(i, j) / n0, for the kernel A.
The compiled routine in `exact.py` proposes mergers at an upper bound of their rate, and accepts
each with the ratio of the true rate to that bound. `ExactSimulator` builds the arrays that it works
on, resets them for each realization, and evaluates the kernel when the routine asks for that.

A *size* is a whole mass, in units of `Ensemble.unit`. The sizes are grouped in *classes*, four to
an octave, between which the rate is bounded. They are also grouped in finer *cells*, sixteen to an
octave, on which the rate is interpolated. The sizes below 16 have a class and a cell each.

The bounds come from samples of the kernel, with a safety factor. More samples or a larger factor
only cost time. Fewer risk a bound that is too low, which would bias the process without any sign.
_HEAVIEST_COUNTED decides only the memory and the speed. Any of these changes can alter which
realization a `seed` gives. The arrays' shapes, and the classes and cells, must match `exact.py`.
"""

import itertools
import math

import numpy as np

from coagsurvey.core.arrays import Array, Indices
from coagsurvey.kernels.breaks import Rate
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.finite import exact
from coagsurvey.methods.finite.ensemble import Ensemble
from coagsurvey.methods.finite.exact import (
    CELL_BITS,
    CLASS_BITS,
    FIRST_WIDE_OCTAVE,
    FIRST_WIDE_SIZE,
    Epoch,
    ExactProcessData,
    Population,
    RateTables,
)
from coagsurvey.methods.finite.logbook import ENDED, Logbook
from coagsurvey.problem.problem import Problem

# Above this size the particles are always listed one by one, which limits the arrays of counts.
_HEAVIEST_COUNTED = 1 << 24
# The kernel is sampled at these fractions of each cell's width.
_SAMPLED_FRACTIONS = (0.0, 0.25, 0.5, 0.75)
# A kernel that varies between neighbouring masses is also sampled at so many first sizes of a cell.
_SAMPLED_NEIGHBOURS = 16
# The interpolation's error is taken to be at most this many times the largest at the samples.
_SAFETY_FACTOR = 3.0
_ROUNDING = 1e-12  # the relative error that is allowed for the rounding of the interpolation


class ExactSimulator:
    """The `Simulator` of `realizations.py` that follows every merger."""

    def __init__(self, problem: Problem, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self._kernel = Kernel(problem.kernel)
        first_size = _first_sizes(ensemble.total_mass, CLASS_BITS)
        self._data = ExactProcessData(
            self._rate_tables(first_size),
            _empty_population(ensemble, first_size),
            _empty_epoch(first_size.size),
        )
        self._packed = Packed(self._data)
        # The class, the size and the number of each kind of particle in the initial condition.
        self._initial = [
            (int(np.searchsorted(first_size, size, side="right")) - 1, size, count)
            for size, count in ensemble.counts
        ]

    def reset(self) -> None:
        """Go back to the initial condition, for another realization."""
        rates, population, epoch = self._data
        for size_class in np.flatnonzero(population.number[: population.first_listed]).tolist():
            sizes = slice(*population.first_size[size_class : size_class + 2])
            population.counts[sizes] = 0
            population.tree[sizes] = 0
        population.number[:] = 0
        epoch.counters[:] = 0
        rates.request[:] = 0

        heaviest, _ = self._ensemble.counts[-1]
        population.state[exact.PARTICLES] = self._ensemble.n0
        population.state[exact.HEAVIEST] = heaviest
        population.state[exact.FROZEN] = False
        for size_class, size, count in self._initial:
            _add_particles(population, size_class, size, count)

    def advance(self, book: Packed[Logbook]) -> bool:
        """Simulate for a short while, and return whether the realization has ended.

        The compiled routine returns when it needs the kernel. It never calls Python itself, since
        such a call could drop an exception or a Ctrl-C.
        """
        status = exact.MERGE(self._packed, book)
        if status == exact.NEEDS_RATE:
            request = self._data.rates.request
            request[2:] = self._rate(request[:1], request[1:2])  # it holds i, j and their rate
        elif status == exact.MAY_BE_FROZEN:
            self._data.population.state[exact.FROZEN] = self._is_frozen()
        return bool(status == ENDED)

    def _rate(self, i: Array, j: Array) -> Array:
        """Return A / n0 for pairs of sizes. The kernel is never used below the lightest size."""
        unit = self._ensemble.unit
        lightest, _ = self._ensemble.counts[0]
        values = self._kernel(unit * np.maximum(i, lightest), unit * np.maximum(j, lightest))
        return values / self._ensemble.n0

    def _rate_tables(self, first_size: Indices) -> RateTables:
        """Return the tables of the rate, for classes that begin at these sizes."""
        ensemble = self._ensemble
        first_of_cell = _first_sizes(ensemble.total_mass, CELL_BITS)
        cell_edges = first_of_cell.astype(float)
        table, lower, upper = _tabulate_cells(self._rate, cell_edges, ensemble.has_rough_kernel)

        # The bounds for a pair of classes are the extremes over its pairs of cells.
        first_cell = np.searchsorted(first_of_cell, first_size[:-1])
        for axis in (0, 1):
            upper = np.maximum.reduceat(upper, first_cell, axis=axis)
            lower = np.minimum.reduceat(lower, first_cell, axis=axis)

        # If the kernel is a sum of terms c i^a j^b, these are the terms of A / n0 in sizes.
        terms = [
            (c * ensemble.unit ** (a + b) / ensemble.n0, a, b) for c, a, b in self._kernel.terms
        ]
        return RateTables(
            upper_bound=upper,
            lower_bound=lower,
            cell_edges=cell_edges,
            table=table,
            power_terms=np.array(terms).reshape(-1, 3),
            request=np.zeros(3),
        )

    def _is_frozen(self) -> bool:
        """Return whether the kernel is zero for all the pairs of particles that are left.

        The bounds cannot show that, since they also cover sizes that no particle has.
        """
        population = self._data.population
        counts = population.counts.copy()
        counts[1:FIRST_WIDE_SIZE] = population.number[: FIRST_WIDE_SIZE - 1]
        # Two particles of a size are enough to show whether it merges with itself.
        light = np.repeat(np.arange(counts.size), np.minimum(counts, 2))

        offsets = population.list_offset[population.first_listed :]
        numbers = population.number[population.first_listed :]
        heavy = [
            population.lists[offset : offset + number]
            for offset, number in zip(offsets, numbers, strict=True)
        ]
        sizes = np.concatenate([light, *heavy]).astype(float)
        return not any(self._rate(sizes[:k], sizes[k : k + 1]).any() for k in range(1, sizes.size))


def _first_sizes(total_mass: int, bits: int) -> Indices:
    """Return the first size of each class or cell, with 2^bits of them to an octave.

    They go up to the end of the octave that holds the total mass, and that end comes last. They
    must agree with `_index_of` in `exact.py`.
    """
    octave_count = max(total_mass.bit_length(), FIRST_WIDE_OCTAVE + 1)
    octaves = np.arange(FIRST_WIDE_OCTAVE, octave_count)[:, None]
    leading_bits = np.arange(1 << bits, 2 << bits)
    # In the octave from 2^e, the first sizes are (2^bits + k) 2^(e - bits) for k = 0, 1, ...
    wide = (leading_bits << (octaves - bits)).ravel()
    end = 2 << int(octaves.max())
    return np.concatenate([np.arange(1, FIRST_WIDE_SIZE), wide, [end]])


def _tabulate_cells(rate: Rate, edges: Array, is_rough: bool) -> tuple[Array, Array, Array]:
    """Return `RateTables.table`, and the rate's lower and upper bounds in each pair of cells."""
    at_edges = rate(edges[:, None], edges[None, :])
    # The rate at the corners of each pair of cells. The digits say which edge of the first and of
    # the second cell: 0 for the lower, and 1 for the upper.
    at_00, at_01 = at_edges[:-1, :-1], at_edges[:-1, 1:]
    at_10, at_11 = at_edges[1:, :-1], at_edges[1:, 1:]

    # The largest error of bilinear interpolation at the samples.
    width = np.diff(edges)
    error = np.zeros(at_00.shape)
    for across_first, across_second in itertools.product(_samples(width, is_rough), repeat=2):
        x = across_first[:, None]
        y = across_second[None, :]
        interpolated = (1 - x) * (at_00 + y * (at_01 - at_00))
        interpolated += x * (at_10 + y * (at_11 - at_10))
        sampled = rate(edges[:-1, None] + x * width[:, None], edges[None, :-1] + y * width)
        error = np.maximum(error, np.abs(sampled - interpolated))

    # A cell of one size has only its lower edge. So the upper bound for two such is their rate.
    first_is_wide = (width > 1)[:, None]
    second_is_wide = (width > 1)[None, :]
    largest = np.max([at_00, at_01 * second_is_wide, at_10 * first_is_wide], axis=0)
    largest = np.maximum(largest, at_11 * first_is_wide * second_is_wide)
    smallest = np.min([at_00, at_01, at_10, at_11], axis=0)

    error_bound = _SAFETY_FACTOR * error + _ROUNDING * largest
    table = np.zeros((edges.size, edges.size, 2))
    table[:, :, 0] = at_edges
    table[:-1, :-1, 1] = error_bound
    return table, smallest - error_bound, largest + _SAFETY_FACTOR * error


def _samples(width: Array, is_rough: bool) -> list[Array]:
    """Return the fractions of each cell's width at which to sample. All fall on whole sizes."""
    fractions = [np.floor(fraction * width) / width for fraction in _SAMPLED_FRACTIONS]
    if is_rough:
        fractions += [np.minimum(step, width - 1) / width for step in range(1, _SAMPLED_NEIGHBOURS)]
        fractions.append((width - 1) / width)
    return fractions


def _empty_population(ensemble: Ensemble, first_size: Indices) -> Population:
    """Return a population with no particles, and with room for any state of the system.

    Sizes up to about √M are counted and heavier particles are listed, where M is the total mass.
    Both the counts and the lists then need memory in proportion to √M.
    """
    heaviest_counted = min(max(math.isqrt(ensemble.total_mass), FIRST_WIDE_SIZE), _HEAVIEST_COUNTED)
    first_listed = int(np.searchsorted(first_size, heaviest_counted))
    # A class cannot hold more particles than the total mass allows, or than there are.
    list_length = np.minimum(ensemble.total_mass // first_size[:-1], ensemble.n0) + 1
    list_length[:first_listed] = 0
    counts, tree = np.zeros((2, first_size[first_listed]), np.int64)
    return Population(
        total_mass=ensemble.total_mass,
        first_listed=first_listed,
        first_size=first_size,
        list_offset=np.cumsum(list_length) - list_length,
        number=np.zeros(list_length.size, np.int64),
        counts=counts,
        tree=tree,
        lists=np.zeros(list_length.sum(), np.int64),
        state=np.zeros(3, np.int64),  # PARTICLES, HEAVIEST and FROZEN
    )


def _empty_epoch(classes: int) -> Epoch:
    """Return the scratch space for the table of candidates, for up to so many classes."""
    slots, members = np.zeros((2, classes), np.int64)
    pair, guide = np.zeros((2, exact.GUIDES_PER_ENTRY * classes**2), np.int64)
    return Epoch(
        slots=slots,
        members=members,
        particle_rate=np.zeros(classes),
        pair=pair,
        cumulative=np.zeros(classes**2),
        guide=guide,
        counters=np.zeros(5, np.int64),  # one for each index from exact.ENTRIES to exact.IN_VAIN
        saved_wait=np.zeros(2),
    )


def _add_particles(population: Population, size_class: int, size: int, count: int) -> None:
    """Add particles of a size that is not yet present, as `_insert` in `exact.py` adds one."""
    if size_class >= population.first_listed:
        end_of_list = population.list_offset[size_class] + population.number[size_class]
        population.lists[end_of_list : end_of_list + count] = size
    elif size >= FIRST_WIDE_SIZE:
        first_size = int(population.first_size[size_class])
        width = int(population.first_size[size_class + 1]) - first_size
        population.counts[size] = count
        k = size - first_size + 1  # a Fenwick tree counts from 1
        while k <= width:
            population.tree[first_size + k - 1] += count
            k += k & -k
    population.number[size_class] += count
