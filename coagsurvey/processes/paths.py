"""Estimates how far growth alone takes a particle during a run, so that a grid can hold it.

`growth.py` uses this to choose the ends of the grid. It is no part of the solution itself, so it
need only be rough, and it errs on the side of too far.

The path obeys d ln m / dt = v(m, t). The axis of ln m is cut into equal *cells*, and the run into
the intervals of the rate's timeline (`kernels/timeline.py`), in each of which the rate is frozen at
one of a few *typical times*. Within one cell and one interval v is constant, so the particle is
moved from edge to edge, with no time steps.

The cells' width and number and `_BIAS` may be tuned. They decide where a grid ends: too far costs
time, and too near loses particles off its end. The cells are also where `ever_shrink` looks for a
negative rate. `_BIAS` must lie between 0 and 1, and `_UP` and `_DOWN` are signs, not parameters.
"""

import math
from collections.abc import Callable

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.spec import KernelSpec
from coagsurvey.kernels.timeline import timeline_of

_CELL_WIDTH = math.log(10) / 20  # in ln m: twenty cells to a decade
_CELLS = 20 * 40  # on either side of the initial mass: forty decades
# A safety margin. Speeds in the direction that is asked about are raised by this share, and those
# in the opposite direction are lowered by it.
_BIAS = 0.1
_UP, _DOWN = 1, -1


class Paths:
    """The paths of single particles under growth alone, from t = 0 to `rate.until`.

    Args:
        rate: The rate of change of a particle's size, such as its diameter.
        mass_per_size: dm/d(size) as a function of the mass, which turns that rate into dm/dt.
    """

    def __init__(self, rate: KernelSpec, mass_per_size: Callable[[Array], Array]) -> None:
        self._mass_per_size = mass_per_size
        self._end_time = rate.until
        # Each interval is the index of a typical time, and a duration.
        if rate.varies:
            timeline = timeline_of(rate)
            self._rate = Kernel(rate, times=timeline.typical).unchecked
            self._intervals = timeline.intervals
        else:
            self._rate = Kernel(rate).unchecked
            self._intervals = [(0, rate.until)]

    def ever_shrink(self, lightest: float) -> bool:
        """Return whether particles shrink at any time, within forty decades above this mass."""
        masses = lightest * np.exp(_CELL_WIDTH * np.arange(_CELLS))
        return bool((self._speeds(masses) < 0).any())

    def heaviest_reached(self, mass: float) -> float | None:
        """Return the largest mass on the path from this one, or None if it leaves the cells."""
        # With a `life_share` of 0 the path never ends early, and the typical mass has no effect.
        return self._furthest(mass, _UP, typical_mass=1.0, life_share=0.0)

    def lightest_reached(self, mass: float, typical_mass: float, life_share: float) -> float | None:
        """Return the least mass on the path from this one, or None if it leaves the cells.

        A particle that evaporates reaches m = 0 in a finite time. So the path ends once its time
        scale 1 / |v| is below `life_share` times that of a particle of the typical mass.
        """
        return self._furthest(mass, _DOWN, typical_mass, life_share)

    def _speeds(self, masses: Array) -> Array:
        """Return v = d ln m / dt as (mass, typical time), with no NaN or infinity."""
        column = masses[:, None]
        with np.errstate(all="ignore"):
            speeds = self._rate(column, column) * self._mass_per_size(column) / column
        return np.asarray(np.nan_to_num(speeds).clip(-1e300, 1e300))

    def _furthest(
        self, initial_mass: float, direction: int, typical_mass: float, life_share: float
    ) -> float | None:
        """Follow one path, and return the mass that lies furthest in the direction _UP or _DOWN.

        Positions are counted in cells, from 0 to 2 _CELLS, and the particle begins in the middle.
        Both positions and speeds are positive in the given direction.
        """

        def mass_at(position: float) -> float:
            return initial_mass * math.exp(direction * _CELL_WIDTH * (position - _CELLS))

        centres = np.arange(-_CELLS, _CELLS) + 0.5
        speeds = direction * self._speeds(initial_mass * np.exp(direction * _CELL_WIDTH * centres))
        biased = speeds * (1 + _BIAS * np.sign(speeds))
        cells_per_time = (biased / _CELL_WIDTH).T.tolist()  # [typical time][cell]

        # One over the typical lifetime, which is taken to be no longer than the run. If that is
        # endless and the typical particle does not move this way, the path's first speed is used.
        typical_speeds = direction * self._speeds(np.array([typical_mass]))[0]
        typical_speeds = np.maximum(typical_speeds, 1 / self._end_time)
        typical_speeds = np.where(typical_speeds > 0, typical_speeds, speeds[_CELLS])

        position = furthest = float(_CELLS)
        for time_index, time_left in self._intervals:
            speed = cells_per_time[time_index]
            cell = min(max(int(position), 0), 2 * _CELLS - 1)
            step = 1 if speed[cell] > 0 else -1
            # The particle stops where the speed vanishes or changes its sign.
            while time_left > 0 and 0 <= cell < 2 * _CELLS and speed[cell] * step > 0:
                # This tests 1 / v < life_share / (the typical speed), as in `lightest_reached`.
                is_gone = speed[cell] * _CELL_WIDTH * life_share > typical_speeds[time_index] > 0
                if is_gone:
                    return mass_at(max(furthest, position))
                next_edge = cell + 1 if step > 0 else cell
                time_to_edge = (next_edge - position) / speed[cell]
                position += speed[cell] * min(time_to_edge, time_left)
                time_left -= time_to_edge
                cell += step
            furthest = max(furthest, position)
            if furthest > 2 * _CELLS - 0.5:
                return None
        return mass_at(furthest)
