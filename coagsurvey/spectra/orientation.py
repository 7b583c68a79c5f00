"""Tells which way round a table of measured size distributions lies, where no title says so.

The particle sizes run either down the table's first column or along its first row. The "scans"
(the single distributions) are then its COLUMNS or its ROWS. The other of the two sequences holds
the scans' times, or just the "amounts" (measured values) at the first size. `layouts.py` and
`bare_table.py` pass both sequences to one of the four `decide_...` functions, according to what
stands in the table's corner, its top left cell. For example:

    10, 5, 4                             0,   10, 20, 40, 80
    20, 9, 8    COLUMNS, since the       0,    5,  9,  2,  1    ROWS, since the first row may be
    40, 2, 3    first column is in       60,   4,  8,  3,  1    sizes, and the first column
    80, 1, 1    equal ratios             120,  3,  7,  4,  2    cannot

The evidence is the spacing of the numbers. From the weakest to the strongest, a sequence can be

    spanning    positive, strictly monotonic, and over a wide enough range (`_spans_sizes`);
    regular     also without abrupt changes of its step (`is_regular`);
    linear      in equal steps, as both sizes and times may be (`_is_linear`);
    geometric   in equal ratios, as sizes mostly are and nothing else is (`is_geometric`).

Each `decide_...` function tries its rules in order, and returns None if both ways round remain
possible. The table is then refused until the config's key `scans` chooses.

That sizes are positive and monotonic is the only firm premise. All other rules, and the six numeric
thresholds, are heuristics that may be tuned, which changes only the tables that are accepted and
the way round in which they are read. But in doubt they must return None: a wrong answer gives a
plausible but false spectrum. tests/spectra/test_layouts.py tries them on random tables. Users'
configs depend on the words of ROWS and COLUMNS, so those must not change.
"""

import itertools
import math
from collections.abc import Sequence

# The values of the key `scans`: each row holds a scan, or each column does.
ROWS = "rows"
COLUMNS = "columns"

_LEAST_RANGE = 1.5  # an instrument's largest size is at least this many times its smallest
_LARGEST_STEP_RATIO = 4.0  # neighbouring steps between its sizes differ by less than this factor
_FIRST_STEP_SLACK = 2.0  # the factor by which the first step may lie outside the range of the rest
_ROUNDING = 0.015  # the relative error by which sizes of three digits can miss an even spacing
_LARGEST_IN_METRES = 1e-3  # numbers below this look like particle sizes in metres
_NO_COINCIDENCE = 6  # so many amounts in a row are seldom in order by chance

Numbers = Sequence[float]  # the numbers of one row or one column


def decide_without_titles(row: Numbers, column: Numbers) -> str | None:
    """Return where the scans are in a table of nothing but numbers, or None if that is in doubt.

    Both the first row and the first column begin with the table's corner cell. That is a size, or
    else a placeholder in front of a row of sizes or of times.
    """
    if is_geometric(column):
        return COLUMNS
    if is_geometric(row):
        return ROWS
    if not may_be_sizes(row[1:]):  # which leaves the column, with or without its corner
        column_is_in_order = is_monotonic(column) or is_monotonic(column[1:])
        return COLUMNS if column_is_in_order else None

    # The row may hold the sizes. The corner shows that it does not, if it fits only the column.
    corner_fits_row = is_placeholder(row[0]) or _begins_with_a_size(row)
    if not corner_fits_row and _spans_sizes(column):
        return COLUMNS
    # So does a column that is unlike times, beside a row that is unlike sizes.
    if _begins_with_a_size(column) and not _is_linear(column) and not is_regular(row[1:]):
        return COLUMNS

    column_may_be_sizes = is_regular(column) or is_regular(column[1:])
    if not column_may_be_sizes:
        return ROWS
    # Two rows are more likely the sizes and one scan than a spectrum of only two sizes.
    is_single_scan = len(column) == 2 and is_geometric(row[1:])
    return ROWS if is_single_scan else None


def decide_below_header(header: Numbers, column: Numbers, corner_names_sizes: bool) -> str | None:
    """Return where the scans are under a header of numbers, or None if that is in doubt.

    Args:
        header: The numbers in the header, after its corner cell.
        column: The first number of each row below it.
        corner_names_sizes: The corner has a title such as "Dp", which is usually that of the column
            below it.
    """
    if are_scan_numbers(header) or not may_be_sizes(header):
        return COLUMNS
    if is_geometric(column) and not is_geometric(header):
        return COLUMNS
    if not is_regular(column):
        return ROWS
    column_may_be_times = is_geometric(header) and _is_linear(column)
    return COLUMNS if corner_names_sizes and not column_may_be_times else None


def decide_after_time(header: Numbers, column: Numbers) -> str | None:
    """Return where the scans are if the corner is the title of a time, or None if in doubt.

    That is usually the title of the column below it, which makes the rows the scans.
    """
    if not is_regular(column):
        return ROWS
    if min(header) <= 0:  # which no size is
        return COLUMNS
    if is_geometric(header) or _is_linear(column):
        return ROWS
    looks_transposed = is_geometric(column) or _is_linear(header)
    return None if looks_transposed else ROWS


def decide_after_two_zeros(header: Numbers, column: Numbers) -> str | None:
    """Return ROWS if a header that follows two zeros holds sizes, or None if that is in doubt.

    The `.sum` format begins with two zeros and the sizes in metres. But the zeros could also be a
    placeholder and the time of the first scan.
    """
    are_metres = max(header) < _LARGEST_IN_METRES
    if are_metres or is_geometric(header) or not is_regular(column):
        return ROWS
    return None


def first_row_holds_times(row: Numbers, column: Numbers) -> bool:
    """Return whether the first row holds times, given that the scans are the columns.

    Otherwise it holds the amounts at the first size. Both sequences begin with the corner cell.
    """
    if not is_placeholder(row[0]) or not _is_rising(row[1:]) or _is_evenly_spaced(column):
        return False
    begins_at_zero = len(row) > 2 and row[1] == 0
    return begins_at_zero or not _begins_with_a_size(column)


def first_column_holds_times(row: Numbers, column: Numbers) -> bool:
    """Return whether the first column holds times, given that the scans are the rows.

    Otherwise it holds the amounts at the first size. Both sequences begin with the corner cell.
    """
    if _begins_with_a_size(row):  # the corner could be a size, so all signs must point to times
        return is_placeholder(row[0]) and _rises_evenly(column[1:]) and not _is_evenly_spaced(row)
    return is_placeholder(row[0]) or not is_monotonic(row) or _rises_evenly(column[1:])


def is_placeholder(value: float) -> bool:
    """Return whether a number may only fill the corner of a table, as 0, 1 or -999 often do."""
    return value <= 0 or value == 1


def are_scan_numbers(values: Numbers) -> bool:
    """Return whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(list(values) == list(range(first, len(values) + first)) for first in (0, 1))


def are_too_close(values: Numbers) -> bool:
    """Return whether three or more values span too small a range to be an instrument's sizes."""
    return len(values) > 2 and 0 < max(values) < _LEAST_RANGE * min(values)


def are_like_times(values: Numbers) -> bool:
    """Return whether the values begin with an interval and its double, and go on evenly."""
    return _is_evenly_spaced(values) and math.isclose(values[1], 2 * values[0], rel_tol=_ROUNDING)


def may_be_sizes(values: Numbers) -> bool:
    """Return whether the values could be sizes. A short sequence must be regular to count."""
    if len(values) >= _NO_COINCIDENCE:
        return _spans_sizes(values)
    return len(values) > 2 and is_regular(values)


def is_regular(values: Numbers) -> bool:
    """Return whether the values are spaced as an instrument's sizes are.

    Their steps must change only gradually, either in the values or in their logarithms.
    """
    if not _spans_sizes(values):
        return False
    return _has_gradual_steps(values) or _has_gradual_steps(_logs(values))


def is_geometric(values: Numbers) -> bool:
    """Return whether four or more values are in equal ratios, as times and amounts seldom are."""
    if len(values) < 4 or not _spans_sizes(values) or _is_linear(values):
        return False
    logs = _logs(values)
    pairs = zip(logs, _in_equal_steps(logs), strict=True)
    return all(abs(log - even) < _ROUNDING for log, even in pairs)


def is_monotonic(values: Numbers) -> bool:
    """Return whether the values strictly rise, or strictly fall."""
    steps = _steps(values)
    return all(step > 0 for step in steps) or all(step < 0 for step in steps)


def _begins_with_a_size(values: Numbers) -> bool:
    """Return whether the values are like sizes, the first included: its step is like the others."""
    if len(values) < 3 or not _spans_sizes(values):
        return False
    if _is_evenly_spaced(values):
        return True
    first, *others = [abs(step) for step in _steps(_logs(values))]
    return min(others) / _FIRST_STEP_SLACK < first < _FIRST_STEP_SLACK * max(others)


def _spans_sizes(values: Numbers) -> bool:
    """Return whether the values are positive, finite and monotonic, and cover _LEAST_RANGE."""
    if len(values) < 2 or not (is_monotonic(values) and min(values) > 0):
        return False
    covers_range = _LEAST_RANGE * min(values) <= max(values) < math.inf
    # Nearly equal values can have equal logarithms, and `_has_gradual_steps` divides by the steps.
    return covers_range and is_monotonic(_logs(values))


def _is_evenly_spaced(values: Numbers) -> bool:
    """Return whether the values are like sizes in equal ratios or in equal steps."""
    return _spans_sizes(values) and (is_geometric(values) or _is_linear(values))


def _is_linear(values: Numbers) -> bool:
    pairs = zip(values, _in_equal_steps(values), strict=True)
    return all(math.isclose(value, even, rel_tol=_ROUNDING) for value, even in pairs)


def _is_rising(values: Numbers) -> bool:
    return all(step > 0 for step in _steps(values))


def _rises_evenly(values: Numbers) -> bool:
    return len(values) > 2 and _is_rising(values) and _is_linear(values)


def _has_gradual_steps(values: Numbers) -> bool:
    ratios = (step / next_step for step, next_step in itertools.pairwise(_steps(values)))
    return all(1 / _LARGEST_STEP_RATIO < ratio < _LARGEST_STEP_RATIO for ratio in ratios)


def _in_equal_steps(values: Numbers) -> list[float]:
    """Return as many values, in equal steps from the same first one to the same last one."""
    step = (values[-1] - values[0]) / (len(values) - 1)
    return [values[0] + k * step for k in range(len(values))]


def _steps(values: Numbers) -> list[float]:
    return [after - before for before, after in itertools.pairwise(values)]


def _logs(values: Numbers) -> list[float]:
    return [math.log(value) for value in values]
