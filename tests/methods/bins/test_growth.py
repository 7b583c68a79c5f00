"""Particles that grow and shrink."""

import math
import random

import changing_problems as problems
import numpy as np
import pytest
from evaporation_problems import on_the_bins
from helpers import CONFIGS, cli, rows_of

from coagsurvey import InputError, analyze, load, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.methods.bins.mass_budget import GEL, SIGNS
from coagsurvey.methods.bins.stepping.linearised import Jacobian
from coagsurvey.methods.bins.system import System
from coagsurvey.validation.check import mass_error

EXPONENTIAL = {"exponential": {"number": 1, "mean_mass": 1}}
MODE = {"number": "1e4 /cm^3", "median_diameter": "50 nm", "gsd": 1.5}
# Without mergers a run follows the characteristics. These are too rare to matter, and keep the
# bins.
BINS = {"kernel": "1e-30", "normalize": False}
ALONE = {"kernel": "none", "initial": {"lognormal": MODE}, "density": "2 g/cm^3", "t_end": "10 h"}


@pytest.mark.parametrize("seed", [4, 6, 7, 8, 9, 10, 11])
def test_random_problems_against_closed_moments(seed):
    problems.assert_true(*problems.closed_moments(random.Random(seed)))


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6, 7])
def test_random_paths(seed):
    settings, truth = problems.along_paths(random.Random(seed))
    problems.assert_true(on_the_bins(settings), truth)


@pytest.mark.parametrize("seed", [0, 7, 9])
def test_about_a_critical_size(seed):
    settings, truth = problems.about_a_critical_size(random.Random(seed))
    problems.assert_true(settings, truth)
    problems.assert_true(on_the_bins(settings), truth)


@pytest.mark.parametrize("stepper", ["adaptive", "stiff"])
def test_the_exact_spectrum(stepper):
    run = solve(kernel="constant", growth="i / 2", initial=EXPONENTIAL, t_end=4, stepper=stepper)
    number, mass = 2 / (2 + 4), math.exp(2)
    exact, held = (
        number**2 / mass * np.exp(-number * run.mass / mass),
        (run.mass > 0.1) & (run.mass < 100),
    )
    assert run.n[-1, held] == pytest.approx(exact[held], rel=1e-3)
    assert run.growth_mass[-1] == pytest.approx(mass - 1, rel=1e-6)
    assert mass_error(run) < 1e-14 and run.n.min() >= 0


def test_it_is_of_second_order_in_the_grid():
    def error(bins):
        settings = {
            "kernel": "constant",
            "growth": 1,
            "t_end": 3,
            "rtol": 1e-6,
            "initial": EXPONENTIAL,
        }
        return solve(**settings, bins_per_decade=bins).moment(1)[-1] - 1 - 2 * math.log(2.5)

    assert math.log2(error(20) / error(40)) == pytest.approx(2, abs=0.35)


@pytest.mark.parametrize("start", [{1: 1}, {1: 1, 7.3: 0.2}, EXPONENTIAL])
@pytest.mark.parametrize("growth", ["10", "i", "3 * i^(1/3)", "-i", "2 * (5 - i)", "i * cos(t)"])
@pytest.mark.filterwarnings("ignore:the run depends")
def test_growth_alone_keeps_the_number(start, growth):
    run = solve(**BINS, growth=growth, initial=start, t_end=5)
    assert run.moment(0) == pytest.approx(run.moment(0)[0], rel=1e-3)
    assert mass_error(run) < 1e-13 and run.n.min() >= 0


@pytest.mark.parametrize("smallest", [None, 0.1])
@pytest.mark.parametrize("kernel", [BINS, {"kernel": "none"}])
def test_particles_evaporate(smallest, kernel):
    run = solve(**kernel, growth=-1, initial=EXPONENTIAL, smallest_mass=smallest, t_end=2)
    left = math.exp(-2 - (smallest or 0))
    assert run.moments[-1, :2] == pytest.approx([left, left * (1 + (smallest or 0))], rel=1e-4)
    assert run.growth_mass[-1] < 0 and mass_error(run) < 1e-13


def test_a_start_below_the_smallest_mass_is_warned_of():
    with pytest.warns(UserWarning, match="start below smallest_mass"):
        solve(kernel="none", growth=-1, initial=EXPONENTIAL, smallest_mass=0.5, t_end=0.1)


@pytest.mark.filterwarnings("ignore:the run has no error estimate")
@pytest.mark.parametrize("kernel", [BINS, {"kernel": "none"}])
def test_nothing_is_said_of_particles_that_are_gone(kernel):
    row = analyze(solve(**kernel, growth=-1, smallest_mass=0.1, t_end=3))
    assert row["M0"] is None and "under a millionth" in row["notes"]


@pytest.mark.parametrize("kernel", [BINS, {"kernel": "none"}])
def test_the_grid_follows_a_short_sharp_shrinking(kernel):
    run = solve(
        **kernel, growth="where(1 < t < 1.00001, -5e5, 0) * i", t_end=10, initial=EXPONENTIAL
    )
    assert run.moments[-1, :2] == pytest.approx([1, math.exp(-5)], rel=1e-4)
    assert run.mass[0] > 1e-10


def test_with_breakage():
    run = solve(kernel="none", growth="i / 2", breakage="i", initial=EXPONENTIAL, t_end=3)
    assert run.moments[-1, :2] == pytest.approx([2 * math.exp(1.5) - 1, math.exp(1.5)], rel=1e-4)


def test_a_steady_state():
    run = solve(kernel="none", source=1, initial="none", growth=1, sink=0.1)
    assert analyze(run)["outcome"] == "steady"
    assert run.moments[-1, :2] == pytest.approx([10, 110], rel=1e-3)


def test_each_size_may_be_the_one_that_grows():
    params = {"GR": "3 nm/h", "rho": "2 g/cm^3"}
    ways = {"diameter": "GR", "radius": "GR / 2", "volume": "pi / 2 * d_i^2 * GR"}
    runs = [
        solve(**ALONE, growth=g, growth_of=of, params={"GR": "3 nm/h"}) for of, g in ways.items()
    ]
    runs.append(solve(**ALONE, growth=ways["volume"], params={"GR": "3 nm/h"}))
    runs.append(solve(**ALONE, growth=f"rho * {ways['volume']}", params=params))
    runs.append(solve(**ALONE, growth="3 nm/h", growth_of="diameter"))
    for run in runs[1:]:
        assert run.moments[-1] == pytest.approx(runs[0].moments[-1], rel=1e-8)
    assert [run.settings["growth_of"] for run in runs[3:5]] == ["volume", "mass"]


@pytest.mark.filterwarnings("ignore:the run depends")
def test_aggregates_grow_in_their_outer_diameter():
    material = {"fractal_dimension": 2, "primary_diameter": "40 nm"}
    row = analyze(solve(**ALONE, **material, growth="3 nm/h", growth_of="diameter"))
    z = np.linspace(-7, 7, 2001)
    truth = problems.of_an_aerosol(50e-9 * 1.5**z + 30e-9, np.exp(-z * z / 2))
    for name in ("geometric_mean_diameter", "gsd"):
        assert abs(row[name] - truth[name]) < min(row[f"{name}_err"], 1e-3 * truth[name])


@pytest.mark.parametrize(("gsd", "rate"), [(1, 3), (1.1, 10), (1.5, 30), (1.3, 100)])
@pytest.mark.filterwarnings("ignore:the run depends")
def test_the_bar_of_gsd_covers_a_peak_that_narrows_below_the_grid(gsd, rate):
    settings = ALONE | {"initial": {"lognormal": MODE | {"gsd": gsd}}, "growth_of": "diameter"}
    row, z = (
        analyze(solve(**on_the_bins(settings), growth=f"{rate} nm/h")),
        np.linspace(-7, 7, 2001),
    )
    truth = problems.of_an_aerosol(1e-9 * (50 * gsd**z + 10 * rate), np.exp(-z * z / 2))
    for name in ("geometric_mean_diameter", "gsd"):
        assert abs(row[name] - truth[name]) < row[f"{name}_err"] < 0.05 * truth[name]


@pytest.mark.parametrize(
    ("growth", "end"),
    [
        ("where(i < 5, 2, 0.5)", 9),
        ("where(i < 5, 2, 0)", 5),
        ("max(2 - i / 4, 1)", 11 + 3 - 4 * math.log(7 / 4)),
    ],
)
@pytest.mark.filterwarnings("ignore:the run depends")
@pytest.mark.parametrize("kernel", [BINS, {"kernel": "none"}])
def test_the_bars_cover_a_jump_in_size(growth, end, kernel):
    row = analyze(solve(**kernel, growth=growth, t_end=10))
    assert abs(row["M2"] - end**2) < row["M2_err"] < 0.2 * end**2


@pytest.mark.parametrize("growth", ["1 + t", "i * (1 - i)", "-sqrt(i)"])
def test_its_jacobian(growth):
    settings = {"kernel": "none", "growth": growth, "t_end": 1, "smallest_mass": 0.01}
    start = {"lognormal": {"number": 1, "median_mass": 1, "gsd": 1.6}}
    system = System(case_from_keywords(settings | {"initial": start}).solver.plan)
    state, jacobian = system.work.state.copy(), Jacobian(system)
    unknowns, change = jacobian.unknowns(), np.zeros(state.size)
    bins, budget = jacobian.among(unknowns)
    change[unknowns] = state[unknowns] * np.random.default_rng(0).normal(0, 1e-6, unknowns.size)
    found = (system.evaluate(state + change) - system.evaluate(state - change)) / 2
    assert bins @ change[unknowns] == pytest.approx(found[unknowns], abs=1e-5 * np.abs(found).max())
    assert budget @ change[unknowns] == pytest.approx(found[GEL:], abs=1e-5 * np.abs(found).max())
    assert np.abs(bins.sum(axis=0) + SIGNS @ budget).max() < 1e-12 * np.abs(bins).max()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (ALONE | {"growth": "3 nm/h"}, "growth_of: diameter or radius"),
        (ALONE | {"growth": "3 nm/h", "growth_of": "mass"}, "must be kg s"),
        (ALONE | {"growth": "j"}, "cannot hold j"),
        ({"growth": 1, "growth_of": "radius"}, "without units a particle has no radius"),
        ({"growth_of": "radius"}, "belongs to `growth`"),
        ({"growth": "sqrt(2 - i)"}, "growth is not finite at i = 2"),
        ({"growth": "-i", "t_end": 500}, "Give `smallest_mass`"),
        ({"growth": 1, "stepper": "paper", "t_end": 1}, "takes no growth"),
        ({"growth": 1, "method": "laplace"}, "takes no growth. For this problem, use method: bins"),
        ({"growth": 1, "method": "montecarlo", "n0": 9}, "takes no growth"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        case_from_keywords({"kernel": "constant"} | settings)


def test_the_shipped_nucleation(tmp_path):
    out = tmp_path / "out.h5"
    cli("run", CONFIGS / "nucleation.yaml", "-o", out)
    (run,), (row,) = load(out), rows_of(out)
    diameters = (6 * run.mass / (1400 * math.pi)) ** (1 / 3)
    # The burst peaks at 3 h, and its particles have gained 3 nm in each hour since.
    assert diameters[run.bin_number[-1].argmax()] == pytest.approx(3e-9 + 33e-9, rel=0.05)
    assert mass_error(run) < 1e-13 and row["gsd_err"] < 0.01
    assert "size-time" in cli("plot", out, "--figure", "size-time", cwd=tmp_path).stdout
