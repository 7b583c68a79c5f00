"""Measures two errors of a run with `growth` (condensation or evaporation) that no grid shows.

The drivers call these functions on the outputs of a solved run. The results are stored in its
diagnostics, and become error terms. Nothing here changes a spectrum.

`jump_error` is the error from where a jump of the growth rate happens to fall within a bin.

`magnifications` concerns narrow peaks. The sectional method keeps a growing peak at least 1.6 bins
wide, however narrow it really is. If the paths of its particles later drift apart, as they do in
evaporation, that *false width* is magnified. The peak may then even straddle the size at which the
particles vanish. A coarser grid shares that fault, so it is estimated directly, with x = ln m:

1. Take the number N_k in each bin at one output, and follow those particles along their path x(t)
   to a later output. There each adds q_k to a moment, or nothing if it has vanished.
2. A false variance V in x changes that moment by about V/2 Σ N_k u_k q_k''. Here u_k says how
   under-resolved the bin is, from 0 to 1, and q'' is a second difference over two bins either way.
   The sum is taken without signs, over the bins whose paths drift apart.
3. The largest such change among the earlier outputs counts. The change at the later output itself
   is taken off, since nothing magnifies it and other error terms cover it.
4. The change for the particles of a narrow source is added, summed over the whole run.

V is FALSE_VARIANCE h², a property of the scheme in `terms/growth.py`, with h the bins' width in x.
The moment M_p is Σ N m^p. A process that `resizes` is growth.

The columns of `_effects_of_false_width` must keep the order of the fields of `Magnification`, which
users' files store. The rest is a heuristic estimate. `_STENCIL` (a whole number from 1), the cube
in u_k, `_MOST_OUTPUTS` and `_PARTING_TOLERANCE` may be tuned. That changes the reported errors, so
try it with `scripts/error_bars.py --evaporation`. The two tiny constants only guard divisions.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coagsurvey.core.arrays import Array, Indices, Mask, Matrix
from coagsurvey.core.diagnostics import Magnification
from coagsurvey.core.grid import Grid
from coagsurvey.methods.bins.characteristics.rates import NodeRates
from coagsurvey.methods.bins.errors.peak_width import FALSE_VARIANCE
from coagsurvey.methods.bins.errors.position import narrowness
from coagsurvey.methods.bins.mass_budget import NOTABLE_SHARE
from coagsurvey.methods.bins.plan import Plan
from coagsurvey.methods.bins.projection import place

_STENCIL = 2  # the bins that the second difference reaches on either side
_MOST_OUTPUTS = 16  # that are followed, beside those at which growth turns into shrinking or back
_PARTING_TOLERANCE = 1e-3  # the relative difference from which two paths count as drifting apart
_TINY = 1e-300  # keeps a quotient finite in an empty system
_TINY_MOMENT = 1e-150

# From an array of `_PathEnds`, these select each bin's own path and those of its two neighbours.
_OWN = np.s_[:, _STENCIL:-_STENCIL]
_BELOW = np.s_[:, : -2 * _STENCIL]
_ABOVE = np.s_[:, 2 * _STENCIL :]


class _PathEnds(NamedTuple):
    """Where the particles of earlier outputs are at a later one.

    The matrices are (earlier output, bin), with _STENCIL more bins at either end. Their last row is
    the later output itself.
    """

    x: Matrix  # ln m
    survival: Matrix  # the share of the particles that is left
    moments: Array  # of the run at the later output, with any particles that a source has added


def jump_error(plan: Plan, grid: Grid, arrays: dict[str, Array]) -> float:
    """Return the largest error in ln m from a jump of the growth rate, in a run with these arrays.

    Only the bins count that a notable share of the particles or of the mass has passed through.
    """
    amounts = np.vstack([arrays["bin_number"], arrays["bin_mass"]])
    is_notable = amounts > NOTABLE_SHARE * amounts.sum(axis=1, keepdims=True)
    occupied = np.flatnonzero(is_notable.any(axis=0))
    if not occupied.size:
        return 0.0
    passed = slice(max(occupied[0] - 1, 0), occupied[-1] + 2)  # with one more bin at each end

    largest = 0.0
    for process in plan.problem.processes:
        if not process.resizes:
            continue
        # The run's time is cut into pieces, in each of which the rate is sampled at a few times,
        # as (piece, sample). Those of the first, the middle and the last piece are examined.
        times = plan.low_rank_rates[process.name].times
        errors = process.position_errors(grid, np.unique(times[[0, len(times) // 2, -1]]))
        if errors is not None:
            largest = max(largest, float(errors[passed].max()))
    return largest


def magnifications(
    plan: Plan, grid: Grid, arrays: dict[str, Array]
) -> tuple[tuple[float, Magnification], ...]:
    """Return the errors that the false width has left at some outputs, each with its time.

    If no particle ever shrinks, only the last output is taken, and stands for the others.
    """
    t = arrays["t"]
    occupied = np.flatnonzero(arrays["bin_number"].any(axis=0))
    if not occupied.size:
        return ()
    bins = slice(occupied[0], occupied[-1] + 1)
    bins_with_stencil = np.arange(occupied[0] - _STENCIL, occupied[-1] + _STENCIL + 1)
    x = np.log(grid.mass[0]) + grid.spacing * bins_with_stencil

    rates = NodeRates(plan, nodes_per_bin=2)
    rows = _outputs_to_follow(t, rates)
    numbers = arrays["bin_number"][rows, bins]
    narrow = np.array([_in_narrow_peaks(number) for number in numbers])
    narrow[0] = _initially_in_narrow_peaks(plan, numbers[0])

    results = []
    for count, (ends, survival) in enumerate(_follow_paths(rates, x, t, rows), start=1):
        if not (rates.growth.shrinks or count == rows.size):
            continue
        row = rows[count - 1]
        fed = _fed_in_narrow_peaks(plan, grid, arrays["source_mass"][rows[:count]])[:, bins]
        paths = _PathEnds(ends, survival, arrays["moments"][row])
        of_this_run = _magnification(plan, numbers[:count], narrow[:count], fed, paths)
        results.append((float(t[row]), of_this_run.after(plan.problem.earlier_magnification)))
    return tuple(results)


def _outputs_to_follow(t: Array, rates: NodeRates) -> Indices:
    """Return the indices of evenly spread outputs, and of those at which the growth turns round."""
    just_before_turns = rates.turning_times() * (1 - 1e-12)  # against rounding
    at_turns = np.searchsorted(t, just_before_turns).clip(max=t.size - 1)
    evenly_spread = np.linspace(0, t.size - 1, _MOST_OUTPUTS).round().astype(int)
    return np.union1d(evenly_spread, at_turns)


def _magnification(
    plan: Plan, numbers: Matrix, narrow: Matrix, fed: Matrix, paths: _PathEnds
) -> Magnification:
    """Return the errors at the last of some outputs, by the steps 2 to 4.

    Args:
        numbers: The particles in each bin, as (output, bin).
        narrow: Those of them that lie in unresolved peaks: N_k u_k.
        fed: The particles that a source feeds in unresolved peaks around each output.
    """
    are_parted = _drift_apart(paths, plan.grid.spacing)
    counted = np.where(are_parted, narrow, 0.0)
    counted[-1] = narrow[-1]  # for the change at the last output itself
    effects = _effects_of_false_width(plan, numbers, counted, paths)
    excess = effects.max(axis=0) - effects[-1]
    if fed.any():
        counted = np.where(are_parted, fed, 0.0)
        excess += _effects_of_false_width(plan, numbers + fed, counted, paths).sum(axis=0)

    # The column 0 is the stretch of the paths, and the others are errors.
    # The stretch is reported for the output whose errors, each over its largest, add up to most.
    stretches, errors = effects[:, 0], effects[:, 1:]
    worst = (errors / (errors.max(axis=0) + _TINY)).sum(axis=1).argmax()
    return Magnification(float(stretches[worst]), *excess[1:].tolist())


def _in_narrow_peaks(number: Array) -> Array:
    """Return N_k u_k, with u_k = min(4 |second difference of ln N|, 1)³.

    The cube leaves next to nothing of a peak that is nearly resolved.
    """
    return number * narrowness(number) ** 3


def _initially_in_narrow_peaks(plan: Plan, number: Array) -> Array:
    """Return N_k u_k at t = 0.

    A restart from an earlier run has the false width of the earlier grid, and whatever that run has
    magnified. So u_k, the false variance in units of this grid's, may then be above 1.
    """
    problem, h = plan.problem, plan.grid.spacing
    coarseness = max((problem.earlier_spacing or 0) / h, 1)
    share = narrowness(number, coarseness) ** 3 * coarseness**2
    earlier = problem.earlier_magnification
    if earlier:
        variance = earlier.variance
        if problem.scales:  # with units it is that of ln(diameter), a third of ln m
            variance = variance * 3**2
        share = share + variance / (FALSE_VARIANCE * h**2)
    return np.asarray(number * share)


def _fed_in_narrow_peaks(plan: Plan, grid: Grid, source_mass: Array) -> Matrix:
    """Return, as (output, bin), the particles that a source feeds in unresolved peaks.

    `source_mass` is the mass fed up to each output. An output stands for the time halfway to its
    neighbours.
    """
    supply = plan.problem.supply
    if not any(supply):
        return np.zeros((source_mass.size, grid.size))
    number_per_time = place(supply, grid, plan.numerics.coverage) / grid.mass
    intervals = np.diff(source_mass) / supply.moment(1)
    durations = (np.append(0, intervals) + np.append(intervals, 0)) / 2
    return np.outer(durations, _in_narrow_peaks(number_per_time))


def _follow_paths(
    rates: NodeRates, x: Array, t: Array, rows: Indices
) -> Iterator[tuple[Matrix, Matrix]]:
    """Yield the `x` and the `survival` of `_PathEnds` at each of the outputs `rows`, in turn.

    Paths begin at the positions x at each of those outputs. The next item overwrites the last one.
    """
    ends = np.tile(x, (rows.size, 1))
    survival = np.ones((rows.size, x.size))
    step_times = np.union1d(t if rates.vary else t[rows], rates.stops())
    yield ends[:1], survival[:1]
    for count in range(1, rows.size):
        has_begun = (np.arange(rows.size) < count)[:, None]
        is_in_interval = (step_times >= t[rows[count - 1]]) & (step_times <= t[rows[count]])
        for start, end in itertools.pairwise(step_times[is_in_interval]):
            flow = rates.mean_flow(start, end, rates.nodes)
            is_moving = has_begun & (survival > 0)
            moved, loss = flow.move(ends[is_moving])
            has_vanished = rates.is_gone(flow, ends[is_moving], moved)
            survival[is_moving] *= np.where(has_vanished, 0.0, np.exp(-loss))
            ends[is_moving] = moved
        yield ends[: count + 1], survival[: count + 1]


def _drift_apart(paths: _PathEnds, h: float) -> Mask:
    """Return, as (output, bin), whether a path has parted from a neighbour in x or in survival."""
    lower, upper = np.s_[:, :-_STENCIL], np.s_[:, _STENCIL:]
    # For each pair of paths that began _STENCIL bins apart:
    has_widened = paths.x[upper] - paths.x[lower] > _STENCIL * h * (1 + _PARTING_TOLERANCE)
    survives_alike = np.isclose(
        paths.survival[upper], paths.survival[lower], rtol=_PARTING_TOLERANCE, atol=0
    )
    are_parted = has_widened | ~survives_alike
    # Each bin belongs to one pair with the path above it, and to one with the path below.
    return np.asarray(are_parted[upper] | are_parted[lower])


def _effects_of_false_width(
    plan: Plan, numbers: Matrix, narrow: Matrix, paths: _PathEnds
) -> Matrix:
    """Return the change of step 2 at the later output, in a row for each earlier output.

    The columns are the fields of `Magnification`: the mean factor by which the paths have been
    stretched apart; the relative changes of M_0, M_1 and M_2; and the changes of the mean and the
    variance of ln(diameter), or of ln m in a run without units.

    Args:
        numbers: The particles in each bin, as (output, bin).
        narrow: Those of them that lie in unresolved peaks.
    """
    x, survival, moments = paths
    h = plan.grid.spacing
    survivors = numbers * survival[_OWN]
    # The second difference splits a particle between its two neighbours, keeping its mean mass.
    upper_weight = 1 / (1 + np.exp(_STENCIL * h))

    def change_over_moment(per_particle: Matrix, order: int) -> Array:
        """Return the change in the sum of a quantity, divided by the moment of this order."""
        q = survival * per_particle
        when_split = upper_weight * q[_ABOVE] + (1 - upper_weight) * q[_BELOW]
        change = (narrow * np.abs(when_split - q[_OWN])).sum(axis=1) * FALSE_VARIANCE / _STENCIL**2
        of_survivors = (survivors * np.exp(order * x[_OWN])).sum(axis=1)
        of_run = max(moments[plan.schedule.orders.index(order)], _TINY_MOMENT)
        return np.asarray(change / of_survivors.clip(min=of_run))

    def mean(values: Matrix, weights: Matrix) -> Array:
        return np.asarray(np.average(values, axis=1, weights=weights + _TINY))

    scales = plan.problem.scales
    log_size = np.log(scales.material.diameter(scales.mass_unit * np.exp(x))) if scales else x
    deviation = log_size - mean(log_size[_OWN], survivors)[:, None]
    variance = mean(deviation[_OWN] ** 2, survivors)[:, None]
    stretch = (x[_ABOVE] - x[_BELOW]) / (2 * _STENCIL * h)
    columns = [mean(stretch, narrow * np.maximum(survival[_OWN], survival[_ABOVE]))]
    columns += [change_over_moment(np.exp(order * x), order) for order in range(3)]
    columns.append(change_over_moment(deviation, 0))
    columns.append(change_over_moment(deviation**2 - variance, 0))
    return np.column_stack(columns)
