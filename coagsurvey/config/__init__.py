"""Turns a config file, or the keyword arguments of `coagsurvey.solve`, into the runs to be solved.

Each run is returned as a `Case`: its name, its solver, and the record of its settings. Nothing is
solved here. The steps, each with its module, are:

1. `blocks` groups the config's keys into *blocks* of settings: the top level, or each entry of
   `cases`. A setting is one key with all of its values.
2. `overrides` applies the command line's `--set KEY=VALUE` to each block.
3. `expand` forms every combination of a block's values, which is one run, and drops duplicates.
4. `resolve` builds the problem and the solver of each run.

`keys` lists all the keys and makes a run's name, `free` declares the key `fit` (the values that a
fit is to find), `schema` describes a config to editors, and `examples` finds the configs that ship
with the program.

A run may begin from an output of an earlier run. The package `store` reads those, but it imports
this one. So the caller passes `store.fetch` in, as the argument `fetch`.

A file and `solve()` must go through the same steps, so that the same settings give the same run
under the same name. The messages, and the number of them that is shown, may be changed freely.
"""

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
_MOST_WARNINGS_WITH_AN_ERROR = 5


def read_config(
    path: Path,
    assignments: Sequence[str] = (),
    progress: Progress | None = None,
    fetch: Fetch | None = None,
) -> list[Case]:
    """Return the distinct runs of a config file, and log the warnings about it.

    Args:
        path: The YAML file.
        assignments: The texts KEY=VALUE of `--set`, which win over the file.
        progress: Shows how many of the runs have been read.
        fetch: Loads an earlier run's output, for a config that begins from one.

    Raises:
        InputError: If the config cannot be used. The message gives the line and the cause.
    """
    with reading_config(path) as (blocks, warnings):
        overrides = read_overrides(assignments)
        cases, case_warnings = expand(blocks, overrides, str(path), fetch, progress)
        warnings.extend(case_warnings)
    if any(FIT.name in block for block in blocks):
        _log.info("The runs take the first guesses. To fit the free values, use `coagsurvey fit`.")
    return cases


@contextmanager
def reading_config(path: Path) -> Iterator[tuple[list[Block], list[str]]]:
    """Yield a config file's blocks, and an empty list to which the caller adds its warnings.

    The warnings are logged when the `with` statement ends without an error.

    In `number: 1e5 #/cm3`, YAML takes the unit for a comment. That may well be the cause of an
    InputError within the `with` statement, so the warnings about such lines are put before its
    message.
    """
    text = read_text(path)
    lost_unit_warnings = units_in_comments(text, str(path))
    warnings: list[str] = []
    try:
        root = parse_yaml(text, str(path), folder=path.parent)
        yield read_survey(root), warnings
    except InputError as error:
        lines = [*lost_unit_warnings[:_MOST_WARNINGS_WITH_AN_ERROR], str(error)]
        raise InputError("\n".join(lines)) from error.__cause__
    for warning in lost_unit_warnings + warnings:
        _log.warning("%s", warning)


def case_from_keywords(
    keywords: Mapping[str, Any],
    warn: Callable[[str], object] = lambda notice: None,
    fetch: Fetch | None = None,
) -> Case:
    """Return the one run that these config keys describe, and pass each warning to `warn`."""
    source = "solve()"  # which messages name in place of a file and a line
    block = read_block(from_python(keywords, source))
    cases, warnings = expand([block], Overrides(), source, fetch)
    if len(cases) > 1:
        raise InputError(
            "solve() does one run, but these settings describe several. Give each setting one "
            "value, and call it in a loop."
        )
    for warning in warnings:
        warn(warning)
    return cases[0]
