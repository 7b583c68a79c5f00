"""What a run with `growth` measures of its own errors, beyond what a second grid shows.

Growth keeps a peak at least 1.6 bins wide, however narrow it really is. If the paths of its
particles later drift apart, as they do in evaporation, that false width is magnified. The peak may
then even straddle the size at which the particles vanish. Both grids share that fault.

1. Take the spectrum N_k at one output, and follow each bin's particles along their characteristic
   to a later output. There each particle adds q_k to a moment, or nothing if it has vanished.
2. A false variance V in ln m changes that moment by about V/2 Σ N_k u_k q_k''. Here u_k is how
   under-resolved the bin is, and q'' is a second difference over two bins either way. It is summed
   without its sign, over the bins whose paths drift apart.
3. The largest such change among the outputs counts. The change at the later one itself is taken
off,
   since nothing magnifies it and the other error terms hold it.
4. The change for the particles of a narrow source is added, summed over the whole run.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Mask
from coagsurvey.core.diagnostics import Magnification
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.characteristics.rates import NodeRates
from coagsurvey.methods.bins.errors.peak_width import FALSE_VARIANCE
from coagsurvey.methods.bins.errors.position import narrowness
from coagsurvey.methods.bins.mass_budget import LOST
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.projection import place

_REACH = 2  # in bins, of the second difference
_MOST_OUTPUTS = 16  # that are followed, beside those at which the growth turns round
_NEGLIGIBLE = 1e-3
_TINY, _TINY_MOMENT = 1e-300, 1e-150


class _PathEnds(NamedTuple):
    """Where the particles of earlier outputs are at a later one.

    The arrays are (earlier output, bin), with _REACH more bins at either end.
    """

    x: Array
    survival: Array  # the share of the particles that is left
    moments: Array  # of the run at the later output, with any particles that a source has added


def jump_error(plan: Plan, grid: Grid, arrays: dict[str, Array]) -> float:
    """Return the largest error from a jump in the growth rate, among the bins that were passed."""
    amounts = np.vstack([arrays["bin_number"], arrays["bin_mass"]])
    held = np.flatnonzero((amounts > LOST * amounts.sum(axis=1, keepdims=True)).any(axis=0))
    if not held.size:
        return 0.0
    passed, worst = slice(max(held[0] - 1, 0), held[-1] + 2), 0.0
    for process in (each for each in plan.problem.processes if each.resizes):
        times = plan.low_rank_rates[process.name].times
        errors = process.misplaces(grid, np.unique(times[[0, len(times) // 2, -1]]))
        worst = worst if errors is None else max(worst, float(errors[passed].max()))
    return worst


def magnifications(
    plan: Plan, grid: Grid, arrays: dict[str, Array]
) -> tuple[tuple[float, Magnification], ...]:
    """Return the errors that the false width of the run's peaks has left at some of its outputs.

    If no particle ever shrinks, only the last output is taken, and stands for the others.
    """
    t, held = arrays["t"], np.flatnonzero(arrays["bin_number"].any(axis=0))
    if not held.size:
        return ()
    bins = slice(held[0], held[-1] + 1)
    x = np.log(grid.mass[0]) + grid.spacing * np.arange(held[0] - _REACH, held[-1] + _REACH + 1)

    rates = NodeRates(plan, nodes_per_bin=2)
    turning = np.searchsorted(t, rates.turning_times() * (1 - 1e-12)).clip(max=t.size - 1)
    even = np.linspace(0, t.size - 1, _MOST_OUTPUTS).round().astype(int)
    rows = np.union1d(even, turning)
    numbers = arrays["bin_number"][rows, bins]
    narrow = np.array([number * narrowness(number) ** 3 for number in numbers])
    narrow[0] = _narrow_at_the_start(plan, numbers[0])

    found = []
    for count, (ends, survival) in enumerate(_followed(rates, x, t, rows), 1):
        if not (rates.growth.shrinks or count == rows.size):
            continue
        fed = _fed_narrow(plan, grid, arrays["source_mass"][rows[:count]])[:, bins]
        paths = _PathEnds(ends, survival, arrays["moments"][rows[count - 1]])
        own = _magnification(plan, numbers[:count], narrow[:count], fed, paths)
        found.append((float(t[rows[count - 1]]), own.after(plan.problem.earlier_magnification)))
    return tuple(found)


def _magnification(
    plan: Plan, numbers: Array, narrow: Array, fed: Array, paths: _PathEnds
) -> Magnification:
    """Return the errors at the last of these outputs. Each array is (output, bin)."""
    are_parted = _drift_apart(paths, plan.grid.spacing)
    counted = narrow * are_parted
    counted[-1] = narrow[-1]
    effects = _effects(plan, numbers, counted, paths)
    excess = effects.max(axis=0) - effects[-1]
    if fed.any():
        excess += _effects(plan, numbers + fed, fed * are_parted, paths).sum(axis=0)
    worst = (effects[:, 1:] / (effects[:, 1:].max(axis=0) + _TINY)).sum(axis=1).argmax()
    return Magnification(float(effects[worst, 0]), *excess[1:].tolist())


def _fed_narrow(plan: Plan, grid: Grid, source_mass: Array) -> Array:
    """Return, as (output, bin), the particles that a source feeds in unresolved peaks.

    Each output stands for the time halfway to its neighbours. Those errors all add up.
    """
    supply = plan.problem.supply
    if not any(supply):
        return np.zeros((source_mass.size, grid.size))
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
    """At each of these outputs, yield where particles are that were at x at it or an earlier one.

    The share of them that is left comes second.
    """
    ends, survival = np.tile(x, (rows.size, 1)), np.ones((rows.size, x.size))
    times = np.union1d(t if rates.vary else t[rows], rates.stops())
    yield ends[:1], survival[:1]
    for count in range(1, rows.size):
        span = times[(times >= t[rows[count - 1]]) & (times <= t[rows[count]])]
        for start, end in itertools.pairwise(span):
            flow = rates.mean_flow(start, end, rates.nodes)
            moving = (np.arange(rows.size) < count)[:, None] & (survival > 0)
            moved, loss = flow.move(ends[moving])
            survival[moving] *= np.exp(-loss) * ~rates.is_gone(flow, ends[moving], moved)
            ends[moving] = moved
        yield ends[: count + 1], survival[: count + 1]


def _drift_apart(paths: _PathEnds, h: float) -> Mask:
    """Return from which bins the paths part from a neighbour's, or end otherwise than that does."""
    lower, upper = np.s_[:, :-_REACH], np.s_[:, _REACH:]
    are_parted = paths.x[upper] - paths.x[lower] > _REACH * h * (1 + _NEGLIGIBLE)
    are_parted |= ~np.isclose(paths.survival[upper], paths.survival[lower], _NEGLIGIBLE, atol=0)
    return np.asarray(are_parted[upper] | are_parted[lower])


def _effects(plan: Plan, numbers: Array, narrow: Array, paths: _PathEnds) -> Array:
    """Return what the false width at each output does at the later one, as rows of Magnification.

    Args:
        numbers: The particles in each bin, as (output, bin).
        narrow: Those of them that lie in unresolved peaks.
    """
    x, survival, moments = paths
    own, below, above = np.s_[:, _REACH:-_REACH], np.s_[:, : -2 * _REACH], np.s_[:, 2 * _REACH :]
    upper_weight = 1 / (1 + np.exp(_REACH * plan.grid.spacing))  # which keeps the mean mass
    left = numbers * survival[own]

    def relative_change(of_one: Array, order: int) -> Array:
        """Return the change of the sum of this over the particles, divided by a moment."""
        q = survival * of_one
        spread_out = upper_weight * q[above] + (1 - upper_weight) * q[below]
        change = (narrow * np.abs(spread_out - q[own])).sum(axis=1) * FALSE_VARIANCE / _REACH**2
        least = max(moments[plan.schedule.orders.index(order)], _TINY_MOMENT)
        return np.asarray(change / (left * np.exp(order * x[own])).sum(axis=1).clip(min=least))

    def mean(values: Array, weights: Array) -> Array:
        return np.asarray(np.average(values, axis=1, weights=weights + _TINY))

    scales = plan.problem.scales
    log_diameter = np.log(scales.material.diameter(scales.mass_unit * np.exp(x))) if scales else x
    distance = log_diameter - mean(log_diameter[own], left)[:, None]
    variance = mean(distance[own] ** 2, left)[:, None]
    stretch = (x[above] - x[below]) / (2 * _REACH * plan.grid.spacing)
    return np.column_stack(
        [
            mean(stretch, narrow * np.maximum(survival[own], survival[above])),
            *(relative_change(np.exp(order * x), order) for order in range(3)),
            relative_change(distance, 0),
            relative_change(distance**2 - variance, 0),
        ]
    )
