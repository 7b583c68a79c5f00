"""A run's kernel: its parameters, its exponents, and what its author should be told."""

import inspect
from collections.abc import Mapping
from typing import Any

from coagsurvey.core import dimensions
from coagsurvey.core.dimensions import rounded
from coagsurvey.core.words import either
from coagsurvey.kernels.formula import parse_formula
from coagsurvey.kernels.keys import KERNEL, NORMALIZE, PARAMS, spelt_out
from coagsurvey.kernels.named import FAMILIES, Physical
from coagsurvey.kernels.params import bare, checked_params, given_params, plain_params
from coagsurvey.kernels.spec import Exponents, Function, KernelSpec, Params
from coagsurvey.parsing.choice import PARAM, Choice


def read_kernel(choice: Choice, density: float | None) -> KernelSpec:
    """As it is stated: in SI units, if the particles have a density."""
    form = choice.get(KERNEL)
    if density:
        if choice.given(NORMALIZE) and choice.get(NORMALIZE):
            raise choice.error("a physical kernel is never normalised", NORMALIZE)
        choice.settle(NORMALIZE, False)
        spec = KernelSpec(form, _physical_params(choice, form, density), False)
    else:
        if isinstance(form, str) and form in FAMILIES and not FAMILIES[form].help:
            raise choice.error(f"the kernel {form!r} needs a start with units", KERNEL)
        params = plain_params(choice, KERNEL, form, _wanted(choice, form))
        if form == "power":
            params = tuple(zip(("mu", "nu"), sorted(value for _, value in params), strict=True))
        spec = KernelSpec(form, params, choice.get(NORMALIZE))
    choice.record.setdefault(PARAMS.name, dict(spec.params))
    return spec


def _physical_params(choice: Choice, form: str | Function, density: float) -> Params:
    if callable(form):
        return bare(given_params(choice, KERNEL, form, _wanted(choice, form)))
    if form not in FAMILIES:
        return checked_params(choice, KERNEL, form, dimensions.VOLUME_RATE, {})
    if (physical := FAMILIES[form].physical) is None:
        able = either(name for name, family in FAMILIES.items() if family.physical)
        message = f"the kernel {form!r} has no units; with such a start use a formula, or {able}"
        raise choice.error(message, KERNEL, "initial")
    given = given_params(choice, KERNEL, form, dict.fromkeys(physical.params))
    params = tuple((n, _in_si(choice, physical, n, v, density)) for n, v in given.items())
    if params != bare(given):
        choice.settle(PARAMS, dict(bare(given)) | {"of": "volumes"})
    return params


def _in_si(choice: Choice, physical: Physical, name: str, given: Any, density: float) -> float:
    """A coefficient of the volumes becomes one of the masses."""
    (value, found), wanted = given, physical.params[name]
    by_volume = wanted.times(dimensions.MASS_DENSITY, physical.sizes)
    if not (found.matches(wanted) or found.matches(by_volume)):
        other = f" for masses, or {by_volume} for volumes" if physical.sizes else ""
        raise choice.error(f"{name} {found.mismatch(wanted)}{other}", PARAM + name)
    if value < 0 or (value == 0 and name != "fluid_density"):
        raise choice.error(f"{name} must be positive", PARAM + name)
    return float(value) if found.matches(wanted) else rounded(value / density**physical.sizes, 13)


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


def read_exponents(choice: Choice, spec: KernelSpec) -> Exponents:
    """Of the kernel in the solver's units."""
    if spec.form == "power":
        return Exponents(float(spec.params[0][1]), float(spec.params[1][1]), 1.0)
    from coagsurvey.kernels.examine import examine  # imports NumPy

    if spec.form == "sum" and choice.chosen.get("mu") == 0:
        choice.take("mu", 0)  # true of this kernel, so no mistake
    with choice.blaming(KERNEL):
        label, exponents, divisor = examine(spec)
    choice.settle(KERNEL, label)
    if spec.form in FAMILIES:
        divisor = float(dict(spec.params).get("coefficient", 1)) if spec.normalize else 1
    if abs(divisor - 1) > 1e-12 and not choice.given(NORMALIZE):
        choice.notice(
            "normalize",
            f"the kernel is divided by its value at (1, 1), which takes out a coefficient of "
            f"{divisor:.6g}. Write normalize: false to take it as written, or normalize: true",
            KERNEL,
        )
    return exponents
