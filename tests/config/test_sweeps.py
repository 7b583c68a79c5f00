"""A run is the same in a sweep as alone, and a setting that changes nothing changes no result."""

import itertools
import random
import re

import numpy as np
import pytest
from helpers import analysed, solved

from coagsurvey import InputError, analyze, solve
from coagsurvey.analysis.fields import FIELDS
from coagsurvey.config import case_from_keywords, read_config
from coagsurvey.config.keys import KEYS
from coagsurvey.runner.solve import solve_case

GRID = {"bins_per_decade": [8, 12, 40], "decades": [3, 6, 25], "n_min": [1e-30, 1e-42, 1e-9]}
STEPS = {"stepper": ["adaptive", "stiff"], "rtol": [1e-4, 1e-5, 1e-3], "max_seconds": [5, 50]}
EXPONENTS = {"mu": [-0.5, 0, 0.3, 0.5, 0.7, 1], "nu": [0, 0.5, 0.7, 0.9, 1, 1.5]}
RATES = {
    "source": [0, 1, 2.5],
    "sink": ["none", 0, "0.1 * i", "i^mu"],
    "breakage": ["0 * i", "0.01 * i"],
    "shattering": ["none", "0.1 * A", "(nu - 1)^2 * A"],
}
FINITE = {"n0": [10, 1000], "realizations": [2, 5], "seed": [0, 1], "normalize": [True, False]}
# For each kind of config: the settings that it needs, and those that it may have.
KINDS = [
    (EXPONENTS | {"gel": ["reactive", "inert"], "n0": [1e6, 1e9]}, GRID | STEPS),
    (EXPONENTS | {"t_end": ["none", 1, 4], "initial": [{1: 1, 3: 1e-5}]}, GRID | STEPS | RATES),
    (
        EXPONENTS | {"breakage": [0, "i"], "shattering": [0, "A"], "t_end": [1, 2]},
        {
            "daughters": ["uniform", "halves"],
            "fragments": [-1, "monomers"],
            "smallest_mass": [1, 2],
        },
    ),
    (
        EXPONENTS | {"kernel": ["power", "sum", "(i*j)^mu * (i + j)^(nu/4)"]},
        GRID | {"stepper": ["paper"], "delta_m": [0.05, 0.1], "normalize": [True, False]},
    ),
    (
        {"mu": [0, 0.2, 0.5], "nu": [0.5, 0.8, 1], "method": ["bins", "laplace"]},
        {"decades": [3, 25], "rtol": [1e-4, 1e-11], "times": [[0.1, 0.2]], "moments": [[0.5]]},
    ),
    (
        {"kernel": ["1 + t", "i + j"], "source": [1, 2], "t_end": [1, 2], "growth": ["-i", 1, 0]},
        {"source_factor": ["t", 2], "growth_of": ["mass"], "smallest_mass": [0.5, 0.1]},
    ),
    (
        {"mu": [0, 0.5], "nu": [0.5, 1], "method": ["bins", "laplace"], "accuracy": [1e-3, 1e-6]},
        {"decades": [12, 25], "t_end": ["none", 1]},
    ),
    (EXPONENTS | FINITE | {"method": ["montecarlo", "leaping"]}, {"leap_tolerance": [0.1, 0.2]}),
    (
        {"kernel": ["constant", "2 * coefficient"], "t_end": ["1 s", "1 h"]}
        | {"params.coefficient": ["1 cm^3/s", "2 m^3/h"], "density": ["1 g/cm^3", "2 g/cm^3"]}
        | {"initial.gamma.shape": [1, 2], "initial.gamma.radius": ["1 um", "9 nm"]}
        | {"initial.gamma.number": ["1 /cm^3", "5 /L"]}
        | {"fractal_dimension": [2, 3], "primary_diameter": ["5 nm", "2 um"]},
        GRID | {"sink": ["0 /s", "1 /h"], "breakage": ["none", "1 /s"]},
    ),
]


def nested(flat):
    settings = {}
    for name, value in flat.items():
        *path, last = name.split(".")
        place = settings
        for step in path:
            place = place.setdefault(step, {})
        place[last] = value
    return settings


def alone(flat):
    """Without the settings that only its neighbours take, for which it would be refused."""
    try:
        return case_from_keywords(nested(flat))
    except InputError as error:
        unused = [name for name in flat if f"here takes {name}" in str(error)]
        assert unused, error
        return alone({name: value for name, value in flat.items() if name != unused[0]})


def random_axes(draw, needed, optional):
    pools = needed | dict(draw.sample(sorted(optional.items()), min(len(optional), 3)))
    axes = {name: draw.sample(pool, len(pool)) for name, pool in pools.items()}
    while np.prod([len(values) for values in axes.values()]) > 150:
        name = draw.choice(sorted(axes))
        if len(axes[name]) > 1 and not (name in EXPONENTS and draw.random() < 0.8):
            axes[name].pop()
    return dict(draw.sample(sorted(axes.items()), len(axes)))


def test_the_kinds_cover_every_key():
    """But for those that need a file of data, which tests/fitting sweeps."""
    assert {name.split(".")[0] for kind in KINDS for part in kind for name in part} == set(KEYS) - {
        "measured",
        "start_time",
        "fit",
    }


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_each_case_of_a_random_sweep_equals_the_one_made_alone(tmp_path, seed):
    draw, path = random.Random(seed), tmp_path / "c.yaml"
    while True:
        axes = random_axes(draw, *KINDS[seed % len(KINDS)])
        typed = {name: values if len(values) > 1 else values[0] for name, values in axes.items()}
        path.write_text(str(nested(typed)))
        try:
            swept = {case.name: case for case in read_config(path)}
            break
        except InputError as error:
            assert "here takes" in str(error)
    cases = [
        alone(dict(zip(axes, each, strict=True))) for each in itertools.product(*axes.values())
    ]
    longest = {
        case.name: case for case in sorted(cases, key=lambda c: c.solver.schedule.max_seconds)
    }
    assert swept == longest
    # Runs that share a name are solved once, so they must be the same problem.
    assert all(case.problem == swept[case.name].problem for case in cases)
    assert all(case.solver.numerics == swept[case.name].solver.numerics for case in cases)


def test_a_reactive_gel_among_inert_ones(tmp_path):
    axes = {"mu": [0.5, 0.6, 0.7, 0.8, 0.9], "nu": [0.7, 0.8, 0.9, 1], "gel": "reactive"}
    (path := tmp_path / "c.yaml").write_text(str(axes | {"t_end": 4, "decades": 6, "N_bd": 20}))
    (case,) = [case for case in read_config(path) if case.problem.exponents[:2] == (0.5, 1)]
    assert solve_case(case).moment(1)[-1] == pytest.approx(0.1337, abs=1e-4)


def test_a_late_run_of_a_sweep_is_checked_like_the_first(tmp_path):
    kernel = "i + j + where(a < i < 1.2 * a, 1, 0) * i"
    (path := tmp_path / "c.yaml").write_text(
        str({"kernel": kernel, "params": {"a": [*range(-30, 0), 5000]}})
    )
    with pytest.raises(InputError, match="not symmetric"):
        read_config(path)


PAST_GELATION = {"mu": 0.7, "nu": 0.8, "t_end": 4, "decades": 10, "bins_per_decade": 16}
AEROSOL = {
    "kernel": "constant",
    "params": {"coefficient": "1e-9 cm^3/s"},
    "density": "1 g/cm^3",
    "initial": {"exponential": {"number": "1e6 /cm^3", "diameter": "100 nm"}},
    "t_end": "1 h",
}


@pytest.mark.parametrize(
    ("base", "idle"),
    [
        (PAST_GELATION, {"sink": 0}),
        (PAST_GELATION, {"gel": "reactive"}),
        (PAST_GELATION, {"source": 0, "sink": "none", "smallest_mass": "none", "breakage": 0}),
        (PAST_GELATION, {"sink": "k * (i / 10)^2 + 0", "params": {"k": 0}}),
        (PAST_GELATION, {"shattering": "(mu - 0.7) * A", "fragments": -2, "smallest_mass": 0.1}),
        (PAST_GELATION, {"breakage": "where(i > 9, 0, 0 / i)", "daughters": "halves"}),
        (PAST_GELATION | {"nu": 1, "gel": "reactive"}, {"sink": 0}),
        ({"mu": 0, "nu": 0.5, "decades": 8}, {"gel": "reactive", "sink": 0}),
        ({"mu": 0.5, "nu": 1, "method": "laplace", "decades": 8}, {"sink": 0}),
        ({"mu": 0, "nu": 1, "method": "montecarlo", "n0": 50}, {"breakage": 0}),
        ({"mu": 0, "nu": 0, "source": 1, "decades": 6, "bins_per_decade": 12}, {"sink": 0}),
        (AEROSOL, {"sink": "0 /h", "breakage": 0}),
    ],
)
def test_a_setting_that_changes_nothing_changes_no_result(base, idle):
    plain, other = solve(**base), solve(**base | idle)
    assert np.array_equal(plain.n, other.n) and np.array_equal(plain.t, other.t)
    rows = [analyze(run) for run in (plain, other)]
    differing = {name for name in rows[0] if rows[0][name] != rows[1][name]}
    assert differing <= {"run", "problem", "params", "gel"}


@pytest.mark.parametrize("rate", ["1e-300", "0^(i - 1)", "where(i > 2, 0, 1)", "i - 0 * i"])
def test_a_rate_that_only_looks_like_zero_acts(rate):
    assert case_from_keywords({"mu": 0, "nu": 0, "sink": rate}).problem.is_open


def expected_fields(row, gelled):
    """Those that docs/commands.md says apply."""
    mu, regime = row["mu"], row["regime"]
    names = {
        "gelling": "tau sigma t0 theta"
        + " K" * (not row["units"])
        + " tail_slope gel_mass" * gelled,
        "orderly": "z theta x_peak" + (" a" if mu < 0 else " tau" + " osc_damping" * (mu > 0)),
        "borderline": "tau theta x_peak growth_rate" + " growth_drift" * (mu > 0),
        "instantaneous": "tail_slope t_crit"
        + " tail_forms" * (row["method"] == "bins" and not row["open"]),
    }[regime]
    names += " M0 M2" * bool(row["t_end"]) + " outcome" * row["open"]
    names += " number mass geometric_mean_diameter gsd halving_time" * bool(row["units"])
    names += " t_half t_merged" * bool(row["realizations"])
    return (
        names + " t_half" * (row["gel"] == "reactive" and row["nu"] >= 1 < row["lambda"])
    ).split()


@pytest.mark.parametrize("pair", [(-0.5, 0.5), (0.2, 0.3), (0, 1), (0.7, 0.8), (1, 1), (0.3, 2)])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"t_end": 0.01},
        {"t_end": 4, "gel": "reactive"},
        {"t_end": 4, "sink": 1e-3},
        {"t_end": 4, "method": "montecarlo", "n0": 30},
    ],
    ids=str,
)
def test_every_field_that_applies_is_given_or_has_a_note(pair, more):
    settings = {"mu": pair[0], "nu": pair[1], **more}
    settings |= {} if "n0" in more else {"decades": 5, "bins_per_decade": 10}
    settings |= {"n0": 1e8} if "gel" in more and pair[1] > 1 else {}
    row = analysed(**settings)
    lists = re.findall(r"No ([\w, ]+) is given:", row["notes"])
    noted = {name for names in lists for name in re.split(", | or ", names)}
    for name in expected_fields(row, bool(solved(**settings).gel_mass[-1] > 1e-3)):
        assert (row[name] is None) == (name in noted), name
    assert all((row[name] is None) == (row[f"{name}_err"] is None) for name in FIELDS)
