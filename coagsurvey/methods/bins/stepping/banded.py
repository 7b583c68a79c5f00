"""An LU solver for the stiff stepper's linear systems, whose cost is linear in the number of bins.

The matrix is dense, since every bin merges with every other. But away from the diagonal its entries
are smooth, and so of low rank. The method is:

1. Cut the matrix into *blocks* of bins, wide enough that all its rough entries lie in the diagonal
   blocks and their two neighbours. Those are kept exactly.
2. In the rows of block k, approximate all the columns of the blocks up to k - 2 by combinations of
   RANK of them (a cross approximation). Their product with the solution then needs only RANK
   weighted *sums* of its entries. Do the same for the blocks from k + 2 on.
3. Take those sums as further unknowns. Each block's sums follow from the bins and the sums of its
   neighbour, so the extended system is block tridiagonal.
4. Factorise that system, without pivoting, and solve it by substitution.

`linear.py` allocates the `Factors`, calls FACTORISE once for a matrix, and SUBSTITUTE for each
right-hand side. Both are compiled, and take the addresses of a `Shifted` and of the `Factors`.
Nothing here tests whether the entries were smooth: the caller must check the solution.

The loops work on whole SIMD vectors, with flat indices and no bounds checks. So RANK and the width
of a block must be multiples of SIMD_WIDTH, and SAMPLES must be at least RANK. The order of a
block's unknowns (see `Factors`) must match `linear.py`. Within those limits, RANK, SAMPLES, _NOISE
and the width may be tuned: a worse approximation fails the caller's check more often, and each
failure costs a dense solve. _MIN_BLOCKS and _MIN_BINS only choose the faster of the two solvers.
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

RANK = SIMD_WIDTH  # the number of columns that stand for all the distant ones on one side
SAMPLES = 32  # the number of rows from which those columns are chosen
_NOISE = 1e-15  # no smaller entry is taken as a pivot; the matrix's diagonal is about 1
# Above both of these sizes, this solver is faster than a dense one.
_MIN_BLOCKS = 5
_MIN_BINS = 250


def block_width(grid: Grid) -> int:
    """Return the number of bins in a block.

    It exceeds the distance between any two bins that merge as comparable masses, and that from the
    heavier of them to their products, which is at most `grid.reach`, by a margin of 3 bins or more.
    """
    # `far_counts` gives, for each bin, the number of partners that are too light to be comparable.
    widest_pair = (np.arange(grid.size) - far_counts(grid)).max()
    return round_up(int(max(widest_pair, grid.reach)) + 3)


def beats_dense(block: int, count: int) -> bool:
    """Return whether this solver is the faster for `count` unknowns, in blocks of this width."""
    return count > max(_MIN_BLOCKS * block, _MIN_BINS)


class Shifted(NamedTuple):
    """The matrix diag(by_row) (shift I - J) diag(by_column), scaled to a diagonal of about 1."""

    jacobian: Matrix  # J; any columns beyond the number of its rows are ignored
    shift: float
    by_row: Array
    by_column: Array


class Factors(NamedTuple):
    """The extended system, its LU factors, and scratch space.

    A block has size = block + 2 RANK unknowns, in this order: its sums over the blocks below it,
    its bins, and its sums over the blocks above it. Only the band of each row is stored.
    """

    block: int  # the number of bins in a block
    # (unknown, 3 size): its equation, over the previous, its own and the next block. FACTORISE
    # replaces that by the row of L, without the diagonal.
    rows: Matrix
    upper: Matrix  # (unknown, 2 size): U over its own and the next block, without the unit diagonal
    inverse_diagonal: Array  # (unknown): 1 / the diagonal of L
    vector: Array  # a right-hand side, and then the solution, with `size` zeros before and after
    sample: Matrix  # (SAMPLES, RANK + block): some distant rows of the candidate columns
    columns: Indices  # (RANK + block): the candidates: those chosen before, then one block's bins
    chosen: Indices  # (RANK): the places of the chosen columns among the candidates


@jit_inline
def _entry(matrix: Shifted, i: int, j: int) -> float:
    """Return an entry of the scaled matrix, without the shift on its diagonal."""
    row, column = np.uint64(i), np.uint64(j)  # unsigned, which lets a loop over them vectorise
    return float(-matrix.jacobian[row, column] * matrix.by_column[column] * matrix.by_row[row])


@jit
def _choose_columns(sample: Matrix, chosen: Indices) -> None:
    """Choose RANK columns of the sample, by Gauss-Jordan elimination with full pivoting.

    Afterwards, column j of the original sample is about the sum over r of sample[r, j] times its
    column chosen[r]. If only noise is left before RANK are chosen, the remaining rows r are zero.
    """
    width = sample.shape[1]
    for rank in range(RANK):
        largest = _NOISE
        row, column = -1, RANK  # no pivot yet; the column is then any that exists
        for i in range(rank, SAMPLES):
            for j in range(width):
                if abs(sample[i, j]) > largest:
                    largest = abs(sample[i, j])
                    row, column = i, j
        inverse = 1 / sample[row, column] if row >= 0 else 0.0
        chosen[rank] = column
        # Normalise the pivot's row, and swap it with the row `rank`.
        for j in range(0, width, SIMD_WIDTH):
            pivot_row = load(sample, max(row, rank) * width + j) * inverse
            store(sample, max(row, rank) * width + j, load(sample, rank * width + j))
            store(sample, rank * width + j, pivot_row)
        # Eliminate its column from the other rows. For its own row the multiple is zero.
        for i in range(SAMPLES):
            multiple = -sample[i, column] * (i != rank)
            for j in range(0, width, SIMD_WIDTH):
                add_to(sample, i * width + j, multiple * load(sample, rank * width + j))


@jit
def _fill_sums(matrix: Shifted, factors: Factors, direction: int) -> None:
    """Write the parts of the extended system that stand for the distant columns on one side.

    With `direction` = 1 it sweeps upwards, and forms the sums over the blocks below. With -1 it
    sweeps downwards. At block k, the sums of block k + direction are defined from block k's bins
    and sums. They are then used in the equations of block k + 2 direction.
    """
    block, rows, _, _, _, sample, columns, chosen = factors
    count = matrix.by_row.size
    size = block + 2 * RANK
    blocks = -(-count // block)  # rounded up
    sums_at = 0 if direction > 0 else RANK + block  # the place of these sums within a block
    for step in range(blocks - 2):
        k = step if direction > 0 else blocks - 1 - step

        # Sample the rows that are two or more blocks away, most densely among the nearest.
        nearest = (k + 2) * block if direction > 0 else (k - 1) * block - 1
        span = count - 1 - nearest if direction > 0 else nearest
        for j in range(block):
            columns[RANK + j] = min(k * block + j, count - 1)
        for s in range(SAMPLES):
            i = nearest + direction * int(span * (s / (SAMPLES - 1)) ** 3 + 0.5)
            for j in range(RANK + block):
                # The first step has no columns chosen before, and the last block may be short.
                exists = step > 0 if j < RANK else k * block + j - RANK < count
                sample[s, j] = _entry(matrix, i, columns[j]) if exists else 0.0
        _choose_columns(sample, chosen)

        behind = (1 - direction) * size  # where a row's band has the block that the sweep has left
        user = k + 2 * direction
        # Each new sum, minus its weights times block k's sums and bins, is zero.
        for rank in range(RANK):
            row = (k + direction) * size + sums_at + rank
            for j in range(RANK + block):
                rows[row, behind + (sums_at + j if j < RANK else j)] = -sample[rank, j]
            chosen[rank] = columns[chosen[rank]]
        # In the equations of the block `user`, each new sum is multiplied by its chosen column.
        for rank in range(RANK):
            columns[rank] = chosen[rank]
            for i in range(min(block, count - user * block)):
                entry = _entry(matrix, user * block + i, columns[rank])
                rows[user * size + RANK + i, behind + sums_at + rank] = entry


@jit
def _fill_band(matrix: Shifted, factors: Factors) -> None:
    """Clear the extended system, and copy in the matrix's three central diagonals of blocks.

    The sums, and the unused places in the last block, get a 1 on the diagonal.
    """
    block, rows = factors.block, factors.rows
    count = matrix.by_row.size
    size = block + 2 * RANK
    blocks = -(-count // block)  # rounded up
    for row in range(blocks * size):
        for j in range(0, 3 * size, SIMD_WIDTH):
            store(rows, 3 * size * row + j, spread(0.0))
        k, place = divmod(row, size)
        diagonal = 1.0
        i = k * block + place - RANK  # the bin, if this row is that of a bin
        if RANK <= place < RANK + block and i < count:
            for neighbour in range(max(k - 1, 0), min(k + 2, blocks)):
                into = rows[row, (neighbour - k + 1) * size + RANK :]
                for j in range(min(block, count - neighbour * block)):
                    into[j] = _entry(matrix, i, neighbour * block + j)
            diagonal = matrix.shift * matrix.by_column[i] * matrix.by_row[i]
        rows[row, size + place] += diagonal


def _factorise(shifted: int, own: int) -> int:
    """Build the extended system, and factorise it into L U, row by row and without pivoting.

    The arguments are the addresses of a `Shifted` and of the `Factors`. The result is always 0.
    """
    matrix = unpack(Shifted, shifted)
    factors = unpack(Factors, own)
    _fill_band(matrix, factors)
    for direction in range(-1, 2, 2):  # -1, and then 1
        _fill_sums(matrix, factors, direction)

    rows, upper = factors.rows, factors.upper
    size = factors.block + 2 * RANK
    blocks = -(-matrix.by_row.size // factors.block)  # rounded up
    for row in range(blocks * size):
        place = row % size  # within its block; the diagonal is at size + place in the band
        # Each entry left of the diagonal is one of L. Subtract that multiple of a row of U.
        for column in range(size + place):
            multiple = rows[np.uint64(row), np.uint64(column)]
            start = size if column >= size else 0  # where that row of U begins in this row's band
            pivot = row - place - size + column
            begin = (column - start) // SIMD_WIDTH * SIMD_WIDTH
            end = 2 * size if multiple != 0 else 0  # a zero multiple is skipped
            for j in range(begin, end, SIMD_WIDTH):
                at = 3 * size * row + start + j
                add_to(rows, at, -multiple * load(upper, 2 * size * pivot + j))
        # What is left, divided by the diagonal, is this row of U.
        inverse = 1 / rows[row, size + place]
        factors.inverse_diagonal[row] = inverse
        for j in range(0, 2 * size, SIMD_WIDTH):
            store(upper, 2 * size * row + j, inverse * load(rows, (3 * row + 1) * size + j))
        # Within the row's own block, clear U up to the diagonal, and L from the diagonal on.
        for j in range(size):
            cleared = upper if j <= place else rows
            cleared[row, j + (size if j > place else 0)] = 0.0
        rows[row, size + place] = 0.0
    return 0


def _substitute(shifted: int, own: int) -> int:
    """Solve L U x = `Factors.vector` in place, by forward and then back substitution."""
    matrix = unpack(Shifted, shifted)
    block, lower, upper, inverse_diagonal, vector, _, _, _ = unpack(Factors, own)
    size = block + 2 * RANK
    unknowns = -(-matrix.by_row.size // block) * size
    # The unknown `row` is at vector[size + row], and its block's first row is row - row % size.
    for row in range(unknowns):
        known = _dot(lower, 3 * size * row, vector, row - row % size, 2 * size)
        vector[size + row] = (vector[size + row] - known) * inverse_diagonal[row]
    for row in range(unknowns - 1, -1, -1):
        vector[size + row] -= _dot(upper, 2 * size * row, vector, size + row - row % size, 2 * size)
    return 0


@jit_inline
def _dot(one: Matrix, start: int, other: Array, other_start: int, length: int) -> float:
    """Return a dot product from two flat indices, over an even number of SIMD vectors."""
    even = odd = spread(0.0)
    for j in range(0, length, 2 * SIMD_WIDTH):
        even += load(one, start + j) * load(other, other_start + j)
        odd += load(one, start + j + SIMD_WIDTH) * load(other, other_start + j + SIMD_WIDTH)
    return float(total(even + odd))


FACTORISE = Routine("factorise", _factorise)
SUBSTITUTE = Routine("substitute", _substitute)
