"""What a run found out while it was solved, as opposed to the settings that it was given.

A run is the solution of one problem on one grid. Its solver fills in a `Diagnostics` record, from
which the error estimates and the notes for the user are later made.

A results file stores these findings as attributes of the run, and `Solution.settings` shows them
under the same names. `as_attributes` and `from_attributes` translate between the record and those
names, and all other code uses the record. The stored names and values must not change, since old
files must stay readable. A new finding needs a field with a default, and a line in both methods.

Words in backquotes are config keys. `growth` is condensation or evaporation. `accuracy` asks for a
relative error, which is reached on a sequence of finer grids, the *refinement levels*. A *physical*
run has units, and an *open* system has a process beside coagulation. M_k is the k-th moment.
"""

import enum
from collections.abc import Mapping
from typing import Any, NamedTuple


class FragmentNumber(enum.Enum):
    """Whether the number of fragments has a limit as the grid follows them to smaller masses."""

    CONVERGES = "converges"
    DIVERGES = "diverges"


class Interruption(enum.Enum):
    """Why the next refinement level of a run with an `accuracy` could not be used.

    The values are part of the file format, as the attribute `unrefined`. They are not messages.
    """

    OUT_OF_TIME = "it ran out of time: raise max_seconds, or lower decades"
    STALLED = "the time step left the range of floating-point numbers: set an earlier t_end"
    NO_ROOM_FOR_FRAGMENTS = "it has no room for the smallest fragments"
    REFUSED = None  # the attribute then holds the message of the refusal


def interruption_of(attributes: Mapping[str, Any]) -> Interruption | None:
    """Read from a run's attributes what interrupted its refinement, if anything did."""
    stored = attributes.get("unrefined")
    if not stored:
        return None
    try:
        return Interruption(stored)
    except ValueError:
        return Interruption.REFUSED


class RoughMergers(NamedTuple):
    """The share of the mergers that is in doubt, because a rate varies within a bin.

    A bin takes a rate at a few points, and so misses what it does at single masses. The order of
    the fields is that of the stored attribute `roughness`.
    """

    largest: float  # the largest share over the whole run, weighted as in any of the moments
    last: float  # the share at the last output
    of_number: float  # the relative error that is left in the number of particles at the end


# The errors in a `Magnification` are the first terms of a series. Above this size they are no
# longer trusted as bounds. The threshold is a heuristic, and no part of the file format.
LARGEST_MAGNIFIED_ERROR = 0.25


class Magnification(NamedTuple):
    """The errors at one output time that come from a magnified peak, in a run with `growth`.

    Under condensation or evaporation, the bins give a narrow peak a false width. If its particles
    later drift apart in ln m, that width is magnified. The order of the fields is that of the
    stored attribute `magnification`. In a run without units, ln m takes the place of ln D.
    """

    factor: float  # the factor by which the particles have drifted apart in ln m
    number: float  # the relative error of the number M_0
    mass: float  # the relative error of the mass M_1
    second_moment: float  # the relative error of M_2
    log_diameter: float  # the error of the mean of ln D, where D is the diameter
    variance: float  # the error of the variance of ln D

    @property
    def is_too_large(self) -> bool:
        """Whether the number or the mass is off by more than such an estimate can bound."""
        return max(self.number, self.mass) >= LARGEST_MAGNIFIED_ERROR

    def after(self, earlier: "Magnification | None") -> "Magnification":
        """Return these errors added to those of the earlier run that this one continues."""
        if earlier is None:
            return self
        errors = (own + other for own, other in zip(self[1:], earlier[1:], strict=True))
        return Magnification(max(self.factor, earlier.factor), *errors)


class Diagnostics(NamedTuple):
    """The findings of one run on one grid."""

    # The spacing h of the grid in ln m, or its like in another method. The error falls with it.
    spacing: float
    # Whether the error falls only as h, and irregularly, as when a rate jumps within a bin.
    is_first_order: bool = False
    # With `growth`: the relative error from where a jump in its rate falls within a bin.
    jump_error: float | None = None
    rough_mergers: RoughMergers | None = None  # None if the rates are smooth within the bins
    shrinks: bool = False  # `growth` takes some particles down to smaller masses
    # With `growth`: pairs (time, errors) for some of the outputs, ending with the last output.
    magnifications: tuple[tuple[float, Magnification], ...] = ()
    # The particles followed their paths, as there are no mergers. The bins only hold the outputs.
    is_along_characteristics: bool = False
    # For a physical run along the characteristics: the mean and the standard deviation of ln D at
    # the last output, with the diameter D in metres.
    log_diameter: tuple[float, float] | None = None
    # If the initial condition is the output of an earlier run: the spacing of the coarsest grid
    # among all the runs that led up to this one.
    earlier_spacing: float | None = None
    # These two are set only where the grid is extended to small masses, to follow fragments.
    fragment_number: FragmentNumber | None = None
    smallest_fragment: float | None = None  # a mass in the solver's units; it is not stored
    # What an open system settled on, as a stop reason such as "steady".
    outcome: str | None = None
    # Whether the grid is a refinement level: one of a sequence, solved to reach an `accuracy`.
    is_refined: bool = False
    interruption: Interruption | None = None  # what kept the next level from being used
    refusal: str = ""  # the message, if the interruption is REFUSED
    # The `accuracy` needed more decades than the limits allow.
    has_longest_range: bool = False
    # The name of a method of a high order that takes the problem, if the `accuracy` was slow to
    # reach or out of reach.
    better_method: str | None = None

    @property
    def magnification(self) -> Magnification | None:
        """The errors from magnified peaks at the last output, if the run has any."""
        return self.magnifications[-1][1] if self.magnifications else None

    def magnification_at(self, t: float) -> Magnification | None:
        """Return the errors from magnified peaks at the time t, if the run has any.

        Between two recorded times, each error is the larger of its values on either side.
        """
        if not self.magnifications:
            return None
        before = [each for time, each in self.magnifications if time <= t]
        after = [each for time, each in self.magnifications if time >= t]
        neighbours = before[-1:] + after[:1]
        largest = [max(values) for values in zip(*neighbours, strict=True)]
        return Magnification(*largest)

    def as_attributes(self) -> dict[str, Any]:
        """Return the findings under their names in a results file, without those that are unset."""
        attributes: dict[str, Any] = {"spacing": self.spacing}
        if self.is_first_order:
            attributes["order_of_error"] = 1
        if self.jump_error is not None:
            attributes["misplaced"] = self.jump_error
        if self.rough_mergers:
            attributes["roughness"] = tuple(self.rough_mergers)
        if self.shrinks:
            attributes["shrinks"] = 1
        if self.magnifications:
            attributes["magnification"] = [[t, *each] for t, each in self.magnifications]
        if self.is_along_characteristics:
            attributes["characteristics"] = 1
        if self.log_diameter:
            attributes["log_diameter"] = self.log_diameter
        if self.earlier_spacing:
            attributes["earlier_spacing"] = self.earlier_spacing
        if self.fragment_number:
            attributes["fragment_number"] = self.fragment_number.value
        if self.outcome:
            attributes["outcome"] = self.outcome
        if self.is_refined:
            attributes["refined"] = 1
        if self.interruption:
            attributes["unrefined"] = self.interruption.value or self.refusal
        if self.has_longest_range:
            attributes["longest_range"] = 1
        if self.better_method:
            attributes["better_method"] = self.better_method
        return attributes

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> "Diagnostics":
        """Read the findings from a run's attributes, as any release has written them."""
        fragment_number = attributes.get("fragment_number")
        interruption = interruption_of(attributes)
        roughness = attributes.get("roughness")
        magnifications = attributes.get("magnification", ())
        return cls(
            spacing=attributes["spacing"],
            is_first_order="order_of_error" in attributes,
            jump_error=attributes.get("misplaced"),
            rough_mergers=RoughMergers(*roughness) if roughness else None,
            shrinks="shrinks" in attributes,
            magnifications=tuple((t, Magnification(*each)) for t, *each in magnifications),
            is_along_characteristics="characteristics" in attributes,
            log_diameter=attributes.get("log_diameter"),
            earlier_spacing=attributes.get("earlier_spacing"),
            fragment_number=FragmentNumber(fragment_number) if fragment_number else None,
            outcome=attributes.get("outcome"),
            is_refined="refined" in attributes,
            interruption=interruption,
            refusal=attributes["unrefined"] if interruption is Interruption.REFUSED else "",
            has_longest_range="longest_range" in attributes,
            better_method=attributes.get("better_method"),
        )
