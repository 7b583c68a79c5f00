"""Puts a spectrum on the grid, with its mass and its number of particles."""

from collections.abc import Callable

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.spectra.spectrum import Spectrum


def place(spectrum: Spectrum, grid: Grid, coverage: float) -> Array:
    """The mass in each bin."""
    content = grid.distribute(spectrum.sizes) if spectrum.sizes else np.zeros(grid.size)
    for mode in spectrum.modes:
        edges = grid.edges[: grid.size + 1] / mode.scale
        shares = mode.shape.shares(edges, 1)
        shares[edges[:-1] > mode.shape.ends(coverage, coverage / 100)[1]] = 0
        shares[shares < 1e-250] = 0
        own = mode.moment(1) * shares / shares.sum()
        content += with_number(own, mode.number, lambda masses: float((masses / grid.mass).sum()))
    return content


def _moved_up(content: Array) -> Array:
    """Return the masses one bin higher. That of the last bin stays."""
    moved = np.zeros(content.size)
    moved[1:] = content[:-1]
    moved[-1] += content[-1]
    return moved


def with_number(content: Array, number: float, count: Callable[[Array], float]) -> Array:
    """Move a share of each bin's mass to its neighbour, so that `count` gives this number.

    The share is tiny where the grid resolves the spectrum. A peak within one bin is split in two.
    """
    for _ in range(4):
        if abs((found := count(content)) / number - 1) < 1e-13:
            break
        moved = _moved_up(content) if found > number else _moved_up(content[::-1])[::-1]
        share = min((number - found) / (count(moved) - found), 1)
        content = (1 - share) * content + share * moved
    return content
