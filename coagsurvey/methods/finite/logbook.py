"""The arrays into which one realization (one random history) of a finite system writes its outputs.

`realizations.py` allocates a `Logbook`, and reads it when the realization has ended. The compiled
simulations, `exact.py` and `leap.py`, fill one row of it at each output time with `add_to_output`.
They return to Python now and then, so the logbook also holds the time and the counters with which
the next call goes on.

Nothing here is tunable. The constants are indices and codes that those modules share, and
`realizations.py` resets `clock` and `counters` by position, so their order must stay.
"""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Matrix
from coagsurvey.methods.compiled.jit import jit

# What a call of a simulation returns: it must be called again, or the realization is over.
PAUSED, ENDED = range(2)

# The entries of `Logbook.clock`: the present time, the time at which the heaviest particle first
# held half of the mass, and the time at which one particle was left.
NOW, T_HALF, T_MERGED = range(3)
NEVER = np.inf  # the value of the last two until their event has happened

# The entries of `Logbook.counters`: the outputs written, the steps taken (mergers or leaps), and
# the last position used in the sequence of random numbers.
ROWS, STEPS, POSITION = range(3)


class Logbook(NamedTuple):
    """The outputs of one realization, with a row for each output time.

    Masses are multiples of `Ensemble.unit`. Numbers count the particles of the whole system.
    """

    output_times: Array  # in increasing order, with infinity last
    t_end: float  # infinite if the realization goes on until nothing can merge
    edges: Array  # of the mass bins in which the spectrum is stored
    orders: Array  # of the stored moments
    number: Matrix  # (row, bin): the number of particles in each bin
    mass: Matrix  # (row, bin): their total mass
    series: Matrix  # (row, order + 1): the moments, and then the mass of the heaviest particle
    clock: Array  # indexed by NOW, T_HALF and T_MERGED
    counters: Indices  # indexed by ROWS, STEPS and POSITION


@jit
def add_to_output(
    book: Logbook, bin_guess: int, count: float, mean: float, relative_variance: float
) -> int:
    """Add a group of particles to the moments and the spectrum of the row that is being written.

    With v for the relative variance, the group adds count mean^p (1 + p (p - 1) v / 2) to the
    moment of order p, which is right to first order in v. In the spectrum it is spread evenly over
    mean (1 ± √(3 v)), which is the uniform distribution with that mean and variance.

    Args:
        bin_guess: The bin from which the search for the group's lowest bin begins.
        count: The number of particles in the group.
        mean: Their mean mass.
        relative_variance: The variance of their masses, over the square of the mean.

    Returns:
        The group's lowest bin, which is a good guess for the next heavier group.
    """
    row = book.counters[ROWS]
    edges = book.edges
    for k in range(book.orders.size):
        p = book.orders[k]
        power = mean ** int(p) if p == int(p) else mean**p
        book.series[row, k] += count * power * (1 + p * (p - 1) / 2 * relative_variance)

    half_width = mean * np.sqrt(3 * relative_variance)
    low = mean - half_width
    high = mean + half_width
    lowest_bin = bin_guess
    while lowest_bin > 0 and edges[lowest_bin] > low:
        lowest_bin -= 1
    while lowest_bin + 2 < edges.size and edges[lowest_bin + 1] <= low:
        lowest_bin += 1

    # `count` particles are still to be placed, evenly from `low` to `high`. The top bin takes all
    # that lies above it.
    k = lowest_bin
    while k + 2 < edges.size and edges[k + 1] < high:
        in_bin = count * (edges[k + 1] - low) / (high - low)
        book.number[row, k] += in_bin
        book.mass[row, k] += in_bin * (edges[k + 1] + low) / 2
        count -= in_bin
        low = edges[k + 1]
        k += 1
    book.number[row, k] += count
    book.mass[row, k] += count * (low + high) / 2
    return lowest_bin
