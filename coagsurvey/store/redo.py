"""Sets up an outdated run to be solved again from its stored settings, for `run --redo`.

A run is *outdated* if the release that solved it had a fault that affects it (`outdated.py`).
`runner/survey.py` asks here for its `Case`, which is its name and settings with a solver.

A run's name depends on its kernel's exponents. If the earlier release had those wrong, the same
settings get another name today. The new run then keeps the stored name, so that it replaces the
outdated one, and records today's name as an alias, by which its config still finds it. The
exponents are those of A(i, j) ~ i^mu j^nu for i << j.

Nothing here is tunable. `_defaults_of` must give the defaults of the release that solved the run.
It reads some from today's code, so if one of those changes, its old value must be written in here.
"""

from typing import Any

from coagsurvey.config import case_from_keywords
from coagsurvey.config.keys import KEYS
from coagsurvey.core.errors import InputError
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.methods.bins.numerics import RTOL_DEPLETING
from coagsurvey.methods.keys import BINS_PER_DECADE, DECADES, N_MIN, RTOL
from coagsurvey.methods.solver import Case

ALIAS = "also_named"  # the attribute that holds the alias. It is stored, and must not change.


def with_stored_name(case: Case, name: str) -> Case:
    """Return the case under this name, with its own name as the alias if the two differ."""
    if name == case.name:
        return case
    return case._replace(name=name, record=case.record | {ALIAS: case.name})


def rebuild_case(run: Solution) -> Case | None:
    """Return the case that solves a stored run again.

    Returns None if that needs the original config: for its units, files or Python functions.
    """
    has_units = Scales.of(run.settings) is not None
    if has_units:
        return None
    settings = {key: value for key, value in run.settings.items() if key in KEYS}
    params = dict(settings.pop("params"))

    # The stored mu and nu describe the kernel. Any that were given to it are among its parameters.
    del settings["mu"], settings["nu"]
    if settings["kernel"] in FAMILIES:  # a named kernel, and not a formula
        for name in ("mu", "nu"):
            if name in params:
                settings[name] = params.pop(name)

    # A setting that was left at its default is worked out anew, as it may depend on the exponents.
    defaults = _defaults_of(run)
    given = {key: value for key, value in settings.items() if value != defaults.get(key)}
    try:
        case = case_from_keywords(given | {"params": params or None})
    except InputError:
        return None
    return with_stored_name(case, run.name)


def _defaults_of(run: Solution) -> dict[str, Any]:
    """Return the numerical settings that a run with these stored exponents got by default.

    They are the sectional method's threshold `n_min` for a bin to take part in mergers, its bins
    per decade of mass, and the relative tolerance `rtol` of its time steps.
    """
    if run.nu <= 1:
        # From 1e-30, n_min falls by a factor of 100 for each decade beyond the default range.
        extra_decades = max((run.settings["decades"] or 0) - DECADES.default, 0)
        n_min = float(f"1e{-30 - 2 * extra_decades}")
    else:
        n_min = N_MIN.default
    # With mu < 0 the light bins empty, and their small contents need a tolerance of their own.
    rtol = RTOL_DEPLETING if run.mu < 0 and run.nu <= 1 else RTOL.default
    return {"n_min": n_min, BINS_PER_DECADE.name: BINS_PER_DECADE.default, "rtol": rtol}
