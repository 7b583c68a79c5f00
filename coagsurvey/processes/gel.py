"""A reactive gel: one that sweeps up the *sol*, which is all the particles of finite mass.

In the sectional method (`method: bins`), the *gel* is the mass that has left the top of the grid.
It is inert unless the config has `gel: reactive`. Then a gel of mass G, in particles of mass P,
removes particles of mass m at the rate A(m, P) G / P, where A is the kernel. As A ~ P^nu for a
large P, there are three cases:

- nu < 1: the rate vanishes as P grows, so the process is dropped with a warning.
- nu = 1: the rate does not depend on P. This is Flory's gel.
- nu > 1: the rate grows with P, so the gel is taken as one particle in a finite system, whose
  initial number of particles is the config key `n0`.

This module declares the key and decides between those cases. `methods/bins/terms/gel.py` computes
the term. The three cases follow from the physics, and nothing here is tunable. The key's name and
values are stored in results files, and must not change. The help and the messages may be reworded.
"""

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
    default="inert",
    help=(
        "Whether [the gel](finite.md#a-gel-that-reacts) sweeps up the sol. "
        "With ν > 1 that needs `n0`."
    ),
    mistaken=("flory",),
    unused="it belongs to method: bins",
)


@dataclass(frozen=True)
class ReactiveGel(Process):
    """The sweeping up of the sol by the gel. The inherited `rate` is the kernel of the mergers."""

    keys = (GEL_KIND,)
    opens = False  # the system stays closed: no mass enters or leaves sol and gel together
    uses_gel = True
    masses = 2  # the rate depends on two masses

    n0: float | None = None  # for nu > 1, the initial number of particles in the finite system

    @classmethod
    def read(cls, choice: Choice, material: Material | None) -> Self | None:
        """Return the process if the run's settings, in `choice`, ask for it.

        Its rate is set later, by `in_solver_units`.
        """
        if choice.take(GEL_KIND.name, GEL_KIND.default) == GEL_KIND.default:
            return None
        choice.get(GEL_KIND)  # unlike `take`, this records the value with the run
        return cls(rate=None)

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self | None:
        """Return the process with the problem's kernel, or None if the gel would take nothing."""
        if problem.is_open:  # it has a source, a sink, breakage, shattering or growth
            raise choice.error(
                "gel: reactive is for closed systems. Remove it, or the other processes.", GEL_KIND
            )
        if problem.regime == INSTANTANEOUS:  # nu > 1
            if not choice.given(N0):
                raise choice.error(
                    "with nu > 1 a reactive gel is one particle in a finite system. "
                    "Give n0, the initial number of particles.",
                    GEL_KIND,
                )
            return replace(self, rate=problem.kernel, n0=float(choice.get(N0)))
        if problem.exponents.can_sweep:  # a gelling kernel with nu = 1
            return replace(self, rate=problem.kernel)

        if problem.regime == GELLING:
            reason = "with nu < 1 the gel would take nothing"
        else:
            reason = "there is no gel"
        choice.notice(
            "gel",
            f"gel: reactive changes nothing for some runs, as {reason}. "
            "Those runs are solved with an inert gel.",
            GEL_KIND,
        )
        return None

    @property
    def system_size(self) -> float | None:
        return self.n0
