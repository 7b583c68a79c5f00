"""The values that a config gives to the names in a kernel or in another rate."""

import math
from collections.abc import Mapping
from typing import Any

from coagsurvey.core.dimensions import MASS_DENSITY, PLAIN, TIME, Dimension, Measure
from coagsurvey.core.timed import CLOCK, TIME_NAME, Timed
from coagsurvey.core.words import either, squeeze
from coagsurvey.kernels.built_in import KERNELS, QUANTITIES
from coagsurvey.kernels.dimension_check import require_dimension
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.keys import KERNEL, PARAMS, spelt_out
from coagsurvey.kernels.named import BY_VOLUME, FAMILIES, Quantity
from coagsurvey.kernels.spec import Params
from coagsurvey.parsing.choice import PARAM, Choice
from coagsurvey.parsing.key import Key

Given = dict[str, Measure | Timed | str]


def given_params(choice: Choice, key: Key[Any], form: object, wanted: Mapping[str, Any]) -> Given:
    """`wanted` has the names, each with its default or None."""
    given = {}
    for name in sorted(wanted):
        setting = _setting_of(choice, name, named=key is KERNEL and form in FAMILIES)
        if (value := choice.take(setting, wanted[name])) is None:
            place = f"{name} under `params`" if setting.startswith(PARAM) else f"the key {setting}"
            message = f"the {key.name} {form!r} needs {place}{_advice(name)}"
            raise choice.error(message, key, *choice.block)
        given[name] = Measure(value) if isinstance(value, float) else value
    return given


def _advice(name: str) -> str:
    """For a name that has no value, and is close to a built-in one."""
    if name in QUANTITIES:
        return ", or a start with units"
    if name in KERNELS:
        return ", as the kernel of that name has no units"
    alike = [
        each for each in QUANTITIES if squeeze(name) in (squeeze(each), each.rsplit("_", 1)[0])
    ]
    return f"; or did you mean {either(alike)}?" if alike and len(name) > 2 else ""


def bare(choice: Choice, given: Given, physical: bool) -> Params:
    """In SI units. A run without units may have none."""
    for name, value in given.items():
        if not (physical or isinstance(value, str)):
            choice.require(PARAM + name, Measure(0, value.dimension), None)
        if isinstance(value, Timed) and value.time_dimension not in (
            None,
            TIME if physical else PLAIN,
        ):
            fault = (
                "have no unit, and need one such as s"
                if physical
                else "have a unit, and the start has none"
            )
            raise choice.error(f"the times of {name} {fault}", PARAM + name)
        if isinstance(value, Timed) and value.report:
            choice.report(value.report)
    return tuple(
        (n, each.value if isinstance(each, Measure) else each) for n, each in given.items()
    )


def record_params(choice: Choice, key: Key[Any], params: Params) -> None:
    """All the rates of a run share one record."""
    shared = choice.record.setdefault(PARAMS.name, {})
    for name, value in params:
        plain = value.record if isinstance(value, Timed) else value
        if value != CLOCK:
            # The kernel `power` records its exponents in order, and a formula takes them as typed.
            shared[name if shared.get(name, plain) == plain else f"{key.name}.{name}"] = plain


def built_in_names(choice: Choice, key: Key[Any], form: str, physical: bool) -> list[str]:
    """Those of a formula that no parameter has taken over."""
    names = formula_of(form).names
    if not (key is KERNEL and form in FAMILIES):
        names = frozenset(name for name in names if PARAM + name not in choice.block)
    if physical:
        return sorted(names & QUANTITIES.keys())
    return sorted(name for name in names & KERNELS.keys() if KERNELS[name].help)


def formula_params(
    choice: Choice,
    key: Key[Any],
    form: str,
    dimension: Dimension | None,
    known: Mapping[str, Measure],
) -> Params:
    """Of a formula or a kernel's name. In a physical run it must have this dimension."""
    formula, built_in = formula_of(form), built_in_names(choice, key, form, bool(dimension))
    wanted: dict[str, Any] = {}
    for name in built_in:
        wanted |= dict.fromkeys(QUANTITIES[name].params) if dimension else KERNELS[name].defaults
    wanted |= dict.fromkeys(formula.names - {*known, *built_in})
    if TIME_NAME in wanted:  # unless a parameter has that name
        wanted[TIME_NAME] = CLOCK
    given = given_params(choice, key, form, wanted)
    if dimension:
        measures = {n: _measure(each) for n, each in given.items() if not isinstance(each, str)}
        for name in built_in:
            given |= _checked(choice, QUANTITIES[name], given)
        with choice.blaming(key):
            require_dimension(formula, measures | dict(known), dimension)
    return bare(choice, given, bool(dimension))


def _measure(value: Measure | Timed) -> Measure:
    if isinstance(value, Measure):
        return value
    return Measure(math.nan, TIME if value == CLOCK else value.dimension)


def _checked(choice: Choice, quantity: Quantity, given: Mapping[str, Any]) -> Mapping[str, str]:
    """Returns what says that a coefficient is one of the volumes, if it is."""
    for name, wanted in quantity.params.items():
        value, by_volume = given[name], wanted.times(MASS_DENSITY, quantity.sizes)
        if not ((found := value.dimension).matches(wanted) or found.matches(by_volume)):
            other = f" for masses, or {by_volume} for volumes" if quantity.sizes else ""
            raise choice.error(f"{name} {found.mismatch(wanted)}{other}", PARAM + name)
        # Stirring may stop for a while. A zero that leaves no rate is refused with its time.
        may_vanish = isinstance(value, Timed) or name == "fluid_density"
        least = min(value.values) if isinstance(value, Timed) else value.value
        if least < 0 or (least == 0 and not may_vanish):
            raise choice.error(f"{name} must be positive", PARAM + name)
    same = (given[name].dimension.matches(each) for name, each in quantity.params.items())
    return {} if all(same) else BY_VOLUME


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
