"""The command `coagsurvey fit`, which fits the free values of a config to its measurements.

The *free values* are the numbers that the config's key `fit` names as unknown. A *model* is one run
of the config as a function of those. The command builds the models, has the package `fitting` fit
them by least squares and store them, and prints a table. Each fit comes back as an *entry*: a dict
with the fields that docs/fit.md lists. Its `run` names the stored run at the best values, and is
None if the fit failed.

Only the table goes to standard output, and the exit status is 1 if any fit failed. Users' scripts
depend on that and on the options, so those must not change. The messages may be reworded, and so
may the command's docstring, which is its `--help`. The modules that load the numerical libraries
must be imported inside the command, so that no other command waits for them.
"""

import logging
import shlex
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import click

from coagsurvey.cli import console, options
from coagsurvey.cli.run import warn_of_suffix


@click.command()
@options.CONFIG
@options.output("fit.h5")
@options.JOBS
@options.SET
@options.QUIET
@options.FORMAT
def fit(
    config: Path,
    output: Path,
    jobs: int | None,
    assignments: tuple[str, ...],
    quiet: bool,
    style: str,
) -> None:
    """Fit the free values of CONFIG to its measurements, and store each best run."""
    console.say_on_interrupt("Finished fits are kept. Repeat the command to go on.")
    from coagsurvey.config import reading_config
    from coagsurvey.config.overrides import read_overrides
    from coagsurvey.fitting.fit import fit_all
    from coagsurvey.fitting.model import models_of
    from coagsurvey.runner.shards import usable_cores
    from coagsurvey.tables.fits import FIT_FORMATS

    started = time.monotonic()
    if quiet:
        console.log.setLevel(logging.WARNING)
    with reading_config(config) as (blocks, notices):
        models = models_of(blocks, read_overrides(assignments), str(config))
        # Notices are warnings about the config, which are logged as the `with` statement ends. One
        # that several models share is given once.
        distinct = dict.fromkeys(notice for model in models for notice in model.notices)
        notices.extend(distinct)
    warn_of_suffix(output)

    # The bar counts the stages of each fit: its least-squares descents, and then its best run.
    progress = partial(console.progress, unit="stage")
    entries = fit_all(models, output, jobs or usable_cores(), progress)
    click.echo(FIT_FORMATS[style](entries), nl=False)
    _warn_of_poor_fits(entries)

    failed = sum(entry["run"] is None for entry in entries)
    console.log.info(
        "%d fitted, %d failed, in %.1f s. Next: coagsurvey plot %s --figure measured",
        len(entries) - failed,
        failed,
        time.monotonic() - started,
        shlex.quote(str(output)),
    )
    sys.exit(1 if failed else 0)


def _warn_of_poor_fits(entries: list[dict[str, Any]]) -> None:
    for number, entry in enumerate(entries, 1):
        model = f"the model of fit {number}" if len(entries) > 1 else "the model"
        if entry["run"] is None:
            console.log.warning("%s could not be fitted. See its note.", model)
        elif not entry["describes_data"]:
            console.log.warning("%s does not describe the data. See its note.", model)
