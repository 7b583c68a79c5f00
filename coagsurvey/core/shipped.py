"""The examples that come with the package."""

from pathlib import Path

PREFIX = "example:"  # of a shipped file's name, where a config gives a path


def shipped_folder() -> Path:
    """A wheel holds them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent / "configs"
