"""Rates that change in time, and growth, against the same problems without."""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from environment import ROOT
from measuring import in_turns, report

from benchmarks.solver import CASE
from coagsurvey import solve
from coagsurvey.config import read_config
from coagsurvey.runner.solve import solve_case

_SMOKE = {"lognormal": {"number": "1e5 /cm^3", "median_diameter": "50 nm", "gsd": 1.74}}
_AIR = {"kernel": "fuchs", "initial": _SMOKE, "density": "1 g/cm^3", "t_end": "24 h"}
_SERIAL = itertools.count()


def _afresh() -> float:
    """A number near 1, and never the same, so that no run finds an earlier one's work kept."""
    return 1 + 1e-9 * next(_SERIAL)


def _in_air(temperature: object) -> None:
    solve(**_AIR, params={"temperature": temperature, "pressure": f"{_afresh()} atm"})


def _with_factor(kernel: str, factor: str, t_end: float) -> None:
    solve(kernel=f"c * {factor} * {kernel}", params={"c": _afresh()}, normalize=False, t_end=t_end)


def _compare(
    label: str, plain: Callable, changing: Callable, most: float, rounds: int = 21
) -> None:
    base, ours = in_turns(plain, changing, rounds=rounds)
    report(
        label,
        f"{ours:.3f} s, {ours / base:.2f}x",
        f"{most:g}x" * (most < np.inf),
        ours <= most * base,
    )


def measure(folder: Path) -> None:
    # Each factor has the mean 1, so that both runs get as far.
    for kernel, t_end in (("(i + j)", 10), ("(i * j)^(1/3)", 1e4)):
        factors = "1", f"(1/2 + t / {t_end})"
        runs = (partial(_with_factor, kernel, factor, t_end) for factor in factors)
        _compare(f"Time as a factor on {kernel}", *runs, 1.5)
    for hot, cold in ((300, 270), (900, 300)):
        cooling = partial(_in_air, {"linear": {"0 h": f"{hot} K", "24 h": f"{cold} K"}})
        steady = partial(_in_air, f"{(hot + cold) / 2} K")
        _compare(f"fuchs, from {hot} K to {cold} K", steady, cooling, 5)
    steady = partial(_in_air, "288 K")
    times = np.linspace(0, 86400, 10_000)
    noisy = 288 + 8 * np.sin(times / 13751) + np.random.default_rng(0).normal(0, 0.2, times.size)
    titles = "time [s], temperature [K]"
    np.savetxt(folder / "log.csv", np.c_[times, noisy], "%.2f", ",", header=titles, comments="")
    logged = partial(_in_air, {"file": folder / "log.csv"})
    _compare("fuchs, with a log of 10,000 rows", steady, logged, np.inf, rounds=2)
    for name, most in (("nucleation", 20), ("stirring", np.inf)):
        (case,) = read_config(ROOT / f"configs/{name}.yaml")
        runs = partial(solve, **CASE), partial(solve_case, case)
        _compare(f"{name}.yaml, in default runs", *runs, most, rounds=3)
