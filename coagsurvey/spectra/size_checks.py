"""Sets the sizes that were read against those that the file itself states, and against physics.

A wrong unit shows here, where the total number would still agree.
"""

import math
from collections.abc import Iterator

from coagsurvey.core.dimensions import PLAIN
from coagsurvey.core.errors import InputError
from coagsurvey.core.field_units import in_field_units
from coagsurvey.core.material import WATER, Material
from coagsurvey.spectra.scans import Scans
from coagsurvey.spectra.table import DIMENSIONS, Table, mass_of

_MOLECULE = 3e-26  # kg: one of water, which as a drop would be 0.39 nm across
_HARMLESS = 0.02  # the share by which a mean may differ, as a channel's middle is a convention
_ROUNDING = 0.01  # of a size with three digits


def doubts_of_sizes(scans: Scans, scan: int, table: Table) -> list[str]:
    """Return the warnings about the sizes of one scan."""
    if table.dimensions[0] == PLAIN or not table.dimensions[0].matches(DIMENSIONS[table.kind]):
        return []
    if table.edges:
        sizes = [(low + high) / 2 for low, high in zip(table.edges, table.edges[1:], strict=False)]
    else:
        sizes = list(table.sizes)
    return [
        *_below_a_molecule(table, sizes),
        *_against_the_mean(scans, scan, table, sizes),
        *_against_the_range(scans, scan, table, sizes),
    ]


def _below_a_molecule(table: Table, sizes: list[float]) -> Iterator[str]:
    if mass_of(table.kind, sizes[0], Material(WATER)) < _MOLECULE:
        yield (
            f"its smallest {table.kind.replace('_', ' ')}, {_text(table, sizes[0])}, is less than "
            "that of a molecule: check the unit of its sizes"
        )


def _against_the_mean(scans: Scans, scan: int, table: Table, sizes: list[float]) -> Iterator[str]:
    """An instrument weighs its mean as it does its amounts."""
    geometric = _stated(scans, scan, r"geo(metric|\.)?mean")
    stated = geometric or _stated(scans, scan, "mean")
    if not stated:
        return
    amounts = table.channels.counts.tolist() if table.is_density else table.amounts
    values = map(math.log, sizes) if geometric else sizes
    mean = sum(value * amount for value, amount in zip(values, amounts, strict=True)) / sum(amounts)
    mean = math.exp(mean) if geometric else mean
    if abs(mean / stated - 1) > _HARMLESS:
        yield (
            f"its channels have a {'geometric ' * bool(geometric)}mean of {_text(table, mean)}, "
            f"and the file states {_text(table, stated)}"
        )


def _against_the_range(scans: Scans, scan: int, table: Table, sizes: list[float]) -> Iterator[str]:
    low, high = (_stated(scans, scan, f"{end}size") for end in ("lower", "upper"))
    if low and high and not (1 - _ROUNDING) * low < sizes[0] <= sizes[-1] < (1 + _ROUNDING) * high:
        yield (
            f"its channels lie from {_text(table, sizes[0])} to {_text(table, sizes[-1])}, and the "
            f"file states a range from {_text(table, low)} to {_text(table, high)}"
        )


def _stated(scans: Scans, scan: int, title: str) -> float | None:
    """Return a size that the file states, in SI units. With no unit, it has that of the sizes."""
    value, unit = scans.beside(title, scan) or (0, "")
    try:
        factor, dimension = scans.size._replace(unit=unit or scans.size.unit).conversion
    except InputError:  # as when a code page has garbled it
        return None
    return factor * value if value > 0 and dimension == scans.size.conversion[1] else None


def _text(table: Table, size: float) -> str:
    return in_field_units(size, table.dimensions[0].unit, 3)
