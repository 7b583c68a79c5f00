"""Turns the masses in the bins into the spectrum and its moments."""

from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.contents import mean_exponential
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.mass_budget import BUDGET_ENTRIES, GEL, budget_entry_of
from coagsurvey.methods.bins.plan import Outputs

# So many outputs are described at once, or more on a small grid. That is few enough to skip most of
# the empty bins, and to stay in the cache.
_ROWS_AT_ONCE, _VALUES_AT_ONCE = 16, 6000
# Where the tilt changes by more than this from bin to bin, beyond what an exponential tail does,
# the grid does not resolve the spectrum, and n is the bin's mean in place of its central value.
_ROUGH = 0.25


class Snapshot(NamedTuple):
    t: float
    m_star_rate: float
    last: int
    state: Array  # (bin + BUDGET_ENTRIES)
    tilt: Array  # (bin)

    def on(self, grid: Grid) -> "Snapshot":
        """The same, after the grid has grown."""
        if self.tilt.size == grid.size:
            return self
        tilt = np.append(self.tilt, np.zeros(grid.size - self.tilt.size))
        return self._replace(state=lengthened(self.state, grid.size), tilt=tilt)


def lengthened(state: Array, bins: int) -> Array:
    return np.concatenate([state[:GEL], np.zeros(bins + BUDGET_ENTRIES - state.size), state[GEL:]])


def bin_numbers(grid: Grid, content: Array, tilt: Array) -> Array:
    """Return the particles in each bin of a continuous grid, from its mass and its power law."""
    inverse = mean_exponential(tilt - grid.spacing) / mean_exponential(tilt)
    return content * inverse / grid.edges[1 : grid.size + 1]


def describe(
    grid: Grid, snapshots: list[Snapshot], orders: tuple[float, ...], outputs: Outputs
) -> dict[str, Array]:
    """The arrays of a Solution. Each bin's power law is integrated, and read at the centre."""
    lean = outputs.lean
    snapshots = [snapshot.on(grid) for snapshot in snapshots]
    linear, h, order = grid.linear, grid.spacing, np.array(orders)
    top = grid.edges[linear + 1 : grid.size + 1]
    centre = np.log(grid.mass[-1] / top[-1]) / h
    weights = np.concatenate([grid.mass[:linear], top]) ** (order[:, None] - 1)
    n, number = np.zeros((2, len(snapshots), grid.size))
    states = np.array([each.state for each in snapshots])
    in_bins, per_mass = states[:, :GEL], 1 / (grid.mass * grid.width)
    moments = np.empty((len(snapshots), order.size))
    rows_at_once = max(_ROWS_AT_ONCE, _VALUES_AT_ONCE // grid.size)
    for first in range(0, len(snapshots), rows_at_once):
        rows = slice(first, first + rows_at_once)
        end = max(int(np.flatnonzero(in_bins[rows].any(axis=0)).max(initial=0)) + 1, linear)
        content = in_bins[rows, :end]
        tilt = np.array([snapshot.tilt[linear:end] for snapshot in snapshots[rows]])
        mean = mean_exponential(tilt)
        n[rows, :end] = content * per_mass[:end]
        central = np.exp(tilt * centre) * (grid.width[-1] / (grid.mass[-1] * h)) / mean
        if not lean:
            central[_is_rough(tilt, content[:, linear:], h)] = 1
        n[rows, linear:end] *= central
        for column, power in enumerate(order - 1):
            shares = weights[column, :end] * content
            if power:
                shares[:, linear:] *= mean_exponential(tilt + power * h) / mean
            moments[rows, column] = shares.sum(axis=1)
            if power == -1 and not lean:
                number[rows, :end] = shares
    second, third = (moments[:, orders.index(order)] for order in (2, 3))
    arrays = {name: states[:, budget_entry_of(name)].copy() for name in outputs.budget}
    arrays |= (
        {"n": _rounded(n)} if lean else {"n": n, "bin_number": number, "bin_mass": in_bins.copy()}
    )
    return arrays | {
        "t": np.array([snapshot.t for snapshot in snapshots]),
        "mass": grid.mass,
        "width": grid.width,
        "edges": grid.edges[: grid.size + 1],
        "order": order,
        "m_star": np.divide(third, second, out=np.zeros(second.size), where=second > 0),
        "m_star_rate": np.array([snapshot.m_star_rate for snapshot in snapshots]),
        "moments": moments,
        "gel_mass": states[:, GEL].copy(),
        "m_front": grid.mass[[snapshot.last - 1 for snapshot in snapshots]],
    }


def _rounded(values: Array) -> Array:
    """To a part in two million, in place. Half of each number then takes no room on disk."""
    bits = values.view(np.int64)
    bits += 1 << 31
    bits &= -1 << 32
    return values


def _is_rough(tilt: Array, content: Array, h: float) -> Mask:
    """Only bins that hold a share of the mass count: far tails are steep, and stay as they are."""
    padded = np.zeros((len(tilt), tilt.shape[1] + 2))
    padded[:, 1:-1] = tilt
    change = np.abs(padded[:, 1:] - padded[:, :-1])
    change = np.maximum(change[:, 1:], change[:, :-1]) - 2 * h * np.abs(tilt)
    return np.asarray((change > _ROUGH) & (content > 1e-4 * content.sum(axis=1, keepdims=True)))
