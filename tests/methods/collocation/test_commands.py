"""A collocation run among the others: in a file, a table, a figure, a later stage and advice."""

import warnings

import h5py
import pytest
from helpers import cli, rows_of

from coagsurvey import analyze, solve

SURVEY = """
method: [bins, collocation]
cases:
  - {kernel: "(i * j)^0.8", decades: 10}
  - {mu: 0, nu: 1/2, t_end: 20, method: [bins, laplace, collocation]}
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("collocation")
    (folder / "c.yaml").write_text(SURVEY)
    for shard in ("1/2", "2/2"):
        cli("run", folder / "c.yaml", "-o", folder / "out.h5", "--shard", shard, "-j", 1)
    cli("merge", folder / "out.h5")
    return folder / "out.h5"


@pytest.mark.xdist_group("collocation")
class TestASurvey:
    def test_it_resumes_and_needs_the_new_format(self, results):
        assert "5 already done" in cli("run", results.with_name("c.yaml"), "-o", results).stderr
        with h5py.File(results) as file:
            assert file.attrs["format_version"] == 4

    def test_every_method_is_compared_with_the_best_other(self, results):
        rows = {row["run"]: row for row in rows_of(results)}
        assert all(row["methods_agree"] for row in rows.values())
        pairs = {(row["method"], rows[row["compared_with"]]["method"]) for row in rows.values()}
        assert pairs >= {("bins", "collocation"), ("bins", "laplace"), ("collocation", "laplace")}
        assert cli("analyze", results).stdout.count("side by side") == 3

    def test_it_is_exported_and_drawn(self, results, tmp_path):
        name = next(row["run"] for row in rows_of(results) if "collocation" in row["run"])
        assert name in cli("export", results, "--spectra", "--run", name).stdout
        cli("plot", results, "-o", tmp_path, "--run", name, "--figure", "diagnostic")
        assert len([*tmp_path.glob("*.png")]) == 1

    def test_the_bins_go_on_from_it(self, results):
        name = next(r["run"] for r in rows_of(results) if r["t_end"] and "collocation" in r["run"])
        later = analyze(solve(mu=0, nu=0.5, t_end=30, initial={"file": results, "run": name}))
        whole = analyze(solve(mu=0, nu=0.5, t_end=50, method="laplace"))
        assert abs(later["M2"] - whole["M2"]) < later["M2_err"] < 1e-2 * whole["M2"]


def warnings_of(**settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        row = analyze(solve(**settings))
    return " ".join(str(each.message) for each in caught), row["notes"]


def test_the_bins_advise_it_where_they_fall_short_and_it_takes_the_problem():
    short = {"decades": 6, "accuracy": 1e-4}
    for text in warnings_of(kernel="(i * j)^0.8", **short):
        assert "falls short" in text and "method: collocation" in text
    for text in warnings_of(kernel="min(i, j)^0.7 * max(i, j)^0.9", **short):
        assert "falls short" in text and "collocation" not in text


def test_the_bins_advise_it_where_they_are_slow(monkeypatch):
    settings = {"mu": 0, "nu": 0, "t_end": 100, "accuracy": 1e-3}
    assert not warnings_of(**settings)[0]
    monkeypatch.setattr("coagsurvey.methods.bins.method._SLOW_WORK", 1)
    assert "method: collocation" in warnings_of(**settings)[0]


def test_the_misfit_of_a_long_log_counts_its_interpolation(tmp_path):
    rows = "".join(f"{t},{1e6 / (1 + t / 20)!r}\n" for t in range(1001))
    (log := tmp_path / "log.csv").write_text("time [s],number [1/cm^3]\n" + rows)
    start = {"monodisperse": {"diameter": "10 nm", "number": "1e6 /cm^3"}}
    settings = {"kernel": "constant", "params": {"coefficient": "1e-7 cm^3/s"}, "initial": start}
    row = analyze(
        solve(**settings, density="1 g/cm^3", measured={"file": log}, method="collocation")
    )
    assert row["misfit"] < 1.5 * row["misfit_err"] < 1e-3
