"""The arguments and options that several commands share, as decorators of the library click.

A command in `run.py`, `fit.py` or `results.py` lists those it takes, as in `@options.JOBS`, and
gets each value as a parameter. The comments give the parameters' names. The flags and their
defaults (docs/commands.md) must not change, since users' scripts depend on them. The help texts may
be reworded.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

# `config`: the path of the YAML file that describes the runs.
CONFIG = click.argument("config", type=click.Path(path_type=Path))

# `jobs`: None unless given, and the command then counts the cores.
JOBS = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="Worker processes.  [default: the usable cores]",
)

# `assignments`: a tuple of the texts KEY=VALUE, which `config/overrides.py` reads.
SET = click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Override a key of the config."
)

# `quiet`: a boolean.
QUIET = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")

# `style`: the format in which a table of results is printed.
FORMAT = click.option(
    "--format",
    "style",
    type=click.Choice(["table", "csv", "json", "latex"], case_sensitive=False),
    default="table",
    show_default=True,
)


def output(default: str) -> Callable[[Any], Any]:
    """Return the option for the parameter `output`, with the command's own default file name."""
    return click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        default=default,
        show_default=True,
        help="The results file.",
    )
