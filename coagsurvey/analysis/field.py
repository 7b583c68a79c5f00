"""The records with which a result field is declared, and the helpers that fill a row of results.

A *field* is one quantity that the analysis reports for a run, such as `tau` or `t0`. An *estimator*
is one way of measuring it from the run's arrays. A field that cannot be measured well enough is
*withheld*: it is left empty, and a note gives the reason. A *row* holds all the results of one run.

`fields.py` declares the actual fields with these records. `measure.py` runs their estimators, and
the package `tables` lays out their columns. The records are internal, and free to change. Users'
scripts depend on the keys of a row, such as `tau`, `tau_err` and `error_terms`, so those must stay.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from coagsurvey.analysis.history import History
from coagsurvey.core.dimensions import Dimension
from coagsurvey.core.estimate import Estimate
from coagsurvey.core.scales import Unit
from coagsurvey.core.solution import Solution
from coagsurvey.methods.error_model import Observable

Row = dict[str, Any]  # one run's results by the names of their fields, as in the JSON output


class Estimator(NamedTuple):
    """One way of measuring a field, with the conditions under which it may be used.

    If `regimes` or `when` rules a run out, the estimator is passed over in silence. If one of the
    `needs_...` is not met, the field is withheld with a reason.
    """

    # It measures one grid's run. It returns estimates by the names of their fields, of which it may
    # give several at once, or it raises `WithheldError`.
    function: Callable[[History], dict[str, Estimate]]
    regimes: tuple[str, ...]  # the regimes of the kernel in which it applies; see core/regime.py
    when: Callable[[Solution], object] = lambda run: True  # a further condition on the run
    needs_spectrum: bool = False  # it reads all of n(m), which the Laplace method does not store
    # It needs an infinite system with coagulation alone and constant rates, whose kernel is
    # homogeneous at the masses that the run reaches.
    needs_scaling: bool = True
    widest: float | None = None  # a limit on the absolute error, in place of the field's own
    # The relative error that a config asks for as `accuracy` applies to it. It is then run on each
    # of the grids that were solved to reach that.
    refined: bool = False
    needs_collapse: bool = False  # the spectrum must have become self-similar
    # It uses the powers in the kernel's form i^mu j^nu, so a logarithmic factor would mislead it.
    needs_powers: bool = False
    second_way: "Estimator | None" = None  # measures the same value from other data, as a check

    def applies(self, run: Solution) -> bool:
        return run.exponents.regime in self.regimes and bool(self.when(run))


class Topic(NamedTuple):
    """A section of the printed tables, such as that of the gelling runs."""

    title: str
    applies: Callable[[Row], object]  # whether a run is listed in the section


class Column(NamedTuple):
    """Where a field stands in the printed tables, and what heads it.

    In print the heading is `words` followed by `symbol`. With neither, it is the field's name.
    """

    topics: tuple[Topic, ...]  # the sections that have the column
    place: int  # a section's columns are sorted by this, from left to right
    symbol: str = ""  # in TeX's notation
    words: str = ""
    short_name: str = ""  # the heading on a terminal, if it is not the field's name


class Field(NamedTuple):
    """The declaration of one reported quantity."""

    name: str
    scope: str  # the runs that have it, in words for the docs
    help: str  # what it is, in words for the docs
    column: Column
    # The first to succeed is used. A field that is worked out from other fields has none.
    estimators: tuple[Estimator, ...] = ()
    widest: float = math.inf  # the largest error with which the value is still reported
    relative: bool = False  # whether `widest` and the other limits are relative to the value
    has_theory: bool = False  # whether a predicted value stands beside it, as NAME_theory
    # A Unit if the estimator gives the solver's units, which must be converted. A Dimension if it
    # gives SI units already. None for a plain number.
    unit: Unit | Dimension | None = None
    observable: Observable = Observable.SHAPE  # its kind, by which a method picks its error terms

    @property
    def columns(self) -> tuple[str, ...]:
        """The field's keys in a row."""
        measured = (self.name, f"{self.name}_err")
        return (*measured, f"{self.name}_theory") if self.has_theory else measured


def put_estimate(row: Row, name: str, estimate: Estimate) -> None:
    """Enter a field's value, its error and its error terms into the row."""
    row[name] = float(estimate.value)
    row[f"{name}_err"] = estimate.error
    row["error_terms"][name] = estimate.shares()
    if f"{name}_rel_err" in row:
        row[f"{name}_rel_err"] = estimate.error / estimate.value


class Note(NamedTuple):
    """One or two sentences of a row's `notes`."""

    text: str
    # The withheld fields that it explains, if the user has asked for none of them. The printed
    # tables then show the note only where one of those fields has a column.
    unasked_fields: tuple[str, ...] = ()


def add_note(row: Row, words: str, unasked_fields: tuple[str, ...] = ()) -> None:
    """Add a note to the row. The words come without their last full stop.

    The notes on fields that the user has not asked for come last, so that they bury no other.
    """
    row["note_list"].append(Note(f"{words}.", unasked_fields))
    row["note_list"].sort(key=lambda note: bool(note.unasked_fields))
    row["notes"] = " ".join(note.text for note in row["note_list"])
