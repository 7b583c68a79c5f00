"""The two finite methods."""

from functools import partial
from pathlib import Path

from environment import ROOT
from measuring import in_turns, report, survey_cost

from benchmarks.gillespie import half_time
from benchmarks.release import in_default_runs
from benchmarks.solver import CASE
from coagsurvey import solve

KERNELS = {"(0, 1/2)": (0.0, 0.5), "(1/3, 1)": (1 / 3, 1.0), "(1/3, 3/2)": (1 / 3, 1.5)}
KERNELS |= {"(1/3, 2)": (1 / 3, 2.0)}


def exact_process() -> None:
    solve(**CASE, method="montecarlo", n0=10, realizations=1)
    half_time(0.0, 0.0, 10, 0)
    for name, (mu, nu) in KERNELS.items():
        ours = partial(solve, mu=mu, nu=nu, method="montecarlo", n0=1e6, realizations=4)
        times = in_turns(partial(half_time, mu, nu, 10**6, 1), ours, rounds=2)
        plain, fast = times[0] / half_time(mu, nu, 10**6, 1)[1], times[1] / 4e6
        value = f"{plain * 1e9:.0f} to {fast * 1e9:.0f} ns, {plain / fast:.1f}x"
        report(f"A merger for {name}, against a plain Gillespie", value, "2x", plain > 2 * fast)
    runs = (
        partial(solve, **CASE, method="montecarlo", n0=n, realizations=4) for n in (1e5, 1e6, 1e7)
    )
    times = in_turns(*runs, rounds=1)
    value = f"{times[1] / times[0]:.1f}x, {times[2] / times[1]:.1f}x"
    report("  n0 from 1e5 to 1e6 to 1e7", value, "about 10x", times[2] < 13 * times[1])


def leaps(folder: Path) -> None:
    solve(**CASE, method="leaping", n0=10, realizations=1)
    gelling = {
        f"({mu}, {nu})": (mu, nu) for mu, nu in ((0.55, 0.55), (0.7, 0.7), (0.9, 0.9), (0.3, 0.9))
    }
    for name, (mu, nu) in (KERNELS | gelling).items():
        leaping = partial(solve, mu=mu, nu=nu, method="leaping", n0=1e30, realizations=1)
        in_default_runs(
            f"Leaping {name} at 1e30", leaping, 150 if name in gelling else 50, folder, 1
        )


def measure(folder: Path) -> None:
    exact_process()
    leaps(folder)
    fig1, finite = (
        survey_cost(ROOT / f"configs/{n}.yaml", folder).seconds for n in ("fig1", "finite")
    )
    report(
        "finite.yaml over fig1.yaml",
        f"{finite:.0f} s, {finite / fig1:.1f}x",
        "10x",
        finite < 10 * fig1,
    )
