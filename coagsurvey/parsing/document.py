"""YAML as a tree of nodes that know their line, with every scalar left as the text it was.

The tree is built from the parser's events, so the limits on depth and size apply while reading.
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

_LONG_TEXT = 20_000  # characters, which the parser in Python reads in a fifth of a second
BACKSLASH_ADVICE = (
    "in double quotes YAML reads a backslash as an escape, so put a path in single quotes, or "
    "write it with /"
)


@dataclass(eq=False)
class Node:
    """A scalar (`text`), a list (`items`), a mapping (`pairs`) or, from Python, a `function`."""

    where: str
    text: str | None = None
    items: "list[Node] | None" = None
    pairs: "list[tuple[Node, Node]] | None" = None
    function: Callable[..., Any] | None = None
    span: tuple[int, int] = (0, 0)  # in the source text
    size: int = field(default=1)  # the number of nodes, with aliases expanded
    depth: int = 0
    folder: Path = Path()  # that a path in it is relative to
    remarks: list[str] = field(default_factory=list)  # what its reader wants the user to know

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where}: {message}")

    def notices(self) -> Iterator[str]:
        """The remarks on it, and on all that it holds."""
        yield from (f"{self.where}: {remark}" for remark in self.remarks)
        for child in self.items or [value for _, value in self.pairs or ()]:
            yield from child.notices()


def parse_yaml(text: str, source: str, numbered: bool = True, folder: Path = Path()) -> Node:
    text = tidy(text, source)

    def where(line: int) -> str:
        return f"{source}, line {line + 1}" if numbered else source

    def built(is_pure: bool) -> list[Node]:
        stream = YAML(typ="safe", pure=is_pure).parse(text)
        return list(_Builder(stream, where, folder).documents())

    try:
        documents = None
        if len(text) > _LONG_TEXT:
            # libyaml is ten times as fast, but takes only YAML 1.1, and words its errors otherwise.
            with contextlib.suppress(YAMLError):
                documents = built(is_pure=False)
        if documents is None:
            documents = built(is_pure=True)
    except ReaderError as error:
        line = text.count("\n", 0, error.position)
        raise InputError(f"{where(line)}: a control character; is this a text file?") from None
    except MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        opened = error.context_mark.line if error.context_mark else line
        context = f" ({error.context}, from line {opened + 1})" if opened != line else ""
        if "double-quoted" in (error.context or "") and "escape" in (error.problem or ""):
            context = f"; {BACKSLASH_ADVICE}"
        raise InputError(f"{where(line)}: not valid YAML: {error.problem}{context}") from None
    except (YAMLError, AssertionError) as error:  # the latter for an unknown %YAML version
        raise InputError(f"{source}: not valid YAML: {error}") from None
    documents = [document for document in documents if document.text != ""]
    if len(documents) > 1:
        raise documents[1].error("a second YAML document; list the blocks under `cases:` instead")
    return documents[0] if documents else Node(source, text="")


class _Builder:
    def __init__(self, stream: Iterator[Any], where: Callable[[int], str], folder: Path) -> None:
        self._stream, self._where, self._folder = stream, where, folder
        self._anchors: dict[str, Node] = {}

    def documents(self) -> Iterator[Node]:
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                yield self._node(event, 0)

    def _node(self, event: Any, depth: int) -> Node:
        span = (event.start_mark.index, event.end_mark.index)
        node = Node(self._where(event.start_mark.line), span=span, folder=self._folder)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise node.error(f"the alias *{event.anchor} has no finished anchor before it")
            target = self._anchors[event.anchor]
            _check_depth(node, depth + target.depth)
            return target
        if event.tag and not re.fullmatch(r".*2002:(str|int|float|map|seq)", str(event.tag)):
            raise node.error(f"the YAML tag {str(event.tag)[:60]!r} is not supported")
        if isinstance(event, events.ScalarEvent):
            node.text = event.value.strip()
        else:
            _check_depth(node, depth + 1)
            children = self._children(node, depth + 1)
            if isinstance(event, events.SequenceStartEvent):
                node.items = children
            else:
                node.pairs = list(zip(children[::2], children[1::2], strict=True))
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self, parent: Node, depth: int) -> list[Node]:
        children = []
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            children.append(child := self._node(event, depth))
            parent.size += child.size
            parent.depth = max(parent.depth, child.depth + 1)
            if parent.size > limits.VALUES:
                raise parent.error(
                    f"with its aliases expanded, this is over the limit of {limits.VALUES:,} values"
                )
        return children


def _check_depth(node: Node, depth: int) -> None:
    if depth > limits.NESTING:
        raise node.error(f"nested deeper than the limit of {limits.NESTING} levels")


def from_python(value: Any, where: str, depth: int = 0) -> Node:
    """The tree that YAML with the same meaning would give."""
    _check_depth(Node(where), depth)
    if hasattr(value, "to_base_units"):  # a pint quantity, of any registry
        base = value.to_base_units()
        unit = "" if base.dimensionless else f" {base.units:D}"
        if getattr(base.magnitude, "ndim", 0):
            value = [f"{float(each)!r}{unit}" for each in base.magnitude]
        else:
            value = f"{float(base.magnitude)!r}{unit}"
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
    raise InputError(f"{where}: {value!r} is not a number, a word, a list or a mapping")
