"""Reads the sizes of a measured distribution's channels, as numbers in SI units.

A "channel" is the size, or the range of sizes, for which a file gives one amount. `scans.py` calls
`read_channels` on the file's table (a `Sheet`, which is still text). A channel may be given as

    a single size or a middle       10.2
    a range                         0.25-0.28
    an open range                   <0.523 or >32
    a size with edges or a width    in further rows or columns, the sheet's `bounds`

`one_scan.py` then uses the two functions at the end, which undo the rounding of a file's sizes:
`in_equal_ratios` for middles, and `join_channels` for edges.

The sizes are hashed into the runs' names, by which stored runs are recognised. So _EDGE_SLACK,
_ROUNDING, _LOWEST_EDGE and the number of digits that are kept must stay, although they are only
conventions: a change would alter and rename the runs from some files. _OPEN_BELOW is a marker that
must be negative. _LARGEST_LOG_WIDTH and the limits 1e-60 and 1e60 only guard against overflow.
"""

import math
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.dimensions import Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import NumberReader
from coagsurvey.spectra.sheet import Sheet
from coagsurvey.spectra.titles import LOWER, Label, Title, read_label

# Rounding may part two neighbouring channels, or make them overlap, by this share of the narrower.
_EDGE_SLACK = 0.25
# Sizes that were rounded to three digits can miss equal ratios by this relative error.
_ROUNDING = 0.01
# A channel that reaches down to zero is taken to begin at this share of its upper edge.
_LOWEST_EDGE = 0.01

_OPEN_BELOW = -1  # the lower edge of a channel such as <0.523
_LARGEST_LOG_WIDTH = 100  # a cap that keeps the exponential of a faulty width finite


class Channel(NamedTuple):
    """A range of sizes in SI units. A single size, or a mere middle, has `low` equal to `high`."""

    low: float  # negative if the channel is open below
    high: float  # infinite if it is open above
    position: int  # its index in `Sheet.channels`, which are in the file's order

    @property
    def is_open(self) -> bool:
        return self.low < 0 or self.high == math.inf


def si_conversion(title: Title, where: str) -> tuple[float, Dimension]:
    """Return the factor from a title's unit to SI, and the dimension. An error names `where`."""
    try:
        return title.conversion
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def read_channels(
    path: Path, sheet: Sheet, size: Title, read_number: NumberReader
) -> list[Channel]:
    """Return the sheet's channels, by rising size.

    Args:
        size: What kind of size the channels' titles are, and its unit.
        read_number: Parses a cell, with the file's own decimal mark.
    """
    reader = _ChannelReader(path, sheet, size, read_number)
    return sorted(reader.channel(position) for position in range(len(sheet.channels)))


class _ChannelReader:
    """Reads the channels of one sheet, and looks up each unit only once."""

    def __init__(self, path: Path, sheet: Sheet, size: Title, read_number: NumberReader) -> None:
        self._path = path
        self._sheet = sheet
        self._size = size
        self._read_number = read_number
        self._where = f"{path}, line {sheet.line}"
        _, self._size_dimension = si_conversion(size, self._where)
        self._factors: dict[tuple[Title, str], float | None] = {}

    def channel(self, position: int) -> Channel:
        strip = self._sheet.channels[position]
        line = strip.line
        # A title that is no label is passed on as it is, to be parsed as a number or refused.
        label = read_label(strip.title) or Label("", strip.title, "", "")
        size = self._value(line, label.low, self._size, label.unit)
        bounds = self._sheet.bounds  # pairs (title, cells): both edges, or the widths, or nothing

        if label.inequality in (">", "≥"):
            low, high = size, math.inf
        elif label.inequality:
            low, high = _OPEN_BELOW, size
        elif label.high:
            low, high = size, self._value(line, label.high, self._size, label.unit)
        elif not bounds:
            low, high = size, size
        elif bounds[0][0].role == LOWER:
            low, high = self._edges_as_given(position, line, size)
        else:
            low, high = self._edges_from_width(position, line, size)

        has_two_edges = (label.high or bounds) and not label.inequality
        if has_two_edges and not 0 <= low < high:
            raise InputError(
                f"{self._path}, line {line}: a channel must run upwards, from a size of 0 or more. "
                "Mend its edges."
            )
        if high <= 0:
            raise InputError(
                f"{self._path}, line {line}: a size is not above 0. Mend or remove it."
            )
        return Channel(low, high, position)

    def _edges_as_given(self, position: int, line: int, middle: float) -> tuple[float, float]:
        """Read a channel's two edges. The file's first or last channel may be open above."""
        (lower_title, lower_texts), (upper_title, upper_texts) = self._sheet.bounds
        low = self._value(line, lower_texts[position], lower_title)
        is_outermost = position in (0, len(self._sheet.channels) - 1)
        if is_outermost and upper_texts[position].lower() in ("", "inf", "∞"):
            high = math.inf
        else:
            high = self._value(line, upper_texts[position], upper_title)
        if low < high and not low <= middle <= high:
            raise InputError(
                f"{self._path}, line {line}: the size lies outside its own edges. Check their "
                "values and their units."
            )
        return low, high

    def _edges_from_width(self, position: int, line: int, middle: float) -> tuple[float, float]:
        """Centre a channel on its middle: in the size, or in its logarithm for a width dlogD."""
        title, texts = self._sheet.bounds[0]
        width = self._value(line, texts[position], title)
        if not title.scale:  # which names the logarithm, if the title has one
            return max(middle - width / 2, 0), middle + width / 2
        ln_of_base = 1 if title.scale == "ln" else math.log(10)
        ratio = math.exp(min(width, _LARGEST_LOG_WIDTH) / 2 * ln_of_base)
        return middle / ratio, middle * ratio

    def _value(self, line: int, text: str, title: Title, unit_in_cell: str = "") -> float:
        """Return a size, an edge or a width in SI units."""
        number = self._read_number(line, text)
        key = title, unit_in_cell
        if key not in self._factors:
            self._factors[key] = self._factor(title, unit_in_cell)
        factor = self._factors[key]
        if factor:
            number = rounded(number * factor, 13)  # without the last digits, where the unit shows
        if number > 0 and not 1e-60 <= number <= 1e60:
            raise InputError(
                f"{self._path}, line {line}: {text} is outside the limits 1e-60 to 1e60. Check it "
                "and its unit."
            )
        return number

    def _factor(self, title: Title, unit_in_cell: str) -> float | None:
        """Return the factor to SI units, or None if there is no unit.

        The unit is the cell's own, or else its title's, or else that of the sizes. A width in the
        logarithm does not inherit that of the sizes.
        """
        is_logarithmic = bool(title.scale)
        inherited_unit = "" if is_logarithmic else self._size.unit
        unit = unit_in_cell or title.unit or inherited_unit
        factor, dimension = si_conversion(title._replace(unit=unit), self._where)
        is_like_sizes = dimension == self._size_dimension and title.kind in (None, self._size.kind)
        if not (is_logarithmic or is_like_sizes):
            raise InputError(
                f"{self._where}: {unit_in_cell or title.text!r} is no {self._size.kind} like the "
                "other sizes. Give all sizes, edges and widths as one kind of size."
            )
        return factor if unit else None


def in_equal_ratios(sizes: list[float]) -> list[float]:
    """Return the geometric sequence that was rounded to give these sizes, or else the sizes.

    The sequence is the least-squares line through ln(size) against the channel's index. It is taken
    only if it misses no size by more than rounding can explain.
    """
    import numpy as np

    indices = np.arange(len(sizes))
    logs = np.log(sizes)
    fitted = np.polyval(np.polyfit(indices, logs, 1), indices) if len(sizes) > 2 else logs
    if np.abs(fitted - logs).max() < _ROUNDING:
        return [rounded(size) for size in np.exp(fitted)]
    return sizes


def join_channels(
    path: Path, sheet: Sheet, channels: list[Channel], amounts: list[float]
) -> tuple[list[float], list[float]]:
    """Return one rising list of edges for these channels, and the amount between each two.

    Neighbours that nearly meet share an edge, halfway between their own. A wider gap becomes a
    channel with nothing in it, and a wider overlap is refused.
    """
    edges = [channels[0].low or _LOWEST_EDGE * channels[0].high]  # an edge of 0 has no logarithm
    amounts_between = []
    previous = None
    for channel, amount in zip(channels, amounts, strict=True):
        width = channel.high - channel.low
        gap = 0.0
        slack = _EDGE_SLACK * width
        if previous:
            gap = channel.low - previous.high
            slack = _EDGE_SLACK * min(width, previous.high - previous.low)
        if not width or gap < -slack:
            fault = "overlaps the one below it" if width else "has no edges, and others have"
            line = sheet.channels[channel.position].line
            raise InputError(f"{path}, line {line}: a channel {fault}. Mend its edges.")
        if gap > slack:
            edges.append(channel.low)
            amounts_between.append(0.0)
        else:
            edges[-1] += gap / 2
        edges.append(channel.high)
        amounts_between.append(amount)
        previous = channel
    return edges, amounts_between
