"""Reads the history of a parameter: typed out, or from a log."""

from collections.abc import Sequence

from coagsurvey.core import limits
from coagsurvey.core.dimensions import PLAIN, TIME, Dimension, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.timed import LINEAR, STEPWISE, Timed
from coagsurvey.parsing import values
from coagsurvey.parsing.axes import RANGE_WORDS, axis
from coagsurvey.parsing.dates import ORDERS
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.key import Schema
from coagsurvey.parsing.logs import read_log

_FILE, _COLUMN, _DATES = "file", "column", "dates"
_WORDS = (LINEAR, STEPWISE, _FILE, _COLUMN, _DATES)
HISTORY: Schema = {
    "type": "object",
    "properties": {kind: {"type": ["object", "array"]} for kind in (LINEAR, STEPWISE)}
    | {_FILE: {"type": "string"}, _COLUMN: {"type": "string"}, _DATES: {"enum": list(ORDERS)}},
    "additionalProperties": False,
}


def values_or_history(node: Node, key: str) -> Sequence[Node]:
    """A history is one value, and any other mapping a range."""
    names = [(name.text or "").lower() for name, _ in node.pairs or ()]
    return [node] if names and not {*names} & {*RANGE_WORDS} else axis(node, key)


def read_history(node: Node, key: str) -> Timed:
    def word(name: Node) -> str:
        if (name.text or "")[:1].isdigit():
            raise name.error(f"{key}: put its times and values under `linear` or `stepwise`")
        return values.word(name, f"the history of {key}", _WORDS)

    given = {name: value for name, (_, value) in values.entries(node, key, word).items()}
    if len(given) == 1 and (kind := next(iter(given))) in (LINEAR, STEPWISE):
        return _typed(kind, given[kind], key)
    if _FILE not in given or given.keys() & {LINEAR, STEPWISE}:
        raise node.error(f"the history of {key} needs one of `linear`, `stepwise` and `file`")
    path = values.path(given[_FILE], _FILE)
    column = values.scalar(given[_COLUMN], _COLUMN) if _COLUMN in given else key
    dates = values.word(given[_DATES], _DATES, ORDERS) if _DATES in given else None
    try:
        history, node.remarks[:] = read_log(path, [column], dates)
    except InputError as error:
        raise node.error(str(error)) from None
    return history


def _typed(kind: str, node: Node, key: str) -> Timed:
    rows: Sequence[Sequence[Node]] = node.pairs or [item.items or () for item in node.items or ()]
    if not rows or any(len(row) != 2 for row in rows):
        raise node.error(
            f"{key}: `{kind}` needs times and values, as in {{0 s: 300 K, 1 h: 280 K}}"
        )
    if len(rows) > limits.HISTORY_ROWS:
        raise node.error(f"{key} has more times than the limit of {limits.HISTORY_ROWS:,}")
    for (_, before), (time, value) in zip(rows, rows[1:], strict=False):
        if value.text == "" and (before.text or "")[-1:].isdigit():
            joined = f"{before.text},{time.text}"
            raise time.error(
                f"{time.text} has no value, or {joined!r} has {values.comma_advice(joined)}"
            )
    times, unit = _column([row[0] for row in rows], f"a time of {key}")
    if unit not in (None, PLAIN, TIME):
        raise node.error(f"a time of {key} {(unit or PLAIN).mismatch(TIME)}")
    for earlier, now, row in zip(times, times[1:], rows[1:], strict=False):
        if not earlier < now:
            raise row[0].error(f"the times of {key} must rise, and {row[0].text} does not")
    found, dimension = _column([row[1] for row in rows], key)
    return Timed(kind, times, found, dimension or PLAIN, unit)


def _column(nodes: list[Node], what: str) -> tuple[tuple[float, ...], Dimension | None]:
    """A bare 0 takes the others' unit."""
    found = [values.measure(node, what) for node in nodes]
    stated = [pair for pair in zip(nodes, found, strict=True) if pair[1] != Measure(0)]
    for node, (_, dimension) in stated:
        if not dimension.matches(stated[0][1].dimension):
            mismatch = dimension.mismatch(stated[0][1].dimension)
            raise node.error(f"{what}: {node.text} {mismatch}, as {stated[0][0].text} is")
    return tuple(each.value for each in found), stated[0][1].dimension if stated else None
