"""The `Solver` classes for a finite system: `method: montecarlo` and `method: leaping`.

Both simulate n0 particles that merge at random (the Marcus-Lushnikov process), and average over
many *realizations* of that. `MonteCarlo` follows every merger, and `Leaping` approximates the
process by tau-leaping. The classes here check the settings, estimate the cost, and divide the
realizations into *pieces* that the runner can give to different workers. The numerical work is in
`realizations.py` and the two simulators, which are imported only when a run is solved.

A piece is a fixed range of realizations, so the sums never change their order with the number of
workers. The ranges follow from the estimated cost. A change in that estimate therefore changes the
rounding of the results, and the pieces that an interrupted run has saved would no longer fit.
The same holds for the three constants of the pieces. The costs are rough timings, and otherwise
affect only how the work is shared out.

The limits on the particles and the classes bound the time and the memory, and may be raised. That
on the mass must stay below 2^52, since `exact.py` needs twice a mass to be exact as a double.
Stored runs depend on each method's `name` and `label`, so those must not change.
"""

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
    Resolutions,
    Traits,
    refusal_unless_closed_and_constant,
)
from coagsurvey.parsing.choice import Choice
from coagsurvey.problem.keys import INITIAL, N0
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule

if TYPE_CHECKING:
    from coagsurvey.core.solution import Solution
    from coagsurvey.methods.error_model import ErrorModel
    from coagsurvey.methods.finite.realizations import Simulator

_SHARED_KEYS = (N0, REALIZATIONS, SEED)

# The limits of `montecarlo`, which its message repeats. The mass is in units of
# `Ensemble.unit`, of which every particle's mass is a whole multiple.
_MOST_PARTICLES = 10**9
_MOST_MASS = 10**15
# The limit of `leaping`, whose tables have an entry for each pair of classes of mass.
_MOST_CLASSES = 2500

_PIECE_MILLISECONDS = 300  # the intended cost of a piece
_FEWEST_PIECES = 16  # of a run that is divided at all
_MOST_PIECES = 5000


class _FiniteMethod(Divisible[Ensemble]):
    """What the two methods share: the problems that they take, and the division into pieces."""

    @property
    @abc.abstractmethod
    def _realization_cost(self) -> float:
        """The rough time that one realization takes, in milliseconds."""

    @abc.abstractmethod
    def simulators(self) -> "list[Simulator]":
        """Return the run's simulator, and then any coarser one for its error estimate."""

    @classmethod
    def refusal(cls, problem: Problem, schedule: Schedule) -> Refusal | None:
        if vanishes(problem.kernel):
            return Refusal("a kernel that is not zero", KERNEL)
        if refusal := refusal_unless_closed_and_constant(problem):
            return refusal
        if problem.initial.modes:  # continuous distributions, such as a lognormal
            return Refusal("an initial condition of single sizes, not a continuous one", INITIAL)
        return None

    @property
    def cost(self) -> int:
        return round(self._realization_cost * self.numerics.realizations) + 10

    @property
    def pieces(self) -> int:
        realizations = self.numerics.realizations
        pieces = math.ceil(realizations * self._realization_cost / _PIECE_MILLISECONDS)
        if pieces > 1:
            pieces = max(pieces, _FEWEST_PIECES)
        return min(pieces, realizations, _MOST_PIECES)

    def solve_all(self) -> Resolutions:
        simulators = self.simulators()
        return self.assemble(self._simulate_piece(simulators, k) for k in range(self.pieces))

    def solve_piece(self, index: int) -> bytes:
        return self._simulate_piece(_cached_simulators(self, threading.get_ident()), index)

    def _simulate_piece(self, simulators: "list[Simulator]", index: int) -> bytes:
        from coagsurvey.methods.finite.realizations import simulate

        first = index * self.numerics.realizations // self.pieces
        end = (index + 1) * self.numerics.realizations // self.pieces
        return simulate(simulators, self.problem, self.numerics, self.schedule, range(first, end))

    def assemble(self, pieces: Iterable[bytes]) -> Resolutions:
        from coagsurvey.methods.finite.realizations import assemble

        return assemble(self.problem, self.numerics, self.schedule, pieces)


@functools.lru_cache(maxsize=2)
def _cached_simulators(solver: _FiniteMethod, _thread: int) -> "list[Simulator]":
    """Return the solver's simulators, and keep them so that its next piece need not build them.

    A simulator holds the state of a realization, so each thread must have its own.
    """
    return solver.simulators()


class MonteCarlo(_FiniteMethod):
    """The exact Marcus-Lushnikov process, by Gillespie's algorithm with thinning."""

    traits = Traits(name="montecarlo", label="montecarlo", keys=_SHARED_KEYS, is_finite=True)

    @classmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        ensemble = read_ensemble(choice, problem, schedule)
        if ensemble.n0 > _MOST_PARTICLES or ensemble.total_mass > _MOST_MASS:
            raise choice.error(
                "method montecarlo simulates every merger, so it takes no more than n0 = 1e9 "
                "particles, with a mass of 1e15 in all. Use method: leaping.",
                N0,
            )
        return cls(problem, schedule, ensemble)

    @staticmethod
    def error_model(run: "Solution") -> "ErrorModel":
        from coagsurvey.methods.finite.errors import ExactProcessErrors

        return ExactProcessErrors(run)

    @property
    def _realization_cost(self) -> float:
        """A fixed part, and a part for each of the n0 - 1 mergers."""
        return 0.2 + 3e-5 * self.numerics.n0

    def prepare(self) -> None:
        from coagsurvey.methods.compiled.probe import prepare
        from coagsurvey.methods.finite.exact import MERGE

        prepare([MERGE])

    def simulators(self) -> "list[Simulator]":
        from coagsurvey.methods.finite.exact_tables import ExactSimulator

        return [ExactSimulator(self.problem, self.numerics)]


class Leaping(_FiniteMethod):
    """Tau-leaping. A second ensemble with twice the `leap_tolerance` measures its bias."""

    traits = Traits(
        name="leaping", label="leaping", keys=(*_SHARED_KEYS, LEAP_TOLERANCE), is_finite=True
    )

    @classmethod
    def read(cls, choice: Choice, problem: Problem, schedule: Schedule) -> Self:
        tolerance = choice.get(LEAP_TOLERANCE)
        ensemble = read_ensemble(choice, problem, schedule, tolerance)
        classes = math.log(ensemble.total_mass) / tolerance
        if classes > _MOST_CLASSES:
            message = (
                f"with this leap_tolerance the system needs over {_MOST_CLASSES:,} mass classes. "
                "Raise leap_tolerance."
            )
            raise choice.error(message, LEAP_TOLERANCE)
        return cls(problem, schedule, ensemble)

    @staticmethod
    def error_model(run: "Solution") -> "ErrorModel":
        from coagsurvey.methods.finite.errors import LeapingErrors

        return LeapingErrors(run)

    @property
    def _realization_cost(self) -> float:
        """A power of the decades of mass, times the inverse cube of the tolerance."""
        decades = len(str(self.numerics.total_mass))
        power = 2 if self.problem.regime == INSTANTANEOUS else 2.4
        fineness = 0.1 / self.numerics.leap_tolerance  # 1 at the default tolerance
        return float(0.4 * decades**power * fineness**3)

    def prepare(self) -> None:
        from coagsurvey.methods.compiled.probe import prepare
        from coagsurvey.methods.finite.leap import LEAP

        prepare([LEAP])

    def simulators(self) -> "list[Simulator]":
        from coagsurvey.methods.finite.leap_tables import LeapingSimulator

        tolerance = self.numerics.leap_tolerance
        # The error estimate takes the ratio to be 2: see `spacing` in `realizations.py`.
        return [
            LeapingSimulator(self.problem, self.numerics, tolerance),
            LeapingSimulator(self.problem, self.numerics, 2 * tolerance),
        ]
