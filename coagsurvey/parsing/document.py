"""Turns a config into a tree of `Node`s, each of which knows the line that it came from.

`parse_yaml` builds the tree from YAML text, and `from_python` builds the same tree from the
keyword arguments of `coagsurvey.solve`. All later steps see only nodes.

Every scalar is left as the text that was typed. YAML's own typing is not used, because only the
key knows what its value should be, and because 1/3 and 0.1 are to be read exactly
(`parsing/values.py` does that).

The tree is built from the events of ruamel.yaml's parser, and not by its loader. So the limits on
depth and size in `core/limits.py` apply while the text is read, and a small file cannot fill the
memory through aliases of aliases. (The alias *a repeats the value that the anchor &a marks.)

Those two properties must stay: scalars remain text, and the limits are checked as the tree grows.
`from_python` must give the same tree as the equivalent YAML, so that both describe the same run.
_LONG_TEXT and the wording of the messages are free to change.
"""

import contextlib
import datetime
import numbers
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from coagsurvey.core import limits
from coagsurvey.core.errors import InputError
from coagsurvey.parsing.text import tidy

# Text with more characters goes to the parser in C. The one in Python reads this many in a fifth
# of a second. The choice affects only the speed.
_LONG_TEXT = 20_000
# The standard tags !!str, !!int, !!float, !!map and !!seq, which are accepted and ignored.
_HARMLESS_TAG = r".*2002:(str|int|float|map|seq)"
BACKSLASH_ADVICE = (
    "In double quotes YAML reads a backslash as an escape, so put a path in single quotes, or "
    "write it with forward slashes."
)


@dataclass(eq=False)
class Node:
    """A scalar, a list, a mapping or a Python function in a config.

    Exactly one of `text`, `items`, `pairs` and `function` is set. Nodes are compared by identity,
    and a YAML alias is the very node that its anchor names.
    """

    where: str  # the place with which a message begins, such as "config.yaml, line 3"
    text: str | None = None  # a scalar, as it was typed
    items: "list[Node] | None" = None  # a list's entries
    pairs: "list[tuple[Node, Node]] | None" = None  # a mapping's keys and values, in their order
    function: Callable[..., Any] | None = None  # a kernel or another rate, passed from Python
    span: tuple[int, int] = (0, 0)  # the indices at which a scalar begins and ends in the YAML text
    size: int = 1  # the number of nodes in this subtree, with aliases expanded
    depth: int = 0  # the number of levels below this node
    folder: Path = Path()  # the config's folder, to which a path in the node is relative
    remarks: list[str] = field(default_factory=list)  # warnings, added when the node is read

    def error(self, message: str) -> InputError:
        """Return an error to raise, whose message begins with this node's place."""
        return InputError(f"{self.where}: {message}")

    def notices(self) -> Iterator[str]:
        """Yield the warnings on this node and on the values within it, each with its place."""
        for remark in self.remarks:
            yield f"{self.where}: {remark}"
        children = self.items or [value for _, value in self.pairs or ()]
        for child in children:
            yield from child.notices()


def parse_yaml(text: str, source: str, numbered: bool = True, folder: Path = Path()) -> Node:
    """Return the root of the tree. For empty text that is a scalar whose text is empty.

    Args:
        text: One YAML document.
        source: What messages call the text, such as the name of its file.
        numbered: Whether messages also give the line.
        folder: The folder to which paths in the text are relative.
    """
    text = tidy(text, source)

    def where(line_index: int) -> str:
        return f"{source}, line {line_index + 1}" if numbered else source

    try:
        documents = _parse_documents(text, where, folder)
    except ReaderError as error:
        line_index = text.count("\n", 0, error.position)
        raise InputError(
            f"{where(line_index)}: there is a control character here. Remove it, or check that "
            "this is a text file."
        ) from None
    except MarkedYAMLError as error:
        raise _syntax_error(error, where) from None
    except (YAMLError, AssertionError) as error:  # the latter for an unknown %YAML version
        raise InputError(f"{source}: not valid YAML: {error}") from None

    documents = [document for document in documents if document.text != ""]
    if len(documents) > 1:
        raise documents[1].error(
            "a second YAML document begins here. List the blocks under `cases:` instead."
        )
    return documents[0] if documents else Node(source, text="")


def _parse_documents(text: str, where: Callable[[int], str], folder: Path) -> list[Node]:
    """Return the root of each YAML document in the text."""

    def parse(in_pure_python: bool) -> list[Node]:
        stream = YAML(typ="safe", pure=in_pure_python).parse(text)
        return list(_TreeBuilder(stream, where, folder).documents())

    if len(text) > _LONG_TEXT:
        # libyaml is ten times as fast, but takes only YAML 1.1, and words its errors otherwise.
        # So whatever it refuses is parsed again in Python.
        with contextlib.suppress(YAMLError):
            return parse(in_pure_python=False)
    return parse(in_pure_python=True)


def _syntax_error(error: MarkedYAMLError, where: Callable[[int], str]) -> InputError:
    """Return the parser's complaint with its line, and the line on which the construct began."""
    line_index = error.problem_mark.line if error.problem_mark else 0
    opening_index = error.context_mark.line if error.context_mark else line_index
    message = f"{where(line_index)}: not valid YAML: {error.problem}"
    if "double-quoted" in (error.context or "") and "escape" in (error.problem or ""):
        return InputError(f"{message}. {BACKSLASH_ADVICE}")
    if opening_index != line_index:
        return InputError(f"{message} ({error.context}, from line {opening_index + 1}).")
    return InputError(f"{message}.")


class _TreeBuilder:
    """Builds nodes from a YAML parser's stream of events, by recursive descent."""

    def __init__(self, stream: Iterator[Any], where: Callable[[int], str], folder: Path) -> None:
        self._stream = stream
        self._where = where  # gives the place for messages, from a line's index
        self._folder = folder
        self._anchors: dict[str, Node] = {}

    def documents(self) -> Iterator[Node]:
        """Yield the root of each document."""
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                yield self._node(event, 0)

    def _node(self, event: Any, depth: int) -> Node:
        """Return the node that begins with this event, and lies `depth` levels below the root."""
        span = (event.start_mark.index, event.end_mark.index)
        node = Node(self._where(event.start_mark.line), span=span, folder=self._folder)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise node.error(
                    f"the alias *{event.anchor} has no finished anchor before it. Put it after the "
                    f"end of a value that is marked &{event.anchor}."
                )
            target = self._anchors[event.anchor]
            _check_depth(node, depth + target.depth)
            return target
        if event.tag and not re.fullmatch(_HARMLESS_TAG, str(event.tag)):
            raise node.error(f"the YAML tag {str(event.tag)[:60]!r} is not supported. Remove it.")

        if isinstance(event, events.ScalarEvent):
            node.text = event.value.strip()
        else:
            _check_depth(node, depth + 1)
            children = self._children(node, depth + 1)
            if isinstance(event, events.SequenceStartEvent):
                node.items = children
            else:  # in a mapping, keys and values alternate
                node.pairs = list(zip(children[::2], children[1::2], strict=True))
        # The anchor is known only once its node is complete, so that no node can contain itself.
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self, parent: Node, depth: int) -> list[Node]:
        """Return the nodes up to the end of a list or mapping, and update its size and depth."""
        children: list[Node] = []
        while True:
            event = next(self._stream)
            if isinstance(event, events.CollectionEndEvent):
                return children
            child = self._node(event, depth)
            children.append(child)
            parent.size += child.size
            parent.depth = max(parent.depth, child.depth + 1)
            if parent.size > limits.VALUES:
                raise parent.error(
                    f"with its aliases expanded, this is over the limit of {limits.VALUES:,} "
                    "values. "
                    "Split it into several configs."
                )


def _check_depth(node: Node, depth: int) -> None:
    if depth > limits.NESTING:
        raise node.error(
            f"this is nested deeper than the limit of {limits.NESTING} levels. "
            "Look for a bracket that is never closed."
        )


def from_python(value: Any, where: str, depth: int = 0) -> Node:
    """Return the tree that YAML with the same meaning as this Python value would give.

    Numbers become text, so that they pass through the same parsers as a file's. An entry of a
    mapping whose value is None counts as not given.

    Args:
        where: The place that messages name, such as "solve()".
        depth: The number of lists and mappings that enclose the value.
    """
    _check_depth(Node(where), depth)
    if hasattr(value, "to_base_units"):  # a pint quantity, of any registry
        value = _quantity_as_text(value)
    if isinstance(value, os.PathLike):
        return Node(where, text=os.fsdecode(value))
    if isinstance(value, datetime.date | datetime.time):
        return Node(where, text=str(value))
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        pairs = [
            (from_python(key, where, depth + 1), from_python(entry, where, depth + 1))
            for key, entry in value.items()
            if entry is not None
        ]
        return Node(where, pairs=pairs)
    if isinstance(value, list | tuple | range):
        return Node(where, items=[from_python(item, where, depth + 1) for item in value])
    if callable(value):
        return Node(where, function=value)
    if isinstance(value, str | numbers.Number):
        return Node(where, text=tidy(str(value).strip(), where))
    raise InputError(
        f"{where}: {value!r} is not a number, a word, a list or a mapping. Give it as one of those."
    )


def _quantity_as_text(quantity: Any) -> str | list[str]:
    """Return a pint quantity as text in base units, or an array of them as a list of such texts."""
    base = quantity.to_base_units()
    unit = "" if base.dimensionless else f" {base.units:D}"
    is_array = getattr(base.magnitude, "ndim", 0) > 0
    if is_array:
        return [f"{float(magnitude)!r}{unit}" for magnitude in base.magnitude]
    return f"{float(base.magnitude)!r}{unit}"
