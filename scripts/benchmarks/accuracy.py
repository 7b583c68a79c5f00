"""What an `accuracy` costs."""

from functools import partial
from pathlib import Path

from environment import ROOT
from measuring import in_turns, report
from ruamel.yaml import YAML

from benchmarks.release import in_default_runs
from coagsurvey import analyze, solve

FORMULA = {"kernel": "(i^mu * j^nu + j^mu * i^nu) / 2 * exp(0 * i)", "mu": 1 / 3, "nu": 1}


def measure(folder: Path) -> None:
    problems = {"A gelling formula": FORMULA}
    problems |= {n: YAML(typ="safe").load(ROOT / f"configs/{n}.yaml") for n in ("smoke", "golovin")}
    targets = [(1e-5, 12), (1e-6, 60)], [(1e-6, 25)], [(1e-6, 25)]
    for (name, settings), own in zip(problems.items(), targets, strict=True):
        for accuracy, most in own:
            call = partial(solve, **settings, accuracy=accuracy)
            assert analyze(call())["accuracy_reached"]
            in_default_runs(f"{name} to {accuracy:.0e}", call, most, folder)
        calls = partial(solve, **settings), partial(solve, **settings, accuracy=1e-2)
        usual, rough = in_turns(*calls, rounds=21)
        value = f"{rough:.3f} s, {usual / rough:.1f}x"
        report("  to 1e-02, faster than the defaults by", value, "2x", usual >= 2 * rough)
