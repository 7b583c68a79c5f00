"""Groups the keys of a config into blocks of settings, and refuses keys that are unknown.

A *setting* is one key with all the values that it is given: one, a list or a range. A *block* is a
dict of settings by name, and stands for one run for each combination of their values. A config is
one block, unless it has the key `cases`:

    bins_per_decade: 40                 # the top level gives the defaults of every block
    cases:
      - {mu: [0, 1/3], nu: 1}           # a block of two runs
      - {mu: 1/3, nu: 2, decades: 7}    # a block of one run

The input is the tree of nodes from `parsing/document.py`. The values are only counted here, and
`config/expand.py` has them parsed and combined.

Users' configs depend on these rules, so they must not change: an entry of `cases` overrides the top
level key by key, and `params` (the named values of the formulas) entry by entry; and letter case,
hyphens and underscores in a key do not matter. An unknown key must be refused, since a misspelt one
would silently leave its default in force. The messages and their suggestions may change.
"""

from coagsurvey.config.keys import KEYS
from coagsurvey.core.words import squeeze, suggestion
from coagsurvey.kernels.keys import PARAMS, param_name
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.parsing import values
from coagsurvey.parsing.choice import PARAM, Block, Setting
from coagsurvey.parsing.document import Node
from coagsurvey.parsing.histories import values_or_history

CASES = "cases"
CASES_HELP = "Blocks of the same keys"

# Each key's name, by all of its accepted spellings. `squeeze` puts a spelling in lower case, and
# removes its underscores, hyphens and spaces.
_NAME_BY_SPELLING = {CASES: CASES} | {
    squeeze(spelling): name for name, key in KEYS.items() for spelling in (name, *key.spellings)
}


def _kernel_parameters() -> set[str]:
    """Return the squeezed names of the parameters of all named kernels, such as temperature."""
    names: set[str] = set()
    for family in FAMILIES.values():
        names.update(family.defaults)
        if family.physical:
            names.update(family.physical.quantity.params)
    return {squeeze(name) for name in names}


_KERNEL_PARAMETERS = _kernel_parameters()


def canonical_key(node: Node) -> str:
    """Return the name of the key that a node spells. Raise InputError, with advice, if unknown."""
    text = values.scalar(node, "a key")
    spelling = squeeze(text)
    if spelling in _NAME_BY_SPELLING:
        return _NAME_BY_SPELLING[spelling]
    if spelling in _KERNEL_PARAMETERS:
        raise node.error(f"unknown key {text!r}. A kernel's parameters go under `params`.")
    meanings = {name: key.summary for name, key in KEYS.items()} | {CASES: CASES_HELP}
    synonyms = {name: key.mistaken for name, key in KEYS.items()}
    raise node.error(f"unknown key {text[:40]!r}; {suggestion(text, meanings, synonyms)}")


def read_survey(root: Node) -> list[Block]:
    """Return the blocks of a whole config.

    There is one for each entry of `cases`, with the top level as its defaults. Without `cases`,
    the top level is the only block.
    """
    if root.text == "":
        raise root.error("the config is empty. Give at least mu and nu, or a kernel.")
    entries = values.entries(root, "a config", canonical_key)
    cases_entry = entries.pop(CASES, None)
    top_level = _settings(entries)
    if cases_entry is None:
        return [top_level]
    _, cases = cases_entry
    if not cases.items:
        raise cases.error("cases needs a list of blocks. Write each like `- {mu: 0, nu: 1}`.")
    return [top_level | read_block(case) for case in cases.items]


def read_block(node: Node) -> Block:
    """Return the settings of one mapping, which must not have `cases` of its own."""
    entries = values.entries(node, "a case", canonical_key)
    if CASES in entries:
        key_node, _ = entries[CASES]
        raise key_node.error(
            "`cases` belongs at the top level of a config file only. "
            "Move it there, or write its cases out in this list."
        )
    return _settings(entries)


def _settings(entries: dict[str, tuple[Node, Node]]) -> Block:
    """Return a setting for each entry of a mapping, given as {name: (key's node, value's node)}.

    Each entry of `params` becomes a setting of its own, such as "params.a". So it can be swept or
    overridden apart from the others.
    """
    block = {}
    for name, (_, node) in entries.items():
        key = KEYS[name]
        if key is not PARAMS:
            # `variants` splits a list or a range into one node for each run.
            block[name] = Setting(name, key, node, key.variants(node, name))
            continue
        for parameter, (_, value) in values.entries(node, name, param_name).items():
            full_name = PARAM + parameter
            block[full_name] = Setting(full_name, key, value, values_or_history(value, parameter))
    return block
