"""The key `fit`: the settings that are free, and their bounds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.dimensions import PLAIN, Dimension, Measure
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import axis
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Naming, Parser, whole

_DECADES = 10  # bounds in this ratio, or a larger one, are searched in the logarithm


class Free(NamedTuple):
    """A search sees its place, which goes from 0 to 1 between the bounds."""

    name: str  # as --set takes it
    low: float
    high: float
    dimension: Dimension
    where: str

    @property
    def is_logarithmic(self) -> bool:
        return 0 < _DECADES * self.low <= self.high

    def value(self, place: float) -> float:
        if self.is_logarithmic:
            return min(self.low * math.pow(self.high / self.low, place), self.high)
        return min(self.low + (self.high - self.low) * place, self.high)

    def place(self, value: float) -> float:
        """Of the nearest value within the bounds."""
        value = min(max(value, self.low), self.high)
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def slope(self, place: float) -> float:
        """Of the value, by the place."""
        if self.is_logarithmic:
            return self.value(place) * math.log(self.high / self.low)
        return self.high - self.low

    def text(self, place: float, digits: int = 12) -> str:
        unit = "" if self.dimension == PLAIN else f" {self.dimension.unit}"
        return f"{self.value(place):.{digits}g}{unit}"


def _flat(node: Node, start: str) -> Iterator[tuple[str, Node]]:
    for name, (_, value) in values.entries(
        node, "fit", lambda key: values.scalar(key, "fit")
    ).items():
        yield from _flat(value, f"{start}{name}.") if value.pairs else [(start + name, value)]


def _read_free(name: str, node: Node) -> Free:
    if len(node.items or ()) != 2:
        raise node.error(f"fit: {name} needs two bounds, as in [0.1, 2]")
    low, high = (values.measure(item, name) for item in axis(node, name))
    dimensions = [each.dimension for each in (low, high) if each != Measure(0)] or [PLAIN]
    if not dimensions[0].matches(dimensions[-1]):
        raise node.error(f"fit: the upper bound of {name} {high.dimension.mismatch(low.dimension)}")
    if not low.value < high.value:
        raise node.error(f"fit: the bounds of {name} must rise")
    return Free(name, low.value, high.value, dimensions[0], node.where)


def _read(node: Node, key: str) -> tuple[Free, ...]:
    if values.is_none(node):
        return ()
    if not node.pairs:
        raise node.error(f"{key} maps settings to their bounds, as in {{params.a: [0.1, 2]}}")
    if len(given := list(_flat(node, ""))) > limits.FREE:
        raise node.error(f"{key} has {len(given)} free values, over the limit of {limits.FREE}")
    return tuple(_read_free(name, bounds) for name, bounds in given)


FIT: Key[tuple[Free, ...]] = Key(
    "fit",
    Parser(_read, {"type": ["object", "string", "null"]}, f"{limits.FREE} values"),
    (),
    "The settings that [`coagsurvey fit`](fit.md) is to find, each with its bounds",
    variants=whole,
    naming=Naming.NEVER,
    mistaken=("bounds", "free", "optimize"),
)
