"""What a method must provide. Its module stays light, and imports its solver when it is called."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar, runtime_checkable

from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule
from coagsurvey.settings.choice import Choice, Record
from coagsurvey.settings.key import Key

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array

Numerics = TypeVar("Numerics")


class Refusal(NamedTuple):
    needs: str  # completes "method NAME needs ..."
    key: Key[Any]  # the setting at fault


class Outcome(NamedTuple):
    """What one integration yields."""

    arrays: "dict[str, Array]"  # the datasets of a Solution
    stop_reason: str
    steps: int
    settings: Record  # those that it chose or changed, and the `spacing` of its grid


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


class Method(Protocol[Numerics]):
    @property
    def traits(self) -> Traits: ...

    def refusal(self, problem: Problem, schedule: Schedule) -> Refusal | None:
        """Why it cannot solve this problem, if so."""

    def numerics(self, choice: Choice, problem: Problem, schedule: Schedule) -> Numerics:
        """Its settings, from its keys. Raises InputError for those that cannot work."""

    def cost(self, problem: Problem, numerics: Numerics, schedule: Schedule) -> int:
        """Roughly in milliseconds. A whole number, so that every machine sorts the runs alike."""

    def prepare(self, problem: Problem, numerics: Numerics) -> None:
        """Load or compile the code that this run needs."""


class Whole(Method[Numerics], Protocol):
    """A method that solves a run in one go."""

    def integrate(
        self, problem: Problem, numerics: Numerics, schedule: Schedule, deadline: float
    ) -> Outcome:
        """The run itself. It stops once `time.monotonic()` passes the deadline."""

    def check_run(
        self,
        problem: Problem,
        numerics: Numerics,
        schedule: Schedule,
        deadline: float,
        main: Outcome,
    ) -> Outcome:
        """The same at another resolution, for the error bars."""


@runtime_checkable
class Divisible(Method[Numerics], Protocol):
    """A method whose run is made of pieces, which can be solved anywhere and in any order."""

    def pieces(self, problem: Problem, numerics: Numerics) -> int: ...

    def solve_piece(
        self, problem: Problem, numerics: Numerics, schedule: Schedule, index: int
    ) -> bytes: ...

    def assemble(
        self, problem: Problem, numerics: Numerics, schedule: Schedule, pieces: Iterable[bytes]
    ) -> tuple[Outcome, Outcome | None, float]:
        """The run and its check from all the pieces in order, and their CPU time."""


AnyMethod = Whole[Any] | Divisible[Any]
