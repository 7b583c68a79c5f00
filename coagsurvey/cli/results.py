"""The commands that read results: analyze, plot, report, export, status and merge.

Each one declares its options, opens the results file, and leaves the work to the packages `tables`,
`plots`, `report` and `store`. A *survey* is all the runs of a config: those in the results file,
and those that wait beside it to be merged. A *shard* is the share that one batch job solves.
A *physical run* is one with units.

Users' scripts depend on the commands' options, exit statuses and standard output
(docs/commands.md), so those must not change. The warnings may be reworded, and so may the commands'
docstrings, which are their `--help`. The modules that load the numerical libraries must be imported
inside the commands, so that the program starts quickly.
"""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from coagsurvey.cli import console, options

if TYPE_CHECKING:
    from coagsurvey.store.survey import Survey

_PATH = click.Path(path_type=Path)
_FIGURE_PROGRESS = partial(console.progress, unit="figure")
_RUN_OPTION = click.option(
    "--run",
    "runs",
    multiple=True,
    metavar="NAME",
    help="Use only the runs whose names start like this.",
)


def _open_with_warning(file: Path) -> "Survey":
    """Open a survey, and warn if some of its runs have failed or are missing."""
    from coagsurvey.store.survey import open_survey

    survey = open_survey(file)
    if survey.failed or survey.missing:
        console.log.warning(
            "%s is a partial survey: %s. `coagsurvey status` lists its runs.", file, survey.tally()
        )
    return survey


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=_PATH)
@options.FORMAT
def analyze(files: tuple[Path, ...], style: str) -> None:
    """Print each run's regime and scaling properties, with error estimates."""
    from coagsurvey.analysis import analyze_solutions
    from coagsurvey.tables.formats import FORMATS

    surveys = [_open_with_warning(file) for file in files]
    rows = analyze_solutions(solution for survey in surveys for solution in survey.solutions())
    click.echo(FORMATS[style](rows), nl=False)


@click.command()
@click.argument("file", type=_PATH)
@click.option("-o", "--output", type=_PATH, default="figures", show_default=True, metavar="DIR")
@click.option(
    "--figure",
    "figures",
    multiple=True,
    metavar="NAME",
    help="Draw only this kind of figure; an unknown name lists them.",
)
@_RUN_OPTION
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    default="png",
    show_default=True,
)
@options.JOBS
def plot(
    file: Path,
    output: Path,
    figures: tuple[str, ...],
    runs: tuple[str, ...],
    output_format: str,
    jobs: int | None,
) -> None:
    """Draw every figure that applies to the runs in FILE, and print the files' paths."""
    from coagsurvey.plots.files import chosen_figures, write_figures
    from coagsurvey.runner.shards import usable_cores

    survey = _open_with_warning(file)
    planned = chosen_figures(survey, figures, runs)
    jobs = jobs or usable_cores()
    written = 0
    for path in write_figures(survey, planned, output, output_format, jobs, _FIGURE_PROGRESS):
        console.print_result(str(path))
        written += 1
    sys.exit(1 if written < len(planned) else 0)


@click.command()
@click.argument("file", type=_PATH)
@click.option("-o", "--output", type=_PATH, default="report.html", show_default=True)
@options.JOBS
def report(file: Path, output: Path, jobs: int | None) -> None:
    """Write the tables, figures and settings of FILE as one HTML page, and print its path."""
    from coagsurvey.report.page import write_report
    from coagsurvey.runner.shards import usable_cores

    has_all_figures = write_report(
        _open_with_warning(file), output, jobs or usable_cores(), _FIGURE_PROGRESS
    )
    click.echo(output)
    sys.exit(0 if has_all_figures else 1)


@click.command()
@click.argument("file", type=_PATH)
@click.option("--spectra", is_flag=True, help="A row for each bin, in place of the moments.")
@click.option("--measured", is_flag=True, help="A row for each measured channel, with the model.")
@click.option(
    "--scaling-function", is_flag=True, help="A row for each x, with phi(x) and its error."
)
@_RUN_OPTION
@click.option("--time", "times", multiple=True, metavar="T", help="Only this time, such as '2 h'.")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["csv", "json"], case_sensitive=False),
    default="csv",
    show_default=True,
)
def export(
    file: Path,
    spectra: bool,
    measured: bool,
    scaling_function: bool,
    runs: tuple[str, ...],
    times: tuple[str, ...],
    output_format: str,
) -> None:
    """Print the runs' moments, spectra, measurements or scaling functions as rows of a table.

    Physical runs are in SI units.
    """
    from coagsurvey.tables import export as exporting

    if [spectra, measured, scaling_function].count(True) > 1:
        raise click.UsageError(
            "--spectra, --measured and --scaling-function exclude each other. Give only one."
        )
    if scaling_function and times:
        raise click.UsageError(
            "the scaling function is a limit, and has no time. Leave out --time."
        )
    if scaling_function:
        from coagsurvey.tables.scaling_functions import export_scaling_functions

        columns, rows = export_scaling_functions(_open_with_warning(file), runs)
    else:
        if spectra:
            content = exporting.Content.SPECTRA
        elif measured:
            content = exporting.Content.MEASURED
        else:
            content = exporting.Content.MOMENTS
        columns, rows = exporting.export(_open_with_warning(file), runs, times, content)
    write = exporting.write_csv if output_format == "csv" else exporting.write_json
    write(columns, rows, sys.stdout)


@click.command()
@click.argument("file", type=_PATH)
def status(file: Path) -> None:
    """Show what is done, failed and missing, and why each run stopped."""
    from coagsurvey.store.survey import open_survey
    from coagsurvey.tables.listings import status_lines

    survey = open_survey(file)
    for line in status_lines(survey):
        click.echo(line)
    sys.exit(1 if survey.failed else 0)


@click.command()
@click.argument("file", type=_PATH)
def merge(file: Path) -> None:
    """Gather the shards' results into FILE, and list the runs that it still lacks."""
    from coagsurvey.store.gather import gather
    from coagsurvey.store.survey import open_survey
    from coagsurvey.tables.listings import status_lines

    survey = gather(open_survey(file).parts)
    for line in status_lines(survey, with_done=False):
        click.echo(line)
    sys.exit(1 if survey.failed or survey.missing else 0)
