"""Finds the example configs and data files that come with the package.

`coagsurvey example` prints them. A config can also refer to one wherever it takes a path, as in
`example:synthetic-scans.csv`. Users' configs rely on that prefix, so it must stay. The names of the
two folders must agree with the build settings in pyproject.toml.
"""

from pathlib import Path

PREFIX = "example:"  # marks a path in a config as the name of a shipped file


def shipped_folder() -> Path:
    """Return the folder of the examples, in an installed package or in a clone of the source."""
    package = Path(__file__).parents[1]
    installed = package / "examples"
    if installed.is_dir():
        return installed
    return package.parent / "configs"
