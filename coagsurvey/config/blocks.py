"""Blocks of settings: the top level, the entries of `cases`, and `--set`."""

from coagsurvey.config.keys import KEYS
from coagsurvey.core.words import squeeze, suggestion
from coagsurvey.kernels.keys import PARAMS, param_name
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.parsing import values
from coagsurvey.parsing.choice import PARAM, Block, Setting
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.histories import values_or_history

CASES, CASES_HELP = "cases", "Blocks of the same keys"
_CANONICAL = {CASES: CASES} | {
    squeeze(spelling): name for name, key in KEYS.items() for spelling in (name, *key.spellings)
}
_PARAMETERS = {
    squeeze(name)
    for family in FAMILIES.values()
    for name in (*family.defaults, *(family.physical.quantity.params if family.physical else ()))
}


def canonical_key(node: Node) -> str:
    text = values.scalar(node, "a key")
    if squeeze(text) in _CANONICAL:
        return _CANONICAL[squeeze(text)]
    if squeeze(text) in _PARAMETERS:
        raise node.error(f"unknown key {text!r}; a kernel's parameters go under `params`")
    meanings = {name: key.summary for name, key in KEYS.items()} | {CASES: CASES_HELP}
    synonyms = {name: key.mistaken for name, key in KEYS.items()}
    raise node.error(f"unknown key {text[:40]!r}; {suggestion(text, meanings, synonyms)}")


def read_survey(root: Node) -> list[Block]:
    """The top level, followed by each entry of `cases` with the top level as its defaults."""
    if root.text == "":
        raise root.error("the config is empty; the smallest one gives mu and nu")
    given = values.entries(root, "a config", canonical_key)
    cases = given.pop(CASES, None)
    top = _block(given)
    if cases is None:
        return [top]
    if not cases[1].items:
        raise cases[1].error("cases needs a list of blocks, as in `- {mu: 0, nu: 1}`")
    return [top | read_block(item) for item in cases[1].items]


def read_block(node: Node) -> Block:
    given = values.entries(node, "a case", canonical_key)
    if CASES in given:
        raise given[CASES][0].error("`cases` belongs at the top level of a config file only")
    return _block(given)


def _block(given: dict[str, tuple[Node, Node]]) -> Block:
    block = {}
    for name, (_, node) in given.items():
        if (key := KEYS[name]) is PARAMS:
            for param, (_, value) in values.entries(node, name, param_name).items():
                block[PARAM + param] = Setting(
                    PARAM + param, key, value, values_or_history(value, param)
                )
        else:
            block[name] = Setting(name, key, node, key.variants(node, name))
    return block
