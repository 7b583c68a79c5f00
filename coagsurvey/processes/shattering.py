"""Collisions that destroy both particles."""

from typing import Self

from coagsurvey.core import dimensions
from coagsurvey.parsing import values
from coagsurvey.parsing.choice import Choice
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Parser
from coagsurvey.parsing.parsers import between
from coagsurvey.problem.problem import Problem
from coagsurvey.processes.rate import FORMULA, RateProcess

_SLOPE = between(-20, 5)


def _read_fragments(node: Node, key: str) -> str | float:
    if values.scalar(node, key)[0].isalpha():
        return values.word(node, key, ["monomers"])
    return _SLOPE.read(node, key)


_PARSER = Parser(_read_fragments, {"anyOf": [{"enum": ["monomers"]}, _SLOPE.schema]}, _SLOPE.limits)
SHATTERING = Key(
    "shattering",
    FORMULA,
    None,
    "A formula in `i`, `j` and the kernel `A`: the coefficient of collisions that destroy both",
    mistaken=("fragmentation",),
)
FRAGMENTS: Key[str | float] = Key(
    "fragments",
    _PARSER,
    "monomers",
    "Of `shattering`: monomers, or the slope of n from the smallest mass to the heavier parent's",
    unused="it belongs to `shattering`",
)


class Shattering(RateProcess):
    keys = (SHATTERING, FRAGMENTS)
    makes_lighter, masses = True, 2
    dimension = dimensions.VOLUME_RATE

    @property
    def slope(self) -> float | None:
        """Of the fragments' n, or None for monomers."""
        return None if isinstance(self.options[0], str) else float(self.options[0])

    def in_solver_units(self, choice: Choice, problem: Problem) -> Self:
        process = super().in_solver_units(choice, problem)
        if self.slope is not None:  # fragments that are monomers ask for one
            process.warn_of_whole_monomer(choice, problem)
        return process
