"""Shattering: collisions that destroy both particles.

It adds -n_k Σ_j S(k, j) n_j to dn_k/dt, where n_k is the number density of the mass k, and adds
fragments that hold the mass of both particles. The coefficient S is the formula under the config
key `shattering`, which may use the kernel of the mergers as `A`. The fragments are all *monomers*,
the smallest particles, or else follow a power law n ~ m^slope from the smallest mass to that of the
heavier parent.

This module only declares the keys and the process. `RateProcess` reads the formula, and
`methods/bins/terms/shattering.py` computes the term. The keys' names and values are stored in
results files, and must not change. Nor may the default of `fragments` change, or the range of its
slope shrink, since users' configs depend on them. The texts for the user may change: `help`,
`unused` (why a run has no use for the key), and `mistaken` (wrong names that get a "did you mean").
"""

from typing import Self

from coagsurvey.core import dimensions
from coagsurvey.parsing import values
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Parser
from coagsurvey.parsing.parsers import between
from coagsurvey.problem.problem import Problem
from coagsurvey.processes.rate import RATE_PARSER, RateProcess

_SLOPE_PARSER = between(-20, 5)


def _read_fragments(node: Node, key: str) -> str | float:
    """Return the word "monomers", or the slope of the fragments' spectrum."""
    is_word = values.scalar(node, key)[0].isalpha()
    if is_word:
        return values.word(node, key, ["monomers"])
    return _SLOPE_PARSER.read(node, key)


_FRAGMENTS_PARSER = Parser(
    _read_fragments,
    schema={"anyOf": [{"enum": ["monomers"]}, _SLOPE_PARSER.schema]},
    limits=_SLOPE_PARSER.limits,
)
SHATTERING = Key(
    "shattering",
    RATE_PARSER,
    default=None,
    help=(
        "A formula in `i`, `j` and the kernel `A`: the coefficient of collisions that destroy both"
    ),
    mistaken=("fragmentation",),
)
FRAGMENTS: Key[str | float] = Key(
    "fragments",
    _FRAGMENTS_PARSER,
    default="monomers",
    help=(
        "What `shattering` makes: monomers, or the slope of n from the smallest mass to the "
        "heavier parent's"
    ),
    unused="it belongs to `shattering`",
)


class Shattering(RateProcess):
    """Destructive collisions. The inherited `options` holds the value of `fragments`."""

    keys = (SHATTERING, FRAGMENTS)
    makes_lighter = True  # so the grid must reach down to the monomer
    masses = 2  # the rate depends on both i and j
    dimension = dimensions.VOLUME_RATE  # in a run with units it is in m^3/s, as a kernel is

    @property
    def slope(self) -> float | None:
        """The logarithmic slope of the fragments' spectrum n(m), or None if they are monomers."""
        (fragments,) = self.options
        return None if isinstance(fragments, str) else float(fragments)

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        """Convert the rate, and warn if it would shatter a size that is taken as the monomer."""
        process = super().in_solver_units(choice, problem)
        if self.slope is not None:  # with `fragments: monomers`, the user expects a monomer
            process.warn_of_unbreakable_monomer(choice, problem)
        return process
