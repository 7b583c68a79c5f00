"""The rows of `coagsurvey export --scaling-function`: one for each run and each x.

The scaling function phi(x) is the shape that a self-similar spectrum tends to, where x = m / m_* is
the mass over the characteristic mass. `analysis/scaling_function.py` measures it, with an error
estimate at each point. This module only lays the points out as rows, which `export.py` writes as
CSV or JSON. A run that cannot support a scaling function gets no rows, and a warning says why.

Users' scripts depend on the columns' names and order, so those must not change. `phi_err` is the
absolute error of `phi`. The warning may be reworded.
"""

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
    survey: Survey, name_prefixes: Sequence[str]
) -> tuple[list[str], Iterator[Row]]:
    """Return the columns and the rows, for the runs with these prefixes, or for all if none."""
    return _COLUMNS, _rows(survey, survey.starting_with(name_prefixes))


def _rows(survey: Survey, names: list[str]) -> Iterator[Row]:
    """Yield the rows, and then warn once of each reason for which runs have none."""
    withheld = defaultdict(list)  # by reason, the names of the runs without rows
    for run in survey.solutions(names):
        found = scaling_function(run)
        if isinstance(found, Reason):
            withheld[found].append(run.name)
            continue
        x_values, phi_values, errors = (array.tolist() for array in found)
        for x, phi, error in zip(x_values, phi_values, errors, strict=True):
            yield {"run": run.name, "x": x, "phi": phi, "phi_err": error}
    for reason, runs in withheld.items():
        _log.warning(
            "No scaling function for %s: %s.", ", ".join(runs), explain(reason, "To get it")
        )
