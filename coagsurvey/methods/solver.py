"""What a method must provide. Its module stays light, and imports the rest when it is called."""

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

Numerics = TypeVar("Numerics")


class Refusal(NamedTuple):
    needs: str  # completes "method NAME needs ..."
    key: Key[Any]  # the setting at fault


class Integration(NamedTuple):
    """What a method has computed at one resolution."""

    arrays: "dict[str, Array]"  # the datasets of a Solution
    stop_reason: str
    steps: int
    diagnostics: Diagnostics
    chosen: Record | None = None  # the settings that an `accuracy` left to the method
    cpu_seconds: float = 0.0


Solved = list[Integration]  # a run, its coarse-grid run, and any others at other resolutions


class Traits(NamedTuple):
    """What the rest of the package may know of a method."""

    name: str
    label: str  # in run names and legends; the default method has none
    keys: tuple[Key[Any], ...]  # its own, beside those of the problem and the schedule
    has_spectrum: bool = True
    is_finite: bool = False  # it follows whole particles, and gives means over realizations
    authority: int = 0  # a run is compared with those of the methods that have more
    first_format: int = 1  # of the results file: an earlier release would not know the method
    is_high_order: bool = False  # it is advised where another method finds an `accuracy` hard


@dataclass(frozen=True)
class Solver(abc.ABC, Generic[Numerics]):
    """A method is a subclass, and an instance is that method set to one problem."""

    traits: ClassVar[Traits]

    problem: Problem
    schedule: Schedule
    numerics: Numerics

    @classmethod
    def refusal(cls, problem: Problem, schedule: Schedule) -> Refusal | None:
        """Why it cannot solve this problem, if so."""
        return None

    @classmethod
    @abc.abstractmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        """With its own keys. Raises InputError for those that cannot work."""

    @staticmethod
    @abc.abstractmethod
    def error_model(run: "Solution") -> "ErrorModel":
        """Return what the method knows of the errors of one of its runs."""

    @property
    @abc.abstractmethod
    def cost(self) -> int:
        """Roughly in milliseconds. A whole number, so that every machine sorts the runs alike."""

    @property
    def pieces(self) -> int:
        """How many tasks it can be spread over."""
        return 1

    @abc.abstractmethod
    def prepare(self) -> None:
        """Load or compile the code that it needs."""


class Deterministic(Solver[Numerics]):
    """A method that integrates the equation at one resolution, in one task.

    `runner/refinement.py` asks it for further resolutions, and decides when there are enough.
    """

    # Of the levels that it has solved, the coarse-grid run is the finest with more than this many
    # times the run's spacing. The default is 2, but for rounding.
    coarse_grid_ratio: ClassVar[float] = 1.99

    @abc.abstractmethod
    def integrate(self, deadline: float) -> Integration:
        """Solve the problem, and stop early once `time.monotonic()` passes the deadline."""

    @abc.abstractmethod
    def coarse_grid_solver(self, main: Integration) -> Self:
        """Return the solver of the coarse-grid run, whose difference from `main` is its error."""

    def coarser(self) -> Self:
        """Return a cheaper solver, for the first trials of a fit."""
        return self

    @cached_property
    def first_level(self) -> Self:
        """The solver with which a run begins: with an `accuracy`, the coarsest level."""
        return self

    def next_level(self, main: Integration, factor: float) -> Self | None:
        """Return the solver of the next finer level after `main`.

        The resolution must grow by `factor` in all. Returns None if that is beyond the limits, and
        the next level is too dear to be solved in vain.
        """
        return None

    def is_slow(self, main: Integration) -> bool:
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
    def solve_piece(self, index: int) -> bytes: ...

    @abc.abstractmethod
    def assemble(self, pieces: Iterable[bytes]) -> Solved:
        """Put the run together from all its pieces, in order."""

    @abc.abstractmethod
    def solve_all(self) -> Solved:
        """Solve all the pieces here, and put them together."""


class Case(NamedTuple):
    """One run of a survey."""

    name: str
    solver: Solver[Any]
    record: Record  # the settings as they are stored
    measured: Measured | None = None

    @property
    def problem(self) -> Problem:
        return self.solver.problem


def refusal_of_processes(problem: Problem) -> Refusal | None:
    """Reject processes, time-dependent kernels and restarts."""
    if problem.coarse_initial:
        return Refusal("a start that is no earlier run's result", INITIAL)
    if problem.kernel.varies:
        return Refusal("a kernel that is constant in time", KERNEL)
    first = next(iter(problem.processes), None)
    if first is None:
        return None
    return Refusal(f"a closed system, and takes no {first.name}", first.keys[0])


def decades_before_overflow(problem: Problem, schedule: Schedule) -> int:
    """Return how far the masses may go from 1, up or down, before a rate or a moment overflows."""
    orders = (abs(order - 1) for order in schedule.orders)
    return int(limits.POWER_OF_TEN / max(problem.exponents.largest + 1, *orders)) - 3


def read_accuracy(choice: Choice, *chosen: Key[Any]) -> float | None:
    """Return `accuracy`, and reject the keys that it controls."""
    if not choice.given(ACCURACY):
        return None
    for key in filter(choice.given, chosen):
        message = f"accuracy chooses the grid and the tolerances: remove {key.name}, or accuracy"
        raise choice.error(message, key)
    return float(choice.get(ACCURACY))
