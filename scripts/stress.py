"""Kills surveys at random, and checks that the cost of a run does not grow with their number.

    .venv/bin/python scripts/stress.py

About four minutes. It exits with 1 if a run is lost or a limit is missed.
"""

import contextlib
import hashlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import COAGSURVEY, command_cost, report

import coagsurvey
from coagsurvey.core.solution import DATASETS
from coagsurvey.store.parts import Parts

KILLS = 50


def config(folder: Path, runs: int, decades: int) -> Path:
    path = folder / f"{runs}.yaml"
    grid = f"mu: {{from: 1/{runs}, to: 1, step: 1/{runs}}}, nu: 1"
    path.write_text(f"{{{grid}, decades: {decades}, bins_per_decade: 12}}")
    return path


def digests(path: Path) -> dict[str, bytes]:
    """Of every array of every run that can be found."""
    if not (path.exists() or any(file.suffix == ".plan" for file in Parts(path).files())):
        return {}
    found = {}
    for run in coagsurvey.load(path):
        arrays = [getattr(part, name) for part in (run, run.check) for name in DATASETS]
        found[run.name] = hashlib.sha256(
            b"".join(a.tobytes() for a in arrays if a is not None)
        ).digest()
    return found


def kill_during(arguments: list[object], delay: float, whole_group: bool) -> bool:
    """False if the command had ended before the kill."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    job = subprocess.Popen([*COAGSURVEY, *map(str, arguments)], start_new_session=True, **quiet)
    time.sleep(delay)
    if job.poll() is None:
        with contextlib.suppress(ProcessLookupError):
            (os.killpg if whole_group else os.kill)(job.pid, signal.SIGKILL)
    return job.wait() == -signal.SIGKILL


def kills(folder: Path) -> bool:
    survey, generator = config(folder, 90, 8), random.Random(1)
    seconds = command_cost("run", survey, "-o", folder / "calm.h5").seconds
    truth, counts, in_draft = digests(folder / "calm.h5"), {"run": 0, "merge": 0}, 0
    while sum(counts.values()) < KILLS:
        out, kept = folder / f"killed{generator.random()}.h5", {}
        shard = ["run", survey, "-o", out, "--shard"]
        plan = [[*shard, "1/2"], ["merge", out], [*shard, "2/2"], ["merge", out], shard[:-1]] * 2
        for arguments in plan:
            longest = 0.6 if arguments[0] == "merge" else 0.6 * seconds
            delay = generator.uniform(0.15, longest)
            counts[str(arguments[0])] += kill_during(arguments, delay, generator.random() < 0.7)
            in_draft += any(file.suffix == ".draft" for file in Parts(out).files())
            now = digests(out)
            if not kept.items() <= now.items() <= truth.items():
                return report(f"A kill during {arguments[0]}", "lost a run", "none", False)
            kept = now
        command_cost("run", survey, "-o", out)
        if digests(out) != truth or Parts(out).folder.exists():
            return report("After resuming", "differs", "same bits", False)
    label = f"Kills: {counts['run']} in run, {counts['merge']} in merge; {in_draft} left a draft"
    return report(label, "same bits", "same bits")


def scaling(folder: Path) -> bool:
    costs = {}
    for runs in (200, 2000):
        survey, out, sharded = (
            config(folder, runs, 7),
            folder / f"{runs}.h5",
            folder / f"s{runs}.h5",
        )
        costs["run", runs] = command_cost("run", survey, "-o", out)
        command_cost("run", survey, "-o", sharded, "--shard", "1/1")
        costs["merge", runs] = command_cost("merge", sharded)
        costs["analyze", runs] = command_cost("analyze", out)
    results = []
    for name in ("run", "merge", "analyze"):
        few, many = costs[name, 200].seconds / 200, costs[name, 2000].seconds / 2000
        value, memory = f"{few * 1e3:.1f} to {many * 1e3:.1f} ms", costs[name, 2000].megabytes
        results.append(
            report(f"{name}: time a run, from 200 to 2,000", value, "+50%", many < 1.5 * few)
        )
        results.append(report("  largest process", f"{memory:.0f} MB", "400 MB", memory < 400))
    return all(results)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        command_cost("run", config(Path(temporary), 1, 2), "-o", Path(temporary) / "warm.h5")
        sys.exit(0 if all([kills(Path(temporary)), scaling(Path(temporary))]) else 1)
