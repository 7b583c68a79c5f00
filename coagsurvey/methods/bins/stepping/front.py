"""Chooses the sectional method's *active* bins, first <= k < last, which are those that react.

The explicit stepper calls both functions on the new state of each step. `state[k]` is the mass in
bin k. The bins from `last` on gather the products of mergers, but do not react; the top of the
active bins is the spectrum's *front*. The bins below `first` are *closed*, and stay empty. So the
range only ever moves upwards here. The first `bins.linear` bins hold one whole mass each, and the
others are *logarithmic*, with the width `bins.spacing` in ln m.

- Needed for correctness: neither function may change the total mass, a closed bin must be left
  empty, and at least one bin must stay active.
- Fixed by the method: the two rules of `advance_front` are those of Lee (2001). Their threshold
  n_min, a number of particles, is a setting of the user's.
- Heuristics: the four constants below, and the tests by which a bin is closed. They may be tuned,
  which changes the results in the spectrum's far tails.
"""

import math

from coagsurvey.core.arrays import Array
from coagsurvey.methods.bins.stage import Bins
from coagsurvey.methods.bins.stepping.state import Rules
from coagsurvey.methods.compiled.jit import jit

# A bin is closed only if its relative rate of loss is this many times that of the total number.
_FASTER_THAN_TOTAL = 10.0
# A front is shallow if the bins' masses fall more slowly than m to the minus this power. It is then
# a power law that n_min would dam up, so the next bin is let in sooner.
_SHALLOW_SLOPE = 10.0
# The share of its extrapolated mass with which the next bin joins.
_SHARE_IF_SHALLOW = 0.5
_SHARE_IF_STEEP = 1.0


@jit
def advance_front(bins: Bins, state: Array, rules: Rules, last: int) -> int:
    """Return the new end of the active bins, by the two rules of Lee (2001), section 3.

    1. A bin joins, with all below it, when it holds more than n_min particles.
    2. The next logarithmic bin also joins when it holds about as much as the power law through the
       two bins below it gives. This rule applies only if `rules.extrapolates`.
    """
    size = bins.mass.size
    n_min = rules.n_min
    search_end = min(2 * last + bins.per_decade, size)  # no merger of active bins lands further up
    for k in range(search_end - 1, last - 1, -1):
        if state[k] * bins.inverse_mass[k] > n_min:
            return k + 1
    if bins.linear + 2 <= last < size and state[last - 2] > 0 and rules.extrapolates:
        ratio = state[last - 1] / state[last - 2]  # the power law gives ratio × state[last - 1]
        is_shallow = ratio > math.exp(-_SHALLOW_SLOPE * bins.spacing)
        share = _SHARE_IF_SHALLOW if is_shallow else _SHARE_IF_STEEP
        if state[last] >= share * ratio * state[last - 1] > 0:
            return last + 1
    return last


@jit
def close_lightest(
    bins: Bins, state: Array, rates: Array, negligible: float, first: int, last: int
) -> int:
    """Close the lightest bins that have all but emptied, and return the new first active bin.

    Under a kernel that goes as i^mu j^nu for masses i << j, with mu < 0, those bins empty faster
    than any power of t. One is closed when it has under the share `negligible` of the fullest bin's
    particles, and is empty or emptying fast. Its last trace of mass moves one bin up in `state`.
    `rates` are the bins' dM/dt. With `negligible` = 0 no bin is closed.
    """
    # A cheap test against the next bin spares the sums where the lightest is still well filled: it
    # has more particles than the next bin's mass would make of the grid's smallest ones.
    if first + 1 >= last or state[first] * bins.mass[0] > state[first + 1] * bins.mass[first]:
        return first
    fullest = number = number_rate = 0.0
    for k in range(first, last):
        fullest = max(fullest, state[k] * bins.inverse_mass[k])
        number += state[k] * bins.inverse_mass[k]
        number_rate += rates[k] * bins.inverse_mass[k]
    while (
        first + 1 < last
        and state[first] * bins.inverse_mass[first] < negligible * fullest
        and (
            state[first] == 0
            or rates[first] / state[first] < _FASTER_THAN_TOTAL * number_rate / number
        )
    ):
        state[first + 1] += state[first]
        state[first] = 0.0
        first += 1
    return first
