"""Every key of a config, and the name that a run gets from their values."""

import hashlib
import json
import math
import re
from typing import Any

from coagsurvey.config.free import FIT
from coagsurvey.core.words import in_name
from coagsurvey.kernels.keys import KERNEL_KEYS
from coagsurvey.methods import METHOD, METHODS
from coagsurvey.methods.solver import Traits
from coagsurvey.parsing.choice import Record
from coagsurvey.parsing.key import Key, Naming
from coagsurvey.problem.clock import START_TIME
from coagsurvey.problem.keys import INITIAL, MATERIAL_KEYS, SCHEDULE_KEYS, SMALLEST_MASS
from coagsurvey.problem.measured import MEASURED
from coagsurvey.processes import PROCESSES

_OF_PROCESSES = [key for kind in PROCESSES for key in kind.keys]
_OF_METHODS = [key for method in METHODS.values() for key in method.traits.keys]
OF_PROBLEM: list[Key[Any]] = [*KERNEL_KEYS, INITIAL, *MATERIAL_KEYS, *_OF_PROCESSES, SMALLEST_MASS]
KEYS: dict[str, Key[Any]] = {
    key.name: key
    for key in [METHOD, *OF_PROBLEM, *SCHEDULE_KEYS, START_TIME, MEASURED, FIT, *_OF_METHODS]
}
# Every run's record has these keys, with None for those that its method does not take.
BLANK_RECORD: Record = {name: None for name, key in KEYS.items() if key.naming is Naming.ALWAYS}
_UNLESS = {name: key.default for name, key in KEYS.items() if key.naming is Naming.IF_CHANGED}
_ENCODE = json.JSONEncoder(sort_keys=True, check_circular=False).encode


def run_name(record: Record, traits: Traits) -> str:
    """A readable name that ends in a hash of the settings that affect the result."""
    named = {
        name: value
        for name, value in record.items()
        if name in BLANK_RECORD or (name in _UNLESS and value != _UNLESS[name])
    }
    mu, nu, kernel = record["mu"], record["nu"], record["kernel"]
    words = [f"mu{in_name(mu)}", f"nu{in_name(nu)}"] if math.isfinite(mu) else []
    if kernel != "power":
        del named["mu"], named["nu"]  # measured, and so not the same to the last digit everywhere
        words.insert(0, kernel if re.fullmatch("[a-z-]{2,}", kernel) else "formula")
    if traits.label:
        words.append(traits.label)
    return "_".join([*words, hashlib.sha256(_ENCODE(named).encode()).hexdigest()[:12]])
