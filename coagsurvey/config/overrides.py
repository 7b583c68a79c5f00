"""Reads the command line's `--set KEY=VALUE`, and applies it to the settings of a config.

A *setting* is one config key with all of its values, and a *block* is a dict of settings by name.
An assignment wins over the config, and a later one over an earlier one of its kind. There are two
kinds, and the patches are applied last:

    --set nu=1/2,1                      replaces a whole setting, or adds it
    --set params.a=2                    the same, since each parameter is a setting of its own
    --set initial.lognormal.gsd=1.5     a *patch*: it changes one value within the config's setting

VALUE is YAML, but a list may be written without its brackets. Both kinds are turned into the nodes
that a config file would give, and so pass through the same parsers and limits. A fit sets its trial
values by the same means. A `Node` has `text` if it is a scalar, `items` if a list, and `pairs` if a
mapping.

Users' scripts depend on this syntax and precedence, so they must not change. A config's nodes are
shared between blocks, so a patch must copy them. Only `_refuse_comma_within_number` is a heuristic:
it guards against reading the decimal 0,5 as two values. It may be tuned, but a stricter rule
refuses command lines that now work.
"""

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
    """The assignments of one command line."""

    settings: Block = field(default_factory=dict)  # whole settings, by name
    # Each patch is a path, such as ["initial", "lognormal", "gsd"], and the new value at its end.
    patches: list[tuple[list[str], Node]] = field(default_factory=list)

    def applied_to(self, block: Block) -> Block:
        """Return a copy of a block (settings by name) with the settings, and then the patches."""
        block = block | self.settings
        for (name, *path), value in self.patches:
            if name not in block:
                raise value.error(f"the config has no {name} to change. Add that key to it.")
            patched = _patched(block[name].node, path, value)
            block |= read_block(_mapping(name, patched))
        return block


def read_overrides(assignments: Sequence[str], origin: str = "--set") -> Overrides:
    """Parse texts of the form KEY=VALUE. A message about one of them begins with `origin`."""
    overrides = Overrides()
    for assignment in assignments:
        where = f"{origin} {assignment[:60]}"
        dotted_key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (dotted_key and equals):
            raise InputError(f"{where}: this is not an assignment. Write it as KEY=VALUE.")
        head, *path = dotted_key.split(".")
        name = canonical_key(Node(where, text=head))
        takes_integers = name in KEYS and KEYS[name].parser.whole
        value = _parse_value(text, where, takes_integers)

        if not path:
            overrides.settings |= read_block(_mapping(name, value))
        elif name == PARAMS.name:
            parameter = _mapping(".".join(path), value)
            overrides.settings |= read_block(_mapping(name, parameter))
        else:
            overrides.patches.append(([name, *path], value))
    return overrides


def _mapping(name: str, value: Node) -> Node:
    """Return the node of the mapping {name: value}."""
    key = Node(value.where, text=name)
    return Node(value.where, pairs=[(key, value)])


def _parse_value(text: str, where: str, takes_integers: bool) -> Node:
    """Return the node of a VALUE, which is YAML or a list without its brackets."""
    if text.startswith(("[", "{", "'", '"')):
        return parse_yaml(text, where, numbered=False)
    # Without the space before it, the # of 1e5 #/cm3 does not begin a YAML comment.
    text = re.sub(r"(?<=\d) +#", "#", text)
    items = _split_at_commas(text)
    if len(items) == 1:
        return parse_yaml(text, where, numbered=False)
    _refuse_comma_within_number(text, where, len(items), takes_integers)
    return Node(where, items=[parse_yaml(item, where, numbered=False) for item in items])


def _split_at_commas(text: str) -> list[str]:
    """Split the text at its commas, except those within brackets, as in the formula min(i,j)."""
    items = [""]
    depth = 0
    for character in text:
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def _refuse_comma_within_number(
    text: str, where: str, item_count: int, takes_integers: bool
) -> None:
    """Refuse a list without brackets if one of its commas may belong to a number.

    So `0,5`, `0,5, 1` and `1,000` are refused. But `0,1,2`, `0, 5` and `1/2,1` are lists, and so is
    `10,20` for a key that takes only integers.
    """
    if re.search(r"(^|[ ,])[1-9]\d{0,2},0\d\d\b", text):  # no list has an entry such as 000
        raise InputError(f"{where}: the value may have {comma_advice(text)}")

    # The suspect is the first comma between two digits, with its number and any unit.
    match = re.search(r"\d+,\d[^ ,]*( [^ ,]+)?", text)
    if not match:
        return
    suspect = match[0]
    has_other_separator = ", " in text or ";" in text
    if item_count > 2 and not has_other_separator:
        return  # as in 0,1,2
    begins_an_item = re.search(rf"(?:^|[,;] ?)([+-]?){re.escape(suspect)}", text)
    if not (begins_an_item and DECIMAL_COMMA.fullmatch(suspect)):
        return  # as in 1/2,1 and 0,1/2
    if takes_integers and ",0" not in suspect:
        return  # as in 10,20

    sign = begins_an_item[1]
    as_one_number = sign + suspect.replace(",", ".")
    may_be_thousands = re.match(r"[1-9]\d{0,2},\d{3}(?!\d)", suspect)
    if may_be_thousands:
        as_one_number = f"{sign}{suspect.replace(',', '')} or {as_one_number}"
    as_list = f"[{sign}{suspect.replace(',', ', ')}]"
    raise InputError(
        f"{where}: {suspect!r} may have a decimal comma or a separator of thousands. Write "
        f"{as_one_number} for one number, or '{as_list}' for two."
    )


def _patched(node: Node, path: list[str], value: Node) -> Node:
    """Return a copy of a tree, with `value` in place of what lies at the end of the path.

    Each step of the path is a key of a mapping, or a position in a list, counted from 1.
    """
    if not path:
        return value
    if node.items:
        return _patched_list(node, node.items, path, value)

    pairs = node.pairs or []
    keys = [key.text for key, _ in pairs]
    step, *rest = path
    dotted_path = ".".join(path)
    if dotted_path in keys:  # a key may itself hold dots, as those of `fit` do
        step, rest = dotted_path, []
    if step in keys:
        patched_pairs = [
            (key, _patched(child, rest, value) if key.text == step else child)
            for key, child in pairs
        ]
        return dataclasses.replace(node, pairs=patched_pairs)
    if FILE in keys and not rest:  # the options beside `file`, such as `scan`, may also be added
        added = (Node(value.where, text=step), value)
        return dataclasses.replace(node, pairs=[*pairs, added])
    raise value.error(
        f"the config has no {step!r} there to change. "
        "Check the spelling of the dotted name against the config."
    )


def _patched_list(node: Node, items: list[Node], path: list[str], value: Node) -> Node:
    """Return a copy of a list with one of its items patched.

    Such a list may hold the *modes* of a spectrum, which are distributions such as lognormals.
    """
    step, *rest = path
    if len(items) == 1 and not step.isdigit():  # the only item needs no number
        step, rest = "1", path
    # Only nine digits are tested, since `int` refuses a very long number.
    if not (step.isdecimal() and 1 <= int(step[:9]) <= len(items)):
        raise value.error(
            f"the config has no {step!r} there to change. The modes in a list are numbered from 1."
        )
    index = int(step) - 1
    patched_items = list(items)
    patched_items[index] = _patched(items[index], rest, value)
    return dataclasses.replace(node, items=patched_items)
