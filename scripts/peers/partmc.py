"""Error against CPU time, for coagsurvey and PartMC. The error is the larger of V_0's and V_2's."""

import math
from functools import partial
from pathlib import Path
from typing import Any

from environment import ROOT, prepare
from measuring import report
from ruamel.yaml import YAML

from peers.points import Point, analysed, our_points, report_ratio, rows_of
from peers.problems import COOLING

_DROP = 4 * math.pi / 3 * 30.531e-6**3
_FOLDS = 1500 * 2**23 * _DROP * 3600
_GOLOVIN = 2**23 * math.exp(-_FOLDS), 2**24 * _DROP**2 * math.exp(2 * _FOLDS)


def _settings() -> dict[str, dict[str, Any]]:
    smoke, golovin = (
        YAML(typ="safe").load(ROOT / f"configs/{n}.yaml") for n in ("smoke", "golovin")
    )
    course = {"linear": dict(zip(("0 s", "24 h"), (f"{t} K" for t in COOLING), strict=True))}
    cooling = smoke | {"params": smoke["params"] | {"temperature": course}}
    return {"smoke": smoke, "cooling": cooling, "golovin": golovin}


def _volumes(row: dict[str, Any]) -> tuple[float, float]:
    return row["M0"], row["M2"] / 1000**2


def _error(truth: tuple[float, float], found: Any) -> float:
    found = _volumes(found) if isinstance(found, dict) else found
    return max(abs(value / true - 1) for value, true in zip(found, truth, strict=True))


def measure(_folder: Path) -> list[Point]:
    python = prepare("PyPartMC==2.1.3", "numpy", folder=".venv-partmc")
    rows, points = rows_of(python, "PartMC"), []
    for name, settings in _settings().items():
        # Where there is no exact answer, both solvers converge to our own limit.
        error = partial(
            _error, _GOLOVIN if name == "golovin" else _volumes(analysed(settings, 1e-7))
        )
        theirs = [
            Point("PartMC", name, how, error(found), seconds)
            for problem, how, *found, seconds in rows
            if problem == name
        ]
        points += [*theirs, *our_points(name, settings, error)]
        for point in (p for p in points if p.problem == name):
            label = f"{name}: {point.solver} at {point.setting}"
            report(label, f"{point.error:.1e}, {point.seconds:.3f} s")
        for most, target in ((2e-3, 10), (5e-4, 100)):
            # PartMC gets its nearest run, even if that falls short of the error.
            best = min(
                theirs, key=lambda p: (p.error > 1.5 * most) * (1e3 + p.error * 1e6) + p.seconds
            )
            report_ratio(best, points, target, most)
    return points
