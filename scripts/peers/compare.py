"""Error against CPU time, for coagsurvey and its peers. Imports and compilation are left out."""

from pathlib import Path

from environment import ROOT, prepare

from peers import partmc
from peers.points import Point, draw, our_points, report_ratio, rows_of
from peers.problems import PROBLEMS

VERSIONS = {"DustPy": "dustpy==1.0.9", "PySDM": "PySDM==3.0.1"}


def measure(folder: Path) -> None:
    """The error is that of M_2."""
    of_partmc, python = partmc.measure(folder), prepare(*VERSIONS.values(), folder=".venv-peers")
    points = [Point(peer, *row) for peer in VERSIONS for row in rows_of(python, peer)]
    for name, (mu, nu, t, exact, _) in PROBLEMS.items():
        settings = {"mu": mu, "nu": nu, "t_end": t}
        points += our_points(name, settings, lambda row, exact=exact: abs(row["M2"] / exact - 1))
        for peer in VERSIONS:
            own = [point for point in points if point[:2] == (peer, name)]
            # Its best, and its finest setting if that is no better.
            for best in dict.fromkeys([min(own, key=lambda point: point.error), own[-1]]):
                report_ratio(best, points, 100)
    draw(of_partmc + points, ROOT / "figures/work-precision.png")
