"""What a run produces: arrays, the settings behind them, and why it stopped.

Every method returns its results as a `Solution`, and the store, the analysis and the figures take
nothing else. Each dataset of the results file is declared here, as a field of that class. The
file's layout and the table in docs/file-format.md follow from the declarations.

A *run* is one solved problem. It is *physical* if it has units, *open* if it has a process beside
coagulation, and *finite* if it simulates a finite number of particles many times over (its
realizations). The *sol* is the particles on the grid of masses, and mass that leaves the top of the
grid counts as gel. *Linear* bins hold one whole mass each, and *active* bins take part in mergers.

`Solution` is public and its datasets are in users' files. So a field may be added, as an optional
one at the end, but none may be renamed, moved or given another meaning. The attributes that
`run_attributes` and `dataset_attributes` give are stored too, and must not change either. The help
texts may be reworded, and `scripts/tables.py` then copies them into the docs.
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
    """The declaration of one array in a results file."""

    dimensions: tuple[str, ...]  # empty if the array labels a dimension, as `t` and `mass` do
    help: str  # its entry in the docs
    unit: Unit = Unit()  # in a physical run. For an array of moments, the unit of M_0.
    signed: bool = False  # its values may be negative
    in_coarse_grid_run: bool = True  # the coarse-grid run keeps only what the error estimates need
    budget: int = 0  # 1 for mass that a process has added, and -1 for mass that one has taken


def _stored(dimensions: str, unit: Unit, help: str, optional: bool = False, **traits: Any) -> Any:
    """Return a dataclass field that carries a `Dataset`.

    Args:
        dimensions: The names of the array's axes, with spaces between them.
        unit, help, traits: The other entries of the `Dataset`.
        optional: Only some runs have the array, and it is None by default. This is the bare `True`
            after the help text in the declarations below.
    """
    dataset = Dataset(tuple(dimensions.split()), help, unit, **traits)
    return field(default=None if optional else MISSING, metadata={"dataset": dataset})


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """One solved run: the spectrum and its moments at each output time, and the settings.

    `coagsurvey.solve` and `coagsurvey.load` return it. A physical run is in SI units. The arrays
    have the names and shapes that they have in the results file, and docs/file-format.md lists
    them all. One that does not apply to a run is None. For values with error estimates, hand the
    run to `coagsurvey.analyze`.

    Attributes:
        t: The output times.
        mass: The centre of each bin. From monomers, the first bins are the sizes 1, 2, 3, ...
        width: The width of each bin.
        n: The number of particles per unit mass, with the shape (t, mass).
        bin_number, bin_mass: The particles in each bin, and their mass, with the same shape.
        m_star: The characteristic mass M_3 / M_2 at each time.
        gel_mass: The mass that has left the grid by each time.
        name: The run's name, which ends in a hash of its settings.
        settings: The settings by the names of a config's keys, and what the run found out.
        mu, nu: The kernel's exponents, with A_ij ~ i^mu j^nu for i << j.
        stop_reason: Why the run ended, such as "t_end" or "grid_full".
        complete: False if the run failed, as by running out of time.
        check: The same problem on a coarser grid, from which the error estimates come.
        version, steps, cpu_seconds: The release that solved it, and what that took.

    Example:
        For A_ij = 1 from monomers, n_k = (t/2)^(k-1) / (1 + t/2)^(k+1).

        >>> import coagsurvey
        >>> run = coagsurvey.solve(mu=0, nu=0, t_end=2)
        >>> run.mass[:2].tolist(), run.n[-1, :2].round(3).tolist()
        ([1.0, 2.0], [0.25, 0.125])
    """

    name: str
    settings: dict[str, Any]
    version: str
    stop_reason: str
    complete: bool
    steps: int
    cpu_seconds: float
    t: Array = _stored("", _TIME, "The output times")
    mass: Array = _stored("", _MASS, "The centre of each bin")
    width: Array = _stored("mass", _MASS, "The width of each bin")
    order: Array = _stored("", _PLAIN, "The order of each stored moment", signed=True)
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
    moments: Array = _stored("t order", _NUMBER, "The moments of the sol")
    gel_mass: Array = _stored("t", _AMOUNT, "The mass that has left the grid")
    # From here on, a bare `True` marks an array as optional. See `_stored`.
    m_front: Array | None = _stored(
        "t",
        _MASS,
        "The heaviest active bin. Those above it only gather mass, or with collocation are empty.",
        True,
    )
    s: Array | None = _stored("", _PLAIN, "Laplace only: the transform's variable", True)
    transform: Array | None = _stored("t s", _PLAIN, "Laplace only: Σ k² n_k exp(−sk)", True)
    # The coarse-grid run: the same problem at another resolution, for the discretisation error.
    # A run with an `accuracy` is solved on a sequence of grids, its refinement levels. They form a
    # chain: run.check, run.check.check, and so on. The last has no `check`.
    check: "Solution | None" = None
    edges: Array | None = _stored(
        "", _MASS, "The edges of the bins, of which there is one more than of `mass`", True
    )
    bin_number: Array | None = _stored(
        "t mass", _NUMBER, "The particles in each bin", True, in_coarse_grid_run=False
    )
    bin_mass: Array | None = _stored(
        "t mass", _AMOUNT, "The mass in each bin", True, in_coarse_grid_run=False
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
    largest_err: Array | None = _stored("t", _MASS, "The standard error of `largest`", True)
    moments_err: Array | None = _stored(
        "t order", _NUMBER, "The standard errors of `moments`", True
    )
    realization: Array | None = _stored(
        "", _PLAIN, "Finite systems: the index of each realization", True
    )
    half_times: Array | None = _stored(
        "realization", _TIME, "Each realization's t_half, if all reached it", True
    )
    merge_times: Array | None = _stored(
        "realization", _TIME, "Each realization's t_merged, if all reached it", True
    )
    growth_mass: Array | None = _stored(
        "t", _AMOUNT, "With `growth`: the net mass gained so far", True, signed=True, budget=1
    )
    scan_time: Array | None = _stored("", _TIME, "With `measured`: the times of its scans", True)
    channel: Array | None = _stored(
        "", _MASS, "The middle of each channel. Total numbers have one, at 0.", True
    )
    channel_edges: Array | None = _stored("", _MASS, "The edges of the channels", True)
    measured: Array | None = _stored(
        "scan_time channel",
        _NUMBER,
        "The particles measured in each channel, or NaN if the scan has no value",
        True,
    )
    modelled: Array | None = _stored(
        "scan_time channel", _NUMBER, "The particles that the run has in each channel", True
    )

    @property
    def mu(self) -> float:
        """The kernel's exponent of the lighter mass, or NaN if the kernel is no power law."""
        return float(self.settings["mu"])

    @property
    def nu(self) -> float:
        """The kernel's exponent of the heavier mass, or NaN if the kernel is no power law."""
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
        """Return a moment of the sol, M_p = ∫ m^p n dm, at each output time.

        The sol is the particles that have not become gel. On bins, M_p is about Σ m^p n Δm with the
        widths Δm, but the value here is the solver's own.

        Args:
            order: p. The orders 0 to 3 are always stored, and the setting `moments` adds others.

        Raises:
            KeyError: If the run has not stored this order.
        """
        for column, stored in enumerate(self.order.tolist()):
            if abs(stored - order) <= 1e-12:
                return self.moments[:, column]
        raise KeyError(f"moment {order:g} was not stored. Add it to the setting `moments`.")

    def to_xarray(self) -> "xarray.Dataset":
        """Return the stored arrays as an `xarray.Dataset`, with the settings as its attributes.

        Raises:
            ImportError: If xarray is not installed.
        """
        try:
            import xarray
        except ImportError:
            raise ImportError(
                "to_xarray() needs xarray. Install it with: pip install xarray"
            ) from None
        variables = {
            name: (DATASETS[name].dimensions or name, values, dataset_attributes(self, name))
            for name, values in stored_arrays(self).items()
        }
        return xarray.Dataset(variables, attrs=run_attributes(self))

    def __repr__(self) -> str:
        return f"<Solution {self.name}: {self.t.size} times to t = {self.t[-1]:.6g}>"


def edges_of(run: Solution) -> Array:
    """Return the edges of the run's bins, which are worked out if they are not stored.

    Files of the first format have none. The bins are then taken to adjoin, and the first to be a
    linear bin, which reaches from half of its mass m_1 to 3 m_1 / 2.
    """
    if run.edges is not None:
        return run.edges
    return np.asarray(np.append(0, run.width.cumsum()) + run.mass[0] / 2)


def all_grids(run: Solution) -> list[Solution]:
    """Return the run, its coarse-grid run, and then any further refinement levels."""
    return [run, *all_grids(run.check)] if run.check else [run]


class _Contents:
    """The descriptor of `bin_number` or `bin_mass`, which works the array out from n if need be.

    To save room, a sectional run from monomers may store neither, and a coarse-grid run never does.
    The two are declared as ordinary fields, and the loop below this class then puts a descriptor in
    the place of each. Python calls its `__set__` when a `Solution` is made, and its `__get__` on
    each `run.bin_number`. What was really stored, which may be None, stays in `vars(run)`.

    Args:
        name: The name of the field.
        order: k, where the array is the integral of m^k n over each bin: 0 or 1.
    """

    def __init__(self, name: str, order: int) -> None:
        self._name, self._order = name, order

    def __set__(self, run: Solution, values: Array | None) -> None:
        vars(run)[self._name] = values

    def __get__(self, run: Solution | None, _owner: type) -> Any:
        if run is None:  # asked of the class, which gives the field's default
            return None
        stored = vars(run)[self._name]
        # Only the sectional and the collocation method store `m_front`, and only their n is on the
        # bins that `contents` assumes. The Laplace method and finite systems store none.
        has_bins = run.m_front is not None
        if stored is not None or not has_bins:
            return stored
        return contents(run.n, run.mass, edges_of(run), self._order, run.moment(self._order))


for _order, _name in enumerate(("bin_number", "bin_mass")):
    setattr(Solution, _name, _Contents(_name, _order))

_DECLARED = [(each.name, each.metadata["dataset"]) for each in fields(Solution) if each.metadata]
# Those that label a dimension come first, since a file must have them before the others.
DATASETS: dict[str, Dataset] = dict(sorted(_DECLARED, key=lambda pair: bool(pair[1].dimensions)))
# The datasets of the mass budget, each with its sign.
BUDGET_DATASETS = {name: dataset.budget for name, dataset in DATASETS.items() if dataset.budget}
# The attributes of a stored run that are no settings.
ENDING = ("version", "stop_reason", "complete", "steps", "cpu_seconds")
UNSET = "none"  # the attribute of a setting that has no value


def stored_arrays(run: Solution) -> dict[str, Array]:
    """Return the arrays that go into a file, without those that are worked out on demand."""
    arrays = {name: vars(run)[name] for name in DATASETS}
    return {name: values for name, values in arrays.items() if values is not None}


def run_attributes(run: Solution) -> dict[str, Any]:
    """Return the settings and the ending, in the few types that netCDF attributes can have."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict | list):
            return json.dumps(value)
        if isinstance(value, tuple):
            return np.array(value, dtype=float) if value else UNSET
        if isinstance(value, int):  # a bool becomes 0 or 1, and an attribute has 64 bits at most
            return int(value) if value < 2**63 else float(value)
        return UNSET if value is None else value

    found = run.settings | {key: getattr(run, key) for key in ENDING}
    return {key: plain(value) for key, value in found.items()}


def dataset_attributes(run: Solution, name: str) -> dict[str, str]:
    """Return the attribute that gives a dataset's SI unit, if the run is physical."""
    if Scales.of(run.settings) is None:
        return {}
    dataset = DATASETS[name]
    by_order = "kg^order " if "order" in dataset.dimensions else ""
    return {"units": by_order + dataset.unit.dimension.unit}


def rescaled(run: Solution, power: int) -> Solution:
    """Convert a physical run from the solver's units to SI (power 1), or back (power -1).

    The solver measures masses and numbers in units of the problem's own. A run without units is
    returned as it is.
    """
    scales = Scales.of(run.settings)
    if scales is None:
        return run
    arrays: dict[str, Any] = dict.fromkeys(DATASETS)
    for name, values in stored_arrays(run).items():
        # The moment M_p has the unit of M_0 times a mass to the power p.
        by_order = scales.mass_unit**run.order if "order" in DATASETS[name].dimensions else 1
        arrays[name] = values * (scales.factor(DATASETS[name].unit) * by_order) ** power
    return replace(run, **arrays, check=run.check and rescaled(run.check, power))
