"""A run's kernel: its parameters, its exponents, and what its author should be told."""

import inspect
from collections.abc import Mapping
from typing import cast

from coagsurvey.core.dimensions import VOLUME_RATE
from coagsurvey.core.regime import Exponents
from coagsurvey.core.words import either
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.keys import KERNEL, NORMALIZE, spelt_out
from coagsurvey.kernels.named import FAMILIES, NO_KERNEL
from coagsurvey.kernels.params import bare, formula_params, given_params, record_params
from coagsurvey.kernels.spec import Function, KernelSpec
from coagsurvey.parsing.choice import PARAM, Choice


def read_kernel(choice: Choice, physical: bool) -> KernelSpec:
    """As it is stated: in SI units, if the run has any."""
    form = choice.get(KERNEL)
    if physical and choice.given(NORMALIZE) and choice.get(NORMALIZE):
        raise choice.error("a physical kernel is never normalised", NORMALIZE)
    if callable(form):
        given = given_params(choice, KERNEL, form, _arguments(choice, form))
        params = bare(choice, given, physical)
    else:
        _require_form(choice, form, physical)
        params = formula_params(choice, KERNEL, form, VOLUME_RATE if physical else None, {})
    if form == "power":
        params = tuple(zip(("mu", "nu"), sorted(cast(float, v) for _, v in params), strict=True))
    choice.settle(NORMALIZE, normalize := not physical and choice.get(NORMALIZE))
    record_params(choice, KERNEL, params)
    return KernelSpec(form, params, normalize)


def _require_form(choice: Choice, form: str, physical: bool) -> None:
    if (family := FAMILIES.get(form)) and physical and not family.physical:
        able = either(name for name, each in FAMILIES.items() if each.physical)
        message = f"the kernel {form!r} has no units; with such a start use a formula, or {able}"
        raise choice.error(message, KERNEL, "initial")
    if family and not (physical or family.help):
        raise choice.error(f"the kernel {form!r} needs a start with units", KERNEL)


def _arguments(choice: Choice, function: Function) -> Mapping[str, None]:
    """A Python function gets all of `params`."""
    try:
        own = {spelt_out(name): name for name in inspect.signature(function).parameters}
    except ValueError:  # a built-in function
        own = {}
    given = [name.removeprefix(PARAM) for name in choice.block if name.startswith(PARAM)]
    return dict.fromkeys(own.get(spelt_out(name), name) for name in given)


def vanishes(spec: KernelSpec) -> bool:
    """It is zero as written, as in a sweep that starts from nothing."""
    if not isinstance(spec.form, str):
        return False
    return spec.form == NO_KERNEL or formula_of(spec.form).vanishes(dict(spec.params))


def read_exponents(choice: Choice, spec: KernelSpec) -> Exponents:
    """Of the kernel in the solver's units."""
    if spec.form == "power":
        mu, nu = spec.values_at(0).values()
        return Exponents(mu, nu, mu + nu)
    from coagsurvey.kernels.examine import examine  # imports NumPy

    if spec.form == "sum" and choice.chosen.get("mu") == 0:
        choice.take("mu", 0)  # true of this kernel, so no mistake
    with choice.blaming(KERNEL):
        label, exponents, divisor = examine(spec)
    choice.settle(KERNEL, label)
    if spec.form in FAMILIES:
        divisor = float(spec.values_at(0).get("coefficient", 1) or 1) if spec.normalize else 1
    if abs(divisor - 1) > 1e-12 and not choice.given(NORMALIZE):
        choice.notice(
            "normalize",
            f"the kernel is divided by its value at (1, 1){' and t = 0' * spec.varies}, which "
            f"takes out a coefficient of {divisor:.6g}. Write normalize: false to take it "
            "as written, or normalize: true",
            KERNEL,
        )
    return exponents
