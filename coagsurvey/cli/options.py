"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

CONFIG = click.argument("config", type=click.Path(path_type=Path))
JOBS = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="Worker processes.  [default: the usable cores]",
)
SET = click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Override a key of the config."
)
QUIET = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
FORMAT = click.option(
    "--format",
    "style",
    type=click.Choice(["table", "csv", "json", "latex"], case_sensitive=False),
    default="table",
    show_default=True,
)


def output(default: str) -> Callable[[Any], Any]:
    kind = click.Path(path_type=Path)
    return click.option(
        "-o", "--output", type=kind, default=default, show_default=True, help="The results file."
    )
