"""Matches a config's cases with the stored runs that an earlier release got wrong."""

from coagsurvey.config import case_from_keywords
from coagsurvey.core.errors import InputError
from coagsurvey.core.scales import Scales
from coagsurvey.core.solution import Solution
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.methods import KEYS
from coagsurvey.methods.bins.numerics import RTOL_DEPLETING
from coagsurvey.methods.case import Case
from coagsurvey.settings import keys
from coagsurvey.store.survey import ALIAS, Survey


def outdated_cases(survey: Survey, names: list[str]) -> tuple[list[Case], list[str]]:
    """A case for each of these runs under its stored name, and those that need their configs."""
    cases, lost = [], []
    for run in survey.solutions(names):
        try:
            cases.append(_renamed(_rebuilt(run), run.name))
        except InputError:
            lost.append(run.name)
    return cases, lost


def with_stored_names(cases: list[Case], survey: Survey, outdated: list[Case]) -> list[Case]:
    """A name holds the kernel's exponents, so a run that had them wrong is known by its old one."""
    names = {entry.alias: name for name, entry in survey.stored.items() if entry.alias}
    names |= {case.record[ALIAS]: case.name for case in outdated if ALIAS in case.record}
    return [_renamed(case, names.get(case.name, case.name)) for case in cases]


def _renamed(case: Case, name: str) -> Case:
    if name == case.name:
        return case
    return case._replace(name=name, record=case.record | {ALIAS: case.name})


def _rebuilt(run: Solution) -> Case:
    if Scales.of(run.settings):
        raise InputError("the units of its parameters are not stored")
    settings = {key: value for key, value in run.settings.items() if key in KEYS}
    params = dict(settings.pop("params"))
    del settings["mu"], settings["nu"]
    if settings["kernel"] in FAMILIES:
        settings |= {name: params.pop(name) for name in ("mu", "nu") if name in params}
    # A stored default is left to be worked out again, since it may depend on the exponents.
    usual = float(f"1e{-30 - 2 * max((settings['decades'] or 0) - keys.DECADES.default, 0)}")
    defaults = {"n_min": usual if run.nu <= 1 else keys.N_MIN.default}
    defaults["rtol"] = RTOL_DEPLETING if run.mu < 0 and run.nu <= 1 else keys.RTOL.default
    given = {key: value for key, value in settings.items() if value != defaults.get(key)}
    return case_from_keywords(given | {"params": params or None})
