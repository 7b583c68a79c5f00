"""Physical dimensions, and values in SI units. Nothing here needs pint."""

from typing import NamedTuple

from coagsurvey.core.words import as_fraction

BOLTZMANN = 1.380649e-23  # J/K


class Dimension(NamedTuple):
    """The powers of the SI base units."""

    kg: float = 0
    m: float = 0
    s: float = 0
    K: float = 0

    def times(self, other: "Dimension", power: float = 1) -> "Dimension":
        return Dimension(*(a + power * b for a, b in zip(self, other, strict=True)))

    def matches(self, other: "Dimension") -> bool:
        return all(abs(a - b) < 1e-6 for a, b in zip(self, other, strict=True))

    def mismatch(self, wanted: "Dimension") -> str:
        """Follows a value's name in a message."""
        return f"{'has no unit' if self.matches(PLAIN) else f'is {self}'}, and must be {wanted}"

    @property
    def unit(self) -> str:
        """Such as 'kg m^-3', or '1'."""
        powers = [(name, as_fraction(round(p, 13))) for name, p in self._asdict().items()]
        words = [
            name if p == "1" else f"{name}^({p})" if "/" in p else f"{name}^{p}"
            for name, p in powers
            if p != "0"
        ]
        return " ".join(words) or "1"

    def __str__(self) -> str:
        return next((name for known, name in _NAMES.items() if self.matches(known)), self.unit)


PLAIN, MASS, LENGTH, VOLUME = Dimension(), Dimension(kg=1), Dimension(m=1), Dimension(m=3)
TIME, RATE, TEMPERATURE = Dimension(s=1), Dimension(s=-1), Dimension(K=1)
PER_VOLUME, MASS_DENSITY, VOLUME_RATE = Dimension(m=-3), Dimension(kg=1, m=-3), Dimension(m=3, s=-1)
PRESSURE, VISCOSITY = Dimension(kg=1, m=-1, s=-2), Dimension(kg=1, m=-1, s=-1)
_NAMES = {
    PLAIN: "a plain number",
    MASS: "a mass (such as kg)",
    LENGTH: "a length (such as nm)",
    VOLUME: "a volume (such as um^3)",
    TIME: "a time (such as s or h)",
    RATE: "a rate (such as /s)",
    TEMPERATURE: "a temperature (such as K or degC)",
    PER_VOLUME: "a number per volume (such as /cm^3)",
    PER_VOLUME.times(RATE): "a number per volume and time (such as /cm^3/s)",
    MASS_DENSITY: "a mass per volume (such as g/cm^3)",
    VOLUME_RATE: "a volume per time (such as cm^3/s)",
    PRESSURE: "a pressure (such as hPa)",
    VISCOSITY: "a viscosity (such as Pa s)",
}


class Measure(NamedTuple):
    value: float  # in SI units
    dimension: Dimension = PLAIN


def rounded(value: float, digits: int = 12) -> float:
    """Without the last digits, in which the units that a value was typed in would show."""
    return float(f"{value:.{digits}g}")
