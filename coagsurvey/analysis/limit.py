"""The limit of a local value as m_* grows, by Aitken's extrapolation.

m_* is the characteristic mass of the spectrum, and a scaling exponent is a limit at infinite m_*.
The analysis measures it locally at several m_* (see `history.py`), and hands the sequence to
`limit`.

Corrections to scaling are powers of m_*. So samples f_k that are evenly spaced in ln m_* converge
geometrically, with a ratio q = (f_k - f_(k-1)) / (f_(k-1) - f_(k-2)). Aitken's formula

    f = f_k + (f_k - f_(k-1)) q / (1 - q)

removes the leading correction. A sequence that turns, or is lost in noise, keeps its last value.
The two thresholds are heuristics, though `_SLOWEST_RATIO` must stay below 1, where the formula
diverges. `scripts/error_bars.py` shows whether the errors hold with others. The error terms, such
as `drift` (the sum of the last changes, with a safety factor), are defined in `terms.py`.
"""

import math

import numpy as np

from coagsurvey.analysis.terms import drift, extrapolation, extrapolation_distance
from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import ErrorTerm, Estimate

# With a larger ratio q, the formula would add over four times the last step, and is not trusted.
_SLOWEST_RATIO = 0.8
# A step counts as a trend, and not as noise, if it is this many times the noise of one sample.
_CLEAR_OF_NOISE = 10


def limit(values: Array, noise: ErrorTerm) -> Estimate:
    """Return where a sequence is heading. The error is infinite if it drifts on without end.

    Args:
        values: Four or more samples, evenly spaced in ln m_*.
        noise: The irregular error of each sample.
    """
    last = float(values[-1])
    steps = np.diff(values[-4:])
    # The sequence has settled within its noise. A step is the difference of two noisy samples.
    if (np.abs(steps[1:]) < 2 * noise.size).all():
        return Estimate(last, (drift(values[-2:]), noise))

    with np.errstate(all="ignore"):
        ratios = steps[1:] / steps[:-1]
    # It converges steadily. The formula is applied at the last two samples, to see the limit move.
    if ((ratios > 0) & (ratios < _SLOWEST_RATIO)).all():
        gains = ratios / (1 - ratios)
        earlier, latest = values[-2:] + steps[1:] * gains
        terms = (
            extrapolation(latest, earlier, gains[1]),
            extrapolation_distance(latest, last),
            noise.scaled(max(gains[1], 1)),
        )
        return Estimate(float(latest), terms)

    # A clear trend that does not slow enough has an infinite error. Any other sequence, such as one
    # that turns, keeps its last value, with its recent range as the error.
    is_monotonic = (np.diff(values[-5:]) * steps[-1] > 0).all()
    is_slow = ratios[1] >= _SLOWEST_RATIO
    if is_monotonic and is_slow and abs(steps[-1]) > _CLEAR_OF_NOISE * noise.size:
        return Estimate(last, (drift([last, math.inf]),))
    return Estimate(last, (drift(values[-3:]), noise))
