"""Reads `measured`: a series of scans, or of total numbers."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from coagsurvey.core import limits
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension
from coagsurvey.core.errors import InputError
from coagsurvey.core.field_units import in_field_units
from coagsurvey.parsing import values
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Parser
from coagsurvey.parsing.logs import NoColumnError, read_log
from coagsurvey.parsing.parsers import whole_number
from coagsurvey.spectra.file_keys import FILE, OF_TEXT, TOTALS, read_hints
from coagsurvey.spectra.one_scan import take_scan
from coagsurvey.spectra.scans import Scans, read_scans
from coagsurvey.spectra.stated import ModeValue, Stated, StatedFile, read_total
from coagsurvey.spectra.table import Table

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array

_WORDS = (FILE, *OF_TEXT, *TOTALS)
_NUMBER_TITLES = ["number", "N", "total", "concentration", "number concentration", "total number"]


@dataclass(frozen=True, eq=False)
class Series:
    """As its file has it, in SI units."""

    name: str
    times: "Array"
    amounts: "Array"  # (scan, channel): NaN where a scan does not reach
    dimensions: tuple[Dimension | None, Dimension]  # of a number unless in per cent, and of a time
    report: str
    first: Table | None = None  # none for total numbers, which have one channel
    edges: "Array | None" = None  # of the channels, in the first's kind of size
    total: ModeValue | None = None  # to which the first is scaled, and the others with it

    def as_start(self, factors: "Array | None" = None, as_counts: bool = False) -> Stated:
        """Its first scan, with each channel multiplied by a factor.

        `as_counts` takes a density as each channel's mean, and not as the value at its middle.
        """
        import numpy as np

        assert self.first and self.edges is not None
        table, held = self.first, np.flatnonzero(np.isfinite(self.amounts[0]))
        if as_counts:
            amounts, edges = self.amounts[0, held], self.edges[held[0] : held[-1] + 2]
            table = table._replace(sizes=(), is_density=False, edges=tuple(edges.tolist()))
            table = table._replace(amounts=tuple(amounts.tolist()))
        if factors is not None:
            table = table._replace(amounts=tuple((table.amounts * factors[held]).tolist()))
        return Stated(files=(StatedFile(table, self.total),))

    @property
    def digest(self) -> str:
        first = self.first and (self.first.record, self.total and self.total[:2])
        content = self.times.tobytes() + self.amounts.tobytes() + repr(first).encode()
        return hashlib.sha256(content).hexdigest()[:12]


def _read(node: Node, key: str) -> Series | None:
    if values.is_none(node):
        return None
    if node.pairs is None:
        raise node.error(f"{key} needs its file, as in {{file: scans.txt}}")
    entries = values.entries(node, key, lambda name: values.word(name, key, _WORDS))
    given = {name: value for name, (_, value) in entries.items()}
    if FILE not in given:
        raise node.error(f"{key} needs a `file`")
    path, hints = values.path(given[FILE], FILE), read_hints(given)
    start = whole_number(1, 1e9).read(given["scan"], "scan") - 1 if "scan" in given else 0
    total = read_total(given)
    try:
        try:
            scans = read_scans(path, hints)
        except InputError as error:
            if hints.size or hints.amount:
                raise
            try:
                series, node.remarks[:] = _of_numbers(path, hints.dates)
            except NoColumnError:
                raise error from None
            for name in given.keys() - {FILE, "dates"}:
                raise InputError(
                    f"{name} is for scans, and {path.name} has total numbers"
                ) from None
        else:
            series, node.remarks[:] = _of_scans(scans, start, total)
    except InputError as error:
        raise given[FILE].error(str(error)) from None
    return series


def _of_numbers(path: Path, dates: str | None) -> tuple[Series, list[str]]:
    import numpy as np

    log, warnings = read_log(path, _NUMBER_TITLES, dates)
    if log.times[0] < 0 or min(log.values) < 0 or not any(log.values[1:]):
        raise InputError(f"{path} needs times and numbers from 0 up, and particles after the first")
    dimensions = log.dimension, log.time_dimension or PLAIN
    amounts = np.array(log.values)[:, None]
    return Series(path.name, np.array(log.times), amounts, dimensions, log.report), warnings


def _of_scans(scans: Scans, start: int, total: ModeValue | None) -> tuple[Series, list[str]]:
    import numpy as np

    path, times = scans.path, scans.times
    if not 2 <= scans.count - start <= limits.SCANS:
        held = f"{max(scans.count - start, 0):,}" + f" from scan {start + 1} on" * bool(start)
        raise InputError(f"a series needs 2 to {limits.SCANS:,} scans, and {path.name} has {held}")
    if times is None:
        raise InputError(f"{path} has no times for its scans: give `scan_interval` beside `file`")
    tables, warnings = {start: take_scan(scans, start)}, []
    for scan in range(start + 1, scans.count):
        if not times[scan] > times[scan - 1]:
            line = scans.stamp(scan)[0]
            raise InputError(f"{path}, line {line}: scan {scan + 1} is not later than scan {scan}")
        try:
            tables[scan] = take_scan(scans, scan)
        except InputError as error:
            warnings.append(f"scan {scan + 1} is left out: {error}")
    if len(tables) < 2:
        raise InputError(f"{path} has only one scan that can be read; {warnings[0]}")
    edges, amounts = _on_one_layout(path, list(tables.values()))
    elapsed = np.array([times[scan] - times[start] for scan in tables])
    first = tables[start]
    own = list(first.warnings)
    first = first._replace(report=f"{path.name}: {first.report}", warnings=())
    report = f"{path.name}: {len(tables):,} scans over {in_field_units(elapsed[-1], 's')}"
    warnings[5:] = [f"and {len(warnings) - 5} more scans are"] * (len(warnings) > 5)
    dimensions = first.dimensions[1], TIME
    series = Series(path.name, elapsed, amounts, dimensions, report, first, edges, total)
    return series, [f"{path.name}: {warning}" for warning in own + warnings]


def _on_one_layout(path: Path, tables: list[Table]) -> "tuple[Array, Array]":
    """The edges of the scan that has the most channels, and each scan's amounts in those."""
    import numpy as np

    edges = _edges(path, max(tables, key=lambda table: len(table.amounts)))
    amounts = np.full((len(tables), edges.size - 1), np.nan)
    for row, table in zip(amounts, tables, strict=True):
        own = _edges(path, table)
        low = int(np.searchsorted(edges, np.sqrt(own[0] * own[1]))) - 1
        if low < 0 or low + own.size > edges.size:
            raise InputError(f"{path}: the channels of scan {table.scan} are not among the others'")
        row[low : low + own.size - 1] = table.channels.counts if table.is_density else table.amounts
    return edges, amounts


def _edges(path: Path, table: Table) -> "Array":
    import numpy as np

    if table.edges:
        return np.array(table.edges)
    if len(table.sizes) < 2:
        raise InputError(f"{path} has one size, and so no channels")
    return table.channels.edges


def each_series(node: Node, _key: str) -> Sequence[Node]:
    return node.items or [node]


_ONE = {
    "type": "object",
    "properties": {name: {"type": ["string", "number"]} for name in _WORDS},
    "additionalProperties": False,
}
SERIES = Parser(
    _read,
    {"anyOf": [_ONE, {"type": "array", "items": _ONE}, {"enum": ["none", None]}]},
    f"{limits.SCANS:,} scans",
)
