"""Runs the estimators, and gives each result an error bar that covers the fit and the grid."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from coagsurvey.analysis import extrapolate, runaway
from coagsurvey.analysis.bars import combined
from coagsurvey.analysis.estimate import CUT, TOO_COARSE, Estimate, UnsupportedError
from coagsurvey.analysis.field import Estimator, Field
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.analysis.final import NO_SMALLEST, number_diverges
from coagsurvey.analysis.finite import is_finite
from coagsurvey.analysis.history import History, is_refined, traits_of
from coagsurvey.analysis.steady import VARIES, is_open, varies
from coagsurvey.core import stops
from coagsurvey.core.regime import INSTANTANEOUS, regime_of
from coagsurvey.core.scales import Scales, Unit
from coagsurvey.core.solution import Solution, rescaled
from coagsurvey.store.outdated import ADVICE, Flaw, Spoils, flaw_of

_SCALING_ROOM = 1e6  # how far m_* must be above the mass at which a kernel turns homogeneous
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
                estimate = measurer.measure(field, estimator)
                unit = scales.factor(field.unit) if scales and isinstance(field.unit, Unit) else 1
                found[field.name] = estimate.times(unit)
                withheld.pop(field.name, None)
                break
            except UnsupportedError as reason:
                withheld[field.name] = _advised(run, str(reason))
    return Measurements(found, withheld)


def _advised(run: Solution, reason: str) -> str:
    if not is_refined(run):
        return reason
    if reason == CUT and run.settings["bins_per_decade"] < 20:  # so it looks on the coarsest grid
        reason = TOO_COARSE
    return reason.replace("raise bins_per_decade", "ask for a finer accuracy")


def flaw(run: Solution) -> Flaw | None:
    return flaw_of(
        run.version, run.settings | {"stop_reason": run.stop_reason}, partial(getattr, run)
    )


class _Measurer:
    def __init__(self, run: Solution) -> None:
        self.run, self._flaw = run, flaw(run)
        self._results: dict[object, dict[Solution, Estimates] | UnsupportedError] = {}

    @cached_property
    def _histories(self) -> list[History]:
        """All are read over the same range of m_*, so that they differ by their grids alone."""
        run, check = self.run, self.run.check
        if is_finite(run):  # the exact method has no check, and needs none
            return [History(run), History(check or run)]
        if not run.complete or check is None or not check.complete:
            reason = (check if run.complete and check else run).stop_reason
            why = stops.MEANING.get(reason, "it stopped")
            raise UnsupportedError(f"the run is incomplete, as {why}")
        runs = [run, check, *_further_grids(run, check)]
        shortest = min(map(History, runs), key=lambda history: history.span)
        highest = run.m_star[0] * math.exp(shortest.span) * 1.15
        histories = [History(each, highest) for each in runs]
        runs_away = regime_of(run.mu, run.nu) == INSTANTANEOUS
        shortfall = runaway.unsettled(run) if runs_away else shortest.shortfall
        for each in histories:
            each.shortfall = shortfall
        return histories

    def measure(self, field: Field, estimator: Estimator) -> Estimate:
        run, shortfall = self.run, self._histories[0].shortfall
        spoiling = (Spoils.EVERYTHING, Spoils.AMOUNTS) if field.placement else (Spoils.EVERYTHING,)
        if self._flaw and self._flaw.spoils in spoiling:
            raise UnsupportedError(f"{self._flaw.reason}; {ADVICE}")
        if estimator.function not in self._results:
            try:
                self._results[estimator.function] = _on_each(estimator, self._histories)
            except UnsupportedError as reason:
                self._results[estimator.function] = reason
        if isinstance(results := self._results[estimator.function], UnsupportedError):
            raise results
        on_grids = {grid: estimates[field.name] for grid, estimates in results.items()}
        own, found = on_grids[run], combined(field, estimator, on_grids)
        unit, shift = abs(found.value) if field.relative else 1, abs(found.grid_shift)
        if number_diverges(run) and (field.counts or shift > _FRAGMENTS_SHIFT * unit):
            raise UnsupportedError(NO_SMALLEST)
        widest = estimator.widest or field.widest * unit
        if not (math.isfinite(found.value + found.error) and found.error <= widest):
            raise UnsupportedError(TOO_COARSE if shift > own.error else shortfall)
        return found


def _further_grids(run: Solution, check: Solution) -> Iterator[Solution]:
    other, widest = check, extrapolate.WIDEST * run.settings["spacing"]
    while other.check:
        other = other.check
        if other.complete and other.settings["spacing"] < widest:
            yield other


def _on_each(estimator: Estimator, histories: list[History]) -> dict[Solution, Estimates]:
    """The run and its check must both give it. Any further grid may fail to."""
    main, check, *others = histories
    if estimator.needs_scaling:
        _require_scaling(main.run)
    if estimator.needs_spectrum and not traits_of(main.run).has_spectrum:
        raise UnsupportedError("this needs the whole spectrum: use method: bins")
    with np.errstate(all="ignore"):  # whatever is not finite is withheld
        found = {main.run: estimator.function(main)}
        try:
            found[check.run] = estimator.function(check)
        except UnsupportedError as reason:
            if str(reason) == TOO_COARSE:
                raise
            raise UnsupportedError(
                "the check at another resolution disagrees, so raise bins_per_decade; "
                f"there, {reason}"
            ) from None
        for other in others if estimator.refined else ():
            with suppress(UnsupportedError):
                found[other.run] = estimator.function(other)
    return found


def has_scaling(run: Solution) -> bool:
    try:
        _require_scaling(rescaled(run, -1))
    except UnsupportedError:
        return False
    return True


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
