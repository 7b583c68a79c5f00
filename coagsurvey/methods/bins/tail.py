"""Decides when a run with nu > 1 may stop, from the power-law tail of its spectrum.

Here nu is the kernel's power of the heavier mass. Above 1, heavy particles run away to infinite
mass at once. The spectrum then first falls ever more steeply, and beyond its steepest point
flattens into a tail that reaches the top of the grid. The analysis wants that tail's slope. Once
the grid is full the time steps are tiny, so `driver.py` goes on only until `TailWatch` finds that

- the slope is the same throughout the top of the tail, or
- its *spread* there, the largest slope less the smallest, has stopped improving, or
- so much mass has left the grid, as gel, that the tail acts back on the rest of the spectrum.

The three conditions and their constants are heuristics, which trade run time against the accuracy
of the slope. docs/method.md states those of the first and the last condition. Only `has_tail` is
not free: it must apply the same test as the analysis. Nothing here changes the spectrum.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.tail import slopes_of, tail_start
from coagsurvey.methods.bins.mass_budget import GEL
from coagsurvey.methods.bins.output import datasets_of
from coagsurvey.methods.bins.system import System
from coagsurvey.problem.schedule import ALWAYS_STORED

_FLAT_SPREAD = 0.015  # the largest slope less the smallest, in the top of a settled tail
_STAGNANT_CHANGE = 0.02  # the relative change of that spread, below which it has stopped improving
_DISTURBING_GEL = 1e-6  # the share of the mass in the gel, from which the tail acts back
# A particle's time left to reach infinite mass goes as m^(1 - nu). The top of the tail is the range
# of masses over which that time changes by this factor.
_FLIGHT_TIME_RATIO = 10.0
_FEWEST_TOP_BINS = 4


class TailWatch:
    """Looks at the tail of one run from time to time, once its grid is full."""

    def __init__(self, system: System) -> None:
        self._system = system
        nu = system.problem.exponents.nu
        top_width = math.log(_FLIGHT_TIME_RATIO) / (nu - 1)  # in ln m
        self._top_bins = max(math.ceil(top_width / system.grid.spacing), _FEWEST_TOP_BINS)
        self._last_spread = math.inf

    def has_tail(self) -> bool:
        """Return whether the present spectrum has a tail, by the test that the analysis uses."""
        system, grid = self._system, self._system.grid
        unrounded = system.plan.outputs._replace(lean=False)  # lean outputs would round n
        n = datasets_of(grid, [system.snapshot()], ALWAYS_STORED, unrounded)["n"][0]
        is_filled = n > 0
        slopes = slopes_of(grid.mass[is_filled], n[is_filled])[1]
        return tail_start(slopes, grid.per_decade) is not None

    def has_settled(self) -> bool:
        """Return whether one of the three conditions holds. Each call is compared with the last."""
        slopes = self._slopes_of_tail()
        upper_half = max(slopes.size // 2, 1)
        top = slopes[-min(self._top_bins, upper_half) :]
        spread = float(np.ptp(top))
        change = abs(self._last_spread - spread)
        self._last_spread = spread

        is_flat = spread < _FLAT_SPREAD
        flattens_upwards = top[0] < top[-1]
        is_stagnant = change < _STAGNANT_CHANGE * spread and flattens_upwards
        state = self._system.work.state
        is_disturbed = state[GEL] > _DISTURBING_GEL * state.sum()
        return bool(is_flat or is_stagnant or is_disturbed)

    def _slopes_of_tail(self) -> Array:
        """Return d ln(m² n) / d ln m from the steepest bin up, without the grid's last two bins."""
        grid = self._system.grid
        # Only the logarithmic bins, above the `grid.linear` bins of one whole mass, have a slope.
        # A bin's tilt is that slope times the bins' width in ln m, which is `grid.spacing`.
        first = max(grid.linear + 1, self._system.front.first)
        slopes = self._system.snapshot().tilt[first:-2] / grid.spacing
        if not slopes.size:
            return np.zeros(1)
        # The last quarter of a decade may still be filling, and so be steeper than any other part.
        filled_count = max(slopes.size - grid.per_decade // 4, 1)
        steepest = np.argmin(slopes[:filled_count])
        return slopes[steepest:]
