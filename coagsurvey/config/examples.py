"""Finds the example configs, and their data files, that ship with the program.

`coagsurvey example` lists and prints them. They are the files in `configs/` of a checkout, which a
wheel holds inside the package. To add an example, put NAME.yaml there: no list needs changing. Its
first line must be a comment, which serves as its summary. Users and the docs call the examples by
their names, so the existing files should keep them.
"""

from pathlib import Path

from coagsurvey.core.errors import InputError
from coagsurvey.core.shipped import shipped_folder
from coagsurvey.core.words import suggestion


def _config_files() -> dict[str, Path]:
    """Return the example configs by name, without .yaml, in alphabetical order."""
    return {file.stem: file for file in sorted(shipped_folder().glob("*.yaml"))}


def summaries() -> dict[str, str]:
    """Return the summary of each example config, by its name."""
    first_lines = {name: example_text(name).splitlines()[0] for name in _config_files()}
    return {name: line.lstrip("# ") for name, line in first_lines.items()}


def example_text(name: str) -> str:
    """Return the content of an example, which is named as for `example_path`."""
    return example_path(name).read_text(encoding="utf-8")


def example_path(name: str) -> Path:
    """Return the path of a config, named with or without .yaml, or of a data file NAME.csv."""
    name = name.removesuffix(".yaml")
    data_files = {file.name: file for file in shipped_folder().glob("*.csv")}
    files = _config_files() | data_files
    if name not in files:
        raise InputError(f"there is no example {name!r}; {suggestion(name, summaries())}")
    return files[name]
