"""Picks a run's estimators, and gives each result an error bar that covers the fit and the grid."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coagsurvey import stops
from coagsurvey.analysis import growth, large_mass, oscillation, runaway, small_mass
from coagsurvey.analysis.estimate import TOO_COARSE, Estimate, UnsupportedError
from coagsurvey.analysis.fields import MEASURED
from coagsurvey.analysis.history import History
from coagsurvey.regime import GELLING, INSTANTANEOUS, ORDERLY, equal, regime_of
from coagsurvey.solution import Solution

_ORDER = {"bins": 2, "laplace": 4}  # of convergence in the spacing; the second is far too modest
_SAFETY = 1.25  # on the grid's share, as the order is not exact
_SCALING_ROOM = 1e6  # how far m_* must be above the mass at which a kernel turns homogeneous
_FINEST = 1e-7  # no more digits are claimed than have been checked against independent values
_WIDEST_MEAN_SLOPE = 0.2


class Estimator(NamedTuple):
    fields: tuple[str, ...]
    function: Callable[[History], dict[str, Estimate]]
    needs_spectrum: bool = False
    widest: float | None = None  # in place of the field's own limit


class Measurements(NamedTuple):
    found: dict[str, Estimate]
    withheld: dict[str, str]  # field: the reason, and what to change


def estimators_for(run: Solution) -> list[Estimator]:
    """Where two give the same field, the first that succeeds is used."""
    regime = regime_of(run.mu, run.nu)
    if regime == INSTANTANEOUS:
        return [
            Estimator(("tail_slope",), runaway.tail_slope),
            Estimator(("t_crit",), runaway.critical_time),
        ]
    chosen = [Estimator(("theta",), large_mass.tail, True)]
    if regime == GELLING:  # x^2 phi falls from x = 0 on, and has no peak
        chosen.append(Estimator(("tau",), small_mass.gelling_tau))
        chosen.append(Estimator(("sigma",), growth.gelling_sigma))
        chosen.append(Estimator(("t0", "K"), growth.gelation_time))
        if runaway.past_gelation(run):
            chosen.append(Estimator(("tail_slope",), runaway.postgel_slope))
            chosen.append(Estimator(("gel_mass",), runaway.gel_mass))
        return chosen
    chosen.append(Estimator(("x_peak",), large_mass.peak, True))
    if regime == ORDERLY:
        chosen.append(Estimator(("z",), growth.power_law_growth))
    else:
        chosen.append(Estimator(("growth_rate",), growth.borderline_growth))
    if equal(run.mu, 0):
        chosen.append(Estimator(("tau",), small_mass.lightest_tau))
    elif run.mu < 0:
        chosen.append(Estimator(("a",), small_mass.light_flank, True))
    else:
        if regime == ORDERLY:
            fields = ("tau", "osc_damping", "osc_frequency")
            chosen.append(Estimator(fields, oscillation.oscillation, True))
        chosen.append(Estimator(("tau",), oscillation.mean_slope, True, _WIDEST_MEAN_SLOPE))
    return chosen


def measure(run: Solution) -> Measurements:
    estimators = estimators_for(run)
    if obstacle := _obstacle(run):
        return Measurements({}, {name: obstacle for each in estimators for name in each.fields})
    assert run.check is not None
    # Both are read over the same range of m_*, so that they differ by their grids alone.
    histories = [History(run), History(run.check)]
    shortest = min(histories, key=lambda history: history.span)
    highest = run.m_star[0] * math.exp(shortest.span) * 1.15
    main, check = History(run, highest), History(run.check, highest)
    runs_away = regime_of(run.mu, run.nu) == INSTANTANEOUS
    main.shortfall = check.shortfall = runaway.unsettled(run) if runs_away else shortest.shortfall
    found: dict[str, Estimate] = {}
    withheld: dict[str, str] = {}
    for estimator in estimators:
        if not set(estimator.fields) <= set(found):
            outcome = _apply(estimator, main, check)
            found, withheld = outcome.found | found, withheld | outcome.withheld
    return Measurements(found, {name: why for name, why in withheld.items() if name not in found})


def _obstacle(run: Solution) -> str | None:
    """Why nothing can be measured, if so."""
    if not run.complete or run.check is None or not run.check.complete:
        stopped = run if not run.complete or run.check is None else run.check
        return f"the run is incomplete, as {stops.MEANING.get(stopped.stop_reason, 'it stopped')}"
    scaling_mass = run.settings["scaling_mass"]
    if scaling_mass == math.inf:
        return "the kernel is not homogeneous at any mass, so it has no scaling exponents"
    if scaling_mass > 1 and run.m_star.max() < _SCALING_ROOM * scaling_mass:
        return f"the kernel is not homogeneous below a mass of {scaling_mass:.0e}: raise decades"
    return None


def _apply(estimator: Estimator, main: History, check: History) -> Measurements:
    try:
        if estimator.needs_spectrum and main.run.m_front is None:
            raise UnsupportedError("this needs the whole spectrum: use method: bins")
        with np.errstate(all="ignore"):  # whatever is not finite is withheld below
            estimates = estimator.function(main)
            others = _on_check(estimator, check)
    except UnsupportedError as reason:
        return Measurements({}, dict.fromkeys(estimator.fields, str(reason)))
    settings = main.run.settings
    ratio = (check.run.settings["spacing"] / settings["spacing"]) ** _ORDER[settings["method"]]
    outcome = Measurements({}, {})
    for name, estimate in estimates.items():
        grid_error = _SAFETY * abs((others[name].value - estimate.value) / (ratio - 1))
        field = MEASURED[name]
        unit = abs(estimate.value) if field.relative else 1
        error = estimate.error + grid_error + _FINEST * unit
        widest = estimator.widest or field.widest * unit
        if math.isfinite(estimate.value) and math.isfinite(error) and error <= widest:
            outcome.found[name] = Estimate(float(estimate.value), float(error), estimate.window)
        else:
            outcome.withheld[name] = TOO_COARSE if grid_error > estimate.error else main.shortfall
    return outcome


def _on_check(estimator: Estimator, check: History) -> dict[str, Estimate]:
    try:
        return estimator.function(check)
    except UnsupportedError as reason:
        if str(reason) == TOO_COARSE:
            raise
        raise UnsupportedError(
            f"the check at another resolution disagrees, so raise bins_per_decade; there, {reason}"
        ) from None
