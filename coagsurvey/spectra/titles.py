"""Interprets the titles of the rows and columns in a file of measured size distributions.

Such a file gives an "amount" (a number of particles, or their surface, volume or mass) for each
"channel" (a range of sizes). Its titles are of two sorts, and each has its parser:

- `read_title` reads the name of a quantity with its unit, such as "Dp (nm)" or "dN/dlogD [cm-3]".
- `read_label` reads the size of one channel, such as "10.2", "0.25-0.28 µm" or ">32".

Both work by regular expressions, and return None for text that they do not recognise. The modules
that look for a file's table (see `layouts.py`) rely on that to tell its header from other lines.

A new spelling can be added to the patterns. But the wider a pattern, the more easily a line of an
instrument's settings is mistaken for a header, and docs/spectra.md lists titles that must keep
their meaning. The names of the kinds of size and of the weights are stored in results files.
"""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from coagsurvey.core.dimensions import Dimension
from coagsurvey.parsing.units import conversion

# The roles that a titled column can have. The last three give the channels' edges or widths.
SIZE = "size"
AMOUNT = "amount"
LOWER = "lower"
UPPER = "upper"
WIDTH = "width"

AERODYNAMIC = "aerodynamic_diameter"  # a kind of size, beside diameter, radius, volume and mass
# The "weight" of an amount is what it sums over the particles. Its letter is the V in dV/dlogD.
WEIGHTS = {"N": "number", "D": "diameter", "S": "surface", "V": "volume", "M": "mass"}
WEIGHT_LETTERS = {weight: letter for letter, weight in WEIGHTS.items()}

_LONGEST_TITLE = 200  # characters

# These patterns match a title's name: in lower case, and without its unit, spaces, underscores,
# hyphens or parentheses. The group that matches in _ANY_SIZE is named after the kind of size. That
# name is read as `match.lastgroup`, so _SIZE_NAME may have no other capturing group, and
# _DENSITY_NAME none after or around _ANY_SIZE. Group with (?:...) instead.
_SIZE_SPELLINGS = {
    "diameter": "d|dp|diam",
    "radius": "r|rp",
    "volume": "v|vol",
    "mass": "m",
    AERODYNAMIC: "aerodynamicdiameter|da|dae",
}
_ANY_SIZE = "|".join(f"(?P<{kind}>{kind}|{others})" for kind, others in _SIZE_SPELLINGS.items())
# A size: "Dp", "Mobility diameter", "Size range".
_SIZE_NAME = re.compile(
    rf"(?:particle|mobility|bin|mid|midpoint)*(?:{_ANY_SIZE})(?:mid|midpoint|range)?|(?:size)?range"
)
# An amount per unit of size, or of its logarithm: "dN/dD", "dV/dlogDp".
_DENSITY_NAME = re.compile(rf"d(?P<weight>[ndsvm])/?d(?P<scale>log10|log|lg|ln|)(?:{_ANY_SIZE})")
# A number of particles in each channel: "dN", "Counts", "Number concentration".
_COUNT_NAME = re.compile(r"n|dn|numbers?|counts?|(?:number)?conc(?:entration)?")
# Another amount in each channel: "dV [um3/cm3]", "Mass fraction [%]", "Surface area [um2/cm3]". It
# is tried only if the unit is that of an amount. The first line captures the weight's letter, after
# a d or as the initial of its word. The second takes the rest of that word, and an optional suffix.
_WEIGHTED_NAME = re.compile(
    r"(?:d(?=[dsvm]$)|(?=vol|mass|surf))(?P<weight>[dsvm])"
    r"(?:ol|olume|ass|urface(?:area)?)?(?:conc|concentration|fraction|density|in)?"
)
# A channel's width in the logarithm: "dlogDp".
_LOG_WIDTH_NAME = re.compile(r"d(?P<scale>log10|log|ln)dp?")
# The words that mark an edge or a width, as in "Lower bin edge" or "r_max", and those to ignore.
_BOUND_WORDS = {LOWER: "lower|min", UPPER: "upper|max", WIDTH: "width"}
_FILLER_WORDS = re.compile("edge|boundary|bound|limit|bin|channel|size")

# A unit that is per volume or in per cent. It makes "mass" the title of an amount, not of a size.
_UNIT_OF_AN_AMOUNT = re.compile("%|/|-3|⁻³")
# A name and its unit, as in "Dp [nm]" or "Dp (nm)". The groups are the name, a unit in square
# brackets, and a unit in parentheses, which may hold one further level of them.
_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*(?:\[([^]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
# The same without brackets: "Dp/nm", "Dp in nm", "Dp_nm" or "Dp nm". The unit must begin as a
# length or a mass (nm, ug), as a reciprocal (1/, #/, /), or as a cube or its inverse (cm3, m-3).
_UNIT_AFTER = re.compile(r"(\S+?)(?: ?/ ?| in |, |_| )((?:[nµμumck]?[mg]\b|[1#]?/|c?m\S*3)\S*)")

# A channel's label: an optional inequality, a number, an optional second one, and an optional unit.
_NUMBER = r"[+-]?(?:\d[\d.,']*+|[.,]\d++)(?:[eE][+-]?\d++)?"  # with any separators
_LENGTH_UNIT = r"[^\s\d[(]?m|microns?"  # any one character may be the prefix, even a garbled µ
_LABEL = re.compile(
    rf"(?P<inequality>[<>≤≥])?=? ?(?P<low>{_NUMBER})"
    rf"(?: ?(?:{_LENGTH_UNIT})? ?(?:-|to) ?(?P<high>{_NUMBER}))?"
    rf" ?[(\[]?(?P<unit>{_LENGTH_UNIT})?[])]?"
)


class Title(NamedTuple):
    """What the title of a quantity means."""

    text: str  # as it is written, or empty if the title is only implied
    role: str  # SIZE, AMOUNT, LOWER, UPPER or WIDTH
    unit: str  # as it is written, or empty
    # The kind of size, such as "diameter". For an amount it is the size that it is a density in,
    # and None if it is no density.
    kind: str | None = None
    # The logarithm in a density or a width: "ln", or one of "log10", "log" and "lg" for base 10.
    # It is empty for a density in the size itself, such as dN/dD, and None for any other title.
    scale: str | None = None
    weight: str = "number"  # what an amount sums: a value of WEIGHTS

    @property
    def conversion(self) -> tuple[float, Dimension]:
        """The factor that takes a value to SI units, and its dimension. May raise InputError."""
        # A header in capitals has NM for nm. No spectrum is in megametres, so lowering is safe.
        unit = re.sub(r"\b[NUCM]?[Mm](?![A-Za-z])", lambda match: match[0].lower(), self.unit)
        unit = re.sub("(?<=/cm)[?\ufffd]$", "3", unit)  # a wrong encoding has garbled the ³
        factor, _, dimension = conversion(unit.replace("%", "percent"))
        return factor, dimension

    @property
    def symbol(self) -> str:
        """How a report names an amount, such as "dV/dlogD" or "the number"."""
        if self.kind:
            size_letter = "D" if self.kind.endswith("diameter") else self.kind[0]
            return f"d{WEIGHT_LETTERS[self.weight]}/d{self.scale}{size_letter}"
        if self.unit == "%":
            return f"the {self.weight} in per cent"
        return f"the {self.weight}"


class Label(NamedTuple):
    """The size of one channel, still as text. A part that the label lacks is empty."""

    inequality: str  # <, ≤, > or ≥, for an open channel: one of all that lies beyond a size
    low: str  # the only number, or the first of a range
    high: str  # the second number of a range
    unit: str


def read_label(text: str) -> Label | None:
    """Return the parts of a channel's label, or None if it is none. Any number is a label."""
    match = _LABEL.fullmatch(text)
    return Label(*match.groups("")) if match else None


def name_and_unit(title: str) -> tuple[str, str]:
    """Return any title's name and the unit in its brackets: ("totalconc.", "#/cm³"), for example.

    The name is in lower case, without spaces, underscores, hyphens or parentheses.
    """
    return next(_splits_into_name_and_unit(title[:_LONGEST_TITLE]))


def _splits_into_name_and_unit(title: str) -> Iterator[tuple[str, str]]:
    """Yield each way in which a title may be a name and a unit, the likeliest first."""
    splits = []
    if match := _UNIT_IN_BRACKETS.fullmatch(title):
        splits.append((match[1], match[2] or match[3] or ""))
    splits.append((title, ""))
    if match := _UNIT_AFTER.fullmatch(title):
        splits.append((match[1], match[2]))
    if "%" in title:
        splits.append((title.replace("%", ""), "%"))
    for name, unit in splits:
        yield re.sub(r"[\s_()-]", "", name.lower()), unit.strip()


@functools.lru_cache(maxsize=1024)
def read_title(text: str) -> Title | None:
    """Return what a title means, or None if it names no size, amount, edge or width."""
    text = " ".join(text.split())
    if len(text) > _LONGEST_TITLE:
        return None
    for name, unit in _splits_into_name_and_unit(text):
        if title := _interpret(text, name, unit):
            return title
    return None


def _interpret(text: str, name: str, unit: str) -> Title | None:
    """Match a name against the patterns. Their order matters, since "mass" matches two."""
    has_unit_of_an_amount = bool(_UNIT_OF_AN_AMOUNT.search(unit))
    if has_unit_of_an_amount and (match := _WEIGHTED_NAME.fullmatch(name)):
        return Title(text, AMOUNT, unit, weight=WEIGHTS[match["weight"].upper()])
    if match := _SIZE_NAME.fullmatch(name):
        return Title(text, SIZE, unit, kind=match.lastgroup or "diameter")
    if match := _DENSITY_NAME.fullmatch(name):
        weight = WEIGHTS[match["weight"].upper()]
        return Title(text, AMOUNT, unit, kind=match.lastgroup, scale=match["scale"], weight=weight)
    if _COUNT_NAME.fullmatch(name):
        return Title(text, AMOUNT, unit)
    if match := _LOG_WIDTH_NAME.fullmatch(name):
        return Title(text, WIDTH, "", scale=match["scale"])
    return None if has_unit_of_an_amount else _interpret_as_bound(text, name, unit)


def _interpret_as_bound(text: str, name: str, unit: str) -> Title | None:
    """Match the title of an edge or a width: one of _BOUND_WORDS, and perhaps a kind of size."""
    without_fillers = _FILLER_WORDS.sub("", name)
    for role, words in _BOUND_WORDS.items():
        rest, count = re.subn(words, "", without_fillers)
        if count != 1:
            continue
        if match := _SIZE_NAME.fullmatch(rest):
            return Title(text, role, unit, kind=match.lastgroup)
        if not rest and name != "min":  # which alone could stand for minutes
            return Title(text, role, unit)
    return None
