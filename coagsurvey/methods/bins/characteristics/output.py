"""Collects the outputs of a run that follows its particles' paths, as the datasets of a `Solution`.

Such a run has growth and no mergers. At each output, `driver.py` hands over the particles as groups
of equal ones, each with its position x = ln m and its number N. From those:

- The spectrum is a histogram: each group is counted into the bin of the grid that it lies in.
- The moments M_p = Σ N exp(p x) come from the groups directly, and so have no error from the bins.
- The mass gained by growth follows from the conservation of mass: it is the change of M_1, plus
  what the sink has taken.

The datasets' names and shapes belong to the file format. They must be those that the sectional
method gives in `../output.py`, since the same code stores and analyses both kinds of run. Users'
files depend on them, so they must not change. Nothing here is a tuning parameter.
"""

import math
from dataclasses import replace

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.characteristics.particles import Particles
from coagsurvey.methods.bins.characteristics.rates import NodeRates
from coagsurvey.methods.bins.plan import Plan


class BinnedOutputs:
    """The outputs of one run so far."""

    def __init__(self, plan: Plan, rates: NodeRates) -> None:
        self.log_edges = np.log(plan.grid.edges[: plan.grid.size + 1])  # the bins' edges in x
        self._plan = plan
        self._rates = rates
        self._orders = np.array(plan.schedule.orders)  # of the stored moments
        # For each output time, that output's entry in each dataset.
        self._outputs: dict[float, dict[str, Array | float]] = {}
        self._highest_bin = 0  # that any particle has reached

    @property
    def grid(self) -> Grid:
        """The bins that are stored: those that the particles have reached, and some empty ones."""
        whole = self._plan.grid
        return replace(whole, size=min(self._highest_bin + self._plan.headroom, whole.size))

    def add(self, t: float, particles: Particles, sink_mass: float) -> None:
        """Record the particles at time t, and the mass that the sink has taken up to then.

        This replaces any output at the same time. Particles beyond the grid count in its end bins.
        """
        x, number = particles
        grid = self._plan.grid
        bins = np.searchsorted(self.log_edges, x, side="right") - 1
        bins = bins.clip(0, grid.size - 1)
        highest_bin = int(bins.max(initial=0))
        self._highest_bin = max(self._highest_bin, highest_bin)
        self._outputs[t] = {
            "bin_number": np.bincount(bins, number, grid.size).astype(float),
            "bin_mass": np.bincount(bins, number * np.exp(x), grid.size).astype(float),
            "moments": np.exp(self._orders[:, None] * x) @ number,
            "m_star_rate": self._m_star_rate(t, particles),
            "m_front": grid.mass[highest_bin],  # the mass of the heaviest bin with particles
            "sink_mass": sink_mass,
        }

    def arrays(self) -> dict[str, Array]:
        """Return all the datasets, by their names."""
        grid = self.grid
        outputs = list(self._outputs.values())
        arrays = {name: np.array([output[name] for output in outputs]) for name in outputs[0]}
        for name in ("bin_number", "bin_mass"):
            arrays[name] = arrays[name][:, : grid.size]
        orders = self._plan.schedule.orders
        m1, m2, m3 = (arrays["moments"][:, orders.index(order)] for order in (1, 2, 3))
        zeros = np.zeros(len(outputs))
        return arrays | {
            "t": np.array(list(self._outputs)),
            "mass": grid.mass,
            "width": grid.width,
            "edges": grid.edges[: grid.size + 1],
            "order": self._orders,
            "n": arrays["bin_number"] / grid.width,
            "m_star": np.divide(m3, m2, out=zeros.copy(), where=m2 > 0),
            "gel_mass": zeros,  # such a run has no source, and stops at the top of the grid
            "source_mass": zeros,
            "growth_mass": m1 - m1[0] + arrays["sink_mass"],
        }

    def log_diameter(self, particles: Particles) -> tuple[float, float] | None:
        """Return the mean of ln D by number and its standard deviation, for D in metres.

        D is a particle's diameter. Return None for a run without units, or with no particles left.
        """
        scales = self._plan.problem.scales
        if not (scales and particles.number.any()):
            return None
        kilograms = scales.mass_unit * np.exp(particles.x)
        logs = np.log(scales.material.diameter(kilograms))
        mean = float(np.average(logs, weights=particles.number))
        variance = np.average((logs - mean) ** 2, weights=particles.number)
        return mean, math.sqrt(variance)

    def _m_star_rate(self, t: float, particles: Particles) -> float:
        """Return d ln m_* / dt, where m_* = M_3 / M_2 is the typical mass.

        With the speed v = dx/dt and the sink's rate s, a particle's part in M_p changes at the
        relative rate p v - s. So d ln M_p / dt is the mean of that, weighted with those parts.
        """
        x, number = particles
        if not number.any():
            return 0.0
        speed, sink = self._rates.at(t, x)
        sink_rate = 0.0 if sink is None else sink

        def log_rate_of_moment(order: int) -> float:
            parts = number * np.exp(order * (x - x.max()))  # scaled against overflow
            return float(parts @ (order * speed - sink_rate) / (parts.sum() + 1e-300))

        return log_rate_of_moment(3) - log_rate_of_moment(2)
