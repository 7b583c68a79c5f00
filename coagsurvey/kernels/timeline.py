"""Finds the times at which something happens to a rate, from the parts of its formula.

Sampling the rate itself would miss a narrow pulse. But a pulse is made where a broad part, such as
t - t_0, passes zero or turns round. So each part that depends on the time alone is searched for
those places, from the leaves of the formula up, and samples crowd in on each that is found.
"""

import ast
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coagsurvey.core import limits
from coagsurvey.core.arrays import Array, Indices
from coagsurvey.core.dimensions import BOLTZMANN
from coagsurvey.core.errors import InputError
from coagsurvey.core.timed import CLOCK, Timed
from coagsurvey.kernels.built_in import KERNELS, QUANTITIES
from coagsurvey.kernels.formula import CONSTANTS, evaluate, formula_of, parts
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import KernelSpec

SAME = 1e-14  # times that differ by less than this share are one
_EVEN, _TYPICAL = 128, 48  # samples at the outset, and those that stand for all
_RUNGS = 4.0 ** -np.arange(3, 26)  # of the run's length, on either side of a place that is found
_SECTIONS = np.linspace(0, 1, 33)
_SWITCHES = ("less", "less_equal", "greater", "greater_equal", "maximum", "minimum", "abs")
_MOST_SAMPLES = 16 * limits.TIME_PIECES
Curve = Callable[[Array], Array]


class Timeline(NamedTuple):
    corners: Array  # 0, the switches and kinks, and the end
    samples: Array  # which show all that happens between those
    drivers: Array  # (driver, sample): the values through which the rate depends on the time
    typical: Array  # a few of the samples, whose drivers are as unlike as can be
    stages: list[tuple[int, float]]  # in turn: which of those it is most like, and for how long
    moves: bool  # it has a jump or a kink whose size changes in time


def too_busy() -> InputError:
    return InputError(
        f"the rate changes too often, and takes more than the limit of {limits.TIME_PIECES:,} "
        "smooth pieces of time: lower t_end"
    )


@lru_cache(maxsize=8)
def timeline_of(spec: KernelSpec) -> Timeline:
    search = _Search(spec.until)
    with np.errstate(all="ignore"):
        search.add(spec)
        samples = search.samples
        drivers = np.nan_to_num([curve(samples) for curve in search.drivers]).clip(-1e300, 1e300)
    chosen, nearest = _spread(drivers)
    starts = np.append(0, np.flatnonzero(np.diff(nearest)) + 1)
    bounds = np.append((samples[starts] + samples[np.maximum(starts - 1, 0)]) / 2, spec.until)
    stages = list(zip(nearest[starts].tolist(), np.diff(bounds).tolist(), strict=True))
    return Timeline(search.corners, samples, drivers, samples[chosen], stages, search.moves)


def _spread(drivers: Array) -> tuple[list[int], Indices]:
    """Each next sample is the furthest from those before, in the drivers' values and ranks."""
    ranks = [np.searchsorted(np.unique(values), values) for values in drivers]
    places = np.vstack([drivers, ranks])
    places = (places - places.min(axis=1)[:, None]) / (np.ptp(places, axis=1)[:, None] + 1e-300)
    chosen, distance = list[int](), np.full(places.shape[1], np.inf)
    nearest = np.zeros(distance.size, dtype=np.int64)
    while len(chosen) < _TYPICAL and distance.max() > 1e-12:
        chosen.append(int(distance.argmax()))
        own = np.abs(places - places[:, chosen[-1], None]).sum(axis=0)
        nearest[own < distance], distance = len(chosen) - 1, np.minimum(distance, own)
    return chosen, nearest


class _Search:
    def __init__(self, end: float) -> None:
        self._end, self.corners, self.samples = end, np.array([0, end]), np.linspace(0, end, _EVEN)
        self.drivers: list[Curve] = []
        self.moves = False
        self._crowd(np.zeros(1))

    def add(self, spec: KernelSpec) -> None:
        for _, value in spec.params:
            if isinstance(value, Timed) and value != CLOCK:
                self._add_corners(np.array(value.times))
                self.drivers.append(value.at)
        if spec.kernel:
            self.add(spec.kernel)
        if isinstance(spec.form, str) and spec.form not in FAMILIES:
            self._spec, tree = spec, formula_of(spec.form).tree
            self._constants = CONSTANTS | ({"k_B": BOLTZMANN} if spec.frame else {})
            if self._visit(tree) == {"time"}:
                self.drivers.append(self._curve(tree))

    def _curve(self, node: ast.expr) -> Curve:
        spec, constants = self._spec, self._constants
        return lambda t: evaluate(node, constants | spec.values_at(t)) + 0.0 * t

    def _visit(self, node: ast.expr) -> set[str]:
        """Returns what it depends on."""
        if isinstance(node, ast.Constant):
            return set()
        if isinstance(node, ast.Name):
            return self._of_name(node.id)
        function, arguments = parts(node)
        each = [self._visit(argument) for argument in arguments]
        found = set().union(*each)
        if found == {"time"}:
            if function in ("sin", "cos"):
                self._follow_phase(self._curve(arguments[0]))
            switches = function in _SWITCHES
            gap = (
                ast.BinOp(arguments[0], ast.Sub(), arguments[-1]) if arguments[1:] else arguments[0]
            )
            self._search(self._curve(gap if switches else node), switches)
        elif "time" in found:
            self.moves |= function in _SWITCHES
            timed = (part for part, on in zip(arguments, each, strict=True) if on == {"time"})
            self.drivers += map(self._curve, timed)
        return found

    def _of_name(self, name: str) -> set[str]:
        params, kernel = dict(self._spec.params), self._spec.kernel
        if name in params or name in self._constants:
            return {"time"} if isinstance(params.get(name), Timed) else set()
        built_in = QUANTITIES[name].params if self._spec.frame and name in QUANTITIES else ()
        own = built_in or (KERNELS[name].defaults if name in KERNELS else ())
        timed = any(isinstance(params.get(each), Timed) for each in own)
        return {"mass", "time"} if timed or (name == "A" and kernel and kernel.varies) else {"mass"}

    def _search(self, curve: Curve, switches: bool) -> None:
        t, values = self.samples, curve(self.samples)
        steps = np.diff(values)
        steps[np.abs(steps) <= 1e-13 * np.abs(values[1:])] = 0
        moving = np.flatnonzero(steps)
        turning = np.flatnonzero(np.diff(np.sign(steps[moving])))
        low, high = t[moving[turning]], t[moving[turning + 1] + 1]
        smooth = np.searchsorted(self.corners, low, "right") >= np.searchsorted(self.corners, high)
        signs = np.sign(steps[moving[turning]])[smooth, None]
        self._crowd(
            _narrowed(low[smooth], high[smooth], lambda t: (signs * curve(t)).argmax(axis=1))
        )
        t, signs = self.samples, np.sign(curve(self.samples))
        crossing = (signs[:-1] * signs[1:] < 0) & (np.diff(t) > SAME * t[1:])

        def nearest_zero(t: Array) -> Array:
            values = curve(t)
            after = (np.sign(values) != np.sign(values[:, :1])).argmax(axis=1)
            rows, size = np.arange(len(t)), np.abs(values)
            return np.asarray(after - ((after > 0) & (size[rows, after - 1] < size[rows, after])))

        touching = t[1:-1][(signs[1:-1] == 0) & (signs[:-2] * signs[2:] != 0)]
        zeros = np.append(touching, _narrowed(t[:-1][crossing], t[1:][crossing], nearest_zero))
        self._crowd(zeros)
        if switches:
            self._add_corners(zeros)

    def _follow_phase(self, phase: Curve) -> None:
        """With two samples to a radian."""
        t, turned = self.samples, np.nan_to_num(np.abs(np.diff(phase(self.samples))))
        turned = np.append(0, np.cumsum(turned * (np.diff(t) > SAME * t[1:])))
        if turned[-1] > limits.TIME_PIECES / 4:
            raise too_busy()
        self._add_samples(np.interp(np.arange(0, turned[-1], 0.5), turned, t))

    def _crowd(self, places: Array) -> None:
        """Between close neighbours there is less room, and so less need."""
        places = np.unique(places)
        room = np.diff(np.concatenate([[-np.inf], places, [np.inf]]))
        rungs = self._end * _RUNGS
        for side, gap in ((-1, room[:-1]), (1, room[1:])):
            wanted = (rungs < gap[:, None] / 4) & (rungs > 100 * SAME * places[:, None])
            self._add_samples(np.append(places, (places[:, None] + side * rungs)[wanted]))

    def _add_corners(self, times: Array) -> None:
        times = np.unique(times[(times > 0) & (times < self._end)])
        known = [np.searchsorted(self.corners, times * (1 + side * SAME)) for side in (-1, 1)]
        times = times[(known[0] == known[1]) & (np.diff(times, prepend=0) > SAME * times)]
        if times.size:
            self.corners = corners = np.union1d(self.corners, times)
            between = corners[:-1, None] + np.diff(corners)[:, None] * np.array([1, 2]) / 3
            sides = [np.nextafter(times, side) for side in (0, np.inf)]
            self._add_samples(np.concatenate([*sides, times, between.ravel()]))

    def _add_samples(self, times: Array) -> None:
        self.samples = np.union1d(self.samples, times[(times > 0) & (times < self._end)])
        if self.samples.size > _MOST_SAMPLES or self.corners.size > limits.TIME_PIECES:
            raise too_busy()


def _narrowed(low: Array, high: Array, best: Callable[[Array], Array]) -> Array:
    """Closes in on a place in each interval. `best` picks the nearest from a row of times."""
    rows, found = np.arange(low.size), low
    for _ in range(14 if low.size else 0):  # to the last digit
        t = low[:, None] + (high - low)[:, None] * _SECTIONS
        pick = best(t).astype(int)
        found, low, high = (t[rows, np.clip(pick + k, 0, _SECTIONS.size - 1)] for k in (0, -1, 1))
    return found
