"""Random problems with known answers, on which the error estimates are tried.

Each kind of trial draws a problem, solves it, and compares the analysis with the truth: an exact
value, the Laplace method, or a much finer and longer run. `error_bars.py` counts how often the
errors cover the truth, and `calibrate.py` finds what each error term contributes to that.
"""

import math
import multiprocessing
import random
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import measuring  # noqa: F401 - one thread for each process, before NumPy is imported
from environment import ROOT

from coagsurvey import InputError, analyze, solve
from coagsurvey.analysis import analyze_solutions
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.store.layout import file_image

sys.path.append(str(ROOT / "tests"))
import changing_problems as changing  # noqa: E402
import evaporation_problems as evaporation  # noqa: E402
import exact_problems  # noqa: E402
import theorist_problems as theorist  # noqa: E402
from experiments import random_experiment  # noqa: E402
from random_problems import moment, random_start  # noqa: E402

Settings = dict[str, Any]
FORMS = ["power", "power", "(i*j)^mu * (i + j)^(nu - mu)", "min(i, j)^mu * max(i, j)^nu"]


class Miss(NamedTuple):
    """How far one value is from the truth."""

    field: str
    settings: Settings
    truth: float
    truth_error: float
    distance: float | None  # None if the value was withheld
    terms: dict[str, float]  # the value's error terms

    @property
    def error(self) -> float:
        return sum(self.terms.values())

    @property
    def in_errors(self) -> float:
        """The distance, in the combined errors of the value and of the truth."""
        return self.distance / math.hypot(self.error, self.truth_error)


def misses(row: dict, truth: dict, names: str, settings: Settings) -> list[Miss]:
    """Compare these fields of a run's analysis with the truth, where that is known."""
    found = []
    for name in names.split():
        if truth.get(name) is None:
            continue
        distance = None if row[name] is None else abs(row[name] - truth[name])
        terms = row["error_terms"].get(name, {})
        found.append(
            Miss(name, settings, truth[name], truth.get(f"{name}_err", 0), distance, terms)
        )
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


def has_passed_top(draw: random.Random) -> list[Miss]:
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
    truth = analyze(solve(**finer(settings, 4, 60)))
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
    truth = analyze(solve(**settings, bins_per_decade=80, decades=12, rtol=1e-6))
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
    return misses(analyze(solve(**settings)), truth, _known_fields(truth), settings)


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


def _known_fields(truth: dict) -> str:
    return " ".join(name for name in truth if name in FIELDS)


def odd_grids(draw: random.Random) -> list[Miss]:
    """Smooth problems on any number of bins a decade, and at any tolerance."""
    problems = [exact_problems.modes, exact_problems.with_units, exact_problems.gelling_modes]
    settings, truth = draw.choice([*problems, exact_problems.modes, exact_problems.in_time])(draw)
    settings["bins_per_decade"] = draw.randint(8, 60)
    if draw.random() < 0.3:
        settings["rtol"] = draw.choice([1e-2, 1e-3, 1e-6])
    return misses(analyze(solve(**settings)), truth, _known_fields(truth), settings)


def steppers(draw: random.Random) -> list[Miss]:
    """Runs from monomers with the paper's stepper or a loose tolerance, against Laplace runs."""
    nu = min(round(draw.uniform(0.7, 1.1), 2), 1)
    settings = {"mu": round(draw.uniform(1.25 - nu, nu), 2), "nu": nu, "decades": 12}
    if draw.random() < 0.5:
        settings |= {"mu": round(draw.uniform(0, 1 - nu), 2), "t_end": draw.randint(1, 12)}
    truth = reference(settings, 0)
    settings["bins_per_decade"] = draw.randint(10, 40)
    if draw.random() < 0.5:
        settings |= {"stepper": "paper", "delta_m": draw.choice([0.02, 0.05, 0.1, 0.2])}
    else:
        settings["rtol"] = draw.choice([1e-2, 1e-3])
    return misses(analyze(solve(**settings)), truth, "tau sigma t0 M0 M2", settings)


def monomers(draw: random.Random) -> list[Miss]:
    """Runs from monomers on any number of bins a decade, against Laplace runs."""
    nu = min(round(draw.uniform(0, 1.2), 2), 1)
    mu = draw.choice([0, round(draw.uniform(0, nu), 2)])
    settings = {"mu": mu, "nu": nu, "decades": 16}
    if mu + nu <= 1 and (mu > 0 or draw.random() < 0.5):
        settings["t_end"] = round(draw.uniform(1, 10) * 30 ** (1 - mu - nu), 1)
    truth = reference(settings, 0)
    settings["bins_per_decade"] = draw.randint(10, 64)
    names = "M0 M2" if "t_end" in settings else "tau sigma t0 z"
    return misses(analyze(solve(**settings)), truth, names, settings)


def laplace(draw: random.Random) -> list[Miss]:
    """The Laplace method on the three solvable kernels, and on orderly ones."""
    start = {1: 1, draw.randint(2, 30): round(10 ** draw.uniform(-3, 0), 4)}
    number, mass, second = (moment(start, order) for order in range(3))
    t = round(10 ** draw.uniform(-1, 1), 2)
    mu, nu = sorted(round(draw.uniform(0, 0.4), 2) for _ in range(2))
    settings, truth = draw.choice(
        [
            ({"mu": 0, "nu": 0, "t_end": t}, {"M0": 1 / (1 / number + t / 2)}),
            ({"mu": 0, "nu": 1, "t_end": t / mass}, {"M2": second * math.exp(t)}),
            ({"mu": 0, "nu": 0}, {"z": 1, "tau": 0}),
            ({"mu": 0, "nu": 1}, {"growth_rate": mass, "tau": 1.5}),
            ({"mu": 1, "nu": 1}, {"t0": 1 / second, "tau": 2.5, "sigma": 0.5}),
            ({"mu": mu, "nu": nu}, {"z": 1 / (1 - mu - nu)}),
        ]
    )
    settings |= {"initial": start, "method": "laplace"}
    return misses(analyze(solve(**settings)), truth, _known_fields(truth), settings)


def narrow_modes(draw: random.Random) -> list[Miss]:
    """A lognormal mode of one to five bins' width, with the additive kernel."""
    gsd, t = round(draw.uniform(1.04, 1.35), 3), round(10 ** draw.uniform(-1, 0.4), 2)
    variance = math.log(gsd) ** 2
    settings = {"mu": 0, "nu": 1, "t_end": t}
    settings["initial"] = {"lognormal": {"number": 1, "median_mass": 1, "gsd": gsd}}
    settings |= draw.choice([{}, {"bins_per_decade": 30}, {"accuracy": 1e-3}, {"accuracy": 1e-4}])
    truth = {"M2": math.exp(2 * variance + t * math.exp(variance / 2))}
    return misses(analyze(solve(**settings)), truth, "M2", settings)


def high_n_min(draw: random.Random) -> list[Miss]:
    """The solvable kernels, with an n_min so high that it cuts the spectrum off."""
    t = round(draw.uniform(1, 12), 1)
    settings, second = draw.choice(
        [
            ({"mu": 0, "nu": 1, "t_end": t}, math.exp(t)),
            ({"mu": 0, "nu": 0, "t_end": 10 ** (t / 3)}, 1 + 10 ** (t / 3)),
            ({"mu": 1, "nu": 1, "t_end": 1 - 10 ** (-t / 5)}, 10 ** (t / 5)),
            ({"mu": 0, "nu": 0, "t_end": t, "sink": 1}, math.exp(-t) * (2 - math.exp(-t))),
        ]
    )
    settings["n_min"] = 10.0 ** -draw.randint(4, 14)
    return misses(analyze(solve(**settings)), {"M2": second}, "M2", settings)


def restarts(draw: random.Random) -> list[Miss]:
    """The additive kernel in two stages, of which the first has the coarser grid."""
    first, second = round(draw.uniform(0.5, 4), 1), round(10 ** draw.uniform(-2, 0), 2)
    earlier = {"mu": 0, "nu": 1, "initial": {"exponential": {"number": 1, "mean_mass": 1}}}
    earlier |= draw.choice([{"accuracy": 1e-3}, {"bins_per_decade": draw.choice([6, 10, 14, 20])}])
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "first.h5")
        results.write_bytes(file_image(solve(**earlier, t_end=first)))
        row = analyze(solve(mu=0, nu=1, initial={"file": str(results)}, t_end=second))
    truth = {"M0": math.exp(-(first + second) / 2), "M2": 2 * math.exp(first + second)}
    return misses(row, truth, "M0 M2", earlier | {"t_end": (first, second)})


def short_runs(draw: random.Random) -> list[Miss]:
    """Laplace runs of a few decades, whose whole error is that of the extrapolation in m_*."""
    nu = min(draw.uniform(0.6, 1.1), 1)
    settings = {"mu": round(draw.uniform(1.15 - nu, nu), 3), "nu": round(nu, 3)}
    settings["initial"] = {1: 1, draw.randint(2, 30): round(10 ** draw.uniform(-3, 0), 4)}
    truth = reference(settings, 0)
    settings |= {"method": "laplace", "decades": draw.choice([6, 8, 10, 14])}
    return misses(analyze(solve(**settings)), truth, "tau sigma t0", settings)


def fronts(draw: random.Random) -> list[Miss]:
    """t_crit on fine grids, where the error of the time steps is as large as that of the bins."""
    settings = {"mu": round(draw.uniform(0, 1), 2), "nu": round(draw.uniform(2, 2.5), 2)}
    settings |= {"decades": 5, "n_min": 10.0 ** -draw.randint(12, 25)}
    coarse, fine = (
        analyze(solve(**settings, bins_per_decade=bins, rtol=1e-6))["t_crit"] for bins in (70, 140)
    )
    if coarse is None or fine is None:
        return []
    # Extrapolated at first order. The observed order lies between 0.8 and 1.
    truth = {"t_crit": 2 * fine - coarse, "t_crit_err": abs(fine - coarse) / 4}
    settings["bins_per_decade"] = draw.choice([60, 80])
    return misses(analyze(solve(**settings)), truth, "t_crit", settings)


def fragments(draw: random.Random) -> list[Miss]:
    """With A = 1 and breakage at the rate b m, dM_0/dt = b M_1 - M_0^2 / 2."""
    gsd, limit, t = draw.uniform(1.2, 3), 10 ** draw.uniform(0.5, 5), draw.uniform(0.3, 2)
    rate = limit**2 / (2 * math.exp(math.log(gsd) ** 2 / 2))
    settings = {"mu": 0, "nu": 0, "breakage": f"{rate} * i", "t_end": 2 * t / limit}
    settings["initial"] = {"lognormal": {"number": 1, "median_mass": 1, "gsd": gsd}}
    settings["bins_per_decade"] = draw.randint(12, 24)
    truth = {"M0": limit * math.tanh(t + math.atanh(1 / limit))}
    return misses(analyze(solve(**settings)), truth, "M0", settings)


def leaps(draw: random.Random) -> list[Miss]:
    """Tau-leaping with so many particles that the scatter is far below the bias."""
    t = round(10 ** draw.uniform(-0.5, 0.7), 2)
    settings, truth = draw.choice(
        [
            ({"mu": 0, "nu": 0, "t_end": t}, {"M0": 1 / (1 + t / 2), "M2": 1 + t}),
            ({"mu": 0, "nu": 1, "t_end": t}, {"M0": math.exp(-t / 2), "M2": math.exp(t)}),
            ({"mu": 1, "nu": 1, "t_end": t / 6}, {"M0": 1 - t / 12, "M2": 1 / (1 - t / 6)}),
        ]
    )
    settings |= {"method": "leaping", "n0": 1e13, "realizations": 8, "seed": draw.randrange(999)}
    settings["leap_tolerance"] = draw.choice([0.05, 0.1, 0.2])
    return misses(analyze(solve(**settings)), truth, "M0 M2", settings)


def runaway_leaps(draw: random.Random) -> list[Miss]:
    """Tau-leaping with nu > 1 against the exact process, with enough realizations to see a bias."""
    settings = {"mu": round(draw.uniform(0, 1), 2), "nu": round(draw.uniform(1.3, 2.5), 2)}
    settings |= {"n0": 3000, "realizations": 4000, "seed": draw.randrange(999)}
    truth = analyze(solve(**settings, method="montecarlo"))
    settings |= {"method": "leaping", "leap_tolerance": draw.choice([0.1, 0.2, 0.25])}
    return misses(analyze(solve(**settings)), truth, "t_half t_merged", settings)


def junctions(draw: random.Random) -> list[Miss]:
    """Runs with an `accuracy` whose spectrum ends near the last linear bin."""
    settings, truth = exact_problems.whole_sizes(draw)
    settings |= {"accuracy": draw.choice([1e-4, 1e-5, 1e-6]), "max_seconds": 5}
    return misses(analyze(solve(**settings)), truth, "M0 M2", settings)


def refined(draw: random.Random) -> list[Miss]:
    """Runs with an `accuracy`. `accuracy.py` takes these further, to 1e-7."""
    settings, truth = draw.choice(exact_problems.SMOOTH + exact_problems.ROUGH)(draw)
    settings |= {"accuracy": draw.choice([1e-3, 1e-4, 1e-5]), "max_seconds": 5}
    return misses(analyze(solve(**settings)), truth, _known_fields(truth), settings)


Kind = Callable[[random.Random], list[Miss]]


@dataclass(frozen=True)
class _WithTruth:
    """The kind of trial for a function that draws a problem's settings and its true fields."""

    problem: Callable[[random.Random], tuple[Settings, dict]]

    def __call__(self, draw: random.Random) -> list[Miss]:
        settings, truth = self.problem(draw)
        return misses(analyze(solve(**settings)), truth, _known_fields(truth), settings)

    @property
    def __name__(self) -> str:
        return self.problem.__name__


# The kinds that lie off the paper's survey, and the number of trials of each.
THEORIST_KINDS: dict[Kind, int] = {
    _WithTruth(theorist.inhomogeneous): 50,
    _WithTruth(theorist.continuous_starts): 50,
    _WithTruth(theorist.heavy_seeds): 50,
    _WithTruth(theorist.steep_and_local): 20,
    _WithTruth(theorist.short_grids): 30,
    _WithTruth(theorist.far_tails): 30,
    _WithTruth(theorist.runaways): 16,
    _WithTruth(theorist.rough): 36,
    _WithTruth(theorist.diagonals): 24,
    _WithTruth(theorist.kinks): 24,
    _WithTruth(theorist.thresholds): 50,
    _WithTruth(theorist.rough_processes): 20,
    _WithTruth(theorist.precise_gel_times): 6,
    _WithTruth(theorist.without_powers): 16,
    _WithTruth(theorist.local_growth): 16,
}
# Growth and then evaporation.
EVAPORATION_KINDS: dict[Kind, int] = {
    _WithTruth(evaporation.there_and_back): 40,
    _WithTruth(evaporation.past_the_kelvin_size): 16,
    _WithTruth(evaporation.there_and_back_on_bins): 50,
    _WithTruth(evaporation.past_the_kelvin_size_on_bins): 16,
    _WithTruth(evaporation.merged_there_and_back): 24,
    _WithTruth(evaporation.merging_throughout): 24,
    _WithTruth(evaporation.burst_there_and_back): 12,
}
# The number of trials of each kind.
KINDS: dict[Kind, int] = {
    starts: 200,
    gelling: 40,
    has_passed_top: 8,
    orderly: 48,
    borderline: 15,
    runaway: 14,
    at_t_end: 60,
    aerosols: 16,
    steady: 12,
    cycles: 4,
    finite: 20,
    closed_moments: 80,
    every_size: 30,
    cooling: 10,
    paths: 80,
    measured: 20,
    odd_grids: 120,
    steppers: 30,
    monomers: 60,
    laplace: 20,
    narrow_modes: 60,
    high_n_min: 40,
    restarts: 20,
    short_runs: 40,
    fronts: 4,
    fragments: 8,
    leaps: 16,
    runaway_leaps: 4,
    junctions: 40,
    refined: 40,
    **THEORIST_KINDS,
    **EVAPORATION_KINDS,
}


def _trial(task: tuple[Kind, str]) -> list[Miss]:
    warnings.simplefilter("ignore")
    kind, seed = task
    return kind(random.Random(seed))


def run_trials(kind: Kind, seed: str) -> list[Miss]:
    """Run all the trials of one kind, on all the cores."""
    tasks = [(kind, f"{seed} {kind.__name__} {k}") for k in range(KINDS[kind])]
    with multiprocessing.Pool() as pool:
        return [miss for found in pool.imap(_trial, tasks) for miss in found]
