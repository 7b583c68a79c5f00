"""Reads a spectrum as a config states it: sizes, modes and files, with their units."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from coagsurvey.core import limits
from coagsurvey.core.dimensions import Measure
from coagsurvey.core.timed import LINEAR, STEPWISE
from coagsurvey.core.words import either, suggestion
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, Lazy, axis
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Parser, Schema
from coagsurvey.parsing.parsers import NUMBER, axis_schema, between
from coagsurvey.spectra.file_keys import BESIDE_FILE, FILE, TOTALS, Earlier, Handover, read_file
from coagsurvey.spectra.spectrum import Sizes
from coagsurvey.spectra.table import SIZE_KINDS, Table


def _each(prefix: str) -> tuple[str, ...]:
    return tuple(prefix + kind for kind in SIZE_KINDS)


_MEAN = (*_each("mean_"), "radius", "diameter")
_CENTRES = (*_each("median_"), *_each("mass_median_"), *_each("mean_"), *_each("mode_"))
# Each mode takes one name from each of its groups.
MODES = {
    "lognormal": (TOTALS, _CENTRES, ("gsd",)),
    "exponential": (TOTALS, _MEAN),
    "gamma": (TOTALS, _MEAN, ("shape",)),
    "power_law": (TOTALS, _each("min_"), _each("max_"), ("slope",)),
    "monodisperse": (TOTALS, _each("")),
}
_SYNONYMS = {
    "gsd": ("sigma", "sigma_g"),
    "number": ("n", "n0", "count"),
    "median_diameter": ("cmd", "count_median_diameter", "dg", "gmd", "geometric_mean_diameter"),
    "mass_median_diameter": ("mmd", "vmd", "volume_median_diameter"),
}
_MEANINGS = {
    "lognormal": "Normal in the logarithm of the size",
    "exponential": "dN/dX ~ exp(-X / mean)",
    "gamma": "dN/dX ~ X^(shape - 1) exp(-shape X / mean)",
    "power_law": "dN/dX ~ X^slope, between two sizes",
    "monodisperse": "Particles of one size",
    FILE: "A measured spectrum, or one of our results files",
    "number": "Of the particles",
    "total_mass": "Of all the particles together",
    "gsd": "The geometric standard deviation of the size given, which is 1 or more",
    "shape": "k in dN/dX ~ X^(k - 1) exp(-k X / mean)",
    "slope": "Of dN/dX, where X is the size given",
} | {
    prefix + kind: meaning.format(kind)
    for kind in SIZE_KINDS
    for prefix, meaning in {
        "": "The {} of a particle of the mean mass",
        "mean_": "The mean {} of a particle",
        "median_": "Half of the particles, by number, have a smaller {}",
        "mass_median_": "Half of the mass is in particles of a smaller {}",
        "mode_": "The {} at which dN/dX peaks",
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


class GivenMode(NamedTuple):
    kind: str
    given: tuple[ModeValue, ...]  # in the order of its groups


class GivenFile(NamedTuple):
    content: Table | Earlier | Handover  # an Earlier is fetched before the problem is read
    total: ModeValue | None  # to which it is scaled

    @property
    def table(self) -> Table:
        assert not isinstance(self.content, Earlier)
        return self.content.table if isinstance(self.content, Handover) else self.content


class GivenSpectrum(NamedTuple):
    sizes: Sizes = ()
    modes: tuple[GivenMode, ...] = ()
    files: tuple[GivenFile, ...] = ()

    def fetched(self, fetch: Callable[[Earlier], Handover]) -> "GivenSpectrum":
        files = (
            file._replace(content=fetch(file.content))
            if isinstance(file.content, Earlier)
            else file
            for file in self.files
        )
        return self._replace(files=tuple(files))

    @property
    def of_the_checks(self) -> "GivenSpectrum":
        """With the check of each earlier run in its place."""
        files = (
            file._replace(content=file.content.check)
            if isinstance(file.content, Handover)
            else file
            for file in self.files
        )
        return self._replace(files=tuple(files))


def _is_mode(key: Node) -> bool:
    return bool(key.text) and str(key.text)[0].isalpha() and key.text not in RANGE_WORDS


def _plain_name(key: Node, what: str) -> str:
    return values.scalar(key, what).lower().replace("-", "_").replace(" ", "_")


def _mode_name(key: Node, beside_file: bool) -> str:
    name = _plain_name(key, "a mode").replace("log_normal", "lognormal")
    known = {each: _MEANINGS[each] for each in (*MODES, FILE)}
    if name in BESIDE_FILE and not beside_file:
        raise key.error(f"{name} belongs within a mode, or beside `file`")
    if name not in (known := known | BESIDE_FILE if beside_file else known):
        what = "key" if beside_file else "mode"
        raise key.error(f"unknown {what} {name[:40]!r}; {suggestion(name, known, _SYNONYMS)}")
    return name


def _read_spectrum(node: Node, key: str) -> GivenSpectrum:
    if values.is_none(node):
        return GivenSpectrum()
    sizes: dict[float, float] = {}
    modes, files = [], []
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
        has_file = FILE in values.entries(part, key, partial(_plain_name, what="a mode"))
        entries = values.entries(part, key, partial(_mode_name, beside_file=has_file))
        given = {name: body for name, (_, body) in entries.items()}
        modes += [_read_mode(kind, body) for kind, body in given.items() if kind in MODES]
        if has_file:
            files.append(GivenFile(read_file(given), read_total(given)))
    return GivenSpectrum(tuple(sorted(sizes.items())), tuple(modes), tuple(files))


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


def _read_mode(kind: str, node: Node) -> GivenMode:
    known = [name for group in MODES[kind] for name in group]

    def name_of(key: Node) -> str:
        name = _plain_name(key, kind)
        if name not in known:
            raise key.error(f"{kind} takes no {name[:40]!r}; {_suggestion(name, known)}")
        return name

    entries, given = values.entries(node, kind, name_of), []
    for group in MODES[kind]:
        if len(names := [name for name in group if name in entries]) != 1:
            raise node.error(f"{kind} needs {'just one of ' * bool(names)}{either(names or group)}")
        value = entries[names[0]][1]
        given.append(ModeValue(names[0], values.measure(value, names[0]), value.where))
    return GivenMode(kind, tuple(given))


def read_total(given: dict[str, Node]) -> ModeValue | None:
    names = [name for name in TOTALS if name in given]
    if len(names) > 1:
        raise given[names[1]].error(f"a file is scaled by just one of {either(names)}")
    return next((ModeValue(n, values.measure(given[n], n), given[n].where) for n in names), None)


def spectrum_variants(node: Node, key: str) -> Sequence[Node]:
    """A copy of the spectrum for each combination of the axes within its modes."""
    axes: dict[Node, Sequence[Node]] = {}
    for part in node.items or [node]:
        for kind, body in (pair for pair in part.pairs or () if _is_mode(pair[0])):
            is_value = _plain_name(kind, key) in (FILE, *BESIDE_FILE)
            entries = [(kind, body)] if is_value else body.pairs or []
            for name, value in entries:
                _refuse_history(value, str(name.text), key)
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


def _refuse_history(node: Node, name: str, key: str) -> None:
    words = {word.text for each in node.items or [node] for word, _ in each.pairs or ()}
    if not words & {LINEAR, STEPWISE, FILE}:
        return
    if key == "initial":
        raise node.error(f"{name} is that at t = 0, and can have no history")
    raise node.error(
        f"{name} in a mode can have no history. To have the source change in time, multiply it "
        "with `source_factor: f`, and give the history to f under `params`"
    )


def _with(node: Node, chosen: dict[Node, Node]) -> Node:
    if node in chosen or node.text is not None:
        return chosen.get(node, node)
    items = node.items and [_with(item, chosen) for item in node.items]
    pairs = node.pairs and [(key, _with(value, chosen)) for key, value in node.pairs]
    return dataclasses.replace(node, items=items, pairs=pairs)


def _schema() -> Schema:
    modes = dict.fromkeys((FILE, *BESIDE_FILE), axis_schema({"type": ["string", "number"]}))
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
