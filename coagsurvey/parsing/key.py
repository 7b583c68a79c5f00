"""What the declaration of a key holds."""

import enum
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from coagsurvey.parsing.axes import axis
from coagsurvey.parsing.document import Node

Value = TypeVar("Value")
Schema = dict[str, Any]


@dataclass(frozen=True)
class Parser(Generic[Value]):
    """How one value is read."""

    read: Callable[[Node, str], Value]  # also gets the key's name, for its messages
    schema: Schema
    limits: str = ""
    whole: bool = False  # its values are whole numbers, so a comma is no decimal comma


class Naming(enum.Enum):
    """Whether a key enters the hash in a run's name."""

    ALWAYS = enum.auto()  # even where it does not apply. Only the keys of the first release do.
    IF_CHANGED = enum.auto()  # unless at its default, so that stored runs keep their names
    NEVER = enum.auto()


def whole(node: Node, _key: str) -> Sequence[Node]:
    """The `variants` of a key that is no axis: a list or a mapping is its one value."""
    return [node]


@dataclass(frozen=True, eq=False)
class Key(Generic[Value]):
    name: str
    parser: Parser[Value]
    default: Value
    help: str
    variants: Callable[[Node, str], Sequence[Node]] = axis  # one for each run
    naming: Naming = Naming.IF_CHANGED
    spellings: tuple[str, ...] = ()  # accepted, beside any letter case and hyphens
    mistaken: tuple[str, ...] = ()  # other names for it, which are refused with this one
    unused: str = "remove it"  # why a run may have no use for it
    shown_default: str | None = None  # in the docs, where the value itself would not do

    @property
    def is_axis(self) -> bool:
        return self.variants is axis

    @property
    def summary(self) -> str:
        """The first sentence of its help, as plain text."""
        return re.sub(r"\[(.*?)\]\(.*?\)", r"\1", self.help).partition(". ")[0].rstrip(".")
