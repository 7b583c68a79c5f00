"""Sums of kernels, aggregates and the modes' own terms, against the textbooks' formulas."""

import math
import random

import numpy as np
import pytest
from aggregates import Particles, lognormal, random_problem
from pivots import OWN_ERROR
from scipy.integrate import quad
from scipy.stats import gamma

from coagsurvey import InputError, analyze, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.kernels.kernel import Kernel

AIR = {"temperature": "300 K", "pressure": "1 atm"}
MODE = {"number": "1e6 /cm^3", "median_diameter": "50 nm", "gsd": 1.6}
BASE = {"density": "2 g/cm^3", "initial": {"lognormal": MODE}, "t_end": "1 h"}
SMOKE = BASE | {"kernel": "fuchs", "params": AIR}
SOOT = {"fractal_dimension": 1.9, "primary_diameter": "40 nm"}


@pytest.mark.parametrize("seed", range(12))
def test_random_sums_and_dimensions_agree_with_fixed_pivots(seed):
    settings, truth = random_problem(random.Random(seed))
    row = analyze(solve(**settings))
    for name, value in zip(("M0", "M2"), truth, strict=True):
        assert abs(row[name] / value - 1) < min(1e-3, 2 * row[f"{name}_rel_err"] + OWN_ERROR[name])


def kernel_of(**settings):
    masses = np.geomspace(1, 1e9, 7)
    return Kernel(case_from_keywords(settings).problem.kernel)(masses[:, None], masses)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("fuchs", AIR),
        ("brownian-continuum", {"temperature": "300 K", "viscosity": "1 mPa s"}),
        ("brownian-free", {"temperature": "300 K"}),
        ("shear", {"shear_rate": "10 /s"}),
        ("long", {}),
        ("golovin", {"coefficient": "1500 /s"}),
        ("additive", {"coefficient": "1.5 m^3/kg/s"}),
        ("product", {"coefficient": "1e12 /m^3/s"}),
    ],
)
def test_a_name_in_a_formula_is_that_kernel(name, params):
    """Alone, some are taken as sums of powers."""
    settings = BASE | {"params": params or None}
    alone, within = (
        kernel_of(**settings, kernel=k) for k in (name, f"2 * {name.replace('-', '_')}")
    )
    assert within == pytest.approx(2 * alone, rel=1e-12, abs=0)


def test_names_serve_without_units_too():
    mixed = kernel_of(kernel="brownian_continuum + a * shear", params={"a": 0.5}, normalize=False)
    typed = "(cbrt(i) + cbrt(j))^2 / cbrt(i * j) + (cbrt(i) + cbrt(j))^3 / 2"
    assert mixed == pytest.approx(kernel_of(kernel=typed, normalize=False), rel=1e-12)


def test_a_parameter_wins_over_a_kernel():
    params = {"shear_rate": "1 /s", "shear": "1e-3 /s", "fuchs": 2}
    problem = case_from_keywords(
        BASE | {"kernel": "shear", "sink": "shear", "breakage": "fuchs * shear", "params": params}
    ).problem
    assert [each.at(np.array([5.0]), 0)[0] for each in problem.processes] == [1e-3, 2e-3]


def test_without_mergers_each_size_decays_by_itself():
    params = AIR | {
        "area": "1e-2 cm^2",
        "height": "1 mm",
        "viscosity": "18 uPa s",
        "fluid_density": "1.2 kg/m^3",
    }
    sink, soot = "diffusivity_i / area + fall_speed_i / height", Particles(2000, 1.9, 40e-9)
    row = analyze(solve(**BASE | SOOT, kernel="none", sink=sink, params=params))

    def left(log_d):
        mass = soot.mass(d := math.exp(log_d))
        rate = soot.diffusivity(mass, 300, 101325) / 1e-6 + soot.fall_speed(mass, 1.2, 18e-6) / 1e-3
        return lognormal(1e12, 50e-9, 1.6)(d) * math.exp(-3600 * rate)

    truth = quad(left, -21, -12, points=[math.log(40e-9)])[0]
    assert abs(row["number"] - truth) < min(2 * row["number_err"], 1e-3 * truth)


@pytest.mark.parametrize(
    "kernel", [{"kernel": "none"}, {"kernel": "a * fuchs", "params": AIR | {"a": 0}}]
)
def test_a_closed_system_without_mergers_stays(kernel):
    run = solve(**BASE | kernel)
    assert run.t[-1] == 3600 and np.array_equal(run.bin_mass[0], run.bin_mass[-1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "fuchs + shear"}, "needs shear_rate under `params`"),
        ({"kernel": "fuchs + d_i + d_j"}, "joins a volume per time.* with a length"),
        ({"kernel": "fuchs * fuchs"}, "must be a volume per time"),
        ({"kernel": "2 * Fuchs"}, "did you mean 'fuchs'"),
        (
            {"kernel": "fuchs + brownian-free"},
            "did you mean 'brownian_continuum' or 'brownian_free'",
        ),
        ({"kernel": "fuchs + ziff_linear"}, "kernel of that name has no units"),
        ({"kernel": "2 * fuchs", "params": AIR | {"pressure": "-1 Pa"}}, "must be positive"),
        ({"sink": "diffusivity_i"}, "lacks a factor in m\\^-2"),
        ({"sink": "diffusivity / d_i^2"}, "did you mean 'diffusivity_i' or"),
        ({"sink": "fuchs / v_i"}, "cannot hold the kernel fuchs"),
        ({"kernel": "none", "params": None, "t_end": None}, "the kernel is zero, so.*t_end"),
        ({"fractal_dimension": 2}, "need a primary_diameter"),
        ({"primary_diameter": "20 nm"}, "it belongs to `fractal_dimension`"),
        (SOOT | {"fractal_dimension": 3.2}, "outside the limits 1 to 3"),
        (SOOT | {"primary_diameter": 20}, "primary_diameter has no unit"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        case_from_keywords(SMOKE | settings)


def test_a_dimension_of_three_is_the_run_of_spheres():
    solid = case_from_keywords(SMOKE | SOOT | {"fractal_dimension": 3})
    assert solid.name == case_from_keywords(SMOKE).name != case_from_keywords(SMOKE | SOOT).name


def test_stokes_law_is_watched_within_a_formula():
    params = {"fluid_density": "1.2 kg/m^3", "viscosity": "18 uPa s", "height": "1 km"}
    start = {"lognormal": {"number": "1 /m^3", "median_diameter": "1 mm", "gsd": 1.2}}
    with pytest.warns(UserWarning, match="takes `fall_speed_i` beyond its range"):
        solve(
            **BASE | {"initial": start, "t_end": "1 s"},
            kernel="none",
            sink="fall_speed_i / height",
            params=params,
        )


@pytest.mark.parametrize("seed", range(4))
def test_every_mode_has_the_moments_of_its_law_in_the_outer_diameter(seed):
    draw = random.Random(seed)
    dimension, primary = (draw.uniform(1, 3), draw.uniform(20, 150)) if seed else (3, 50)
    particles, gsd, shape = (
        Particles(2000, dimension, primary * 1e-9),
        draw.uniform(1.2, 2),
        draw.uniform(1, 9),
    )
    d = np.geomspace(1e-13, 1e-3, 200_001)
    laws = {"lognormal": lognormal(1, 60e-9, gsd)(d)}
    laws |= {
        name: d * gamma.pdf(d, k, scale=60e-9 / k)
        for name, k in (("exponential", 1), ("gamma", shape))
    }
    laws["power_law"] = d**-1.5 * (d > 1e-8) * (d < 1e-6)
    mass, law = particles.mass(d), laws["lognormal"] / laws["lognormal"].sum()
    below = np.cumsum(law * mass) - law * mass / 2
    centres = {
        "median_radius": 30e-9,
        "mean_diameter": law @ d,
        "mode_diameter": d[np.argmax(law / d)],
        "mass_median_diameter": np.interp(below[-1] / 2, below, d),
    }
    modes = [("lognormal", {name: f"{value} m", "gsd": gsd}) for name, value in centres.items()]
    modes += [
        ("exponential", {"mean_radius": "30 nm"}),
        ("gamma", {"mean_diameter": "60 nm", "shape": shape}),
    ]
    modes += [("power_law", {"min_diameter": "10 nm", "max_diameter": "1 um", "slope": -2.5})]
    material = {"fractal_dimension": dimension, "primary_diameter": f"{primary} nm"}
    for kind, given in modes:
        case = case_from_keywords(
            SMOKE | material | {"initial": {kind: given | {"number": "1 /m^3"}}}
        )
        for order in (1, 2):
            found = case.problem.initial.moment(order) * case.record["mass_unit"] ** order
            assert found == pytest.approx(
                np.average(mass**order, weights=laws[kind]), rel=6e-4, abs=0
            ), given


def test_the_grid_has_room_below_the_sizes_at_which_settling_runs_away():
    fluid = {"fluid_density": "1.2 kg/m^3", "viscosity": "18 uPa s"}
    start = {"lognormal": {"number": "1e10 /cm^3", "median_diameter": "1 nm", "gsd": 1.2}}
    alone = SMOKE | {"initial": start, "bins_per_decade": 20}
    both = analyze(solve(**alone | {"kernel": "fuchs + settling", "params": AIR | fluid}))
    assert both["number"] == pytest.approx(analyze(solve(**alone))["number"], rel=1e-3)
    assert both["number_err"] < 2e-3 * both["number"] < 1e9


def test_results_are_in_the_outer_diameter():
    row = analyze(solve(**SMOKE | SOOT | {"t_end": "1 us"}))
    for name, value in (("geometric_mean_diameter", 50e-9), ("gsd", 1.6)):
        assert abs(row[name] - value) < row[f"{name}_err"] < 1e-3 * value
