"""Error against CPU time, for coagsurvey and its peers. Imports and compilation are left out."""

import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import matplotlib
from environment import ROOT, prepare
from matplotlib.figure import Figure
from measuring import cpu_seconds, report

from coagsurvey.config import case_from_keywords
from coagsurvey.plots import style
from coagsurvey.runner.solve import solve_case
from peers.problems import PROBLEMS

VERSIONS = {"DustPy": "dustpy==1.0.9", "PySDM": "PySDM==3.0.1"}


class Point(NamedTuple):
    problem: str
    setting: str
    error: float
    seconds: float


def peer_points(python: Path, peer: str) -> list[Point]:
    script = Path(__file__).with_name(f"run_{peer.lower()}.py")
    variables = os.environ | {"NUMBA_NUM_THREADS": "1", "MPLBACKEND": "Agg"}
    output = subprocess.check_output([python, script], env=variables, text=True)
    lines = [line.removeprefix("POINT") for line in output.splitlines() if line.startswith("POINT")]
    return [Point(*json.loads(line)) for line in lines]


def our_points(method: str) -> Iterator[Point]:
    """Each includes its check at another resolution."""
    for name, problem in PROBLEMS.items():
        common = {"mu": problem.mu, "nu": problem.nu, "t_end": problem.t, "method": method}
        grids = [
            {"bins_per_decade": n, "decades": problem.decades} for n in (10, 14, 20, 40, 80, 160)
        ]
        for grid in grids if method == "bins" else [{}]:
            case = case_from_keywords(common | grid)
            error = abs(solve_case(case).moment(2)[-1] / problem.second_moment - 1)
            setting = f"{grid['bins_per_decade']} bins a decade" if grid else method
            yield Point(name, setting, error, cpu_seconds(solve_case, case))


def measure(_folder: Path) -> None:
    python = prepare(*VERSIONS.values(), folder=".venv-peers")
    points = {f"coagsurvey, {method}": list(our_points(method)) for method in ("bins", "laplace")}
    ours = [point for series in points.values() for point in series]
    points |= {peer: peer_points(python, peer) for peer in VERSIONS}
    for name in PROBLEMS:
        for peer in VERSIONS:
            mine = [point for point in points[peer] if point.problem == name]
            # Its best, and its finest setting if that is no better.
            for best in dict.fromkeys([min(mine, key=lambda point: point.error), mine[-1]]):
                _report_match(peer, best, ours)
    draw(points, ROOT / "figures/work-precision.png")


def _report_match(peer: str, best: Point, ours: list[Point]) -> None:
    matches = [p for p in ours if p.problem == best.problem and p.error <= best.error]
    match = min(matches, key=lambda point: point.seconds)
    ratio = best.seconds / match.seconds
    report(f"{best.problem}: {peer} at {best.setting}", f"{best.error:.2g}, {best.seconds:.2f} s")
    label = f"  coagsurvey at {match.setting}: {match.error:.2g}"
    report(label, f"{match.seconds:.3f} s, {ratio:.0f}x", "100x", ratio >= 100)


def draw(points: dict[str, list[Point]], path: Path) -> None:
    with matplotlib.rc_context(style.SETTINGS):
        figure = Figure(figsize=(9, 3.2), layout="constrained")
        for axes, name in zip(figure.subplots(1, 3, sharey=True), PROBLEMS, strict=True):
            for (label, series), marker in zip(points.items(), "o*s^", strict=True):
                mine = [(p.seconds, p.error) for p in series if p.problem == name]
                axes.loglog(*zip(*mine, strict=True), marker=marker, markersize=5, label=label)
            axes.set(title=f"{name}, t = {PROBLEMS[name].t:g}", xlabel="CPU seconds")
        figure.axes[0].set_ylabel("relative error of $M_2$")
        figure.axes[0].legend()
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=110)
    print(f"Drew {path}")
