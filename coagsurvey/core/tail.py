"""The slope of a spectrum, and the test for a power-law tail that solver and analysis share."""

import numpy as np

from coagsurvey.core.arrays import Array

_NEAR_FRONT = 2  # active bins whose slope feels the gathering bins above them
_VALLEY = 1.0  # the slope must come back up by this much from its steepest, to make a tail


def slopes_of(mass: Array, n: Array) -> tuple[Array, Array]:
    """The masses and d ln n / d ln m, by central differences as in the paper's equation 7."""
    log_m, log_n = np.log(mass), np.log(n)
    slope = (log_n[2:] - log_n[:-2]) / (log_m[2:] - log_m[:-2])
    return mass[1:-1][:-_NEAR_FRONT], slope[:-_NEAR_FRONT]


def tail_start(slope: Array, per_decade: int) -> int | None:
    """Where the slope is steepest, if it recovers above that to make a tail."""
    inner = slope[: slope.size - per_decade // 4]  # the front may not yet have filled the last bins
    if not inner.size:
        return None
    start = int(np.argmin(inner))
    return start if inner[start:].max() - inner[start] >= _VALLEY else None
