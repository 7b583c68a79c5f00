"""Sets up a virtual environment in the checkout, with nothing but the standard library."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def prepare(*requirements: str, folder: str = ".venv") -> Path:
    """Install these pip arguments, unless that has been done, and return the interpreter."""
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what a bare Python meets first
        sys.exit(f"coagsurvey needs Python 3.11 or later; this is {sys.version.split()[0]}")
    # Only what is imported gets compiled to bytecode, and that just once.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    home = ROOT / folder
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, wanted = home / "installed.txt", f"{ROOT} {requirements}\n"
    wanted += (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    if not (python.exists() and stamp.exists()):
        venv.create(home, with_pip=True, symlinks=os.name != "nt")
    if not stamp.exists() or stamp.read_text(encoding="utf-8") != wanted:
        print(f"Installing into {folder} ...", file=sys.stderr)
        call(python, "-m", "pip", "install", "--quiet", "--no-compile", *requirements, cwd=ROOT)
        stamp.write_text(wanted, encoding="utf-8")
    return python


def call(*command: object, cwd: Path | None = None) -> None:
    """Run a command, and end this script with its status if it fails."""
    try:
        status = subprocess.run([str(word) for word in command], cwd=cwd).returncode
    except KeyboardInterrupt:
        status = 130
    if status:
        sys.exit(status)
