"""Banded and triangular matrices, stored for SIMD products with a vector.

A *panel* is eight consecutive rows. It keeps only the columns between its first and its last entry
that is not zero, one SIMD vector for each. So its product with a vector is eight sums at once.

The collocation method's `tables.py` converts its matrices with `as_panels`, once for each set of
nodes. The compiled `rates.py` multiplies with `panel_product`, in every evaluation of the rates.

The two functions must agree on the layout. The product is unrolled by hand for four partial sums,
so _PARTIAL_SUMS cannot change without it. The order in which it adds them decides the last bits of
every result.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Matrix
from coagsurvey.methods.compiled.jit import jit_inline
from coagsurvey.methods.compiled.simd import SIMD_WIDTH, SimdVector, load, padded, spread

# A product keeps this many partial sums, so that no addition has to wait for the one before it.
# The panels' first columns and their widths are multiples of it.
_PARTIAL_SUMS = 4


class Panels(NamedTuple):
    """A matrix, as one panel for every eight rows."""

    values: Array  # panel by panel, and column by column within each
    offset: Indices  # where each panel begins in `values`
    start: Indices  # each panel's first column
    stop: Indices  # one past its last column


def as_panels(blocks: Iterable[Matrix]) -> Panels:
    """Return the matrix that has these blocks of rows, one below the other.

    A block has a multiple of eight rows, and a multiple of four columns. Missing columns are zero.
    """
    values, starts, stops = [], [], []
    for block in blocks:
        by_column = block.reshape(-1, SIMD_WIDTH, block.shape[1]).transpose(0, 2, 1)
        # A piece is four columns of one panel. Those from the first to the last in use are kept.
        piece_size = _PARTIAL_SUMS * SIMD_WIDTH
        pieces = np.ascontiguousarray(by_column).reshape(len(by_column), -1, piece_size)
        is_used = np.asarray(pieces.any(axis=2))
        from_first = np.logical_or.accumulate(is_used, axis=1)
        up_to_last = np.logical_or.accumulate(is_used[:, ::-1], axis=1)[:, ::-1]
        values.append(pieces[from_first & up_to_last].ravel())
        starts.append(_PARTIAL_SUMS * is_used.argmax(axis=1))
        stops.append(_PARTIAL_SUMS * up_to_last.sum(axis=1))
    start, stop = np.concatenate(starts), np.concatenate(stops)
    lengths = SIMD_WIDTH * (stop - start)
    joined = np.concatenate(values, out=padded(int(lengths.sum())))
    return Panels(joined, np.cumsum(lengths) - lengths, start, stop)


@jit_inline
def panel_product(matrix: Panels, panel: int, vector: Array, length: int) -> SimdVector:
    """Return a panel times the first `length` entries of a vector, a multiple of four."""
    values = matrix.values
    place = matrix.offset[panel]
    # The indices are unsigned, which spares numba's test for negative ones.
    column = np.uint64(matrix.start[panel])
    stop = np.uint64(min(matrix.stop[panel], length))
    first = second = third = fourth = spread(0.0)
    while column < stop:
        first += load(values, place) * vector[column]
        second += load(values, place + SIMD_WIDTH) * vector[column + np.uint64(1)]
        third += load(values, place + 2 * SIMD_WIDTH) * vector[column + np.uint64(2)]
        fourth += load(values, place + 3 * SIMD_WIDTH) * vector[column + np.uint64(3)]
        column += np.uint64(_PARTIAL_SUMS)
        place += _PARTIAL_SUMS * SIMD_WIDTH
    return (first + second) + (third + fourth)
