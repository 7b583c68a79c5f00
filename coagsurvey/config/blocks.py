"""Blocks of settings: the top level, the entries of `cases`, and `--set`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from coagsurvey.config import keys, values
from coagsurvey.config.document import Node, parse_yaml
from coagsurvey.errors import InputError

PARAM = "params."  # a parameter a is the setting "params.a"


@dataclass(eq=False)
class Setting:
    """One key's values. They are counted at once, and read when first needed."""

    key: str
    node: Node
    items: Sequence[Node] | values.Range
    read: keys.Reader

    @cached_property
    def values(self) -> list[Any]:
        name = self.key.removeprefix(PARAM)
        return list(dict.fromkeys(self.read(self.items[k], name) for k in range(len(self.items))))


Block = dict[str, Setting]


def read_survey(root: Node) -> list[Block]:
    """The top level, followed by each entry of `cases` with the top level as its defaults."""
    if root.text == "":
        raise root.error("the config is empty; the smallest one gives mu and nu")
    given = values.entries(root, "a config", keys.canonical_key)
    cases = given.pop("cases", None)
    top = _block(given)
    if cases is None:
        return [top]
    if not cases[1].items:
        raise cases[1].error("cases needs a list of blocks, as in `- {mu: 0, nu: 1}`")
    return [top | read_block(item) for item in cases[1].items]


def read_block(node: Node) -> Block:
    given = values.entries(node, "a case", keys.canonical_key)
    if "cases" in given:
        raise given["cases"][0].error("`cases` belongs at the top level of a config file only")
    return _block(given)


def _block(given: dict[str, tuple[Node, Node]]) -> Block:
    block = {}
    for key, (_, node) in given.items():
        if key == "params":
            for name, (_, value) in values.entries(node, key, keys.param_name).items():
                items = values.axis(value, name)
                block[PARAM + name] = Setting(PARAM + name, value, items, keys.read_param)
        elif key in keys.WHOLE:
            block[key] = Setting(key, node, [node], keys.WHOLE[key])
        else:
            block[key] = Setting(key, node, values.axis(node, key), keys.AXES[key])
    return block


def read_overrides(assignments: Sequence[str]) -> Block:
    """KEY=VALUE, where VALUE is YAML and KEY may be params.NAME. A later one wins."""
    block: Block = {}
    for assignment in assignments:
        where = f"--set {assignment[:60]}"
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"{where}: write it as KEY=VALUE")
        node = parse_yaml(text, where, numbered=False)
        for name in reversed(key.split(".", 1) if key.lower().startswith(PARAM) else [key]):
            node = Node(where, pairs=[(Node(where, text=name), node)])
        block |= read_block(node)
    return block
