"""Times and weighs commands, for the benchmark and the stress test."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

for _library in ("OMP", "OPENBLAS", "MKL"):  # as the command line does, before NumPy is imported
    os.environ[f"{_library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"

COAGSURVEY = [sys.executable, "-P", "-m", "coagsurvey"]
# A child starts with its parent's peak memory on record, so a small process launches the command.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
assert subprocess.run(sys.argv[2:], stdout=subprocess.DEVNULL).returncode == int(sys.argv[1])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # of the largest process, among the command and its workers


def command_cost(*arguments: object, status: int = 0, **variables: str) -> Cost:
    """Of a command that must end with this exit status."""
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, str(status)]
    command = [*launcher, *COAGSURVEY, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    seconds, cpu, peak = map(float, done.stdout.split())
    return Cost(seconds, cpu, peak / (2**20 if sys.platform == "darwin" else 2**10))


def cpu_seconds(function: Callable[..., object], *arguments: object, repeats: int = 5) -> float:
    """The median CPU time of a call."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return sorted(times)[repeats // 2]


def report(label: str, value: str, target: str = "", met: bool = True) -> bool:
    verdict = f"{target:>14}  {'met' if met else 'MISSED'}" if target else ""
    print(f"{label:58}{value:>22}{verdict}", flush=True)
    return met


def in_turns(*calls: Callable[[], object], rounds: int) -> list[float]:
    """The least CPU time of each call, so that all are compared at the machine's best speed."""
    times = [[cpu_seconds(call, repeats=1) for call in calls] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def survey_cost(config: Path, folder: Path, *options: object, **variables: str) -> Cost:
    """Of solving a config afresh, into out.h5."""
    (folder / "out.h5").unlink(missing_ok=True)
    return command_cost("run", config, "-o", folder / "out.h5", *options, **variables)
