"""A run's kernel: its parameters, its exponents, and what its author should be told."""

import inspect
from collections.abc import Mapping
from typing import Any

from coagsurvey.kernels.formula import doubtful_power, parse_formula
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.kernels.spec import Exponents, Function, KernelSpec, Params
from coagsurvey.settings import keys
from coagsurvey.settings.choice import PARAM, Choice
from coagsurvey.settings.parsers import spelt_out


def read_kernel(choice: Choice) -> tuple[KernelSpec, Exponents]:
    form, normalize = choice.get(keys.KERNEL), choice.get(keys.NORMALIZE)
    params = read_params(choice, form, _wanted(choice, form))
    if form == "power":
        mu, nu = sorted(float(value) for _, value in params)
        spec = KernelSpec(form, (("mu", mu), ("nu", nu)), normalize)
        exponents = Exponents(mu, nu, 1.0)
    else:
        spec = KernelSpec(form, params, normalize)
        exponents = _examined(choice, spec)
    choice.record |= exponents._asdict()
    choice.settle(keys.PARAMS, dict(spec.params))
    return spec, exponents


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


def read_params(choice: Choice, form: str | Function, wanted: Mapping[str, Any]) -> Params:
    params = []
    for name in sorted(wanted):
        setting = _setting_of(choice, name, named=form in FAMILIES)
        if (value := choice.take(setting, wanted[name])) is None:
            place = f"{name} under `params`" if setting.startswith(PARAM) else f"the key {setting}"
            raise choice.error(f"the kernel {form!r} needs {place}", keys.KERNEL, *choice.block)
        params.append((name, value))
    return tuple(params)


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
        return exponents
    if abs(divisor - 1) > 1e-12 and not choice.given(keys.NORMALIZE):
        choice.notice(
            "normalize",
            f"the kernel is divided by its value at (1, 1), {divisor:.6g}, so a coefficient in it "
            "has no effect. Write normalize: false to take it as written, or normalize: true",
            keys.KERNEL,
        )
    warn_of_doubtful_powers(choice, keys.KERNEL.name)
    return exponents


def warn_of_doubtful_powers(choice: Choice, name: str) -> None:
    for item in choice.block[name].items:
        if warning := doubtful_power(item.text or ""):
            choice.notice(warning, warning, name)
