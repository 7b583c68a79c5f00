"""Runs the realizations (random histories) of a finite system, and averages them into datasets.

The system has n0 particles that merge at random. Their masses, or *sizes*, are whole multiples of
`Ensemble.unit`. A run is divided into *pieces*, each a fixed range of realizations, which may be
solved on different workers. `method.py` calls the two steps:

1. `simulate` runs the realizations of one piece, and returns their `Means` as bytes.
2. `assemble` joins the pieces in order, and turns the means into the arrays of a `Solution`.

The exact method has one `Simulator`, and so one ensemble of realizations. Tau-leaping has a second
with twice the tolerance, which plays the part of the coarse-grid run in the error estimate.

The bytes of a piece are saved to disk and read again when a run resumes, so the names in them must
stay. The output times and the bins must depend on the run's settings alone, since every piece works
them out for itself. The constants below only place them, and may be tuned, but pieces that were
saved before would no longer fit, and other output times give other results for a `seed`. Stored
files depend on the datasets' names, so those must not change.
"""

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
from coagsurvey.methods.finite.logbook import NEVER, ROWS, STEPS, T_HALF, T_MERGED, Logbook
from coagsurvey.methods.finite.stream import first_position
from coagsurvey.methods.keys import LEAP_TOLERANCE
from coagsurvey.methods.solver import RawResult, Resolutions
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

# The stored spectrum has a bin for each of the first sizes, and then logarithmic bins.
_LINEAR_BINS = 40
_BINS_PER_DECADE = 20

_FIRST_OUTPUT = 0.02  # at the latest, in mean times to the fastest initial particle's first merger
_OUTPUTS_PER_DECADE = 24  # of time
_OUTPUTS_PER_DECADE_ORDERLY = 8  # if the kernel has a degree below 1, so that growth is slow
_MOST_OUTPUTS = 1500  # of those that are evenly spaced in ln t
_PARTS_OF_T_END = 40  # from t_end / 10 on, the outputs are t_end over this number apart
_SAME_TIME = 1e-9  # an output gives way to a requested time within this relative distance
_SAMPLED_SIZES = 100  # at most so many initial sizes are used to find the first output time


class Simulator(Protocol):
    """Simulates one realization at a time: `ExactSimulator` or `LeapingSimulator`."""

    def reset(self) -> None:
        """Go back to the initial condition, for another realization."""

    def advance(self, book: Packed[Logbook]) -> bool:
        """Simulate for a short while, and return whether the realization has ended."""


class Means(NamedTuple):
    """The statistics of one or more realizations, with a row for each output time.

    Realizations end at different times, so the last row holds for all later times too.
    """

    number: Array  # (row, bin): the number of particles, summed over the realizations
    mass: Array  # (row, bin): their mass, summed likewise
    series: Array  # (row, order + 1): the means of the moments and of the heaviest particle's mass
    scatter: Array  # (row, order + 1): the sums of the squared deviations from those means
    # (realization, 3): the number of steps, the time t_half at which the heaviest particle first
    # held half of the mass, and the time t_merged at which one particle was left.
    marks: Array

    def extended(self, rows: int) -> "Means":
        """Return the statistics with this many rows, by repeating the last or cutting some off."""
        if len(self.series) == rows:
            return self
        row = np.minimum(np.arange(rows), len(self.series) - 1)
        return Means(
            self.number[row], self.mass[row], self.series[row], self.scatter[row], self.marks
        )


def simulate(
    simulators: list[Simulator],
    problem: Problem,
    ensemble: Ensemble,
    schedule: Schedule,
    indices: range,
) -> bytes:
    """Run the realizations with these indices on each simulator, and return the piece.

    A piece is an .npz file. It holds the CPU time as "seconds", and each simulator's `Means` under
    the fields' names with the simulator's index appended, such as "mass0".
    """
    started = time.thread_time()
    times = _output_times(problem, ensemble, schedule)
    edges = _bin_edges(ensemble)
    arrays: dict[str, Any] = {}
    for which, simulator in enumerate(simulators):
        positions = (first_position(ensemble.seed, index, which) for index in indices)
        means = reduce(_joined, _realizations(simulator, schedule, times, edges, positions))
        arrays |= {f"{name}{which}": values for name, values in means._asdict().items()}
    arrays["seconds"] = np.array(time.thread_time() - started)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def assemble(
    problem: Problem, ensemble: Ensemble, schedule: Schedule, pieces: Iterable[bytes]
) -> Resolutions:
    """Join all the pieces of a run, in order, and return the result of each simulator."""
    totals: list[Means] = []
    seconds = 0.0
    for piece in pieces:
        with np.load(io.BytesIO(piece)) as arrays:
            of_piece = [
                Means(*(arrays[f"{name}{which}"] for name in Means._fields))
                for which in (0, 1)
                if f"marks{which}" in arrays
            ]
            seconds += float(arrays["seconds"])
        totals = list(map(_joined, totals, of_piece)) if totals else of_piece

    main, *others = (
        _integration(problem, ensemble, schedule, means, which)
        for which, means in enumerate(totals)
    )
    return [main._replace(cpu_seconds=seconds), *others]


def _output_times(problem: Problem, ensemble: Ensemble, schedule: Schedule) -> Array:
    """Return the output times of every realization, from 0 and with infinity last.

    They are evenly spaced in ln t, and from t_end / 10 on in t. The requested times are added.
    """
    stride = 1 + len(ensemble.counts) // _SAMPLED_SIZES
    sizes, counts = np.array(ensemble.counts[::stride], dtype=float).T
    masses = sizes * ensemble.unit
    shares = counts / counts.sum()
    merger_rates = (Kernel(problem.kernel)(masses[:, None], masses) * shares).sum(axis=1)
    fastest = float(merger_rates.max()) or 1  # 1 if none of these sizes can merge

    first_decade = math.floor(math.log10(_FIRST_OUTPUT / fastest))
    per_decade = _OUTPUTS_PER_DECADE_ORDERLY if problem.regime == ORDERLY else _OUTPUTS_PER_DECADE
    times = 10.0 ** (first_decade + np.arange(_MOST_OUTPUTS) / per_decade)
    if schedule.t_end:
        even = schedule.t_end * np.arange(1, _PARTS_OF_T_END) / _PARTS_OF_T_END
        times = np.append(times[times < schedule.t_end / 10], even[even >= schedule.t_end / 10])

    requested = np.array(schedule.stops)
    next_requested = requested[np.searchsorted(requested, times * (1 - _SAME_TIME))]
    is_distinct = np.abs(next_requested - times) > _SAME_TIME * times
    return np.unique([0.0, *times[is_distinct], *requested])


def _bin_edges(ensemble: Ensemble) -> Array:
    """Return the edges of the stored bins, in multiples of the unit and up to the total mass.

    Each lies halfway between two sizes, so that a bin's width is its number of sizes.
    """
    decades = math.log10(max(ensemble.total_mass / _LINEAR_BINS, 1))
    count = math.ceil(_BINS_PER_DECADE * decades) + 1
    logarithmic = np.floor(_LINEAR_BINS * 10 ** (np.arange(1, count + 1) / _BINS_PER_DECADE))
    edges = np.append(np.arange(_LINEAR_BINS + 1), logarithmic).astype(np.float64) + 0.5
    return edges[: np.searchsorted(edges, float(ensemble.total_mass), side="right") + 1]


def _realizations(
    simulator: Simulator, schedule: Schedule, times: Array, edges: Array, positions: Iterable[int]
) -> Iterable[Means]:
    """Yield one realization for each of these first positions in the sequence of random numbers."""
    orders = np.array(schedule.orders)
    number, mass = np.zeros((2, times.size, edges.size - 1))
    book = Logbook(
        output_times=times,
        t_end=schedule.t_end or math.inf,
        edges=edges,
        orders=orders,
        number=number,
        mass=mass,
        series=np.zeros((times.size, orders.size + 1)),
        clock=np.zeros(3),
        counters=np.zeros(3, np.int64),
    )
    packed = Packed(book)
    for position in positions:
        book.clock[:] = (0, NEVER, NEVER)  # NOW, T_HALF, T_MERGED
        book.counters[:] = (0, 0, position)  # ROWS, STEPS, POSITION
        _run_to_end(simulator, packed, schedule.max_seconds)

        written = slice(book.counters[ROWS])
        yield Means(
            number=book.number[written].copy(),
            mass=book.mass[written].copy(),
            series=book.series[written].copy(),
            scatter=0 * book.series[written],
            marks=np.array([[book.counters[STEPS], book.clock[T_HALF], book.clock[T_MERGED]]]),
        )
        for outputs in (book.number, book.mass, book.series):
            outputs[written] = 0


def _run_to_end(simulator: Simulator, book: Packed[Logbook], max_seconds: float) -> None:
    """Run one realization from the initial condition. Raises SolverError if it takes too long."""
    simulator.reset()
    deadline = time.monotonic() + max_seconds
    has_ended = False
    while not has_ended:
        has_ended = simulator.advance(book)
        if time.monotonic() > deadline:
            raise SolverError("a realization ran out of time. Raise max_seconds, or lower n0.")


def _joined(first: Means, second: Means) -> Means:
    """Return the statistics of two sets of realizations together.

    Chan's formula keeps the digits of a small scatter. For sets of a and b realizations whose means
    differ by δ, the mean moves by δ b / (a + b), and the scatters add up with δ² a b / (a + b).
    """
    rows = max(len(first.series), len(second.series))
    first = first.extended(rows)
    second = second.extended(rows)
    first_count = len(first.marks)
    second_share = len(second.marks) / (first_count + len(second.marks))
    difference = second.series - first.series
    return Means(
        number=first.number + second.number,
        mass=first.mass + second.mass,
        series=first.series + difference * second_share,
        scatter=first.scatter + second.scatter + difference**2 * first_count * second_share,
        marks=np.append(first.marks, second.marks, axis=0),
    )


def _integration(
    problem: Problem, ensemble: Ensemble, schedule: Schedule, means: Means, which: int
) -> RawResult:
    """Return the result of the first (0) or the second (1) simulator, from all its realizations."""
    # The outputs go on until the last realization has ended, and through all the requested times.
    times = _output_times(problem, ensemble, schedule)[:-1]
    last_written = times[min(len(means.series), times.size) - 1]
    t = times[times <= max(schedule.t_end or 0, *schedule.times, last_written)]
    arrays = _datasets(ensemble, schedule, means.extended(t.size), t)

    # These times are stored only if every realization has reached them.
    steps, half_times, merge_times = means.marks.T
    if np.isfinite(half_times).all():
        arrays["half_times"] = half_times.copy()
    if np.isfinite(merge_times).all():
        arrays["merge_times"] = merge_times.copy()

    if schedule.t_end:
        stop_reason = stops.T_END
    elif "merge_times" in arrays:
        stop_reason = stops.MERGED
    else:
        stop_reason = stops.FROZEN  # in some realization, the particles left could not merge

    # The tolerance of the leaps stands for a grid's spacing. The second run's is twice the first's.
    diagnostics = Diagnostics(spacing=1.0 + which)
    if ensemble.has_rough_kernel and ensemble.leap_tolerance:
        diagnostics = diagnostics._replace(rough_mergers=_rough_shares(problem, ensemble, arrays))
    return RawResult(arrays, stop_reason, int(steps.sum()), diagnostics)


def _datasets(ensemble: Ensemble, schedule: Schedule, means: Means, t: Array) -> dict[str, Array]:
    """Return the datasets at the times t, as means over the realizations.

    Masses go back from sizes to the problem's own units. The spectrum and the moments are divided
    by n0, so that they compare with a solution of Smoluchowski's equation.
    """
    realizations = len(means.marks)
    n0 = float(ensemble.n0)
    unit = ensemble.unit
    orders = np.array(schedule.orders)
    edges = unit * _bin_edges(ensemble)

    scale = np.append(unit**orders / n0, unit)  # of the moments, and of the heaviest mass
    series = means.series * scale
    # The standard error of a mean over R realizations is √(scatter / (R (R - 1))), or 0 for R = 1.
    standard_errors = np.sqrt(means.scatter / (realizations * max(realizations - 1, 1))) * scale
    m_star = series[:, schedule.orders.index(3)] / series[:, schedule.orders.index(2)]
    return {
        "t": t,
        "order": orders,
        "edges": edges,
        "mass": (edges[1:] + edges[:-1]) / 2,
        "width": np.diff(edges),
        "n": means.number / (realizations * n0 * np.diff(edges)),
        "bin_number": means.number / (realizations * n0),
        "bin_mass": means.mass * (unit / (realizations * n0)),
        "m_star": m_star,
        "m_star_rate": np.gradient(np.log(m_star), t) if t.size > 1 else np.zeros(1),
        "moments": series[:, :-1],
        "moments_err": standard_errors[:, :-1],
        "largest": series[:, -1],
        "largest_err": standard_errors[:, -1],
        "gel_mass": np.zeros(t.size),
        "realization": np.arange(float(realizations)),
    }


def _rough_shares(problem: Problem, ensemble: Ensemble, arrays: dict[str, Array]) -> RoughMergers:
    """Return the shares of the particles in those classes of the leaps that miss a rough kernel.

    A rough kernel varies between neighbouring masses, which a class of several sizes cannot
    resolve. A bin's *doubt*, from 0 to 1, is the share of its mergers that may therefore be wrong.
    It is averaged over the spectrum by number and by second moment, and the larger counts.
    """
    # The number of sizes that have a class each goes as 1 / `leap_tolerance`.
    single_sizes = round(SINGLE_SIZES * LEAP_TOLERANCE.default / ensemble.leap_tolerance)
    grid = Grid.lattice(min(SINGLE_SIZES, single_sizes), ensemble.decades, ensemble.unit)
    doubt_on_grid = doubt_in_bins(problem.kernel._replace(lattice=ensemble.unit), grid)

    # A stored bin takes the largest doubt of the grid's bins that it overlaps.
    first_overlapped = np.searchsorted(grid.edges, arrays["edges"][:-1], side="right") - 1
    doubt = np.maximum.reduceat(doubt_on_grid, first_overlapped.clip(0, grid.size - 1))

    amounts = np.array([arrays["bin_number"], arrays["bin_mass"] * arrays["mass"]])
    shares = amounts @ doubt / amounts.sum(axis=2)  # (number or second moment, output)
    largest = float(shares.max())
    return RoughMergers(largest=largest, last=float(shares[:, -1].max()), of_number=largest)
