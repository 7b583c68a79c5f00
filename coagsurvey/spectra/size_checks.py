"""Checks that the sizes read from a file of measured size distributions are plausible.

A wrong unit of the sizes, such as nm for µm, can leave the total number unchanged, so comparing
totals does not reveal it. `one_scan.py` therefore has each "scan" (one measured distribution)
checked here in three ways:

1. Its smallest particle, taken as a drop of water, must not be lighter than a molecule.
2. Its mean size must agree with the mean that the instrument has written into the file, if any.
3. Its sizes must lie within the range that the file states, if any.

The sizes that are checked are the middles of the scan's "channels" (its ranges of size), and the
mean is weighted by the "amounts" measured in them.

A failed check gives a warning, and never changes the spectrum. So the three thresholds below are
heuristics that decide only when the user is warned. They are free to tune, though docs/spectra.md
quotes the tolerance of the mean.
"""

import itertools
import math
from collections.abc import Iterator

from coagsurvey.core.dimensions import PLAIN
from coagsurvey.core.display_units import in_display_units
from coagsurvey.core.errors import InputError
from coagsurvey.core.material import WATER, Material
from coagsurvey.spectra.scans import Scans
from coagsurvey.spectra.table import DIMENSIONS, Table, mass_of

_MOLECULE_MASS = 3e-26  # kg: a molecule of water, which as a drop would be 0.39 nm across
_MEAN_TOLERANCE = (
    0.02  # relative. The means differ a little, as a channel's middle is a convention.
)
_RANGE_TOLERANCE = 0.01  # relative. It allows for sizes that are rounded to three digits.
_ADVICE = "Check the unit of its sizes."


def size_warnings(scans: Scans, scan: int, table: Table) -> list[str]:
    """Return the warnings about the sizes of one scan.

    Args:
        scans: The whole file, which may state a mean and a range for each scan.
        scan: The scan's index, counted from 0.
        table: That scan, as it has been read, in SI units.
    """
    size_dimension, _ = table.dimensions
    if size_dimension == PLAIN or not size_dimension.matches(DIMENSIONS[table.kind]):
        return []  # it has no unit to check, or one that is refused later
    if table.edges:
        middles = [(low + high) / 2 for low, high in itertools.pairwise(table.edges)]
    else:
        middles = list(table.sizes)
    return [
        *_check_against_a_molecule(table, middles),
        *_check_against_the_mean(scans, scan, table, middles),
        *_check_against_the_range(scans, scan, table, middles),
    ]


def _check_against_a_molecule(table: Table, middles: list[float]) -> Iterator[str]:
    if mass_of(table.kind, middles[0], Material(WATER)) < _MOLECULE_MASS:
        yield (
            f"its smallest {table.kind.replace('_', ' ')}, {_size_text(table, middles[0])}, is "
            f"less than that of a molecule. {_ADVICE}"
        )


def _check_against_the_mean(
    scans: Scans, scan: int, table: Table, middles: list[float]
) -> Iterator[str]:
    """Compare the geometric mean size if the file states one, and else the arithmetic mean.

    Like the instrument's, the mean is weighted by the amounts, be they numbers or masses.
    """
    files_geometric_mean = _size_in_file(scans, scan, r"geo(metric|\.)?mean")
    files_mean = files_geometric_mean or _size_in_file(scans, scan, "mean")
    if not files_mean:
        return
    amounts = table.channels.counts.tolist() if table.is_density else list(table.amounts)
    if files_geometric_mean:
        name = "geometric mean"
        mean = math.exp(_weighted_mean([math.log(size) for size in middles], amounts))
    else:
        name = "mean"
        mean = _weighted_mean(middles, amounts)
    if abs(mean / files_mean - 1) > _MEAN_TOLERANCE:
        yield (
            f"its channels have a {name} of {_size_text(table, mean)}, and the file states "
            f"{_size_text(table, files_mean)}. {_ADVICE}"
        )


def _check_against_the_range(
    scans: Scans, scan: int, table: Table, middles: list[float]
) -> Iterator[str]:
    low = _size_in_file(scans, scan, "lowersize")
    high = _size_in_file(scans, scan, "uppersize")
    if not (low and high):
        return
    smallest, largest = middles[0], middles[-1]
    if not (1 - _RANGE_TOLERANCE) * low < smallest <= largest < (1 + _RANGE_TOLERANCE) * high:
        yield (
            f"its channels lie from {_size_text(table, smallest)} to {_size_text(table, largest)}, "
            f"and the file states a range from {_size_text(table, low)} to "
            f"{_size_text(table, high)}. {_ADVICE}"
        )


def _weighted_mean(values: list[float], weights: list[float]) -> float:
    return sum(value * weight for value, weight in zip(values, weights, strict=True)) / sum(weights)


def _size_in_file(scans: Scans, scan: int, pattern: str) -> float | None:
    """Return a size that the file states for a scan, in SI units, or None if it has no usable one.

    `pattern` matches its title, in lower case and without spaces. If that title has no unit, the
    unit of the channels' sizes is assumed.
    """
    value, unit = scans.find_value(pattern, scan) or (0, "")
    title = scans.size._replace(unit=unit or scans.size.unit)
    try:
        factor, dimension = title.conversion
    except InputError:  # as when a wrong encoding has garbled the unit
        return None
    _, size_dimension = scans.size.conversion
    return factor * value if value > 0 and dimension == size_dimension else None


def _size_text(table: Table, size: float) -> str:
    size_dimension, _ = table.dimensions
    return in_display_units(size, size_dimension.unit, 3)
