"""From a config file, or keyword arguments, to the list of cases."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from coagsurvey.case import Case
from coagsurvey.config.blocks import read_block, read_overrides, read_survey
from coagsurvey.config.document import from_python, parse_yaml
from coagsurvey.config.expand import expand
from coagsurvey.config.text import read_text
from coagsurvey.errors import InputError


def read_config(path: Path, assignments: Sequence[str] = ()) -> list[Case]:
    """The distinct runs of a config file, with each KEY=VALUE assignment winning over it."""
    blocks = read_survey(parse_yaml(read_text(path), str(path)))
    return expand(blocks, read_overrides(assignments), str(path))


def case_from_keywords(keywords: Mapping[str, Any]) -> Case:
    block = read_block(from_python(keywords, "solve()"))
    cases = expand([block], {}, "solve()")
    if len(cases) > 1:
        raise InputError("solve() does one run: give each setting one value, or call it in a loop")
    return cases[0]
