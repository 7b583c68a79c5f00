"""The declaration of a config key: its name, its default, its help and how its value is read.

A key is one named setting of a YAML config, such as `t_end`. Each `Key` is declared beside the code
that uses it, and `config/keys.py` collects them all. The reading of a config and of the command
line's `--set KEY=VALUE`, the JSON Schema, the table of keys in docs/config.md and the hash of the
settings in a run's name all follow from these declarations. `parsing/parsers.py` has ready-made
parsers.

A key is an *axis* if a list or a range of values sweeps it, with one run for each value.

Users' configs and stored runs depend on an existing key's `name`, `spellings`, `default` and
`naming`, and on the values that its parser returns, so these must not change. `help`, `mistaken`,
`unused` and `shown_default` appear only in the docs and in messages, and can be reworded.
"""

import enum
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from coagsurvey.parsing.axes import axis
from coagsurvey.parsing.document import Node

Value = TypeVar("Value")  # the type of a key's parsed value
Schema = dict[str, Any]  # a part of a JSON Schema


@dataclass(frozen=True)
class Parser(Generic[Value]):
    """How one value of a key is read, and how the values that it accepts are described."""

    # Takes the value's node of the YAML tree, and the key's name for its messages. It returns a
    # hashable value, or raises InputError.
    read: Callable[[Node, str], Value]
    schema: Schema  # the JSON Schema of one value, for editors
    limits: str = ""  # the accepted values in words, for the docs' table
    whole: bool = False  # the values are whole numbers, so `--set KEY=10,20` is a list of two


class Naming(enum.Enum):
    """Whether a key enters the hash in a run's name.

    Stored runs are recognised by their names. So an existing key must keep its `Naming`, and a new
    key must not be ALWAYS, which would rename every run.
    """

    ALWAYS = enum.auto()  # even where it does not apply, as for the keys of the first version
    IF_CHANGED = enum.auto()  # only if its value differs from its default
    NEVER = enum.auto()  # for a key that does not affect the result


def whole(node: Node, _key: str) -> Sequence[Node]:
    """Return the node as a single value, even if it is a list or a range.

    This is the `variants` of a key that is not an axis, such as the list of output times.
    """
    return [node]


@dataclass(frozen=True, eq=False)
class Key(Generic[Value]):
    """One key of a config."""

    name: str  # as it is written in a config and stored in a results file
    parser: Parser[Value]
    default: Value  # the value if the config does not give the key
    help: str  # the key's meaning in Markdown, for the docs' table and the JSON Schema
    # Splits what the config has under the key into one node for each run.
    variants: Callable[[Node, str], Sequence[Node]] = axis
    naming: Naming = Naming.IF_CHANGED
    # Other accepted names. Letter case, hyphens and underscores never matter.
    spellings: tuple[str, ...] = ()
    # Names that users may try for this key. They are refused, with "did you mean" and `name`.
    mistaken: tuple[str, ...] = ()
    # Why a run may have no use for the key. It completes "no run here takes KEY: ...".
    unused: str = ""
    # The default as the docs' table shows it, where printing `default` would not do.
    shown_default: str | None = None

    @property
    def is_axis(self) -> bool:
        """Whether a list or a range directly under the key gives one run for each value."""
        return self.variants is axis

    @property
    def summary(self) -> str:
        """The first sentence of the help, as plain text and without its full stop."""
        without_links = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", self.help)
        first_sentence, _, _ = without_links.partition(". ")
        return first_sentence.rstrip(".")
