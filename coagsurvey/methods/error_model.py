"""What a method knows of the errors of its own runs, and the terms that all methods share.

The analysis measures a value on each of a run's grids, and knows the errors of that measurement.
It then hands the values to the method's `ErrorModel`, which adds the errors of the discretisation.
So the analysis never asks which method ran, and a new method brings its own terms with it.

A run's *coarse-grid run*, `run.check`, solves the same problem at a lower resolution. A *refined*
run is one whose grid was made finer until it reached the config's `accuracy`. m_* = M_3 / M_2 is
the characteristic mass, where M_p is a moment of the spectrum n(m). The paper is Lee (2001).

A function under `@error_term` is one named term, and the first paragraph of its docstring is copied
into docs/method.md. Users' scripts see the function's name in the results, so it must not change.
The safety factor, `precision` and the factor `calibrated` (the docstrings' C) change no solution.
But lowering one can make the errors too small, so run `scripts/calibrate.py` after a change. The
methods of `ErrorModel` are defaults, which a numerical method overrides as it needs.
"""

import abc
import enum
from typing import TypeVar

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.estimate import BOUND, ErrorTerm, Estimate, error_term
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.solution import Solution

Values = TypeVar("Values", float, Array)

# Roache's safety factor for a scheme whose order has been confirmed on three or more grids:
# P. J. Roache (1998), "Verification and Validation in Computational Science and Engineering".
_ROACHE_SAFETY_FACTOR = 1.25


class Observable(enum.Enum):
    """The kind of a measured value, which decides the terms that a method gives it."""

    # The first two have forgotten the initial condition.
    ANOMALOUS_EXPONENT = enum.auto()  # one that the dynamics decide, and not the kernel's degree
    SHAPE = enum.auto()  # any other exponent, or another feature of a scaling or a steady state
    GEL_TIME = enum.auto()
    CRITICAL_TIME = enum.auto()  # when a runaway spectrum reaches infinite mass
    HALF_MASS_TIME = enum.auto()  # when the heaviest particle, or the gel, holds half of the mass
    HALVING_TIME = enum.auto()  # when the number of particles has fallen to half
    MISFIT = enum.auto()  # the relative difference between the run and measurements
    # The others describe the last output.
    GEL_MASS = enum.auto()
    NUMBER = enum.auto()
    MASS = enum.auto()
    SECOND_MOMENT = enum.auto()
    MEAN_DIAMETER = enum.auto()
    GSD = enum.auto()  # the geometric standard deviation of the diameter

    @property
    def counts_particles(self) -> bool:
        """Whether every particle has the same weight in the value, however small it is."""
        return self in (
            Observable.NUMBER,
            Observable.HALVING_TIME,
            Observable.MEAN_DIAMETER,
            Observable.GSD,
        )


def grid_convergence_index(change: Values, ratio: float, order: float) -> Values:
    """Return Roache's index 1.25 (f_coarse - f) / (r^p - 1), with its sign.

    Args:
        change: f_coarse - f, the value on the coarser grid less that on the finer one.
        ratio: r, the coarser grid's spacing over the finer grid's.
        order: p, the power of the spacing with which the error falls.
    """
    return change * (_ROACHE_SAFETY_FACTOR / float(ratio**order - 1))


@error_term(BOUND, "Sectional and Laplace runs", Remedy.MORE_BINS, signed=True)
def discretisation(change: float, ratio: float, order: float) -> float:
    """The error of the grid, as Roache's grid convergence index 1.25 Δ / (r^p − 1). Here Δ is the
    value's difference from the coarse-grid run, r is the ratio of the two spacings (mostly 2), and
    p is the order of the method. At the defaults that is 1.25 Δ / 3.
    """
    return grid_convergence_index(change, ratio, order)


@error_term(BOUND, "Most values", Remedy.LOWER_RTOL, calibrated=0.1, order=4)
def time_stepping(tolerance: float) -> float:
    """The irregular error that the time steps leave in each stored number. It is a relative C ×
    `rtol` (C δ_M³ for the paper's stepper), and no less than the precision floor. In an exponent it
    is that, divided by a window's width in ln m_*, and times q / (1 − q) if that is above 1.

    The regular part of the steps' error is in `discretisation`, since the coarse-grid run has a
    looser tolerance. As the grid's spacing h is refined, the tolerance falls as h^4. This function
    gives only the relative error. The analysis applies the factors for an exponent, where q is the
    ratio of the last two changes in the sequence that it extrapolates.
    """
    return tolerance


@error_term(BOUND, "All values", None)
def precision_floor(error: float, least_error: float) -> float:
    """What it takes to bring the total up to 1e-7, or to 1e-9 in a refined run. That is relative to
    the value, but absolute for a slope or the like. Further digits have not been verified.
    """
    return max(least_error - error, 0.0)


@error_term(BOUND, "`misfit`", Remedy.MORE_BINS, order=2)
def channel_discretisation(grid_errors: float, measured_total: float) -> float:
    """It takes the place of `discretisation`. The grid convergence index is summed over the
    channels and the scans without its sign, and divided by the measured total.

    A *scan* is a size distribution measured at one time, and a *channel* is one of its intervals.
    By the triangle inequality the sum bounds the change of the misfit. The misfit's own difference
    between two grids does not, since the channels' errors can cancel in it by chance.
    """
    return grid_errors / measured_total


class ErrorModel(abc.ABC):
    """The errors of one run on one grid. The run is in the solver's units."""

    def __init__(self, run: Solution) -> None:
        self.run = run

    @property
    @abc.abstractmethod
    def order(self) -> float:
        """The power of the spacing with which the method's error falls."""

    @property
    def precision(self) -> float:
        """The least relative error that is claimed."""
        return 1e-7

    @property
    def step_tolerance(self) -> float:
        """The relative error that one time step may make."""
        return float(self.run.settings["rtol"] or 0.0)

    @property
    def step_noise(self) -> ErrorTerm:
        """The relative error of any one stored number, from the time steps."""
        term = time_stepping(self.step_tolerance)
        return term._replace(size=max(term.size, self.precision))

    @property
    def is_very_coarse(self) -> bool:
        """Whether the error of the grid is so large that the range can look too short."""
        return False

    @property
    def is_below_default(self) -> bool:
        """Whether the grid is coarser than that of a run without an `accuracy`."""
        return False

    @property
    def is_cut_off_at_front(self) -> bool:
        """Whether the spectrum is cut off above `m_front`, the heaviest mass that takes part."""
        return True

    @property
    def has_used_its_range(self) -> bool:
        """Whether the run got to the end of its range of masses, so that a longer one matters."""
        return True

    @property
    def why_not_refined(self) -> Reason:
        """Why a run that asks for an `accuracy` was solved at one resolution only."""
        return Reason(Cause.ONE_RESOLUTION, Remedy.LESS_ACCURACY)

    @property
    def distorts_initial_condition(self) -> bool:
        """Whether the scheme errs in the first mergers by an amount that no finer grid removes."""
        return False

    def grids(self) -> list[Solution]:
        """Return the run, its coarse-grid run if it has one, and any further grids that count."""
        return [self.run, self.run.check] if self.run.check else [self.run]

    def adapted(self, reason: Reason) -> Reason:
        """Return the reason with a remedy that this run can take.

        The analysis names its remedies by the keys of a sectional run without an `accuracy`.
        """
        return reason

    def spacing_ratio(self, other: Solution) -> float:
        """Return the spacing of another grid over that of this run."""
        return other.diagnostics.spacing / self.run.diagnostics.spacing

    def grid_error(self, values: Values, on_coarse_grid: Values) -> Values:
        """Return by how much these values are too high, given those of the coarse-grid run."""
        assert self.run.check
        ratio = self.spacing_ratio(self.run.check)
        return grid_convergence_index(on_coarse_grid - values, ratio, self.order)

    def step_error_in_spectrum(self, slope: Array) -> Array:
        """Return the time steps' relative error in n, where d ln n / d ln m has these values."""
        return np.full_like(slope, self.step_noise.size)

    def position_error_in_spectrum(self, depth: Array) -> Array:
        """Return the irregular part of the grid's error in ln n, for a self-similar spectrum.

        Args:
            depth: How far ln(m² n) is from its value at m_*, at each point.
        """
        return np.zeros_like(depth)

    def channel_term(self) -> ErrorTerm:
        """Return the error of the misfit that comes from the resolution."""
        run, coarse = self.run, self.run.check
        assert run.measured is not None and run.modelled is not None and run.scan_time is not None
        assert coarse and coarse.modelled is not None
        # The misfit leaves out a scan at t = 0, and the channels that have no measurement.
        compared = (run.scan_time > 0)[:, None] & np.isfinite(run.measured)
        grid_errors = self.grid_error(run.modelled[compared], coarse.modelled[compared])
        return channel_discretisation(np.abs(grid_errors).sum(), run.measured[compared].sum())

    def terms_of_one_grid(self, observable: Observable, value: float) -> list[ErrorTerm]:
        """Return the method's terms that this grid shows by itself, such as its truncation."""
        return []

    def why_unreliable(self, observable: Observable) -> Reason | None:
        """Return why the method's terms cannot be trusted to bound a value's error, if so."""
        return None

    def converged(self, observable: Observable, on_grids: dict[Solution, Estimate]) -> Estimate:
        """Return the best value, with the terms that come from comparing the grids.

        Args:
            on_grids: The estimate on this run, on its coarse-grid run, and on any further grids.
        """
        assert self.run.check
        own, coarse = on_grids[self.run], on_grids[self.run.check]
        ratio = self.spacing_ratio(self.run.check)
        return own.with_terms(discretisation(coarse.value - own.value, ratio, self.order))
