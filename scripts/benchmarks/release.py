"""This checkout against the last release, which is taken from the history."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any

from environment import ROOT
from measuring import cpu_seconds, report, survey_cost
from ruamel.yaml import YAML

import coagsurvey

RELEASE = "e6a6066"
_WITHIN = 1 / 1.1  # no more than a tenth slower
_PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
# A process that solves the settings in its argument once for each line that it reads.
_WORKER = """
import json, sys, time, coagsurvey
settings = json.loads(sys.argv[1])
for _ in sys.stdin:
    start = time.process_time()
    coagsurvey.solve(**settings)
    print(time.process_time() - start, flush=True)
"""
_DEFAULT_RUN = {"mu": 1 / 3, "nu": 1}


def _worker(settings: dict[str, Any]) -> list[str]:
    return [sys.executable, "-P", "-c", _WORKER, json.dumps(settings)]


def compare(
    label: str, released: float, ours: float, unit: str = "s", least: float = _WITHIN
) -> None:
    value = f"{released:.3g} to {ours:.3g} {unit}, {released / ours:.2f}x"
    report(label, value, f"{least:.2f}x", released >= least * ours)


def _one_run(both: list[dict[str, str]], settings: dict[str, Any]) -> tuple[float, float]:
    """Run for run in turns, since a shared machine's speed drifts within seconds."""
    command, times = _worker(settings), []
    with ExitStack() as stack:
        workers = [
            stack.enter_context(subprocess.Popen(command, env=os.environ | each, **_PIPES))
            for each in both
        ]
        for worker in workers * 101:
            worker.stdin.write(b"\n")
            times.append(float(worker.stdout.readline()))
    return median(times[::2]), median(times[1::2])


def unpack(folder: Path) -> None:
    """Put the release's package into the folder."""
    if not (folder / "coagsurvey").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "coagsurvey"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def in_default_runs(
    label: str, call: Callable[[], object], most: float, folder: Path, rounds: int = 3
) -> None:
    """Report its time in units of the release's run of (1/3, 1), taken before and after it."""
    unpack(folder)
    variables = os.environ | {"PYTHONPATH": str(folder)}
    command, ratios = _worker(_DEFAULT_RUN), []
    with subprocess.Popen(command, env=variables, **_PIPES) as worker:

        def default() -> float:
            worker.stdin.write(b"\n" * 5)
            return median(float(worker.stdout.readline()) for _ in range(5))

        for _ in range(rounds):
            before, seconds, after = default(), cpu_seconds(call, repeats=1), default()
            ratios.append((2 * seconds / (before + after), seconds))
    ratio, seconds = sorted(ratios)[rounds // 2]
    report(f"{label}, in default runs", f"{seconds:.2f} s, {ratio:.3g}x", f"{most}x", ratio <= most)


def both_versions(folder: Path) -> list[dict[str, str]]:
    """Return the environment variables that choose the release, and those for this checkout."""
    unpack(folder)
    subprocess.run(
        [sys.executable, "-m", "compileall", "-q", folder, ROOT / "coagsurvey"], check=True
    )
    return [
        {"PYTHONPATH": str(home), "COAGSURVEY_CACHE": str(folder / name)}
        for home, name in ((folder, "released-cache"), (ROOT, "cache"))
    ]


def measure(folder: Path) -> None:
    both = both_versions(folder)
    (config := folder / "config.yaml").write_text("{mu: 1/3, nu: 1}")
    cold = []
    for each in both * 3:
        shutil.rmtree(each["COAGSURVEY_CACHE"], ignore_errors=True)
        cold.append(survey_cost(config, folder, **each).seconds)
    compare("From an empty cache to the first result", min(cold[::2]), min(cold[1::2]))

    compare("(1/3, 1) at the defaults", *_one_run(both, _DEFAULT_RUN))
    smoke = YAML(typ="safe").load(ROOT / "configs/smoke.yaml") | {"accuracy": 1e-2}
    compare("smoke.yaml at accuracy 1e-02", *_one_run(both, smoke), least=1.7)

    times, sizes = [], []
    for each in both * 3:
        times.append(survey_cost(ROOT / "configs/fig1.yaml", folder, "-j", 2, **each).seconds)
        sizes.append((folder / "out.h5").stat().st_size / 1e6)
    compare("fig1.yaml on two cores", median(times[::2]), median(times[1::2]))
    compare("  its results file", sizes[0], sizes[1], "MB")
    runs = list(coagsurvey.load(folder / "out.h5"))
    share = sum(run.check.cpu_seconds for run in runs) / sum(run.cpu_seconds for run in runs)
    report("  its check runs' share of the solver's time", f"{share:.2f}", "0.25", share <= 0.25)
