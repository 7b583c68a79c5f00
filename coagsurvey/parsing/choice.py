"""One run's share of a config: a value of each setting, and the record of what was made of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from coagsurvey.core.dimensions import PLAIN, Dimension, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Value

PARAM = "params."  # a parameter a is the setting "params.a"
Record = dict[str, Any]  # by key, as plain values


@dataclass(eq=False)
class Setting:
    """One key's values. They are counted at once, and read when first needed."""

    name: str
    key: Key[Any]
    node: Node
    items: Sequence[Node]

    @cached_property
    def values(self) -> list[Any]:
        name = self.name.removeprefix(PARAM)
        return list(dict.fromkeys(self.key.parser.read(item, name) for item in self.items))


Block = dict[str, Setting]


@dataclass
class Reading:
    """What all the runs of one config share while they are resolved."""

    source: str
    used: set[Setting] = field(default_factory=set)
    notices: dict[str, str] = field(default_factory=dict)  # by topic, so that each is given once
    reports: dict[str, None] = field(default_factory=dict)


class Choice:
    """Whatever is taken from it is recorded, to be stored with the run and to enter its name."""

    def __init__(self, block: Block, chosen: dict[str, Any], reading: Reading) -> None:
        self.block, self.chosen, self._reading = block, chosen, reading
        self.record: Record = {}
        self.named_as: Record = {}  # values that stand in for the record's in the run's name

    def given(self, key: Key[Any]) -> bool:
        return key.name in self.chosen

    def get(self, key: Key[Value], default: Value | None = None) -> Value:
        """The value, or else this default, or else the key's own."""
        value: Value = self.take(key.name, key.default if default is None else default)
        self.record[key.name] = value
        return value

    def take(self, name: str, default: Any) -> Any:
        """A setting's value, which counts as used and is not recorded."""
        if name not in self.chosen:
            return default
        self._reading.used.add(self.block[name])
        return self.chosen[name]

    def assume(self, key: Key[Value], value: Value, source: Key[Any]) -> None:
        """Let another key's setting give this one its value."""
        self.block = self.block | {key.name: self.block[source.name]}
        self.chosen[key.name] = value

    def settle(self, key: Key[Any], value: Any) -> None:
        """Record a value that was worked out from the one given."""
        self.record[key.name] = value

    def require(self, name: str, given: Measure, wanted: Dimension | None) -> float:
        """The value, if it has this dimension. None stands for a run without units."""
        if given.dimension.matches(wanted or PLAIN):
            return given.value
        fault = "has a unit, and the start has none: give units to both, or to neither"
        fault = given.dimension.mismatch(wanted) if wanted else fault
        raise self.error(f"{name.removeprefix(PARAM)} {fault}", name)

    def error(self, message: str, *keys: Key[Any] | str) -> InputError:
        """Points at the first of these keys that was given."""
        return InputError(f"{self._where(keys)}: {message}")

    @contextmanager
    def blaming(self, *keys: Key[Any] | str) -> Iterator[None]:
        """Give an InputError from below the place of these keys."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error), *keys) from error.__cause__

    def notice(self, topic: str, message: str, *keys: Key[Any] | str) -> None:
        """A warning, of which a config gets one for each topic and place."""
        where = self._where(keys)
        self._reading.notices.setdefault(f"{topic} {where}", f"{where}: {message}")

    def report(self, message: str) -> None:
        """What was read, which is no cause for a warning."""
        self._reading.reports[message] = None

    def _where(self, keys: Sequence[Key[Any] | str]) -> str:
        names = (key if isinstance(key, str) else key.name for key in keys)
        given = (self.block[name].node.where for name in names if name in self.block)
        return next(given, self._reading.source)
