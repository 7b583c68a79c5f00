"""From a config file, or keyword arguments, to the list of cases."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from coagsurvey.config.blocks import read_block, read_survey
from coagsurvey.config.expand import Fetch, expand
from coagsurvey.config.free import FIT
from coagsurvey.config.overrides import Overrides, read_overrides
from coagsurvey.core.errors import InputError
from coagsurvey.core.progress import Progress
from coagsurvey.methods.solver import Case
from coagsurvey.parsing.choice import Block
from coagsurvey.parsing.document import from_python, parse_yaml
from coagsurvey.parsing.text import read_text, units_in_comments

_log = logging.getLogger(__name__)


def read_config(
    path: Path,
    assignments: Sequence[str] = (),
    progress: Progress | None = None,
    fetch: Fetch | None = None,
) -> list[Case]:
    """The distinct runs of a config file, with each KEY=VALUE assignment winning over it."""
    with reading_config(path) as (blocks, notices):
        cases, found = expand(blocks, read_overrides(assignments), str(path), fetch, progress)
        notices += found
    if any(FIT.name in block for block in blocks):
        _log.info("The runs take the first guesses: `fit` is for the command of that name.")
    return cases


@contextmanager
def reading_config(path: Path) -> Iterator[tuple[list[Block], list[str]]]:
    """Its blocks, and a list for warnings, which are logged at the end."""
    text = read_text(path)
    lost_units, notices = units_in_comments(text, str(path)), list[str]()
    try:
        yield read_survey(parse_yaml(text, str(path), folder=path.parent)), notices
    except InputError as error:
        raise InputError("\n".join([*lost_units[:5], str(error)])) from error.__cause__
    for notice in lost_units + notices:
        _log.warning("%s", notice)


def case_from_keywords(
    keywords: Mapping[str, Any],
    warn: Callable[[str], object] = lambda notice: None,
    fetch: Fetch | None = None,
) -> Case:
    cases, notices = expand(
        [read_block(from_python(keywords, "solve()"))], Overrides(), "solve()", fetch
    )
    if len(cases) > 1:
        raise InputError("solve() does one run: give each setting one value, or call it in a loop")
    for notice in notices:
        warn(notice)
    return cases[0]
