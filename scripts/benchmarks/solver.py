"""How the bins' cost grows, with the grid and with the kernel; and the start-up."""

import math
from functools import partial
from pathlib import Path

import numba
from environment import ROOT
from measuring import command_cost, in_turns, report, survey_cost

from coagsurvey import solve
from coagsurvey.config import case_from_keywords
from coagsurvey.methods.bins.merging import far, near
from coagsurvey.methods.bins.system import System

CASE = {"mu": 1 / 3, "nu": 1}
# Each formula, and the exponents of the `power` kernel that it is set against.
KERNELS = {
    "(i*j)^mu * (i + j)^(nu - mu)": CASE,
    "1 + (i*j)^mu * (i + j)^(nu - mu)": CASE,
    "1 + (i*j)^((mu + nu) / 2)": {"mu": 0.4, "nu": 0.4},
}


def full_system(decades: int) -> System:
    system = System(case_from_keywords(CASE | {"decades": decades}).solver.plan)
    system.marks.last = system.grid.size
    while system.front.last < system.grid.size:
        system.advance()
    return system


def growth() -> None:
    systems = [full_system(decades) for decades in (19, 39, 79)]
    calls = [partial(system.evaluate, system.work.state.copy()) for system in systems]
    times = in_turns(*calls, rounds=2000)
    power = math.log(times[2] / times[1]) / math.log(2)
    value = ", ".join(f"{seconds * 1e6:.0f}" for seconds in times)
    report("The rates on full grids of 20, 40 and 80 decades", f"{value} us")
    report("  as a power of the decades", f"{power:.2f}", "about 1", power < 1.15)
    coarse, fine = in_turns(*(partial(solve, **CASE, N_bd=n) for n in (40, 160)), rounds=1)
    report("Four times the bins a decade", f"{fine:.1f} s, {fine / coarse:.0f}x")


def formulas() -> None:
    for kernel, exponents in KERNELS.items():
        for decades in (19, 35):
            common = exponents | {"decades": decades, "normalize": True}
            calls = (partial(solve, kernel=form, **common) for form in ("power", kernel))
            power, formula = in_turns(*calls, rounds=4)
            label = f"{kernel} over `power`, {decades} decades"
            report(label, f"{formula / power:.1f}x", "2.5x", formula < 2.5 * power)


def start_up(folder: Path) -> None:
    (small := folder / "small.yaml").write_text("{mu: [0, 1/3], nu: 1, decades: 6}")
    fig1 = ROOT / "configs/fig1.yaml"
    for label, limit, cost in [
        ("--help", 0.3, partial(command_cost, "--help")),
        ("--dry-run of fig1.yaml", 0.3, partial(command_cost, "run", fig1, "--dry-run")),
        ("Two small runs", 2, partial(survey_cost, small, folder)),
        ("smoke.yaml", 3, partial(survey_cost, ROOT / "configs/smoke.yaml", folder)),
    ]:
        median = sorted(cost().seconds for _ in range(3))[1]
        report(label, f"{median:.2f} s", f"{limit} s", median < limit)


def machine_code() -> None:
    for routine in (near.NEAR, near.JUNCTION, far.FAR_POWERS):
        probe = numba.njit(_nrt=False)(routine.dispatcher.py_func)
        probe.compile((numba.int64, numba.int64))
        listing = probe.inspect_asm(probe.signatures[0])
        widest = next((kind for kind in ("zmm", "ymm", ".2d") if kind in listing), None)
        report(f"Vector registers in {routine.name}", widest or "none", "some", bool(widest))


def measure(folder: Path) -> None:
    growth()
    formulas()
    start_up(folder)
    machine_code()
