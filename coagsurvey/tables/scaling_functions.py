"""The rows of `coagsurvey export --scaling-function`: one for each run and each x."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence

from coagsurvey.analysis.field import Row
from coagsurvey.analysis.scaling_function import scaling_function
from coagsurvey.core.reasons import Reason, explain
from coagsurvey.store.survey import Survey

_log = logging.getLogger(__name__)
_COLUMNS = ["run", "x", "phi", "phi_err"]


def export_scaling_functions(
    survey: Survey, starts: Sequence[str]
) -> tuple[list[str], Iterator[Row]]:
    """Return the columns and the rows, for the runs whose names begin so, or for all."""
    return _COLUMNS, _rows(survey, survey.starting_with(starts))


def _rows(survey: Survey, names: list[str]) -> Iterator[Row]:
    """Yield the rows, and then warn once of each reason for which runs have none."""
    withheld = defaultdict(list)
    for run in survey.solutions(names):
        found = scaling_function(run)
        if isinstance(found, Reason):
            withheld[found].append(run.name)
            continue
        for point in zip(*(column.tolist() for column in found), strict=True):
            yield dict(zip(_COLUMNS, (run.name, *point), strict=True))
    for reason, runs in withheld.items():
        _log.warning(
            "No scaling function for %s: %s.", ", ".join(runs), explain(reason, "To get it")
        )
