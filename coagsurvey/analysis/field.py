"""What the declaration of a measured field holds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from coagsurvey.analysis.estimate import Estimate
from coagsurvey.analysis.history import History
from coagsurvey.core.dimensions import Dimension
from coagsurvey.core.regime import regime_of
from coagsurvey.core.scales import Unit
from coagsurvey.core.solution import Solution

Row = dict[str, Any]  # one run's analysis, as JSON has it


class Estimator(NamedTuple):
    function: Callable[[History], dict[str, Estimate]]  # it may give several fields at once
    regimes: tuple[str, ...]
    when: Callable[[Solution], object] = lambda run: True
    needs_spectrum: bool = False
    needs_scaling: bool = True  # closed and infinite, with a kernel that is homogeneous at its end
    widest: float | None = None  # in place of the field's own limit
    order: int | None = None  # of convergence in the grid's spacing, in place of the method's
    refined: bool = False  # `accuracy` applies to it

    def applies(self, run: Solution) -> bool:
        return regime_of(run.mu, run.nu) in self.regimes and bool(self.when(run))


class Topic(NamedTuple):
    """A section of the table for people."""

    title: str
    applies: Callable[[Row], object]


class Column(NamedTuple):
    topics: tuple[Topic, ...]
    place: int  # from left to right
    latex: str | None = None
    heading: str | None = None


class Field(NamedTuple):
    name: str
    scope: str  # where it applies, in words
    help: str
    column: Column
    estimators: tuple[Estimator, ...] = ()  # the first to succeed is used; none if it is derived
    widest: float = math.inf  # with a wider error bar, it is withheld
    relative: bool = False  # `widest` is
    has_theory: bool = False
    unit: Unit | Dimension | None = None  # a Dimension if its estimator gives SI units already
    placement: float = 0.0  # how much of the start's `placement_error` it takes on
    moment: float = 3  # the highest order that it rests on, before the kernel's
    counts: bool = False  # every particle weighs the same in it, however small

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name, f"{self.name}_err", f"{self.name}_theory")[: 2 + self.has_theory]


def add_note(row: Row, note: str) -> None:
    row["notes"] = f"{row['notes']} {note}.".strip()
