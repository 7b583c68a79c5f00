"""A value with its error in the last digits: 2.07629(12)."""

import math
from collections.abc import Sequence

_LARGEST_FIXED = 1e7


def _rounding(value: float, error: float) -> tuple[int, int]:
    """The place of the last digit, and the error in it: two figures below 30, and else one."""
    error = max(error, 1e-10 * abs(value), 1e-300)
    place = math.floor(math.log10(error)) - 1
    digits = math.ceil(error / 10.0**place - 1e-9)
    return (place + 1, math.ceil(digits / 10)) if digits >= 30 else (place, digits)


def _suits_fixed(value: float, error: float) -> bool:
    lowest = -12 if abs(value) > 1e-3 else -6
    return lowest <= _rounding(value, error)[0] <= 0 and abs(value) < _LARGEST_FIXED


def with_error(value: float, error: float, fixed: bool | None = None) -> str:
    """The error is rounded up."""
    place, digits = _rounding(value, error)
    if _suits_fixed(value, error) if fixed is None else fixed:
        return f"{value:.{-place}f}({digits})"
    shown = abs(round(value, -place)) * (1 + 1e-12)
    power = max(math.floor(math.log10(shown or 10.0**place)), place + 1)
    return f"{value / 10.0**power:.{power - place}f}({digits})e{power}"


def with_errors(pairs: Sequence[tuple[float, float]]) -> list[str]:
    """In one notation."""
    fixed = all(_suits_fixed(*pair) for pair in pairs)
    return [with_error(*pair, fixed) for pair in pairs]


def plain_numbers(values: Sequence[float]) -> list[str]:
    """Settings, in one notation."""
    texts = [f"{value:g}" for value in values]
    if not any("e" in text for text in texts):
        return texts
    parts = (f"{value:.5e}".partition("e") for value in values)
    return [f"{float(digits):g}e{power}" if float(digits) else "0" for digits, _, power in parts]
