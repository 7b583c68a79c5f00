"""Numbers as a physicist writes them: 2.07629(12), 0.670(19), 1230(40) and 6.02(22)e-5.

The brackets hold the error in the last digits. A power of ten is used only for a value that would
else begin or end with a long row of zeros. The tables, the report and the figures all use this
notation, and CSV and JSON do not.

An error is rounded up, to one or two figures, and the value is rounded to the same decimal place.
That must stay, so that no value looks more precise than it is. The thresholds are a matter of
taste, and change only how a number is written. But `_TWO_FIGURES_BELOW` must lie between 10 and
100, and `number_parts` must be able to read whatever is written.
"""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

# Values between these two are written without a power of ten.
_SMALLEST_FIXED = 1e-3
_LARGEST_FIXED = 1e6
_LARGEST_PADDED = 1e5  # below this, a rounded value may be filled up with zeros, as in 1230(40)
# A value that is zero within its error is written 0.000...(1) down to this power of ten.
_FINEST_ZERO = -10
_MOST_SETTING_DIGITS = 12  # settings that agree to this many significant digits count as the same
_LEAST_RELATIVE_ERROR = 1e-10  # no error is shown as less than this share of its value
_TWO_FIGURES_BELOW = 30  # an error keeps two figures if they are less than this, and else one
# A decimal or a fraction, with any error in brackets; and then any power of ten.
_NUMBER = re.compile(r"(-?[\d./]+(?:\(\d+\))?)(?:e\+?(-?\d+))?", re.ASCII)


def with_error(value: float, error: float) -> str:
    """Return the value with its error, which is rounded up, in its last digits."""
    place, digits = _last_place(value, error)  # the error shown is digits * 10^place
    rounded = round(value, -place) + 0.0  # which turns -0.0 into 0.0
    size = abs(rounded)
    if place > 0:  # the last digit that counts stands for tens or more
        if max(size, error) < _LARGEST_PADDED:
            return f"{rounded:.0f}({digits * 10**place})"
    elif _SMALLEST_FIXED <= size < _LARGEST_FIXED or (size <= error and place >= _FINEST_ZERO):
        return f"{rounded:.{-place}f}({digits})"

    # The power of ten is that of the leading digit of the value or the error, whichever is higher.
    # The factor keeps an exact power of ten from being rounded into the decade below.
    value_place = math.floor(math.log10(size * (1 + 1e-12))) if size else place
    error_place = place + 1 if digits >= 10 else place
    power = max(value_place, error_place)
    return f"{rounded / 10.0**power:.{power - place}f}({digits})e{power}"


def _last_place(value: float, error: float) -> tuple[int, int]:
    """Return the power of ten of the last digit that is shown, and the error in that unit.

    An error of 0.0123 gives (-3, 13), and one of 0.0456 gives (-2, 5).
    """
    error = max(error, _LEAST_RELATIVE_ERROR * abs(value), 1e-300)  # never 0, for the logarithm
    place = math.floor(math.log10(error)) - 1  # that of the error's second figure
    digits = math.ceil(error / 10.0**place - 1e-9)  # a rounding error must not round it up
    if digits >= _TWO_FIGURES_BELOW:
        return place + 1, math.ceil(digits / 10)
    return place, digits


def beside(prediction: float, value: float | None, error: float | None) -> str:
    """Return a prediction to four decimals, or to more if the measured value beside it has more.

    It is rounded to no fewer than three significant digits.
    """
    if not prediction:
        return "0"
    place = -4
    if value is not None and error is not None:
        measured_place, _ = _last_place(value, error)
        place = min(measured_place, place)
    leading_place = math.floor(math.log10(abs(prediction)))
    return plain_number(prediction, digits=max(leading_place - place + 1, 3))


def digits_to_tell_apart(values: Iterable[float]) -> int:
    """Return how many digits it takes, from six on, for different settings to look different."""
    different = {f"{value:.{_MOST_SETTING_DIGITS}g}": value for value in values}
    for digits in range(6, _MOST_SETTING_DIGITS):
        if len({f"{value:.{digits}g}" for value in different.values()}) == len(different):
            return digits
    return _MOST_SETTING_DIGITS


def plain_number(value: float, digits: int = 6) -> str:
    """Return a number that has no error, such as a setting: 0.25, 86400 or 1e-30."""
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or _SMALLEST_FIXED <= abs(rounded) < _LARGEST_FIXED or not math.isfinite(value):
        return f"{rounded:.15g}"
    mantissa, _, power = f"{rounded:.{digits - 1}e}".partition("e")
    return f"{float(mantissa):.15g}e{int(power)}"


class NumberParts(NamedTuple):
    digits: str  # with the sign and the error. It is empty for a bare power of ten.
    power: int | None  # of ten, or None if the number is written without one


def number_parts(cell: str) -> NumberParts | None:
    """Take a number of a table apart for typesetting. Return None if the cell is no number."""
    found = _NUMBER.fullmatch(cell)
    if not found:
        return None
    digits, power = found.groups()
    if not power:
        return NumberParts(digits, None)
    return NumberParts("" if digits == "1" else digits, int(power))
