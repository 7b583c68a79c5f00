"""Averages a rate over the bins in which it has a jump or a kink.

The tables sample it at the light bin's centre and at a few points of the heavy bin. That would move
a jump to the nearest of those, which is an error of the first order in the bins' width.

Where the masses are whole, the mean is over those. A threshold such as i < 60 then lies halfway
between 59 and 60, and i <= 60 halfway between 60 and 61.
"""

from collections.abc import Callable

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import InputError
from coagsurvey.core.grid import WEIGHTS, Grid
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.spec import KernelSpec

Rate = Callable[[Array, Array], Array]

# A Fibonacci lattice over the square from -1/2 to 1/2, which has 89 distinct places on each side.
_POINTS = np.array([(np.arange(89) + 0.5) / 89, (np.arange(89) * 55 % 89 + 0.5) / 89]) - 0.5
_CORNERS = np.array([(a, b) for a in (-0.5, 0.5) for b in (-0.5, 0.5)])
_JUMP = 0.35  # of the range over three bins. Between two nodes, a kink makes at most half of it.
_SAMPLES = 32  # across a range of one mass
_HEAVY_SHARE = 1 / 3  # of a bin, which one of its sample points stands for


def rate_on(spec: KernelSpec, grid: Grid) -> Rate:
    """The first bin reaches below the lightest particle, where a formula need not hold."""
    kernel = Kernel(spec)

    def rate(i: Array, j: Array) -> Array:
        try:
            return kernel(i, j)
        except InputError:
            return kernel(np.maximum(i, grid.unit), np.maximum(j, grid.unit))

    return rate


def lattice_on(spec: KernelSpec, grid: Grid) -> float:
    """Return the mass of which all others are multiples, or 0 if the spectrum is continuous."""
    return max(spec.lattice, grid.unit) if grid.linear else spec.lattice


def on_lattice(mass: Array, lattice: float) -> Array:
    """Return the nearest masses that particles can have."""
    return np.asarray(np.maximum(np.round(mass / lattice), 1) * lattice) if lattice else mass


def may_be_piecewise(spec: KernelSpec) -> bool:
    return callable(spec.form) or formula_of(spec.form).piecewise


def has_break(spec: KernelSpec, grid: Grid) -> bool:
    """Most functions have none, which a few lines across the grid show."""
    if not may_be_piecewise(spec):
        return False
    rate, fine = Kernel(spec).unchecked, np.geomspace(grid.mass[0], grid.mass[-1], 4 * grid.size)
    lines = np.geomspace(fine[0], fine[-1], 7)[:, None]
    return any(
        _broken(rate, grid, i, j, rate(i, j)).any() for i, j in [(fine, lines), (lines, fine)]
    )


def averaged_over_breaks(rate: Rate, grid: Grid, lattice: float) -> Rate:
    """Return a rate of a light and a heavy mass that is its own mean wherever it has a break."""

    def at_whole_masses(i: Array, j: Array) -> Array:
        return rate(on_lattice(i, lattice), on_lattice(j, lattice))

    def averaged(i: Array, j: Array) -> Array:
        values = np.array(rate(i, j))
        where = _broken(rate, grid, i, j, values, margin=lattice / 2)
        i, j = (np.broadcast_to(masses, values.shape)[where] for masses in (i, j))
        means = np.empty(i.size)
        for start in range(0, i.size, 4096):
            some = slice(start, start + 4096)
            samples = _shifted(at_whole_masses, grid, i[some, None], j[some, None], _POINTS)
            means[some] = samples.mean(axis=1)
        values[where] = means
        return values

    return averaged


def size_of_jumps(rate: Rate, grid: Grid, i: Array, j: Array) -> Array:
    """Return half of the jump that the rate makes at some fixed mass within these bins, or else 0.

    Such a jump puts one into the spectrum too. A jump or a kink at a fixed ratio of the masses does
    not, and does not show when both masses are scaled alike.
    """
    centre, junction = rate(i, j), grid.edges[grid.linear]

    def bend(of_i: Array | float, of_j: Array | float) -> Array:
        up, down = (rate(i * np.exp(way * of_i), j * np.exp(way * of_j)) for way in (0.5, -0.5))
        return np.asarray(np.abs((up + down) / 2 - centre))

    h = grid.spacing
    size = np.minimum(bend(h, h), bend(h * (i > junction), h * (j > junction)))
    return np.asarray(np.where(size > h / 2 * np.abs(centre), size, 0))


def averaged_over_jumps(
    rate: Callable[[Array], Array], mass: Array, ends: tuple[Array, Array], lattice: float
) -> Array:
    """Return a rate of one mass at points that each stand for the range between two ends.

    Where the rate jumps in that range, or next to it, its mean over the whole masses is taken.
    """
    low, high = (end[..., None] for end in ends)
    places = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    wider = rate(low - lattice / 2 + places * (high - low + lattice))
    jumps = np.abs(np.diff(wider)).max(axis=-1) > _JUMP * np.ptp(wider, axis=-1)
    jumps &= (ends[1] > ends[0]) & (np.ptp(wider, axis=-1) > 1e-9 * np.abs(wider).max(axis=-1))
    values = np.array(rate(mass))
    values[jumps] = rate(on_lattice((low + places * (high - low))[jumps], lattice)).mean(axis=-1)
    return values


def across_jumps(nodes: Array, centre: Array) -> tuple[Array, Array]:
    """A speed for each bin, from its values there, and the error of that in widths of a bin.

    A bin's particles spread over it, so a smooth speed is taken with its mean's curvature reversed.
    Across a jump, the harmonic mean gives the true time to pass. One at which the particles stop or
    turn round is placed only to within the bin.
    """
    padded = np.pad(nodes, ((1, 1), (0, 0)), mode="edge")
    around = np.hstack([padded[:-2], nodes, padded[2:]])
    near = around[:, WEIGHTS.size - 1 : 2 * WEIGHTS.size + 1]
    step = np.abs(np.diff(near)).max(axis=1)
    jumps, one_way = step > _JUMP * np.ptp(around, axis=1), np.ptp(np.sign(near), axis=1) == 0
    with np.errstate(all="ignore"):
        crossing = np.where(one_way, 1 / ((1 / nodes) @ WEIGHTS), centre)
        error = np.where(one_way, WEIGHTS.max() * step / np.abs(near).min(axis=1), 1).clip(max=1)
    smooth = np.clip(2 * centre - nodes @ WEIGHTS, nodes.min(axis=1), nodes.max(axis=1))
    return np.where(jumps, crossing, smooth), np.where(jumps, error, 0)


def _shifted(
    rate: Rate, grid: Grid, i: Array, j: Array, across: Array, margin: float = 0.0
) -> Array:
    """Return the rate at other places in the bins. A linear bin has one mass, and no room for that.

    `across` has the places, from -1/2 to 1/2. At those ends the masses go further by `margin`.
    """
    junction, h = grid.edges[grid.linear], grid.spacing
    light = i * np.exp((h + 2 * margin / i) * across[0] * (i > junction))
    heavy = j * np.exp((h * _HEAVY_SHARE + 2 * margin / j) * across[1] * (j > junction))
    return rate(light, heavy)


def _broken(rate: Rate, grid: Grid, i: Array, j: Array, centre: Array, margin: float = 0.0) -> Mask:
    corners = sum(_shifted(rate, grid, i, j, corner, margin) for corner in _CORNERS) / 4
    smooth = min(grid.spacing**2, grid.spacing / 12)
    return np.asarray(np.abs(corners - centre) > smooth * centre + 1e-290)
