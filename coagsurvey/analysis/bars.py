"""One value and its whole error bar, from an estimator's results on each of a run's grids."""

import math
from typing import Any

import numpy as np

from coagsurvey.analysis import extrapolate, runaway
from coagsurvey.analysis.estimate import Estimate
from coagsurvey.analysis.field import Estimator, Field
from coagsurvey.analysis.finite import is_finite, unseen_bias
from coagsurvey.analysis.history import finest, is_refined, traits_of
from coagsurvey.analysis.placement import is_lattice, placement_error
from coagsurvey.analysis.steady import is_open
from coagsurvey.core.regime import GELLING, KEEPS_MASS, regime_of
from coagsurvey.core.solution import Solution

_SAFETY = 1.25  # on the grid's share, as the order is not exact
_AMPLIFIED = 3  # how much larger an irregular error can come out of an extrapolation


def grid_shift(
    run: Solution, change: Any, order: int | None = None, other: Solution | None = None
) -> Any:
    """The grid's share of the error of a value, which the check run has larger by this much."""
    ratio = (other or run.check or run).settings["spacing"] / run.settings["spacing"]
    order = order or run.settings.get("order_of_error", traits_of(run).order)
    return _SAFETY * change / (ratio**order - 1) if ratio != 1 else 0 * change


def combined(field: Field, estimator: Estimator, on_grids: dict[Solution, Estimate]) -> Estimate:
    """The value of the run, which comes first, or else the limit of all, if that is better."""
    run, own = next(iter(on_grids.items()))
    unit, check = abs(own.value) if field.relative else 1, run.check or run
    shifts = [
        grid_shift(run, each.value - own.value, estimator.order, grid)
        for grid, each in on_grids.items()
        if grid is check or grid.settings["spacing"] < check.settings["spacing"]
    ]
    shift = max(shifts, key=abs)
    if is_finite(run):  # the shift is mostly noise as well
        error = math.hypot(own.error, shift, max(finest(run), unseen_bias(run)) * unit)
        return own._replace(error=error, grid_shift=shift)
    at_end = estimator.refined and not estimator.needs_scaling
    floor = (finest(run) + (_above_the_top(run) if at_end else 0)) * unit
    is_tighter = (run.settings["rtol"] or 0) < (check.settings["rtol"] or 0)
    lasting = floor + own.error * (is_tighter and own.error > on_grids[check].error / 2)
    placed, has_sequence = 0.0, len(on_grids) >= extrapolate.FEWEST
    if field.placement:
        placed = field.placement * unit * placement_error(run, field.moment, has_sequence)

    def finished(value: float, shift: float, placed: float, order: float) -> Estimate:
        error = own.error + floor + abs(shift) + placed
        order = 1 if has_sequence and placed > abs(shift) else order
        return Estimate(value, error, own.window, shift, lasting, order)

    plain = finished(own.value, shift, placed, run.settings.get("order_of_error", 2))
    if not has_sequence or "order_of_error" in run.settings:
        return plain
    h, values = np.array(sorted((k.settings["spacing"], e.value) for k, e in on_grids.items())).T
    limit = extrapolate.extrapolated(h, values, is_lattice(run))
    best = finished(*limit, _AMPLIFIED * placed, extrapolate.ORDER) if limit else plain
    return min(plain, best, key=lambda estimate: estimate.error)


def _above_the_top(run: Solution) -> float:
    """The share of the sol that the grid has no room for. The finer grids all end near one mass."""
    if not is_refined(run) or is_open(run):
        return 0.0
    regime, sol = regime_of(run.mu, run.nu), run.moment(1)[-1] + 1e-300
    if regime == GELLING and runaway.past_gelation(run):
        return float(runaway.missing_sol(run) / sol)
    return float(run.gel_mass[-1] / sol) if regime in KEEPS_MASS else 0.0
