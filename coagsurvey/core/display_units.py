"""Shows SI values in the units that are customary in practice, such as nm, cm⁻³ and µg/m³.

Tables, figures and messages use this module. It is for display only: results files, CSV and JSON
stay in SI units. So the choice of units in `_UNITS` can be changed without changing any result.

Each dimension has a list of units in ascending order. A set of values is shown in the largest unit
in which they come to at least that unit's threshold. Thus 90 s stays in seconds, and 150 s becomes
2.5 min.
"""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

_TO_SUPERSCRIPT = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_FROM_SUPERSCRIPT = {raised: chr(plain) for plain, raised in _TO_SUPERSCRIPT.items()}
# A value that is just short of a threshold, as by rounding, counts as having reached it.
_SLACK = 1 + 1e-3

# The keys are SI units, as `Dimension.unit` writes them. Each entry has a unit's name, its size in
# SI units, and its threshold: the least value, in that unit, for which it is used.
_UNITS: dict[str, list[tuple[str, float, float]]] = {
    "m": [("nm", 1e-9, 0), ("µm", 1e-6, 1), ("mm", 1e-3, 1), ("m", 1, 1), ("km", 1e3, 1)],
    "s": [
        ("ns", 1e-9, 0),
        ("µs", 1e-6, 1),
        ("ms", 1e-3, 1),
        ("s", 1, 1),
        ("min", 60, 2),
        ("h", 3600, 3),
        ("d", 86400, 3),
        ("yr", 3.15576e7, 2),
    ],
    "kg": [
        ("ag", 1e-21, 1),
        ("fg", 1e-18, 1),
        ("pg", 1e-15, 1),
        ("ng", 1e-12, 1),
        ("µg", 1e-9, 1),
        ("mg", 1e-6, 1),
        ("g", 1e-3, 1),
        ("kg", 1.0, 1),
    ],
    "m^3": [("nm³", 1e-27, 0), ("µm³", 1e-18, 1e-3), ("mm³", 1e-9, 1e-3), ("m³", 1, 1e-3)],
    "m^-3": [("m⁻³", 1, 0), ("cm⁻³", 1e6, 0.1)],
    "m^-3 s^-1": [("m⁻³ s⁻¹", 1, 0), ("cm⁻³ s⁻¹", 1e6, 1e-3)],
    "kg m^-3": [
        ("pg/m³", 1e-15, 1),
        ("ng/m³", 1e-12, 1),
        ("µg/m³", 1e-9, 1e-3),
        ("mg/m³", 1e-6, 1),
        ("g/m³", 1e-3, 1),
        ("kg/m³", 1.0, 1),
        ("g/cm³", 1e3, 0.1),
    ],
    "kg m^-1 s^-2": [("Pa", 1, 0), ("hPa", 100, 1)],
    "kg m^-1 s^-1": [("mPa s", 1e-3, 0), ("Pa s", 1, 1)],
}


class DisplayUnit(NamedTuple):
    """A unit for display. The default is that of a plain number."""

    name: str = ""
    size: float = 1.0  # in SI units

    def text(self, value: float, digits: int = 4) -> str:
        """Return an SI value as text in this unit, with so many significant digits."""
        rounded = float(f"{value / self.size:.{digits}g}")
        return f"{rounded:.7g} {self.name}".strip()  # which gives 12350 in place of 1.235e+04


def display_unit(si: str, values: Iterable[float]) -> DisplayUnit:
    """Return one unit for all these values, chosen for the geometric middle of their range.

    `si` is their SI unit. If the table has no entry for it, it is kept, with its powers raised.
    """
    sizes = [abs(value) for value in values if value] or [1.0]
    middle = math.sqrt(min(sizes)) * math.sqrt(max(sizes)) * _SLACK
    if si == "1":
        return DisplayUnit()
    if si not in _UNITS:
        return DisplayUnit(re.sub(r"\^(-?\d+)", lambda p: p[1].translate(_TO_SUPERSCRIPT), si))

    smallest_name, smallest_size, _ = _UNITS[si][0]
    chosen = DisplayUnit(smallest_name, smallest_size)
    for name, size, threshold in _UNITS[si]:
        if middle >= size * threshold:
            chosen = DisplayUnit(name, size)
    return chosen


def in_display_units(value: float, si: str, digits: int = 4) -> str:
    """Return one SI value as text in the unit that suits it, such as '50 nm' for 5e-8 m."""
    return display_unit(si, [value]).text(value, digits)


def as_tex(unit: str) -> str:
    """Return a unit's name with its µ and its powers in TeX's notation, for LaTeX or matplotlib."""

    def as_power(superscript: re.Match[str]) -> str:
        return "$^{" + superscript[0].translate(_FROM_SUPERSCRIPT) + "}$"

    unit = unit.replace("µ", r"$\mu$")
    unit = re.sub(r"\^\((.*?)\)", r"$^{\1}$", unit)  # a fractional power, such as ^(1/3)
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", as_power, unit)
