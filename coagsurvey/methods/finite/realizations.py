"""Runs the realizations of a finite system, and averages them."""

import io
import math
import time
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from coagsurvey.core import stops
from coagsurvey.core.arrays import Array
from coagsurvey.core.diagnostics import Diagnostics, RoughMergers
from coagsurvey.core.errors import SolverError
from coagsurvey.core.grid import Grid
from coagsurvey.core.regime import ORDERLY
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.roughness import doubt_in_bins
from coagsurvey.methods.compiled.packing import Packed
from coagsurvey.methods.finite.ensemble import SINGLE_SIZES, Ensemble
from coagsurvey.methods.finite.logbook import HALF, MERGED, NEVER, ROWS, STEPS, Logbook
from coagsurvey.methods.finite.stream import first_place
from coagsurvey.methods.solver import Integration, Solved
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

_LINEAR, _PER_DECADE = 40, 20  # the bins of the stored spectrum
_EVEN_OUTPUTS, _MOST_OUTPUTS = 40, 1500


class Simulator(Protocol):
    def start(self) -> None:
        """Go back to the start, for another realization."""

    def advance(self, book: Packed[Logbook]) -> bool:
        """Go on for a short while, and say whether the realization has ended."""


class Means(NamedTuple):
    """Over some realizations. The last row holds for all later times too."""

    number: Array  # (row, bin), summed
    mass: Array
    series: Array  # (row, order + 1), the mean
    scatter: Array  # and the sum of the squares about it
    marks: Array  # (realization, 3): its steps, t_half and t_merged


def output_times(problem: Problem, ensemble: Ensemble, schedule: Schedule) -> Array:
    """The same for all realizations: in equal ratios from early on, and in equal steps to t_end."""
    sizes, counts = np.array(ensemble.counts[:: 1 + len(ensemble.counts) // 100], dtype=float).T
    masses, shares = sizes * ensemble.unit, counts / counts.sum()
    fastest = float((Kernel(problem.kernel)(masses[:, None], masses) * shares).sum(axis=1).max())
    per_decade = 8 if problem.regime == ORDERLY else 24
    first = math.floor(math.log10(0.02 / (fastest or 1)))
    times = 10.0 ** (first + np.arange(_MOST_OUTPUTS) / per_decade)
    if schedule.t_end:
        even = schedule.t_end * np.arange(1, _EVEN_OUTPUTS) / _EVEN_OUTPUTS
        times = np.append(times[times < schedule.t_end / 10], even[even >= schedule.t_end / 10])
    asked = np.array(schedule.stops)
    apart = np.abs(asked[np.searchsorted(asked, times * (1 - 1e-9))] - times) > 1e-9 * times
    return np.unique([0.0, *times[apart], *asked])


def bin_edges(ensemble: Ensemble) -> Array:
    """Each lies between two whole masses, so that a bin's width is its number of sizes."""
    count = math.ceil(_PER_DECADE * math.log10(max(ensemble.total / _LINEAR, 1))) + 1
    wide = np.floor(_LINEAR * 10 ** (np.arange(1, count + 1) / _PER_DECADE))
    edges = np.append(np.arange(_LINEAR + 1), wide).astype(np.float64) + 0.5
    return edges[: np.searchsorted(edges, float(ensemble.total), side="right") + 1]


def simulate(
    simulators: list[Simulator],
    problem: Problem,
    ensemble: Ensemble,
    schedule: Schedule,
    indices: range,
) -> bytes:
    """A piece: the means of each simulator over these realizations."""
    started, times = time.thread_time(), output_times(problem, ensemble, schedule)
    arrays: dict[str, Any] = {}
    for kind, simulator in enumerate(simulators):
        places = (first_place(ensemble.seed, index, kind) for index in indices)
        means = reduce(
            _joined, _realizations(simulator, schedule, times, bin_edges(ensemble), places)
        )
        arrays |= {f"{name}{kind}": values for name, values in means._asdict().items()}
    arrays["seconds"], buffer = np.array(time.thread_time() - started), io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def _realizations(
    simulator: Simulator, schedule: Schedule, times: Array, edges: Array, places: Iterable[int]
) -> Iterable[Means]:
    """One for each of these places in the random stream."""
    orders = np.array(schedule.orders)
    number, mass = np.zeros((2, times.size, edges.size - 1))
    series = np.zeros((times.size, orders.size + 1))
    marks, progress = np.zeros(3), np.zeros(3, np.int64)
    t_end = schedule.t_end or math.inf
    book = Packed(Logbook(times, t_end, edges, orders, number, mass, series, marks, progress))
    for place in places:
        marks[:], progress[:] = (0, NEVER, NEVER), (0, 0, place)
        simulator.start()
        deadline, ended = time.monotonic() + schedule.max_seconds, False
        while not ended:
            ended = simulator.advance(book)
            if time.monotonic() > deadline:
                raise SolverError("a realization ran out of time: raise max_seconds, or lower n0")
        own = [each[: progress[ROWS]].copy() for each in (number, mass, series)]
        ends = np.array([[progress[STEPS], marks[HALF], marks[MERGED]]])
        yield Means(own[0], own[1], own[2], 0 * own[2], ends)
        for each in (number, mass, series):
            each[: progress[ROWS]] = 0


def _held(values: Array, rows: int) -> Array:
    return values if len(values) == rows else values[np.minimum(np.arange(rows), len(values) - 1)]


def _joined(one: Means, other: Means) -> Means:
    """By Chan's formula, which keeps the digits of a small scatter."""
    rows, (first, second) = (
        max(len(one.series), len(other.series)),
        (len(one.marks), len(other.marks)),
    )
    a, b = ([_held(values, rows) for values in means[:4]] for means in (one, other))
    step, share = b[2] - a[2], second / (first + second)
    scatter = a[3] + b[3] + step**2 * first * share
    return Means(
        a[0] + b[0], a[1] + b[1], a[2] + step * share, scatter, np.append(one.marks, other.marks, 0)
    )


def assemble(
    problem: Problem, ensemble: Ensemble, schedule: Schedule, pieces: Iterable[bytes]
) -> Solved:
    means: list[Means] = []
    seconds = 0.0
    for piece in pieces:
        with np.load(io.BytesIO(piece)) as arrays:
            kinds = [kind for kind in (0, 1) if f"marks{kind}" in arrays]
            found = [Means(*(arrays[f"{name}{kind}"] for name in Means._fields)) for kind in kinds]
            seconds += float(arrays["seconds"])
        means = list(map(_joined, means, found)) if means else found
    main, *check = (
        _integration(problem, ensemble, schedule, each, k) for k, each in enumerate(means)
    )
    return [main._replace(cpu_seconds=seconds), *check]


def _integration(
    problem: Problem, ensemble: Ensemble, schedule: Schedule, means: Means, kind: int
) -> Integration:
    times, orders = output_times(problem, ensemble, schedule)[:-1], np.array(schedule.orders)
    last = max(schedule.t_end or 0, *schedule.times, times[min(len(means.series), times.size) - 1])
    t, (count, n0, unit) = (
        times[times <= last],
        (len(means.marks), float(ensemble.n0), ensemble.unit),
    )
    number, mass, series, scatter = (_held(values, t.size) for values in means[:4])
    units, edges = np.append(unit**orders / n0, unit), unit * bin_edges(ensemble)
    series, errors = series * units, np.sqrt(scatter / (count * max(count - 1, 1))) * units
    m_star = series[:, schedule.orders.index(3)] / series[:, schedule.orders.index(2)]
    arrays: dict[str, Any] = {
        "t": t,
        "order": orders,
        "edges": edges,
        "mass": (edges[1:] + edges[:-1]) / 2,
        "width": np.diff(edges),
        "n": number / (count * n0 * np.diff(edges)),
        "bin_number": number / (count * n0),
        "bin_mass": mass * (unit / (count * n0)),
        "m_star": m_star,
        "m_star_rate": np.gradient(np.log(m_star), t) if t.size > 1 else np.zeros(1),
        "moments": series[:, :-1],
        "moments_err": errors[:, :-1],
        "largest": series[:, -1],
        "largest_err": errors[:, -1],
        "gel_mass": np.zeros(t.size),
        "realization": np.arange(float(count)),
    }
    for name, reached in zip(("half_times", "merge_times"), means.marks.T[1:], strict=True):
        if np.isfinite(reached).all():
            arrays[name] = reached.copy()
    ending = stops.MERGED if "merge_times" in arrays else stops.FROZEN
    steps = int(means.marks[:, 0].sum())
    # The tolerance of the leaps stands for a grid's spacing. The second run's is twice the first's.
    diagnostics = Diagnostics(spacing=1.0 + kind)
    if ensemble.has_rough_kernel and ensemble.leap_tolerance:
        diagnostics = diagnostics._replace(rough_mergers=_rough_leaps(problem, ensemble, arrays))
    return Integration(arrays, stops.T_END if schedule.t_end else ending, steps, diagnostics)


def _rough_leaps(problem: Problem, ensemble: Ensemble, arrays: dict[str, Array]) -> RoughMergers:
    """Return the shares of the particles that lie in classes within which the kernel varies."""
    single = min(SINGLE_SIZES, round(SINGLE_SIZES * 0.1 / ensemble.leap_tolerance))
    grid = Grid.lattice(single, max(len(str(ensemble.total)) - 1, 1), ensemble.unit)
    in_bins = doubt_in_bins(problem.kernel._replace(lattice=ensemble.unit), grid)
    # A stored bin takes the largest doubt of those that it overlaps.
    first = np.searchsorted(grid.edges, arrays["edges"][:-1], side="right") - 1
    doubt = np.maximum.reduceat(in_bins, first.clip(0, grid.size - 1))
    amounts = np.array([arrays["bin_number"], arrays["bin_mass"] * arrays["mass"]])
    shares = amounts @ doubt / amounts.sum(axis=2)
    return RoughMergers(float(shares.max()), float(shares[:, -1].max()), float(shares.max()))
