"""Runs the estimators, and gives each result an error bar that covers the fit and the grid."""

import math
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from coagsurvey.analysis import runaway
from coagsurvey.analysis.estimate import TOO_COARSE, Estimate, UnsupportedError
from coagsurvey.analysis.field import Estimator, Field
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.final import NO_SMALLEST, number_diverges, placement_error
from coagsurvey.analysis.finite import is_finite, unseen_bias
from coagsurvey.analysis.history import History, traits_of
from coagsurvey.analysis.steady import VARIES, is_open, varies
from coagsurvey.core import stops
from coagsurvey.core.regime import INSTANTANEOUS, regime_of
from coagsurvey.core.scales import Scales, Unit
from coagsurvey.core.solution import Solution, rescaled
from coagsurvey.store.outdated import ADVICE, Flaw, Spoils, flaw_of

_SAFETY = 1.25  # on the grid's share, as the order is not exact
_SCALING_ROOM = 1e6  # how far m_* must be above the mass at which a kernel turns homogeneous
_FINEST = 1e-7  # no more digits are claimed than have been checked against independent values
_FRAGMENTS_SHIFT = 0.01  # a value that moves more with the smallest fragment does not converge

Estimates = dict[str, Estimate]


class Measurements(NamedTuple):
    found: Estimates
    withheld: dict[str, str]  # field: the reason, and what to change


def measure(run: Solution, fields: Iterable[Field] = FIELDS.values()) -> Measurements:
    measurer, (found, withheld) = _Measurer(rescaled(run, -1)), Measurements({}, {})
    scales = Scales.of(run.settings)
    for field in fields:
        for estimator in (each for each in field.estimators if each.applies(run)):
            try:
                value, error, window, shift = measurer.measure(field, estimator)
                unit = scales.factor(field.unit) if scales and isinstance(field.unit, Unit) else 1
                found[field.name] = Estimate(unit * value, unit * error, window, unit * shift)
                withheld.pop(field.name, None)
                break
            except UnsupportedError as reason:
                withheld[field.name] = str(reason)
    return Measurements(found, withheld)


def flaw(run: Solution) -> Flaw | None:
    return flaw_of(
        run.version, run.settings | {"stop_reason": run.stop_reason}, partial(getattr, run)
    )


def grid_shift(run: Solution, change: Any, order: int | None = None) -> Any:
    """The grid's share of the error of a value, which the check run has larger by this much."""
    ratio = (run.check or run).settings["spacing"] / run.settings["spacing"]
    order = order or run.settings.get("order_of_error", traits_of(run).order)
    return _SAFETY * change / (ratio**order - 1) if ratio != 1 else 0 * change


class _Measurer:
    def __init__(self, run: Solution) -> None:
        self.run, self._flaw = run, flaw(run)
        self._results: dict[object, tuple[Estimates, Estimates] | UnsupportedError] = {}

    @cached_property
    def _histories(self) -> tuple[History, History]:
        """Both are read over the same range of m_*, so that they differ by their grids alone."""
        run, check = self.run, self.run.check
        if is_finite(run):  # the exact method has no check, and needs none
            return History(run), History(check or run)
        if not run.complete or check is None or not check.complete:
            reason = (check if run.complete and check else run).stop_reason
            why = stops.MEANING.get(reason, "it stopped")
            raise UnsupportedError(f"the run is incomplete, as {why}")
        shortest = min(History(run), History(check), key=lambda history: history.span)
        highest = run.m_star[0] * math.exp(shortest.span) * 1.15
        main, other = History(run, highest), History(check, highest)
        runs_away = regime_of(run.mu, run.nu) == INSTANTANEOUS
        main.shortfall = other.shortfall = (
            runaway.unsettled(run) if runs_away else shortest.shortfall
        )
        return main, other

    def measure(self, field: Field, estimator: Estimator) -> Estimate:
        main, check = self._histories
        spoiling = (Spoils.EVERYTHING, Spoils.AMOUNTS) if field.placement else (Spoils.EVERYTHING,)
        if self._flaw and self._flaw.spoils in spoiling:
            raise UnsupportedError(f"{self._flaw.reason}; {ADVICE}")
        if estimator.function not in self._results:
            try:
                self._results[estimator.function] = _on_both(estimator, main, check)
            except UnsupportedError as reason:
                self._results[estimator.function] = reason
        if isinstance(results := self._results[estimator.function], UnsupportedError):
            raise results
        estimate, other = (estimates[field.name] for estimates in results)
        shift = grid_shift(self.run, other.value - estimate.value, estimator.order)
        unit = abs(estimate.value) if field.relative else 1
        error = estimate.error + abs(shift) + _FINEST * unit
        if is_finite(self.run):  # the shift is mostly noise as well
            error = math.hypot(estimate.error, shift, max(_FINEST, unseen_bias(self.run)) * unit)
        if field.placement:
            error += field.placement * placement_error(self.run) * unit
        if number_diverges(self.run) and (field.counts or abs(shift) > _FRAGMENTS_SHIFT * unit):
            raise UnsupportedError(NO_SMALLEST)
        widest = estimator.widest or field.widest * unit
        if not (math.isfinite(estimate.value + error) and error <= widest):
            raise UnsupportedError(TOO_COARSE if abs(shift) > estimate.error else main.shortfall)
        return Estimate(float(estimate.value), float(error), estimate.window, float(shift))


def _on_both(estimator: Estimator, main: History, check: History) -> tuple[Estimates, Estimates]:
    if estimator.needs_scaling:
        _require_scaling(main.run)
    if estimator.needs_spectrum and not traits_of(main.run).has_spectrum:
        raise UnsupportedError("this needs the whole spectrum: use method: bins")
    with np.errstate(all="ignore"):  # whatever is not finite is withheld
        estimates = estimator.function(main)
        try:
            return estimates, estimator.function(check)
        except UnsupportedError as reason:
            if str(reason) == TOO_COARSE:
                raise
            raise UnsupportedError(
                "the check at another resolution disagrees, so raise bins_per_decade; "
                f"there, {reason}"
            ) from None


def _require_scaling(run: Solution) -> None:
    if varies(run):
        raise UnsupportedError(VARIES)
    if is_open(run):
        raise UnsupportedError("such values are measured in closed systems only")
    if is_finite(run):
        raise UnsupportedError("a finite system has no scaling limit: use method: bins")
    scaling_mass = run.settings["scaling_mass"]
    if scaling_mass == math.inf:
        raise UnsupportedError(
            "the kernel is not homogeneous at any mass, so it has no scaling exponents"
        )
    if scaling_mass != 1 and run.m_star.max() < _SCALING_ROOM * scaling_mass:
        scales = Scales.of(run.settings)
        mass = f"{scaling_mass * scales.mass_unit:.0e} kg" if scales else f"{scaling_mass:.0e}"
        advice = ", which the run does not go far beyond" if scales else ": raise decades"
        raise UnsupportedError(f"the kernel is not homogeneous below a mass of {mass}{advice}")
