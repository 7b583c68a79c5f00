"""The tables of the docs that follow from the declarations. `scripts/tables.py` writes them in."""

import importlib
import pkgutil
from collections.abc import Iterable

import coagsurvey.methods
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.config.keys import KEYS
from coagsurvey.core.estimate import DECLARED_TERMS, TermDeclaration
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


def declared_terms() -> dict[str, TermDeclaration]:
    """Return all the error terms by name, with those that a method loads only on demand."""
    for module in pkgutil.walk_packages(coagsurvey.methods.__path__, "coagsurvey.methods."):
        if "errors" in module.name.split("."):
            importlib.import_module(module.name)
    return dict(sorted(DECLARED_TERMS.items()))


def _term_row(name: str, term: TermDeclaration) -> list[str]:
    description = term.description
    if term.calibrated is not None:
        description += f" C = {term.calibrated:g}."
    remedy = term.remedy.value.capitalize() if term.remedy else "No setting helps"
    return [f"`{name}`", term.applies_to, term.kind.value.capitalize(), description, remedy]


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
    terms = [_term_row(name, term) for name, term in declared_terms().items()]
    return {
        "terms": _table("Term, Applies to, Kind, What it is, To lower it", terms),
        "keys": _table("Key, Default, Meaning, Limits, Axis, Only for", keys),
        "kernels": _table("`kernel`, A_ij, Takes", kernels),
        "physical": _table("`kernel`, Form, `params`, Range, Collision efficiency", with_units),
        "fields": _table("Field, Applies to, Meaning", fields),
        "datasets": _table("Dataset, Dimensions, Meaning", datasets),
    }
