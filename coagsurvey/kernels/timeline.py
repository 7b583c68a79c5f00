"""Finds the times at which a time-dependent rate switches, turns round or has a pulse.

A rate is the kernel or the formula of another process. It depends on the time through `t`, or
through parameters that are *histories*: tables of values in time (`TimeSeries`). `timeline_of`
gives the times at which it must be sampled so that nothing is missed. `low_rank.py` approximates
the rate from those samples, and the checks before a run use a few typical ones.

Sampling the rate itself would miss a narrow pulse, such as exp(-((t - 1) / 1e-7)^2). But a pulse is
made where a broad part of the formula, here t - 1, passes zero or turns round. So the search is:

1. Begin with evenly spaced samples. Every time that a history lists is a *corner*, which is a time
   at which the rate may jump or have a kink.
2. Walk the formula's syntax tree from the leaves up. For each part that depends on the time alone,
   locate its extrema and zeros, and add samples that crowd in on them geometrically. The parts
   above it are then searched with those samples too.
3. Where that part is a comparison, min, max or abs, the times at which it switches are corners.
4. Keep the histories, and the largest parts that depend on the time alone, as the *drivers*. The
   rate depends on the time only through them. Choose typical times at which they differ most.

Every jump or kink in time must become a corner, since the time steps stop there. So `_SWITCHES`
must list each operation that can make one. `SAME_TIME` and `_ROUNDING` must stay above the rounding
of a float, and the narrowing must reach the last digit.

The numbers and spacings of the samples are heuristic: fewer are faster, but may miss a pulse. A
change can move the typical times, and so rename stored runs. That is because a run's name holds a
hash of a time-dependent Python function's values at those times, and shows the powers of the masses
that a kernel has at one of them.
"""

import ast
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coagsurvey.core import limits
from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.dimensions import BOLTZMANN
from coagsurvey.core.errors import InputError
from coagsurvey.core.timed import CLOCK, TimeSeries
from coagsurvey.kernels.built_in import KERNELS, QUANTITIES
from coagsurvey.kernels.formula import CONSTANTS, evaluate, formula_of, operation_of
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import KernelSpec

SAME_TIME = 1e-14  # two times with a smaller relative difference count as one
_EVEN_SAMPLES = 128  # the number of samples with which the search begins
_MOST_SAMPLES = 16 * limits.TIME_PIECES
_MOST_TYPICAL = 48  # the number of typical times that stand for all the samples
_SAME_DRIVERS = 1e-12  # samples whose scaled drivers are this close need only one typical time
_ROUNDING = 1e-13  # a smaller relative step of a curve is neither a rise nor a fall
_PHASE_STEP = 0.5  # radians between two samples of a sine or a cosine
# The distances of the samples on either side of an extremum or a zero, as shares of the run.
_CROWDING_OFFSETS = 4.0 ** -np.arange(3, 26)
# To locate a time, its bracket is cut into 32 sections, of which two are kept. Fourteen rounds
# shrink it by 16^14, which reaches the last digit.
_SECTIONS = np.linspace(0, 1, 33)
_NARROWING_ROUNDS = 14
# The operations that make a jump or a kink, by their NumPy names.
_SWITCHES = ("less", "less_equal", "greater", "greater_equal", "maximum", "minimum", "abs")
_TIME, _MASS = "time", "mass"  # what a part of a formula may depend on

Curve = Callable[[Array], Array]  # a function of an array of times


class Timeline(NamedTuple):
    """Where a rate changes, between t = 0 and the end of the run."""

    corners: Array  # 0, the times of the jumps and kinks, and the end
    samples: Array  # rising times that resolve all that happens between the corners
    drivers: Array  # (driver, sample): the values through which the rate depends on the time
    typical: Array  # a few of the samples. The drivers of each are unlike those of the ones before.
    # The run as consecutive intervals: the index of the most similar typical time, and a duration.
    intervals: list[tuple[int, float]]
    # Whether a switch involves both a mass and the time, as in where(i < t, 1, 0).
    has_moving_break: bool


def too_many_pieces() -> InputError:
    """Return the error for a rate that changes too often to be followed."""
    return InputError(
        f"the rate changes too often, and takes more than the limit of {limits.TIME_PIECES:,} "
        "smooth pieces of time. Lower t_end."
    )


@lru_cache(maxsize=8)
def timeline_of(spec: KernelSpec) -> Timeline:
    """Return the timeline of a time-dependent rate, from t = 0 to `spec.until`."""
    search = _Search(spec.until)
    with np.errstate(all="ignore"):
        search.add_rate(spec)
        samples = search.samples
        drivers = np.nan_to_num([curve(samples) for curve in search.drivers]).clip(-1e300, 1e300)
    typical, nearest = _typical_samples(drivers)

    # An interval begins halfway between two samples that are nearest to different typical ones.
    first_samples = np.append(0, np.flatnonzero(np.diff(nearest)) + 1)
    previous_samples = np.maximum(first_samples - 1, 0)
    beginnings = (samples[first_samples] + samples[previous_samples]) / 2
    durations = np.diff(np.append(beginnings, spec.until))
    intervals = list(zip(nearest[first_samples].tolist(), durations.tolist(), strict=True))
    return Timeline(
        search.corners, samples, drivers, samples[typical], intervals, search.has_moving_break
    )


def _typical_samples(drivers: Array) -> tuple[list[int], Indices]:
    """Choose typical samples by farthest-point sampling, beginning with the one at t = 0.

    A sample's coordinates are the drivers' values and their ranks, each scaled to [0, 1]. Return
    the indices of the chosen samples, and for every sample the place in that list of the nearest.
    """
    ranks = [np.searchsorted(np.unique(values), values) for values in drivers]
    points = np.vstack([drivers, ranks])
    lowest = points.min(axis=1)[:, None]
    extent = np.ptp(points, axis=1)[:, None] + 1e-300
    points = (points - lowest) / extent

    chosen: list[int] = []
    distance = np.full(points.shape[1], np.inf)  # from each sample to the nearest chosen one
    nearest = np.zeros(distance.size, dtype=np.int64)
    while len(chosen) < _MOST_TYPICAL and distance.max() > _SAME_DRIVERS:
        farthest = int(distance.argmax())
        to_farthest = np.abs(points - points[:, farthest, None]).sum(axis=0)
        nearest[to_farthest < distance] = len(chosen)
        distance = np.minimum(distance, to_farthest)
        chosen.append(farthest)
    return chosen, nearest


class _Search:
    """The corners, samples and drivers that have been found so far, from t = 0 to `end`."""

    def __init__(self, end: float) -> None:
        self._end = end
        self.corners = np.array([0, end])
        self.samples = np.linspace(0, end, _EVEN_SAMPLES)
        self.drivers: list[Curve] = []
        self.has_moving_break = False
        self._crowd_around(np.zeros(1))

    def add_rate(self, spec: KernelSpec) -> None:
        """Search a rate's histories, the kernel A that its formula may hold, and that formula."""
        for _, value in spec.params:
            if isinstance(value, TimeSeries) and value != CLOCK:  # CLOCK stands for t itself
                self._add_corners(np.array(value.times))
                self.drivers.append(value.at)
        if spec.kernel:
            self.add_rate(spec.kernel)
        if isinstance(spec.form, str) and spec.form not in FAMILIES:
            self._spec = spec  # the rate whose formula is being walked
            # Boltzmann's constant is known only in a run with units, whose rate has a `frame`.
            self._constants = CONSTANTS | ({"k_B": BOLTZMANN} if spec.frame else {})
            tree = formula_of(spec.form).tree
            if self._visit(tree) == {_TIME}:
                self.drivers.append(self._curve(tree))

    def _curve(self, node: ast.expr) -> Curve:
        """Return a part of the formula that holds no mass, as a function of time."""
        spec, constants = self._spec, self._constants
        # Adding 0 t gives a constant part the shape of t.
        return lambda t: evaluate(node, constants | spec.values_at(t)) + 0.0 * t

    def _visit(self, node: ast.expr) -> set[str]:
        """Search a node and all below it. Return which of _TIME and _MASS it depends on."""
        if isinstance(node, ast.Constant):
            return set()
        if isinstance(node, ast.Name):
            return self._dependence_of_name(node.id)
        operation, arguments = operation_of(node)
        of_arguments = [self._visit(argument) for argument in arguments]
        dependence = set().union(*of_arguments)

        if dependence == {_TIME}:
            self._search_part(node, operation, arguments)
        elif _TIME in dependence:  # here the time meets a mass
            self.has_moving_break |= operation in _SWITCHES
            for argument, of_argument in zip(arguments, of_arguments, strict=True):
                if of_argument == {_TIME}:
                    self.drivers.append(self._curve(argument))
        return dependence

    def _dependence_of_name(self, name: str) -> set[str]:
        """Return which of _TIME and _MASS a name in the formula depends on."""
        params = dict(self._spec.params)
        if name in params or name in self._constants:
            return {_TIME} if isinstance(params.get(name), TimeSeries) else set()

        # Any other name is a function of the masses, and may have parameters that are histories.
        its_params: Iterable[str] = ()
        if self._spec.frame and name in QUANTITIES:
            its_params = QUANTITIES[name].params
        if not its_params and name in KERNELS:
            its_params = KERNELS[name].defaults
        has_history = any(isinstance(params.get(each), TimeSeries) for each in its_params)
        kernel = self._spec.kernel
        is_varying_kernel = name == "A" and kernel is not None and kernel.varies
        return {_MASS, _TIME} if has_history or is_varying_kernel else {_MASS}

    def _search_part(self, node: ast.expr, operation: str, arguments: list[ast.expr]) -> None:
        """Add the samples and corners for an inner node that depends on the time alone."""
        if operation in ("sin", "cos"):
            self._follow_phase(self._curve(arguments[0]))
        is_switch = operation in _SWITCHES
        if not is_switch:
            curve = self._curve(node)
        elif len(arguments) == 1:  # abs(a) switches where a is zero
            curve = self._curve(arguments[0])
        else:  # a < b, min(a, b) and the like switch where a - b is zero
            curve = self._curve(ast.BinOp(arguments[0], ast.Sub(), arguments[1]))

        # The samples around an extremum may reveal two zeros, so the extrema come first.
        self._crowd_around(self._extrema(curve))
        zeros = self._zeros(curve)
        self._crowd_around(zeros)
        if is_switch:
            self._add_corners(zeros)

    def _extrema(self, curve: Curve) -> Array:
        """Return the times at which a curve turns round, other than at a corner."""
        t = self.samples
        values = curve(t)
        steps = np.diff(values)
        steps[np.abs(steps) <= _ROUNDING * np.abs(values[1:])] = 0
        moving = np.flatnonzero(steps)
        turns = np.flatnonzero(np.diff(np.sign(steps[moving])))
        step_before, step_after = moving[turns], moving[turns + 1]
        low, high = t[step_before], t[step_after + 1]

        corners_up_to_low = np.searchsorted(self.corners, low, "right")
        corners_below_high = np.searchsorted(self.corners, high)
        is_smooth = corners_up_to_low >= corners_below_high  # no corner lies between low and high
        signs = np.sign(steps[step_before])[is_smooth, None]  # 1 for a maximum, -1 for a minimum
        return _narrow_down(
            low[is_smooth], high[is_smooth], lambda times: (signs * curve(times)).argmax(axis=1)
        )

    def _zeros(self, curve: Curve) -> Array:
        """Return the isolated zeros of a curve: those at a sample, and those between two."""
        t = self.samples
        signs = np.sign(curve(t))
        is_zero = (signs[1:-1] == 0) & (signs[:-2] * signs[2:] != 0)
        is_crossing = (signs[:-1] * signs[1:] < 0) & (np.diff(t) > SAME_TIME * t[1:])

        def nearest_to_zero(times: Array) -> Array:
            """Return for each row the better of the two columns between which the sign changes."""
            values = curve(times)
            after = (np.sign(values) != np.sign(values[:, :1])).argmax(axis=1)
            rows = np.arange(len(times))
            size = np.abs(values)
            before_is_nearer = (after > 0) & (size[rows, after - 1] < size[rows, after])
            return np.asarray(np.where(before_is_nearer, after - 1, after))

        crossings = _narrow_down(t[:-1][is_crossing], t[1:][is_crossing], nearest_to_zero)
        return np.append(t[1:-1][is_zero], crossings)

    def _follow_phase(self, phase: Curve) -> None:
        """Add samples at even steps of the argument of a sine or a cosine."""
        t = self.samples
        steps = np.nan_to_num(np.abs(np.diff(phase(t))))
        takes_time = np.diff(t) > SAME_TIME * t[1:]  # a jump of the phase needs no samples
        turned = np.append(0, np.cumsum(steps * takes_time))
        if turned[-1] > limits.TIME_PIECES / 4:  # this reckons with four pieces to a radian
            raise too_many_pieces()
        self._add_samples(np.interp(np.arange(0, turned[-1], _PHASE_STEP), turned, t))

    def _crowd_around(self, times: Array) -> None:
        """Add samples at these times, and ever closer to them on both sides.

        The samples reach at most a quarter of the way to the next of the times.
        """
        times = np.unique(times)
        gaps = np.diff(np.concatenate([[-np.inf], times, [np.inf]]))
        offsets = self._end * _CROWDING_OFFSETS
        is_distinct = offsets > 100 * SAME_TIME * times[:, None]
        for side, gap in ((-1, gaps[:-1]), (1, gaps[1:])):
            is_wanted = (offsets < gap[:, None] / 4) & is_distinct
            beside = times[:, None] + side * offsets
            self._add_samples(np.append(times, beside[is_wanted]))

    def _add_corners(self, times: Array) -> None:
        """Add the new ones of these corners, with samples at, just beside and between them."""
        times = np.unique(times[(times > 0) & (times < self._end)])
        known_below = np.searchsorted(self.corners, times * (1 - SAME_TIME))
        known_up_to = np.searchsorted(self.corners, times * (1 + SAME_TIME))
        is_new = known_below == known_up_to
        is_distinct = np.diff(times, prepend=0) > SAME_TIME * times
        times = times[is_new & is_distinct]
        if not times.size:
            return
        self.corners = np.union1d(self.corners, times)
        lengths = np.diff(self.corners)[:, None]
        thirds = self.corners[:-1, None] + lengths * np.array([1, 2]) / 3
        just_before = np.nextafter(times, 0)
        just_after = np.nextafter(times, np.inf)
        self._add_samples(np.concatenate([just_before, just_after, times, thirds.ravel()]))

    def _add_samples(self, times: Array) -> None:
        self.samples = np.union1d(self.samples, times[(times > 0) & (times < self._end)])
        if self.samples.size > _MOST_SAMPLES or self.corners.size > limits.TIME_PIECES:
            raise too_many_pieces()


def _narrow_down(low: Array, high: Array, best_column: Callable[[Array], Array]) -> Array:
    """Locate one time in each bracket from `low` to `high`, by repeated subdivision.

    `best_column` takes a row of times for each bracket, and returns the index of the best in each.
    """
    if not low.size:
        return low
    rows = np.arange(low.size)
    last_column = _SECTIONS.size - 1
    for _ in range(_NARROWING_ROUNDS):
        t = low[:, None] + (high - low)[:, None] * _SECTIONS
        best = best_column(t).astype(int)
        low = t[rows, np.maximum(best - 1, 0)]
        high = t[rows, np.minimum(best + 1, last_column)]
    return np.asarray(t[rows, best])
