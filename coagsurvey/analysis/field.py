"""What the declaration of a measured field holds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from coagsurvey.analysis.history import History
from coagsurvey.core.dimensions import Dimension
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.scales import Unit
from coagsurvey.core.solution import Solution
from coagsurvey.methods.error_model import Observable

Row = dict[str, Any]  # one run's analysis, as JSON has it


class Estimator(NamedTuple):
    function: Callable[[History], dict[str, Estimate]]  # it may give several fields at once
    regimes: tuple[str, ...]
    when: Callable[[Solution], object] = lambda run: True
    needs_spectrum: bool = False
    needs_scaling: bool = True  # closed and infinite, with a kernel that is homogeneous at its end
    widest: float | None = None  # in place of the field's own limit
    refined: bool = False  # `accuracy` applies to it
    needs_collapse: bool = False  # onto a scaling function
    needs_powers: bool = False  # it uses mu or nu, and a logarithm beside them would mislead it
    second_way: "Estimator | None" = None  # to the same value, from other data

    def applies(self, run: Solution) -> bool:
        return run.exponents.regime in self.regimes and bool(self.when(run))


class Topic(NamedTuple):
    """A section of the table for people."""

    title: str
    applies: Callable[[Row], object]


class Column(NamedTuple):
    """Where a field stands in the tables for people, and what heads it.

    In print the heading is `words` followed by `symbol`. With neither, it is the field's name.
    """

    topics: tuple[Topic, ...]
    place: int  # from left to right
    symbol: str = ""  # in TeX's notation
    words: str = ""
    short_name: str = ""  # on a terminal, if it is not the field's name


class Field(NamedTuple):
    name: str
    scope: str  # where it applies, in words
    help: str
    column: Column
    estimators: tuple[Estimator, ...] = ()  # the first to succeed is used; none if it is derived
    widest: float = math.inf  # with a larger error, it is withheld
    relative: bool = False  # `widest` is
    has_theory: bool = False
    unit: Unit | Dimension | None = None  # a Dimension if its estimator gives SI units already
    observable: Observable = Observable.SHAPE  # which decides the error terms of the method

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name, f"{self.name}_err", f"{self.name}_theory")[: 2 + self.has_theory]


def put_estimate(row: Row, name: str, estimate: Estimate) -> None:
    """Enter a value, its error and the terms of that."""
    row[name], row[f"{name}_err"] = float(estimate.value), estimate.error
    row["error_terms"][name] = estimate.shares()
    if f"{name}_rel_err" in row:
        row[f"{name}_rel_err"] = estimate.error / estimate.value


class Note(NamedTuple):
    """One or two sentences of a row's `notes`."""

    text: str
    # The withheld fields that it explains, if the user has asked for none of them. The table for
    # people then shows the note only where one of those fields has a column.
    unasked_fields: tuple[str, ...] = ()


def add_note(row: Row, words: str, unasked_fields: tuple[str, ...] = ()) -> None:
    row["note_list"].append(Note(f"{words}.", unasked_fields))
    row["notes"] = " ".join(note.text for note in row["note_list"])
