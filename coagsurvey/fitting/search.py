"""Finds the free values at which a model is closest to its data."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import SolverError
from coagsurvey.fitting.model import Model, Trial

STARTS = 3  # the first guess, and the best of the probes
_PROBES = 4  # for each free value, and as many more
_FAINT = 1e-3  # of a scan's peak. Below it a channel weighs no more.
_CHANGE = 0.01  # of the model, in a difference: far above what its moving grid and steps leave
_LONGEST_STEP, _FIRST_STEP = 0.02, 0.004
_FAILED = 1e3  # a failed trial's residuals, over those of a model of nothing
_NO_SLOPE = 1e-15  # a search ends at this gradient. At none at all, SciPy would step to NaN.
Runs = Callable[[list[Trial]], list[Array | str]]


class Minimum(NamedTuple):
    places: Array
    cost: float  # the sum of the squares
    numbers: Array  # (scan, channel)
    steps: Array  # for differences there


class Search:
    def __init__(self, model: Model, runs: Runs) -> None:
        self._model, self._runs, measured = model, runs, model.measured
        self.used: Mask = np.isfinite(measured.numbers)
        self.used[0] &= not model.starts_from_data
        self.data = np.nan_to_num(measured.numbers)
        self._floor = (
            _FAINT * self.data.max(axis=1, keepdims=True) + 1e-6 * _FAINT * self.data.max()
        )
        self.failures: list[str] = []

    def numbers(self, trials: list[Trial]) -> list[Array | None]:
        found = self._runs(trials)
        self.failures += [each for each in found if isinstance(each, str)]
        return [None if isinstance(each, str) else each for each in found]

    def weights(self, numbers: Array) -> Array:
        """For counting noise about these numbers."""
        return np.asarray(self.used / np.sqrt(numbers + self._floor))

    def _in_roots(self, numbers: Array) -> Array:
        return np.asarray(2 * np.sqrt(numbers + self._floor)[self.used])

    def rough_minima(self) -> Iterator[Minimum | None]:
        """From each start, on the coarse grid and in the square roots."""
        count = len(self._model.free)
        points = [self._model.guess, *_spread(_PROBES * (count + 1), count)]
        found = self.numbers([Trial(point, coarse=True) for point in points])
        costs = [
            np.inf
            if each is None
            else np.sum((self._in_roots(each) - self._in_roots(self.data)) ** 2)
            for each in found
        ]
        order = [k for k in (0, *np.argsort(costs[1:], kind="stable") + 1) if found[k] is not None]
        if not order:
            raise SolverError(f"every trial run failed; the first, as {self.failures[0]}")
        steps = np.full(count, _FIRST_STEP)
        threads = ThreadPoolExecutor(STARTS)
        yield from threads.map(
            lambda k: self._descend(points[k], steps, self._in_roots, True), order[:STARTS]
        )
        threads.shutdown()

    def polished(self, rough: Minimum) -> Minimum:
        """With fixed weights, since the square root of a small count is biased."""
        weights = self.weights(rough.numbers)
        found = self._descend(rough.places, rough.steps, lambda n: (weights * n)[self.used], False)
        if found is None:
            raise SolverError(f"the run at the best values failed, as {self.failures[-1]}")
        return found

    def _descend(
        self, start: Array, steps: Array, scaled: Callable[[Array], Array], coarse: bool
    ) -> Minimum | None:
        data, steps, known = scaled(self.data), steps.copy(), dict[bytes, Array | None]()
        size = np.linalg.norm(data)

        def numbers(places: Array) -> Array | None:
            if places.tobytes() not in known:
                (known[places.tobytes()],) = self.numbers([Trial(places, coarse)])
            return known[places.tobytes()]

        def residuals(shifted: Array) -> Array:
            found = numbers(shifted - 1)
            return _FAILED * data / size if found is None else (scaled(found) - data) / size

        def jacobian(shifted: Array) -> Array:
            if (here := numbers(shifted - 1)) is None:
                return np.zeros((data.size, start.size))
            slopes = self.slopes(shifted - 1, here, steps, coarse, central=False)
            with np.errstate(divide="ignore"):
                change = np.linalg.norm(slopes[:, self.used], axis=1) / np.linalg.norm(
                    here[self.used]
                )
                steps[:] = np.clip(_CHANGE / change, 1e-9, _LONGEST_STEP)
            nudge = 1e-6 * (here + self._floor)
            by_numbers = (scaled(here + nudge) - scaled(here)) / nudge[self.used]
            return np.asarray((slopes[:, self.used] * by_numbers).T / size)

        # From 1 to 2, as SciPy takes the size of the first guess for that of its first step.
        tolerance = 1e-3 if coarse else 1e-5
        found = least_squares(
            residuals,
            start + 1,
            jacobian,
            (1, 2),
            ftol=tolerance,
            xtol=tolerance / 100,
            gtol=_NO_SLOPE,
            max_nfev=30 if coarse else 8,
        )
        best = numbers(found.x - 1)
        return None if best is None else Minimum(found.x - 1, 2 * found.cost * size**2, best, steps)

    def slopes(
        self, places: Array, here: Array, steps: Array, coarse: bool, central: bool
    ) -> Array:
        """(free, scan, channel), by differences within the bounds, without any side that fails."""
        sides = np.array([1, -1] if central else [1])[:, None] * np.where(
            places + steps > 1, -steps, steps
        )
        moves = np.clip(places + sides, 0, 1) - places
        trials = [
            Trial(places + np.eye(places.size)[k] * move, coarse)
            for row in moves
            for k, move in enumerate(row)
        ]
        found = self.numbers(trials)
        failed = np.reshape([each is None for each in found], moves.shape)
        if failed.any() and not central:
            return self.slopes(places, here, steps, coarse, central=True)
        changes = np.reshape(
            [0 * here if each is None else each - here for each in found],
            (*moves.shape, *here.shape),
        )
        span = (np.abs(moves) * ~failed).sum(axis=0)[:, None, None]
        return np.asarray(
            (np.sign(moves)[:, :, None, None] * changes).sum(axis=0) / (span + 1e-300)
        )


def _spread(count: int, dimensions: int) -> Array:
    """Points that fill the unit cube evenly: multiples of the powers of its golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return np.asarray(
        (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimensions + 1))) % 1
    )
