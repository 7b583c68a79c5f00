"""The linear systems (shift - J) x = b of a stiff step, with x of the size of `scale`."""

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

Solve = Callable[[Array], Array]
_DENSE_AFTER_A_MISS = 8  # steps


class LinearSystems:
    """Banded where that is faster and comes out right, and else dense."""

    def __init__(self, grid: Grid) -> None:
        self._block, self._most = banded.block_of(grid), grid.size + 1
        self._factors: Packed[banded.Factors] | None = None
        self._memory, self._waits = np.empty(0), 0

    def first(
        self,
        jacobian: Array,
        shift: float,
        scale: Array,
        b: Array,
        is_small: Callable[[Array], bool],
    ) -> tuple[Array, Solve]:
        """The solution for this b, and the function for others. `is_small` judges its error."""
        self._waits -= 1
        if self._waits < 0 and banded.gains(self._block, scale.size):
            solve = self._banded(jacobian, shift, scale)
            x = solve(b)
            if is_small(solve(b - shift * x + jacobian @ x)):
                return x, solve
            self._waits = _DENSE_AFTER_A_MISS
        solve = self._dense(jacobian, shift, scale)
        return solve(b), solve

    def _dense(self, jacobian: Array, shift: float, scale: Array) -> Solve:
        """The transpose is factorised, so that the pivots are chosen along the scaled rows."""
        count = scale.size
        if not self._memory.size:
            self._memory = np.empty(self._most**2)
        matrix = np.multiply(jacobian, -scale, out=self._memory[: count**2].reshape(count, count))
        matrix[np.diag_indices(count)] += shift * scale
        factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
        return lambda b: np.asarray(scale * lapack.dgetrs(factors, pivots, b, trans=1)[0])

    def _banded(self, jacobian: Array, shift: float, scale: Array) -> Solve:
        block, size, bins = self._block, self._block + 2 * RANK, np.arange(scale.size)
        if not self._factors:
            count = -(-self._most // block) * size
            arrays = padded(count, 3 * size), padded(count, 2 * size), padded(count)
            places = np.zeros(RANK + block, dtype=np.int64), np.zeros(RANK, dtype=np.int64)
            room = padded(count + 2 * size), padded(SAMPLES, RANK + block)
            self._factors = Packed(banded.Factors(block, *arrays, *room, *places))
        factors, vector = self._factors, self._factors.data.vector
        by_row = 1 / (scale * (shift + np.abs(jacobian.diagonal())))
        whole = as_strided(jacobian, (scale.size, jacobian.strides[0] // jacobian.itemsize))
        matrix = Packed(banded.Shifted(whole, shift, by_row, scale))
        banded.FACTORISE(matrix, factors)
        unknowns = (bins // block + 1) * size + RANK + bins % block

        def solve(b: Array) -> Array:
            vector[:] = 0
            vector[unknowns] = b * by_row
            banded.SUBSTITUTE(matrix, factors)
            return np.asarray(vector[unknowns] * scale)

        return solve
