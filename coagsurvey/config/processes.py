"""The processes of a run, but for its source."""

import hashlib
from functools import partial
from typing import Any

from coagsurvey.config.kernel import (
    NEEDS_UNITS,
    checked_params,
    given_numbers,
    plain_params,
)
from coagsurvey.core import dimensions
from coagsurvey.core.dimensions import PLAIN, Dimension, Measure
from coagsurvey.core.errors import InputError
from coagsurvey.core.regime import GELLING, INSTANTANEOUS, can_sweep
from coagsurvey.kernels.formula import BUILT_IN, parse_formula
from coagsurvey.kernels.spec import Exponents, Function, KernelSpec, Params
from coagsurvey.problem.processes import Breakage, Process, ReactiveGel, Shattering, Sink
from coagsurvey.settings import keys, values
from coagsurvey.settings.choice import PARAM, Choice
from coagsurvey.settings.document import Node
from coagsurvey.settings.key import Key


def breaks_particles(choice: Choice) -> bool:
    return _acts(choice, keys.BREAKAGE) or _acts(choice, keys.SHATTERING)


def _acts(choice: Choice, key: Key[Any]) -> bool:
    """Not if its rate is zero as written, as in a sweep that starts from nothing."""
    if not isinstance(form := choice.chosen.get(key.name), str):
        return form is not None
    if constant := _constant(choice, form):
        return constant.value != 0
    formula = parse_formula(form)
    return not formula.vanishes(given_numbers(choice, formula.names))


def read_processes(choice: Choice, kernel: KernelSpec) -> list[Process]:
    """Those that act. The others are checked and recorded too, and listed as idle."""
    given: list[Process] = []
    if rate := _rate(choice, keys.SINK, kernel, dimensions.RATE):
        given.append(Sink(rate))
    if rate := _rate(choice, keys.BREAKAGE, kernel, dimensions.RATE):
        given.append(Breakage(rate, choice.get(keys.DAUGHTERS) == "halves"))
    if rate := _rate(choice, keys.SHATTERING, kernel, dimensions.KERNEL):
        fragments = choice.get(keys.FRAGMENTS)
        given.append(Shattering(rate, None if isinstance(fragments, str) else fragments))
    if idle := [each.name for each in given if not _acts(choice, keys.key_of(each))]:
        choice.record["idle"] = " ".join(idle)
    return [each for each in given if each.name not in idle]


def read_gel(choice: Choice, exponents: Exponents, others: list[Process]) -> list[Process]:
    if choice.take(keys.GEL.name, keys.GEL.default) == keys.GEL.default:
        return []
    choice.get(keys.GEL)
    if others:
        raise choice.error("gel: reactive is for closed systems", keys.GEL)
    if exponents.regime == INSTANTANEOUS:
        if not choice.given(keys.N0):
            raise choice.error("with nu > 1 a reactive gel is one particle: give n0", keys.GEL)
        return [ReactiveGel(float(choice.get(keys.N0)))]
    if can_sweep(exponents.mu, exponents.nu):
        return [ReactiveGel(None)]
    why = "with nu < 1 it would take nothing" if exponents.regime == GELLING else "there is no gel"
    choice.notice("gel", f"gel: reactive changes nothing for some runs, as {why}", keys.GEL)
    return []


def _rate(
    choice: Choice, key: Key[Any], kernel: KernelSpec, wanted: Dimension
) -> KernelSpec | None:
    if not choice.given(key) or (form := choice.take(key.name, None)) is None:
        return None
    of_pairs = wanted == dimensions.KERNEL
    frame = kernel.frame and (kernel.frame if of_pairs else kernel.frame._replace(factor=1.0))
    spec = KernelSpec(form, (), False, frame, kernel.lightest)
    if callable(form):
        spec = spec if of_pairs else spec._replace(form=partial(_of_one_mass, form))
        choice.settle(key, _label(choice, key, spec))
        return spec
    choice.settle(key, form)
    if constant := _constant(choice, form):
        if not frame or not constant.dimension.matches(wanted):
            fault = f"is {constant.dimension}, and must be {wanted}" if frame else NEEDS_UNITS
            raise choice.error(f"{key.name} {fault}", key)
        choice.settle(key, f"{constant.value!r} {wanted.unit}")
        return spec._replace(form=repr(constant.value))
    formula = parse_formula(form)
    if formula.uses_j and not of_pairs:
        raise choice.error(f"{key.name} is a rate for one particle, and cannot hold j", key)
    uses_kernel = of_pairs and "A" in formula.names and PARAM + "A" not in choice.block
    known = {"A": Measure(1.0, dimensions.KERNEL)} if uses_kernel else {}
    if frame:
        params = checked_params(choice, key, form, wanted, known)
    else:
        params = plain_params(choice, key, form, dict.fromkeys(formula.names - {*known}))
    _record(choice, key, params)
    return spec._replace(params=params, kernel=kernel if uses_kernel else None)


def _of_one_mass(function: Function, i: Any, _j: Any) -> Any:
    return function(i)


def _label(choice: Choice, key: Key[Any], spec: KernelSpec) -> str:
    from coagsurvey.kernels.examine import sample_of  # imports NumPy

    with choice.blaming(key):
        return f"function {hashlib.sha256(sample_of(spec, key.name)).hexdigest()[:12]}"


def _constant(choice: Choice, form: str) -> Measure | None:
    """Text such as 1e-4 /s, unless it is a formula whose names all have values."""
    try:
        names = parse_formula(form).names - BUILT_IN - {"A", "mu", "nu"}
        if any(PARAM + name in choice.block for name in names) or not names:
            return None
    except InputError:
        pass
    try:
        found = values.measure(Node("", text=form), "")
    except InputError:
        return None
    return None if found.dimension == PLAIN else found


def _record(choice: Choice, key: Key[Any], params: Params) -> None:
    shared = choice.record[keys.PARAMS.name]
    for name, value in params:
        # The kernel `power` records its exponents in order, and a formula takes them as typed.
        shared[name if shared.get(name, value) == value else f"{key.name}.{name}"] = value
