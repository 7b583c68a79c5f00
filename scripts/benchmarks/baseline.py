"""The defaults against the plain solver, and whole surveys in units of its run."""

import math
import sys
from pathlib import Path

import numpy as np
from environment import ROOT
from measuring import Cost, command_cost, cpu_seconds, report, survey_cost

from benchmarks.solver import CASE
from coagsurvey.config import case_from_keywords
from coagsurvey.methods.bins.driver import integrate
from coagsurvey.methods.bins.system import System
from coagsurvey.runner.solve import solve_case


def measure(folder: Path) -> None:
    sys.path.append(str(ROOT / "tests"))
    from all_pairs import plain_terms, rewritten

    slow = case_from_keywords(CASE | {"stepper": "paper"})
    run = slow.solver.plan, math.inf
    System(slow.solver.plan)  # compiles
    with rewritten(plain_terms):
        System(slow.solver.plan)
        baseline = cpu_seconds(integrate, *run, repeats=1)
    report("Baseline: (1/3, 1), all pairs, the paper's stepper", f"{baseline:.0f} s")
    middle = cpu_seconds(integrate, *run, repeats=1)
    report("  with the fast rates", f"{middle:.2f} s, {baseline / middle:.0f}x")
    fast = cpu_seconds(solve_case, case_from_keywords(CASE), repeats=21)
    gain = baseline / fast
    report("  at the defaults, with its check", f"{fast:.3f} s, {gain:.0f}x", "400x", gain > 400)

    def run_of(name: str, jobs: int) -> Cost:
        return survey_cost(ROOT / f"configs/{name}.yaml", folder, "-j", jobs)

    def against(name: str, cost: Cost, limit: float) -> None:
        share = cost.seconds / baseline
        label = f"{name}.yaml on two cores, in baseline runs"
        report(label, f"{cost.seconds:.1f} s, {share:.3f}", f"{limit}", share < limit)
        report("  its largest process", f"{cost.megabytes:.0f} MB", "400 MB", cost.megabytes < 400)

    # In turns, and averaged, since a shared machine's speed drifts.
    costs = [run_of("fig1", jobs) for jobs in (2, 1, 2)]
    two, one = Cost(*np.mean(costs[::2], axis=0)), costs[1]
    against("fig1", two, 0.2)
    gain = one.seconds / two.seconds
    report("  one worker against two", f"{one.seconds:.1f} s, {gain:.2f}x", "1.8x", gain > 1.8)
    seconds = command_cost("analyze", folder / "out.h5").seconds
    report("  analyze", f"{seconds:.2f} s", "3 s", seconds < 3)
    against("table1-precise", run_of("table1-precise", 2), 0.1)
    against("map", run_of("map", 2), 1)
