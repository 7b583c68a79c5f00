"""Tests the error bar of every measured field, on random kernels and starts.

    .venv/bin/python scripts/error_bars.py [SEED] [--only KIND]

The truth is an exact value, the Laplace method, or a much finer and longer run. It takes a few
minutes, and exits with 1 unless 95% of the values are within two bars, all are within four, and
each field is given for at least half of its problems.
"""

import argparse
import math
import multiprocessing
import random
import statistics
import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import measuring  # noqa: F401 - one thread for each process, before NumPy is imported
from environment import ROOT

from coagsurvey import InputError, analyze, solve
from coagsurvey.analysis import analyze_solutions
from coagsurvey.analysis.fields import FIELDS

sys.path.append(str(ROOT / "tests"))
import changing_problems as changing  # noqa: E402
from experiments import random_experiment  # noqa: E402
from random_problems import moment, random_start  # noqa: E402

Settings = dict[str, Any]
FORMS = ["power", "power", "(i*j)^mu * (i + j)^(nu - mu)", "min(i, j)^mu * max(i, j)^nu"]


class Miss(NamedTuple):
    field: str
    bars: float | None  # None if it was withheld
    relative: float
    relative_bar: float
    settings: Settings


def misses(row: dict, truth: dict, names: str, settings: Settings) -> list[Miss]:
    found = []
    for name in names.split():
        if truth.get(name) is not None and row[name] is None:
            found.append(Miss(name, None, 0, 0, settings))
        elif truth.get(name) is not None:
            miss, bar, unit = (
                abs(row[name] - truth[name]),
                row[f"{name}_err"],
                abs(truth[name]) or 1,
            )
            combined = math.hypot(bar, truth.get(f"{name}_err", 0))
            found.append(Miss(name, miss / combined, miss / unit, bar / unit, settings))
    return found


def random_case(draw: random.Random, mu: float, nu: float, decades: int) -> Settings:
    settings = {"kernel": draw.choice(FORMS), "mu": round(mu, 3), "nu": round(nu, 3)}
    settings |= {"bins_per_decade": draw.choice([20, 30, 40, 40]), "decades": decades}
    return settings | ({"initial": random_start(draw, 1e4)} if draw.random() < 0.5 else {})


def finer(settings: Settings, longer: int, bins: int = 80) -> Settings:
    return settings | {"bins_per_decade": bins, "decades": settings["decades"] + longer}


def reference(settings: Settings, longer: int) -> dict:
    """The Laplace method where it applies."""
    problem = {k: v for k, v in settings.items() if k not in ("bins_per_decade", "decades")}
    try:
        return analyze(solve(**problem, method="laplace"))
    except InputError:
        return analyze(solve(**finer(settings, longer), rtol=1e-5))


def predicted(row: dict) -> dict:
    return {name: row.get(f"{name}_theory") for name in FIELDS}


def starts(draw: random.Random) -> list[Miss]:
    start = random_start(draw)
    number, mass, second = (moment(start, order) for order in range(3))
    folds = draw.uniform(0.5, 12)
    additive = {"mu": 0, "nu": 1, "initial": start, "t_end": folds / mass}
    truth = {"M0": number * math.exp(-folds / 2), "M2": second * math.exp(folds)}
    product = {"mu": 1, "nu": 1, "initial": start}
    found = misses(analyze(solve(**additive)), truth, "M0 M2", additive)
    return found + misses(analyze(solve(**product)), {"t0": 1 / second}, "t0", product)


def gelling(draw: random.Random) -> list[Miss]:
    nu = min(draw.uniform(0.6, 1.1), 1)
    settings = random_case(draw, draw.uniform(1.12 - nu, nu), nu, draw.choice([10, 14, 19]))
    row = analyze(solve(**settings))
    found = misses(row, reference(settings, 8), "tau sigma sigma_from_tau t0 K", settings)
    return found + misses(row, predicted(row), "theta", settings)


def past_gelation(draw: random.Random) -> list[Miss]:
    nu = min(draw.uniform(0.75, 1.1), 1)
    settings = {"mu": round(draw.uniform(1.45 - nu, nu), 3), "nu": round(nu, 3)}
    t_end = analyze(solve(**settings))["t0"] * draw.uniform(1.1, 2)
    settings |= {"t_end": t_end, "decades": draw.choice([6, 8]), "bins_per_decade": 20}
    row, truth = analyze(solve(**settings)), analyze(solve(**finer(settings, 4, 30)))
    found = misses(row, truth, "gel_mass M0", settings)
    return found + misses(row, predicted(row), "tail_slope", settings)


def orderly(draw: random.Random) -> list[Miss]:
    mu = draw.choice([0, draw.uniform(-0.8, -0.1), draw.uniform(0.15, 0.4)])
    nu = draw.uniform(max(mu, 0.1), min(0.87 - mu, 1))
    settings = random_case(draw, mu, nu, 36 if mu > 0 else draw.choice([12, 19]))
    row = analyze(solve(**settings))
    found = misses(row, predicted(row), "z tau theta a osc_damping osc_frequency", settings)
    truth = analyze(solve(**finer(settings, 4, 64)))
    return found + misses(row, truth, "x_peak tau" if mu == 0 else "x_peak", settings)


def borderline(draw: random.Random) -> list[Miss]:
    mu = round(draw.choice([0, draw.uniform(0.1, 0.5), draw.uniform(0.1, 0.5)]), 3)
    settings = random_case(draw, mu, 1 - mu, draw.choice([14, 19]))
    row = analyze(solve(**settings))
    # For mu > 0 these belong to the end of the run, so the finer one ends at the same mass.
    fine = finer(settings, 4 if mu == 0 else 0)
    found = misses(row, analyze(solve(**fine)), "growth_rate growth_drift x_peak", settings)
    return found + misses(row, predicted(row), "tau theta", settings)


def runaway(draw: random.Random) -> list[Miss]:
    nu = draw.uniform(1.35, 2.6)
    settings = random_case(draw, draw.uniform(-0.5, 1), nu, round(3 + 3.5 / (nu - 1)))
    settings["decades"] += round(math.log10(max(settings.get("initial", [1]))))
    power = draw.randint(12, 30)
    (_, row), (_, truth) = (
        analyze_solutions(solve(**each, n_min=10.0**-k) for k in (power, power + 6))
        for each in (settings, finer(settings, 1))
    )
    settings["n_min"] = 10.0 ** -(power + 6)
    found = misses(row, truth, "t_crit t_crit_exponent", settings)
    return found + misses(row, predicted(row), "tail_slope", settings)


def at_t_end(draw: random.Random) -> list[Miss]:
    nu = draw.uniform(0, 1)
    settings = random_case(draw, draw.uniform(-0.5, min(nu, 1 - nu)), nu, 12)
    settings["t_end"] = 10 ** draw.uniform(-1, 1) / moment(settings.get("initial", {1: 1}), 1)
    return misses(analyze(solve(**settings)), reference(settings, 2), "M0 M2", settings)


def aerosols(draw: random.Random) -> list[Miss]:
    modes = [
        {
            "lognormal": {
                "number": f"{10 ** draw.uniform(4, 6):.3g} /cm^3",
                "median_diameter": f"{10 ** draw.uniform(0.7, 2.7):.3g} nm",
                "gsd": round(draw.uniform(1.15, 2), 2),
            }
        }
        for _ in range(draw.randint(1, 2))
    ]
    settings = {"kernel": "fuchs", "params": {"temperature": "290 K", "pressure": "1 atm"}}
    settings |= {"initial": modes, "t_end": f"{10 ** draw.uniform(1, 2.5):.3g} h"}
    truth = analyze(solve(**settings, bins_per_decade=90, decades=12, rtol=1e-6))
    settings["bins_per_decade"] = draw.choice([14, 20, 40])
    names = "number mass geometric_mean_diameter gsd halving_time M2"
    return misses(analyze(solve(**settings)), truth, names, settings)


def steady(draw: random.Random) -> list[Miss]:
    mu = round(draw.uniform(-0.4, 0.4), 2)
    settings = {"mu": mu, "nu": round(mu + draw.uniform(0, 0.6), 2), "initial": "none"}
    settings |= {"source": round(10 ** draw.uniform(-1, 1), 2), "decades": draw.choice([10, 14])}
    row = analyze(solve(**settings, bins_per_decade=draw.choice([20, 30])))
    return misses(row, predicted(row), "steady_slope steady_amplitude", settings)


def cycles(draw: random.Random) -> list[Miss]:
    a, cut = round(draw.uniform(1.2, 1.5), 2), round(draw.uniform(200, 600))
    settings = {"mu": -a, "nu": a, "source": 1, "initial": "none", "decades": 4}
    settings |= {"sink": f"(i / {cut})^6"}
    row, truth = (analyze(solve(**settings, bins_per_decade=bins)) for bins in (20, 50))
    return misses(row, truth, "period", settings)


def finite(draw: random.Random) -> list[Miss]:
    nu = draw.choice([0.5, 1, 1, 1.5, 2, 2.5])
    settings = {
        "mu": round(draw.uniform(0, min(nu, 0.7)), 2),
        "nu": nu,
        "seed": draw.randrange(999),
    }
    method = draw.choice(["montecarlo", "leaping"])
    (_, row), (_, truth) = (
        analyze_solutions(solve(**settings, **own, n0=n0) for n0 in (300, 3000))
        for own in (
            {"method": method, "realizations": 40},
            {"method": "montecarlo", "realizations": 600},
        )
    )
    return misses(row, truth, "t_half t_half_exponent t_merged", settings | {"method": method})


def _changing(draw: random.Random, problem: Any) -> list[Miss]:
    """The truth is from closed moments, a direct integration, or each particle's path."""
    settings, truth = problem(draw)
    settings |= {"bins_per_decade": draw.choice([20, 40, 40])}
    settings |= {"stepper": "stiff"} if draw.random() < 0.15 else {}
    if problem is changing.cooling:  # by fixed pivots, whose M_2 moves so much on finer grids
        truth["M2_err"] = 3e-4 * truth["M2"]
    return misses(analyze(solve(**settings)), truth, " ".join(truth.keys() & FIELDS), settings)


def closed_moments(draw: random.Random) -> list[Miss]:
    return _changing(draw, changing.closed_moments)


def every_size(draw: random.Random) -> list[Miss]:
    return _changing(draw, changing.every_size)


def cooling(draw: random.Random) -> list[Miss]:
    return _changing(draw, changing.cooling)


def paths(draw: random.Random) -> list[Miss]:
    return _changing(
        draw, draw.choice([changing.along_paths] * 3 + [changing.about_a_critical_size])
    )


def measured(draw: random.Random) -> list[Miss]:
    with tempfile.TemporaryDirectory() as folder:
        settings = random_experiment(draw.randrange(10**6), Path(folder, "scans.csv"))[0]
        truth = analyze(solve(**settings, bins_per_decade=120, decades=10, rtol=1e-6))
        settings["bins_per_decade"] = draw.choice([20, 40])
        return misses(analyze(solve(**settings)), truth, "misfit", settings)


KINDS = {starts: 200, gelling: 40, past_gelation: 8, orderly: 48, borderline: 15, runaway: 14}
KINDS |= {at_t_end: 60, aerosols: 16, steady: 12, cycles: 4, finite: 20}
KINDS |= {closed_moments: 80, every_size: 30, cooling: 10, paths: 80, measured: 20}


def trial(task: tuple[Any, str]) -> list[Miss]:
    warnings.simplefilter("ignore")
    return task[0](random.Random(task[1]))


def summarise(found: list[Miss]) -> None:
    by_field = defaultdict(list)
    for miss in found:
        by_field[miss.field].append(miss)
    for name, members in by_field.items():
        given = [miss for miss in members if miss.bars is not None]
        bars = [miss.bars for miss in given] or [math.nan]
        worst, widest = (max((miss[k] for miss in given), default=math.nan) for k in (2, 3))
        print(
            f"  {name:16}{len(given):6}{len(members) - len(given):9}{statistics.median(bars):8.2f}"
            f"{max(bars):7.2f}{sum(b > 2 for b in bars):8}{worst:12.1e}{widest:12.1e}"
        )
    for miss in found:
        if miss.bars is not None and miss.bars > 2:
            print(f"    {miss.field} is off by {miss.bars:.1f} bars: {miss.settings}")


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("seed", nargs="?", default="1")
    parser.add_argument("--only", action="append", choices=[kind.__name__ for kind in KINDS])
    options, everything = parser.parse_args(), []
    print(f"{'':19}given withheld  median  worst  past 2  worst miss  widest bar (both relative)")
    with multiprocessing.Pool() as pool:
        for kind, count in KINDS.items():
            if kind.__name__ in (options.only or [kind.__name__]):
                tasks = [(kind, f"{options.seed} {kind.__name__} {k}") for k in range(count)]
                found = [miss for each in pool.imap(trial, tasks) for miss in each]
                print(kind.__name__, flush=True)
                summarise(found)
                everything += found
    bars = [miss.bars for miss in everything if miss.bars is not None]
    share = sum(each <= 2 for each in bars) / len(bars)
    print(f"{share:.1%} of {len(bars)} values are within two bars.")
    print(f"The median is at {statistics.median(bars):.2f} bars, and the worst at {max(bars):.2f}.")
    names = {miss.field for miss in everything} if options.only else FIELDS
    given = {
        name: [miss.bars is not None for miss in everything if miss.field == name] for name in names
    }
    if untested := [name for name, each in given.items() if 2 * sum(each) < max(len(each), 1)]:
        print(f"Mostly withheld, or not tested: {', '.join(sorted(untested))}")
        return 1
    return int(share < 0.95 or max(bars) > 4)


if __name__ == "__main__":
    sys.exit(main())
