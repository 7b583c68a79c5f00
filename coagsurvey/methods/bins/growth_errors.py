"""What a run with `growth` measures of its own errors, beyond what a second grid shows.

Growth keeps a peak at least 1.6 bins wide, however narrow it really is. If the paths of its
particles later drift apart, as they do in evaporation, that false width is magnified. The peak may
then even straddle the size at which the particles vanish. Both grids share that fault.

1. Take the spectrum N_k at one output, and follow each bin's particles along their characteristic
   to the last output. There each particle adds q_k to a moment, or nothing if it has vanished.
2. A false variance V in ln m changes that moment by about V/2 Σ N_k u_k q_k''. Here u_k is how
   under-resolved the bin is, and q'' is a second difference over two bins either way. It is summed
   without its sign, over the bins whose paths drift apart.
3. The largest such change among the outputs counts. The change at the last output is taken off,
   since nothing magnifies it and the other error terms hold it.
4. The change for the particles of a narrow source is added, summed over the whole run.
"""

from collections.abc import Iterator

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Mask
from coagsurvey.core.diagnostics import Magnification
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.characteristics.rates import NodeRates
from coagsurvey.methods.bins.errors.peak_width import FALSE_VARIANCE
from coagsurvey.methods.bins.errors.position import narrowness
from coagsurvey.methods.bins.ledger import LOST
from coagsurvey.methods.bins.placement import place
from coagsurvey.methods.bins.plan import Plan

_REACH = 2  # in bins, of the second difference
_MOST_OUTPUTS = 16  # that are followed, beside those at which the growth turns round
_NEGLIGIBLE = 1e-3
_TINY = 1e-300


def jump_error(plan: Plan, grid: Grid, arrays: dict[str, Array]) -> float:
    """Return the largest error from a jump in the growth rate, among the bins that were passed."""
    amounts = np.vstack([arrays["bin_number"], arrays["bin_mass"]])
    held = np.flatnonzero((amounts > LOST * amounts.sum(axis=1, keepdims=True)).any(axis=0))
    if not held.size:
        return 0.0
    passed, worst = slice(max(held[0] - 1, 0), held[-1] + 2), 0.0
    for process in (each for each in plan.problem.processes if each.resizes):
        times = plan.blends[process.name].times
        errors = process.misplaces(grid, np.unique(times[[0, len(times) // 2, -1]]))
        worst = worst if errors is None else max(worst, float(errors[passed].max()))
    return worst


def magnification(plan: Plan, grid: Grid, arrays: dict[str, Array]) -> Magnification | None:
    """Return the errors that the false width of the run's peaks has left at its last output."""
    t, numbers = arrays["t"], arrays["bin_number"]
    if not numbers[-1].any():
        return None
    held = np.flatnonzero(numbers.any(axis=0))
    bins = np.arange(held[0] - _REACH, held[-1] + _REACH + 1)
    x = np.log(grid.mass[0]) + grid.spacing * bins

    rates = NodeRates(plan, nodes_per_bin=2)
    turning = np.searchsorted(t, rates.turning_times() * (1 - 1e-12)).clip(max=t.size - 1)
    even = np.linspace(0, t.size - 1, _MOST_OUTPUTS).round().astype(int)
    rows = np.union1d(even, turning)
    followed = list(_followed(rates, x, t, rows))
    found = []
    for row, (end, survival) in zip(rows, followed, strict=True):
        number = numbers[row, held[0] : held[-1] + 1]
        narrow = number * narrowness(number) ** 3 if row else _narrow_at_the_start(plan, number)
        if row < t.size - 1:
            narrow *= _drift_apart(end, survival, grid.spacing)
        found.append(_effects(plan, number, narrow, end, survival, arrays["moments"][-1]))

    effects = np.array(found)
    excess = effects.max(axis=0) - effects[-1]
    if any(plan.problem.supply):
        fed = _fed_narrow(plan, grid, arrays["source_mass"][rows])[:, held[0] : held[-1] + 1]
        for row, narrow, (end, survival) in zip(rows, fed, followed, strict=True):
            narrow *= _drift_apart(end, survival, grid.spacing)
            number = numbers[row, held[0] : held[-1] + 1] + narrow
            excess += _effects(plan, number, narrow, end, survival, arrays["moments"][-1])
    worst = int((effects[:, 1:] / (effects[:, 1:].max(axis=0) + _TINY)).sum(axis=1).argmax())
    own = Magnification(float(effects[worst, 0]), *excess[1:].tolist())
    return own.after(plan.problem.earlier_magnification)


def _fed_narrow(plan: Plan, grid: Grid, source_mass: Array) -> Array:
    """Return, as (output, bin), the particles that a source feeds in unresolved peaks.

    Each output stands for the time halfway to its neighbours. Those errors all add up.
    """
    supply = plan.problem.supply
    number = place(supply, grid, plan.numerics.coverage) / grid.mass
    durations = np.diff(source_mass) / supply.moment(1)
    shares = (np.append(0, durations) + np.append(durations, 0)) / 2
    return np.outer(shares, number * narrowness(number) ** 3)


def _narrow_at_the_start(plan: Plan, number: Array) -> Array:
    """Return the particles in each bin that have a false width, in units of FALSE_VARIANCE.

    A start from an earlier run has that of the earlier grid, and whatever that run has magnified.
    """
    problem, h = plan.problem, plan.grid.spacing
    coarseness = max((problem.earlier_spacing or 0) / h, 1)
    share = narrowness(number, coarseness) ** 3 * coarseness**2
    if earlier := problem.earlier_magnification:
        variance = earlier.variance * (3**2 if problem.scales else 1)  # in ln m
        share = share + variance / (FALSE_VARIANCE * h**2)
    return np.asarray(number * share)


def _followed(rates: NodeRates, x: Array, t: Array, rows: Indices) -> Iterator[tuple[Array, Array]]:
    """Yield where particles at x at each of these outputs end up, and the share that gets there."""
    ends, survival = np.tile(x, (rows.size, 1)), np.ones((rows.size, x.size))
    times = np.union1d(t if rates.vary else t[rows], rates.stops())
    for start, end in zip(times[:-1], times[1:], strict=True):
        flow = rates.mean_flow(start, end, rates.nodes)
        moving = (t[rows] <= start)[:, None] & (survival > 0)
        moved, loss = flow.move(ends[moving])
        survival[moving] *= np.exp(-loss) * ~rates.is_gone(flow, ends[moving], moved)
        ends[moving] = moved
    return zip(ends, survival, strict=True)


def _drift_apart(end: Array, survival: Array, h: float) -> Mask:
    """Return from which bins the paths part from a neighbour's, or end otherwise than that does."""
    are_parted = end[_REACH:] - end[:-_REACH] > _REACH * h * (1 + _NEGLIGIBLE)
    are_parted |= ~np.isclose(survival[_REACH:], survival[:-_REACH], rtol=_NEGLIGIBLE, atol=0)
    return np.asarray(are_parted[_REACH:] | are_parted[:-_REACH])


def _effects(
    plan: Plan, number: Array, narrow: Array, end: Array, survival: Array, last_moments: Array
) -> Magnification:
    """Return what the false width at one output does to the values at the last one.

    Args:
        number: The particles in each bin.
        narrow: Those of them that lie in unresolved peaks.
        end: The x at the last output of a particle from each bin, and from _REACH more either way.
        survival: The share of those particles that is left by then.
        last_moments: Those of the run, which may have gained particles from a source since.
    """
    own, below, above = slice(_REACH, -_REACH), slice(None, -2 * _REACH), slice(2 * _REACH, None)
    upper_weight = 1 / (1 + np.exp(_REACH * plan.grid.spacing))  # which keeps the mean mass

    def change(of_one: Array) -> float:
        q = survival * of_one
        spread_out = upper_weight * q[above] + (1 - upper_weight) * q[below]
        return float(narrow @ np.abs(spread_out - q[own])) * FALSE_VARIANCE / _REACH**2

    left = number * survival[own]
    of_the_run = dict(zip(plan.schedule.orders, last_moments.tolist(), strict=True))
    totals = [max(float(left @ np.exp(k * end[own])), of_the_run[k], _TINY) for k in range(3)]
    of_moments = [change(np.exp(order * end)) / totals[order] for order in range(3)]

    scales = plan.problem.scales
    log_diameter = (
        np.log(scales.material.diameter(scales.mass_unit * np.exp(end))) if scales else end
    )
    distance = log_diameter - np.average(log_diameter[own], weights=left + _TINY)
    variance = np.average(distance[own] ** 2, weights=left + _TINY)

    stretch = (end[above] - end[below]) / (2 * _REACH * plan.grid.spacing)
    weights = narrow * np.maximum(survival[own], survival[above]) + _TINY
    return Magnification(
        factor=float(np.average(stretch, weights=weights)),
        number=of_moments[0],
        mass=of_moments[1],
        second_moment=of_moments[2],
        log_diameter=change(distance) / totals[0],
        variance=change(distance**2 - variance) / totals[0],
    )
