"""How far growth alone takes a particle, roughly, so that a grid can hold it."""

import math
from collections.abc import Callable

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.kernels.timeline import timeline_of

_CELL = math.log(10) / 20  # in ln m, across which the speed is taken as even
_CELLS = 20 * 40  # either way
_BIAS = 0.1  # speeds count so much more in the way that is asked about, and less in the other


class Paths:
    def __init__(self, rate: KernelSpec, mass_per_size: Callable[[Array], Array]) -> None:
        self._per_size, line = mass_per_size, timeline_of(rate) if rate.varies else None
        self._rate = Kernel(rate, times=line.typical if line else None).unchecked
        self._stages, self._until = line.stages if line else [(0, rate.until)], rate.until

    def _speeds(self, masses: Array) -> Array:
        """(mass, typical time): d ln m / dt."""
        column = masses[:, None]
        with np.errstate(all="ignore"):
            speeds = self._rate(column, column) * self._per_size(column) / column
        return np.asarray(np.nan_to_num(speeds).clip(-1e300, 1e300))

    def ever_shrink(self, lightest: float) -> bool:
        return bool((self._speeds(lightest * np.exp(_CELL * np.arange(_CELLS))) < 0).any())

    def furthest(
        self, start: float, way: int, bulk: float = 1.0, spent: float = 0.0
    ) -> float | None:
        """Up (1) or down (-1), unless that is out of range.

        It goes no further once it has less time left than this share of the life of a particle of
        the mass `bulk`.
        """
        masses = start * np.exp(way * _CELL * (np.arange(-_CELLS, _CELLS) + 0.5))
        speeds = way * self._speeds(masses)
        usual = np.maximum(way * self._speeds(np.array([bulk]))[0], 1 / self._until)
        usual = np.where(usual > 0, usual, speeds[_CELLS])
        rows = (speeds * (1 + _BIAS * np.sign(speeds)) / _CELL).T.tolist()
        place = best = float(_CELLS)
        for stage, left in self._stages:
            row, cell = rows[stage], min(max(int(place), 0), 2 * _CELLS - 1)
            step = 1 if row[cell] > 0 else -1
            while left > 0 and 0 <= cell < 2 * _CELLS and row[cell] * step > 0:
                if row[cell] * _CELL * spent > usual[stage] > 0:
                    return start * math.exp(way * _CELL * (max(best, place) - _CELLS))
                needed = (cell + (step > 0) - place) / row[cell]
                place, left, cell = (
                    place + row[cell] * min(needed, left),
                    left - needed,
                    cell + step,
                )
            if (best := max(best, place)) > 2 * _CELLS - 0.5:
                return None
        return start * math.exp(way * _CELL * (best - _CELLS))
