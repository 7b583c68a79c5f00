"""Breakage: a particle splits in two by itself, with no collision.

It adds -b(m) n(m) to dn/dt, and two daughters for each particle that breaks. The rate b is the
formula under the config key `breakage`. The smallest particle, the *monomer*, does not break.

This module only declares the keys and the process. `RateProcess` reads and evaluates the formula,
and `methods/bins/terms/breakage.py` computes the term. The keys' names and values are stored in
results files, and must not change. Nor may the default of `daughters`, on which users' configs
depend. The texts for the user may: `help`, `unused` (why a run has no use for the key), and
`mistaken` (wrong names that get a "did you mean"). Another law for the daughters needs its own code
in the term.
"""

from typing import Self

from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.key import Key
from coagsurvey.parsing.parsers import one_of
from coagsurvey.problem.problem import Problem
from coagsurvey.processes.rate import RATE_PARSER, RateProcess

BREAKAGE = Key(
    "breakage",
    RATE_PARSER,
    default=None,
    help="A formula in `i`: the rate at which one particle splits in two. Monomers do not.",
    mistaken=("fragmentation", "breakup", "splitting"),
)
DAUGHTERS = Key(
    "daughters",
    one_of("uniform", "halves"),
    default="uniform",
    help="How `breakage` splits the mass: every split is equally likely, or into two halves",
    unused="it belongs to `breakage`",
)


class Breakage(RateProcess):
    """Binary breakage. The inherited `options` holds the value of `daughters`."""

    keys = (BREAKAGE, DAUGHTERS)
    makes_lighter = True  # so the grid must reach down to the monomer

    @property
    def halves(self) -> bool:
        """Whether the daughters are equal. Otherwise every split of the mass is equally likely."""
        return self.options == ("halves",)

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        """Convert the rate, and warn if it would break a size that is taken as the monomer."""
        process = super().in_solver_units(choice, problem)
        process.warn_of_unbreakable_monomer(choice, problem)
        return process
