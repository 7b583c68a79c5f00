"""`coagsurvey.summary`, against the rows of `analyze`."""

import math
import sys

import numpy as np
import pytest
import xarray
from helpers import CONFIGS, SMALL_RUNS, cli, rows_of
from matplotlib.figure import Figure

from coagsurvey import InputError, __version__, summary
from coagsurvey.analysis.fields import FIELDS


@pytest.fixture(scope="module")
def triangle(tmp_path_factory):
    """Three runs on a grid of four cells."""
    folder = tmp_path_factory.mktemp("triangle")
    config = "{decades: 8, cases: [{mu: [1/2, 1], nu: 1}, {mu: 1/2, nu: 5/6}]}"
    (folder / "config.yaml").write_text(config)
    cli("run", folder / "config.yaml", "-o", folder / "out.h5")
    return folder / "out.h5"


def test_the_variables_are_the_fields_of_analyze(small_results):
    table = summary(small_results)
    assert dict(table.sizes) == {"run": SMALL_RUNS} and table.attrs["version"] == __version__
    for row in rows_of(small_results):
        of_run = table.sel(run=row["run"])
        assert (of_run["regime"], of_run["notes"]) == (row["regime"], row["notes"])
        for name in (*FIELDS, *(f"{name}_err" for name in FIELDS)):
            expected = math.nan if row[name] is None else row[name]
            assert np.array_equal(of_run[name], expected, equal_nan=True), name


def test_a_plane_can_be_selected_from_and_plotted(triangle):
    plane = summary(triangle, over=["mu", "nu"])
    assert plane["tau"].dims == ("mu", "nu") and plane["decades"] == 8
    for row in rows_of(triangle):
        assert plane["tau"].sel(mu=row["mu"], nu=row["nu"]) == row["tau"]
    assert plane["tau"].sel(mu=1, nu=5 / 6).isnull() and plane["run"].sel(mu=1, nu=5 / 6) == ""
    assert plane["tau"].plot(ax=Figure().subplots()).get_array().count() == 3


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("over", [None, ["mu", "nu", "method", "kernel"]])
def test_netcdf_keeps_everything(small_results, tmp_path, engine, over):
    dataset = summary(small_results, over=over)
    dataset.to_netcdf(tmp_path / "out.nc", engine=engine)
    assert xarray.load_dataset(tmp_path / "out.nc", engine=engine).identical(dataset)


def test_physical_runs_carry_their_units(tmp_path):
    sweep = ["--set", "params.temperature=300 K,280 K", "--set", "bins_per_decade=10"]
    cli("run", CONFIGS / "smoke.yaml", "-o", tmp_path / "out.h5", *sweep)
    line = summary(tmp_path / "out.h5", over="params.temperature")
    assert line["params.temperature"].values.tolist() == [280, 300]
    assert line["params.temperature"].units == "K"
    row = next(row for row in rows_of(tmp_path / "out.h5") if row["params"]["temperature"] == 280)
    assert line["number"][0] == row["number"]
    assert line["number"].units == line["number_err"].units == row["units"]["number"]


def test_bad_axes_are_refused_with_their_cause(triangle):
    with pytest.raises(InputError, match=r"fall in one cell.*differ in nu \("):
        summary(triangle, over="mu")
    with pytest.raises(InputError, match="no setting 'decade'.*decades"):
        summary(triangle, over=["decade"])
    with pytest.raises(InputError, match="twice"):
        summary(triangle, over=["mu", "mu"])


def test_runs_that_lack_an_axis_are_not_dropped_in_silence(small_results):
    with pytest.warns(UserWarning, match="no value of bins_per_decade.*1 of them"):
        summary(small_results, over=["mu", "nu", "bins_per_decade"])


def test_without_xarray_it_says_what_to_install(triangle, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        summary(triangle)
