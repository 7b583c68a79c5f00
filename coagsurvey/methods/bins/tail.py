"""Decides when a run with nu > 1 may stop. Once its tail has settled, the steps are tiny."""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.tail import slopes_of, tail_start
from coagsurvey.methods.bins.mass_budget import GEL
from coagsurvey.methods.bins.output import describe
from coagsurvey.methods.bins.system import System
from coagsurvey.problem.schedule import ALWAYS_STORED

_FLAT = 0.015  # the spread of a settled tail's slope
# A particle's time left to reach infinite mass goes as m^(1 - nu). The tail is watched over the
# masses in which that changes by this factor.
_FLIGHT_RATIO = 10.0
_DISTURBING = 1e-6  # a gel of this share of the mass means that the tail acts back on the rest


class TailWatch:
    def __init__(self, system: System) -> None:
        self._system, nu = system, system.problem.exponents.nu
        self._span = max(math.ceil(math.log(_FLIGHT_RATIO) / (nu - 1) / system.grid.spacing), 4)
        self._spread = math.inf

    def _slopes(self) -> Array:
        """Of the spectrum above its steepest point, leaving out the two top bins."""
        grid = self._system.grid
        low = max(grid.linear + 1, self._system.front.first)
        slopes = self._system.snapshot().tilt[low:-2] / grid.spacing
        # The front may not yet have filled the last bins.
        inner = slopes[: max(slopes.size - grid.per_decade // 4, 1)]
        return slopes[np.argmin(inner) :] if slopes.size else np.zeros(1)

    def has_tail(self) -> bool:
        grid = self._system.grid
        snapshot, outputs = self._system.snapshot(), self._system.plan.outputs._replace(lean=False)
        (n,) = describe(grid, [snapshot], ALWAYS_STORED, outputs)["n"]
        return tail_start(slopes_of(grid.mass[n > 0], n[n > 0])[1], grid.per_decade) is not None

    def has_settled(self) -> bool:
        """Flat, or as flat as it will get before the rest of the spectrum overtakes it."""
        slopes = self._slopes()
        top = slopes[-min(self._span, max(slopes.size // 2, 1)) :]
        before, self._spread = self._spread, float(np.ptp(top))
        state = self._system.work.state
        disturbed = state[GEL] > _DISTURBING * state.sum()
        steady = abs(before - self._spread) < 0.02 * self._spread and top[0] < top[-1]
        return bool(self._spread < _FLAT or disturbed or steady)
