"""What the comparisons share: a point of error against time, the ratios, and the figure."""

import json
import os
import subprocess
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from measuring import cpu_seconds, report

from coagsurvey import analyze, solve
from coagsurvey.plots import style

OURS = "coagsurvey"
_ACCURACIES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_MARKERS = {OURS: "o", "PartMC": "D", "DustPy": "s", "PySDM": "^"}


class Point(NamedTuple):
    solver: str
    problem: str
    setting: str
    error: float
    seconds: float


def rows_of(python: Path, peer: str) -> list[list[Any]]:
    """What its driver prints."""
    script = Path(__file__).with_name(f"run_{peer.lower()}.py")
    variables = os.environ | {"NUMBA_NUM_THREADS": "1", "MPLBACKEND": "Agg"}
    output = subprocess.check_output([python, script], env=variables, text=True)
    return [json.loads(line[5:]) for line in output.splitlines() if line.startswith("POINT")]


def analysed(settings: dict[str, Any], accuracy: float) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # that it falls short
        return analyze(solve(**settings, accuracy=accuracy))


def our_points(problem: str, settings: dict[str, Any], error: Callable) -> Iterator[Point]:
    """The time is that of `solve` and `analyze`, with the checks of the input and all the grids."""
    for accuracy in _ACCURACIES:
        call = partial(analysed, settings | {"max_seconds": 20}, accuracy)
        if not (row := call())["accuracy_reached"]:
            return
        off, seconds = error(row), cpu_seconds(call, repeats=9 if accuracy > 1e-4 else 1)
        yield Point(OURS, problem, f"accuracy {accuracy:.0e}", off, seconds)


def report_ratio(theirs: Point, points: list[Point], target: float, error: float = 0) -> None:
    """Over our fastest run with this error, or else with theirs."""
    ours = [p for p in points if p.solver == OURS and p.problem == theirs.problem]
    match = min((p for p in ours if p.error <= (error or theirs.error)), key=lambda p: p.seconds)
    ratio = theirs.seconds / match.seconds
    label = f"{theirs.problem}: {theirs.solver} at {theirs.setting}"
    report(label, f"{theirs.error:.1e}, {theirs.seconds:.3f} s")
    label = f"  ours at {match.setting}: {match.error:.1e}"
    report(label, f"{match.seconds:.3f} s, {ratio:.1f}x", f"{target}x", ratio >= target)


def draw(points: list[Point], path: Path) -> None:
    problems = dict.fromkeys(point.problem for point in points)
    with matplotlib.rc_context(style.SETTINGS):
        figure, lines = Figure(figsize=(9, 6), layout="constrained"), {}
        panels = figure.subplots(2, 3, sharex=True, sharey="row").flat
        for axes, name in zip(panels, problems, strict=True):
            for k, (solver, marker) in enumerate(_MARKERS.items()):
                own = [(p.seconds, p.error) for p in points if p[:2] == (solver, name)]
                if own:
                    look = {"marker": marker, "markersize": 5, "color": f"C{k}"}
                    (lines[solver],) = axes.loglog(*zip(*own, strict=True), **look)
            axes.set_title(name)
        figure.supxlabel("CPU seconds")
        figure.supylabel("relative error")
        figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=len(lines))
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=100)
    print(f"Drew {path}")
