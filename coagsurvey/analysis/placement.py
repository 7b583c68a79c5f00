"""The errors that depend on where a particle falls within a bin, which a check run can miss."""

import math

import numpy as np

from coagsurvey.analysis.steady import is_open
from coagsurvey.core.arrays import Array
from coagsurvey.core.solution import Solution

_WELL_PLACED = 4  # multiples of the lattice's unit whose products fill 40 linear bins evenly
_USUAL_SPACING = math.log(10) / 40  # below it, the error from a lone peak falls only as h
_THIRD_ORDER = 0.03  # of h^3, for each e-fold of growth
_OFF_THE_EDGE = 0.015  # of h^2, where a doubled mass falls midway between two bins
_MOST_FOLDS = 4  # after which the start is forgotten


def is_lattice(run: Solution) -> bool:
    return bool(abs(run.width[0] / run.mass[0] - 1) < 1e-9)


def placement_error(run: Solution, order: float, has_sequence: bool = False) -> float:
    """In a moment of this order, relative to it. A sequence of grids shows what two may hide."""
    if run.m_front is None or _from_monomers(run) or (order == 1 and run.growth_mass is None):
        return 0.0
    h = run.settings["spacing"]
    error = _share_in_peaks(run, order) * h * max(h, _USUAL_SPACING) / 2
    if run.growth_mass is not None:
        narrow = unresolved(run) ** (3 if has_sequence else 1)  # the cube spares the wider peaks
        error = max(error, _share(run, run.n[-1] * run.width, narrow, [0, 2]) * h**2 / 2)
    if not has_sequence:  # a term in h^3 may cancel that in h^2
        start = run.m_star[_first_output(run)]
        folds = abs(math.log(run.m_star[-1] / start)) if start and run.m_star[-1] else 0
        error += _THIRD_ORDER * h**3 * min(1 + folds, _MOST_FOLDS)
        error += _OFF_THE_EDGE * h**2 * abs(math.sin(math.pi * math.log(2) / h))
    return float(error + run.settings.get("misplaced", 0))


def _share_in_peaks(run: Solution, order: float) -> float:
    """A size in the logarithmic bins is spread over one or two of them, and so are its multiples.

    The same holds, less so, for a lattice that fills only every few sizes.
    """
    start = run.n[_first_output(run)] * run.width
    share = _share(run, start, _lone_peaks(run, start), _orders_that_matter(run, order))
    if is_lattice(run) or run.source_mass is None or not run.source_mass[-1]:
        return share
    # A single size may be fed at any time.
    rows = run.n * run.width
    return max(share, *(_share(run, row, _lone_peaks(run, row), [0]) for row in rows))


def unresolved(run: Solution) -> Array:
    """How far each bin is so at the end: 4 / s^2 in a peak of s bins' width, and at most 1."""
    bend = np.abs(np.diff(np.log(run.n[-1] * run.width + 1e-300), 2)).clip(max=1 / 4) * 4
    shares: Array = np.concatenate([[1], bend, [1]])
    shares[: is_lattice(run) * run.settings["bins_per_decade"]] = 0
    return shares


def _first_output(run: Solution) -> int:
    """A fed system's first particles show its source."""
    return int(not run.n[0].any())


def _from_monomers(run: Solution) -> bool:
    start = run.n[first := _first_output(run)] * run.width
    return is_lattice(run) and bool(start[1:].sum() <= 1e-3 * first * start[0])


def _orders_that_matter(run: Solution, order: float) -> Array:
    """A moment's rate takes in those of the kernel's exponents, and theirs others in turn."""
    if is_open(run) or run.settings["scaling_mass"] != 1 or not run.nu <= 1:
        return np.arange(4.0)
    return np.linspace(min(0, run.mu), max(order, run.nu, run.mu + run.nu), 4)


def _lone_peaks(run: Solution, number: Array) -> Array:
    level = np.log(np.concatenate([[0], number, [0]]) + 1e-300)
    well_placed = _WELL_PLACED * max(_USUAL_SPACING / run.settings["spacing"], 1) * is_lattice(run)
    return np.asarray((np.diff(level, 2) < -math.log(2)) & (np.arange(number.size) >= well_placed))


def _share(run: Solution, number: Array, counted: Array, orders: Array | list[int]) -> float:
    """The largest among the moments of these orders."""
    heaviest = run.mass[np.flatnonzero(number).max(initial=0)]
    weights = number * np.minimum(run.mass / heaviest, 1) ** np.array(orders)[:, None]
    return float((weights @ counted / (weights.sum(axis=1) + 1e-300)).max())
