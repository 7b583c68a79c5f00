"""Physical dimensions, and values in SI units.

A config may give a value with a unit, such as `50 nm`. `parsing/units.py` converts it to a
`SIValue`, which is a number in SI units with its `Dimension`. All later code checks dimensions with
the small algebra here, and so need not load the units library pint, which is slow to import.

To add a named dimension, define its constant, and give it words for messages in `_NAMES`. Those
words are free to change. The text of `Dimension.unit` is not, as it is stored in results files. Nor
is `rounded`: its results are among the settings whose hash names a stored run.
"""

from typing import NamedTuple

from coagsurvey.core.words import as_fraction

BOLTZMANN = 1.380649e-23  # J/K
_POWER_TOLERANCE = 1e-6  # powers may be fractions, such as 1/3, and so are compared with this slack


class Dimension(NamedTuple):
    """The powers of the SI base units. A velocity is Dimension(m=1, s=-1)."""

    kg: float = 0
    m: float = 0
    s: float = 0
    K: float = 0

    def times(self, other: "Dimension", power: float = 1) -> "Dimension":
        """Return the dimension of self × other^power."""
        return Dimension(*(a + power * b for a, b in zip(self, other, strict=True)))

    def matches(self, other: "Dimension") -> bool:
        """Return whether the two dimensions are the same, but for rounding."""
        return all(abs(a - b) < _POWER_TOLERANCE for a, b in zip(self, other, strict=True))

    def mismatch(self, wanted: "Dimension") -> str:
        """Return the part of a message that follows the name of a value with the wrong dimension.

        An example is "has no unit, and must be a time (such as s or h)".
        """
        found = "has no unit" if self.matches(PLAIN) else f"is {self}"
        return f"{found}, and must be {wanted}"

    @property
    def unit(self) -> str:
        """The SI unit as text, such as 'kg m^-3', or '1' for a plain number.

        Results files store this text, and `display_units.py` looks units up by it.
        """
        factors = []
        for name, value in self._asdict().items():
            power = as_fraction(round(value, 13))
            if power == "1":
                factors.append(name)
            elif "/" in power:
                factors.append(f"{name}^({power})")
            elif power != "0":
                factors.append(f"{name}^{power}")
        return " ".join(factors) or "1"

    def __str__(self) -> str:
        """Return the dimension in words if it has a name, and else its SI unit."""
        for known, name in _NAMES.items():
            if self.matches(known):
                return name
        return self.unit


PLAIN = Dimension()  # a number without a unit
MASS = Dimension(kg=1)
LENGTH = Dimension(m=1)
VOLUME = Dimension(m=3)
TIME = Dimension(s=1)
RATE = Dimension(s=-1)
TEMPERATURE = Dimension(K=1)
PER_VOLUME = Dimension(m=-3)
MASS_DENSITY = Dimension(kg=1, m=-3)
VOLUME_RATE = Dimension(m=3, s=-1)  # the dimension of a coagulation kernel
PRESSURE = Dimension(kg=1, m=-1, s=-2)
VISCOSITY = Dimension(kg=1, m=-1, s=-1)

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


class SIValue(NamedTuple):
    """A physical quantity."""

    value: float  # in SI units
    dimension: Dimension = PLAIN


def rounded(value: float, digits: int = 12) -> float:
    """Return the value rounded to so many significant digits.

    Converting a unit leaves rounding errors in the last digits. Without those, `50 nm` and
    `0.05 um` are the same number, and so give the same run.
    """
    return float(f"{value:.{digits}g}")
