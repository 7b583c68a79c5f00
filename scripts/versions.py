"""Run the tests with the lowest declared version of each library, and on the newest Python.

    python3 scripts/versions.py [--newest PYTHON]

Each takes a few minutes, in a temporary environment.
"""

import argparse
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from environment import ROOT, call


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [each for group in project["optional-dependencies"].values() for each in group]
    return [each.replace(">=", "==") for each in project["dependencies"] + extras if ">=" in each]


def newest_python() -> str:
    found = (shutil.which(f"python3.{minor}") for minor in range(30, 10, -1))
    return next(filter(None, found), sys.executable)


def test_with(interpreter: str, pins: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        call(interpreter, "-m", "venv", folder)
        python = Path(folder) / "bin/python"
        call(python, "--version")
        call(python, "-m", "pip", "install", "--quiet", "--editable", ".[test]", *pins, cwd=ROOT)
        call(python, "-m", "pytest", "-q", "-n", "auto", "--dist", "loadgroup", cwd=ROOT)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--newest", default=newest_python(), metavar="PYTHON")
    parser.add_argument("--only", choices=["lowest", "newest"])
    options = parser.parse_args()
    if options.only != "newest":
        test_with(sys.executable, lowest_versions())
    if options.only != "lowest":
        test_with(options.newest, [])
