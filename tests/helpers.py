import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import coagsurvey
from coagsurvey.core.solution import DATASETS

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"
COMMAND = [sys.executable, "-m", "coagsurvey"]
SMALL = """
bins_per_decade: 12
decades: 4
cases:
  - {mu: [-1/2, 0, 1/3], nu: [1/2, 1]}
  - {mu: 1/3, nu: 2}
  - {mu: 1/2, nu: 1, method: laplace}
  - {kernel: brownian-free}
"""
SMALL_RUNS = 9
# A run that takes minutes, to be interrupted.
ENDLESS = "{mu: 1, nu: 1, t_end: 2, stepper: paper}"

solved = functools.cache(coagsurvey.solve)


@functools.cache
def analysed(**settings):
    return coagsurvey.analyze(solved(**settings))


@functools.cache
def _forker():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, ROOT / "tests/forker.py"], **pipes)


def _forked(arguments, cwd=None):
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("out", "err")]
        job = [arguments, cwd or Path.cwd(), dict(os.environ), files]
        print(json.dumps(job, default=str), file=_forker().stdin, flush=True)
        status = int(_forker().stdout.readline())
        return subprocess.CompletedProcess(arguments, status, *(file.read_text() for file in files))


def cli(*arguments, status=0, **options):
    """With any option but `cwd`, the command starts in an interpreter of its own."""
    arguments = [*map(str, arguments)]
    if sys.platform == "linux" and options.keys() <= {"cwd"}:
        done = _forked(arguments, **options)
    else:
        done = subprocess.run(
            [*COMMAND, *arguments], capture_output=True, text=True, timeout=280, **options
        )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def start(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True, **options
    )


def rows_of(*files):
    return json.loads(cli("analyze", *files, "--format", "json").stdout)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return value


def assert_same_results(path, reference):
    ours, theirs = coagsurvey.load(path), coagsurvey.load(reference)
    assert [run.name for run in ours] == [run.name for run in theirs]
    for one, other in zip(ours, theirs, strict=True):
        for name in DATASETS:
            assert np.array_equal(getattr(one, name), getattr(other, name)), (one.name, name)
            assert np.array_equal(getattr(one.check, name), getattr(other.check, name))


def mass_error(run):
    total = run.moment(1) + run.gel_mass
    return np.abs(total / total[0] - 1).max()


def fuchs(knudsen, path):
    """The textbook formula, with its difference of cubes, in units of the monomer's own."""
    (di, gi, Di), (dj, gj, Dj) = (
        (d, f"((({d}+{p})^3 - ({d}^2+{p}^2)^1.5)/(3*{d}*{p}) - {d})", f"(1 + {knudsen}/{d})/{d}")
        for d, p in ((f"cbrt({m})", f"({path}*{m}^(1/6))") for m in "ij")
    )
    near = f"1/({di} + {dj} + 2*sqrt({gi}^2 + {gj}^2))"
    return f"1/({near}/({Di} + {Dj}) + 8/(sqrt(1/i + 1/j) * ({di} + {dj})^2))"
