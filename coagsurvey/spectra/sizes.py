"""The sizes of a sheet's channels, as numbers in SI units."""

import functools
import math
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.dimensions import Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.csv_numbers import Numbers
from coagsurvey.spectra.sheet import Sheet
from coagsurvey.spectra.titles import LOWER, Label, Title, read_label

_SLACK = 0.25  # of its width: how far rounding may part a channel from the next, or overlap it
_ROUNDING = 0.01  # by which sizes of three digits can miss equal ratios
_SMALLEST = 0.01  # of its upper edge: where a channel that reaches to zero is taken to begin


class Channel(NamedTuple):
    """A single size, or a channel's middle, has the same `low` and `high`."""

    low: float
    high: float
    place: int  # in the sheet

    @property
    def is_open(self) -> bool:
        return self.low < 0 or self.high == math.inf


def converted(title: Title, where: str) -> tuple[float, Dimension]:
    try:
        return title.conversion
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def read_channels(path: Path, sheet: Sheet, size: Title, numbers: Numbers) -> list[Channel]:
    """By size."""
    where, channels = f"{path}, line {sheet.line}", []
    dimension = converted(size, where)[1]

    @functools.cache
    def factor(title: Title, unit: str) -> float | None:
        title = title._replace(unit=unit or title.unit or size.unit * (not title.scale))
        found = converted(title, where)
        if not title.scale and (found[1] != dimension or title.kind not in (None, size.kind)):
            raise InputError(f"{where}: {unit or title.text!r} is no {size.kind}")
        return found[0] if title.unit else None

    def value(line: int, text: str, title: Title, unit: str = "") -> float:
        number, scale = numbers(line, text), factor(title, unit)
        number = rounded(number * scale, 13) if scale else number
        if number > 0 and not 1e-60 <= number <= 1e60:
            raise InputError(f"{path}, line {line}: {text} is outside the limits 1e-60 to 1e60")
        return number

    for index, strip in enumerate(sheet.channels):
        line, label = strip.line, read_label(strip.title) or Label("", strip.title, "", "")
        low = high = value(line, label.low, size, label.unit)
        bounds = [(title, texts[index]) for title, texts in sheet.bounds]
        if label.open:
            low, high = (low, math.inf) if label.open in ">≥" else (-1, high)
        elif label.high:
            high = value(line, label.high, size, label.unit)
        elif bounds and bounds[0][0].role == LOWER:
            top = bounds[1][1].lower() in ("", "inf", "∞") and index + 1 in (1, len(sheet.channels))
            middle, low = low, value(line, bounds[0][1], bounds[0][0])
            high = math.inf if top else value(line, bounds[1][1], bounds[1][0])
            if low < high and not low <= middle <= high:
                raise InputError(f"{path}, line {line}: the size lies outside its own edges")
        elif bounds:
            ((title, text),), middle = bounds, low
            low, high = _about(middle, value(line, text, title), title.scale)
        if (label.high or bounds) and not (label.open or 0 <= low < high):
            raise InputError(f"{path}, line {line}: a channel must run from 0 or more, upwards")
        if high <= 0:
            raise InputError(f"{path}, line {line}: a size not above 0")
        channels.append(Channel(low, high, index))
    return sorted(channels)


def _about(middle: float, width: float, scale: str | None) -> tuple[float, float]:
    if not scale:
        return max(middle - width / 2, 0), middle + width / 2
    ratio = math.exp(min(width, 100) / 2 * (1 if scale == "ln" else math.log(10)))
    return middle / ratio, middle * ratio


def in_equal_ratios(sizes: list[float]) -> list[float]:
    """Those that were rounded to give these, if there are any."""
    import numpy as np

    places, logs = np.arange(len(sizes)), np.log(sizes)
    even = np.polyval(np.polyfit(places, logs, 1), places) if len(sizes) > 2 else logs
    return [rounded(x) for x in np.exp(even)] if np.abs(even - logs).max() < _ROUNDING else sizes


def joined(
    path: Path, sheet: Sheet, channels: list[Channel], amounts: list[float]
) -> tuple[list[float], list[float]]:
    """The edges, and the amounts between them. A gap becomes a channel with nothing in it."""
    edges, filled = [channels[0].low or _SMALLEST * channels[0].high], []
    for before, channel, amount in zip([None, *channels], channels, amounts, strict=False):
        gap = channel.low - before.high if before else 0
        narrower = min(each.high - each.low for each in (channel, before or channel))
        if gap < -_SLACK * narrower or channel.low == channel.high:
            fault = "overlaps the one below it" if narrower else "has no edges, and others have"
            raise InputError(
                f"{path}, line {sheet.channels[channel.place].line}: a channel {fault}"
            )
        if gap > _SLACK * narrower:
            edges.append(channel.low)
            filled.append(0.0)
        else:
            edges[-1] += gap / 2
        edges.append(channel.high)
        filled.append(amount)
    return edges, filled
