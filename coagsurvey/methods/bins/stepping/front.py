"""Which bins react. Those above them gather mass, and those below them are empty for good."""

import math

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.stage import Bins
from coagsurvey.methods.bins.stepping.state import Rules
from coagsurvey.methods.compiled.jit import jit

# With mu < 0 the lightest bins empty faster than any power of t. One is closed when it holds next
# to nothing beside the fullest bin, and empties this many times faster than the whole.
_DOOMED = 10.0
# A front whose logarithmic slope is gentler than this is a power law that n_min would dam up, and
# half of the extrapolated content lets the next bin in. On a steeper one it takes all of it.
_SHALLOW = 10.0


@jit
def advance_front(bins: Bins, state: Array, rules: Rules, last: int) -> int:
    """The new end of the active bins, by the paper's two rules.

    A bin joins when it holds more than n_min particles, or about as many as the power law through
    the two bins below it gives.
    """
    size, n_min = bins.mass.size, rules.n_min
    for k in range(min(2 * last + bins.per_decade, size) - 1, last - 1, -1):
        if state[k] * bins.inverse_mass[k] > n_min:
            return k + 1
    if bins.linear + 2 <= last < size and state[last - 2] > 0 and rules.extrapolates:
        ratio = state[last - 1] / state[last - 2]
        comparable = 0.5 if ratio > math.exp(-_SHALLOW * bins.spacing) else 1.0
        if state[last] >= comparable * ratio * state[last - 1] > 0:
            return last + 1
    return last


@jit
def close_lightest(
    bins: Bins, state: Array, rates: Array, negligible: float, first: int, last: int
) -> int:
    """The new start of the active bins. A closed bin's last trace of mass moves one bin up."""
    if first + 1 >= last or state[first] * bins.mass[0] > state[first + 1] * bins.mass[first]:
        return first
    fullest = number = change = 0.0
    for k in range(first, last):
        fullest = max(fullest, state[k] * bins.inverse_mass[k])
        number += state[k] * bins.inverse_mass[k]
        change += rates[k] * bins.inverse_mass[k]
    while (
        first + 1 < last
        and state[first] * bins.inverse_mass[first] < negligible * fullest
        and (state[first] == 0 or rates[first] / state[first] < _DOOMED * change / number)
    ):
        state[first + 1] += state[first]
        state[first] = 0.0
        first += 1
    return first
