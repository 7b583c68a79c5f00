"""The local slope of a spectrum, and the test for a power-law tail at large masses.

If the kernel grows faster than the heavier mass (nu > 1), the spectrum n(m) first drops steeply and
then flattens into a power law (Lee 2001, section 4.4). Its slope d ln n / d ln m thus passes
through a valley. A tail is said to have formed if the slope comes back up from that valley by 1 or
more.

The solver uses this test to decide when to stop (`methods/bins/tail.py`), and the analysis to
report `tail_forms` (`analysis/runaway.py`). It stands here so that the two agree. A change of the
constants therefore changes where runs end, as well as what is measured. They are
heuristics, but `_NEAR_FRONT` ends a slice, and must be at least 1.
"""

import numpy as np

from coagsurvey.core.arrays import Array

# The heaviest bins that react form the front of the spectrum. The bins above the front only gather
# mass, and that distorts the slope in this many bins below it.
_NEAR_FRONT = 2
_VALLEY_DEPTH = 1.0  # how far the slope must come back up from its steepest, to make a tail


def slopes_of(mass: Array, n: Array) -> tuple[Array, Array]:
    """Return masses and d ln n / d ln m there, by central differences (Lee 2001, eqs. 5 and 7).

    n must be positive. The two end points have no central difference, and the points next to the
    front are left out too.
    """
    log_m = np.log(mass)
    log_n = np.log(n)
    slope = (log_n[2:] - log_n[:-2]) / (log_m[2:] - log_m[:-2])
    return mass[1:-1][:-_NEAR_FRONT], slope[:-_NEAR_FRONT]


def tail_start(slope: Array, per_decade: int) -> int | None:
    """Return the index of the steepest slope if a tail lies above it, and else None.

    Args:
        slope: d ln n / d ln m in each bin, from light to heavy.
        per_decade: The number of bins in a decade of mass.
    """
    # The last quarter of a decade is ignored, as the front may not yet have filled those bins.
    inner = slope[: slope.size - per_decade // 4]
    if not inner.size:
        return None
    steepest = int(np.argmin(inner))
    recovery = inner[steepest:].max() - inner[steepest]
    return steepest if recovery >= _VALLEY_DEPTH else None
