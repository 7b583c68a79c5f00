"""The tutorial's commands, as they stand on its page."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

from coagsurvey import load

pytestmark = pytest.mark.xdist_group("banded")  # groups go first; run last, it leaves a core idle


def test_the_tutorial_works_from_start_to_end(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    for language, code in re.findall(r"(?s)```(sh|python)\n(.*?)```", page):
        command = ["sh", "-ec"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*command, code], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        said = done.stderr.replace("Warning: No scaling function", "")  # as the page foretells
        assert done.returncode == 0 and "warning" not in said.lower(), done.stderr
    rows = list(csv.DictReader((tmp_path / "mine.csv").read_text().splitlines()))
    assert len(rows) == 12 and {row["regime"] for row in rows} == {"orderly", "gelling"}
    for row in (row for row in rows if row["regime"] == "orderly" and row["decades"] == "30"):
        assert float(row["z"]) == pytest.approx(float(row["z_theory"]), abs=2 * float(row["z_err"]))
    (fitted,) = (run.settings["fitted"] for run in load(tmp_path / "fit.h5"))
    for name, truth in {"params.sticking": 0.6, "params.wall": 6e-5}.items():  # of the example
        assert abs(fitted["values"][name] - truth) < 2 * fitted["errors"][name] < 0.1 * truth
    assert [*(tmp_path / "figures").glob("*.pdf")] and (tmp_path / "growth.png").exists()
    assert all((tmp_path / name).stat().st_size for name in ("report.html", "tau.png", "mine.nc"))
    points = csv.DictReader((tmp_path / "phi.csv").read_text().splitlines())
    long_runs = {row["run"] for row in rows if row["decades"] == "30"}
    assert {point["run"] for point in points} >= long_runs
