"""Solves a stiff step's linear systems in a time that is linear in the bins.

The matrix is cut into blocks as wide as the near pairs reach. Beyond the neighbouring blocks its
entries are smooth, and a few columns stand for all the others. So each block gets RANK more
unknowns that sum up the blocks below it, and RANK for those above, each from the last block's. That
system is block tridiagonal. Nothing here knows whether the entries were smooth: the caller checks.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Matrix
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.merging.far_setup import far_counts
from coagsurvey.methods.compiled.jit import jit, jit_inline
from coagsurvey.methods.compiled.packing import unpack
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.simd import (
    SIMD_WIDTH,
    add_to,
    load,
    round_up,
    spread,
    store,
    total,
)

RANK = SIMD_WIDTH
SAMPLES = 32  # the rows from which the columns are chosen
_NOISE = 1e-15  # beside the diagonal
_FEWEST = 5, 250  # the blocks and the bins from which it is faster than a dense solve


def block_of(grid: Grid) -> int:
    """No near pair joins bins that are further apart."""
    apart = (np.arange(grid.size) - far_counts(grid)).max()
    return round_up(int(max(apart, grid.reach)) + 3)


def gains(block: int, count: int) -> bool:
    return count > max(_FEWEST[0] * block, _FEWEST[1])


class Shifted(NamedTuple):
    """The matrix by_row (shift - J) by_column, whose diagonal is about 1."""

    jacobian: Matrix  # its rows may be longer than they are many
    shift: float
    by_row: Array
    by_column: Array


class Factors(NamedTuple):
    """A block's unknowns are its sums from below, its bins, and its sums from above."""

    block: int  # its bins
    rows: Matrix  # (unknown, 3 blocks): the system about each one's own block, and then L
    upper: Matrix  # (unknown, 2 blocks): U, without its diagonal of ones
    inverse: Array  # (unknown): of L's diagonal
    vector: Array  # (unknown + 2 blocks): a right-hand side, and then the solution
    sample: Matrix  # (SAMPLES, RANK + block)
    columns: Indices  # (RANK + block): those of the sample
    chosen: Indices  # (RANK): the places among them of those that stand for all


@jit_inline
def _entry(matrix: Shifted, i: int, j: int) -> float:
    row, column = np.uint64(i), np.uint64(j)  # unsigned, which lets a loop over them vectorise
    return float(-matrix.jacobian[row, column] * matrix.by_column[column] * matrix.by_row[row])


@jit
def _choose(sample: Matrix, chosen: Indices) -> None:
    """By Gauss-Jordan with full pivoting. Row r then has each column's share of the r-th chosen."""
    width = sample.shape[1]
    for rank in range(RANK):
        best, row, column = _NOISE, -1, RANK
        for i in range(rank, SAMPLES):
            for j in range(width):
                if abs(sample[i, j]) > best:
                    best, row, column = abs(sample[i, j]), i, j
        chosen[rank], inverse = column, 1 / sample[row, column] if row >= 0 else 0.0
        for j in range(0, width, SIMD_WIDTH):
            pivot = load(sample, max(row, rank) * width + j) * inverse
            store(sample, max(row, rank) * width + j, load(sample, rank * width + j))
            store(sample, rank * width + j, pivot)
        for i in range(SAMPLES):
            share = -sample[i, column] * (i != rank)
            for j in range(0, width, SIMD_WIDTH):
                add_to(sample, i * width + j, share * load(sample, rank * width + j))


@jit
def _sum_up(matrix: Shifted, factors: Factors, way: int) -> None:
    """The far columns, for the rows below them (1) or above them (-1)."""
    block, rows, _, _, _, sample, columns, chosen = factors
    count, size = matrix.by_row.size, block + 2 * RANK
    blocks, own = -(-count // block), 0 if way > 0 else RANK + block  # the sums' place in a block
    for step in range(blocks - 2):
        k = step if way > 0 else blocks - 1 - step
        nearest = (k + 2) * block if way > 0 else (k - 1) * block - 1
        furthest = count - 1 - nearest if way > 0 else nearest
        for j in range(block):
            columns[RANK + j] = min(k * block + j, count - 1)
        for s in range(SAMPLES):
            i = nearest + way * int(furthest * (s / (SAMPLES - 1)) ** 3 + 0.5)
            for j in range(RANK + block):
                exists = step > 0 if j < RANK else k * block + j - RANK < count
                sample[s, j] = _entry(matrix, i, columns[j]) if exists else 0.0
        _choose(sample, chosen)
        source, user = (1 - way) * size, k + 2 * way  # block k among the next one's columns
        for rank in range(RANK):
            row = (k + way) * size + own + rank
            for j in range(RANK + block):
                rows[row, source + (own + j if j < RANK else j)] = -sample[rank, j]
            chosen[rank] = columns[chosen[rank]]
        for rank in range(RANK):
            columns[rank] = chosen[rank]
            for i in range(min(block, count - user * block)):
                entry = _entry(matrix, user * block + i, columns[rank])
                rows[user * size + RANK + i, source + own + rank] = entry


@jit
def _fill_band(matrix: Shifted, factors: Factors) -> None:
    block, rows, count = factors.block, factors.rows, matrix.by_row.size
    size, blocks = block + 2 * RANK, -(-count // block)
    for row in range(blocks * size):
        for j in range(0, 3 * size, SIMD_WIDTH):
            store(rows, 3 * size * row + j, spread(0.0))
        k, place = divmod(row, size)
        diagonal, i = 1.0, k * block + place - RANK
        if RANK <= place < RANK + block and i < count:
            for near in range(max(k - 1, 0), min(k + 2, blocks)):
                into = rows[row, (near - k + 1) * size + RANK :]
                for j in range(min(block, count - near * block)):
                    into[j] = _entry(matrix, i, near * block + j)
            diagonal = matrix.shift * matrix.by_column[i] * matrix.by_row[i]
        rows[row, size + place] += diagonal


def _factorise(shifted: int, own: int) -> int:
    """Row by row, without pivoting."""
    matrix, factors = unpack(Shifted, shifted), unpack(Factors, own)
    _fill_band(matrix, factors)
    for way in range(-1, 2, 2):
        _sum_up(matrix, factors, way)
    rows, upper, size = factors.rows, factors.upper, factors.block + 2 * RANK
    for row in range(-(-matrix.by_row.size // factors.block) * size):
        place = row % size
        for column in range(size + place):
            share = rows[np.uint64(row), np.uint64(column)]
            start, pivot = size * (column >= size), row - place - size + column
            for j in range(
                (column - start) // SIMD_WIDTH * SIMD_WIDTH, 2 * size * (share != 0), SIMD_WIDTH
            ):
                add_to(rows, 3 * size * row + start + j, -share * load(upper, 2 * size * pivot + j))
        factors.inverse[row] = inverse = 1 / rows[row, size + place]
        for j in range(0, 2 * size, SIMD_WIDTH):
            store(upper, 2 * size * row + j, inverse * load(rows, (3 * row + 1) * size + j))
        for j in range(size):
            (upper if j <= place else rows)[row, j + size * (j > place)] = 0.0
        rows[row, size + place] = 0.0
    return 0


def _substitute(shifted: int, own: int) -> int:
    matrix, (block, rows, upper, inverse, vector, _, _, _) = (
        unpack(Shifted, shifted),
        unpack(Factors, own),
    )
    size = block + 2 * RANK
    count = -(-matrix.by_row.size // block) * size
    for row in range(count):
        known = _dot(rows, 3 * size * row, vector, row - row % size, 2 * size)
        vector[size + row] = (vector[size + row] - known) * inverse[row]
    for row in range(count - 1, -1, -1):
        vector[size + row] -= _dot(upper, 2 * size * row, vector, size + row - row % size, 2 * size)
    return 0


@jit_inline
def _dot(one: Matrix, start: int, other: Array, other_start: int, length: int) -> float:
    even = odd = spread(0.0)
    for j in range(0, length, 2 * SIMD_WIDTH):
        even += load(one, start + j) * load(other, other_start + j)
        odd += load(one, start + j + SIMD_WIDTH) * load(other, other_start + j + SIMD_WIDTH)
    return float(total(even + odd))


FACTORISE, SUBSTITUTE = Routine("factorise", _factorise), Routine("substitute", _substitute)
