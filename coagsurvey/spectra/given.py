"""Parses the config's `initial` or `source` into a `GivenSpectrum`.

Such a value is `none`, one part, or a list of parts to add up. A part is one of

    {1: 1, 10: 0.01}                                     single sizes, as mass: number
    {lognormal: {number: 1, median_mass: 1, gsd: 2}}     a "mode": an analytic distribution
    {file: smps.txt, scan: 3}                            a file (see `file_keys.py`)

The input is a tree of YAML `Node`s, each of which knows its line for messages. The output keeps the
values as they are given, in SI units. `convert.py` checks their dimensions and turns them into
masses later, when the particles' material is known.

Any value within a mode or beside `file` may be a list or a range. It is then an "axis" of a sweep,
with a run for each of its values. `spectrum_variants` expands the axes first, so the parser
`SPECTRUM` sees only single values. Those two are what the keys `initial` and `source` are declared
with.

Users' configs depend on the three forms and on the names of their keys, so these must not change.
New keys go into the tables of `mode_keys.py` and `file_keys.py`, from which both the parser and the
JSON schema are built. The numeric limits only decide which input is refused, and the messages can
be reworded.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.dimensions import SIValue
from coagsurvey.core.timed import LINEAR, STEPWISE
from coagsurvey.core.words import either, suggestion
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, LazyNodes, axis
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Parser, Schema
from coagsurvey.parsing.parsers import NUMBER, axis_schema, between
from coagsurvey.spectra.file_keys import (
    BESIDE_FILE,
    FILE,
    TOTALS,
    RestartRequest,
    RestartSpectrum,
    read_file,
)
from coagsurvey.spectra.mode_keys import MEANINGS, MODES, SYNONYMS
from coagsurvey.spectra.spectrum import Sizes
from coagsurvey.spectra.table import Table

_YAML_MERGE = "<<"  # the key with which YAML copies the entries of another mapping


class ModeValue(NamedTuple):
    """One `key: value` entry of a mode, or the total that is given beside `file`."""

    name: str  # the key, such as "median_diameter"
    measure: SIValue  # the value in SI units, with its dimension
    where: str  # the config and line, with which a message about it begins


class GivenMode(NamedTuple):
    """An analytic mode, as the config gives it."""

    kind: str  # a key of MODES, such as "lognormal"
    values: tuple[ModeValue, ...]  # one for each group of keys in MODES[kind], in that order


class GivenFile(NamedTuple):
    """A spectrum from a file."""

    # A measured spectrum is a Table. The output of an earlier run is at first only a reference, a
    # RestartRequest, which `GivenSpectrum.fetched` replaces by the RestartSpectrum itself.
    content: Table | RestartRequest | RestartSpectrum
    total: ModeValue | None  # the `number` or `total_mass` to which it is to be scaled, if any

    @property
    def table(self) -> Table:
        """The file's size distribution. An earlier run must have been fetched by now."""
        assert not isinstance(self.content, RestartRequest)
        return self.content.table if isinstance(self.content, RestartSpectrum) else self.content


class GivenSpectrum(NamedTuple):
    """The parts of a spectrum as the config gives them, which are to be added up."""

    sizes: Sizes = ()  # single sizes without units, as pairs (mass, number)
    modes: tuple[GivenMode, ...] = ()
    files: tuple[GivenFile, ...] = ()

    def fetched(self, fetch: Callable[[RestartRequest], RestartSpectrum]) -> "GivenSpectrum":
        """Return a copy in which `fetch` has loaded each earlier run from its results file."""
        files = []
        for file in self.files:
            if isinstance(file.content, RestartRequest):
                file = file._replace(content=fetch(file.content))
            files.append(file)
        return self._replace(files=tuple(files))

    @property
    def with_coarse_grid_runs(self) -> "GivenSpectrum":
        """A copy in which each earlier run is replaced by its coarse-grid run (its `check`).

        That is the same problem at another resolution, with which errors are estimated. The new
        coarse-grid run starts from this copy, so that its estimates cover the earlier run too.
        """
        files = []
        for file in self.files:
            if isinstance(file.content, RestartSpectrum):
                file = file._replace(content=file.content.check)
            files.append(file)
        return self._replace(files=tuple(files))


def _read_spectrum(node: Node, key: str) -> GivenSpectrum:
    """Parse a spectrum without axes. `key` is "initial" or "source", for messages."""
    if values.is_none(node):
        return GivenSpectrum()
    parts = node.items or [node]
    if len(parts) > limits.MODES:
        raise node.error(
            f"{key} has more modes than the limit of {limits.MODES}. "
            "Give the spectrum as a table in a file instead."
        )

    number_by_mass: dict[float, float] = {}
    modes = []
    files = []
    for part in parts:
        if not part.pairs:
            raise part.error(
                f"{key} is not understood. Map masses to numbers of particles, as in "
                "{1: 1, 10: 0.01}, or give modes, as in "
                "{lognormal: {number: 1, median_mass: 1, gsd: 2}}."
            )
        if not any(_is_word(name) for name, _ in part.pairs):
            for mass, number in _read_sizes(part, key).items():
                number_by_mass[mass] = number_by_mass.get(mass, 0) + number
            continue
        # The entries are read twice, since the keys that are allowed depend on `file` being there.
        has_file = FILE in values.entries(part, key, partial(_normalised, what="a mode"))
        entries = values.entries(part, key, partial(_part_key, has_file=has_file))
        given = {name: value for name, (_, value) in entries.items()}
        modes += [_read_mode(kind, body) for kind, body in given.items() if kind in MODES]
        if has_file:
            files.append(GivenFile(read_file(given), read_total(given)))
    return GivenSpectrum(tuple(sorted(number_by_mass.items())), tuple(modes), tuple(files))


def _is_word(key: Node) -> bool:
    """Return whether a key names a mode or a setting of a file, and not a mass or a range."""
    return bool(key.text) and str(key.text)[0].isalpha() and key.text not in RANGE_WORDS


def _normalised(key: Node, what: str) -> str:
    """Return a key in lower case, with underscores for its hyphens and spaces."""
    return values.scalar(key, what).lower().replace("-", "_").replace(" ", "_")


def _part_key(key: Node, has_file: bool) -> str:
    """Return a key of a part: a kind of mode, `file`, or one of the keys beside `file`."""
    name = _normalised(key, "a mode").replace("log_normal", "lognormal")
    known = {each: MEANINGS[each] for each in (*MODES, FILE)}
    if has_file:
        known |= BESIDE_FILE
    elif name in BESIDE_FILE:
        raise key.error(f"{name} belongs within a mode, or beside `file`. Move it there.")
    if name not in known:
        what = "key" if has_file else "mode"
        raise key.error(f"unknown {what} {name[:40]!r}; {suggestion(name, known, SYNONYMS)}")
    return name


def _read_sizes(node: Node, key: str) -> dict[float, float]:
    """Parse a mapping of plain masses to numbers of particles, and drop those with none."""
    pairs = node.pairs or []
    if len(pairs) > limits.INITIAL_SIZES:
        raise node.error(
            f"{key} has more sizes than the limit of {limits.INITIAL_SIZES:,}. "
            "Give the spectrum as a table in a file instead."
        )
    for pair in pairs:
        for mass_or_number in pair:
            _refuse_unit(mass_or_number, key)

    # Plain masses are in units of the monomer's mass, and numbers in units of a concentration n_0.
    read_mass = between(1, 1e100).read
    read_number = between(0, 1e30).read
    entries = values.entries(node, key, lambda mass: repr(read_mass(mass, f"a mass in {key}")))
    number_by_mass = {
        float(mass): read_number(number, f"a number in {key}")
        for mass, (_, number) in entries.items()
    }
    if not sum(number_by_mass.values()) >= 1e-60:
        raise node.error(
            f"{key} holds next to no particles: its numbers add up to less than 1e-60. Give them "
            "in units of n_0."
        )
    return {mass: number for mass, number in number_by_mass.items() if number}


def _refuse_unit(node: Node, key: str) -> None:
    if not node.text or node.text == _YAML_MERGE:
        return
    _, unit = values.number_and_unit(node, key)
    if unit:
        raise node.error(
            f"{key} takes no units in a mapping of masses to numbers. Write a size with units as "
            "a `monodisperse` mode."
        )


def _read_mode(kind: str, node: Node) -> GivenMode:
    """Parse the entries of a mode, which needs exactly one key of each of its groups."""
    known = {name: MEANINGS[name] for group in MODES[kind] for name in group}

    def name_of(key: Node) -> str:
        name = _normalised(key, kind)
        if name not in known:
            raise key.error(f"{kind} takes no {name[:40]!r}; {suggestion(name, known, SYNONYMS)}")
        return name

    entries = values.entries(node, kind, name_of)
    mode_values = []
    for group in MODES[kind]:
        names = [name for name in group if name in entries]
        if not names:
            raise node.error(f"{kind} needs {either(group)}.")
        if len(names) > 1:
            raise node.error(f"{kind} needs just one of {either(names)}.")
        _, value = entries[names[0]]
        mode_values.append(_mode_value(names[0], value))
    return GivenMode(kind, tuple(mode_values))


def read_total(given: dict[str, Node]) -> ModeValue | None:
    """Return the `number` or the `total_mass` among the keys beside `file`, if there is one."""
    names = [name for name in TOTALS if name in given]
    if not names:
        return None
    if len(names) > 1:
        raise given[names[1]].error(
            f"a file is scaled by just one of {either(names)}. Remove the other."
        )
    return _mode_value(names[0], given[names[0]])


def _mode_value(name: str, node: Node) -> ModeValue:
    return ModeValue(name, values.measure(node, name), node.where)


def spectrum_variants(node: Node, key: str) -> Sequence[Node]:
    """Return a copy of the spectrum's node for each combination of the values of its axes.

    The last axis varies fastest. A copy is made only when it is asked for.
    """
    axes = _find_axes(node, key)
    if not axes:
        return [node]
    count = math.prod(map(len, axes.values()))
    if count > limits.RUNS:
        raise node.error(
            f"{key} asks for {count:,} runs, over the limit of {limits.RUNS:,}. Shorten its lists "
            "or ranges."
        )

    def variant(index: int) -> Node:
        chosen = {}  # the index is a number in mixed radix, with one digit for each axis
        for axis_node, items in reversed(axes.items()):
            index, position = divmod(index, len(items))
            chosen[axis_node] = items[position]
        return _substituted(node, chosen)

    return LazyNodes(count, variant)


def _find_axes(node: Node, key: str) -> dict[Node, Sequence[Node]]:
    """Return each list or range within a mode or beside `file`, with the values that it holds."""
    axes = {}
    for part in node.items or [node]:
        for part_key, body in part.pairs or ():
            if not _is_word(part_key):
                continue
            # `file` and the keys beside it hold their values directly. A mode holds a mapping.
            is_file_key = _normalised(part_key, key) in (FILE, *BESIDE_FILE)
            entries = [(part_key, body)] if is_file_key else body.pairs or []
            for name, value in entries:
                _refuse_history(value, str(name.text), key)
                if value.text is None and name.text != _YAML_MERGE:
                    axes[value] = axis(value, str(name.text))
    return axes


def _refuse_history(node: Node, name: str, key: str) -> None:
    """Refuse a value that is written as a function of time (a "history"), as only `params` may."""
    words = {word.text for item in node.items or [node] for word, _ in item.pairs or ()}
    if not words & {LINEAR, STEPWISE, FILE}:
        return
    if key == "initial":
        raise node.error(
            f"{name} belongs to the initial condition, and can have no history. Give its value at "
            "t = 0."
        )
    raise node.error(
        f"{name} in a mode can have no history. To have the source change in time, multiply it "
        "with `source_factor: f`, and give the history to f under `params`."
    )


def _substituted(node: Node, chosen: dict[Node, Node]) -> Node:
    """Return a copy of a tree of nodes, with each axis replaced by the value chosen for it."""
    if node in chosen:
        return chosen[node]
    if node.text is not None:
        return node
    items = node.items and [_substituted(item, chosen) for item in node.items]
    pairs = node.pairs and [(key, _substituted(value, chosen)) for key, value in node.pairs]
    return dataclasses.replace(node, items=items, pairs=pairs)


def _schema() -> Schema:
    """Return the JSON schema of a spectrum, with which an editor can check a config."""
    part_keys = dict.fromkeys((FILE, *BESIDE_FILE), axis_schema({"type": ["string", "number"]}))
    for kind, groups in MODES.items():
        mode_keys = {name: axis_schema(NUMBER) for group in groups for name in group}
        part_keys[kind] = {"type": "object", "properties": mode_keys, "additionalProperties": False}
    part = {
        "type": "object",
        "properties": part_keys,
        "additionalProperties": False,
        "patternProperties": {r"^\.?\d": NUMBER},  # a plain mass, with its number
    }
    return {"anyOf": [part, {"type": "array", "items": part}, {"enum": ["none", None]}]}


SPECTRUM = Parser(
    _read_spectrum,
    _schema(),
    f"{limits.INITIAL_SIZES:,} sizes from mass 1, and {limits.MODES} modes",
)
