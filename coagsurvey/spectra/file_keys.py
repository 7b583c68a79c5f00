"""Reads `file` and the keys beside it."""

from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.diagnostics import Magnification
from coagsurvey.core.dimensions import TIME, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.material import Material
from coagsurvey.core.words import either
from coagsurvey.parsing import values
from coagsurvey.parsing.dates import ORDERS
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.parsers import quantity, whole_number
from coagsurvey.parsing.text import is_hdf5
from coagsurvey.spectra.one_scan import take_scan
from coagsurvey.spectra.orientation import COLUMNS, ROWS
from coagsurvey.spectra.scans import Hints, read_scans
from coagsurvey.spectra.table import Table
from coagsurvey.spectra.titles import AMOUNT, SIZE, Title, read_title

FILE = "file"
OF_TEXT = {
    "scan": "Which scan of the file to take, counted from 1",
    "scans": "Whether its `rows` or its `columns` are the scans, where that is in doubt",
    SIZE: "The title of the file's sizes, such as `diameter [m]`",
    AMOUNT: "The title of its amounts, such as `dN/dlogD [1/m^3]`",
    "scan_interval": "The time between the scans of a file without times",
    "time_unit": "The unit of times that the file gives as bare numbers, such as `d`",
    "dates": f"The order of its dates: {either(ORDERS)}",
}
_OF_RESULTS = {
    "run": "In a results file: how the run's name begins",
    "time": "In a results file: the output to start from",
}
TOTALS = ("number", "total_mass")
BESIDE_FILE = OF_TEXT | _OF_RESULTS | dict.fromkeys(TOTALS, "Scales the file's spectrum to this")


class Earlier(NamedTuple):
    """An output in one of our results files."""

    path: Path
    run: str | None
    time: Measure | None
    where: str


class Handover(NamedTuple):
    """What such an output holds."""

    table: Table
    check: Table  # the same in the run's check, which carries its error on
    material: Material | None
    spacing: float  # of the coarsest grid among the earlier stages
    roughness: float  # the share of those that is in doubt, as their rates vary within the bins
    magnification: Magnification | None  # the errors that their growth has left


def read_file(given: dict[str, Node]) -> Table | Earlier:
    node = given[FILE]
    path = values.path(node, FILE)
    is_results = is_hdf5(path) or (path.suffix == ".h5" and not path.is_file())
    for name in given.keys() & (OF_TEXT if is_results else _OF_RESULTS):
        kind = "a measured spectrum" if is_results else "one of our results files"
        raise given[name].error(f"{name} is for {kind}, and {path.name} is none")
    if is_results:
        run = values.scalar(given["run"], "run") if "run" in given else None
        time = quantity(TIME, 0, 1e250).read(given["time"], "time") if "time" in given else None
        return Earlier(path, run, time, node.where)
    hints = read_hints(given)
    scan = whole_number(1, 1e9).read(given["scan"], "scan") if "scan" in given else None
    try:
        scans = read_scans(path, hints)
        if scan and scan > scans.count:
            raise InputError(f"there is no scan {scan}: {path.name} holds {scans.count}")
        table = take_scan(scans, (scan or 1) - 1)
    except InputError as error:
        raise node.error(str(error)) from None
    warnings = list(table.warnings)
    if scans.count > 1 and not scan:
        warnings.insert(0, f"the first of its {scans.count} scans is taken; `scan` chooses one")
    if scans.first_fault:
        warnings.append(scans.first_fault)
    return table._replace(
        report=f"{path.name}: {table.report}",
        warnings=tuple(f"{path.name}: {warning}" for warning in warnings),
    )


def read_hints(given: dict[str, Node]) -> Hints:
    interval = None
    if node := given.get("scan_interval"):
        interval, dimension = quantity(TIME, 1e-100, 1e100).read(node, "scan_interval")
        if dimension != TIME:
            raise node.error(f"scan_interval {dimension.mismatch(TIME)}")
    dates = values.word(given["dates"], "dates", ORDERS) if "dates" in given else None
    scans = _read_scans(given["scans"]) if "scans" in given else None
    time_unit = _read_time_unit(given["time_unit"]) if "time_unit" in given else None
    return Hints(_title(given, SIZE), _title(given, AMOUNT), interval, dates, scans, time_unit)


def _read_scans(node: Node) -> str:
    if values.scalar(node, "scans")[0].isdigit():
        raise node.error("scans is `rows` or `columns`; did you mean 'scan'?")
    return values.word(node, "scans", (ROWS, COLUMNS))


def _read_time_unit(node: Node) -> float:
    seconds, dimension = values.in_si(node, "time_unit", 1.0, values.scalar(node, "time_unit"))
    if dimension != TIME:
        raise node.error(f"time_unit {dimension.mismatch(TIME)}")
    return seconds


def _title(given: dict[str, Node], role: str) -> Title | None:
    if role not in given:
        return None
    title = read_title(text := values.scalar(given[role], role))
    if not title or title.role != role:
        raise given[role].error(f"{role}: {text[:40]!r} is not understood. {OF_TEXT[role]}")
    return title
