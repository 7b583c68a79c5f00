"""What a run found out while it was solved, as opposed to the settings that it was given.

A results file stores these findings as attributes of the run, and `Solution.settings` shows them
under the same released names. This module alone knows those names. All other code uses the record.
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
    """The share of a run that is in doubt, as a rate varies within its bins."""

    largest: float  # over the whole run, in any moment
    last: float  # at the last output
    of_number: float  # the relative error that it leaves in the number at the last output


# The error from a magnified peak is the first term of a series, and no bound past this share.
LARGEST_MAGNIFIED_ERROR = 0.25


class Magnification(NamedTuple):
    """What the false width of unresolved peaks has done to one output, under `growth`."""

    factor: float  # by which the paths of their particles have drifted apart in ln m
    number: float  # the relative error of M_0
    mass: float
    second_moment: float
    log_diameter: float  # the error of the mean of ln D
    variance: float  # and that of its variance. Without units both are of ln m.

    @property
    def is_too_large(self) -> bool:
        """Whether the number or the mass is off by more than such an estimate can bound."""
        return max(self.number, self.mass) >= LARGEST_MAGNIFIED_ERROR

    def after(self, earlier: "Magnification | None") -> "Magnification":
        """Return these errors together with those of an earlier stage."""
        if earlier is None:
            return self
        errors = (own + other for own, other in zip(self[1:], earlier[1:], strict=True))
        return Magnification(max(self.factor, earlier.factor), *errors)


class Diagnostics(NamedTuple):
    """The findings of one run on one grid."""

    # The spacing h of the grid in ln m, or its like in another method. The error falls with it.
    spacing: float
    # A rate jumps within a bin, or the like, so that the error falls as h and irregularly.
    is_first_order: bool = False
    # With `growth`: the relative error from where a jump in its rate falls within a bin.
    jump_error: float | None = None
    rough_mergers: RoughMergers | None = None
    shrinks: bool = False  # `growth` takes some particles down to smaller masses
    # At some of the outputs, each with its time. The last is that of the last output.
    magnifications: tuple[tuple[float, Magnification], ...] = ()
    # The particles followed their paths, as there are no mergers. The bins only hold the outputs.
    is_along_characteristics: bool = False
    # Of a physical run of that kind: the mean of ln(D / m) and its spread, at the last output.
    log_diameter: tuple[float, float] | None = None
    # With a start from an earlier run: the spacing of the coarsest grid among the earlier stages.
    earlier_spacing: float | None = None
    # Only where the grid follows fragments down.
    fragment_number: FragmentNumber | None = None
    smallest_fragment: float | None = None  # its mass in the solver's units, which is not stored
    # What an open system settled on, as a stop reason such as "steady".
    outcome: str | None = None
    # The grid is a refinement level, chosen for the run's `accuracy`.
    is_refined: bool = False
    interruption: Interruption | None = None
    refusal: str = ""  # the message, if the interruption is REFUSED
    # The `accuracy` needed more decades than the limits allow.
    has_longest_range: bool = False
    # The `accuracy` was slow or out of reach, and this method of a high order takes the problem.
    better_method: str | None = None

    @property
    def magnification(self) -> Magnification | None:
        return self.magnifications[-1][1] if self.magnifications else None

    def magnification_at(self, t: float) -> Magnification | None:
        """Return that of an output at this time, or else the larger of those on either side."""
        before = [each for time, each in self.magnifications if time <= t][-1:]
        after = [each for time, each in self.magnifications if time >= t][:1]
        if not self.magnifications:
            return None
        return Magnification(*map(max, zip(*before, *after, strict=True)))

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
