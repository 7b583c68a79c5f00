"""Growth and then evaporation: exact along the characteristics, and honest on the bins."""

import math
import random
from dataclasses import replace

import evaporation_problems as problems
import instruments
import numpy as np
import pytest
from changing_problems import of_an_aerosol
from helpers import cli
from scipy.integrate import solve_ivp

from coagsurvey import analyze, load, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.methods.bins.characteristics.flow import Flow
from coagsurvey.store.layout import file_image
from coagsurvey.validation.check import mass_error

pytestmark = pytest.mark.filterwarnings("ignore:the run (depends|has no error)")

THERE_AND_BACK = {
    "kernel": "none",
    "initial": {"lognormal": {"number": "1000 /cm^3", "median_diameter": "100 nm", "gsd": 1.5}},
    "density": "1 g/cm^3",
    "growth": "c / d_i",
    "growth_of": "diameter",
    "params": {"c": {"stepwise": {"0 s": "1 um^2/s", "1 s": "-1 um^2/s"}}},
    "smallest_mass": "1e-24 kg",
    "t_end": "2 s",
}
DRYING = {
    "kernel": "none",
    "initial": {"monodisperse": {"number": "10 /cm^3", "diameter": "20 um"}},
    "density": "1 g/cm^3",
    "growth": "-18 um/s",
    "growth_of": "diameter",
    "t_end": "1 s",
}
MODE = {"lognormal": {"number": 1, "median_mass": 1, "gsd": 1.5}}


def assert_covered(row, truth, widest=math.inf):
    for name, value in truth.items():
        assert abs(row[name] - value) < 2 * row[f"{name}_err"] < widest * value, name


@pytest.mark.parametrize("seed", range(4))
def test_a_frozen_flow_against_a_direct_integration(seed):
    draw, nodes = np.random.default_rng(seed), np.linspace(-3, 3, 13)
    speed, sink = draw.normal(draw.choice([-2, 0, 2]), 2, 13), np.full(13, 0.7)
    speed[[0, -1]] = 0
    start = draw.uniform(-3, 3, 20)
    end, loss = Flow(nodes, speed, sink).move(start)
    direct = solve_ivp(
        lambda _, x: np.interp(x, nodes, speed), (0, 1), start, rtol=1e-11, atol=1e-12
    )
    assert end == pytest.approx(direct.y[:, -1], abs=1e-6) and loss == pytest.approx(0.7)


def test_a_mode_returns_to_its_start(tmp_path):
    (tmp_path / "out.h5").write_bytes(file_image(solve(**THERE_AND_BACK, bins_per_decade=20)))
    (run,) = load(tmp_path / "out.h5")
    truth = {"number": 1e9, "geometric_mean_diameter": 100e-9, "gsd": 1.5}
    assert_covered(analyze(run), truth, widest=1e-4)
    assert run.bin_number[-1] == pytest.approx(run.bin_number[0], abs=1e3)
    assert run.bin_mass.sum(axis=1) == pytest.approx(run.moment(1), rel=1e-12, abs=0)


def test_one_size_stays_one_size():
    truth = {"geometric_mean_diameter": 2e-6, "gsd": 1, "mass": 1e7 * problems.sphere(2e-6)}
    assert_covered(analyze(solve(**DRYING)), truth, widest=1e-3)


def test_on_the_bins_a_magnified_peak_is_withheld_and_no_bins_are_advised():
    row = analyze(solve(**problems.on_the_bins(THERE_AND_BACK)))
    assert row["number"] is row["geometric_mean_diameter"] is row["gsd"] is None
    assert (
        "magnified that error. That casts" in row["notes"] and "bins_per_decade" not in row["notes"]
    )


def test_on_the_bins_the_error_of_the_gsd_covers_a_size_that_dries():
    row = analyze(solve(**problems.on_the_bins(DRYING)))
    assert_covered(row, {"geometric_mean_diameter": 2e-6, "gsd": 1})
    assert next(iter(row["error_terms"]["gsd"])) == "magnified_width"


@pytest.mark.parametrize("kind", [problems.there_and_back, problems.past_the_kelvin_size])
@pytest.mark.parametrize("seed", range(2))
def test_random_problems_without_mergers(kind, seed):
    settings, truth = kind(random.Random(seed))
    run = solve(**settings, bins_per_decade=10)
    assert_covered(analyze(run), truth, widest=0.1)
    assert mass_error(run) < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_random_problems_with_mergers(seed):
    settings, truth = problems.merging_throughout(random.Random(seed))
    row = analyze(solve(**settings, decades=6))
    given = {name: value for name, value in truth.items() if row[name] is not None}
    assert_covered(row, given)
    assert given == truth or "magnified" in row["notes"]


def test_a_second_stage_counts_the_false_width_of_the_first(tmp_path):
    grown = DRYING | {"initial": THERE_AND_BACK["initial"], "growth": "5 um/s"}
    (tmp_path / "grown.h5").write_bytes(file_image(solve(**grown)))
    second = DRYING | {"initial": {"file": tmp_path / "grown.h5"}, "growth": "-5 um/s"}
    row = analyze(solve(**second, smallest_mass="1e-24 kg"))
    assert row["gsd"] is None and "magnified" in row["notes"]


@pytest.mark.parametrize("growth", [None, "-1 um/s"])
def test_a_second_stage_keeps_the_errors_of_the_first(tmp_path, growth):
    (tmp_path / "dry.h5").write_bytes(file_image(solve(**problems.on_the_bins(DRYING))))
    second = DRYING | {"initial": {"file": tmp_path / "dry.h5"}, "growth": growth}
    row = analyze(solve(**second | {"growth_of": growth and "diameter"}))
    assert row["gsd"] is None if growth else row["gsd"] - 1 < row["gsd_err"]


def test_an_earlier_output_has_errors_of_its_own(tmp_path):
    """The drops dry, and then grow back, which undoes the magnification."""
    rate = {"stepwise": {"0 s": "-19 um/s", "1 s": "19 um/s"}}
    settings = DRYING | {"growth": "c", "params": {"c": rate}, "t_end": "2 s"}
    (path := tmp_path / "cycle.h5").write_bytes(file_image(solve(**problems.on_the_bins(settings))))
    second = DRYING | {"initial": {"file": path, "time": "1 s"}, "growth": None, "growth_of": None}
    row = analyze(solve(**second))
    assert row["gsd"] is None and "magnified" in row["notes"]
    assert "is unreliable about t = " in cli("export", path).stderr


def test_a_sink_along_the_paths():
    run = solve(kernel="none", growth=1, sink="i", t_end=3)
    assert_covered(analyze(run), {"M0": math.exp(-7.5), "M2": 16 * math.exp(-7.5)}, widest=1e-3)
    t = np.linspace(0, 3, 3001)
    taken = np.trapezoid((1 + t) ** 2 * np.exp(-t - t * t / 2), t)
    assert run.sink_mass[-1] == pytest.approx(taken, rel=1e-3)
    assert run.m_star_rate == pytest.approx(1 / (1 + run.t), rel=1e-4)


def test_a_sink_in_a_band_of_sizes():
    row = analyze(solve(kernel="none", growth=1, sink="where(abs(i - 3.9) < 0.2, 0.5, 0)", t_end=7))
    assert_covered(row, {"M0": math.exp(-0.2)})


def test_the_number_halves_in_the_instant_in_which_a_size_vanishes():
    sizes = [
        {"monodisperse": {"number": f"{n} /cm^3", "diameter": f"{d} um"}}
        for n, d in ((2, 10), (1, 30))
    ]
    run = solve(**DRYING | {"initial": sizes, "smallest_mass": f"{problems.sphere(1e-6)} kg"})
    assert_covered(analyze(run), {"halving_time": 0.5}, widest=1e-4)


def test_the_spectrum_of_a_measured_start_stays_smooth(tmp_path):
    sizes, counts = instruments.channels(32)
    rows = [["diameter [nm]", "dN/dlogD [1/cm3]"], *zip(sizes, 32 * counts, strict=True)]
    (tmp_path / "s.csv").write_text(instruments.text(rows))
    settings = {"initial": {"file": tmp_path / "s.csv"}, "params": {"c": "-4000 nm^2/s"}}
    settings = THERE_AND_BACK | settings | {"t_end": "1 s"}
    run, (start,) = solve(**settings), case_from_keywords(settings).problem.initial.modes
    before = problems.sphere(np.sqrt(np.cbrt(run.edges / problems.sphere(1)) ** 2 + 8000e-18))
    shares = start.shape.shares(before / run.settings["mass_unit"] / start.scale, 0)
    exact = run.moment(0)[0] * shares
    held = exact > 1e-3 * exact.max()
    assert run.bin_number[-1, held] == pytest.approx(exact[held], rel=2e-3)


@pytest.mark.filterwarnings("error:some particles start below")
def test_a_source_just_below_a_critical_size_is_withheld():
    source = {"monodisperse": {"number": "100 /cm^3/s", "diameter": "1.99 nm"}}
    settings = {
        "initial": "none",
        "source": source,
        "growth": "g * (1 - d0 / d_i)",
        "t_end": "30 s",
    }
    settings |= {"params": {"g": "1 nm/s", "d0": "2 nm"}, "smallest_mass": "5e-25 kg"}
    row = analyze(solve(**DRYING | settings))
    assert row["number"] is row["gsd"] is None and "magnified" in row["notes"]


@pytest.mark.parametrize("rate", [20, 80])
def test_a_sink_that_leaves_only_the_light_tail(rate):
    settings = {"sink": "k * (d_i / d0)^2", "params": {"k": f"{rate} /s", "d0": "50 nm"}}
    settings |= {"initial": problems.mode(1.5), "growth": None, "growth_of": None}
    diameters, numbers = problems.quantiles(1.5)
    truth = of_an_aerosol(problems.MEDIAN * diameters, numbers * np.exp(-rate * diameters**2))
    row = analyze(solve(**DRYING | settings))
    assert_covered(row, truth)
    assert "smallest_mass" not in row["notes"]


def test_particles_lag_behind_a_stable_size_that_moves():
    run = solve(
        kernel="none", growth="1e3 * (5 + sin(t) - i)", t_end=10, bins_per_decade=80, decades=2
    )
    assert_covered(analyze(run), {"M2": (5 + math.sin(10) - math.cos(10) / 1e3) ** 2}, widest=1e-4)


def test_paths_that_converge_to_within_rounding_have_no_small_error():
    growth = "where(t < 40, 1, -1) * (5 - i)"
    row = analyze(solve(kernel="none", growth=growth, initial=MODE, t_end=80, bins_per_decade=10))
    assert row["M2"] is None or abs(row["M2"] - 1.389) < 2 * row["M2_err"]


@pytest.mark.parametrize(
    ("settings", "outcome"),
    [
        ({"growth": "2 * (5 - i)"}, "steady"),
        ({"growth": 1, "sink": 1}, "drained"),
        ({"growth": 1}, None),
    ],
)
def test_outcomes(settings, outcome):
    assert solve(kernel="none", t_end=100, **settings).settings.get("outcome") == outcome


def test_a_size_that_grows_without_bound_outgrows_the_grid():
    assert solve(kernel="none", growth="i^2", t_end=2).stop_reason == "outgrown"


def test_a_narrow_peak_that_the_third_release_has_shrunk_is_outdated():
    narrow, broad = (
        replace(
            solve(kernel="1e-30", normalize=False, growth=-0.3, t_end=1, **more), version="0.3.0"
        )
        for more in ({}, {"initial": MODE, "smallest_mass": 0.01})
    )
    assert analyze(narrow)["outdated"] and not analyze(broad)["outdated"]
