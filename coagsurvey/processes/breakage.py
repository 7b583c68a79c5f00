"""Particles that split in two."""

from typing import Self

from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.parsing.parsers import one_of
from coagsurvey.problem.problem import Problem
from coagsurvey.processes.rate import FORMULA, RateProcess

BREAKAGE = Key(
    "breakage",
    FORMULA,
    None,
    "A formula in `i`: the rate at which one particle splits in two. Monomers do not.",
    mistaken=("fragmentation", "breakup", "splitting"),
)
DAUGHTERS = Key(
    "daughters",
    one_of("uniform", "halves"),
    "uniform",
    "Of `breakage`: every split of the mass is as likely, or two halves",
    unused="it belongs to `breakage`",
)


class Breakage(RateProcess):
    keys = (BREAKAGE, DAUGHTERS)
    makes_lighter = True

    @property
    def halves(self) -> bool:
        """Or else every split of the mass is as likely."""
        return self.options == ("halves",)

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        process = super().in_solver_units(choice, problem)
        process.warn_of_whole_monomer(choice, problem)
        return process
