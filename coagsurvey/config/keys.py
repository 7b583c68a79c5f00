"""The table of all config keys, and the name that a run gets from their values.

Each key is declared beside the code that reads it, and is only collected here.

A run's name, such as `mu1over3_nu1_` followed by 12 hexadecimal digits, identifies it in a results
file. Duplicates in a sweep, and runs that are already solved, are recognised by it. So `run_name`
must go on giving the same name for the same settings, in every version and on every machine. That
fixes which values are hashed, their JSON encoding, the number of digits, and the words before the
hash. Each key's `naming` says whether it is hashed: `ALWAYS`, `IF_CHANGED` from its default, or
`NEVER`. A new key may be added to the table, but must not be `ALWAYS`, which would rename every
run. The order of the table does not affect the names.
"""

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

_PROCESS_KEYS = [key for process in PROCESSES for key in process.keys]
_METHOD_KEYS = [key for method in METHODS.values() for key in method.traits.keys]
# The keys that describe the equation and its initial condition, and not how it is solved.
PROBLEM_KEYS: list[Key[Any]] = [
    *KERNEL_KEYS,
    INITIAL,
    *MATERIAL_KEYS,
    *_PROCESS_KEYS,
    SMALLEST_MASS,
]
# All the keys by name, in the order of the table in docs/config.md.
KEYS: dict[str, Key[Any]] = {
    key.name: key
    for key in [METHOD, *PROBLEM_KEYS, *SCHEDULE_KEYS, START_TIME, MEASURED, FIT, *_METHOD_KEYS]
}

# A run's record is the dict of its settings, as they are stored. It begins as a copy of this, so
# the keys that are always hashed are None if the run's method does not take them.
BLANK_RECORD: Record = {name: None for name, key in KEYS.items() if key.naming is Naming.ALWAYS}
# The keys that are hashed only if they differ from their defaults, with those defaults. Adding such
# a key to the program therefore renames no run.
_UNHASHED_DEFAULTS = {
    name: key.default for name, key in KEYS.items() if key.naming is Naming.IF_CHANGED
}
_to_json = json.JSONEncoder(sort_keys=True, check_circular=False).encode
_HASH_DIGITS = 12


def run_name(record: Record, traits: Traits) -> str:
    """Return a readable name that ends in a hash of the settings that affect the result.

    Its parts, joined by underscores, are the kernel unless it is `power`, the exponents mu and nu
    if the kernel has them, the method's label if it has one, and the hash. The kernel `power` is
    (i^mu j^nu + i^nu j^mu) / 2, and any other has the exponents if it goes as i^mu j^nu for i << j.

    Args:
        record: The run's settings, by key. Entries that are no config keys are not hashed.
        traits: The description of the run's method.
    """
    hashed = {
        name: value
        for name, value in record.items()
        if name in BLANK_RECORD
        or (name in _UNHASHED_DEFAULTS and value != _UNHASHED_DEFAULTS[name])
    }
    words = []
    kernel = record["kernel"]
    if kernel != "power":
        # Such a kernel's exponents are measured from its values, so their last digits may differ
        # between machines.
        del hashed["mu"], hashed["nu"]
        is_named_kernel = re.fullmatch("[a-z-]{2,}", kernel)
        words.append(kernel if is_named_kernel else "formula")
    if math.isfinite(record["mu"]):
        words.append(f"mu{in_name(record['mu'])}")
        words.append(f"nu{in_name(record['nu'])}")
    if traits.label:
        words.append(traits.label)
    digest = hashlib.sha256(_to_json(hashed).encode()).hexdigest()
    words.append(digest[:_HASH_DIGITS])
    return "_".join(words)
