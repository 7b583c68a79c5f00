"""The units in which people read a physical run. Whatever a program reads stays in SI."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_LOWERED = {raised: chr(plain) for plain, raised in _RAISED.items()}
_MASSES = {"pg": 1e-15, "ng": 1e-12, "µg": 1e-9, "mg": 1e-6, "g": 1e-3, "kg": 1.0}
# By SI unit: each of the field's, with its size and the value from which it is used.
_LADDERS: dict[str, list[tuple[str, float, float]]] = {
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
    "kg": [(name, size, 1) for name, size in ({"ag": 1e-21, "fg": 1e-18} | _MASSES).items()],
    "m^3": [("nm³", 1e-27, 0), ("µm³", 1e-18, 1e-3), ("mm³", 1e-9, 1e-3), ("m³", 1, 1e-3)],
    "m^-3": [("m⁻³", 1, 0), ("cm⁻³", 1e6, 0.1)],
    "m^-3 s^-1": [("m⁻³ s⁻¹", 1, 0), ("cm⁻³ s⁻¹", 1e6, 1e-3)],
    "kg m^-3": [(f"{name}/m³", size, 1e-3 if name == "µg" else 1) for name, size in _MASSES.items()]
    + [("g/cm³", 1e3, 0.1)],
    "kg m^-1 s^-2": [("Pa", 1, 0), ("hPa", 100, 1)],
    "kg m^-1 s^-1": [("mPa s", 1e-3, 0), ("Pa s", 1, 1)],
}


class FieldUnit(NamedTuple):
    name: str = ""
    size: float = 1.0  # in SI units

    def text(self, value: float, digits: int = 4) -> str:
        """A value in SI units, as it reads in this one."""
        return f"{float(f'{value / self.size:.{digits}g}'):.7g} {self.name}".strip()


def field_unit(si: str, values: Iterable[float]) -> FieldUnit:
    """One for all of these values, which suits the middle of their range."""
    sizes = [abs(value) for value in values if value] or [1.0]
    middle = math.sqrt(min(sizes)) * math.sqrt(max(sizes)) * (1 + 1e-3)
    if not (ladder := _LADDERS.get(si)):
        raised = re.sub(r"\^(-?\d+)", lambda power: power[1].translate(_RAISED), si)
        return FieldUnit("" if si == "1" else raised)
    reached = [rung for rung in ladder if middle >= rung[1] * rung[2]]
    return FieldUnit(*(reached[-1] if reached else ladder[0])[:2])


def in_field_units(value: float, si: str, digits: int = 4) -> str:
    return field_unit(si, [value]).text(value, digits)


def as_tex(unit: str) -> str:
    """For LaTeX, and for matplotlib."""
    unit = re.sub(r"\^\((.*?)\)", r"$^{\1}$", unit.replace("µ", r"$\mu$"))
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda power: f"$^{{{power[0].translate(_LOWERED)}}}$", unit)
