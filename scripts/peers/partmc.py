"""Error against CPU time, for coagsurvey and PartMC. The error is the larger of V_0's and V_2's."""

import json
import math
import subprocess
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from environment import ROOT, prepare
from measuring import cpu_seconds, report
from ruamel.yaml import YAML

from coagsurvey import solve
from peers.compare import Point

_DROP = 4 * math.pi / 3 * 30.531e-6**3
_FOLDS = 1500 * 2**23 * _DROP * 3600
# Golovin's are exact. Those of smoke are the limits that `validate` compares with.
TRUTH = {
    "smoke": (1.13942e10, 1.8628e-31),
    "golovin": (2**23 * math.exp(-_FOLDS), 2**24 * _DROP**2 * math.exp(2 * _FOLDS)),
}


def _error(problem: str, *found: float) -> float:
    return max(abs(value / true - 1) for value, true in zip(found, TRUTH[problem], strict=True))


def our_points(problem: str) -> Iterator[Point]:
    """The time is that of `solve`, with its checks of the input, its tables and its check run."""
    settings = YAML(typ="safe").load(ROOT / f"configs/{problem}.yaml")
    for bins in (10, 14, 20, 28, 40, 56):
        call = partial(solve, **settings, bins_per_decade=bins)
        run = call()
        error = _error(problem, run.moment(0)[-1], run.moment(2)[-1] / 1000**2)
        yield Point(problem, f"{bins} bins a decade", error, cpu_seconds(call))


def measure(_folder: Path) -> None:
    warnings.simplefilter("ignore")  # of the coarse grids
    python = prepare("PyPartMC==2.1.3", "numpy", folder=".venv-partmc")
    output = subprocess.check_output([python, Path(__file__).with_name("run_partmc.py")], text=True)
    rows = [json.loads(line[5:]) for line in output.splitlines() if line.startswith("POINT")]
    theirs = [
        Point(name, how, _error(name, v0, v2), seconds) for name, how, v0, v2, seconds in rows
    ]
    for problem in TRUTH:
        ours, peer = list(our_points(problem)), [p for p in theirs if p.problem == problem]
        for point in (*peer, *ours):
            label = f"{problem}: {'PartMC' if point in peer else 'ours'} at {point.setting}"
            report(label, f"{point.error:.1e}, {point.seconds:.3f} s")
        for error, target in ((2e-3, 3), (5e-4, 20)):
            # PartMC gets its nearest run, even if that falls short of the error.
            other = min(
                peer, key=lambda p: (p.error > 1.5 * error) * (1e3 + p.error * 1e6) + p.seconds
            )
            mine = min(p.seconds for p in ours if p.error <= error)
            ratio = other.seconds / mine
            report(f"  at an error of {error:g}", f"{ratio:.1f}x", f"{target}x", ratio >= target)
