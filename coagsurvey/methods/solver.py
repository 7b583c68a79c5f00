"""What a method must provide. Its module stays light, and imports the rest when it is called."""

import abc
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from coagsurvey.core import stops
from coagsurvey.core.errors import InputError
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


Solved = list[Integration]  # a run, its check, and any others at other resolutions


class Wants(NamedTuple):
    """What a run still needs for its `accuracy`."""

    finer: float = 1.0  # the least factor on its resolution
    longer: bool = False  # more decades


Judge = Callable[[Solved], Wants]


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
    def solve(self, judge: Judge) -> Solved: ...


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

    def first(self) -> Self:
        """The coarsest of those that an `accuracy` leads through."""
        return self

    def finer(self, main: Integration, factor: float) -> Self | None:
        """The next of those, unless none within the limits is finer by this factor."""
        return None

    def longer(self) -> Self | None:
        """The coarsest again, with more decades."""
        return None

    def fault(self, run: Integration) -> str | None:
        """Why this run is worse than a coarser one."""
        return stops.MEANING[run.stop_reason] if run.stop_reason in stops.INCOMPLETE else None

    def solve(self, judge: Judge) -> Solved:
        """The first run is checked by one of its own, and each later run by those before it."""
        started, deadline = time.thread_time(), time.monotonic() + self.schedule.max_seconds
        solver = self.first()
        main, *others = runs = solver.checked(deadline)
        if others and others[0].stop_reason == stops.MAX_SECONDS:
            main, others = main._replace(stop_reason=stops.MAX_SECONDS), []
        elif others:
            main, *others = _refined(solver, runs, judge, deadline)
        return [main._replace(cpu_seconds=time.thread_time() - started), *others]

    def checked(self, deadline: float) -> Solved:
        main = _timed(self.integrate, deadline)
        if main.stop_reason in stops.INCOMPLETE:
            return [main]
        return [main, _timed(self.check_run, deadline, main)]


def _refined(solver: Whole[Any], runs: Solved, judge: Judge, deadline: float) -> Solved:
    """Whatever goes wrong on a finer grid, the runs before it stand."""
    best, fault = runs, None
    while not fault:
        wants = Wants(finer=1.1)  # as far as it had got with fewer decades
        if len(runs) >= len(best):
            wants = judge(best := _check_second(runs))
        longer = solver.longer() if wants.longer else None
        following = longer or (solver.finer(runs[0], wants.finer) if wants.finer > 1 else None)
        if not following:
            return best
        solver = following
        try:
            runs = (
                solver.checked(deadline) if longer else [_timed(solver.integrate, deadline), *runs]
            )
            fault = solver.fault(runs[0]) or solver.fault(runs[1])
        except InputError as error:
            fault = str(error)
    return [best[0]._replace(settings=best[0].settings | {"unrefined": fault}), *best[1:]]


def _timed(integrate: Callable[..., Integration], *arguments: object) -> Integration:
    started = time.thread_time()
    return integrate(*arguments)._replace(cpu_seconds=time.thread_time() - started)


def _check_second(runs: Solved) -> Solved:
    """From the finest first. The check is the next with twice its spacing, or more."""
    main, *others = runs
    wide = [run for run in others if run.settings["spacing"] > 1.99 * main.settings["spacing"]]
    return [main, *wide[:1], *(run for run in others if not wide or run is not wide[0])]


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


def read_accuracy(choice: Choice, *chosen: Key[Any]) -> float | None:
    """It chooses these keys."""
    if not choice.given(ACCURACY):
        return None
    for key in filter(choice.given, chosen):
        message = f"accuracy chooses the grid and the tolerances: remove {key.name}, or accuracy"
        raise choice.error(message, key)
    return float(choice.get(ACCURACY))
