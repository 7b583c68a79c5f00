"""Turns the masses in the bins into the spectrum and its moments."""

from typing import Any

import numpy as np

from coagsurvey.solution import Array
from coagsurvey.solvers.bins.grid import Grid
from coagsurvey.solvers.bins.system import Snapshot

_ROWS_AT_ONCE = 16  # few enough to skip most of the empty bins, and to stay in the cache


def describe(grid: Grid, snapshots: list[Snapshot], orders: tuple[float, ...]) -> dict[str, Any]:
    """The arrays of a Solution. Each bin's power law is integrated, and read at the centre."""
    linear, h, order = grid.per_decade, grid.spacing, np.array(orders)
    top = grid.edges[linear + 1 : grid.size + 1]
    centre = np.log(grid.mass[-1] / top[-1]) / h
    weights = np.concatenate([grid.mass[:linear], top]) ** (order[:, None] - 1)
    n, moments = np.zeros((len(snapshots), grid.size)), np.empty((len(snapshots), order.size))
    for first in range(0, len(snapshots), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        content = np.array([snapshot.state[:-1] for snapshot in snapshots[rows]])
        end = max(int(np.flatnonzero(content.any(axis=0)).max(initial=0)) + 1, linear)
        tilt = np.array([snapshot.tilt[linear:end] for snapshot in snapshots[rows]])
        mass, mean = grid.mass[linear:end], _mean_exponential(tilt)
        n[rows, :linear] = content[:, :linear] / grid.mass[:linear]
        n[rows, linear:end] = content[:, linear:end] * np.exp(tilt * centre) / (mean * h * mass**2)
        for column, power in enumerate(order - 1):
            shares = weights[column, :end] * content[:, :end]
            if power:
                shares[:, linear:] *= _mean_exponential(tilt + power * h) / mean
            moments[rows, column] = shares.sum(axis=1)
    return {
        "t": np.array([snapshot.t for snapshot in snapshots]),
        "mass": grid.mass,
        "width": grid.width,
        "order": order,
        "n": n,
        "m_star": moments[:, orders.index(3)] / moments[:, orders.index(2)],
        "m_star_rate": np.array([snapshot.m_star_rate for snapshot in snapshots]),
        "moments": moments,
        "gel_mass": np.array([snapshot.state[-1] for snapshot in snapshots]),
        "m_front": grid.mass[[snapshot.last - 1 for snapshot in snapshots]],
    }


def _mean_exponential(slope: Array) -> Array:
    """The mean of exp(slope u) over -1 < u < 0."""
    safe = np.where(slope == 0, 1e-300, slope)
    return -np.expm1(-safe) / safe
