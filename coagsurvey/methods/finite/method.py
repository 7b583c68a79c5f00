"""The two finite methods, as the rest of the package sees them."""

import abc
import functools
import math
import threading
from collections.abc import Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, cast

from coagsurvey.core.regime import INSTANTANEOUS, UNKNOWN
from coagsurvey.methods.protocol import Outcome, Refusal, Traits
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule
from coagsurvey.settings import keys
from coagsurvey.settings.choice import Choice

if TYPE_CHECKING:
    from coagsurvey.methods.finite.ensemble import Simulator

Own = TypeVar("Own")
_KEYS = (keys.N0, keys.REALIZATIONS, keys.SEED)
_MOST_EXACT, _MOST_MASS = 10**9, 10**15
_PIECE_COST, _FEWEST_PIECES, _MOST_PIECES = 300, 16, 5000  # the first in milliseconds


class Ensemble(NamedTuple):
    """The realizations of one system, whose masses are whole multiples of `unit`."""

    counts: tuple[tuple[int, int], ...]  # (multiple, particles)
    unit: float
    realizations: int
    seed: int

    @property
    def n0(self) -> int:
        return sum(count for _, count in self.counts)

    @property
    def total(self) -> int:
        return sum(size * count for size, count in self.counts)


class LeapingNumerics(NamedTuple):
    ensemble: Ensemble
    tolerance: float


class _Finite(abc.ABC, Generic[Own]):
    """What the two share. A piece is a fixed range of realizations, so sums never change order."""

    traits: Traits

    @abc.abstractmethod
    def ensemble(self, numerics: Own) -> Ensemble: ...

    @abc.abstractmethod
    def cost_of_one(self, problem: Problem, numerics: Own) -> float: ...

    @abc.abstractmethod
    def simulators(self, problem: Problem, numerics: Own) -> "list[Simulator]":
        """That of the run, and that of its check if it has one."""

    def refusal(self, problem: Problem, schedule: Schedule) -> Refusal | None:
        if problem.processes:
            key = keys.key_of(problem.processes[0])
            return Refusal(f"a closed system, and takes no {key.name}", key)
        if problem.start.modes:
            return Refusal("a start of single sizes, and no continuous one", keys.INITIAL)
        return None

    def cost(self, problem: Problem, numerics: Own, schedule: Schedule) -> int:
        return (
            round(self.cost_of_one(problem, numerics) * self.ensemble(numerics).realizations) + 10
        )

    def prepare(self, problem: Problem, numerics: Own) -> None:
        self.simulators(problem, numerics)[0].prepare()

    def pieces(self, problem: Problem, numerics: Own) -> int:
        count = self.ensemble(numerics).realizations
        wanted = math.ceil(count * self.cost_of_one(problem, numerics) / _PIECE_COST)
        return min(wanted if wanted < 2 else max(wanted, _FEWEST_PIECES), count, _MOST_PIECES)

    def solve_piece(self, problem: Problem, numerics: Own, schedule: Schedule, index: int) -> bytes:
        from coagsurvey.methods.finite.ensemble import simulate

        count, pieces = self.ensemble(numerics).realizations, self.pieces(problem, numerics)
        indices = range(index * count // pieces, (index + 1) * count // pieces)
        simulators = _kept(self, threading.get_ident(), *cast(Any, (problem, numerics)))
        return simulate(simulators, schedule, indices)

    def assemble(
        self, problem: Problem, numerics: Own, schedule: Schedule, pieces: Iterable[bytes]
    ) -> tuple[Outcome, Outcome | None, float]:
        from coagsurvey.methods.finite.ensemble import assemble

        return assemble(problem, self.ensemble(numerics), schedule, pieces)


@functools.lru_cache(maxsize=2)
def _kept(method: _Finite[Any], _thread: int, problem: Problem, numerics: Any) -> "list[Simulator]":
    """For the next piece. They hold a realization's state, so each thread has its own."""
    return method.simulators(problem, numerics)


class MonteCarlo(_Finite[Ensemble]):
    traits = Traits("montecarlo", "montecarlo", _KEYS, order=0, jitter=0, is_finite=True)

    def numerics(self, choice: Choice, problem: Problem, schedule: Schedule) -> Ensemble:
        ensemble = _read_ensemble(choice, problem, schedule)
        if ensemble.n0 > _MOST_EXACT or ensemble.total > _MOST_MASS:
            raise choice.error(
                "method montecarlo takes every merger, and so no more than n0 = 1e9 particles, "
                "with a mass of 1e15 in all; use method: leaping",
                keys.N0,
            )
        return ensemble

    def ensemble(self, numerics: Ensemble) -> Ensemble:
        return numerics

    def cost_of_one(self, problem: Problem, numerics: Ensemble) -> float:
        return 0.2 + 3e-5 * numerics.n0

    def simulators(self, problem: Problem, numerics: Ensemble) -> "list[Simulator]":
        from coagsurvey.methods.finite.exact_tables import ExactSimulator

        return [ExactSimulator(problem, numerics)]


class Leaping(_Finite[LeapingNumerics]):
    traits = Traits("leaping", "leaping", (*_KEYS, keys.LEAP_TOLERANCE), 2, 0, is_finite=True)

    def numerics(self, choice: Choice, problem: Problem, schedule: Schedule) -> LeapingNumerics:
        numerics = LeapingNumerics(
            _read_ensemble(choice, problem, schedule), choice.get(keys.LEAP_TOLERANCE)
        )
        if math.log(numerics.ensemble.total) / numerics.tolerance > 2500:
            raise choice.error(
                "that takes over 2,500 mass classes: raise leap_tolerance", keys.LEAP_TOLERANCE
            )
        return numerics

    def ensemble(self, numerics: LeapingNumerics) -> Ensemble:
        return numerics.ensemble

    def cost_of_one(self, problem: Problem, numerics: LeapingNumerics) -> float:
        decades = len(str(numerics.ensemble.total))
        power = 2 if problem.regime == INSTANTANEOUS else 2.4
        return float(0.4 * decades**power * (0.1 / numerics.tolerance) ** 3)

    def simulators(self, problem: Problem, numerics: LeapingNumerics) -> "list[Simulator]":
        from coagsurvey.methods.finite.leap_tables import LeapingSimulator

        return [
            LeapingSimulator(problem, numerics.ensemble, k * numerics.tolerance) for k in (1, 2)
        ]


def _read_ensemble(choice: Choice, problem: Problem, schedule: Schedule) -> Ensemble:
    if not choice.given(keys.N0):
        raise choice.error("a finite system needs n0, its number of particles", "method")
    masses = [Fraction(repr(mass)) for mass in problem.start.masses]
    unit = Fraction(1, math.lcm(*(mass.denominator for mass in masses)))
    if masses[0] > 40 or unit < 1:  # as the bins do
        unit *= math.gcd(*(int(mass / unit) for mass in masses))
    counts = zip((int(mass / unit) for mass in masses), _counts(choice, problem), strict=True)
    ensemble = Ensemble(
        tuple(counts), float(unit), choice.get(keys.REALIZATIONS), choice.get(keys.SEED)
    )
    mu, nu, _ = (0, 0, 0) if problem.regime == UNKNOWN else problem.exponents
    power = max(abs(mu) + abs(nu) + 2, 2 * abs(schedule.orders[0]), 2 * schedule.orders[-1])
    if power * math.log10(ensemble.total * max(ensemble.unit, 1)) > 290:
        raise choice.error(
            "at this n0 the rates or the moments would overflow", keys.MOMENTS, keys.N0
        )
    if problem.kernel.form != "power":
        from coagsurvey.methods.finite.ensemble import check_kernel  # imports NumPy

        with choice.blaming(keys.KERNEL):
            check_kernel(problem, ensemble)
    return ensemble


def _counts(choice: Choice, problem: Problem) -> list[int]:
    """n0 particles in the start's proportions. The largest remainders are rounded up."""
    n0, numbers = choice.get(keys.N0), [Fraction(repr(number)) for _, number in problem.start.sizes]
    shares = [n0 * number / sum(numbers) for number in numbers]
    counts = [int(share) for share in shares]
    for k in sorted(range(len(shares)), key=lambda k: counts[k] - shares[k])[: n0 - sum(counts)]:
        counts[k] += 1
    if not all(counts):
        mass = problem.start.masses[counts.index(0)]
        raise choice.error(f"of n0 = {n0} particles, none would have the mass {mass:g}", keys.N0)
    if abs(float(sum(numbers)) - 1) > 1e-9:
        message = (
            "a finite system has n0 particles in all, so the numbers of `initial` are taken as "
        )
        message += f"shares; the bins would run {float(sum(numbers)):g} times as fast from them"
        choice.notice("shares", message, keys.INITIAL)
    if any(abs(count - share) > 1e-6 * share for count, share in zip(counts, shares, strict=True)):
        choice.notice(
            "whole", f"the start is rounded to whole particles: {counts[:8]}", keys.INITIAL
        )
    return counts
