"""What a run produces: arrays, the settings behind them, and why it stopped.

A stored dataset is declared here, as a field of Solution. The store and the docs follow from that.
"""

import json
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.contents import contents
from coagsurvey.core.diagnostics import Diagnostics
from coagsurvey.core.regime import Exponents
from coagsurvey.core.scales import Scales, Unit

if TYPE_CHECKING:
    import xarray

_PLAIN, _TIME, _MASS, _NUMBER = Unit(), Unit(time=1), Unit(mass=1), Unit(number=1)
_AMOUNT = Unit(mass=1, number=1)


class Dataset(NamedTuple):
    dimensions: tuple[str, ...]  # none for a dataset that is a dimension's scale
    help: str
    unit: Unit = Unit()  # for one along `order`, that of the order 0
    signed: bool = False
    in_coarse_grid_run: bool = True  # the coarse-grid run keeps only what the error estimates need
    budget: int = 0  # 1 for mass that a process has added, and -1 for mass that one has taken


def _stored(dimensions: str, unit: Unit, help: str, optional: bool = False, **traits: Any) -> Any:
    dataset = Dataset(tuple(dimensions.split()), help, unit, **traits)
    return field(default=None if optional else MISSING, metadata={"dataset": dataset})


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
    t: Array = _stored("", _TIME, "The output times")
    mass: Array = _stored("", _MASS, "The centre of each bin")
    width: Array = _stored("mass", _MASS, "Of each bin")
    order: Array = _stored("", _PLAIN, "Of the moments", signed=True)
    n: Array = _stored(
        "t mass",
        Unit(mass=-1, number=1),
        "Particles per unit mass at the bin's centre, or over the bin where the grid does not "
        "resolve the spectrum. From monomers it is n_k itself in the linear bins.",
    )
    m_star: Array = _stored("t", _MASS, "M_3 / M_2")
    m_star_rate: Array = _stored(
        "t",
        Unit(time=-1),
        "d ln m_* / dt, which keeps its digits where t has run out of them",
        signed=True,
    )
    moments: Array = _stored("t order", _NUMBER, "Of the sol")
    gel_mass: Array = _stored("t", _AMOUNT, "The mass that has left the grid")
    m_front: Array | None = _stored(
        "t",
        _MASS,
        "The heaviest active bin. Those above it only gather mass, or with collocation are empty.",
        True,
    )
    s: Array | None = _stored("", _PLAIN, "Laplace only: the transform's variable", True)
    transform: Array | None = _stored("t s", _PLAIN, "Laplace only: Σ k² n_k exp(−sk)", True)
    # The coarse-grid run: the same problem at another resolution, for the discretisation error.
    check: "Solution | None" = None
    edges: Array | None = _stored("", _MASS, "Of the bins: one more than `mass`", True)
    bin_number: Array | None = _stored(
        "t mass", _NUMBER, "The particles in each bin", True, in_coarse_grid_run=False
    )
    bin_mass: Array | None = _stored(
        "t mass", _AMOUNT, "Their mass", True, in_coarse_grid_run=False
    )
    source_mass: Array | None = _stored(
        "t", _AMOUNT, "Open systems: the mass fed so far", True, budget=1
    )
    sink_mass: Array | None = _stored(
        "t", _AMOUNT, "Open systems: the mass removed so far", True, budget=-1
    )
    peaks: Array | None = _stored("", _TIME, "With a cycle: the times of M_2's last maxima", True)
    largest: Array | None = _stored(
        "t", _MASS, "Finite systems: the heaviest particle's mass", True
    )
    largest_err: Array | None = _stored("t", _MASS, "Its standard error", True)
    moments_err: Array | None = _stored("t order", _NUMBER, "Those of `moments`", True)
    realization: Array | None = _stored("", _PLAIN, "Finite systems: each one's index", True)
    half_times: Array | None = _stored("realization", _TIME, "Its t_half, if all reached it", True)
    merge_times: Array | None = _stored("realization", _TIME, "Its t_merged, likewise", True)
    growth_mass: Array | None = _stored(
        "t", _AMOUNT, "With `growth`: the net mass gained so far", True, signed=True, budget=1
    )
    scan_time: Array | None = _stored("", _TIME, "With `measured`: the times of its scans", True)
    channel: Array | None = _stored(
        "", _MASS, "The middle of each channel. Total numbers have one, at 0.", True
    )
    channel_edges: Array | None = _stored("", _MASS, "One more than `channel`", True)
    measured: Array | None = _stored(
        "scan_time channel", _NUMBER, "The particles in it, or NaN if the scan has no value", True
    )
    modelled: Array | None = _stored("scan_time channel", _NUMBER, "The same in the run", True)

    @property
    def mu(self) -> float:
        return float(self.settings["mu"])

    @property
    def nu(self) -> float:
        return float(self.settings["nu"])

    @cached_property
    def exponents(self) -> Exponents:
        """The kernel's exponents, as a typed record. It is no part of the public interface."""
        return Exponents.from_attributes(self.settings)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What the run found out, as a typed record. It is no part of the public interface."""
        return Diagnostics.from_attributes(self.settings)

    def moment(self, order: float) -> Array:
        """M_order(t) of the sol, for a stored order."""
        for column, stored in enumerate(self.order.tolist()):
            if abs(stored - order) <= 1e-12:
                return self.moments[:, column]
        raise KeyError(f"moment {order:g} was not stored: add it to the `moments` setting")

    def to_xarray(self) -> "xarray.Dataset":
        """The run as xarray opens it from a results file. It needs the package xarray."""
        try:
            import xarray
        except ImportError:
            raise ImportError("to_xarray() needs xarray: pip install xarray") from None
        variables = {
            name: (DATASETS[name].dimensions or name, values, dataset_attributes(self, name))
            for name, values in stored_arrays(self).items()
        }
        return xarray.Dataset(variables, attrs=run_attributes(self))

    def __repr__(self) -> str:
        return f"<Solution {self.name}: {self.t.size} times to t = {self.t[-1]:.6g}>"


def edges_of(run: Solution) -> Array:
    """Of its bins. Format 1 has stored none, and there each centre is midway."""
    return np.append(0, run.width.cumsum()) + run.mass[0] / 2 if run.edges is None else run.edges


def all_grids(run: Solution) -> list[Solution]:
    """Return the run, its coarse-grid run, and then any further refinement levels."""
    return [run, *all_grids(run.check)] if run.check else [run]


class _Contents:
    """Stands for `bin_number` or `bin_mass`, and works it out if the bins did not store it."""

    def __init__(self, name: str, order: int) -> None:
        self._name, self._order = name, order

    def __set__(self, run: Solution, values: Array | None) -> None:
        vars(run)[self._name] = values

    def __get__(self, run: Solution | None, _owner: type) -> Any:
        if run is None or vars(run)[self._name] is not None or run.m_front is None:
            return run and vars(run)[self._name]
        return contents(run.n, run.mass, edges_of(run), self._order, run.moment(self._order))


for _order, _name in enumerate(("bin_number", "bin_mass")):
    setattr(Solution, _name, _Contents(_name, _order))

# With the scales first.
DATASETS: dict[str, Dataset] = dict(
    sorted(
        ((each.name, each.metadata["dataset"]) for each in fields(Solution) if each.metadata),
        key=lambda entry: bool(entry[1].dimensions),
    )
)
BUDGET_DATASETS = {name: dataset.budget for name, dataset in DATASETS.items() if dataset.budget}
ENDING = ("version", "stop_reason", "complete", "steps", "cpu_seconds")
UNSET = "none"  # the attribute of a setting that has no value


def stored_arrays(run: Solution) -> dict[str, Array]:
    return {name: values for name in DATASETS if (values := vars(run)[name]) is not None}


def run_attributes(run: Solution) -> dict[str, Any]:
    """The settings and the outcome, as values that netCDF has too."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict | list):
            return json.dumps(value)
        if isinstance(value, tuple):
            return np.array(value, dtype=float) if value else UNSET
        if isinstance(value, int):
            return int(value) if value < 2**63 else float(value)
        return UNSET if value is None else value

    found = run.settings | {key: getattr(run, key) for key in ENDING}
    return {key: plain(value) for key, value in found.items()}


def dataset_attributes(run: Solution, name: str) -> dict[str, str]:
    if Scales.of(run.settings) is None:
        return {}
    dataset = DATASETS[name]
    by_order = "kg^order " if "order" in dataset.dimensions else ""
    return {"units": by_order + dataset.unit.dimension.unit}


def rescaled(run: Solution, power: int) -> Solution:
    """A physical run from the solver's units to SI (1), or back (-1). Any other as it is."""
    if (scales := Scales.of(run.settings)) is None:
        return run
    arrays: dict[str, Any] = dict.fromkeys(DATASETS)
    for name, values in stored_arrays(run).items():
        by_order = scales.mass_unit**run.order if "order" in DATASETS[name].dimensions else 1
        arrays[name] = values * (scales.factor(DATASETS[name].unit) * by_order) ** power
    return replace(run, **arrays, check=run.check and rescaled(run.check, power))
