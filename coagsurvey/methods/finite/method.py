"""The two finite methods, as the rest of the package sees them."""

import abc
import functools
import math
import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

from coagsurvey.core.regime import INSTANTANEOUS
from coagsurvey.kernels.keys import KERNEL
from coagsurvey.kernels.read import vanishes
from coagsurvey.methods.finite.ensemble import Ensemble, read_ensemble
from coagsurvey.methods.keys import LEAP_TOLERANCE, REALIZATIONS, SEED
from coagsurvey.methods.solver import (
    Divisible,
    Refusal,
    Solved,
    Traits,
    refusal_of_processes,
)
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL, N0
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

if TYPE_CHECKING:
    from coagsurvey.core.solution import Solution
    from coagsurvey.methods.error_model import ErrorModel
    from coagsurvey.methods.finite.realizations import Simulator

_KEYS = (N0, REALIZATIONS, SEED)
_MOST_EXACT, _MOST_MASS, _MOST_CLASSES = 10**9, 10**15, 2500
_PIECE_COST, _FEWEST_PIECES, _MOST_PIECES = 300, 16, 5000  # the first in milliseconds


class _Finite(Divisible[Ensemble]):
    """What the two share. A piece is a fixed range of realizations, so sums never change order."""

    @property
    @abc.abstractmethod
    def _cost_of_one(self) -> float: ...

    @abc.abstractmethod
    def simulators(self) -> "list[Simulator]":
        """That of the run, and that of its check if it has one."""

    @classmethod
    def refusal(cls, problem: Problem, schedule: Schedule) -> Refusal | None:
        continuous = Refusal("a start of single sizes, and no continuous one", INITIAL)
        if vanishes(problem.kernel):
            return Refusal("a kernel that is not zero", KERNEL)
        return refusal_of_processes(problem) or (continuous if problem.initial.modes else None)

    @property
    def cost(self) -> int:
        return round(self._cost_of_one * self.numerics.realizations) + 10

    @property
    def pieces(self) -> int:
        count = self.numerics.realizations
        wanted = math.ceil(count * self._cost_of_one / _PIECE_COST)
        return min(wanted if wanted < 2 else max(wanted, _FEWEST_PIECES), count, _MOST_PIECES)

    def solve_all(self) -> Solved:
        simulators = self.simulators()
        return self.assemble(self._simulated(simulators, k) for k in range(self.pieces))

    def solve_piece(self, index: int) -> bytes:
        return self._simulated(_kept(self, threading.get_ident()), index)

    def _simulated(self, simulators: "list[Simulator]", index: int) -> bytes:
        from coagsurvey.methods.finite.realizations import simulate

        low, high = (k * self.numerics.realizations // self.pieces for k in (index, index + 1))
        return simulate(simulators, self.problem, self.numerics, self.schedule, range(low, high))

    def assemble(self, pieces: Iterable[bytes]) -> Solved:
        from coagsurvey.methods.finite.realizations import assemble

        return assemble(self.problem, self.numerics, self.schedule, pieces)


@functools.lru_cache(maxsize=2)
def _kept(solver: _Finite, _thread: int) -> "list[Simulator]":
    """For the next piece. They hold a realization's state, so each thread has its own."""
    return solver.simulators()


class MonteCarlo(_Finite):
    traits = Traits("montecarlo", "montecarlo", _KEYS, is_finite=True)

    @classmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        ensemble = read_ensemble(choice, problem, schedule)
        if ensemble.n0 > _MOST_EXACT or ensemble.total > _MOST_MASS:
            raise choice.error(
                "method montecarlo takes every merger, and so no more than n0 = 1e9 particles, "
                "with a mass of 1e15 in all; use method: leaping",
                N0,
            )
        return cls(problem, schedule, ensemble)

    @staticmethod
    def error_model(run: "Solution") -> "ErrorModel":
        from coagsurvey.methods.finite.errors import ExactProcessErrors

        return ExactProcessErrors(run)

    @property
    def _cost_of_one(self) -> float:
        return 0.2 + 3e-5 * self.numerics.n0

    def prepare(self) -> None:
        from coagsurvey.methods.compiled.probe import prepare
        from coagsurvey.methods.finite.exact import MERGE

        prepare([MERGE])

    def simulators(self) -> "list[Simulator]":
        from coagsurvey.methods.finite.exact_tables import ExactSimulator

        return [ExactSimulator(self.problem, self.numerics)]


class Leaping(_Finite):
    traits = Traits("leaping", "leaping", (*_KEYS, LEAP_TOLERANCE), is_finite=True)

    @classmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        ensemble = read_ensemble(choice, problem, schedule, tolerance := choice.get(LEAP_TOLERANCE))
        if math.log(ensemble.total) / tolerance > _MOST_CLASSES:
            message = f"that takes over {_MOST_CLASSES:,} mass classes: raise leap_tolerance"
            raise choice.error(message, LEAP_TOLERANCE)
        return cls(problem, schedule, ensemble)

    @staticmethod
    def error_model(run: "Solution") -> "ErrorModel":
        from coagsurvey.methods.finite.errors import LeapingErrors

        return LeapingErrors(run)

    @property
    def _cost_of_one(self) -> float:
        power = 2 if self.problem.regime == INSTANTANEOUS else 2.4
        decades, fineness = len(str(self.numerics.total)), 0.1 / self.numerics.leap_tolerance
        return float(0.4 * decades**power * fineness**3)

    def prepare(self) -> None:
        from coagsurvey.methods.compiled.probe import prepare
        from coagsurvey.methods.finite.leap import LEAP

        prepare([LEAP])

    def simulators(self) -> "list[Simulator]":
        from coagsurvey.methods.finite.leap_tables import LeapingSimulator

        tolerance = self.numerics.leap_tolerance
        return [LeapingSimulator(self.problem, self.numerics, k * tolerance) for k in (1, 2)]
