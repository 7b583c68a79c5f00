"""One run: a problem, a method with its numerics, and a schedule."""

import hashlib
import json
import math
import re
from typing import Any, NamedTuple

from coagsurvey.core.words import in_name
from coagsurvey.methods import KEYS
from coagsurvey.methods.protocol import AnyMethod, Divisible
from coagsurvey.problem.problem import Problem
from coagsurvey.problem.schedule import Schedule
from coagsurvey.settings.choice import Record
from coagsurvey.settings.key import Naming

# Every run's record has these keys, with None for those that its method does not take.
BLANK_RECORD: Record = {name: None for name, key in KEYS.items() if key.naming is Naming.ALWAYS}
_UNLESS = {name: key.default for name, key in KEYS.items() if key.naming is Naming.IF_CHANGED}
_ENCODE = json.JSONEncoder(sort_keys=True, check_circular=False).encode


class Case(NamedTuple):
    name: str
    problem: Problem
    method: AnyMethod
    numerics: Any  # of the method's own type
    schedule: Schedule
    record: Record  # the settings as they are stored. No solver reads it.

    @property
    def pieces(self) -> int:
        """How many tasks it can be spread over."""
        method = self.method
        return method.pieces(self.problem, self.numerics) if isinstance(method, Divisible) else 1

    @property
    def cost(self) -> int:
        return self.method.cost(self.problem, self.numerics, self.schedule)


def run_name(record: Record, method: AnyMethod) -> str:
    """A readable name that ends in a hash of the settings that affect the result."""
    named = {
        name: value
        for name, value in record.items()
        if name in BLANK_RECORD or (name in _UNLESS and value != _UNLESS[name])
    }
    mu, nu, kernel = record["mu"], record["nu"], record["kernel"]
    words = [] if math.isnan(mu) else [f"mu{in_name(mu)}", f"nu{in_name(nu)}"]
    if kernel != "power":
        del named["mu"], named["nu"]  # measured, and so not the same to the last digit everywhere
        words.insert(0, kernel if re.fullmatch("[a-z-]{2,}", kernel) else "formula")
    if method.traits.label:
        words.append(method.traits.label)
    return "_".join([*words, hashlib.sha256(_ENCODE(named).encode()).hexdigest()[:12]])
