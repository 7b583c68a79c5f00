"""Reads one run's kernel A(i, j) from the config, and finds its exponents.

`problem/read.py` first calls `read_kernel`, then sets the units and the range of masses in the
spec, and then calls `read_exponents`.

A `Choice` holds one run's value of each config key. What is read with `choice.get` or set with
`choice.settle` is stored with the run and can enter the hash in its name. Stored runs are
recognised by that name, so those values must not change: the kernel's text, its parameters (with mu
and nu sorted for `power`), and `normalize`. The messages, and the threshold of the warning, may.

The config gives the kernel as its *form*: a name, a formula or a Python function. A run is
*physical* if its config has units. Any other run's kernel is by default *normalised*, which is to
divide it by A(1, 1).
"""

import inspect
from collections.abc import Mapping
from typing import cast

from coagsurvey.core.dimensions import VOLUME_RATE
from coagsurvey.core.regime import Exponents
from coagsurvey.core.words import either
from coagsurvey.kernels.formula import formula_of
from coagsurvey.kernels.keys import KERNEL, NORMALIZE, spelt_out
from coagsurvey.kernels.named import FAMILIES, NO_KERNEL
from coagsurvey.kernels.params import formula_params, given_params, record_params, strip_units
from coagsurvey.kernels.spec import Function, KernelSpec
from coagsurvey.parsing.choice import PARAM, Choice

_NOTICEABLE_DIVISOR = 1e-12  # normalising gets a warning if A(1, 1) differs from 1 by more


def read_kernel(choice: Choice, physical: bool) -> KernelSpec:
    """Return the kernel as given in the config, which is in SI units if the run is physical."""
    form = choice.get(KERNEL)
    if physical and choice.given(NORMALIZE) and choice.get(NORMALIZE):
        raise choice.error("a physical kernel is never normalised. Remove `normalize`.", NORMALIZE)

    if callable(form):
        given = given_params(choice, KERNEL, form, _arguments_of_function(choice, form))
        params = strip_units(choice, given, physical)
    else:
        _require_matching_units(choice, form, physical)
        # A physical kernel must be in m^3/s. The {} says that no names are supplied from here.
        params = formula_params(choice, KERNEL, form, VOLUME_RATE if physical else None, {})
    if form == "power":  # (i^mu j^nu + i^nu j^mu) / 2
        # The kernel is symmetric in its exponents, so both orders are recorded as mu <= nu.
        mu, nu = sorted(cast(float, value) for _, value in params)
        params = (("mu", mu), ("nu", nu))

    normalize = not physical and choice.get(NORMALIZE)
    choice.settle(NORMALIZE, normalize)
    record_params(choice, KERNEL, params)
    return KernelSpec(form, params, normalize)


def _require_matching_units(choice: Choice, form: str, physical: bool) -> None:
    """Refuse a named kernel that has no SI form in a physical run, or only an SI form otherwise."""
    family = FAMILIES.get(form)
    if family is None:
        return
    if physical and not family.physical:
        with_units = either(name for name, each in FAMILIES.items() if each.physical)
        message = (
            f"the kernel {form!r} has no units, but the particles are given with units. "
            f"Use a formula, or {with_units}."
        )
        raise choice.error(message, KERNEL, "initial")
    if not physical and not family.has_dimensionless_form:
        raise choice.error(
            f"the kernel {form!r} needs an initial condition with units. "
            "Give one under `initial`, or choose another kernel.",
            KERNEL,
        )


def _arguments_of_function(choice: Choice, function: Function) -> Mapping[str, None]:
    """Return the keyword arguments that a Python function gets, each mapped to None (no default).

    The function gets all of `params`. Where it spells a Greek letter otherwise than the config
    does, as β for beta, its own spelling is used.
    """
    try:
        spellings = {spelt_out(name): name for name in inspect.signature(function).parameters}
    except ValueError:  # a built-in function has no signature
        spellings = {}
    given = [name.removeprefix(PARAM) for name in choice.block if name.startswith(PARAM)]
    return dict.fromkeys(spellings.get(spelt_out(name), name) for name in given)


def vanishes(spec: KernelSpec) -> bool:
    """Return whether a rate is zero as written, such as `none`, or `k * i` with k = 0."""
    if not isinstance(spec.form, str):
        return False
    return spec.form == NO_KERNEL or formula_of(spec.form).vanishes(dict(spec.params))


def read_exponents(choice: Choice, spec: KernelSpec) -> Exponents:
    """Return mu, nu and lambda of a kernel whose spec is already in the solver's units.

    At large masses, A ~ i^mu j^nu for i << j, and lambda = mu + nu is the degree of homogeneity.
    The kernel `power` has them as parameters. For any other they are measured from its values.
    """
    if spec.form == "power":
        mu, nu = spec.values_at(0).values()
        return Exponents(mu, nu, mu + nu)
    from coagsurvey.kernels.examine import examine  # imports NumPy

    if spec.form == "sum" and choice.chosen.get("mu") == 0:
        choice.take("mu", 0)  # (i + j)^nu does have mu = 0, so that key is not refused as unused
    with choice.blaming(KERNEL):
        label, exponents, divisor = examine(spec)
    choice.settle(KERNEL, label)  # the name or formula, or a hash of a Python function's values
    _warn_of_lost_coefficient(choice, spec, divisor)
    return exponents


def _warn_of_lost_coefficient(choice: Choice, spec: KernelSpec, divisor: float) -> None:
    """Warn if normalising, which is the default, takes a factor out of what the user wrote."""
    if spec.form in FAMILIES:  # of a named kernel, the user wrote only the `coefficient`
        coefficient = spec.values_at(0).get("coefficient", 1) if spec.normalize else 1
        divisor = float(coefficient or 1)
    if abs(divisor - 1) > _NOTICEABLE_DIVISOR and not choice.given(NORMALIZE):
        place = "(1, 1) and t = 0" if spec.varies else "(1, 1)"
        choice.notice(
            "normalize",
            f"the kernel is divided by its value at {place}, which takes out a coefficient of "
            f"{divisor:.6g}. Write normalize: false to take it as written, or normalize: true to "
            "accept that.",
            KERNEL,
        )
