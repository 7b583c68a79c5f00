"""Sets up the exact merger process: its classes, its bounds on the kernel, and its start."""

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
    SINGLE,
    SINGLE_BITS,
    Chain,
    Epoch,
    Population,
    Rates,
)
from coagsurvey.methods.finite.logbook import ENDED, Logbook
from coagsurvey.problem.problem import Problem

_MOST_COUNTED = 1 << 24
# The kernel is sampled at these places across each cell, and may be this many times as far from
# the table anywhere between them.
_PLACES, _SAFETY = (0.0, 0.25, 0.5, 0.75), 3.0
# A kernel that varies between neighbouring masses is also sampled at so many first sizes of a cell.
_NEIGHBOURS = 16


def _edges(total: int, bits: int) -> Indices:
    """The first size of each class or cell, up to the end of the octave that holds the total."""
    octaves = np.arange(SINGLE_BITS, max(total.bit_length(), SINGLE_BITS + 1))[:, None]
    wide = (np.arange(1 << bits, 2 << bits) << (octaves - bits)).ravel()
    return np.concatenate([np.arange(1, SINGLE), wide, [2 << int(octaves.max())]])


def _table(rate: Rate, nodes: Array, is_rough: bool) -> tuple[Array, Array, Array]:
    """For Rates, and the kernel's lower and upper bounds in each cell."""
    table = np.zeros((nodes.size, nodes.size, 2))
    table[:, :, 0] = values = rate(nodes[:, None], nodes[None, :])
    corners = [
        values[a : a + nodes.size - 1, b : b + nodes.size - 1] for a in (0, 1) for b in (0, 1)
    ]
    width, doubt = np.diff(nodes), np.zeros(corners[0].shape)
    places = [np.floor(place * width) / width for place in _PLACES]  # whole sizes only
    if is_rough:
        places += [np.minimum(step, width - 1) / width for step in range(1, _NEIGHBOURS)]
        places.append((width - 1) / width)
    for x, y in ((x[:, None], y[None, :]) for x in places for y in places):
        guess = (1 - x) * (corners[0] + y * (corners[1] - corners[0]))
        guess += x * (corners[2] + y * (corners[3] - corners[2]))
        found = rate(nodes[:-1, None] + x * width[:, None], nodes[None, :-1] + y * width)
        doubt = np.maximum(doubt, np.abs(found - guess))
    across = [(width > 1)[:, None], (width > 1)[None, :]]  # a cell of one size has no far side
    highest = np.max([corners[0], corners[1] * across[1], corners[2] * across[0]], axis=0)
    highest = np.maximum(highest, corners[3] * across[0] * across[1])
    table[:-1, :-1, 1] = _SAFETY * doubt + 1e-12 * highest
    return table, np.min(corners, axis=0) - table[:-1, :-1, 1], highest + _SAFETY * doubt


class ExactSimulator:
    def __init__(self, problem: Problem, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        kernel, unit, n0 = Kernel(problem.kernel), ensemble.unit, ensemble.n0
        lightest = ensemble.counts[0][0]

        def rate(i: Array, j: Array) -> Array:
            return kernel(unit * np.maximum(i, lightest), unit * np.maximum(j, lightest)) / n0

        nodes, self._lowest = _edges(ensemble.total, CELL_BITS), _edges(ensemble.total, CLASS_BITS)
        table, lowest, highest = _table(rate, nodes.astype(float), ensemble.has_rough_kernel)
        first = np.searchsorted(nodes, self._lowest[:-1])
        bound = np.maximum.reduceat(np.maximum.reduceat(highest, first, axis=0), first, axis=1)
        floor = np.minimum.reduceat(np.minimum.reduceat(lowest, first, axis=0), first, axis=1)
        powers = np.array([(c * unit ** (a + b) / n0, a, b) for c, a, b in kernel.terms]).reshape(
            -1, 3
        )
        self._rate, self._question = rate, np.zeros(3)
        rates = Rates(bound, floor, nodes.astype(float), table, powers, self._question)
        self._process = Packed(Chain(rates, self._population(), self._epoch()))
        self._initial = self._start_of(self._process.data.population)

    def _population(self) -> Population:
        """Both the counts and the lists need about the root of the total mass."""
        lowest, ensemble = self._lowest, self.ensemble
        counted = int(
            np.searchsorted(lowest, min(max(math.isqrt(ensemble.total), SINGLE), _MOST_COUNTED))
        )
        room = np.minimum(ensemble.total // lowest[:-1], ensemble.n0) + 1
        start = np.cumsum(room := room * (np.arange(room.size) >= counted)) - room
        counts, tree = np.zeros((2, lowest[counted]), np.int64)
        lists, number = np.zeros(room.sum(), np.int64), np.zeros(room.size, np.int64)
        return Population(
            ensemble.total,
            counted,
            lowest,
            start,
            number,
            counts,
            tree,
            lists,
            np.zeros(3, np.int64),
        )

    def _epoch(self) -> Epoch:
        classes = self._lowest.size
        limit, members = np.zeros((2, classes), np.int64)
        pair, guide = np.zeros((2, exact.GUIDES * classes**2), np.int64)
        load, cumulative, tally = np.zeros(classes), np.zeros(classes**2), np.zeros(5, np.int64)
        return Epoch(limit, members, load, pair, cumulative, guide, tally, np.zeros(2))

    def _start_of(self, population: Population) -> list[tuple[int, int, int]]:
        return [
            (int(np.searchsorted(population.lowest, size, side="right")) - 1, size, count)
            for size, count in self.ensemble.counts
        ]

    def start(self) -> None:
        population = self._process.data.population
        for group in np.flatnonzero(population.number[: population.counted]).tolist():
            sizes = slice(*population.lowest[group : group + 2])
            population.counts[sizes] = population.tree[sizes] = 0
        population.number[:] = 0
        population.state[:] = self.ensemble.n0, self.ensemble.counts[-1][0], False
        self._process.data.epoch.tally[:] = self._question[:] = 0
        for group, size, count in self._initial:
            if group >= population.counted:
                first = population.start[group] + population.number[group]
                population.lists[first : first + count] = size
            elif size >= SINGLE:
                low, high = map(int, population.lowest[group : group + 2])
                population.counts[size], k = count, size - low + 1
                while k <= high - low:
                    population.tree[low + k - 1] += count
                    k += k & -k
            population.number[group] += count

    def advance(self, book: Packed[Logbook]) -> bool:
        """Compiled code never calls Python, which could drop an exception or a Ctrl-C."""
        status, question = exact.MERGE(self._process, book), self._question
        if status == exact.ASKING:
            question[2:] = self._rate(question[:1], question[1:2])
        elif status == exact.STUCK:
            self._process.data.population.state[exact.FROZEN] = self._is_frozen()
        return bool(status == ENDED)

    def _is_frozen(self) -> bool:
        """Whether the kernel is zero for all the pairs that are left, though its bounds are not."""
        population = self._process.data.population
        counts = population.counts.copy()
        counts[1:SINGLE] = population.number[: SINGLE - 1]
        heavy = zip(
            population.start[population.counted :],
            population.number[population.counted :],
            strict=True,
        )
        lists = [population.lists[start : start + count] for start, count in heavy]
        counted = np.repeat(np.arange(counts.size), np.minimum(counts, 2))
        sizes = np.concatenate([counted, *lists]).astype(float)
        return not any(self._rate(sizes[:k], sizes[k : k + 1]).any() for k in range(1, sizes.size))
