"""Finds the free values at which a model is closest to its data, by nonlinear least squares.

The data D and the model N are numbers of particles, with a row for each scan of an instrument and
a column for each size channel. The *free values* are the settings to be found. The search works in
their *places*, which go from 0 to 1 between their bounds. Each evaluation of N is a *trial* run of
the solver, and may fail. `fit.py` calls the two phases in turn.

1. `rough_minima` works on a coarse grid of masses. It tries evenly spread points (*probes*), and
   descends from the best of them and from the first guess. It minimises Σ (2 √N - 2 √D)², since the
   square root gives counting noise the same variance in every channel before N is known.
2. `polish` descends from the best of those minima, on the full grid. It minimises Σ w² (N - D)²,
   with fixed weights w = 1 / √N from the rough minimum.

A small floor is added to every number under a root. A descent is SciPy's `least_squares`, with a
Jacobian from finite differences.

Nothing here may be random, since the same config must give the same fit. `polish` must use
`weights`, which the error estimates assume. `_FAILURE_PENALTY` must make a failed trial worse than
a real one, and `_LEAST_GRADIENT` must stay positive. `_FLOOR` is part of what is minimised, so it
moves the fitted values. The other constants and the tolerances are heuristics. They trade time
against the chance of finding the lowest minimum, and against the precision with which it is found.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from coagsurvey.core.arrays import Array, Mask
from coagsurvey.core.errors import SolverError
from coagsurvey.fitting.model import Model, Trial

DESCENTS = 3  # on the coarse grid: one from the first guess, and the others from the best probes
_PROBES = 4  # with n free values, this many times n + 1 evenly spread points are tried
_FLOOR = 1e-3  # as a share of a scan's peak. A channel with fewer particles gains no more weight.

# The step in a place for a finite difference adapts, so that it changes the model by this share.
# That is far above the numerical noise from a run's moving grid and time steps.
_TARGET_CHANGE = 0.01
_FIRST_STEP = 0.004
_SHORTEST_STEP = 1e-9
_LONGEST_STEP = 0.02

_FAILURE_PENALTY = 1e3  # a failed trial's residuals are this many times the data
_LEAST_GRADIENT = 1e-15  # a descent ends here, since at a zero gradient SciPy would step to NaN

# Runs trials in parallel. Each answer is the model's numbers, or else why the trial failed.
RunTrials = Callable[[list[Trial]], list[Array | str]]
# Maps numbers (scan, channel) to a vector, element by element, in which the squares are summed.
Transform = Callable[[Array], Array]


class Minimum(NamedTuple):
    """Where a descent has ended."""

    places: Array
    cost: float  # the sum of the squared residuals
    numbers: Array  # (scan, channel): the model there
    steps: Array  # for each place, the step that suits a finite difference there


class Search:
    """The search for one model's best fit.

    Attributes:
        data: The measured numbers as (scan, channel), with zero where there is none.
        used: The data that are fitted. The first scan is not, if it is the initial condition.
        failures: The reason of each trial that has failed so far.
    """

    def __init__(self, model: Model, run_trials: RunTrials) -> None:
        self._model = model
        self._run_trials = run_trials
        self.data = np.nan_to_num(model.measured.numbers)
        self.used: Mask = np.isfinite(model.measured.numbers)
        if model.starts_from_data:
            self.used[0] = False
        self.failures: list[str] = []
        peaks = self.data.max(axis=1, keepdims=True)
        floor_of_empty_scan = 1e-6 * _FLOOR * self.data.max()
        self._floor = _FLOOR * peaks + floor_of_empty_scan

    def evaluate(self, trials: list[Trial]) -> list[Array | None]:
        """Return the model's numbers for each trial, or None for one that fails."""
        answers = self._run_trials(trials)
        self.failures += [answer for answer in answers if isinstance(answer, str)]
        return [None if isinstance(answer, str) else answer for answer in answers]

    def weights(self, numbers: Array) -> Array:
        """Return the weights 1 / √N that suit counting noise, with zero for unused data."""
        return np.asarray(self.used / np.sqrt(numbers + self._floor))

    def _square_roots(self, numbers: Array) -> Array:
        return np.asarray(2 * np.sqrt(numbers + self._floor)[self.used])

    def rough_minima(self) -> Iterator[Minimum | None]:
        """Yield the end of each descent on the coarse grid, or None for one that fails."""
        dimensions = len(self._model.free)
        probes = _evenly_spread_points(_PROBES * (dimensions + 1), dimensions)
        points = [self._model.guess, *probes]
        results = self.evaluate([Trial(point, coarse=True) for point in points])

        probe_costs = [self._rough_cost(numbers) for numbers in results[1:]]
        best_probes_first = np.argsort(probe_costs, kind="stable") + 1  # point 0 is the guess
        starts = [points[k] for k in (0, *best_probes_first) if results[k] is not None]
        if not starts:
            first = self.failures[0].removesuffix(".")
            raise SolverError(f"every trial run failed. The first: {first}.")

        steps = np.full(dimensions, _FIRST_STEP)

        def descend_from(start: Array) -> Minimum | None:
            return self._descend(start, steps, self._square_roots, coarse=True)

        # The descents run side by side, so that their trials keep the worker processes busy.
        threads = ThreadPoolExecutor(DESCENTS)
        yield from threads.map(descend_from, starts[:DESCENTS])
        threads.shutdown()

    def _rough_cost(self, numbers: Array | None) -> float:
        if numbers is None:
            return np.inf
        return float(np.sum((self._square_roots(numbers) - self._square_roots(self.data)) ** 2))

    def polish(self, rough: Minimum) -> Minimum:
        """Descend on the full grid. The weights are fixed, as the root of a count is biased."""
        weights = self.weights(rough.numbers)

        def weighted(numbers: Array) -> Array:
            return np.asarray((weights * numbers)[self.used])

        minimum = self._descend(rough.places, rough.steps, weighted, coarse=False)
        if minimum is None:
            raise SolverError(f"the run at the best values failed: {self.failures[-1]}")
        return minimum

    def _descend(
        self, start: Array, first_steps: Array, transform: Transform, coarse: bool
    ) -> Minimum | None:
        """Minimise |transform(N) - transform(D)|². Return None if the run at the end fails.

        SciPy is given the places plus 1, since it takes the size of the starting point for that of
        its first step. Its residuals are divided by the norm of the data.
        """
        data = transform(self.data)
        norm = np.linalg.norm(data)
        steps = first_steps.copy()  # each Jacobian adapts them for the next
        cache: dict[bytes, Array | None] = {}

        def numbers_at(places: Array) -> Array | None:
            key = places.tobytes()
            if key not in cache:
                cache[key] = self.evaluate([Trial(places, coarse)])[0]
            return cache[key]

        def residuals(shifted: Array) -> Array:
            numbers = numbers_at(shifted - 1)
            if numbers is None:
                return _FAILURE_PENALTY * data / norm
            return (transform(numbers) - data) / norm

        def jacobian(shifted: Array) -> Array:
            places = shifted - 1
            numbers = numbers_at(places)
            if numbers is None:
                return np.zeros((data.size, start.size))
            slopes = self.slopes(places, numbers, steps, coarse, central=False)[:, self.used]
            steps[:] = _adapted_steps(slopes, numbers[self.used])
            # The chain rule, with the transform's derivative from a small difference.
            nudge = 1e-6 * (numbers + self._floor)
            derivative = (transform(numbers + nudge) - transform(numbers)) / nudge[self.used]
            return np.asarray((slopes * derivative).T / norm)

        # A rough descent need only come near the minimum. The polish starts there, and so is
        # allowed fewer of its costlier evaluations.
        tolerance = 1e-3 if coarse else 1e-5
        result = least_squares(
            residuals,
            start + 1,
            jacobian,
            bounds=(1, 2),
            ftol=tolerance,
            xtol=tolerance / 100,
            gtol=_LEAST_GRADIENT,
            max_nfev=30 if coarse else 8,
        )
        places = result.x - 1
        numbers = numbers_at(places)
        if numbers is None:
            return None
        cost = 2 * result.cost * norm**2  # SciPy's cost is half of the sum of the squares
        return Minimum(places, cost, numbers, steps)

    def slopes(
        self, places: Array, numbers: Array, steps: Array, coarse: bool, central: bool
    ) -> Array:
        """Return dN/d(place) as (free value, scan, channel), by finite differences.

        The trials stay within the bounds. If a one-sided difference fails, both sides are tried. A
        side that fails is left out, and the slope is zero if both do.

        Args:
            numbers: N at `places`.
            steps: The step in each place.
            coarse: Whether the trials use the coarse grid, as `numbers` must then have done.
            central: Whether to step to both sides.
        """
        inward_steps = np.where(places + steps > 1, -steps, steps)
        sides = np.array([1, -1] if central else [1])
        moves = np.clip(places + sides[:, None] * inward_steps, 0, 1) - places  # (side, free value)
        unit_vectors = np.eye(places.size)
        trials = [
            Trial(places + unit_vectors[k] * move, coarse)
            for moves_of_side in moves
            for k, move in enumerate(moves_of_side)
        ]
        results = self.evaluate(trials)
        failed = np.reshape([result is None for result in results], moves.shape)
        if failed.any() and not central:
            return self.slopes(places, numbers, steps, coarse, central=True)

        changes = np.reshape(
            [0 * numbers if result is None else result - numbers for result in results],
            (*moves.shape, *numbers.shape),
        )
        # With both sides, this is (N(x + a) - N(x - b)) / (a + b). A failed side has no length.
        rise = (np.sign(moves)[:, :, None, None] * changes).sum(axis=0)
        span = np.where(failed, 0.0, np.abs(moves)).sum(axis=0)
        return np.asarray(rise / (span[:, None, None] + 1e-300))


def _adapted_steps(slopes: Array, numbers: Array) -> Array:
    """Return the step in each place that changes the numbers by the share `_TARGET_CHANGE`."""
    with np.errstate(divide="ignore"):
        relative_slopes = np.linalg.norm(slopes, axis=1) / np.linalg.norm(numbers)
        return np.asarray(np.clip(_TARGET_CHANGE / relative_slopes, _SHORTEST_STEP, _LONGEST_STEP))


def _evenly_spread_points(count: int, dimensions: int) -> Array:
    """Return a low-discrepancy sequence in the unit cube of d dimensions, as (point, dimension).

    Coordinate j of point k is (1/2 + k / φ^j) mod 1. The generalised golden ratio φ solves
    φ^(d + 1) = φ + 1, and is found by fixed-point iteration.
    """
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    strides = ratio ** -np.arange(1.0, dimensions + 1)
    return np.asarray((0.5 + np.outer(np.arange(count), strides)) % 1)
