"""A run's kernel: its parameters, its exponents, and what its author should be told."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from coagsurvey.core import dimensions
from coagsurvey.core.dimensions import PLAIN, Dimension, Measure, rounded
from coagsurvey.core.scales import Scales
from coagsurvey.core.words import either
from coagsurvey.kernels.dimension_check import require_dimension
from coagsurvey.kernels.formula import BUILT_IN, parse_formula
from coagsurvey.kernels.named import FAMILIES, Physical
from coagsurvey.kernels.spec import Exponents, Frame, Function, KernelSpec, Params
from coagsurvey.settings import keys
from coagsurvey.settings.choice import PARAM, Choice
from coagsurvey.settings.key import Key
from coagsurvey.settings.parsers import spelt_out

NEEDS_UNITS = "has a unit, and the start has none: give units to both, or to neither"
Stated = dict[str, Measure | str]


def read_kernel(
    choice: Choice, scales: Scales | None, lightest: float
) -> tuple[KernelSpec, Exponents]:
    form = choice.get(keys.KERNEL)
    if scales:
        if choice.given(keys.NORMALIZE) and choice.get(keys.NORMALIZE):
            raise choice.error("a physical kernel is never normalised", keys.NORMALIZE)
        choice.settle(keys.NORMALIZE, False)
        frame = Frame(scales.mass_unit, scales.density, scales.number_unit)
        spec = KernelSpec(form, _physical_params(choice, form, scales), False, frame, lightest)
    else:
        if isinstance(form, str) and form in FAMILIES and not FAMILIES[form].help:
            raise choice.error(f"the kernel {form!r} needs a start with units", keys.KERNEL)
        params = plain_params(choice, keys.KERNEL, form, _wanted(choice, form))
        spec = KernelSpec(form, params, choice.get(keys.NORMALIZE), None, lightest)
    if form == "power":
        mu, nu = sorted(float(value) for _, value in spec.params)
        spec, exponents = spec._replace(params=(("mu", mu), ("nu", nu))), Exponents(mu, nu, 1.0)
    else:
        exponents = _examined(choice, spec)
    choice.record |= exponents._asdict()
    choice.record.setdefault(keys.PARAMS.name, dict(spec.params))
    return spec, exponents


def plain_params(
    choice: Choice, key: Key[Any], form: str | Function, wanted: Mapping[str, Any]
) -> Params:
    stated = _stated(choice, key, form, wanted)
    for name, value in stated.items():
        if not isinstance(value, str) and value.dimension != PLAIN:
            raise choice.error(f"{name} {NEEDS_UNITS}", PARAM + name)
    return _values(stated)


def checked_params(
    choice: Choice, key: Key[Any], form: str, wanted: Dimension, known: Mapping[str, Measure]
) -> Params:
    """Those of a formula in a physical run, which must have the wanted dimension."""
    formula = parse_formula(form)
    free = formula.names - {*known} - {n for n in BUILT_IN if PARAM + n not in choice.block}
    stated = _stated(choice, key, form, dict.fromkeys(free))
    measures = {name: value for name, value in stated.items() if not isinstance(value, str)}
    with choice.blaming(key):
        require_dimension(formula, measures | dict(known), wanted)
    return _values(stated)


def _physical_params(choice: Choice, form: str | Function, scales: Scales) -> Params:
    if callable(form):
        return _values(_stated(choice, keys.KERNEL, form, _wanted(choice, form)))
    if form not in FAMILIES:
        return checked_params(choice, keys.KERNEL, form, dimensions.KERNEL, {})
    if (physical := FAMILIES[form].physical) is None:
        able = either(name for name, family in FAMILIES.items() if family.physical)
        message = f"the kernel {form!r} has no units; with such a start use a formula, or {able}"
        raise choice.error(message, keys.KERNEL, keys.INITIAL)
    stated = _stated(choice, keys.KERNEL, form, dict.fromkeys(physical.params))
    params = tuple((n, _in_si(choice, physical, n, v, scales.density)) for n, v in stated.items())
    if params != _values(stated):
        choice.settle(keys.PARAMS, dict(_values(stated)) | {"of": "volumes"})
    return params


def _in_si(choice: Choice, physical: Physical, name: str, given: Any, density: float) -> float:
    """A coefficient of the volumes becomes one of the masses."""
    (value, found), wanted = given, physical.params[name]
    by_volume = wanted.times(dimensions.DENSITY, physical.sizes)
    if not (found.matches(wanted) or found.matches(by_volume)):
        fault = "has no unit" if found == PLAIN else f"is {found}"
        other = f" for masses, or {by_volume} for volumes" if physical.sizes else ""
        raise choice.error(f"{name} {fault}, and must be {wanted}{other}", PARAM + name)
    if value < 0 or (value == 0 and name != "fluid_density"):
        raise choice.error(f"{name} must be positive", PARAM + name)
    return float(value) if found.matches(wanted) else rounded(value / density**physical.sizes, 13)


def _values(stated: Stated) -> Params:
    return tuple(
        (n, value if isinstance(value, str) else value.value) for n, value in stated.items()
    )


def _wanted(choice: Choice, form: str | Function) -> Mapping[str, Any]:
    """The kernel's parameters, with their defaults."""
    if not callable(form):
        family = FAMILIES.get(form)
        return family.defaults if family else dict.fromkeys(parse_formula(form).names)
    try:
        own = {spelt_out(name): name for name in inspect.signature(form).parameters}
    except ValueError:  # a built-in function
        own = {}
    given = [name.removeprefix(PARAM) for name in choice.block if name.startswith(PARAM)]
    return dict.fromkeys(own.get(spelt_out(name), name) for name in given)


def _stated(
    choice: Choice, key: Key[Any], form: str | Function, wanted: Mapping[str, Any]
) -> Stated:
    stated = {}
    for name in sorted(wanted):
        setting = _setting_of(choice, name, named=form in FAMILIES)
        if (value := choice.take(setting, wanted[name])) is None:
            place = f"{name} under `params`" if setting.startswith(PARAM) else f"the key {setting}"
            place += ", or a start with units" if name in BUILT_IN else ""
            raise choice.error(f"the {key.name} {form!r} needs {place}", key, *choice.block)
        stated[name] = Measure(value) if isinstance(value, float) else value
    return stated


def given_numbers(choice: Choice, names: Iterable[str]) -> dict[str, float]:
    """Those of a formula's names that have a number, in SI units."""
    found = {name: choice.chosen.get(_setting_of(choice, name, named=False)) for name in names}
    numbers = {name: getattr(value, "value", value) for name, value in found.items()}
    return {name: value for name, value in numbers.items() if isinstance(value, float)}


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


def _examined(choice: Choice, spec: KernelSpec) -> Exponents:
    from coagsurvey.kernels.examine import examine  # imports NumPy

    if spec.form == "sum" and choice.chosen.get("mu") == 0:
        choice.take("mu", 0)  # true of this kernel, so no mistake
    with choice.blaming(keys.KERNEL):
        label, exponents, divisor = examine(spec)
    choice.settle(keys.KERNEL, label)
    if spec.form in FAMILIES:
        divisor = float(dict(spec.params).get("coefficient", 1)) if spec.normalize else 1
    if abs(divisor - 1) > 1e-12 and not choice.given(keys.NORMALIZE):
        choice.notice(
            "normalize",
            f"the kernel is divided by its value at (1, 1), which takes out a coefficient of "
            f"{divisor:.6g}. Write normalize: false to take it as written, or normalize: true",
            keys.KERNEL,
        )
    return exponents
