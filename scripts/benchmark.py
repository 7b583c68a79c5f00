"""Every figure of docs/performance.md, as ratios within one run. About twelve minutes.

    .venv/bin/python scripts/benchmark.py [--peers]

--peers adds DustPy and PySDM, which it installs into .venv-peers (DustPy needs gfortran).
"""

import argparse
import math
import os
import platform
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

for _library in ("OMP", "OPENBLAS", "MKL"):  # before NumPy is imported
    os.environ[f"{_library}_NUM_THREADS"] = "1"

import numba  # noqa: E402
import numpy as np  # noqa: E402
from coagsurvey.methods.bins.rates import fast_flows  # noqa: E402
from environment import ROOT  # noqa: E402
from llvmlite import binding  # noqa: E402
from measuring import Cost, command_cost, cpu_seconds, report  # noqa: E402
from peers.compare import compare_with_peers  # noqa: E402

from coagsurvey import load  # noqa: E402
from coagsurvey.config import case_from_keywords  # noqa: E402
from coagsurvey.methods import prepare, solve_case  # noqa: E402
from coagsurvey.methods.bins import driver, plain  # noqa: E402
from coagsurvey.methods.bins.system import System  # noqa: E402
from coagsurvey.runner.schedule import usable_cores  # noqa: E402

CASE = {"mu": 1 / 3, "nu": 1}
KERNELS = {
    "homogeneous": "(i*j)^mu * (i + j)^(nu - mu)",
    "not homogeneous": "1 + (i*j)^mu * (i + j)^(nu - mu)",
}


def against_the_baseline() -> float:
    slow = case_from_keywords(CASE | {"stepper": "paper"})
    System(slow, plain.advance)  # compiles
    baseline = cpu_seconds(driver.integrate, slow, math.inf, plain.advance, repeats=1)
    report("Baseline: (1/3, 1), all pairs, the paper's stepper", f"{baseline:.0f} s")
    middle = cpu_seconds(driver.integrate, slow, math.inf, repeats=1)
    report("  with the fast rates", f"{middle:.2f} s, {baseline / middle:.0f}x")
    # The whole of it: tables, stepping, outputs and the check at half the resolution.
    fast = cpu_seconds(solve_case, case_from_keywords(CASE), repeats=21)
    report(
        "  at the defaults, with its check",
        f"{fast:.3f} s, {baseline / fast:.0f}x",
        "400x",
        baseline > 400 * fast,
    )
    return baseline


def surveys(baseline: float, folder: Path) -> None:
    def run(name: str, jobs: int) -> Cost:
        (folder / f"{name}.h5").unlink(missing_ok=True)
        config = ROOT / f"configs/{name}.yaml"
        return command_cost("run", config, "-o", folder / f"{name}.h5", "-j", jobs)

    def against(name: str, cost: Cost, limit: float) -> None:
        share = cost.seconds / baseline
        label = f"{name}.yaml on two cores, in baseline runs"
        report(label, f"{cost.seconds:.1f} s, {share:.3f}", f"{limit}", share < limit)
        report("  its largest process", f"{cost.megabytes:.0f} MB", "400 MB", cost.megabytes < 400)

    # In turns, and averaged, since a shared machine's speed drifts.
    costs = [run("fig1", jobs) for jobs in (2, 1, 1, 2)]
    two, one = (Cost(*np.mean(pair, axis=0)) for pair in (costs[::3], costs[1:3]))
    against("fig1", two, 0.2)
    gain = one.seconds / two.seconds
    report("  one worker against two", f"{one.seconds:.1f} s, {gain:.2f}x", "1.8x", gain > 1.8)
    report("  cores kept busy by two workers", f"{two.cpu_seconds / two.seconds:.2f}")
    seconds = command_cost("analyze", folder / "fig1.h5").seconds
    report("  analyze", f"{seconds:.2f} s", "3 s", seconds < 3)
    against("table1-precise", run("table1-precise", 2), 0.1)
    against("map", run("map", 2), 1)


def full_system(**settings: object) -> System:
    system = System(case_from_keywords(CASE | settings))
    while system.control["last"] < system.grid.size:
        system.advance(math.inf, math.inf, system.grid.size)
    return system


def in_turns(*calls: Callable[[], object], rounds: int) -> list[float]:
    """The least CPU time of each call, so that all are compared at the machine's best speed."""
    times = [[cpu_seconds(call, repeats=1) for call in calls] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def growth(folder: Path) -> None:
    systems = [full_system(decades=decades) for decades in (19, 39, 79)]
    calls = [partial(system.evaluate, system.work.state.copy()) for system in systems]
    times = in_turns(*calls, rounds=2000)
    power = math.log(times[2] / times[1]) / math.log(2)
    value = ", ".join(f"{seconds * 1e6:.0f}" for seconds in times)
    report("The rates on full grids of 20, 40 and 80 decades", f"{value} us")
    report("  as a power of the decades", f"{power:.2f}", "about 1", power < 1.15)
    (folder / "one.yaml").write_text("{mu: 1/3, nu: 1, max_seconds: 3600}")
    for bins in (40, 400):
        out = folder / f"{bins}.h5"
        cost = command_cost("run", folder / "one.yaml", "-o", out, "--set", f"N_bd={bins}")
        (run,) = load(out)
        value = f"{run.cpu_seconds:.2f} s, {cost.megabytes:.0f} MB"
        report(f"One run at {bins} bins a decade: {run.steps} steps", value)
    for decades in (19, 35):
        kernels = ["power", *KERNELS.values()]
        cases = [case_from_keywords(CASE | {"kernel": k, "decades": decades}) for k in kernels]
        fastest, *others = in_turns(*(partial(solve_case, case) for case in cases), rounds=5)
        for kind, seconds in zip(KERNELS, others, strict=True):
            label = f"A formula, {kind}, over `power` at {decades} decades"
            report(label, f"{seconds / fastest:.1f}x", "5x", seconds < 5 * fastest)


def start_up(folder: Path) -> None:
    (folder / "small.yaml").write_text("{mu: [0, 1/3], nu: 1, decades: 6}")

    def timed(label: str, limit: float, commands: list[list[object]], **variables: str) -> None:
        times = sorted(command_cost(*command, **variables).seconds for command in commands)
        median = times[len(times) // 2]
        report(label, f"{median:.2f} s", f"{limit} s", median < limit)

    small = [["run", folder / "small.yaml", "-o", folder / f"small{k}.h5"] for k in range(4)]
    timed("--help", 0.3, [["--help"]] * 5)
    timed("--dry-run of fig1.yaml", 0.3, [["run", ROOT / "configs/fig1.yaml", "--dry-run"]] * 5)
    timed("Two small runs, with a warm cache", 2, small[:3])
    timed("  with an empty cache", 20, small[3:], COAGSURVEY_CACHE=str(folder / "cache"))


def machine_code() -> None:
    """Count each hot function's floating-point instructions, packed and scalar."""
    system = System(case_from_keywords(CASE))
    probe = numba.njit(_nrt=False)(lambda *arguments: fast_flows(*arguments))
    probe(system.model, system.work.profile, 0, 1, system.work.flows)
    listing = probe.inspect_asm(probe.signatures[0])
    bodies = re.split(r"^_+ZN", listing, flags=re.MULTILINE)
    for name in ("add_near_pairs", "add_junction_pairs", "add_far_pairs", "_cross_edges"):
        body = "".join(body for body in bodies if name in body.partition("\n")[0])
        packed = len(re.findall(r"(?:mul|add|sub)\d*pd\s|\sf(?:mul|add|sub|mla)\S*\s.*\.2d", body))
        widest = next((kind for kind in ("zmm", "ymm", "xmm", ".2d") if kind in body), "none")
        report(f"Vector arithmetic in {name}", f"{packed} ({widest})", "some", packed > 0)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--plot", type=Path, default=ROOT / "figures/work-precision.png")
    options = parser.parse_args()
    print(f"{platform.platform()}, {binding.get_host_cpu_name()}, {usable_cores()} cores")
    print(f"Python {platform.python_version()}, numba {numba.__version__}")
    for method in ("bins", "laplace"):
        prepare(method)
    with tempfile.TemporaryDirectory() as folder:
        machine_code()
        start_up(Path(folder))
        growth(Path(folder))
        surveys(against_the_baseline(), Path(folder))
    if options.peers:
        compare_with_peers(options.plot)


if __name__ == "__main__":
    main()
