"""What a run produces: arrays, the settings behind them, and why it stopped.

A stored dataset is declared here, as a field of Solution. The store and the docs follow from that.
"""

from dataclasses import MISSING, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array


class Dataset(NamedTuple):
    dimensions: tuple[str, ...]  # none for a dataset that is a dimension's scale
    help: str
    signed: bool = False
    in_check: bool = True  # the check run keeps only what the error bars need


def _stored(dimensions: str, help: str, default: Any = MISSING, **traits: Any) -> Any:
    dataset = Dataset(tuple(dimensions.split()), help, **traits)
    return field(default=default, metadata={"dataset": dataset})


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
    t: Array = _stored("", "The output times")
    mass: Array = _stored("", "The centre of each bin")
    width: Array = _stored("mass", "Of each bin")
    order: Array = _stored("", "Of the moments", signed=True)
    n: Array = _stored(
        "t mass",
        "Particles per unit mass at the bin's centre, or over the bin where the grid does not "
        "resolve the spectrum. From monomers it is n_k itself in the linear bins.",
    )
    m_star: Array = _stored("t", "M_3 / M_2")
    m_star_rate: Array = _stored(
        "t", "d ln m_* / dt, which keeps its digits where t has run out of them", signed=True
    )
    moments: Array = _stored("t order", "Of the sol, integrated over each bin's power law")
    gel_mass: Array = _stored("t", "The mass that has left the grid")
    m_front: Array | None = _stored(
        "t", "Bins only: the heaviest active bin. Those above it only gather mass.", None
    )
    s: Array | None = _stored("", "Laplace only: the transform's variable", None)
    transform: Array | None = _stored("t s", "Laplace only: G_2(s) = Σ k² n_k exp(−sk)", None)
    # The same run at another resolution, which gives the error bars their share from the grid.
    check: "Solution | None" = None
    edges: Array | None = _stored("", "Of the bins: one more than `mass`", None)
    bin_number: Array | None = _stored("t mass", "The particles in each bin", None, in_check=False)
    bin_mass: Array | None = _stored("t mass", "Their mass", None, in_check=False)

    @property
    def mu(self) -> float:
        return float(self.settings["mu"])

    @property
    def nu(self) -> float:
        return float(self.settings["nu"])

    def moment(self, order: float) -> Array:
        """M_order(t) of the sol, for a stored order."""
        found = np.flatnonzero(np.abs(self.order - order) <= 1e-12)
        if not found.size:
            raise KeyError(f"moment {order:g} was not stored: add it to the `moments` setting")
        return self.moments[:, found[0]]

    def __repr__(self) -> str:
        return f"<Solution {self.name}: {self.t.size} times to t = {self.t[-1]:.6g}>"


# With the scales first.
DATASETS: dict[str, Dataset] = dict(
    sorted(
        ((each.name, each.metadata["dataset"]) for each in fields(Solution) if each.metadata),
        key=lambda entry: bool(entry[1].dimensions),
    )
)
