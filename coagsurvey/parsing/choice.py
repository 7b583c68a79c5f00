"""The settings of one run, and the record of what has been read from them.

A config is a YAML file of "keys", such as `t_end`. It may "sweep" them, by giving several values,
and so describe many runs. Its key `cases` lists further groups of keys. The package `config` takes
it apart into:

    Setting   one key, with all the values that the config gives it
    Block     the settings of the config's top level, or of one entry of `cases`
    Choice    one value from each setting of a block, which makes one run

A `Choice` is handed to each part of the program in turn (kernel, initial condition, processes,
method), and each reads its own keys from it. That has two side effects, on which `config` relies:

- The setting is marked as used. One that no run has used is reported to the user.
- With `get` or `settle`, the value enters the run's *record*. The record is stored in the results
  file, and the hash in the run's name is made from it. So a change in what is recorded renames
  runs, and stored ones would be solved again.

Both side effects must therefore stay. A value that affects the result must be recorded, or else
different runs would share a name: after `take`, its reader has to see to that. Warnings, reports
and the wording of errors affect no run, and are free to change.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from coagsurvey.core.dimensions import PLAIN, Dimension, SIValue
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Key, Value

# The key `params` holds the parameters of the config's formulas. Each is a setting of its own, with
# this prefix: `a` is the setting "params.a".
PARAM = "params."
# A run's settings as they are stored: plain values (numbers, text, lists), by the key's name.
Record = dict[str, Any]


@dataclass(eq=False)
class Setting:
    """One key of a config with its values, which can be counted before they are parsed."""

    name: str  # the key's name, or "params.a" for the parameter a
    key: Key[Any]  # the declaration, with the parser of one value
    node: Node  # all that the config has under the key: one value, a list or a range
    items: Sequence[Node]  # one node for each value

    @cached_property
    def values(self) -> list[Any]:
        """The parsed values, in order and without duplicates. A bad one raises InputError."""
        name = self.name.removeprefix(PARAM)
        parsed = (self.key.parser.read(item, name) for item in self.items)
        return list(dict.fromkeys(parsed))


# Settings by name. The block's runs are all the combinations of their values.
Block = dict[str, Setting]


@dataclass
class ReadingLog:
    """What is collected, over all of its runs, while one config is read."""

    source: str  # the config's name, for a message that belongs to no line
    used: set[Setting] = field(default_factory=set)  # the settings that some run has read
    # The warnings, by their topic and place, so that a sweep gives each of them only once.
    notices: dict[str, str] = field(default_factory=dict)
    # Messages for information, such as what a data file held. The dict serves as an ordered set.
    reports: dict[str, None] = field(default_factory=dict)


class Choice:
    """One value of each setting, which is all that the config says about one run.

    Attributes:
        block: The settings from which the values were chosen. They know their lines in the config.
        chosen: The parsed values, by the setting's name. Looking here marks nothing as used.
        record: The values that are stored with the run, and from which its name is made.
        named_as: Values that replace those of the record in the run's name, and only there, such as
            a hash of a file's numbers in place of its name.
    """

    def __init__(self, block: Block, chosen: dict[str, Any], reading: ReadingLog) -> None:
        self.block = block
        self.chosen = chosen
        self.record: Record = {}
        self.named_as: Record = {}
        self._reading = reading

    def given(self, key: Key[Any]) -> bool:
        """Return whether the key has a value from the config, or from `assume`."""
        return key.name in self.chosen

    def get(self, key: Key[Value], default: Value | None = None) -> Value:
        """Return the key's value, mark it as used, and record it.

        If the key is not given, its value is `default`, or without that the key's own default.
        """
        if default is None:
            default = key.default
        value: Value = self.take(key.name, default)
        self.record[key.name] = value
        return value

    def take(self, name: str, default: Any) -> Any:
        """Return a setting's value, or else `default`. Mark it as used, but do not record it."""
        if name not in self.chosen:
            return default
        self._reading.used.add(self.block[name])
        return self.chosen[name]

    def assume(self, key: Key[Value], value: Value, source: Key[Any]) -> None:
        """Give a key a value that follows from the key `source`, as t_end does from measurements.

        Messages about the key then point at the line of `source`.
        """
        self.block = self.block | {key.name: self.block[source.name]}  # a copy: other runs share it
        self.chosen[key.name] = value

    def settle(self, key: Key[Any], value: Any) -> None:
        """Record the final form of a key's value, such as its plain number in SI units."""
        self.record[key.name] = value

    def require(self, name: str, given: SIValue, wanted: Dimension | None) -> float:
        """Return a setting's quantity as a number in SI units, after checking its dimension.

        `wanted` is None in a run without units, where the quantity must be a plain number.
        """
        if given.dimension.matches(wanted or PLAIN):
            return given.value
        if wanted is None:
            fault = (
                "has a unit, and the initial condition has none. Give units to both, or to neither"
            )
        else:
            fault = given.dimension.mismatch(wanted)
        raise self.error(f"{name.removeprefix(PARAM)} {fault}.", name)

    def error(self, message: str, *keys: Key[Any] | str) -> InputError:
        """Return an error to raise, which points at the first of these keys that is given."""
        return InputError(f"{self._where(keys)}: {message}")

    @contextmanager
    def blaming(self, *keys: Key[Any] | str) -> Iterator[None]:
        """Make any InputError within the `with` statement point at the first given key of these."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error), *keys) from error.__cause__

    def notice(self, topic: str, message: str, *keys: Key[Any] | str) -> None:
        """Add a warning, which points at the first of these keys that is given.

        `topic` is any label, and is not shown. Of the warnings that a config's runs give with the
        same topic and place, only the first is kept.
        """
        where = self._where(keys)
        self._reading.notices.setdefault(f"{topic} {where}", f"{where}: {message}")

    def report(self, message: str) -> None:
        """Add a message that is only for information, such as what was read from a file."""
        self._reading.reports[message] = None

    def _where(self, keys: Sequence[Key[Any] | str]) -> str:
        """Return the place of the first of these keys that is given, or else the config's name."""
        for key in keys:
            name = key if isinstance(key, str) else key.name
            if name in self.block:
                return self.block[name].node.where
        return self._reading.source
