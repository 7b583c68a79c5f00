"""Matches a config's cases with the stored runs that an earlier release got wrong."""

import logging

from coagsurvey.config import case_from_keywords
from coagsurvey.core.errors import InputError
from coagsurvey.core.solution import Solution
from coagsurvey.kernels.named import FAMILIES
from coagsurvey.methods import KEYS
from coagsurvey.methods.bins.numerics import RTOL_DEPLETING
from coagsurvey.methods.case import Case
from coagsurvey.settings import keys
from coagsurvey.store.survey import ALIAS, Survey

_log = logging.getLogger(__name__)


def outdated_cases(survey: Survey) -> list[Case]:
    """A case for each outdated run, under the name that it has in the file."""
    cases = []
    for run in survey.solutions(survey.outdated):
        try:
            cases.append(_renamed(_rebuilt(run), run.name))
        except InputError as error:
            _log.warning("%s cannot be solved again: %s", run.name, str(error).partition(": ")[2])
    return cases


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
    settings = {key: value for key, value in run.settings.items() if key in KEYS}
    params = dict(settings.pop("params"))
    del settings["mu"], settings["nu"]
    if settings["kernel"] in FAMILIES:
        settings |= {name: params.pop(name) for name in ("mu", "nu") if name in params}
    # A stored default is left to be worked out again, since it may depend on the exponents.
    usual = float(f"1e{-30 - 2 * max(settings['decades'] - keys.DECADES.default, 0)}")
    defaults = {"n_min": usual if run.nu <= 1 else keys.N_MIN.default}
    defaults["rtol"] = RTOL_DEPLETING if run.mu < 0 and run.nu <= 1 else keys.RTOL.default
    given = {key: value for key, value in settings.items() if value != defaults.get(key)}
    return case_from_keywords(given | {"params": params or None})
