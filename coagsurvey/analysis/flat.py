"""Flattens the nested settings of a run (one solved problem) into single values with dotted names.

Tables and legends need one value under each name, to show how runs differ. The names are those by
which a user overrides a setting on the command line, as in `--set initial.lognormal.gsd=2`. They
come from a recursive walk through the lists and mappings of each setting. For example:

| Stored | Flat |
|---|---|
| initial: [{lognormal: {gsd: 1.5}}] | initial.lognormal.gsd: 1.5 |
| initial: [{lognormal: {gsd: 1.5}}, {...}] | initial.1.lognormal.gsd: 1.5, initial.2. ... |
| initial: {1.0: 0.5, 2.0: 0.25}, numbers by mass | initial: "{1.0: 0.5, 2.0: 0.25}", as text |
| initial: [{scan: 2, file: a long table}] | initial.scan: 2, initial.file: "sha256 ..." |

The name `mu`, and likewise `nu`, stands for three things:

1. The config key `mu`, which the user types. A kernel's formula may use it in any way.
2. `params.mu`, under which a run stores that input among the parameters of its rates.
3. The stored setting `mu`, which is the kernel's true exponent in A(i, j) ~ i^mu j^nu for i << j.
   For a formula it is measured from the kernel's values, and may differ from the input.

`flat_settings` gives the third as `mu`, and `settings_as_set` the second, where there is one.

No solution depends on this module, but users' scripts do. The flat settings appear in the output of
`analyze` (as `problem`, `params` and `units`), of `summary`, of `export` and of `fit`. So their
names and values must not change. That fixes the dots, the numbering of lists, the form of the text,
`_LONGEST` and the checksum, and leaves nothing to tune. The tables below may be extended: a new
config key needs an entry if it has a unit, or if it is stored only when it is not at its default.
"""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from coagsurvey.config.keys import KEYS
from coagsurvey.core.dimensions import MASS_DENSITY, PER_VOLUME, RATE
from coagsurvey.core.words import param_text
from coagsurvey.kernels.keys import KERNEL, MU, NORMALIZE, NU, PARAMS
from coagsurvey.methods import METHOD, METHODS
from coagsurvey.parsing.choice import PARAM
from coagsurvey.problem.keys import MAX_SECONDS, SCHEDULE_KEYS
from coagsurvey.processes import PROCESS_NAMES
from coagsurvey.spectra.file_keys import TOTALS
from coagsurvey.spectra.table import SIZE_KINDS

_LONGEST = 60  # characters of a list or a table, past which its checksum stands for it
_RATES = ("source_factor", *PROCESS_NAMES)  # the config keys that take a rate's formula
# A run stores the config keys on the left only if they are not at their defaults. Each means
# nothing without the key on its right.
_RECORDED_IF_CHANGED = {
    "gel": "kernel",
    "fractal_dimension": "density",
    "daughters": "breakage",
    "fragments": "shattering",
    "growth_of": "growth",
}
# The dimensions of settings, by the last part of the dotted name. Sizes are in `SIZE_KINDS`.
_DIMENSIONS = {"number": PER_VOLUME, "total_mass": MASS_DENSITY, "density": MASS_DENSITY}
# The config keys that `problem_settings` leaves out. The method, its numerical settings and the
# schedule (t_end, the outputs, the time limit) only say how a problem is solved, and runs that
# differ in them are compared with one another. The kernel and its parameters are reported apart.
_NOT_OF_THE_PROBLEM = {
    key.name
    for method in METHODS.values()
    for key in (METHOD, *method.traits.keys, *SCHEDULE_KEYS, KERNEL, MU, NU, PARAMS)
}


def flat_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that can affect the result. `mu` and `nu` are the kernel's exponents."""
    given = {name: settings[name] for name in KEYS if name in settings}  # config keys only
    del given[MAX_SECONDS.name]  # the limit on the computing time
    # Of mappings joined by |, the later wins. So `normalize`, which divides the kernel by A(1, 1),
    # gets its default if the run has not stored it, and `params` is replaced by its flat form.
    given = {NORMALIZE.name: True} | given | {PARAMS.name: flat_params(settings)}
    flat = dict(entry for name, value in given.items() for entry in _entries(name, value))
    return {name: value for name, value in flat.items() if name not in ("params.mu", "params.nu")}


def settings_as_set(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return `flat_settings`, but with any `mu` or `nu` that the config has given the kernel.

    A formula may use those keys in any way, and the exponents that are measured from it may differ.
    """
    given = {name: value for name, value in flat_params(settings).items() if name in ("mu", "nu")}
    found = flat_settings(settings) | given
    return {name: _as_number(value) if name in _RATES else value for name, value in found.items()}


def fill_in_defaults(of_runs: list[dict[str, Any]]) -> None:
    """Give each run's settings the default of a key that only some of the runs store, in place."""
    for name, needed in _RECORDED_IF_CHANGED.items():
        if any(name in settings for settings in of_runs):
            for settings in of_runs:
                if needed in settings:
                    settings.setdefault(name, KEYS[name].default)
    # Where the other runs give a process as a number, a run without it has its place at 0.
    for name in PROCESS_NAMES:
        given = [settings[name] for settings in of_runs if name in settings]
        if given and all(isinstance(each, float) for each in given):
            for settings in of_runs:
                if not any(key.startswith(f"{name}.") for key in settings):
                    settings.setdefault(name, 0.0)


def _as_number(formula: Any) -> Any:
    """Return a formula that is a plain number as that number, so that it sorts as one."""
    try:
        return float(formula)
    except (TypeError, ValueError):
        return formula


def flat_params(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters of the rates. One that is a table of values in time becomes text."""
    return {name: param_text(value) for name, value in settings[PARAMS.name].items()}


def problem_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that define the problem, apart from the kernel and its parameters."""
    flat = flat_settings(settings)
    return {name: flat[name] for name in flat if name.split(".")[0] not in _NOT_OF_THE_PROBLEM}


def setting_units(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the SI unit of each setting that has one, for a run with physical units."""
    # The parameters' units are stored with the run. The others follow from the names: the word
    # "median_diameter" ends in "diameter", and so is a length.
    units = {PARAM + name: unit for name, unit in settings.get("param_units", ())}
    for name, value in problem_settings(settings).items():
        word = name.rpartition(".")[2]
        dimension = _DIMENSIONS.get(word) or SIZE_KINDS.get(word.rpartition("_")[2])
        if dimension and isinstance(value, float):
            # A source's number or total mass is an amount per time. `times` multiplies by RATE,
            # which is 1/s, to the power `is_fed`: 1 if true, and 0 if false.
            is_fed = name.startswith("source") and word in TOTALS
            units[name] = dimension.times(RATE, is_fed).unit
    return units


def _entries(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the single values within one setting, each with its dotted name."""
    if isinstance(value, list):
        # The parts of a list are numbered from 1, unless there is only one.
        for place, part in enumerate(value, 1):
            yield from _entries(name if len(value) == 1 else f"{name}.{place}", part)
    elif isinstance(value, dict) and all(str(key)[0].isalpha() for key in value):
        # A mapping by names is taken apart. One by masses is not, and falls to the last case. A
        # `file` holds the numbers that were read from it, which stay together as one text.
        for key, part in value.items():
            yield from _entries(f"{name}.{key}", _text(part) if key == "file" else part)
    elif isinstance(value, float) and not math.isfinite(value) and name in (MU.name, NU.name):
        yield name, None  # the kernel has no such exponent
    else:
        # A tuple, such as the output times, is one value, and so is a mapping by masses.
        yield name, _text(value) if isinstance(value, dict | tuple) else value


def _text(value: Any) -> str:
    """Return the value as JSON without quotes, or if that is long, 12 digits of its SHA-256."""
    text = json.dumps(value).replace('"', "")
    if len(text) <= _LONGEST:
        return text
    return f"sha256 {hashlib.sha256(text.encode()).hexdigest()[:12]}"
