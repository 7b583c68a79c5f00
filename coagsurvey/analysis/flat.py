"""A run's settings as single values, by the names that `--set` takes.

A stored run has nested settings, such as the modes of its initial condition. Tables, legends and
`summary` need them flat, as `initial.lognormal.gsd`. The names and values of `problem_settings` and
`setting_units` are released, as the fields `problem` and `units` of `analyze`.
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
_RATES = ("source_factor", *PROCESS_NAMES)  # the keys that take a formula
# A run records these keys only if they are not at their defaults. Each has a key beside it, without
# which it means nothing.
_RECORDED_IF_CHANGED = {
    "gel": "kernel",
    "fractal_dimension": "density",
    "daughters": "breakage",
    "fragments": "shattering",
    "growth_of": "growth",
}
_DIMENSIONS = {"number": PER_VOLUME, "total_mass": MASS_DENSITY, "density": MASS_DENSITY}
_NOT_OF_THE_PROBLEM = {
    key.name
    for method in METHODS.values()
    for key in (METHOD, *method.traits.keys, *SCHEDULE_KEYS, KERNEL, MU, NU, PARAMS)
}


def flat_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that can affect the result. `mu` and `nu` are the kernel's exponents."""
    given = {name: settings[name] for name in KEYS if name in settings}
    del given[MAX_SECONDS.name]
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
    """Give each run's settings the default of a key that only some of the runs record."""
    for name, needed in _RECORDED_IF_CHANGED.items():
        if any(name in settings for settings in of_runs):
            for settings in of_runs:
                if needed in settings:
                    settings.setdefault(name, KEYS[name].default)


def _as_number(formula: Any) -> Any:
    """Return a formula that is a plain number as that number, so that it sorts as one."""
    try:
        return float(formula)
    except (TypeError, ValueError):
        return formula


def flat_params(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: param_text(value) for name, value in settings[PARAMS.name].items()}


def problem_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that define the problem, apart from the kernel and its parameters."""
    flat = flat_settings(settings)
    return {name: flat[name] for name in flat if name.split(".")[0] not in _NOT_OF_THE_PROBLEM}


def setting_units(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the SI unit of each setting of a physical run that has one."""
    units = {PARAM + name: unit for name, unit in settings.get("param_units", ())}
    for name, value in problem_settings(settings).items():
        word = name.rpartition(".")[2]
        dimension = _DIMENSIONS.get(word) or SIZE_KINDS.get(word.rpartition("_")[2])
        if dimension and isinstance(value, float):
            is_fed = name.startswith("source") and word in TOTALS
            units[name] = dimension.times(RATE, is_fed).unit
    return units


def _entries(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the single values within one setting, each with its dotted name."""
    if isinstance(value, list):
        for place, part in enumerate(value, 1):
            yield from _entries(name if len(value) == 1 else f"{name}.{place}", part)
    elif isinstance(value, dict) and all(str(key)[0].isalpha() for key in value):
        for key, part in value.items():
            yield from _entries(f"{name}.{key}", _text(part) if key == "file" else part)
    elif isinstance(value, float) and not math.isfinite(value) and name in (MU.name, NU.name):
        yield name, None
    else:
        yield name, _text(value) if isinstance(value, dict | tuple) else value


def _text(value: Any) -> str:
    text = json.dumps(value).replace('"', "")
    if len(text) <= _LONGEST:
        return text
    return f"sha256 {hashlib.sha256(text.encode()).hexdigest()[:12]}"
