"""Turns the masses in the bins into the spectrum and its moments."""

from typing import Any

import numpy as np

from coagsurvey.solution import Array
from coagsurvey.solvers.bins.grid import Grid
from coagsurvey.solvers.bins.system import Snapshot


def describe(grid: Grid, snapshots: list[Snapshot], orders: tuple[float, ...]) -> dict[str, Any]:
    """The arrays of a Solution. Each bin's power law is integrated, and read at the centre."""
    linear, h = grid.per_decade, grid.spacing
    top = grid.edges[linear + 1 : grid.size + 1]
    centre = np.log(grid.mass[-1] / top[-1]) / h
    order = np.array(orders)
    weights = np.concatenate([grid.mass[:linear], top]) ** (order[:, None] - 1)
    n, moments = np.zeros((len(snapshots), grid.size)), np.empty((len(snapshots), order.size))
    for row, snapshot in enumerate(snapshots):
        end = max(int(np.flatnonzero(snapshot.state[:-1]).max(initial=0)) + 1, linear)
        content, tilt = snapshot.state[:end], snapshot.tilt[linear:end]
        mean = _mean_exponential(tilt)
        n[row, :linear] = content[:linear] / grid.mass[:linear]
        per_log = content[linear:] * np.exp(tilt * centre) / (mean * h)
        n[row, linear:end] = per_log / grid.mass[linear:end] / grid.mass[linear:end]
        shares = weights[:, :end] * content
        shares[:, linear:] *= _mean_exponential(tilt + (order[:, None] - 1) * h) / mean
        moments[row] = shares.sum(axis=1)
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
