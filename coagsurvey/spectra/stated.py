"""Reads a spectrum as a config states it: sizes, modes and files, with their units."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.dimensions import LENGTH, MASS, VOLUME, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.words import either, suggestion
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, Lazy, axis
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Parser, Schema
from coagsurvey.parsing.parsers import NUMBER, axis_schema, between
from coagsurvey.spectra.spectrum import Sizes
from coagsurvey.spectra.table_file import Table, read_table

SIZE_KINDS = {"diameter": LENGTH, "radius": LENGTH, "volume": VOLUME, "mass": MASS}
FILE = "file"


def _each(prefix: str) -> tuple[str, ...]:
    return tuple(prefix + kind for kind in SIZE_KINDS)


_AMOUNT, _MEAN = ("number", "total_mass"), ("mean_mass", "mean_volume", "radius", "diameter")
# Each mode takes one name from each of its groups.
MODES = {
    "lognormal": (_AMOUNT, _each("median_"), ("gsd",)),
    "exponential": (_AMOUNT, _MEAN),
    "gamma": (_AMOUNT, _MEAN, ("shape",)),
    "power_law": (_AMOUNT, _each("min_"), _each("max_"), ("slope",)),
    "monodisperse": (_AMOUNT, _each("")),
}
_SYNONYMS = {
    "gsd": ("sigma", "sigma_g"),
    "number": ("n", "n0", "count"),
    "median_diameter": ("cmd", "count_median_diameter", "dg", "gmd", "geometric_mean_diameter"),
}
_MEANINGS = {
    "lognormal": "Normal in the logarithm of the size",
    "exponential": "dN/dm ~ exp(-m / mean)",
    "gamma": "dN/dm ~ m^(shape - 1) exp(-shape m / mean)",
    "power_law": "dN/dX ~ X^slope, between two sizes",
    "monodisperse": "Particles of one size",
    FILE: "A measured spectrum",
    "number": "Of the particles",
    "total_mass": "Of all the particles together",
    "gsd": "The geometric standard deviation of the size given, which is 1 or more",
    "shape": "k in dN/dm ~ m^(k - 1) exp(-k m / mean)",
    "slope": "Of dN/dX, where X is the size given",
} | {
    prefix + kind: meaning.format(kind)
    for kind in SIZE_KINDS
    for prefix, meaning in {
        "": "The {} of a particle of the mean mass",
        "mean_": "The mean {} of a particle",
        "median_": "Half of the particles, by number, have a smaller {}",
        "min_": "The smallest {}",
        "max_": "The largest {}",
    }.items()
}


def _suggestion(name: str, known: Sequence[str]) -> str:
    return suggestion(name, {each: _MEANINGS[each] for each in known}, _SYNONYMS)


class ModeValue(NamedTuple):
    name: str
    measure: Measure
    where: str


class StatedMode(NamedTuple):
    kind: str
    given: tuple[ModeValue, ...]  # in the order of its groups


class Stated(NamedTuple):
    sizes: Sizes = ()
    modes: tuple[StatedMode, ...] = ()
    tables: tuple[Table, ...] = ()


def _is_mode(key: Node) -> bool:
    return bool(key.text) and str(key.text)[0].isalpha() and key.text not in RANGE_WORDS


def _mode_name(key: Node) -> str:
    name = values.scalar(key, "a mode").lower().replace("-", "_").replace("log_normal", "lognormal")
    if name not in (*MODES, FILE):
        raise key.error(f"unknown mode {name[:40]!r}; {_suggestion(name, [*MODES, FILE])}")
    return name


def _read_spectrum(node: Node, key: str) -> Stated:
    if values.is_none(node):
        return Stated()
    sizes: dict[float, float] = {}
    modes, tables = [], []
    if len(parts := node.items or [node]) > limits.MODES:
        raise node.error(f"{key} has more modes than the limit of {limits.MODES}")
    for part in parts:
        if not part.pairs:
            raise part.error(
                f"{key} maps masses to numbers of particles, as in {{1: 1, 10: 0.01}}, or gives "
                "modes, as in {lognormal: {number: 1, median_mass: 1, gsd: 2}}"
            )
        if not any(_is_mode(name) for name, _ in part.pairs):
            for mass, count in _read_sizes(part, key).items():
                sizes[mass] = sizes.get(mass, 0) + count
            continue
        for kind, (_, body) in values.entries(part, key, _mode_name).items():
            if kind == FILE:
                tables.append(_read_file(body))
            else:
                modes.append(_read_mode(kind, body))
    return Stated(tuple(sorted(sizes.items())), tuple(modes), tuple(tables))


def _read_sizes(node: Node, key: str) -> dict[float, float]:
    if len(node.pairs or ()) > limits.INITIAL_SIZES:
        raise node.error(f"{key} has more sizes than the limit of {limits.INITIAL_SIZES:,}")
    for entry in (each for pair in node.pairs or () for each in pair if each.text):
        if entry.text != "<<" and values.number_and_unit(entry, key)[1]:
            raise entry.error(f"{key}: a size with units is written as a `monodisperse` mode")
    read_mass, read_count = between(1, 1e100).read, between(0, 1e30).read
    given = values.entries(node, key, lambda mass: repr(read_mass(mass, f"a mass in {key}")))
    counts = {float(m): read_count(n, f"a number in {key}") for m, (_, n) in given.items()}
    if not sum(counts.values()) >= 1e-60:
        raise node.error(f"{key} holds next to no particles; its numbers are in units of n_0")
    return {mass: count for mass, count in counts.items() if count}


def _read_mode(kind: str, node: Node) -> StatedMode:
    known = [name for group in MODES[kind] for name in group]

    def name_of(key: Node) -> str:
        name = values.scalar(key, kind).lower().replace("-", "_").replace(" ", "_")
        if name not in known:
            raise key.error(f"{kind} takes no {name[:40]!r}; {_suggestion(name, known)}")
        return name

    entries, given = values.entries(node, kind, name_of), []
    for group in MODES[kind]:
        if len(names := [name for name in group if name in entries]) != 1:
            raise node.error(f"{kind} needs {'just one of ' * bool(names)}{either(names or group)}")
        value = entries[names[0]][1]
        given.append(ModeValue(names[0], values.measure(value, names[0]), value.where))
    return StatedMode(kind, tuple(given))


def _read_file(node: Node) -> Table:
    try:
        table, remarks = read_table(node.folder / Path(values.scalar(node, FILE)).expanduser())
    except InputError as error:
        raise node.error(str(error).removeprefix(f"{node.where}: ")) from None
    node.remarks[:] = remarks
    return table


def spectrum_variants(node: Node, key: str) -> Sequence[Node]:
    """A copy of the spectrum for each combination of the axes within its modes."""
    axes: dict[Node, Sequence[Node]] = {}
    for part in node.items or [node]:
        for kind, body in (pair for pair in part.pairs or () if _is_mode(pair[0])):
            entries = [(kind, body)] if str(kind.text).lower() == FILE else body.pairs or []
            for name, value in entries:
                if value.text is None and name.text != "<<":
                    axes[value] = axis(value, str(name.text))
    if (count := math.prod(map(len, axes.values()))) > limits.RUNS:
        raise node.error(f"{key} asks for {count:,} runs, over the limit of {limits.RUNS:,}")

    def make(index: int) -> Node:
        chosen = {}
        for value, items in reversed(axes.items()):
            index, place = divmod(index, len(items))
            chosen[value] = items[place]
        return _with(node, chosen)

    return Lazy(count, make) if axes else [node]


def _with(node: Node, chosen: dict[Node, Node]) -> Node:
    if node in chosen or node.text is not None:
        return chosen.get(node, node)
    items = node.items and [_with(item, chosen) for item in node.items]
    pairs = node.pairs and [(key, _with(value, chosen)) for key, value in node.pairs]
    return dataclasses.replace(node, items=items, pairs=pairs)


def _schema() -> Schema:
    modes: Schema = {FILE: axis_schema({"type": "string"})}
    for kind, groups in MODES.items():
        properties = {name: axis_schema(NUMBER) for group in groups for name in group}
        modes[kind] = {"type": "object", "properties": properties, "additionalProperties": False}
    part = {"type": "object", "properties": modes, "additionalProperties": False}
    part["patternProperties"] = {r"^\.?\d": NUMBER}
    return {"anyOf": [part, {"type": "array", "items": part}, {"enum": ["none", None]}]}


SPECTRUM = Parser(
    _read_spectrum,
    _schema(),
    f"{limits.INITIAL_SIZES:,} sizes from mass 1, and {limits.MODES} modes",
)
