"""Counts particles that have followed their paths into the bins, as the arrays of a Solution."""

import math
from dataclasses import replace

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.characteristics.particles import Particles
from coagsurvey.methods.bins.characteristics.rates import NodeRates
from coagsurvey.methods.bins.plan import Plan


class BinnedOutputs:
    """The outputs of one run."""

    def __init__(self, plan: Plan, rates: NodeRates) -> None:
        self._plan, self._rates = plan, rates
        self.cuts = np.log(plan.grid.edges[: plan.grid.size + 1])  # the bins' edges in ln m
        self._orders = np.array(plan.schedule.orders)
        self._rows: dict[float, dict[str, Array | float]] = {}  # by time
        self._highest_bin = 0

    @property
    def grid(self) -> Grid:
        """The bins that are stored: those that the particles have reached, and some room."""
        whole = self._plan.grid
        return replace(whole, size=min(self._highest_bin + self._plan.headroom, whole.size))

    def add(self, t: float, particles: Particles, sink_mass: float) -> None:
        x, number = particles
        grid = self._plan.grid
        bins = (np.searchsorted(self.cuts, x, side="right") - 1).clip(0, grid.size - 1)
        front = int(bins.max(initial=0))
        self._highest_bin = max(self._highest_bin, front)
        self._rows[t] = {
            "bin_number": np.bincount(bins, number, grid.size).astype(float),
            "bin_mass": np.bincount(bins, number * np.exp(x), grid.size).astype(float),
            "moments": np.exp(self._orders[:, None] * x) @ number,
            "m_star_rate": self._m_star_rate(t, particles),
            "m_front": grid.mass[front],
            "sink_mass": sink_mass,
        }

    def arrays(self) -> dict[str, Array]:
        grid, rows = self.grid, list(self._rows.values())
        arrays = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        for name in ("bin_number", "bin_mass"):
            arrays[name] = arrays[name][:, : grid.size]
        orders = self._plan.schedule.orders
        first, second, third = (arrays["moments"][:, orders.index(order)] for order in (1, 2, 3))
        nothing = np.zeros(len(rows))
        return arrays | {
            "t": np.array(list(self._rows)),
            "mass": grid.mass,
            "width": grid.width,
            "edges": grid.edges[: grid.size + 1],
            "order": self._orders,
            "n": arrays["bin_number"] / grid.width,
            "m_star": np.divide(third, second, out=nothing.copy(), where=second > 0),
            "gel_mass": nothing,
            "source_mass": nothing,
            "growth_mass": first - first[0] + arrays["sink_mass"],
        }

    def log_diameter(self, particles: Particles) -> tuple[float, float] | None:
        """Return the mean of ln D by number and its standard deviation, with D in metres."""
        scales = self._plan.problem.scales
        if not (scales and particles.number.any()):
            return None
        logs = np.log(scales.material.diameter(scales.mass_unit * np.exp(particles.x)))
        mean = float(np.average(logs, weights=particles.number))
        return mean, math.sqrt(np.average((logs - mean) ** 2, weights=particles.number))

    def _m_star_rate(self, t: float, particles: Particles) -> float:
        """Return d ln (M_3 / M_2) / dt. A particle's part in M_k changes at the rate k v - s."""
        x, number = particles
        if not number.any():
            return 0.0
        flow = self._rates.frozen(t, x)
        sink = 0.0 if flow.sink is None else flow.sink
        rates = []
        for order in (2, 3):
            parts = number * np.exp(order * (x - x.max()))
            rates.append(parts @ (order * flow.speed - sink) / (parts.sum() + 1e-300))
        return float(rates[1] - rates[0])
