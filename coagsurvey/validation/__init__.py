"""Checks this installation against exact solutions and published values."""

from collections.abc import Iterator

from coagsurvey.validation import changing, dimensionless, finite, open_systems, with_units
from coagsurvey.validation.check import Check


def run_checks() -> Iterator[Check]:
    for group in (dimensionless, with_units, open_systems, changing, finite):
        yield from group.checks()
