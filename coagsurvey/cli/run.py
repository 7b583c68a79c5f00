"""The commands `run` and `validate`, which solve, and `example` and `schema`, for writing configs.

`run` expands a config into its *cases*, one for each run, and hands them to `runner/survey.py`.
`validate` prints the checks of the package `validation`. Both exit with status 1 if any fails.
A *shard* is the share of the cases that one of several batch jobs solves. A stored run is
*outdated* if a known fault of an earlier release affects it.

The commands are built with click, which shows their docstrings as help. Users' scripts depend on
their options and exit statuses (docs/commands.md), so those must not change. The messages, the help
and `_OTHER_FORMATS` may. Each command must import the heavy modules inside its body, so that
`--help` and `--dry-run` need not wait for the numerical libraries.
"""

import gc
import json
import logging
import re
import shlex
import sys
import time
from functools import partial
from pathlib import Path

import click

from coagsurvey.cli import console, options
from coagsurvey.core.errors import InputError

# Suffixes that suggest that the user expects another kind of file than HDF5.
_OTHER_FORMATS = re.compile(
    r"\.([ct]sv|txt|dat|json|ya?ml|tex|xlsx?|png|pdf|svg|np[yz]|mat|parquet)"
)


def warn_of_suffix(output: Path) -> None:
    """Warn if the name of a results file looks like that of a table, a figure or the like."""
    if _OTHER_FORMATS.fullmatch(output.suffix.lower()):
        console.log.warning(
            "%s will be an HDF5 file, whatever its name. Give -o a name that ends in .h5. "
            "To get tables from it, use `analyze --format csv` or `export`.",
            output,
        )


def _parse_shard(_context: object, _option: object, text: str | None) -> tuple[int, int] | None:
    """Read the option --shard I/N as (I, N). click passes the first two arguments."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if match:
        index, count = int(match[1]), int(match[2])
        if 1 <= index <= count:
            return index, count
    raise click.BadParameter(f"{text!r} names no shard. Write I/N with 1 <= I <= N, as in 1/4.")


@click.command()
@options.CONFIG
@options.output("out.h5")
@options.JOBS
@options.SET
@click.option("--dry-run", is_flag=True, help="List the runs, and do nothing else.")
@click.option("--redo", is_flag=True, help="Solve the output's outdated runs again.")
@options.QUIET
@click.option(
    "--shard",
    metavar="I/N",
    callback=_parse_shard,
    help="Run share I of N; `merge` gathers the shares.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
def run(
    config: Path,
    output: Path,
    jobs: int | None,
    assignments: tuple[str, ...],
    dry_run: bool,
    redo: bool,
    quiet: bool,
    shard: tuple[int, int] | None,
    scheduler: str | None,
) -> None:
    """Solve the runs of CONFIG that the output does not hold yet."""
    if not dry_run:
        console.say_on_interrupt("Finished runs are kept. Repeat the command to go on.")
    from coagsurvey.config import read_config
    from coagsurvey.runner import shards
    from coagsurvey.store import fetch

    started = time.monotonic()
    if quiet:
        console.log.setLevel(logging.WARNING)
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler has no address. Give one, such as tcp://HOST:8786.")

    # The cases stay to the end, so the garbage collector need never look at them.
    gc.disable()
    # The bar counts the runs whose settings have been checked. `fetch` reads an initial condition
    # from an earlier results file, if the config asks for one.
    cases = read_config(config, assignments, partial(console.progress, unit="check"), fetch)
    gc.freeze()
    gc.enable()
    warn_of_suffix(output)

    if dry_run:
        from coagsurvey.tables.listings import case_lines

        listed = shards.shard(cases, *shard) if shard else cases
        sys.stdout.writelines(f"{line}\n" for line in case_lines(listed))
        console.log.info("%d run%s", len(listed), "" if len(listed) == 1 else "s")
        return

    from coagsurvey.runner.survey import RunOptions, run_survey

    workers = scheduler or jobs or shards.usable_cores()
    counts = run_survey(cases, output, RunOptions(workers, shard, redo), console.progress)
    if counts.failed:
        next_command = "status"
    elif shard:
        next_command = "merge"
    else:
        next_command = "analyze"
    console.log.log(
        logging.WARNING if counts.failed else logging.INFO,
        "%d solved, %d failed, %d already done, in %.1f s. Next: coagsurvey %s %s",
        counts.solved,
        counts.failed,
        counts.already_done,
        time.monotonic() - started,
        next_command,
        shlex.quote(str(output)),
    )
    sys.exit(1 if counts.failed else 0)


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the shipped configs, or print the one called NAME."""
    from coagsurvey.config.examples import example_text, summaries

    if name is not None:
        click.echo(example_text(name), nl=False)
        return
    for example_name, summary in summaries().items():
        click.echo(f"{example_name:16}{summary}")


@click.command()
def schema() -> None:
    """Print a JSON Schema of the config, with which an editor completes and checks one."""
    from coagsurvey.config.schema import config_schema

    click.echo(json.dumps(config_schema(), indent=1))


@click.command()
def validate() -> None:
    """Check this installation against the exact solutions."""
    from coagsurvey.validation import run_checks

    click.echo(f"{'case':46}{'quantity':20}{'error':>10}{'limit':>10}")
    failed = 0
    for check in run_checks():
        if not check.passed:
            failed += 1
        verdict = "ok" if check.passed else "OFF"
        figures = f"{check.error:10.1e}{check.limit:10.1e}"
        click.echo(f"{check.case:46}{check.quantity:20}{figures}  {verdict}")
    click.echo(
        f"{failed} of the checks failed. They are marked OFF." if failed else "All checks passed."
    )
    sys.exit(1 if failed else 0)
