"""Variables that other tools leave behind, and the Slurm script against a stand-in for sbatch."""

import os
import subprocess
import sys
from pathlib import Path

from helpers import ROOT, cli


def test_numba_switched_off(tmp_path):
    (tmp_path / "c.yaml").write_text("{mu: 0, nu: 0, decades: 1}")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert "is ignored" in cli("run", "c.yaml", cwd=tmp_path, env=environment).stderr


def test_a_notebooks_backend(small_results, tmp_path):
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    cli("plot", small_results, "-o", tmp_path, "--figure", "cases", env=environment)
    assert (tmp_path / "cases.png").exists()


def test_slurm_options_reach_the_right_job(small_config, tmp_path):
    (tmp_path / "sbatch").write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/calls; echo 77\n')
    (tmp_path / "sbatch").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    options = ["--dependency=afterok:5", "-a", "1-4%2", "--exclusive", "-p", "short", "-d6"]
    command = ["sh", ROOT / "scripts/slurm.sh", small_config, "out.h5", "4", *options]
    subprocess.run(command, env=os.environ | {"PATH": path}, check=True)
    array, merge = (tmp_path / "calls").read_text().splitlines()
    assert array.endswith(" ".join(options))
    assert merge.endswith("--dependency=afterany:77 -p short")
