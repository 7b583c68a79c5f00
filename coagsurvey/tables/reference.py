"""Generates the reference tables of the docs, in Markdown, from the declarations in the code.

They list the config's keys, the kernels, the results of the analysis, the datasets of a results
file, and the terms that make up an error estimate. `scripts/tables.py` writes each into the docs at
the comment `<!-- generated: NAME -->`, and a test fails if the docs are out of date. So to change
what a row says, edit the declaration and not this module, and then run that script.

A *key* is a name that a config may set, a *field* is a result of the analysis, such as `tau`, and a
*dataset* is a stored array. An *error term* is one contribution to a field's error estimate.

The names in `reference_tables` must match the comments in the docs. The columns and their titles
may be changed, since only people read them.
"""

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


def reference_tables() -> dict[str, str]:
    """Return each table as Markdown, by the name that marks its place in the docs."""
    return {
        "terms": _error_terms_table(),
        "keys": _keys_table(),
        "kernels": _kernels_table(),
        "physical": _physical_kernels_table(),
        "fields": _fields_table(),
        "datasets": _datasets_table(),
    }


def declared_terms() -> dict[str, TermDeclaration]:
    """Return all the error terms by name, with those that a method loads only on demand."""
    # A term is registered when its module is imported. A method that is loaded on demand must keep
    # its terms in a module or package named `errors`, or they would not be found here.
    for module in pkgutil.walk_packages(coagsurvey.methods.__path__, "coagsurvey.methods."):
        if "errors" in module.name.split("."):
            importlib.import_module(module.name)
    return dict(sorted(DECLARED_TERMS.items()))


def _error_terms_table() -> str:
    rows = []
    for name, term in declared_terms().items():
        description = term.description
        if term.calibrated is not None:  # the constant C of the term's formula
            description += f" C = {term.calibrated:g}."
        kind = term.kind.value.capitalize()
        remedy = term.remedy.value.capitalize() if term.remedy else "No setting helps"
        rows.append([f"`{name}`", term.applies_to, kind, description, remedy])
    return _markdown(["Term", "Applies to", "Kind", "What it is", "To lower it"], rows)


def _keys_table() -> str:
    rows = []
    for key in KEYS.values():
        methods = [name for name, method in METHODS.items() if key in method.traits.keys]
        can_be_swept = "yes" if key.is_axis else ""  # a list of values gives a run for each
        limits = key.parser.limits
        rows.append(
            [f"`{key.name}`", _default(key), key.help, limits, can_be_swept, _code(methods)]
        )
    return _markdown(["Key", "Default", "Meaning", "Limits", "Axis", "Only for"], rows)


def _default(key: Key[Value]) -> str:
    if key.shown_default is not None:
        return key.shown_default
    if isinstance(key.default, float):
        return f"{key.default:g}"
    if key.default in ("", ()):
        return ""
    return f"`{str(key.default).lower()}`"  # as YAML spells it


def _kernels_table() -> str:
    """Return the table of the named kernels that have a form without units."""
    rows = [
        [f"`{name}`", family.help, _code(family.defaults)]
        for name, family in FAMILIES.items()
        if family.help  # the formula without units, which a purely physical kernel lacks
    ]
    return _markdown(["`kernel`", "A_ij", "Takes"], rows)


def _physical_kernels_table() -> str:
    """Return the table of the named kernels that have a form in physical units."""
    rows = []
    for name, family in FAMILIES.items():
        form = family.physical
        if form:
            names = _code([name, *family.aliases])
            params = _code(form.quantity.params)
            rows.append([names, form.help, params, form.holds, form.efficiency])
    return _markdown(["`kernel`", "Form", "`params`", "Range", "Collision efficiency"], rows)


def _fields_table() -> str:
    """Return the table of the quantities that `coagsurvey analyze` measures."""
    rows = [[f"`{name}`", field.scope, field.help] for name, field in FIELDS.items()]
    return _markdown(["Field", "Applies to", "Meaning"], rows)


def _datasets_table() -> str:
    rows = [
        [f"`{name}`", ", ".join(dataset.dimensions), dataset.help]
        for name, dataset in DATASETS.items()
    ]
    return _markdown(["Dataset", "Dimensions", "Meaning"], rows)


def _markdown(titles: list[str], rows: list[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    rule = "|---" * len(titles) + "|"
    return "\n".join([line(titles), rule, *map(line, rows)])


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)
