"""Tells which way round a table of numbers lies, where no title says so.

An instrument's sizes rise or fall steadily, mostly in equal ratios. Times rise too, so they can be
taken for sizes, and so can the amounts in one channel. Where both ways round are possible, the
table is refused, and the config's `scans` must choose.
"""

import itertools
import math
from collections.abc import Sequence

ROWS, COLUMNS = "rows", "columns"  # that each hold a scan

_LEAST_RANGE = 1.5  # of an instrument: its largest size over its smallest
_LARGEST_CHANGE = 4.0  # the ratio of two neighbouring steps between its sizes
_SLACK = 2.0  # by which the first step may be longer or shorter than all the others
_ROUNDING = 0.015  # by which sizes of three digits can miss an even spacing
_LARGEST_IN_METRES = 1e-3
_NO_COINCIDENCE = 6  # so many amounts in a row are seldom in order

Numbers = Sequence[float]


def of_untitled(row: Numbers, column: Numbers) -> str | None:
    """Return where the scans are, or None if that is in doubt.

    Both the first row and the first column begin with the table's first cell. That is a size, or
    else a placeholder in front of a row of sizes or of times.
    """
    if is_geometric(column):
        return COLUMNS
    if is_geometric(row):
        return ROWS
    if not may_be_sizes(row[1:]):
        return COLUMNS if is_monotonic(column) or is_monotonic(column[1:]) else None
    # The first cell is a size of the column, and would be out of place in the row.
    if not (is_placeholder(row[0]) or begins_with_a_size(row)) and _spans_sizes(column):
        return COLUMNS
    if begins_with_a_size(column) and not (_is_linear(column) or is_regular(row[1:])):
        return COLUMNS
    if is_regular(column) or is_regular(column[1:]):
        return ROWS if len(column) == 2 and is_geometric(row[1:]) else None
    return ROWS


def below_header(header: Numbers, column: Numbers, is_titled_as_sizes: bool) -> str | None:
    """Return where the scans are under a header of numbers, or None if that is in doubt.

    Args:
        is_titled_as_sizes: The first cell of the header names a size, which is usually the title of
            the column below it.
    """
    if counts_scans(header) or is_geometric(column) and not is_geometric(header):
        return COLUMNS
    if not may_be_sizes(header):
        return COLUMNS
    if not is_regular(column):
        return ROWS
    may_be_times = is_geometric(header) and _is_linear(column)
    return COLUMNS if is_titled_as_sizes and not may_be_times else None


def behind_a_time(header: Numbers, column: Numbers) -> str | None:
    """Return where the scans are if the first cell is the title of a time, or None if in doubt.

    That is usually the title of the column below it.
    """
    if not is_regular(column):
        return ROWS
    if min(header) <= 0:
        return COLUMNS
    if is_geometric(header) or not is_geometric(column) and not _is_linear(header):
        return ROWS
    return ROWS if _is_linear(column) else None


def behind_two_zeros(header: Numbers, column: Numbers) -> str | None:
    """Return ROWS for a .sum file, or None if its zeros may be a placeholder and a first time."""
    are_metres = max(header) < _LARGEST_IN_METRES
    return ROWS if are_metres or is_geometric(header) or not is_regular(column) else None


def begins_with_times(row: Numbers, column: Numbers) -> bool:
    """Return whether the first row holds the times of a table with a scan in each column."""
    if not (is_placeholder(row[0]) and _is_in_order(row[1:])) or is_even(column):
        return False
    return not begins_with_a_size(column) or (len(row) > 2 and row[1] == 0)


def has_times_in_front(row: Numbers, column: Numbers) -> bool:
    """Return whether the first column holds the times of a table with a scan in each row."""
    if not begins_with_a_size(row):
        return is_placeholder(row[0]) or not is_monotonic(row) or _rises_evenly(column[1:])
    return is_placeholder(row[0]) and _rises_evenly(column[1:]) and not is_even(row)


def begins_with_a_size(values: Numbers) -> bool:
    """Return whether the step from the first of these to the second is like the others."""
    if len(values) < 3 or not _spans_sizes(values):
        return False
    first, *others = map(abs, _steps(_logs(values)))
    return is_even(values) or min(others) / _SLACK < first < _SLACK * max(others)


def is_placeholder(value: float) -> bool:
    """Return whether this may be a cell that only fills a corner of the table."""
    return value <= 0 or value == 1


def counts_scans(values: Numbers) -> bool:
    return any(list(values) == list(range(first, len(values) + first)) for first in (0, 1))


def are_too_close(values: Numbers) -> bool:
    """Return whether these span too small a range to be an instrument's sizes."""
    return len(values) > 2 and 0 < max(values) < _LEAST_RANGE * min(values)


def are_like_times(values: Numbers) -> bool:
    """Return whether these begin with an interval and its double, and go on evenly."""
    return is_even(values) and math.isclose(values[1], 2 * values[0], rel_tol=_ROUNDING)


def _is_in_order(values: Numbers) -> bool:
    return all(step > 0 for step in _steps(values))


def _rises_evenly(values: Numbers) -> bool:
    return len(values) > 2 and _is_in_order(values) and _is_linear(values)


def is_monotonic(values: Numbers) -> bool:
    steps = _steps(values)
    return all(step > 0 for step in steps) or all(step < 0 for step in steps)


def is_regular(values: Numbers) -> bool:
    """Return whether these are spaced as an instrument's sizes are."""
    if not _spans_sizes(values):
        return False
    return any(
        all(1 / _LARGEST_CHANGE < one / other < _LARGEST_CHANGE for one, other in steps)
        for steps in (itertools.pairwise(_steps(each)) for each in (values, _logs(values)))
    )


def may_be_sizes(values: Numbers) -> bool:
    if len(values) >= _NO_COINCIDENCE:
        return _spans_sizes(values)
    return len(values) > 2 and is_regular(values)


def is_geometric(values: Numbers) -> bool:
    """Return whether these are in equal ratios, as times and amounts hardly ever are."""
    if len(values) < 4 or not _spans_sizes(values) or _is_linear(values):
        return False
    logs = _logs(values)
    return all(abs(log - even) < _ROUNDING for log, even in zip(logs, _even(logs), strict=True))


def is_even(values: Numbers) -> bool:
    """Return whether these are sizes in equal ratios or at equal distances."""
    return _spans_sizes(values) and (is_geometric(values) or _is_linear(values))


def _is_linear(values: Numbers) -> bool:
    pairs = zip(values, _even(values), strict=True)
    return all(math.isclose(value, even, rel_tol=_ROUNDING) for value, even in pairs)


def _spans_sizes(values: Numbers) -> bool:
    if len(values) < 2 or not (is_monotonic(values) and min(values) > 0):
        return False
    return _LEAST_RANGE * min(values) <= max(values) < math.inf and is_monotonic(_logs(values))


def _even(values: Numbers) -> list[float]:
    step = (values[-1] - values[0]) / (len(values) - 1)
    return [values[0] + k * step for k in range(len(values))]


def _steps(values: Numbers) -> list[float]:
    return [after - before for before, after in itertools.pairwise(values)]


def _logs(values: Numbers) -> list[float]:
    return [math.log(value) for value in values]
