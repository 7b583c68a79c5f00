"""Reads `measured`: a series of scans, or of total numbers."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from coagsurvey.core import limits
from coagsurvey.core.clock import Timestamp
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.field_units import in_field_units
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import axis
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Parser
from coagsurvey.parsing.logs import NoColumnError, read_log
from coagsurvey.parsing.parsers import NUMBER, axis_schema, whole_number
from coagsurvey.spectra.file_keys import FILE, OF_TEXT, TOTALS, read_hints
from coagsurvey.spectra.given import GivenFile, GivenSpectrum, ModeValue, read_total
from coagsurvey.spectra.one_scan import take_scan
from coagsurvey.spectra.scans import Scans, read_scans
from coagsurvey.spectra.table import Table

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array, Mask

SIZES, SKIP = "sizes", "skip"
_WORDS = (FILE, *OF_TEXT, *TOTALS, SIZES, SKIP)
_NUMBER_TITLES = ["number", "N", "total", "concentration", "number concentration", "total number"]
_ROUNDING = 1e-9  # by which a channel's middle may pass a size that is typed as the same


@dataclass(frozen=True, eq=False)
class Series:
    """As its file has it, in SI units."""

    name: str
    times: "Array"
    amounts: "Array"  # (scan, channel): NaN where a scan does not reach
    dimensions: tuple[Dimension | None, Dimension]  # of a number unless in per cent, and of a time
    zero: Timestamp | None  # what the file's own clock shows at t = 0
    tables: tuple[Table, ...] = ()  # of the scans. Total numbers have none, and one channel.
    edges: "Array | None" = None  # of the channels, in the tables' kind of size
    total: ModeValue | None = None  # to which the first scan is scaled, and the others with it
    compared: tuple[int, int] | None = None  # with `sizes`: the range of the channels' indices
    skipped: frozenset[int] = frozenset()  # the scans that are not compared, counted from 1

    @property
    def first(self) -> Table | None:
        if not self.tables:
            return None
        return self.tables[0]._replace(report=f"{self.name}: {self.tables[0].report}", warnings=())

    @property
    def report(self) -> str:
        """What was read."""
        unit = self.dimensions[1].unit
        first, last = (in_field_units(float(self.times[end]), unit) for end in (0, -1))
        words = f"{self.name}: {self.times.size:,} {'scans' if self.tables else 'total numbers'}"
        words += f" from t = {first} to {last}" if self.times[0] else f" over {last}"
        if self.zero and self.zero.text != "0":
            words += f", with t = 0 at {self.zero.text}"
        if self.compared:
            words += f", compared in {self.compared[1] - self.compared[0]} of the channels"
        return words

    def only(self, kept: "Mask") -> "Series":
        """Return the series with only these of its measurements."""
        tables = tuple(itertools.compress(self.tables, kept))
        return replace(self, times=self.times[kept], amounts=self.amounts[kept], tables=tables)

    def as_initial_condition(
        self, factors: "Array | None" = None, as_counts: bool = False
    ) -> GivenSpectrum:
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
        return GivenSpectrum(files=(GivenFile(table, self.total),))

    @property
    def digest(self) -> str:
        first = self.first and (self.first.record, self.total and self.total[:2])
        content = self.times.tobytes() + self.amounts.tobytes() + repr(first).encode()
        if self.compared:
            content += repr(self.compared).encode()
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
    skipped = _read_skip(given[SKIP]) if SKIP in given else frozenset()
    total = read_total(given)
    try:
        try:
            scans = read_scans(path, hints)
        except InputError as error:
            if hints.size or hints.amount or hints.scans or hints.time_unit:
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
            series, node.remarks[:] = _of_scans(scans, start, skipped)
    except InputError as error:
        raise given[FILE].error(str(error)) from None
    compared = _read_sizes(given[SIZES], series) if SIZES in given else None
    return replace(series, total=total, compared=compared)


def _read_skip(node: Node) -> frozenset[int]:
    """Read one scan's number, a list, or a range."""
    items = [] if node.items == [] else axis(node, SKIP)
    return frozenset(whole_number(1, 1e9).read(item, SKIP) for item in items)


def _read_sizes(node: Node, series: Series) -> tuple[int, int] | None:
    """Return the range of the channels whose middles lie within the two sizes, unless all do."""
    import numpy as np

    assert series.first and series.edges is not None
    if len(node.items or ()) != 2:
        raise node.error("sizes needs the smallest and the largest, as in [10 nm, 100 nm]")
    kind, dimension = series.first.kind.replace("_", " "), series.first.dimensions[0]
    low, high = (values.measure(item, SIZES) for item in node.items or ())
    for end in (low, high):
        if end != Measure(0) and not end.dimension.matches(dimension):
            fault = end.dimension.mismatch(dimension)
            raise node.error(f"sizes, which is of the {kind} as in {series.name}, {fault}")

    widest = max(series.tables, key=lambda table: len(table.amounts))
    middles = np.array(widest.sizes or np.sqrt(series.edges[1:] * series.edges[:-1]))
    within = (middles >= (1 - _ROUNDING) * low.value) & (middles <= (1 + _ROUNDING) * high.value)
    if not within.any():
        first, last = (in_field_units(middles[end], dimension.unit, 3) for end in (0, -1))
        raise node.error(f"sizes holds none of the channels, which lie from {first} to {last}")
    if not np.nansum(series.amounts[1:, within]) > 0:
        raise node.error("sizes holds no particles after the first scan")
    indices = np.flatnonzero(within)
    return None if within.all() else (int(indices[0]), int(indices[-1]) + 1)


def _of_numbers(path: Path, dates: str | None) -> tuple[Series, list[str]]:
    import numpy as np

    log, warnings = read_log(path, _NUMBER_TITLES, dates)
    if min(log.values) < 0 or not any(log.values[1:]):
        raise InputError(f"{path} needs times and numbers from 0 up, and particles after the first")
    dimensions = log.dimension, log.time_dimension or PLAIN
    amounts = np.array(log.values)[:, None]
    return Series(path.name, np.array(log.times), amounts, dimensions, log.zero), warnings


def _of_scans(scans: Scans, start: int, skipped: frozenset[int]) -> tuple[Series, list[str]]:
    """Read the scans from this one on. It is read even if skipped, as it may be the start."""
    import numpy as np

    path, times = scans.path, scans.times
    if not 2 <= scans.count - start <= limits.SCANS:
        held = f"{max(scans.count - start, 0):,}" + f" from scan {start + 1} on" * bool(start)
        raise InputError(f"a series needs 2 to {limits.SCANS:,} scans, and {path.name} has {held}")
    if max(skipped, default=0) > scans.count:
        raise InputError(
            f"there is no scan {max(skipped)} to skip: {path.name} holds {scans.count}"
        )
    if scans.has_bare_times:
        raise InputError(
            f"{path} has no unit for its times: give `time_unit`, such as `s` or `d`, or else "
            "`scan_interval`, beside `file`"
        )
    if times is None:
        raise InputError(f"{path} has no times for its scans: give `scan_interval` beside `file`")

    tables, warnings, before = {start: take_scan(scans, start)}, [], start
    for scan in range(start + 1, scans.count):
        if scan + 1 in skipped:
            continue
        if not times[scan] > times[before]:
            line = scans.stamp(scan)[0]
            raise InputError(
                f"{path}, line {line}: scan {scan + 1} is not later than scan {before + 1}"
            )
        before = scan
        try:
            tables[scan] = take_scan(scans, scan)
        except InputError as error:
            warnings.append(f"scan {scan + 1} is left out: {error}")
    if len(tables) < 2:
        why = f"that can be read; {warnings[0]}" if warnings else "that is not skipped"
        raise InputError(f"{path} has only one scan {why}")

    edges, amounts = _on_one_layout(path, list(tables.values()))
    elapsed = np.array([times[scan] - times[start] for scan in tables])
    first = tables[start]
    warnings[5:] = [f"and {len(warnings) - 5} more scans are"] * (len(warnings) > 5)
    series = Series(
        path.name,
        elapsed,
        amounts,
        (first.dimensions[1], TIME),
        first.moment,
        tuple(tables.values()),
        edges,
        skipped=skipped,
    )
    return series, [f"{path.name}: {warning}" for warning in (*first.warnings, *warnings)]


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
    "properties": {name: {"type": ["string", "number"]} for name in _WORDS}
    | {SIZES: {"type": "array", "minItems": 2, "maxItems": 2}, SKIP: axis_schema(NUMBER)},
    "additionalProperties": False,
}
SERIES = Parser(
    _read,
    {"anyOf": [_ONE, {"type": "array", "items": _ONE}, {"enum": ["none", None]}]},
    f"{limits.SCANS:,} scans",
)
