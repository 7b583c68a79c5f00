"""The interface between a numerical method and the rest of the package.

A method is a subclass of `Solver`, listed in `methods/__init__.py`. One run uses it in this order:

1. `config` asks the class for a `refusal` of the problem. If there is none, `read` takes the
   method's own keys and returns an instance, which becomes part of a `Case`.
2. `runner` sorts the cases by `cost`, and calls `prepare`. It then solves a `Deterministic` method
   one resolution at a time, and a `Divisible` one piece by piece. Each resolution gives a
   `RawResult`, and `solution.py` makes a `Solution` of them.
3. `analysis` asks for the `error_model` of that solution.

The errors are estimated from a *coarse-grid run*, which solves the same problem at a lower
resolution. If the config gives an `accuracy`, the runner solves ever finer *levels* of resolution,
or a longer range of masses, until the errors are small enough.

Reading a config must stay fast. So this module and each method's `method.py` import no NumPy or
numba at the top, and leave that to the functions that need them. Solvers are sent to other
processes and used as keys of caches, so they must stay immutable and picklable. The
interface is internal, and may change together with all the methods. Only a method's `name` and
`label` are fixed, since results files and the names of stored runs hold them.
"""

import abc
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from coagsurvey.core import limits
from coagsurvey.core.diagnostics import Diagnostics
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.methods.keys import ACCURACY
from coagsurvey.parsing.choice import Choice, Record
from coagsurvey.parsing.key import Key
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.measured import Measured
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array
    from coagsurvey.core.solution import Solution
    from coagsurvey.methods.error_model import ErrorModel

Numerics = TypeVar("Numerics")  # the record of a method's own settings, such as its resolution

_SPARE_DECADES = 3  # a grid's top mass is 10^decades times its bins per decade, which are under 1e3


class Refusal(NamedTuple):
    """Why a method cannot solve a problem. The caller adds the advice to use another method."""

    needs: str  # completes the sentence "method NAME needs ...", without a full stop
    key: Key[Any]  # the key at fault, at whose line in the config the message points


class RawResult(NamedTuple):
    """What a method has computed at one resolution, in the solver's dimensionless units."""

    arrays: "dict[str, Array]"  # the datasets of a Solution, by name
    stop_reason: str  # one of those in `core/stops.py`
    steps: int  # the time steps taken, or a finite system's mergers or leaps
    diagnostics: Diagnostics
    chosen: Record | None = None  # the settings that the method chose itself, for an `accuracy`
    cpu_seconds: float = 0.0


Resolutions = list[RawResult]  # a run, its coarse-grid run, and any others at other resolutions


class Traits(NamedTuple):
    """The fixed facts about a method, which other packages consult in place of its name."""

    name: str  # the value of the key `method`, which results files store
    label: str  # its word in run names and legends; empty for the default method
    keys: tuple[Key[Any], ...]  # its own keys, besides those of the problem and the schedule
    has_spectrum: bool = True  # its runs hold the whole spectrum, and not only the first sizes
    is_finite: bool = False  # it follows whole particles, and gives means over realizations
    # Where several methods solve one problem, those with a higher number serve as the reference.
    authority: int = 0
    first_format: int = 1  # the earliest format of the results file that can hold its runs
    is_high_order: bool = False  # it is advised where another method finds an `accuracy` hard


@dataclass(frozen=True)
class Solver(abc.ABC, Generic[Numerics]):
    """A subclass is a method, and an instance is that method set to one problem and resolution."""

    traits: ClassVar[Traits]

    problem: Problem  # the kernel, the initial condition and any further processes
    schedule: Schedule  # when to record outputs, and when to stop
    numerics: Numerics

    @classmethod
    def refusal(cls, problem: Problem, schedule: Schedule) -> Refusal | None:
        """Return why the method cannot solve this problem, or None if it can."""
        return None

    @classmethod
    @abc.abstractmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        """Return the solver, with the method's own keys taken from one run's settings, `choice`.

        Raises InputError if their values cannot work for this problem.
        """

    @staticmethod
    @abc.abstractmethod
    def error_model(run: "Solution") -> "ErrorModel":
        """Return what the method knows of the errors of one of its runs."""

    @property
    @abc.abstractmethod
    def cost(self) -> int:
        """The rough time of the run in milliseconds, by which runs are ordered and sharded.

        It is a whole number, so that every machine sorts the runs alike.
        """

    @property
    def pieces(self) -> int:
        """The number of tasks over which the run can be spread."""
        return 1

    @abc.abstractmethod
    def prepare(self) -> None:
        """Load the compiled code that the run needs, or compile it."""


class Deterministic(Solver[Numerics]):
    """A method that integrates the equation at one resolution, in one task.

    `runner/refinement.py` asks it for further resolutions, and decides when there are enough.
    """

    # Of the levels that have been solved, the coarse-grid run is the finest with more than this
    # many times the spacing of the main run. The default stands for 2, with room for rounding.
    coarse_grid_ratio: ClassVar[float] = 1.99

    @abc.abstractmethod
    def integrate(self, deadline: float) -> RawResult:
        """Solve the problem, and stop early once `time.monotonic()` passes the deadline."""

    @abc.abstractmethod
    def coarse_grid_solver(self, main: RawResult) -> Self:
        """Return the solver of the coarse-grid run, given this solver's own result `main`."""

    def coarser(self) -> Self:
        """Return a cheaper solver, for the first trials of a fit."""
        return self

    @cached_property
    def first_level(self) -> Self:
        """The solver with which a run begins: with an `accuracy`, the coarsest level."""
        return self

    def next_level(self, main: RawResult, factor: float) -> Self | None:
        """Return the solver of the next finer level after the result `main`.

        The resolution must still grow by `factor` in all. Returns None if there is no finer level,
        or if that factor is beyond the limits and the next level too costly to be solved in vain.
        """
        return None

    def is_slow(self, main: RawResult) -> bool:
        """Return whether this level took so much work that a faster method is worth a mention."""
        return False

    @property
    def chooses_range(self) -> bool:
        """Whether the range of masses is left to the run's `accuracy`."""
        return False

    def with_longer_range(self) -> Self | None:
        """Return the first level again with more decades, or None if the limits allow no more."""
        return None


class Divisible(Solver[Numerics]):
    """A method whose run is made of pieces, which can be solved anywhere and in any order."""

    @abc.abstractmethod
    def solve_piece(self, index: int) -> bytes:
        """Solve one of the `pieces`, and return its result in a form that can be saved."""

    @abc.abstractmethod
    def assemble(self, pieces: Iterable[bytes]) -> Resolutions:
        """Put the run together from all its pieces, in order."""

    @abc.abstractmethod
    def solve_all(self) -> Resolutions:
        """Solve all the pieces in this process, and put them together."""


class Case(NamedTuple):
    """One run of a survey, ready to be solved."""

    name: str  # under which the run is stored; it ends in a hash of the settings
    solver: Solver[Any]
    record: Record  # the settings as they are stored
    measured: Measured | None = None  # the measurements that the run is compared with

    @property
    def problem(self) -> Problem:
        return self.solver.problem


def refusal_unless_closed_and_constant(problem: Problem) -> Refusal | None:
    """Reject restarts, time-dependent kernels, and processes such as sources or breakage."""
    if problem.coarse_initial:  # which is set only for a restart from an earlier run's output
        return Refusal("an initial condition that is not the result of an earlier run", INITIAL)
    if problem.kernel.varies:
        return Refusal("a kernel that is constant in time", KERNEL)
    process = next(iter(problem.processes), None)
    if process is None:
        return None
    return Refusal(f"a closed system, and takes no {process.name}", process.keys[0])


def decades_before_overflow(problem: Problem, schedule: Schedule) -> int:
    """Return how many decades the masses may go up or down from 1 before a number overflows.

    The numbers that count are the kernel times a mass, and each moment M_p per unit of mass, which
    goes as the power p - 1 of the mass. Each must stay below 10^limits.POWER_OF_TEN.
    """
    moment_powers = (abs(order - 1) for order in schedule.orders)
    highest_power = max(problem.exponents.largest + 1, *moment_powers)
    return int(limits.POWER_OF_TEN / highest_power) - _SPARE_DECADES


def read_accuracy(choice: Choice, *controlled: Key[Any]) -> float | None:
    """Return `accuracy`, or None if it is not given. With it, reject the keys that it controls."""
    if not choice.given(ACCURACY):
        return None
    for key in controlled:
        if choice.given(key):
            message = (
                f"accuracy chooses the grid and the tolerances. Remove {key.name}, or accuracy."
            )
            raise choice.error(message, key)
    return float(choice.get(ACCURACY))
