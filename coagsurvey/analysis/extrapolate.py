"""A value's limit as the bins' width h goes to zero, from a sequence of grids."""

import numpy as np

from coagsurvey.core.arrays import Array

# The powers of h in the error. Where linear bins meet logarithmic ones, a half power comes in.
_OF_CONTINUOUS, _OF_LATTICE = (2.0, 3.0, 4.0), (2.0, 2.5)
ORDER = 4  # with which the error of the limit falls, roughly
FEWEST = 4  # grids, to see the order twice
WIDEST = 8.1  # a grid counts up to this many times the finest spacing
_ORDERS = 1.5, 3.5  # between which the observed one must lie


def extrapolated(h: Array, values: Array, is_lattice: bool) -> tuple[float, float] | None:
    """The limit and its error, if the sequence shows its order. The finest grid comes first.

    The error is how far the limit has moved with the last grids.
    """
    if h.size < FEWEST or not _shows_order(h[:FEWEST], values[:FEWEST]):
        return None
    powers = _OF_LATTICE if is_lattice else _OF_CONTINUOUS
    limit, before, earlier = (_limit(h[k:], values[k:], powers) for k in range(3))
    # Two grids back h was twice as large, and the limit 8 or 16 times as far off. Half is trusted.
    return limit, max(abs(limit - before), abs(limit - earlier) / (4 if is_lattice else 8))


def _shows_order(h: Array, values: Array) -> bool:
    """Each of the last two steps is to the one before it as a power of h would have it."""
    steps = np.diff(values)
    slow, fast = (np.diff(h**order) for order in _ORDERS)
    with np.errstate(all="ignore"):
        ratios = steps[1:] / steps[:-1]
    return bool(((slow[1:] / slow[:-1] < ratios) & (ratios < fast[1:] / fast[:-1])).all())


def _limit(h: Array, values: Array, powers: tuple[float, ...]) -> float:
    """By least squares, in which a grid's weight is the inverse of the terms that are left out."""
    x = h[h < WIDEST * h[0]] / h[0]
    terms = x[:, None] ** np.array([0, *powers][: x.size])
    weights, changes = x**-5, values[: x.size] - values[0]
    fitted = np.linalg.lstsq(terms * weights[:, None], changes * weights, rcond=None)[0]
    return float(values[0] + fitted[0])
