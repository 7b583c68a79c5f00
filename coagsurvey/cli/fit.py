"""The command `fit`."""

import logging
import shlex
import sys
import time
from functools import partial
from pathlib import Path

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
        notices += dict.fromkeys(notice for model in models for notice in model.notices)
    warn_of_suffix(output)
    entries = fit_all(
        models, output, jobs or usable_cores(), partial(console.progress, unit="stage")
    )
    click.echo(FIT_FORMATS[style](entries), nl=False)
    for place, entry in enumerate(entries, 1):
        if not entry["describes_data"]:
            what = "does not describe the data" if entry["run"] else "could not be fitted"
            console.log.warning(
                "the model%s %s; see its note", f" of fit {place}" * (len(entries) > 1), what
            )
    failed = sum(entry["run"] is None for entry in entries)
    console.log.info(
        "%d fitted, %d failed, in %.1f s. Next: coagsurvey plot %s --figure measured",
        *(len(entries) - failed, failed, time.monotonic() - started, shlex.quote(str(output))),
    )
    sys.exit(1 if failed else 0)
