"""Solves the linear systems (shift I - J) x = b of the stiff stepper, `stiff.py`.

J is the Jacobian of the bins' rates, and `shift` is a number that goes as 1 / (the time step). One
step solves six systems with the same matrix, so the matrix is factorised once. The bins' masses
span many decades, so the unknowns are scaled: `scale` is the expected size of each entry of x.

There are two LU factorisations. That of `banded.py` is approximate, and its cost is linear in the
number of bins. It is tried where it would be faster, and is checked against the whole matrix.
LAPACK's dense one is used otherwise. So the choice affects the speed, and the result only within
the caller's tolerance.

That check must stay, since nothing else guards the approximation. The arrays' shapes and `places`
must match the layout of `banded.Factors`, which compiled code reads without bounds checks. When to
try the banded solver is a heuristic, and may be tuned.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.stepping import banded
from coagsurvey.methods.bins.stepping.banded import RANK, SAMPLES
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.compiled.simd import padded

Solve = Callable[[Array], Array]  # from b to x, with a matrix that has been factorised
_DENSE_AFTER_A_MISS = 8  # the further steps that are solved densely after a failed check; tunable


class LinearSystems:
    """The solver for one grid. It keeps its memory from one matrix to the next."""

    def __init__(self, grid: Grid) -> None:
        self._block = banded.block_width(grid)
        self._max_unknowns = grid.size + 1  # the bins and the gel
        # Each method's memory is allocated when it is first used.
        self._factors: Packed[banded.Factors] | None = None
        self._dense_memory = np.empty(0)
        self._dense_steps_left = 0

    def first(
        self,
        jacobian: Array,
        shift: float,
        scale: Array,
        b: Array,
        is_small: Callable[[Array], bool],
    ) -> tuple[Array, Solve]:
        """Factorise a new matrix, and solve its first system.

        Args:
            is_small: Says whether an error of x is acceptable. The banded solution's error is
                estimated by solving for its residual.

        Returns:
            x, and the function that solves for another b. That function is valid only until the
            next call of this method, which reuses its memory.
        """
        self._dense_steps_left -= 1
        if self._dense_steps_left < 0 and banded.beats_dense(self._block, scale.size):
            solve = self._factorise_banded(jacobian, shift, scale)
            x = solve(b)
            residual = b - shift * x + jacobian @ x  # b - (shift I - J) x
            if is_small(solve(residual)):
                return x, solve
            self._dense_steps_left = _DENSE_AFTER_A_MISS
        solve = self._factorise_dense(jacobian, shift, scale)
        return solve(b), solve

    def _factorise_dense(self, jacobian: Array, shift: float, scale: Array) -> Solve:
        """Factorise (shift I - J) diag(scale) with LAPACK."""
        count = scale.size
        if not self._dense_memory.size:
            self._dense_memory = np.empty(self._max_unknowns**2)
        matrix = self._dense_memory[: count**2].reshape(count, count)
        np.multiply(jacobian, -scale, out=matrix)
        matrix[np.diag_indices(count)] += shift * scale
        # The transpose is factorised, so that the pivots are chosen along the scaled rows.
        factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)

        def solve(b: Array) -> Array:
            scaled_x, _ = lapack.dgetrs(factors, pivots, b, trans=1)  # undoes the transpose
            return np.asarray(scale * scaled_x)

        return solve

    def _factorise_banded(self, jacobian: Array, shift: float, scale: Array) -> Solve:
        """Factorise the same matrix approximately, with its rows scaled to a diagonal near 1."""
        if not self._factors:
            self._factors = Packed(self._empty_factors())
        factors = self._factors
        by_row = 1 / (scale * (shift + np.abs(jacobian.diagonal())))
        # J may be a slice of a wider array, and compiled code takes only contiguous ones. So view
        # it with that array's length of row, which spares a copy.
        row_length = jacobian.strides[0] // jacobian.itemsize
        contiguous = as_strided(jacobian, (scale.size, row_length))
        matrix = Packed(banded.Shifted(contiguous, shift, by_row, scale))
        banded.FACTORISE(matrix, factors)

        # The place of each bin in the vector, which begins with one block of zeros. In each block,
        # RANK auxiliary unknowns come before the bins, and RANK after them.
        block = self._block
        bins = np.arange(scale.size)
        places = (bins // block + 1) * (block + 2 * RANK) + RANK + bins % block
        vector = factors.data.vector

        def solve(b: Array) -> Array:
            vector[:] = 0
            vector[places] = b * by_row
            banded.SUBSTITUTE(matrix, factors)
            return np.asarray(vector[places] * scale)

        return solve

    def _empty_factors(self) -> banded.Factors:
        """Return the banded solver's memory, with room for the whole grid."""
        block = self._block
        size = block + 2 * RANK  # the unknowns of a block
        blocks = -(-self._max_unknowns // block)  # rounded up
        unknowns = blocks * size
        return banded.Factors(
            block=block,
            rows=padded(unknowns, 3 * size),
            upper=padded(unknowns, 2 * size),
            inverse_diagonal=padded(unknowns),
            vector=padded(unknowns + 2 * size),
            sample=padded(SAMPLES, RANK + block),
            columns=np.zeros(RANK + block, dtype=np.int64),
            chosen=np.zeros(RANK, dtype=np.int64),
        )
