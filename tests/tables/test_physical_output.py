import csv
import io
import json
import math
import shutil

import h5py
import numpy as np
import pytest
import xarray
from helpers import CONFIGS, ROOT, cli
from matplotlib.figure import Figure

import coagsurvey
from coagsurvey.analysis import analyze_solutions
from coagsurvey.analysis.fields import TOPICS
from coagsurvey.config import read_config
from coagsurvey.plots.finite import largest_mass
from coagsurvey.plots.plotted_run import PlottedRun
from coagsurvey.runner.solve import solve_case
from coagsurvey.store.layout import file_image
from coagsurvey.store.survey import open_survey
from coagsurvey.tables.formats import as_table


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("smoke") / "out.h5"
    options = [
        "--set",
        "initial.lognormal.gsd=1.5,1.74",
        "--set",
        "times=1 h,2 h",
        "--set",
        "N_bd=20",
    ]
    cli("run", CONFIGS / "smoke.yaml", "-o", path, *options)
    return path


def exported(*arguments):
    return list(csv.DictReader(io.StringIO(cli("export", *arguments).stdout)))


def test_the_file_is_in_si_units_and_equals_to_xarray(results):
    run = coagsurvey.load(results)[0]
    with xarray.open_dataset(results, group=f"runs/{run.name}") as data:
        xarray.testing.assert_identical(data, run.to_xarray())
        assert all("units" in data[name].attrs for name in data.variables)
        assert [data[name].units for name in ("t", "mass", "n")] == ["s", "kg", "kg^-1 m^-3"]
    assert (run.t[-1], run.moment(0)[0]) == pytest.approx((86400, 1e11))


def test_export_of_the_series(results):
    rows, runs = exported(results), coagsurvey.load(results)
    assert list(rows[0])[:5] == ["run", "initial.lognormal.gsd", "t", "M0", "M1"]
    assert [float(row["M2"]) for row in rows] == [m for run in runs for m in run.moment(2)]
    same = json.loads(cli("export", results, "--format", "json").stdout)
    assert [row["m_star"] for row in same] == [float(row["m_star"]) for row in rows]


def test_export_of_a_spectrum(results):
    run = coagsurvey.load(results)[0]
    rows = exported(results, "--spectra", "--run", run.name, "--time", "60 min")
    diameter, density = (np.array([float(r[k]) for r in rows]) for k in ("diameter", "dN_dlog10D"))
    assert {row["t"] for row in rows} == {"3600.0"}
    number = run.moment(0)[run.t == 3600]
    assert np.trapezoid(density, np.log10(diameter)) == pytest.approx(number, rel=1e-3)
    assert float(rows[0]["mass"]) == pytest.approx(1000 * math.pi / 6 * diameter[0] ** 3)
    assert "the nearest is given" in cli("export", results, "--time", "61 min").stderr


def test_export_without_units(small_results):
    assert {"mu", "nu", "method", "m_front"} < set(exported(small_results)[0])
    assert "diameter" not in exported(ROOT / "tests/fixtures/format1.h5", "--spectra")[0]


def test_table_and_figures(results, tmp_path):
    lines = cli("analyze", results).stdout.splitlines()
    assert "initial.lognormal.gsd" in lines[1] and lines[2].split() == [
        "cm⁻³",
        "µg/m³",
        "nm",
        "min",
    ]
    assert r"($\mu$g/m$^{3}$)" in cli("analyze", results, "--format", "latex").stdout
    files = cli("plot", results, "-o", tmp_path).stdout.split()
    assert len(files) == 5 and (tmp_path / "number.png").exists()


def test_a_file_of_format_1_takes_a_physical_run(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/format1.h5", tmp_path / "out.h5")
    cli("run", CONFIGS / "golovin.yaml", "-o", path)
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], len(file["runs"])) == (2, 3)


def table_of(name, *assignments):
    cases = read_config(CONFIGS / f"{name}.yaml", assignments)
    rows = analyze_solutions(map(solve_case, cases))
    return rows, as_table(rows).splitlines()


@pytest.mark.parametrize("name", ["rain", "chamber", "golovin", "soot", "flocs"])
def test_a_run_to_t_end_gets_one_table_and_no_note_on_scaling(name):
    rows, lines = table_of(name)
    assert [line for line in lines if line in {each.title for each in TOPICS}] == [
        "Physical, at the end"
    ]
    assert not any(word in " ".join(lines) for word in ("outcome", "tau", "theta", "homogeneous"))
    assert all(row["number_err"] < 0.01 * row["number"] for row in rows)
    assert ("No outcome" in rows[0]["notes"]) == (name == "chamber")  # a program gets every reason


def test_settings_are_shown_in_the_fields_units():
    sweeps = "params.pressure=1 bar,2 bar", "initial.lognormal.median_diameter=0.1 um,5e-8 m"
    _, lines = table_of("smoke", *sweeps, "t_end=1 min")
    assert lines[2].split()[:2] == ["hPa", "nm"] and lines[3].split()[1:3] == ["1000", "50"]
    assert "halving_time" not in " ".join(lines)


def test_aggregates_in_the_file_and_the_export(tmp_path):
    (case,) = read_config(CONFIGS / "soot.yaml", ["fractal_dimension=1.8"])
    (path := tmp_path / "out.h5").write_bytes(file_image(run := solve_case(case)))
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 3  # an earlier release would take them for spheres
    rows = exported(path, "--spectra", "--time", "30 s")
    diameter, density = (np.array([float(r[k]) for r in rows]) for k in ("diameter", "dN_dlog10D"))
    assert np.trapezoid(density, np.log10(diameter)) == pytest.approx(run.moment(0)[-1], rel=1e-3)
    primary = 1800 * math.pi / 6 * 20e-9**3
    assert float(rows[-1]["mass"]) / primary == pytest.approx((diameter[-1] / 20e-9) ** 1.8)


def test_the_heaviest_particles_share_is_a_plain_number(tmp_path):
    start = {"monodisperse": {"number": "1e6 /cm^3", "diameter": "20 nm"}}
    finite = {"method": "montecarlo", "n0": 50, "realizations": 2, "density": "1 g/cm^3"}
    run = coagsurvey.solve(kernel="long", initial=start, **finite)
    (path := tmp_path / "out.h5").write_bytes(file_image(run))
    largest_mass(figure := Figure(), [PlottedRun(coagsurvey.analyze(run), open_survey(path))])
    assert figure.axes[0].lines[0].get_ydata()[[0, -1]] == pytest.approx([1 / 50, 1], rel=0.3)


def test_a_warning_comes_before_the_notes_on_values_that_nobody_sought():
    (row,), _ = table_of("smoke", "bins_per_decade=5")
    assert row["notes"].startswith("The run depends on its resolution") and "No z" in row["notes"]
