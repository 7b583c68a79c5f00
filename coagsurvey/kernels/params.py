"""Finds the values that a config gives to the names in a rate, and checks their units.

A *rate* is the kernel or the formula of another process. `read.py` and `processes/rate.py` call
`formula_params`, which takes these steps:

1. List the names that need a value: the formula's own, and the parameters of the built-in names
   that it uses, such as `temperature` for `fuchs`.
2. Look each one up under the config key `params` (`given_params`).
3. In a *physical run*, whose config has units, check the dimensions.
4. Reduce the values to plain numbers in SI units (`strip_units`).

For example, `kernel: a * shear` with `params: {a: 2, shear_rate: 60 /min}` gives
(("a", 2.0), ("shear_rate", 1.0)).

A *setting* is one config key with its values. A `Choice` holds one run's value of each setting, and
`choice.block` has all the settings by name. The parameter a is the setting `PARAM + "a"`.
A value is a `SIValue` (a number with its dimension), a `TimeSeries` (a history in time), or a word.
The time t of a formula is treated as a parameter whose history is `CLOCK`, the identity.

What `record_params` writes is stored with the run and hashed into its name, so it must not change.
Users' configs depend on how a name is looked up: a parameter overrides a built-in name or t, and
`_setting_of` has the other rules. The checks of units and signs are needed for a rate to make
physical sense. The messages and their suggestions may be changed freely.
"""

import math
from collections.abc import Mapping
from typing import Any

from coagsurvey.core.dimensions import MASS_DENSITY, PLAIN, TIME, Dimension, SIValue
from coagsurvey.core.timed import CLOCK, TIME_NAME, TimeSeries
from coagsurvey.core.words import either, squeeze
from coagsurvey.kernels.built_in import KERNELS, QUANTITIES
from coagsurvey.kernels.dimension_check import require_dimension
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.keys import KERNEL, PARAMS, spelt_out
from coagsurvey.kernels.named import BY_VOLUME, FAMILIES, Quantity
from coagsurvey.kernels.spec import Params
from coagsurvey.parsing.choice import PARAM, Choice
from coagsurvey.parsing.key import Key

GivenParams = dict[str, SIValue | TimeSeries | str]  # by name, and still with their dimensions
_OWN_KEYS = ("mu", "nu")  # the parameters that are config keys of their own


def formula_params(
    choice: Choice,
    key: Key[Any],
    form: str,
    dimension: Dimension | None,
    known: Mapping[str, SIValue],
) -> Params:
    """Return the parameters of a formula or a named kernel, with their values.

    Args:
        choice: The run's settings.
        key: The config key of the rate.
        form: The formula's text, or the kernel's name.
        dimension: The dimension that the rate must have, or None in a run without units.
        known: The names whose values the caller supplies, such as the kernel A in `shattering`.
    """
    physical = dimension is not None
    formula = formula_of(form)
    built_in = built_in_names(choice, key, form, physical)

    defaults: dict[str, Any] = {}
    for name in built_in:
        defaults |= dict.fromkeys(QUANTITIES[name].params) if physical else KERNELS[name].defaults
    defaults |= dict.fromkeys(formula.names - {*known, *built_in})
    if TIME_NAME in defaults:  # t is the time, unless a parameter has that name
        defaults[TIME_NAME] = CLOCK
    given = given_params(choice, key, form, defaults)

    if dimension is not None:
        measures = {
            name: _as_measure(value) for name, value in given.items() if not isinstance(value, str)
        }
        for name in built_in:
            _check_params_of(choice, QUANTITIES[name], given)
            if _multiplies_volumes(QUANTITIES[name], given):
                given |= BY_VOLUME  # the entry of: volumes, which the built-in function looks for
        with choice.blaming(key):
            require_dimension(formula, measures | dict(known), dimension)
    return strip_units(choice, given, physical)


def built_in_names(choice: Choice, key: Key[Any], form: str, physical: bool) -> list[str]:
    """Return the built-in names in a formula, without those that a parameter overrides."""
    names = formula_of(form).names
    if not _is_named_kernel(key, form):
        names = frozenset(name for name in names if PARAM + name not in choice.block)
    if physical:
        return sorted(names & QUANTITIES.keys())
    return sorted(name for name in names & KERNELS.keys() if KERNELS[name].has_dimensionless_form)


def given_params(
    choice: Choice, key: Key[Any], form: object, defaults: Mapping[str, Any]
) -> GivenParams:
    """Return the config's value for each name in `defaults`, or else the default.

    A default of None means that the config must give the value, or InputError is raised.
    """
    given = {}
    for name in sorted(defaults):
        setting = _setting_of(choice, name, _is_named_kernel(key, form))
        value = choice.take(setting, defaults[name])
        if value is None:
            place = f"{name} under `params`" if setting.startswith(PARAM) else f"the key {setting}"
            message = f"the {key.name} {form!r} needs {place}{_ending_for_missing(name)}"
            raise choice.error(message, key, *choice.block)
        given[name] = SIValue(value) if isinstance(value, float) else value
    return given


def _is_named_kernel(key: Key[Any], form: object) -> bool:
    return key is KERNEL and form in FAMILIES


def _setting_of(choice: Choice, name: str, of_named_kernel: bool) -> str:
    """Return the setting that holds a parameter's value, or that would hold it if it were given.

    A Greek letter and its name stand for each other. The values of mu and nu come from their own
    keys, unless the rate is not a named kernel and `params` has them.
    """
    if of_named_kernel and name in _OWN_KEYS:
        return name
    if PARAM + name in choice.block:
        return PARAM + name
    spelt = spelt_out(name)
    for setting in choice.block:
        if setting.startswith(PARAM) and spelt_out(setting.removeprefix(PARAM)) == spelt:
            return setting
    return spelt if spelt in _OWN_KEYS else PARAM + name


def _ending_for_missing(name: str) -> str:
    """Return the end of the message that a name has no value, with any built-in one it may mean."""
    if name in QUANTITIES:
        return ", or an initial condition with units."
    if name in KERNELS:
        return ", as the kernel of that name has no units."
    # The name may differ in case or in underscores, or may lack a last part such as _i.
    alike = [
        known for known in QUANTITIES if squeeze(name) in (squeeze(known), known.rsplit("_", 1)[0])
    ]
    if alike and len(name) > 2:
        return f". Or did you mean {either(alike)}?"
    return ". Give it a value there."


def _as_measure(value: SIValue | TimeSeries) -> SIValue:
    """Return a parameter for the dimension check. A history has no single value, so it gets NaN."""
    if isinstance(value, SIValue):
        return value
    return SIValue(math.nan, TIME if value == CLOCK else value.dimension)


def _check_params_of(choice: Choice, quantity: Quantity, given: Mapping[str, Any]) -> None:
    """Refuse a parameter of a built-in name that has the wrong dimension or is not positive."""
    for name, wanted in quantity.params.items():
        value = given[name]
        found = value.dimension
        for_volumes = wanted.times(MASS_DENSITY, quantity.size_factors)
        if not (found.matches(wanted) or found.matches(for_volumes)):
            message = f"{name} {found.mismatch(wanted)}"
            if quantity.size_factors:
                message += f" for masses, or {for_volumes} for volumes"
            raise choice.error(f"{message}.", PARAM + name)

        # A history may reach zero, as when stirring stops for a while. If that makes the rate
        # infinite, it is refused later, with the time at which that happens. A fluid density of 0
        # means that there is no buoyancy.
        may_be_zero = isinstance(value, TimeSeries) or name == "fluid_density"
        least = min(value.values) if isinstance(value, TimeSeries) else value.value
        if least < 0 or (least == 0 and not may_be_zero):
            raise choice.error(f"{name} must be positive. Give it a value above 0.", PARAM + name)


def _multiplies_volumes(quantity: Quantity, given: Mapping[str, Any]) -> bool:
    """Return whether a checked coefficient has the unit for volumes, as c in c (v_i + v_j) has."""
    wanted = quantity.params.items()
    return not all(given[name].dimension.matches(for_masses) for name, for_masses in wanted)


def strip_units(choice: Choice, given: GivenParams, physical: bool) -> Params:
    """Return the parameters with each `SIValue` reduced to its value in SI units.

    In a run without units, a parameter that has one is refused.
    """
    for name, value in given.items():
        if not physical and not isinstance(value, str):
            # This raises unless the dimension is that of a plain number. The 0 is a dummy value.
            choice.require(PARAM + name, SIValue(0, value.dimension), None)
        if isinstance(value, TimeSeries):
            _check_unit_of_times(choice, name, value, physical)
            if value.report:  # the history is from a file, and the user is told what was read
                choice.report(value.report)
    return tuple(
        (name, value.value if isinstance(value, SIValue) else value)
        for name, value in given.items()
    )


def _check_unit_of_times(choice: Choice, name: str, history: TimeSeries, physical: bool) -> None:
    """Refuse a history whose times lack a unit in a physical run, or have one in another run."""
    wanted = TIME if physical else PLAIN
    if history.time_dimension in (None, wanted):
        return
    if physical:
        message = f"the times of {name} have no unit. Give them one, such as s."
    else:
        message = (
            f"the times of {name} have a unit, and the initial condition has none. "
            "Give units to both, or to neither."
        )
    raise choice.error(message, PARAM + name)


def record_params(choice: Choice, key: Key[Any], params: Params) -> None:
    """Add a rate's parameters to the run's record, in the one mapping that all its rates share.

    Two rates can differ in the value of a name: the kernel `power` sorts mu and nu, and a formula
    takes them as typed. The later value is then recorded under a name such as "sink.mu".
    """
    shared = choice.record.setdefault(PARAMS.name, {})
    for name, value in params:
        if value == CLOCK:
            continue
        recorded = value.record if isinstance(value, TimeSeries) else value
        if shared.get(name, recorded) == recorded:
            shared[name] = recorded
        else:
            shared[f"{key.name}.{name}"] = recorded
