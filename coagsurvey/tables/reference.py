"""The tables of the docs that follow from the declarations. `scripts/tables.py` writes them in."""

from collections.abc import Iterable

from coagsurvey.analysis.fields import FIELDS
from coagsurvey.config.keys import KEYS
from coagsurvey.core.solution import DATASETS
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.methods import METHODS
from coagsurvey.parsing.key import Key, Value


def _table(header: str, rows: Iterable[Iterable[str]]) -> str:
    titles = header.split(", ")
    lines = ["| " + " | ".join(row) + " |" for row in (titles, *rows)]
    return "\n".join([lines[0], "|---" * len(titles) + "|", *lines[1:]])


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _default(key: Key[Value]) -> str:
    if key.shown_default is not None:
        return key.shown_default
    if isinstance(key.default, float):
        return f"{key.default:g}"
    return "" if key.default in ("", ()) else f"`{str(key.default).lower()}`"


def _key_row(key: Key[Value]) -> list[str]:
    takers = [name for name, method in METHODS.items() if key in method.traits.keys]
    axis = "yes" if key.is_axis else ""
    return [f"`{key.name}`", _default(key), key.help, key.parser.limits, axis, _code(takers)]


def reference_tables() -> dict[str, str]:
    kernels = [
        (f"`{name}`", each.help, _code(each.defaults))
        for name, each in FAMILIES.items()
        if each.help
    ]
    with_units = [
        (_code([name, *each.aliases]), form.help, _code(form.quantity.params), *form[1:3])
        for name, each in FAMILIES.items()
        if (form := each.physical)
    ]
    fields = [(f"`{name}`", each.scope, each.help) for name, each in FIELDS.items()]
    datasets = [(f"`{n}`", ", ".join(each.dimensions), each.help) for n, each in DATASETS.items()]
    keys = map(_key_row, KEYS.values())
    return {
        "keys": _table("Key, Default, Meaning, Limits, Axis, Only for", keys),
        "kernels": _table("`kernel`, A_ij, Takes", kernels),
        "physical": _table("`kernel`, Form, `params`, Range, Collision efficiency", with_units),
        "fields": _table("Field, Applies to, Meaning", fields),
        "datasets": _table("Dataset, Dimensions, Meaning", datasets),
    }
