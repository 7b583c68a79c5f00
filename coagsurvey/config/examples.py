"""The configs that ship with the program."""

from pathlib import Path

from coagsurvey.core.errors import InputError
from coagsurvey.core.shipped import shipped_folder
from coagsurvey.core.words import suggestion


def _files() -> dict[str, Path]:
    return {file.stem: file for file in sorted(shipped_folder().glob("*.yaml"))}


def summaries() -> dict[str, str]:
    """Each config's name and first line."""
    return {name: example_text(name).splitlines()[0].lstrip("# ") for name in _files()}


def example_text(name: str) -> str:
    return example_path(name).read_text(encoding="utf-8")


def example_path(name: str) -> Path:
    files, name = _files(), name.removesuffix(".yaml")
    files |= {file.name: file for file in shipped_folder().glob("*.csv")}
    if name not in files:
        raise InputError(f"there is no example {name!r}; {suggestion(name, summaries())}")
    return files[name]
