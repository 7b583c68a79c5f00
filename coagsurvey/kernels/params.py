"""The values that a config gives to the names in a kernel or in another rate."""

from collections.abc import Mapping
from typing import Any

from coagsurvey.core.dimensions import Dimension, Measure
from coagsurvey.kernels.dimension_check import require_dimension
from coagsurvey.kernels.formula import BUILT_IN, parse_formula
from coagsurvey.kernels.keys import spelt_out
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import Params
from coagsurvey.parsing.choice import PARAM, Choice
from coagsurvey.parsing.key import Key

Given = dict[str, Measure | str]


def given_params(choice: Choice, key: Key[Any], form: object, wanted: Mapping[str, Any]) -> Given:
    """`wanted` has the names, each with its default or None."""
    given = {}
    for name in sorted(wanted):
        setting = _setting_of(choice, name, named=form in FAMILIES)
        if (value := choice.take(setting, wanted[name])) is None:
            place = f"{name} under `params`" if setting.startswith(PARAM) else f"the key {setting}"
            place += ", or a start with units" if name in BUILT_IN else ""
            raise choice.error(f"the {key.name} {form!r} needs {place}", key, *choice.block)
        given[name] = Measure(value) if isinstance(value, float) else value
    return given


def bare(given: Given) -> Params:
    return tuple(
        (n, value if isinstance(value, str) else value.value) for n, value in given.items()
    )


def plain_params(choice: Choice, key: Key[Any], form: object, wanted: Mapping[str, Any]) -> Params:
    """Those of a run without units."""
    given = given_params(choice, key, form, wanted)
    for name, value in given.items():
        if not isinstance(value, str):
            choice.require(PARAM + name, value, None)
    return bare(given)


def checked_params(
    choice: Choice, key: Key[Any], form: str, wanted: Dimension, known: Mapping[str, Measure]
) -> Params:
    """Those of a formula in a physical run, which must have the wanted dimension."""
    formula = parse_formula(form)
    free = formula.names - {*known} - {n for n in BUILT_IN if PARAM + n not in choice.block}
    given = given_params(choice, key, form, dict.fromkeys(free))
    measures = {name: value for name, value in given.items() if not isinstance(value, str)}
    with choice.blaming(key):
        require_dimension(formula, measures | dict(known), wanted)
    return bare(given)


def _setting_of(choice: Choice, name: str, named: bool) -> str:
    """A Greek letter and its name stand for each other. mu and nu are keys of their own."""
    if named and name in ("mu", "nu"):
        return name
    if PARAM + name in choice.block:
        return PARAM + name
    plain = spelt_out(name)
    alike = (key for key in choice.block if spelt_out(key.removeprefix(PARAM)) == plain)
    given = next((key for key in alike if key.startswith(PARAM)), None)
    return given or (plain if plain in ("mu", "nu") else PARAM + name)
