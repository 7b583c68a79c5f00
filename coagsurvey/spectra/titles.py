"""What the titles in a file of spectra mean."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from coagsurvey.core.dimensions import Dimension
from coagsurvey.parsing.units import conversion

SIZE, AMOUNT, LOWER, UPPER, WIDTH = "size", "amount", "lower", "upper", "width"
AERODYNAMIC = "aerodynamic_diameter"
WEIGHTS = {"N": "number", "D": "diameter", "S": "surface", "V": "volume", "M": "mass"}
_SIZES = {"diameter": "d|dp|diam", "radius": "r|rp", "volume": "v|vol", "mass": "m"}
_SIZES[AERODYNAMIC] = "aerodynamicdiameter|da|dae"
_ANY_SIZE = "|".join(f"(?P<{kind}>{kind}|{short})" for kind, short in _SIZES.items())
_SIZE = re.compile(
    rf"(?:particle|mobility|bin|mid|midpoint)*(?:{_ANY_SIZE})(?:mid|midpoint|range)?|(?:size)?range"
)
_DENSITY = re.compile(rf"d(?P<weight>[ndsvm])/?d(?P<scale>log10|log|lg|ln|)(?:{_ANY_SIZE})")
_COUNT = re.compile(r"n|dn|numbers?|counts?|(?:number)?conc(?:entration)?")
_WEIGHTED = re.compile(
    r"(?:d(?=[dsvm]$)|(?=vol|mass|surf))(?P<weight>[dsvm])"
    r"(?:ol|olume|ass|urface(?:area)?)?(?:conc|concentration|fraction|density|in)?"
)
_BOUNDS = {LOWER: "lower|min", UPPER: "upper|max", WIDTH: "width"}
_FILLERS = re.compile("edge|boundary|bound|limit|bin|channel|size")
_LOG_WIDTH = re.compile(r"d(?P<scale>log10|log|ln)dp?")
_OF_AN_AMOUNT = re.compile("%|/|-3|⁻³")
_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*(?:\[([^]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_UNIT_AFTER = re.compile(r"(\S+?)(?: ?/ ?| in |, |_| )((?:[nµμumck]?[mg]\b|[1#]?/|c?m\S*3)\S*)")
_NUMBER, _LENGTH = r"[+-]?(?:\d[\d.,']*+|[.,]\d++)(?:[eE][+-]?\d++)?", r"[^\s\d[(]?m|microns?"
_LABEL = re.compile(
    rf"(?P<open>[<>≤≥])?=? ?(?P<low>{_NUMBER})(?: ?(?:{_LENGTH})? ?(?:-|to) ?(?P<high>{_NUMBER}))?"
    rf" ?[(\[]?(?P<unit>{_LENGTH})?[])]?"
)


class Title(NamedTuple):
    text: str
    role: str
    unit: str
    kind: str | None = None  # of the size that it holds, or that it is a density in
    scale: str | None = None  # a density's or a width's: log10, log, lg, ln or nothing
    weight: str = "number"

    @property
    def conversion(self) -> tuple[float, Dimension]:
        """A header in capitals has its units so too. No spectrum is in Mm, so this is safe."""
        lower = re.sub(r"\b[NUCM]?[Mm](?![A-Za-z])", lambda found: found[0].lower(), self.unit)
        lower = re.sub("(?<=/cm)[?\ufffd]$", "3", lower)  # a code page has garbled the ³
        return conversion(lower.replace("%", "percent"))[::2]

    @property
    def symbol(self) -> str:
        """Of an amount, such as dV/dlogD."""
        if not self.kind:
            return f"the {self.weight}" + " in per cent" * (self.unit == "%")
        letter = next(letter for letter, weight in WEIGHTS.items() if weight == self.weight)
        size = "D" if self.kind.endswith("diameter") else self.kind[0]
        return f"d{letter}/d{self.scale}{size}"


class Label(NamedTuple):
    """A channel, as text: one size, a range, or all that lies beyond a size."""

    open: str
    low: str
    high: str
    unit: str


def read_label(text: str) -> Label | None:
    found = _LABEL.fullmatch(text)
    return Label(*found.groups("")) if found else None


def readings(title: str) -> Iterator[tuple[str, str]]:
    """The ways in which a title may be a name, without its spacing and capitals, and a unit."""
    ways = [(title, "")]
    if found := _UNIT_IN_BRACKETS.fullmatch(title):
        ways.insert(0, (found[1], found[2] or found[3] or ""))
    if found := _UNIT_AFTER.fullmatch(title):
        ways.append((found[1], found[2]))
    if "%" in title:
        ways.append((title.replace("%", ""), "%"))
    return ((re.sub(r"[\s_()-]", "", name.lower()), unit.strip()) for name, unit in ways)


@functools.lru_cache(maxsize=1024)
def read_title(text: str) -> Title | None:
    text = " ".join(text.split())
    for name, unit in readings(text) if len(text) <= 200 else ():
        if _OF_AN_AMOUNT.search(unit) and (found := _WEIGHTED.fullmatch(name)):
            return Title(text, AMOUNT, unit, weight=WEIGHTS[found["weight"].upper()])
        if found := _SIZE.fullmatch(name):
            return Title(text, SIZE, unit, found.lastgroup or "diameter")
        if found := _DENSITY.fullmatch(name):
            weight = WEIGHTS[found["weight"].upper()]
            return Title(text, AMOUNT, unit, found.lastgroup, found["scale"], weight)
        if _COUNT.fullmatch(name):
            return Title(text, AMOUNT, unit)
        if found := _LOG_WIDTH.fullmatch(name):
            return Title(text, WIDTH, "", scale=found["scale"])
        for role, words in _BOUNDS.items() if not _OF_AN_AMOUNT.search(unit) else ():
            rest, count = re.subn(words, "", _FILLERS.sub("", name))
            if count == 1 and ((found := _SIZE.fullmatch(rest)) or not (rest or name == "min")):
                return Title(text, role, unit, found.lastgroup if found else None)
    return None
