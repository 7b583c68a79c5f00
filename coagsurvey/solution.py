"""What a run produces: arrays, the settings behind them, and why it stopped."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """One run. The arrays have the names and shapes that they have in the results file."""

    name: str
    settings: dict[str, Any]
    version: str
    stop_reason: str
    complete: bool
    steps: int
    cpu_seconds: float
    t: Array  # (t)
    mass: Array  # (mass)
    width: Array  # (mass)
    order: Array  # (order)
    n: Array  # (t, mass): particles per unit mass
    m_star: Array  # (t): M_3 / M_2
    m_star_rate: Array  # (t): d ln m_* / dt, which keeps its digits where t has run out of them
    moments: Array  # (t, order)
    gel_mass: Array  # (t)
    m_front: Array | None = None  # (t), bins only: the mass of the heaviest active bin
    s: Array | None = None  # (s), Laplace only
    transform: Array | None = None  # (t, s), Laplace only: G_2(s) = sum k^2 n_k exp(-sk)
    # The same run at another resolution, which gives the error bars their share from the grid.
    check: "Solution | None" = field(default=None)
    edges: Array | None = None  # (mass + 1)
    bin_number: Array | None = None  # (t, mass): the particles in each bin
    bin_mass: Array | None = None  # (t, mass): their mass

    @property
    def mu(self) -> float:
        return float(self.settings["mu"])

    @property
    def nu(self) -> float:
        return float(self.settings["nu"])

    def moment(self, order: float) -> Array:
        """M_order(t) of the sol, for a stored order."""
        found = np.flatnonzero(np.isclose(self.order, order, rtol=0, atol=1e-12))
        if not found.size:
            raise KeyError(f"moment {order:g} was not stored: add it to the `moments` setting")
        return self.moments[:, found[0]]

    def __repr__(self) -> str:
        return f"<Solution {self.name}: {self.t.size} times to t = {self.t[-1]:.6g}>"
