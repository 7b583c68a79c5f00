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

import coagsurvey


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
    assert "initial.lognormal.gsd" in lines[1] and "kg m^-3" in lines[2]
    files = cli("plot", results, "-o", tmp_path).stdout.split()
    assert len(files) == 3 and (tmp_path / "number.png").exists()


def test_a_file_of_format_1_takes_a_physical_run(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/format1.h5", tmp_path / "out.h5")
    cli("run", CONFIGS / "golovin.yaml", "-o", path)
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], len(file["runs"])) == (2, 3)
