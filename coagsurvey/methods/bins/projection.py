"""Puts a size distribution on the grid, so that both its mass and its number of particles are kept.

The sectional method needs this for the initial condition, and for what a source adds in unit time.
Either is a `Spectrum`, which has single sizes and *modes* (continuous distributions, such as a
lognormal).

1. A single size is shared between the two nearest bins, by `Grid.distribute`.
2. A mode's mass is integrated over each bin, and scaled to make up for the tails that are cut off.
3. The number that those masses stand for is then slightly wrong. So the same small share of every
   bin's mass is moved one bin up, which lowers the number, or one bin down, which raises it.

Each step must conserve the mass exactly. The constants below may be tuned, and affect only the
farthest tails and the last digits of the number. The cut at `coverage` / 100 is a heuristic, but
`numerics.py` assumes the same cut.
"""

from collections.abc import Callable

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.spectra.spectrum import Spectrum

_SMALLEST_SHARE = 1e-250  # a bin with less of a mode's mass is left empty
_NUMBER_TOLERANCE = 1e-13  # the relative error of the number, at which step 3 ends
_MOST_CORRECTIONS = 4  # the repetitions of step 3


def place(spectrum: Spectrum, grid: Grid, coverage: float) -> Array:
    """Return the spectrum's mass in each bin.

    `coverage` is the share of a mode's particles that may lie below the grid. A mode is cut off
    above the mass beyond which lies the share `coverage` / 100 of its second moment.
    """

    def number_at_centres(content: Array) -> float:
        return float((content / grid.mass).sum())

    content = grid.distribute(spectrum.sizes) if spectrum.sizes else np.zeros(grid.size)
    for mode in spectrum.modes:
        edges = grid.edges[: grid.size + 1] / mode.scale  # in the units of the mode's shape
        shares = mode.shape.shares(edges, 1)  # of the first moment, which is the mass
        _, heaviest = mode.shape.ends(coverage, coverage / 100)
        shares[edges[:-1] > heaviest] = 0
        shares[shares < _SMALLEST_SHARE] = 0
        of_mode = mode.moment(1) * shares / shares.sum()
        content += with_number(of_mode, mode.number, number_at_centres)
    return content


def with_number(content: Array, number: float, count: Callable[[Array], float]) -> Array:
    """Return the bins' masses with a share of each moved to a neighbour, to give this number.

    `count` returns the number of particles that an array of masses stands for. The share is found
    by linear interpolation, which is repeated since `count` need not be linear. The share is tiny
    where the grid resolves the spectrum. A peak within one bin is split in two.
    """
    for _ in range(_MOST_CORRECTIONS):
        present = count(content)
        if abs(present / number - 1) < _NUMBER_TOLERANCE:
            break
        moved = _moved_up(content) if present > number else _moved_down(content)
        share = min((number - present) / (count(moved) - present), 1)
        content = (1 - share) * content + share * moved
    return content


def _moved_up(content: Array) -> Array:
    """Return the masses one bin higher. That of the last bin stays."""
    moved = np.zeros(content.size)
    moved[1:] = content[:-1]
    moved[-1] += content[-1]
    return moved


def _moved_down(content: Array) -> Array:
    """Return the masses one bin lower. That of the first bin stays."""
    return _moved_up(content[::-1])[::-1]
