"""A run that starts from the results of another."""

import numpy as np
import pytest
from helpers import ROOT

from coagsurvey import InputError, analyze, solve
from coagsurvey.store.layout import file_image

AIR = {"kernel": "fuchs", "params": {"temperature": "300 K", "pressure": "1 atm"}}
DENSE = AIR | {"density": "2 g/cm^3"}
SOOT = DENSE | {"fractal_dimension": 1.8, "primary_diameter": "20 nm"}
MODE = {"lognormal": {"number": "1e6 /cm^3", "median_diameter": "50 nm", "gsd": 1.7}}
PRIMARIES = {"monodisperse": {"number": "1e6 /cm^3", "diameter": "20 nm"}}
FED = {"source": {"lognormal": {"number": "1e3 /cm^3/s", "median_diameter": "3 nm", "gsd": 1.2}}}


@pytest.fixture
def stored(tmp_path):
    def store(**settings):
        (tmp_path / "first.h5").write_bytes(file_image(solve(**settings)))
        return {"file": tmp_path / "first.h5"}

    return store


@pytest.mark.parametrize(
    ("settings", "start", "unit"),
    [
        (DENSE, MODE, "h"),
        (SOOT, PRIMARIES, "h"),
        (DENSE | FED | {"sink": "1e-4 /s"}, "none", "h"),
        ({"mu": 0, "nu": 1}, {1: 3}, ""),
    ],
)
def test_two_stages_agree_with_one_run(stored, settings, start, unit):
    first = stored(**settings, initial=start, t_end=f"1 {unit}")
    second = solve(**settings, initial=first, t_end=f"1 {unit}")
    row, whole = analyze(second), analyze(solve(**settings, initial=start, t_end=f"2 {unit}"))
    assert second.t[0] == 0
    for name in ("M0", "M2", *("geometric_mean_diameter", "gsd") * bool(unit)):
        assert abs(row[name] - whole[name]) < min(1e-3 * whole[name], row[f"{name}_err"])


def test_the_error_of_the_first_stage_is_carried_on(stored):
    start = {"exponential": {"number": 1, "mean_mass": 1}}
    first = stored(mu=0, nu=1, initial=start, t_end=8, bins_per_decade=10)
    row = analyze(solve(kernel="none", initial=first, t_end=1))
    assert 1e-3 < abs(row["M2"] / (2 * np.exp(8)) - 1) < 2 * row["M2_rel_err"]


def test_an_earlier_output_and_the_material(stored):
    first = stored(**SOOT, initial=MODE, t_end="2 h", times=["25 min"])
    run = solve(**AIR, initial=first | {"time": "1500 s"}, t_end="1 s")
    direct = solve(**SOOT, initial=MODE, t_end="25 min")
    assert run.moments[0, :3] == pytest.approx(direct.moments[-1, :3], rel=1e-4, abs=0)
    assert (run.settings["density"], run.settings["fractal_dimension"]) == (2000, 1.8)
    with pytest.warns(
        UserWarning, match="had a density of 2 g/cm.3, primaries of 20 nm.*keep their masses"
    ):
        solve(**AIR, initial=first, fractal_dimension=3, t_end="1 s")
    for beside, message in [
        ({"time": "1501 s"}, "no output at that time. The nearest is at 1500 s"),
        ({"time": 1500}, "time has no unit"),
        ({"run": "x"}, "no run's name starts with 'x'"),
        ({"scan": 1}, "scan is for a measured spectrum"),
    ]:
        with pytest.raises(InputError, match=message):
            solve(**AIR, initial=first | beside, t_end="1 s")


def test_a_released_file_with_several_runs():
    start = {"file": ROOT / "tests/fixtures/format1.h5"}
    with pytest.raises(InputError, match=r"holds 2 runs.*\n  mu") as refusal:
        solve(mu=0, nu=0, initial=start)
    outcomes = []
    for name in str(refusal.value).split("\n  ")[1:]:
        try:
            run = solve(mu=0, nu=0, initial=start | {"run": name, "time": 0}, t_end=2)
            outcomes.append(round(run.moment(0)[-1], 4))
        except InputError as error:
            outcomes.append(str(error).partition(name)[2][:32])
    assert 0.5 in outcomes and {*outcomes} <= {0.5, " cannot be an initial condition."}
