"""Parses the config's key `measured`: a time series of measurements to compare a run with.

The key names a file, as in `measured: {file: smps.txt, sizes: [20 nm, 400 nm], skip: [3, 6]}`. The
file holds either "scans", each of which is a size distribution with an amount in each "channel"
(a range of sizes), or just the total number of particles at each time. It is read as scans if it
can be, and otherwise as a log of total numbers.

Each scan is converted by `one_scan.py`, and all are then put into one array of scans by channels.
The result is a `Series` in SI units. `problem/measured.py` declares the key with the parser
`SERIES`, and converts the series to masses. `scan` is the scan at which the series begins, `sizes`
is the range of sizes that is compared, and `skip` lists scans that are not compared.

Users' configs depend on those keys (see docs/fit.md), and their logs on _NUMBER_TITLES, to which
titles may only be added. `Series.digest` enters the names by which stored runs are recognised, so
what it hashes must not change. The messages and _MOST_FAULTS_LISTED are free to change.
"""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from coagsurvey.core import limits
from coagsurvey.core.clock import Timestamp
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension, SIValue
from coagsurvey.core.display_units import in_display_units
from coagsurvey.core.errors import InputError
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import axis
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Parser, Schema
from coagsurvey.parsing.logs import NoColumnError, read_log
from coagsurvey.parsing.parsers import NUMBER, axis_schema
from coagsurvey.spectra.file_keys import FILE, TEXT_FILE_KEYS, TOTALS, read_hints, read_scan_number
from coagsurvey.spectra.given import GivenFile, GivenSpectrum, ModeValue, read_total
from coagsurvey.spectra.one_scan import take_scan
from coagsurvey.spectra.scans import Hints, Scans, read_scans
from coagsurvey.spectra.table import Table

if TYPE_CHECKING:
    from coagsurvey.core.arrays import Array, Mask

SIZES = "sizes"  # the key for the range of sizes that is compared
SKIP = "skip"  # the key for the scans that are not compared
_KEYS = (FILE, *TEXT_FILE_KEYS, *TOTALS, SIZES, SKIP)
# The titles that the column of a log of total numbers may have.
_NUMBER_TITLES = ["number", "N", "total", "concentration", "number concentration", "total number"]
# A channel's middle may lie outside `sizes` by this relative error, as when both are typed alike.
_ROUNDING = 1e-9
_MOST_FAULTS_LISTED = 5  # further unreadable scans are only counted


@dataclass(frozen=True, eq=False)
class Series:
    """The measurements in one file, in SI units but with the file's own kind of size and amount."""

    name: str  # of the file, for messages
    times: "Array"  # of the measurements, on the run's clock
    # The amount in each channel, by (scan, channel), with NaN where a scan does not reach. Total
    # numbers have one channel.
    amounts: "Array"
    # The dimensions of a number of particles (None if the scans are in per cent) and of a time.
    dimensions: tuple[Dimension | None, Dimension]
    zero: Timestamp | None  # what the file's own clock shows at t = 0, if it has a clock
    tables: tuple[Table, ...] = ()  # each scan as it was read. Total numbers have none.
    edges: "Array | None" = None  # of the channels, in the tables' kind of size
    # The `number` or `total_mass` to which the first scan is scaled, and the others with it.
    total: ModeValue | None = None
    # The channels that `sizes` selects, as the start and the stop of a slice. None means all.
    compared: tuple[int, int] | None = None
    skipped: frozenset[int] = frozenset()  # the scans that `skip` lists, counted from 1

    @property
    def first(self) -> Table | None:
        """The first scan, or None for total numbers. Its warnings have been given already."""
        if not self.tables:
            return None
        table = self.tables[0]
        return table._replace(report=f"{self.name}: {table.report}", warnings=())

    @property
    def report(self) -> str:
        """A line that tells the user what was read."""
        _, time_dimension = self.dimensions
        first = in_display_units(float(self.times[0]), time_dimension.unit)
        last = in_display_units(float(self.times[-1]), time_dimension.unit)
        text = f"{self.name}: {self.times.size:,} {'scans' if self.tables else 'total numbers'}"
        text += f" from t = {first} to {last}" if self.times[0] else f" over {last}"
        if self.zero and self.zero.text != "0":
            text += f", with t = 0 at {self.zero.text}"
        if self.compared:
            start, stop = self.compared
            text += f", compared in {stop - start} of the channels"
        return text

    def only(self, kept: "Mask") -> "Series":
        """Return the series with only those measurements for which the mask is true."""
        tables = tuple(itertools.compress(self.tables, kept))
        return replace(self, times=self.times[kept], amounts=self.amounts[kept], tables=tables)

    def as_initial_condition(
        self, factors: "Array | None" = None, as_counts: bool = False
    ) -> GivenSpectrum:
        """Return the first scan as an initial condition.

        A fit uses the arguments to find how much its result depends on that scan.

        Args:
            factors: Multiplies the amount in each of the series' channels.
            as_counts: Takes a density as its channel's mean, and not as the value at its middle.
        """
        import numpy as np

        table = self.first
        assert table and self.edges is not None
        reached = np.flatnonzero(np.isfinite(self.amounts[0]))  # the channels that it has
        if as_counts:
            edges = self.edges[reached[0] : reached[-1] + 2]  # one more than there are channels
            table = table._replace(
                sizes=(),
                is_density=False,
                edges=tuple(edges.tolist()),
                amounts=tuple(self.amounts[0, reached].tolist()),
            )
        if factors is not None:
            amounts = table.amounts * factors[reached]
            table = table._replace(amounts=tuple(amounts.tolist()))
        return GivenSpectrum(files=(GivenFile(table, self.total),))

    @property
    def digest(self) -> str:
        """A short hash of the measurements, which stands for them in a run's name."""
        # Stored runs are found by their names, so the text that is hashed must never change.
        total = "None"
        if self.total:
            value, dimension = self.total.measure
            total = f"({self.total.name!r}, Measure(value={value!r}, dimension={dimension!r}))"
        first_scan = f"({self.first.record!r}, {total})" if self.first else "None"
        content = self.times.tobytes() + self.amounts.tobytes() + first_scan.encode()
        if self.compared:
            content += repr(self.compared).encode()
        return hashlib.sha256(content).hexdigest()[:12]


def _read_series(node: Node, key: str) -> Series | None:
    """Parse one value of `measured`, and read its file. The warnings are left on the node."""
    if values.is_none(node):
        return None
    if node.pairs is None:
        raise node.error(f"{key} needs its file, as in {{file: scans.txt}}.")
    entries = values.entries(node, key, lambda name: values.word(name, key, _KEYS))
    given = {name: value for name, (_, value) in entries.items()}
    if FILE not in given:
        raise node.error(f"{key} needs a `file`.")
    path = values.path(given[FILE], FILE)
    hints = read_hints(given)
    first_scan = read_scan_number(given["scan"], "scan") - 1 if "scan" in given else 0
    skipped = _read_skip(given[SKIP]) if SKIP in given else frozenset()
    total = read_total(given)

    try:
        series, warnings = _read_file(path, hints, first_scan, skipped, given_keys=list(given))
    except InputError as error:
        raise given[FILE].error(str(error)) from None
    node.remarks[:] = warnings
    compared = _read_compared_range(given[SIZES], series) if SIZES in given else None
    return replace(series, total=total, compared=compared)


def _read_skip(node: Node) -> frozenset[int]:
    """Parse `skip`, which is one scan's number, a list of them, or a range."""
    items = [] if node.items == [] else axis(node, SKIP)
    return frozenset(read_scan_number(item, SKIP) for item in items)


def _read_compared_range(node: Node, series: Series) -> tuple[int, int] | None:
    """Parse `sizes`. Return the slice of channels with their middles in it, or None for all."""
    import numpy as np

    assert series.first and series.edges is not None
    if node.items is None or len(node.items) != 2:
        raise node.error("sizes needs the smallest and the largest, as in [10 nm, 100 nm].")
    size_dimension, _ = series.first.dimensions
    low, high = (values.measure(item, SIZES) for item in node.items)
    for end in (low, high):
        is_bare_zero = end == SIValue(0)
        if not is_bare_zero and not end.dimension.matches(size_dimension):
            kind = series.first.kind.replace("_", " ")
            fault = end.dimension.mismatch(size_dimension)
            raise node.error(f"sizes, which is of the {kind} as in {series.name}, {fault}.")

    widest = _with_most_channels(series.tables)
    middles = np.array(widest.sizes or np.sqrt(series.edges[1:] * series.edges[:-1]))
    within = (middles >= (1 - _ROUNDING) * low.value) & (middles <= (1 + _ROUNDING) * high.value)
    if not within.any():
        first = in_display_units(middles[0], size_dimension.unit, 3)
        last = in_display_units(middles[-1], size_dimension.unit, 3)
        raise node.error(
            f"sizes holds none of the channels, which lie from {first} to {last}. Give a range "
            "that holds some, with its smaller size first."
        )
    if not np.nansum(series.amounts[1:, within]) > 0:  # over all scans but the first
        raise node.error("sizes holds no particles after the first scan. Widen the range.")
    if within.all():
        return None
    indices = np.flatnonzero(within)
    return int(indices[0]), int(indices[-1]) + 1


def _read_file(
    path: Path, hints: Hints, first_scan: int, skipped: frozenset[int], given_keys: list[str]
) -> tuple[Series, list[str]]:
    """Return the file's scans, or else its total numbers, and the warnings.

    If it has neither, the error is the one from reading it as scans.
    """
    try:
        scans = read_scans(path, hints)
    except InputError as error:
        is_meant_as_scans = hints.size or hints.amount or hints.scans or hints.time_unit
        if is_meant_as_scans:
            raise
        try:
            return _series_of_totals(path, hints.dates, given_keys)
        except NoColumnError:
            raise error from None
    return _series_of_scans(scans, first_scan, skipped)


def _series_of_totals(
    path: Path, date_order: str | None, given_keys: list[str]
) -> tuple[Series, list[str]]:
    """Return a log of total numbers as a series with one channel, and the warnings."""
    import numpy as np

    log, warnings = read_log(path, _NUMBER_TITLES, date_order)
    if min(log.values) < 0 or not any(log.values[1:]):
        raise InputError(
            f"{path} needs times and numbers from 0 up, and particles after the first time."
        )
    for name in given_keys:
        if name not in (FILE, "dates"):
            raise InputError(
                f"{name} is for scans, and {path.name} has total numbers. Remove {name}."
            )
    dimensions = log.dimension, log.time_dimension or PLAIN
    amounts = np.array(log.values)[:, None]
    return Series(path.name, np.array(log.times), amounts, dimensions, log.zero), warnings


def _series_of_scans(
    scans: Scans, first_scan: int, skipped: frozenset[int]
) -> tuple[Series, list[str]]:
    """Return the series from one scan on, with t = 0 at that scan, and the warnings.

    `first_scan` is an index from 0, while `skipped` counts from 1, as the config does.
    """
    import numpy as np

    path = scans.path
    _require_scan_counts(scans, first_scan, skipped)
    times = _require_times(scans)
    table_by_scan, faults = _take_scans(scans, times, first_scan, skipped)
    if len(table_by_scan) < 2:
        if faults:
            raise InputError(f"{path} has only one scan that can be read, since {faults[0]}")
        raise InputError(f"{path} has only one scan that is not skipped. Skip fewer.")
    unlisted = len(faults) - _MOST_FAULTS_LISTED
    if unlisted > 0:
        faults = [*faults[:_MOST_FAULTS_LISTED], f"{unlisted} more scans are left out."]

    tables = tuple(table_by_scan.values())
    first = tables[0]
    _, number_dimension = first.dimensions
    edges, amounts = _on_common_channels(path, tables)
    series = Series(
        name=path.name,
        times=np.array([times[scan] - times[first_scan] for scan in table_by_scan]),
        amounts=amounts,
        dimensions=(number_dimension, TIME),
        zero=first.moment,
        tables=tables,
        edges=edges,
        skipped=skipped,
    )
    return series, [f"{path.name}: {warning}" for warning in (*first.warnings, *faults)]


def _require_scan_counts(scans: Scans, first_scan: int, skipped: frozenset[int]) -> None:
    """Refuse too few or too many scans, and a skipped scan that the file does not have."""
    name = scans.path.name
    count = max(scans.count - first_scan, 0)
    if not 2 <= count <= limits.SCANS:
        held = f"{count:,} from scan {first_scan + 1} on" if first_scan else f"{count:,}"
        raise InputError(f"a series needs 2 to {limits.SCANS:,} scans, and {name} has {held}.")
    if max(skipped, default=0) > scans.count:
        raise InputError(
            f"there is no scan {max(skipped)} to skip: {name} holds {scans.count}. Remove it from "
            "`skip`."
        )


def _require_times(scans: Scans) -> list[float]:
    """Return the scans' times in seconds, and refuse a file whose times are unknown."""
    if scans.clock.lack_a_unit:
        raise InputError(
            f"{scans.path} has no unit for its times. Give `time_unit`, such as `s` or `d`, or "
            "else `scan_interval`, beside `file`."
        )
    if scans.times is None:
        raise InputError(
            f"{scans.path} has no times for its scans. Give `scan_interval` beside `file`."
        )
    return scans.times


def _take_scans(
    scans: Scans, times: list[float], first_scan: int, skipped: frozenset[int]
) -> tuple[dict[int, Table], list[str]]:
    """Return the scans by their index, and a warning for each later one that cannot be read.

    The first is read even if it is skipped, since it may be the initial condition.
    """
    table_by_scan = {first_scan: take_scan(scans, first_scan)}
    faults = []
    previous = first_scan
    for scan in range(first_scan + 1, scans.count):
        if scan + 1 in skipped:
            continue
        if not times[scan] > times[previous]:
            line, _ = scans.clock.cell(scan)
            raise InputError(
                f"{scans.path}, line {line}: scan {scan + 1} is not later than scan "
                f"{previous + 1}. Mend its time, or list it under `skip`."
            )
        previous = scan
        try:
            table_by_scan[scan] = take_scan(scans, scan)
        except InputError as error:
            faults.append(f"scan {scan + 1} is left out: {error}")
    return table_by_scan, faults


def _on_common_channels(path: Path, tables: Sequence[Table]) -> "tuple[Array, Array]":
    """Return the edges of the scan with the most channels, and every scan's amounts in those.

    A scan may lack channels at either end, which get NaN. It is aligned by its first channel.
    """
    import numpy as np

    edges = _edges_of(path, _with_most_channels(tables))
    channel_count = edges.size - 1
    amounts = np.full((len(tables), channel_count), np.nan)
    for row, table in zip(amounts, tables, strict=True):
        own_edges = _edges_of(path, table)
        first_middle = np.sqrt(own_edges[0] * own_edges[1])
        start = int(np.searchsorted(edges, first_middle)) - 1  # the channel that holds it
        stop = start + own_edges.size - 1
        if start < 0 or stop > channel_count:
            raise InputError(
                f"{path}: the channels of scan {table.scan} are not among the others'. Compare "
                "only scans that cover one range of sizes."
            )
        row[start:stop] = table.channels.counts if table.is_density else table.amounts
    return edges, amounts


def _with_most_channels(tables: Sequence[Table]) -> Table:
    return max(tables, key=lambda table: len(table.amounts))


def _edges_of(path: Path, table: Table) -> "Array":
    """Return a scan's own edges, or else those that are inferred halfway between its sizes."""
    import numpy as np

    if table.edges:
        return np.array(table.edges)
    if len(table.sizes) < 2:
        raise InputError(
            f"{path} has one size, and so no channels. Give more sizes, or the channel's edges."
        )
    return table.channels.edges


def each_series(node: Node, _key: str) -> Sequence[Node]:
    """Return the values of `measured`. A list is an axis of a sweep, with a run for each."""
    return node.items or [node]


def _schema() -> Schema:
    """Return the JSON schema of `measured`, with which an editor can check a config."""
    properties: Schema = {name: {"type": ["string", "number"]} for name in _KEYS}
    properties[SIZES] = {"type": "array", "minItems": 2, "maxItems": 2}
    properties[SKIP] = axis_schema(NUMBER)
    one = {"type": "object", "properties": properties, "additionalProperties": False}
    return {"anyOf": [one, {"type": "array", "items": one}, {"enum": ["none", None]}]}


SERIES = Parser(_read_series, _schema(), f"{limits.SCANS:,} scans")
