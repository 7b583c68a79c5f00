"""What a method must provide. Its module stays light, and imports the rest when it is called."""

import abc
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from coagsurvey.core import stops
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.parsing.choice import Choice, Record
from coagsurvey.parsing.key import Key
from coagsurvey.problem.keys import INITIAL
from coagsurvey.problem.measured import Measured
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array

Numerics = TypeVar("Numerics")


class Refusal(NamedTuple):
    needs: str  # completes "method NAME needs ..."
    key: Key[Any]  # the setting at fault


class Integration(NamedTuple):
    arrays: "dict[str, Array]"  # the datasets of a Solution
    stop_reason: str
    steps: int
    settings: Record  # those that it chose or changed, and the `spacing` of its grid
    cpu_seconds: float = 0.0


Solved = tuple[Integration, Integration | None]  # a run and its check


class Traits(NamedTuple):
    """What the rest of the package may know of a method."""

    name: str
    label: str  # in run names and legends; the default method has none
    keys: tuple[Key[Any], ...]  # its own, beside those of the problem and the schedule
    order: int  # of convergence in the grid's spacing
    jitter: float  # what stepping leaves in the logarithm of a rate, over the tolerance
    has_spectrum: bool = True
    is_finite: bool = False  # it follows whole particles, and gives means over realizations
    is_reference: bool = False  # other methods' results are compared with its own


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

    @abc.abstractmethod
    def solve(self) -> Solved: ...


class Whole(Solver[Numerics]):
    """It solves a run in one go, and again at another resolution for the error bars."""

    @abc.abstractmethod
    def integrate(self, deadline: float) -> Integration:
        """It stops once `time.monotonic()` passes the deadline."""

    @abc.abstractmethod
    def check_run(self, deadline: float, main: Integration) -> Integration: ...

    def coarser(self) -> Self:
        """For a rough look."""
        return self

    def solve(self) -> Solved:
        started, deadline = time.thread_time(), time.monotonic() + self.schedule.max_seconds
        main, check = self.integrate(deadline), None
        if main.stop_reason not in stops.INCOMPLETE:
            halfway = time.thread_time()
            check = self.check_run(deadline, main)
            check = check._replace(cpu_seconds=time.thread_time() - halfway)
            if check.stop_reason == stops.MAX_SECONDS:
                main, check = main._replace(stop_reason=stops.MAX_SECONDS), None
        return main._replace(cpu_seconds=time.thread_time() - started), check


class Divisible(Solver[Numerics]):
    """Its run is made of pieces, which can be solved anywhere and in any order."""

    @abc.abstractmethod
    def solve_piece(self, index: int) -> bytes: ...

    @abc.abstractmethod
    def assemble(self, pieces: Iterable[bytes]) -> Solved:
        """From all the pieces, in order."""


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
    """Only the bins take any, or time, or a start with an error of its own."""
    if problem.check_start:
        return Refusal("a start that is no earlier run's result", INITIAL)
    if problem.kernel.varies:
        return Refusal("a kernel that is constant in time", KERNEL)
    first = next(iter(problem.processes), None)
    if first is None:
        return None
    return Refusal(f"a closed system, and takes no {first.name}", first.keys[0])
