"""The whole command `fit`, on the shipped example."""

from functools import partial
from pathlib import Path

from environment import ROOT
from measuring import command_cost, in_turns, report

from benchmarks.solver import CASE
from coagsurvey import solve


def measure(folder: Path) -> None:
    costs = [
        command_cost("fit", ROOT / "configs/fit.yaml", "-o", folder / f"{k}.h5", "-j", 2)
        for k in range(3)
    ]
    (default,), least = (
        in_turns(partial(solve, **CASE), rounds=9),
        min(each.seconds for each in costs),
    )
    value = f"{least:.1f} s, {least / default:.0f}x"
    report("fit.yaml on two cores, in default runs", value, "150x", least < 150 * default)
