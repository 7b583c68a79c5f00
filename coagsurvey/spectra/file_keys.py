"""Parses `file` in a spectrum, with the keys beside it, as in `initial: {file: smps.txt, scan: 3}`.

`given.py` calls `read_file`. The file is of one of two kinds, which its content tells apart:

- A text file holds measured spectra, called scans. It is read at once, by `scans.py`, and one scan
  is returned as a `Table`. The keys beside `file` choose the scan and supply what the file lacks.
- A results file (HDF5) holds earlier runs, from which a new run can start. This package may not
  import the store, so only a reference is returned, a `RestartRequest`. `store/restart.py` later
  loads the `RestartSpectrum` that it refers to.

Users' configs depend on the keys' names and defaults, which docs/spectra.md lists, so they must not
change. Their descriptions here appear only in messages, and can be reworded. The numeric limits
only refuse absurd values. `series.py` reuses the keys of text files for `measured`.
"""

from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.diagnostics import Magnification
from coagsurvey.core.dimensions import TIME, SIValue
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
_TITLE_EXAMPLES = {SIZE: "`diameter [m]`", AMOUNT: "`dN/dlogD [1/m^3]`"}
TEXT_FILE_KEYS = {
    "scan": "Which scan of the file to take, counted from 1",
    "scans": "Whether its `rows` or its `columns` are the scans, where that is in doubt",
    SIZE: f"The title of the file's sizes, such as {_TITLE_EXAMPLES[SIZE]}",
    AMOUNT: f"The title of its amounts, such as {_TITLE_EXAMPLES[AMOUNT]}",
    "scan_interval": "The time between the scans of a file without times",
    "time_unit": "The unit of times that the file gives as bare numbers, such as `d`",
    "dates": f"The order of its dates: {either(ORDERS)}",
}
_RESULTS_FILE_KEYS = {
    "run": "In a results file: how the run's name begins",
    "time": "In a results file: the output to start from",
}
TOTALS = ("number", "total_mass")  # the keys that scale a file, or an analytic distribution
# Every key that may stand beside `file`, with its description.
BESIDE_FILE = (
    TEXT_FILE_KEYS
    | _RESULTS_FILE_KEYS
    | dict.fromkeys(TOTALS, "Scales the file's spectrum to this")
)


class RestartRequest(NamedTuple):
    """A reference to one output of an earlier run, in a results file that is not yet read."""

    path: Path
    run: str | None  # how the run's name begins. None stands for the file's only run.
    time: SIValue | None  # the time of the output. None stands for the last one.
    where: str  # the config and line, with which a message about it begins


class RestartSpectrum(NamedTuple):
    """One output of an earlier run, with what a run that starts from it needs to estimate errors.

    The runs of such a chain are its "stages". Each has a "coarse-grid run", which solves the same
    problem at another resolution. The difference between the two gives the error estimates.
    """

    table: Table  # the particles at that output
    check: Table  # the same in its coarse-grid run, from which the new coarse-grid run starts
    material: Material | None  # of the earlier run's particles. None if it had no units.
    spacing: float  # the spacing in ln m of the coarsest grid among the earlier stages
    # The share of the earlier results that is in doubt because the kernel varies within the bins.
    roughness: float
    # The errors that `growth` has left, by magnifying peaks that the grid did not resolve.
    magnification: Magnification | None


def read_file(given: dict[str, Node]) -> Table | RestartRequest:
    """Return one scan of a text file, or a reference to an output in a results file.

    Args:
        given: The values of `file` and of the keys beside it, by name.
    """
    path = values.path(given[FILE], FILE)
    # A missing file with this suffix is left for the store to report.
    is_results_file = is_hdf5(path) or (path.suffix == ".h5" and not path.is_file())
    if is_results_file:
        _refuse_keys(given, TEXT_FILE_KEYS, "a measured spectrum", path)
        return _read_reference(given, path)
    _refuse_keys(given, _RESULTS_FILE_KEYS, "one of our results files", path)
    return _read_one_scan(given, path)


def _refuse_keys(given: dict[str, Node], keys: dict[str, str], meant_for: str, path: Path) -> None:
    """Refuse the keys that belong to the other kind of file."""
    for name, node in given.items():
        if name in keys:
            raise node.error(
                f"{name} is for {meant_for}, and {path.name} is another kind of file. "
                f"Remove {name}."
            )


def _read_reference(given: dict[str, Node], path: Path) -> RestartRequest:
    run = values.scalar(given["run"], "run") if "run" in given else None
    time = quantity(TIME, 0, 1e250).read(given["time"], "time") if "time" in given else None
    return RestartRequest(path, run, time, given[FILE].where)


def _read_one_scan(given: dict[str, Node], path: Path) -> Table:
    """Return the scan that `scan` chooses, or else the first, with its report and warnings."""
    hints = read_hints(given)
    chosen = read_scan_number(given["scan"], "scan") if "scan" in given else None
    try:
        scans = read_scans(path, hints)
        if chosen and chosen > scans.count:
            raise InputError(
                f"there is no scan {chosen}: {path.name} holds {scans.count}. Lower `scan`."
            )
        table = take_scan(scans, chosen - 1 if chosen else 0)
    except InputError as error:
        raise given[FILE].error(str(error)) from None

    warnings = list(table.warnings)
    if scans.count > 1 and not chosen:
        warnings.insert(0, f"the first of its {scans.count} scans is taken. Choose with `scan`.")
    if scans.first_fault:
        warnings.append(scans.first_fault)
    return table._replace(
        report=f"{path.name}: {table.report}",
        warnings=tuple(f"{path.name}: {warning}" for warning in warnings),
    )


def read_scan_number(node: Node, key: str) -> int:
    """Return the number of a scan, which a config counts from 1."""
    return whole_number(1, 1e9).read(node, key)


def read_hints(given: dict[str, Node]) -> Hints:
    """Return what the keys beside `file` say about how to read a text file."""
    interval = _read_interval(given["scan_interval"]) if "scan_interval" in given else None
    dates = values.word(given["dates"], "dates", ORDERS) if "dates" in given else None
    scans = _read_orientation(given["scans"]) if "scans" in given else None
    time_unit = _read_time_unit(given["time_unit"]) if "time_unit" in given else None
    size = _read_given_title(given[SIZE], SIZE) if SIZE in given else None
    amount = _read_given_title(given[AMOUNT], AMOUNT) if AMOUNT in given else None
    return Hints(size, amount, interval, dates, scans, time_unit)


def _read_interval(node: Node) -> float:
    seconds, dimension = quantity(TIME, 1e-100, 1e100).read(node, "scan_interval")
    if dimension != TIME:
        raise node.error(f"scan_interval {dimension.mismatch(TIME)}.")
    return seconds


def _read_orientation(node: Node) -> str:
    if values.scalar(node, "scans")[0].isdigit():
        raise node.error("scans takes `rows` or `columns`, and no number; did you mean 'scan'?")
    return values.word(node, "scans", (ROWS, COLUMNS))


def _read_time_unit(node: Node) -> float:
    """Return the length of the unit in seconds."""
    unit = values.scalar(node, "time_unit")
    seconds, dimension = values.in_si(node, "time_unit", 1.0, unit)
    if dimension != TIME:
        raise node.error(f"time_unit {dimension.mismatch(TIME)}.")
    return seconds


def _read_given_title(node: Node, role: str) -> Title:
    """Parse `size` or `amount`, which is written like the title of a column in a file."""
    text = values.scalar(node, role)
    title = read_title(text)
    if not title or title.role != role:
        raise node.error(
            f"{role}: {text[:40]!r} is not understood. Give the title of the file's {role}s, such "
            f"as {_TITLE_EXAMPLES[role]}."
        )
    return title
