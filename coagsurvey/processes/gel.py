"""A gel that sweeps up the sol."""

from dataclasses import dataclass, replace
from typing import Self

from coagsurvey.core.material import Material
from coagsurvey.core.regime import GELLING, INSTANTANEOUS
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.parsing.parsers import one_of
from coagsurvey.problem.keys import N0
from coagsurvey.problem.problem import Problem, Process

GEL_KIND = Key(
    "gel",
    one_of("inert", "reactive"),
    "inert",
    "Whether [the gel](finite.md#a-gel-that-reacts) sweeps up the sol. With ν > 1 that needs `n0`.",
    mistaken=("flory",),
    unused="it belongs to method: bins",
)


@dataclass(frozen=True)
class ReactiveGel(Process):
    keys = (GEL_KIND,)
    opens = False
    uses_gel, masses = True, 2

    n0: float | None = None  # for nu > 1: it is one particle in a system of so many

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        if choice.take(GEL_KIND.name, GEL_KIND.default) == GEL_KIND.default:
            return None
        choice.get(GEL_KIND)
        return cls(None)

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self | None:
        if problem.is_open:
            raise choice.error("gel: reactive is for closed systems", GEL_KIND)
        if problem.regime == INSTANTANEOUS:
            if not choice.given(N0):
                raise choice.error("with nu > 1 a reactive gel is one particle: give n0", GEL_KIND)
            return replace(self, rate=problem.kernel, n0=float(choice.get(N0)))
        if problem.exponents.can_sweep:
            return replace(self, rate=problem.kernel)
        why = (
            "with nu < 1 it would take nothing" if problem.regime == GELLING else "there is no gel"
        )
        choice.notice("gel", f"gel: reactive changes nothing for some runs, as {why}", GEL_KIND)
        return None

    @property
    def system_size(self) -> float | None:
        return self.n0
