"""Speeds up a large sweep of (mu, nu), whose runs are otherwise alike.

All that the bins make of a power kernel depends on its regime and on the sign of mu, and a check
that passes for some exponents passes for smaller ones. So one resolved run can stand for others.
"""

import contextlib
from typing import Any, NamedTuple

from coagsurvey.config.resolve import resolve
from coagsurvey.core.errors import InputError
from coagsurvey.core.regime import regime_of
from coagsurvey.kernels.spec import Exponents, KernelSpec
from coagsurvey.methods import METHOD, METHODS
from coagsurvey.methods.case import Case, Namer, namer_by_exponents
from coagsurvey.problem.problem import Problem
from coagsurvey.settings.choice import Block, Choice, Reading


class _Model(NamedTuple):
    case: Case
    size: float  # the largest exponent that is known to pass
    name: Namer


def _size(mu: float, nu: float) -> float:
    return max(-mu, nu, abs(mu + nu))


class Siblings:
    """The runs of one block that differ in mu and nu alone."""

    def __init__(self, block: Block, others: dict[str, Any], reading: Reading) -> None:
        self._block, self._others, self._reading = block, others, reading
        self._models: dict[tuple[str, bool], _Model] = {}
        self._corners: list[Case] = []
        for end in (min, max):  # which spare a rising sweep a new model at every step
            with contextlib.suppress(InputError):
                self._corners.append(
                    resolve(self._choice(*(end(block[n].values) for n in ("mu", "nu"))))
                )

    def _choice(self, mu: float, nu: float) -> Choice:
        return Choice(self._block, self._others | {"mu": mu, "nu": nu}, self._reading)

    def case(self, one: float, other: float) -> Case:
        mu, nu = (one, other) if one <= other else (other, one)
        kind, size = (regime_of(mu, nu), mu < 0), _size(mu, nu)
        model = self._models.get(kind)
        if model is None or size > model.size:
            case = resolve(choice := self._choice(one, other))
            plain = case.problem.kernel.form == "power" and not case.problem.processes
            if plain and case.method is METHODS[METHOD.default]:
                namer = namer_by_exponents(case.record | choice.named_as)
                alike = [c for c in self._corners if c.numerics.decades == case.numerics.decades]
                size = max(_size(*each.problem.exponents[:2]) for each in [case, *alike])
                self._models[kind] = _Model(case, size, namer)
            return case
        _, problem, method, numerics, schedule, record = model.case
        kernel = KernelSpec("power", (("mu", mu), ("nu", nu)), *problem.kernel[2:])
        record = record.copy()
        record["mu"], record["nu"], record["params"] = mu, nu, {"mu": mu, "nu": nu}
        problem = Problem(kernel, Exponents(mu, nu, 1.0), *problem[2:])
        return Case(model.name(mu, nu), problem, method, numerics, schedule, record)
