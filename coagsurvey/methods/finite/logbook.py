"""What one realization writes down at each output time."""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Matrix
from coagsurvey.methods.compiled.jit import jit

# How a call of a simulation ends.
PAUSED, ENDED = range(2)
# The entries of Logbook.marks, and of Logbook.progress.
TIME, HALF, MERGED = range(3)
ROWS, STEPS, PLACE = range(3)
NEVER = np.inf


class Logbook(NamedTuple):
    """Masses are in the ensemble's unit, and numbers are those of the whole system."""

    times: Array  # with infinity last
    t_end: float
    edges: Array
    orders: Array
    number: Matrix  # (row, bin)
    mass: Matrix
    series: Matrix  # (row, order + 1): the moments, and the heaviest particle's mass
    marks: Array  # the present time, and those of t_half and t_merged
    progress: Indices  # the rows written, the steps taken, and the place in the random stream


@jit
def tally(book: Logbook, place: int, count: float, mass: float, spread: float) -> int:
    """Add particles to the next row, with this relative variance about their mean mass.

    `place` is a bin that is no higher than theirs, and one that serves for the next is returned.
    """
    row, edges = book.progress[ROWS], book.edges
    for k in range(book.orders.size):
        p = book.orders[k]
        power = mass ** int(p) if p == int(p) else mass**p
        book.series[row, k] += count * power * (1 + p * (p - 1) / 2 * spread)
    reach = mass * np.sqrt(3 * spread)  # as if they lay evenly between two masses
    low, high = mass - reach, mass + reach
    while place > 0 and edges[place] > low:
        place -= 1
    while place + 2 < edges.size and edges[place + 1] <= low:
        place += 1
    k = place
    while k + 2 < edges.size and edges[k + 1] < high:
        share = count * (edges[k + 1] - low) / (high - low)
        book.number[row, k] += share
        book.mass[row, k] += share * (edges[k + 1] + low) / 2
        count, low, k = count - share, edges[k + 1], k + 1
    book.number[row, k] += count
    book.mass[row, k] += count * (low + high) / 2
    return place
