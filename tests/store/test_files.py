import shutil

import h5py
import numpy as np
import pytest
import xarray
from helpers import ROOT, SMALL_RUNS, cli, rows_of

import coagsurvey
from coagsurvey.core.solution import DATASETS, ENDING

FIXTURE = ROOT / "tests/fixtures/format1.h5"


def test_layout_and_xarray(small_results):
    with h5py.File(small_results) as file:
        assert file.attrs["format_version"] == 1 and len(file["runs"]) == SMALL_RUNS
        assert all(run["n"].compression == "gzip" for run in file["runs"].values())
        assert len(coagsurvey.load(small_results)) == SMALL_RUNS  # while it is open here
    for run in coagsurvey.load(small_results):
        with xarray.open_dataset(small_results, group=f"runs/{run.name}") as data:
            assert data["n"].dims == ("t", "mass") and data["moments"].dims == ("t", "order")
            assert np.array_equal(data["moments"].sel(order=2), run.moment(2))
            assert {"width", "m_star", "gel_mass"} <= set(data)
            assert (data.attrs["mu"], data.attrs["version"]) == (run.mu, coagsurvey.__version__)
            assert {"stop_reason", "steps", "cpu_seconds", "decades", "t_end"} <= set(data.attrs)


def test_a_stored_run_is_the_solved_run(small_results):
    fresh = coagsurvey.solve(kernel="brownian-free", bins_per_decade=12, decades=4)
    (stored,) = [run for run in coagsurvey.load(small_results) if run.name == fresh.name]
    assert stored.settings == fresh.settings
    assert all(np.array_equal(getattr(stored, name), getattr(fresh, name)) for name in DATASETS)


@pytest.mark.parametrize("name", ["format1", "format2", "format3"])
def test_released_formats_open_whole(name):
    """The fixtures were written by versions 0.1.0 to 0.3.0, and are never to be written again."""
    runs = coagsurvey.load(path := FIXTURE.with_stem(name))
    with h5py.File(path) as file:
        assert [run.name for run in runs] == sorted(file["runs"])
        for run in runs:
            group = file["runs"][run.name]
            for loaded, stored in [(run, group), (run.check, group.get("check", {}))]:
                for dataset in set(stored) - {"check"}:
                    assert np.array_equal(getattr(loaded, dataset), stored[dataset])
            assert set(group.attrs) == {*run.settings, *ENDING}


def test_format_1_is_analysed():
    assert [row["t0"] for row in rows_of(FIXTURE)] == pytest.approx([1, 1], abs=5e-3)


def test_format_1_takes_more_runs(tmp_path):
    path = shutil.copy(FIXTURE, tmp_path / "out.h5")
    (tmp_path / "c.yaml").write_text("{mu: [0, 1], nu: 1, bins_per_decade: 10, decades: 8}")
    assert "1 solved, 0 failed, 1 already" in cli("run", tmp_path / "c.yaml", "-o", path).stderr


def spoil(path, kind):
    if kind == "missing":
        path.unlink()
    elif kind == "truncated":
        path.write_bytes(path.read_bytes()[:20_000])
    elif kind == "text":
        path.write_text("my thesis")
    elif kind == "foreign":
        h5py.File(path, "w").close()
    else:
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("missing", "does not exist"),
        ("truncated", "truncated"),
        ("text", "not HDF5"),
        ("foreign", "not a coagsurvey"),
        ("newer", "upgrade coagsurvey"),
    ],
)
def test_unusable_files_are_named_and_left_alone(
    small_results, small_config, tmp_path, kind, cause
):
    path = shutil.copy(small_results, tmp_path / "out.h5")
    spoil(path, kind)
    before = path.exists() and path.read_bytes()
    commands = [[name, path] for name in ("analyze", "plot", "status", "merge")]
    for command in commands + [["run", small_config, "-o", path]] * path.exists():
        assert cause in cli(*command, status=2).stderr
    assert before == (path.exists() and path.read_bytes())


def test_damaged_data_is_named(small_results, tmp_path):
    path = shutil.copy(small_results, tmp_path / "out.h5")
    with h5py.File(path) as file:
        name, run = next(iter(file["runs"].items()))
        offset = run["n"].id.get_chunk_info(0).byte_offset
    with path.open("r+b") as raw:
        raw.seek(offset + 50)
        raw.write(bytes(50))
    assert f"damaged in the run {name}" in cli("analyze", path, status=2).stderr


def test_mixed_versions_are_reported(small_results, tmp_path):
    path = shutil.copy(small_results, tmp_path / "out.h5")
    with h5py.File(path, "r+") as file:
        next(iter(file["runs"].values())).attrs["version"] = "0.0.9"
    assert "different versions of coagsurvey: 0.0.9" in cli("status", path).stderr
