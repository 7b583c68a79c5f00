"""The paper's sections 3 and 4, from the shipped configs."""

import math
from collections import Counter

import numpy as np
import pytest
from helpers import CONFIGS, analysed, cli, mass_error, rows_of
from reference import SEVEN_DIGITS, TABLE_1, TAU_AT_MU_0

import coagsurvey
from coagsurvey.plots.catalogue import KINDS

pytestmark = pytest.mark.xdist_group("paper")  # so that the survey is run once


@pytest.fixture(scope="module")
def rows(paper_results):
    return rows_of(paper_results)


def select(rows, *regimes, when=lambda row: True):
    chosen = [row for row in rows if row["regime"] in regimes and when(row)]
    assert chosen
    return chosen


def test_all_runs_are_sound(paper_results, rows):
    counts = {"orderly": 20, "borderline": 4, "gelling": 15, "instantaneous": 36}
    assert Counter(row["regime"] for row in rows) == counts
    for run in coagsurvey.load(paper_results):
        assert run.complete and mass_error(run) < 1e-12
        assert np.isfinite(run.n).all() and run.n.min() >= 0


def test_the_orderly_and_the_gelling_runs_are_self_similar(rows):
    assert [row["self_similar"] for row in select(rows, "orderly", "gelling")] == [True] * 35
    assert {row["self_similar"] for row in select(rows, "instantaneous")} == {None}


def test_table_1(rows):
    found = {(row["mu"], row["nu"]): row for row in select(rows, "gelling")}
    assert list(found) == list(TABLE_1)
    for pair, (tau, sigma, t0) in TABLE_1.items():
        row = found[pair]
        assert (row["tau"], row["sigma"]) == pytest.approx((tau, sigma), abs=0.002)
        assert row["t0"] == pytest.approx(t0, rel=1e-3)
        assert row["sigma"] == pytest.approx(row["sigma_from_tau"], abs=1e-3)
        assert row["K"] == pytest.approx((row["lambda"] - 1) * row["t0"])
        assert max(row["tau_err"], row["sigma_err"]) < 1e-3
    for pair, truths in SEVEN_DIGITS.items():
        for name, truth in zip(("tau", "sigma", "t0"), truths, strict=True):
            bound = 2e-4 * truth if name == "t0" else 5e-4
            assert abs(found[pair][name] - truth) < min(2 * found[pair][f"{name}_err"], bound)


def test_z(rows):
    for row in select(rows, "orderly"):
        assert row["z"] == pytest.approx(1 / (1 - row["lambda"]), rel=1 / 1500)


def test_tau_for_mu_0(rows):
    chosen = select(rows, "orderly", "borderline", when=lambda row: row["mu"] == 0)
    assert [row["tau"] for row in chosen] == pytest.approx(TAU_AT_MU_0, abs=1e-3)


def test_a_for_negative_mu(rows):
    for row in select(rows, "orderly", when=lambda row: row["mu"] < 0):
        assert row["a"] == pytest.approx(2 if row["nu"] else 1, abs=0.004)


def test_peak_and_tail(rows):
    a_bin = 10 ** (1 / 40)
    for row in select(rows, "orderly", "borderline"):
        assert 0.33 / a_bin < row["x_peak"] < 0.71 * a_bin
    for row in select(rows, "orderly", "borderline", "gelling"):
        predicted = (
            row["lambda"] if row["nu"] < 1 else 2.5 if row["mu"] == 1 else (row["mu"] + 3) / 2
        )
        assert abs(row["theta"] - predicted) < min(0.2, 2 * row["theta_err"])


def test_oscillation(rows):
    for row in select(rows, "orderly", when=lambda row: row["mu"] > 0):
        assert row["tau"] == pytest.approx(1 + row["lambda"], abs=0.02)
        for name in ("osc_damping", "osc_frequency"):
            root = row[f"{name}_theory"]
            assert abs(row[name] - root) < min(0.05 * root, 2 * row[f"{name}_err"])


def test_borderline(rows):
    additive, *others = select(rows, "borderline")
    assert additive["growth_rate"] == pytest.approx(1, abs=1e-3)
    drifts = [row["growth_drift"] for row in others]
    assert drifts[0] > drifts[1] > drifts[2] > 0  # as in the paper, worst for the smallest mu
    assert all(abs(row["tau"] - 2) < 2 * row["tau_err"] for row in others)


def test_runaway_tails(rows):
    steep = select(rows, "instantaneous", when=lambda row: row["nu"] >= 1.5)
    for first, second in zip(steep[::2], steep[1::2], strict=True):
        assert (first["tail_slope"], second["tail_slope"]) == pytest.approx(
            [-first["nu"]] * 2, abs=0.02
        )
        assert second["t_crit"] < first["t_crit"] and second["t_crit_exponent"] < 0
    shallow = select(rows, "instantaneous", when=lambda row: row["nu"] < 1.5)
    without = [(row["mu"], math.log10(row["n_min"])) for row in shallow if not row["tail_forms"]]
    assert without == [(1 / 3, -30), (2 / 3, -30), (2 / 3, -35), (1, -30), (1, -35)]


@pytest.mark.parametrize(("nu", "short", "long"), [(2, 7, 19), (1.5, 10, 14)])
def test_t_crit_is_the_same_on_a_longer_grid(nu, short, long):
    one, other = (analysed(mu=1 / 3, nu=nu, decades=decades) for decades in (short, long))
    assert one["t_crit"] == pytest.approx(other["t_crit"], rel=1e-4)
    assert other["tail_slope"] == pytest.approx(-nu, abs=0.02)


def test_after_gelation(tmp_path):
    cli("run", CONFIGS / "postgel.yaml", "-o", tmp_path / "out.h5")
    rows = rows_of(tmp_path / "out.h5")
    for row in rows:
        assert row["tail_slope"] == pytest.approx(-(row["lambda"] + 3) / 2, abs=0.01)
        truths = SEVEN_DIGITS[row["mu"], row["nu"]]
        assert (row["tau"], row["sigma"], row["t0"]) == pytest.approx(truths, rel=5e-4)
    assert abs(rows[-1]["gel_mass"] - 0.2) < 2 * rows[-1]["gel_mass_err"] < 1e-3


def test_the_table_fits_100_columns(paper_results):
    lines = cli("analyze", paper_results).stdout.splitlines()
    assert max(map(len, lines)) <= 100
    header = lines[lines.index("Gelling") + 1].split()
    assert header[:2] == ["mu", "nu"]
    assert header[2:] == ["tau", "(lam+3)/2", "sigma", "(lam-1)/2", "lam+1-tau", "t0", "K"]


def test_every_kind_of_figure_is_drawn(paper_results, tmp_path):
    runs = ["mu0_nu1_", "mu-1over6_nu0", "mu1over2_nu1over2", "mu1over3_nu1", "mu1over3_nu2_"]
    options = [word for run in runs for word in ("--run", run)]
    printed = cli("plot", paper_results, "-o", tmp_path, *options).stdout.split()
    files = list(tmp_path.iterdir())
    assert sorted(map(str, files)) == sorted(printed)
    papers = {name for name, kind in KINDS.items() if kind.paper}
    assert {file.stem.split("_")[0] for file in files} == papers | {"gelling-map", "diagnostic"}
    assert sorted(kind.paper for kind in KINDS.values() if kind.paper) == list(range(1, 15))
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in files)
