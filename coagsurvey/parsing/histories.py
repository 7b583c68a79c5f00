"""Reads a history: a parameter of the config's formulas (under `params`) that changes in time.

A history has one of three forms, and is returned as a `TimeSeries`, in SI units:

    {linear: {0 s: 900 K, 2 s: 300 K}}          a straight line between the times
    {stepwise: {0 min: 95 /s, 30 min: 20 /s}}   each value holds from its time on
    {file: log.csv, column: pressure}           a straight line between the rows of a file

The first two also take a list of [time, value] pairs. The file is read by `parsing/logs.py`.
In every function here, `key` is the parameter's name, and a `Node` is a part of the config's YAML
tree: a scalar (`text`), a list (`items`) or a mapping (`pairs`).

Users' configs depend on these forms and their words, so they must not change. The interpolation
needs times that rise strictly, and values of one dimension, so those checks must stay. The test for
a decimal comma only improves a message, and all messages can be reworded.
"""

import itertools
from collections.abc import Sequence

from coagsurvey.core import limits
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension, SIValue
from coagsurvey.core.errors import InputError
from coagsurvey.core.timed import LINEAR, STEPWISE, TimeSeries
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, axis
from coagsurvey.parsing.dates import ORDERS
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Schema
from coagsurvey.parsing.logs import read_log

_FILE = "file"
_COLUMN = "column"
_DATES = "dates"
_WORDS = (LINEAR, STEPWISE, _FILE, _COLUMN, _DATES)
# The JSON Schema of a history, for editors. It must list the same words as _WORDS.
HISTORY: Schema = {
    "type": "object",
    "properties": {
        LINEAR: {"type": ["object", "array"]},
        STEPWISE: {"type": ["object", "array"]},
        _FILE: {"type": "string"},
        _COLUMN: {"type": "string"},
        _DATES: {"enum": list(ORDERS)},
    },
    "additionalProperties": False,
}


def values_or_history(node: Node, key: str) -> Sequence[Node]:
    """Return a node for each value of a parameter that may be swept.

    A mapping is a range of values if it has a word such as `from`. Any other is a history, which
    counts as one value.
    """
    words = {(word.text or "").lower() for word, _ in node.pairs or ()}
    is_history = words and words.isdisjoint(RANGE_WORDS)
    return [node] if is_history else axis(node, key)


def read_history(node: Node, key: str) -> TimeSeries:
    """Return the history that a mapping gives, in any of the three forms."""

    def read_word(word: Node) -> str:
        if (word.text or "")[:1].isdigit():
            raise word.error(
                f"the history of {key} does not say how it goes between its times. Put its times "
                "and values under `linear` or `stepwise`."
            )
        return values.word(word, f"the history of {key}", _WORDS)

    given = {word: value for word, (_, value) in values.entries(node, key, read_word).items()}
    for kind in (LINEAR, STEPWISE):
        if given.keys() == {kind}:
            return _read_typed_out(kind, given[kind], key)
    if _FILE not in given or LINEAR in given or STEPWISE in given:
        raise node.error(
            f"the history of {key} needs one of `linear`, `stepwise` and `file`. Give just one, "
            "and `column` or `dates` only beside `file`."
        )

    path = values.path(given[_FILE], _FILE)
    column = values.scalar(given[_COLUMN], _COLUMN) if _COLUMN in given else key
    date_order = values.word(given[_DATES], _DATES, ORDERS) if _DATES in given else None
    try:
        history, warnings = read_log(path, [column], date_order)
    except InputError as error:
        raise node.error(str(error)) from None
    node.remarks[:] = warnings
    return history


def _read_typed_out(kind: str, node: Node, key: str) -> TimeSeries:
    """Return a history whose times and values stand in the config. `kind` is its interpolation."""
    rows: Sequence[Sequence[Node]] = node.pairs or [item.items or () for item in node.items or ()]
    if not rows or any(len(row) != 2 for row in rows):
        raise node.error(
            f"{key}: `{kind}` needs times and values. Write them like {{0 s: 300 K, 1 h: 280 K}}."
        )
    if len(rows) > limits.HISTORY_ROWS:
        raise node.error(
            f"{key} has more times than the limit of {limits.HISTORY_ROWS:,}. Thin them out."
        )
    _refuse_decimal_commas(rows)

    time_nodes = [time for time, _ in rows]
    times, time_dimension = _read_quantities(time_nodes, f"a time of {key}")
    if time_dimension is not None and time_dimension not in (PLAIN, TIME):
        raise node.error(f"a time of {key} {time_dimension.mismatch(TIME)}.")
    for (before, now), time_node in zip(itertools.pairwise(times), time_nodes[1:], strict=True):
        if not before < now:
            raise time_node.error(
                f"the times of {key} must rise, and {time_node.text} does not. "
                "Sort them, and give each time only once."
            )

    parameter_values, dimension = _read_quantities([value for _, value in rows], key)
    return TimeSeries(kind, times, parameter_values, dimension or PLAIN, time_dimension)


def _refuse_decimal_commas(rows: Sequence[Sequence[Node]]) -> None:
    """Refuse {0: 1,5}, which YAML reads as the entry 0: 1 and then a time 5 with no value."""
    for (_, previous_value), (time, value) in itertools.pairwise(rows):
        if value.text == "" and (previous_value.text or "")[-1:].isdigit():
            joined = f"{previous_value.text},{time.text}"
            raise time.error(
                f"{time.text} has no value, or {joined!r} has {values.comma_advice(joined)}"
            )


def _read_quantities(nodes: list[Node], what: str) -> tuple[tuple[float, ...], Dimension | None]:
    """Return the nodes' values in SI units, and the dimension that they must all share.

    A 0 with no unit fits any dimension. If all the values are such, the dimension is None.
    """
    measures = [values.measure(node, what) for node in nodes]
    numbers = tuple(measure.value for measure in measures)
    bare_zero = SIValue(0)
    with_dimension = [
        (node, measure.dimension)
        for node, measure in zip(nodes, measures, strict=True)
        if measure != bare_zero
    ]
    if not with_dimension:
        return numbers, None

    first_node, first_dimension = with_dimension[0]
    for node, dimension in with_dimension:
        if not dimension.matches(first_dimension):
            fault = dimension.mismatch(first_dimension)
            raise node.error(f"{what}: {node.text} {fault}, as {first_node.text} is.")
    return numbers, first_dimension
