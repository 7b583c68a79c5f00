"""`--set KEY=VALUE`, which wins over the config."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from coagsurvey.config.blocks import canonical_key, read_block
from coagsurvey.config.keys import KEYS
from coagsurvey.core.errors import InputError
from coagsurvey.kernels.keys import PARAMS
from coagsurvey.parsing.axes import DECIMAL_COMMA
from coagsurvey.parsing.choice import Block
from coagsurvey.parsing.document import Node, parse_yaml
from coagsurvey.parsing.values import comma_advice
from coagsurvey.spectra.file_keys import FILE


@dataclass
class Overrides:
    settings: Block = field(default_factory=dict)
    # A value deep within a setting, as in initial.lognormal.gsd.
    patches: list[tuple[list[str], Node]] = field(default_factory=list)

    def applied_to(self, block: Block) -> Block:
        block = block | self.settings
        for (name, *path), value in self.patches:
            if name not in block:
                raise value.error(f"the config has no {name} to change")
            block |= read_block(_entry(name, _patched(block[name].node, path, value)))
        return block


def read_overrides(assignments: Sequence[str], origin: str = "--set") -> Overrides:
    """VALUE is YAML, or a list without its brackets. A later assignment wins."""
    overrides = Overrides()
    for assignment in assignments:
        where = f"{origin} {assignment[:60]}"
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"{where}: write it as KEY=VALUE")
        head, *path = key.split(".")
        name = canonical_key(Node(where, text=head))
        node = _value(text, where, whole=name in KEYS and KEYS[name].parser.whole)
        if path and name != PARAMS.name:
            overrides.patches.append(([name, *path], node))
        else:
            overrides.settings |= read_block(
                _entry(name, _entry(".".join(path), node) if path else node)
            )
    return overrides


def _entry(name: str, value: Node) -> Node:
    return Node(value.where, pairs=[(Node(value.where, text=name), value)])


def _value(text: str, where: str, whole: bool) -> Node:
    if text[:1] not in "[{'\"":
        text = re.sub(r"(?<=\d) +#", "#", text)  # as in 1e5 #/cm3, which is no comment here
    items = [] if text[:1] in "[{'\"" else _split(text)
    if len(items) < 2:
        return parse_yaml(text, where, numbered=False)
    if re.search(r"(^|[ ,])[1-9]\d{0,2},0\d\d\b", text):  # no list has an entry such as 000
        raise InputError(f"{where}: it may have {comma_advice(text)}")
    tight = re.search(r"\d+,\d[^ ,]*( [^ ,]+)?", text)
    doubtful = tight and (len(items) == 2 or ", " in text or ";" in text) and tight[0]
    alone = doubtful and re.search(rf"(^|[,;] ?)[+-]?{re.escape(doubtful)}", text)
    if doubtful and alone and DECIMAL_COMMA.fullmatch(doubtful) and (not whole or ",0" in doubtful):
        one = doubtful.replace(",", ".")
        if re.match(r"[1-9]\d{0,2},\d{3}(?!\d)", doubtful):
            one = f"{doubtful.replace(',', '')} or {one}"
        raise InputError(
            f"{where}: {doubtful!r} may have a decimal comma or one for thousands; write {one} for "
            f"one number, or '[{doubtful.replace(',', ', ')}]' for two"
        )
    return Node(where, items=[parse_yaml(item, where, numbered=False) for item in items])


def _split(text: str) -> list[str]:
    """At the commas that are outside a formula's brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def _patched(node: Node, path: list[str], value: Node) -> Node:
    if not path:
        return value
    step, *rest = path
    if any(key.text == ".".join(path) for key, _ in node.pairs or ()):  # as in `fit`
        step, rest = ".".join(path), []
    if node.items:  # modes count from 1, and a single one needs no number
        if len(node.items) == 1 and not step.isdigit():
            step, rest = "1", path
        if step.isdecimal() and 1 <= int(step[:9]) <= len(node.items):
            items = list(node.items)
            items[int(step) - 1] = _patched(items[int(step) - 1], rest, value)
            return dataclasses.replace(node, items=items)
    elif any(key.text == step for key, _ in node.pairs or ()):
        pairs = [
            (k, _patched(v, rest, value) if k.text == step else v) for k, v in node.pairs or ()
        ]
        return dataclasses.replace(node, pairs=pairs)
    elif not rest and any(key.text == FILE for key, _ in node.pairs or ()):
        return dataclasses.replace(
            node, pairs=[*(node.pairs or ()), (Node(value.where, text=step), value)]
        )
    advice = "; modes in a list are numbered from 1" if node.items else ""
    raise value.error(f"the config has no {step!r} there to change{advice}")
