"""Measures the result fields of a run, and gives every value its whole error estimate.

`measure` is the entry point. A *field* is a reported quantity, and an *estimator* is a function
that reads one off a run's arrays. `fields.py` declares both. Every run comes with a *coarse-grid
run*, `run.check`, which is the same problem at a lower resolution. For each field:

1. Its estimator measures the value on the run and on its coarse-grid run, with the error terms of
   that measurement. With an `accuracy` it does so on the other refinement levels too.
2. The method's error model adds the terms of the discretisation, and may extrapolate the value.
3. An exponent needs a spectrum that has collapsed onto a scaling function, as its characteristic
   mass m_* grows. It is then set against a second way of measuring it, if there is one.
4. If the total error is larger than the field allows, the value is *withheld*: the user gets a
   reason in its place. That comes from the terms that make up most of the error.

M_k is the k-th moment of the spectrum, and m_* = M_3 / M_2. A `History` is the run on one grid,
with the outputs that can be used. A config's `accuracy` is reached on a sequence of grids, the
*refinement levels*. A *closed* system has coagulation alone, and a *physical* run has units.

A value must never be reported without its error, and all grids must be measured over one range of
m_*. `_FRAGMENTS_SHIFT` and `_FIRST_ORDER_LIMITS` are heuristics that decide only which values are
withheld. `_RANGE_SLACK` picks the last output that is used, and so can shift a value. A new field
needs no change in this module, and nothing here may ask which method solved the run: that is for
its `ErrorModel`.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from coagsurvey.analysis import runaway
from coagsurvey.analysis.collapse import why_not_collapsed
from coagsurvey.analysis.field import Estimator, Field
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.history import History, error_model_of, longer_run, traits_of
from coagsurvey.analysis.second_ways import cross_check
from coagsurvey.analysis.withheld import (
    CUT_BY_N_MIN,
    PAST_RUNAWAY,
    TAIL_OF_A_MODE,
    WithheldError,
    why_incomplete,
)
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.predicates import is_finite, is_open, number_diverges, varies
from coagsurvey.core.reasons import Cause, Reason, Remedy
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, KEEPS_MASS, SCALING_ROOM
from coagsurvey.core.scales import Scales, Unit
from coagsurvey.core.solution import Solution, rescaled
from coagsurvey.methods.error_model import Observable, precision_floor
from coagsurvey.store.outdated import Flaw, Spoils, flaw_of

# If the number of fragments diverges, a value is kept only if it moves by less than this when the
# grid follows them to another smallest mass.
_FRAGMENTS_SHIFT = 0.01
# The error terms with these remedies are estimates to first order. Where they make up most of an
# error, that is not trusted past the relative size given here.
_FIRST_ORDER_LIMITS: dict[Remedy | None, float] = {
    Remedy.LOWER_N_MIN: 0.5,
    Remedy.MORE_LINEAR_BINS: 0.5,
    Remedy.EARLIER_T_END: 0.05,
    Remedy.DEFINITE_END: 0.05,
}
_RANGE_SLACK = 1.15  # a factor on the highest m_* that all grids share, so that its output is kept

NUMBER_DIVERGES = Reason(Cause.NUMBER_DIVERGES, Remedy.GIVE_SMALLEST_MASS)

Estimates = dict[str, Estimate]  # by the name of the field


class Measurements(NamedTuple):
    """All that was measured on one run. The mappings are by the name of the field."""

    found: Estimates
    withheld: dict[str, Reason]
    # The same values on the coarse-grid run, with only the terms that one grid shows by itself.
    on_coarse_grid: Estimates
    # Whether the spectrum has collapsed, or None if the run is of no kind that could.
    is_self_similar: bool | None = None


def measure(run: Solution, fields: Iterable[Field] = FIELDS.values()) -> Measurements:
    """Measure those of the fields that apply to the run, in the units of its config."""
    measurer = Measurer(rescaled(run, -1))  # -1 converts from SI to the solver's units
    measured = Measurements({}, {}, {})
    scales = Scales.of(run.settings)
    for field in fields:
        to_si = scales.factor(field.unit) if scales and isinstance(field.unit, Unit) else 1
        for estimator in field.estimators:  # the first to succeed gives the value
            if not estimator.applies(run):
                continue
            try:
                estimate, on_coarse_grid = measurer.measure(field, estimator)
            except WithheldError as error:
                measured.withheld[field.name] = measurer.errors.adapted(error.reason)
                continue
            measured.found[field.name] = estimate.scaled(to_si)
            measured.on_coarse_grid[field.name] = on_coarse_grid.scaled(to_si)
            measured.withheld.pop(field.name, None)
            break
    return measured._replace(is_self_similar=measurer.is_self_similar)


def flaw(run: Solution) -> Flaw | None:
    """Return the known fault that the run has, if an earlier release with one has solved it."""
    attributes = run.settings | {"stop_reason": run.stop_reason}
    read_dataset = partial(getattr, run)
    return flaw_of(run.version, attributes, read_dataset)


def has_scaling(run: Solution) -> bool:
    """Return whether the run is of a kind that has scaling exponents."""
    return _why_no_scaling(rescaled(run, -1)) is None


class Measurer:
    """Measures one run, in the solver's units. An estimator is run once for all its fields.

    Attributes:
        errors: What the run's method knows of its own errors.
    """

    def __init__(self, run: Solution) -> None:
        self.run = run
        self.errors = error_model_of(run)
        self._flaw = flaw(run)
        # By an estimator's function: what it found on each grid, or why it found nothing.
        self._results: dict[object, dict[History, Estimates] | WithheldError] = {}

    def measure(self, field: Field, estimator: Estimator) -> tuple[Estimate, Estimate]:
        """Return the field's estimate, and that of the coarse-grid run alone.

        Raises:
            WithheldError: The run cannot support the value.
        """
        self._require_sound(field)
        self._require_applicable(estimator)
        if estimator.needs_collapse:
            self.histories[0].require_scaling()
            if self.why_not_collapsed:
                raise WithheldError(self.why_not_collapsed)
        found, on_coarse_grid = self._converged(field, estimator)
        if reason := self.errors.why_unreliable(field.observable):
            raise WithheldError(reason)

        scale = abs(found.value) if field.relative else 1  # which the limits on the error refer to
        # No error is taken to be smaller than the method's own precision.
        found = found.with_terms(precision_floor(found.error, self.errors.precision * scale))
        if estimator.second_way:
            with suppress(WithheldError):  # a run may be too short for it
                self._require_applicable(estimator.second_way)
                other, _ = self._converged(field, estimator.second_way)
                found = found.with_terms(cross_check(found, other))
        self._require_small_error(found, scale, field, estimator)
        return found, on_coarse_grid

    def _require_small_error(
        self, found: Estimate, scale: float, field: Field, estimator: Estimator
    ) -> None:
        """Withhold a value that depends on the smallest fragment, or whose error is too large."""
        if number_diverges(self.run):  # the coarse-grid run then has another smallest fragment
            moves = abs(found.known_bias) > _FRAGMENTS_SHIFT * scale
            if moves or field.observable.counts_particles:
                raise WithheldError(NUMBER_DIVERGES)
        widest = estimator.widest or field.widest * scale
        if found.remedy in _FIRST_ORDER_LIMITS:
            widest = min(widest, _FIRST_ORDER_LIMITS[found.remedy] * scale)
        if not (math.isfinite(found.value + found.error) and found.error <= widest):
            raise WithheldError(self._why_too_uncertain(found))

    @cached_property
    def why_not_collapsed(self) -> Reason | None:
        """Why the spectrum does not count as self-similar, or None if it does."""
        return why_not_collapsed(self.histories[0])

    @property
    def is_self_similar(self) -> bool | None:
        """Whether the spectrum has collapsed, or None if the run is of no kind that could."""
        run = self.run
        is_spoilt = self._flaw is not None and self._flaw.spoils is Spoils.EVERYTHING
        if run.exponents.regime not in (*KEEPS_MASS, GELLING) or is_spoilt:
            return None
        if _why_no_scaling(run) or why_incomplete(run):
            return None
        return self.why_not_collapsed is None

    def _converged(self, field: Field, estimator: Estimator) -> tuple[Estimate, Estimate]:
        """Return what one estimator finds on all the grids together, and on the coarse one."""
        on_grids = {}
        for history, estimates in self._on_each_grid(estimator).items():
            own = estimates[field.name]
            terms = history.errors.terms_of_one_grid(field.observable, own.value)
            on_grids[history.run] = own.with_terms(*terms)
        found = self.errors.converged(field.observable, on_grids)
        return found, on_grids[self.run.check or self.run]

    def _require_sound(self, field: Field) -> None:
        """Withhold what an incomplete run, or a fault of an earlier release, has spoilt."""
        run = self.run
        if not is_finite(run) and (reason := why_incomplete(run)):
            raise WithheldError(reason)
        if self._flaw is None or self._flaw.spoils is Spoils.NO_FIELD:
            return
        # Any lesser fault spoils the times and the moments, but not the exponents and the shapes.
        is_amount = field.observable not in (Observable.ANOMALOUS_EXPONENT, Observable.SHAPE)
        if self._flaw.spoils is Spoils.EVERYTHING or is_amount:
            raise WithheldError(Reason(Cause.OUTDATED, Remedy.REDO, detail=self._flaw.reason))

    def _require_applicable(self, estimator: Estimator) -> None:
        """Withhold what the kind of the problem, or the method, cannot give."""
        run = self.run
        reason = _why_no_scaling(run) if estimator.needs_scaling else None
        # The time of gelation and the gel's mass exist with a logarithm too, unlike the exponents.
        is_exponent = estimator.needs_collapse or estimator.needs_powers
        if reason and (is_exponent or reason.cause is not Cause.LOGARITHM):
            raise WithheldError(reason)
        if estimator.needs_powers and run.exponents.has_logarithm:
            raise WithheldError(Reason(Cause.LOGARITHM))
        if estimator.needs_spectrum and not traits_of(run).has_spectrum:
            raise WithheldError(Reason(Cause.NO_SPECTRUM, Remedy.SECTIONAL_METHOD))

    def _why_too_uncertain(self, estimate: Estimate) -> Reason:
        """Return the reason for a large error, from the remedy for the greater part of it."""
        if estimate.size_of(cross_check) > estimate.error / 2:
            return Reason(Cause.TWO_WAYS_DISAGREE, longer_run(self.run))
        if estimate.remedy in (Remedy.MORE_BINS, Remedy.ROUND_GRID):
            return Reason(Cause.TOO_COARSE, estimate.remedy)
        if estimate.remedy is Remedy.LOWER_RTOL:
            return Reason(Cause.TOO_NOISY, Remedy.LOWER_RTOL)
        if estimate.remedy is Remedy.LOWER_N_MIN:
            return CUT_BY_N_MIN
        if estimate.remedy is Remedy.MORE_LINEAR_BINS:
            return Reason(Cause.ROUGH_KERNEL, Remedy.MORE_LINEAR_BINS)
        if estimate.remedy is Remedy.EARLIER_T_END:
            return PAST_RUNAWAY
        if estimate.remedy is Remedy.DEFINITE_END:
            return TAIL_OF_A_MODE
        return self.histories[0].shortfall  # the range of m_* is too short, for this reason

    @cached_property
    def histories(self) -> list[History]:
        """The history of each grid: the run, its coarse-grid run, and any other levels.

        All cover one range of m_*, so that their values differ only by the resolution.
        """
        run = self.run
        grids = self.errors.grids()
        if is_finite(run):
            return [History(each) for each in grids]
        histories = _over_one_range(grids, moment_order=2)
        may_be_steep = run.exponents.regime == GELLING and traits_of(run).has_spectrum
        if may_be_steep and not _why_no_scaling(run) and why_not_collapsed(histories[0]):
            # If the spectrum is steeper than m^-3, only M_4 / M_3 follows its cut-off.
            higher = _over_one_range(grids, moment_order=3)
            return histories if why_not_collapsed(higher[0]) else higher
        return histories

    def _on_each_grid(self, estimator: Estimator) -> dict[History, Estimates]:
        """Return what the estimator finds on each grid. Its result or its failure is cached."""
        if estimator.function not in self._results:
            try:
                self._results[estimator.function] = _estimates(estimator, self.histories)
            except WithheldError as error:
                self._results[estimator.function] = error
        results = self._results[estimator.function]
        if isinstance(results, WithheldError):
            raise results
        return results


def _over_one_range(grids: list[Solution], moment_order: int) -> list[History]:
    """Return the histories of a run's grids, up to the highest m_* that all of them reach."""
    run = grids[0]
    whole = [History(each, moment_order=moment_order) for each in grids]
    shortest = min(whole, key=lambda history: history.span)
    highest = whole[0].m_star[0] * math.exp(shortest.span) * _RANGE_SLACK
    histories = [
        History(each.run, highest, moment_order) if (each.m_star > highest).any() else each
        for each in whole
    ]
    # All the grids give one reason for a range that is too short: that of the shortest, or for a
    # kernel that gels at once, the reason why its tail has not settled.
    runs_away = run.exponents.regime == INSTANTANEOUS
    shortfall = runaway.unsettled(run) if runs_away else shortest.shortfall
    for history in histories:
        history.shortfall = shortfall
    return histories


def _estimates(estimator: Estimator, histories: list[History]) -> dict[History, Estimates]:
    """Run an estimator on each grid. The first two must support it, and the others may fail to."""
    main = histories[0]
    with np.errstate(all="ignore"):  # whatever is not finite is withheld
        found = {main: estimator.function(main)}
        if len(histories) > 1:
            coarse = histories[1]
            try:
                found[coarse] = estimator.function(coarse)
            except WithheldError as error:
                raise WithheldError(_on_coarse_grid(error.reason)) from None
        further_levels = histories[2:] if estimator.refined else []
        for other in further_levels:
            with suppress(WithheldError):
                found[other] = estimator.function(other)
    return found


def _on_coarse_grid(reason: Reason) -> Reason:
    """Return the reason for a value that the run supports, and its coarse-grid run does not.

    If the cause lies in the problem, the run has shown that it does not hold, and only the coarse
    grid's own error can be at fault.
    """
    if reason.cause in (Cause.GELLED, Cause.SIGMA_UNSETTLED) or reason.remedy is None:
        return Reason(Cause.GRIDS_DISAGREE, Remedy.MORE_BINS)
    return reason._replace(on_coarse_grid=True)


def _why_no_scaling(run: Solution) -> Reason | None:
    """Return why the run can have no scaling exponents, or None if it can.

    It must be a closed, infinite system with constant rates. Its m_* must also grow far past
    `scaling_mass`, above which the kernel is homogeneous.
    """
    if varies(run):
        return Reason(Cause.RATES_VARY)
    if is_open(run):
        return Reason(Cause.OPEN_SYSTEM)
    if is_finite(run):
        return Reason(Cause.FINITE_SYSTEM, Remedy.INFINITE_SYSTEM)
    scaling_mass = run.exponents.scaling_mass
    if scaling_mass == math.inf:
        return Reason(Cause.LOGARITHM if run.exponents.has_logarithm else Cause.NEVER_HOMOGENEOUS)
    if scaling_mass == 1 or run.m_star.max() >= SCALING_ROOM * scaling_mass:
        return None
    scales = Scales.of(run.settings)
    if scales:  # no remedy is given, as nobody wants a physical run followed to unphysical masses
        return Reason(Cause.NOT_YET_HOMOGENEOUS, detail=f"{scaling_mass * scales.mass_unit:.0e} kg")
    return Reason(Cause.NOT_YET_HOMOGENEOUS, longer_run(run), detail=f"{scaling_mass:.0e}")
