"""The key `fit`, which names the free parameters of a fit and gives their bounds.

    fit: {params.sticking: [0.05, 3], params.wall: [1e-7 /s, 1e-2 /s]}

This module reads the key into one `FreeParameter` for each parameter. The package `fitting` does
the search, and any other command ignores the key.

The optimiser does not see a parameter's value x, but its *place* p, a coordinate that goes from 0
at the lower bound to 1 at the upper one:

    x = low (high / low)^p      if the bounds are positive and span at least a decade
    x = low + (high - low) p    otherwise

`value` and `place` must be each other's inverse, and `slope` the derivative of `value`, or a fit's
errors would be wrong. Users' configs depend on the key's name and syntax. `_LOGARITHMIC_RATIO` is a
heuristic and may be tuned. It changes the path of the search, and which values a fit reports as
poorly determined.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.dimensions import PLAIN, Dimension, SIValue
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import axis
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Naming, Parser, whole

# Bounds with this ratio high / low, or a larger one, are searched in the logarithm.
_LOGARITHMIC_RATIO = 10


class FreeParameter(NamedTuple):
    """One free parameter of a fit, with the map between its value and its place in [0, 1].

    The values of the first four fields are hashed into the label of a stored fit, so the form in
    which they are read must not change.
    """

    name: str  # the config key, with a dot for each level below it, such as "params.wall"
    low: float  # the lower bound, in SI units
    high: float  # the upper bound, in SI units
    dimension: Dimension  # of the parameter and its bounds
    where: str  # the file and line of the bounds, for messages

    @property
    def is_logarithmic(self) -> bool:
        """Whether the place is linear in the logarithm of the value, and not in the value."""
        return 0 < _LOGARITHMIC_RATIO * self.low <= self.high

    def value(self, place: float) -> float:
        """Return the value at a place. Rounding cannot take it above the upper bound."""
        if self.is_logarithmic:
            return min(self.low * math.pow(self.high / self.low, place), self.high)
        return min(self.low + (self.high - self.low) * place, self.high)

    def place(self, value: float) -> float:
        """Return the place of a value, or that of the nearer bound if the value lies outside."""
        value = min(max(value, self.low), self.high)
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def slope(self, place: float) -> float:
        """Return d(value) / d(place), which turns an error of the place into one of the value."""
        if self.is_logarithmic:
            return self.value(place) * math.log(self.high / self.low)
        return self.high - self.low

    def text(self, place: float, digits: int = 12) -> str:
        """Return the value at a place as a config would give it, with its SI unit."""
        unit = "" if self.dimension == PLAIN else f" {self.dimension.unit}"
        return f"{self.value(place):.{digits}g}{unit}"


def _read_fit(node: Node, key: str) -> tuple[FreeParameter, ...]:
    if values.is_none(node):
        return ()
    if not node.pairs:
        raise node.error(
            f"{key} maps settings to their bounds. Write it like {{params.a: [0.1, 2]}}."
        )
    entries = list(_flattened(node, ""))
    if len(entries) > limits.FREE:
        raise node.error(
            f"{key} has {len(entries)} free values, over the limit of {limits.FREE}. "
            "Hold some of them fixed."
        )
    return tuple(_read_bounds(name, bounds) for name, bounds in entries)


def _flattened(node: Node, prefix: str) -> Iterator[tuple[str, Node]]:
    """Yield each dotted name with its bounds, so that {params: {a: ...}} gives "params.a"."""
    entries = values.entries(node, "fit", lambda key: values.scalar(key, "fit"))
    for name, (_, value) in entries.items():
        if value.pairs:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _read_bounds(name: str, node: Node) -> FreeParameter:
    """Return the parameter with the bounds [low, high]. A bare 0 takes the other bound's unit."""
    if len(node.items or ()) != 2:
        raise node.error(f"fit: {name} needs two bounds. Write them like [0.1, 2].")
    low, high = (values.measure(item, name) for item in axis(node, name))
    dimensions = [bound.dimension for bound in (low, high) if bound != SIValue(0)] or [PLAIN]
    if not dimensions[0].matches(dimensions[-1]):
        fault = high.dimension.mismatch(low.dimension)
        raise node.error(f"fit: the upper bound of {name} {fault}.")
    if not low.value < high.value:
        raise node.error(f"fit: the bounds of {name} must rise. Give the lower one first.")
    return FreeParameter(name, low.value, high.value, dimensions[0], node.where)


FIT: Key[tuple[FreeParameter, ...]] = Key(
    "fit",
    Parser(_read_fit, {"type": ["object", "string", "null"]}, f"{limits.FREE} values"),
    default=(),
    help="The settings that [`coagsurvey fit`](fit.md) is to find, each with its bounds",
    variants=whole,  # the lists are bounds, and not values to sweep
    naming=Naming.NEVER,  # the key does not enter the hash in a run's name
    mistaken=("bounds", "free", "optimize"),
)
