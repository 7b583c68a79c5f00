"""Stored runs that this version would correct. The fixtures are never to be written again."""

import shutil

import pytest
from helpers import ROOT, cli, fuchs, rows_of

import coagsurvey

CONFIG = f"""
bins_per_decade: 10
cases:
  - {{mu: 1, nu: 1, decades: 9, initial: {{1: 1, 2.25: 1}}}}
  - {{mu: 0, nu: 1, decades: 7, initial: {{1: 1, 1e6: 1e-9}}, t_end: 2}}
  - {{mu: 0, nu: 1, decades: 2, t_end: 30}}
  - kernel: {fuchs(1, 1)}
    decades: 2
  - {{mu: 0, nu: 0, decades: 2}}
"""


@pytest.fixture
def old(tmp_path):
    (tmp_path / "c.yaml").write_text(CONFIG)
    return shutil.copy(ROOT / "tests/fixtures/outdated.h5", tmp_path / "out.h5")


def test_they_are_named_and_kept(old):
    before = old.read_bytes()
    done = cli("run", old.with_name("c.yaml"), "-o", old)
    assert "0 solved, 0 failed, 5 already" in done.stderr and "--redo" in done.stderr
    assert old.read_bytes() == before
    assert cli("status", old).stdout.count("Outdated: ") == 4
    rows = rows_of(old)
    assert sum(row["outdated"] for row in rows) == 4
    (product,) = [row for row in rows if row["mu"] == 1]
    assert product["t0"] is None and "--redo" in product["notes"]


@pytest.mark.parametrize("config", [CONFIG, "{mu: 0, nu: 0, decades: 2, bins_per_decade: 10}"])
def test_redo_corrects_them_under_their_names(old, config):
    names = [run.name for run in coagsurvey.load(old)]
    old.with_name("other.yaml").write_text(config)
    assert "4 solved" in cli("run", old.with_name("other.yaml"), "-o", old, "--redo").stderr
    assert [run.name for run in coagsurvey.load(old)] == names
    again = cli("run", old.with_name("c.yaml"), "-o", old, "--redo").stderr
    assert "0 solved" in again and "outdated" not in again
    rows = rows_of(old)
    (seeded,) = [row for row in rows if row["t_end"] == 2]
    assert seeded["M2"] == pytest.approx(7411, rel=0.02)
    assert [row["mu"] for row in rows if row["kernel"] != "power"] == [-1 / 3]


@pytest.fixture
def second(tmp_path):
    """Written by version 0.2.0: one run for each of its flaws, and two sound ones."""
    return shutil.copy(ROOT / "tests/fixtures/format2.h5", tmp_path / "out.h5")


def test_the_flaws_of_the_second_release(second):
    status = cli("status", second).stdout
    for flaw in ("wrong widths", "cut the fragments", "runaway front", "inert gel", "the noise"):
        assert status.count(flaw) == 1
    rows = {row["run"][:-13]: row for row in rows_of(second)}
    assert [name for name in rows if not rows[name]["outdated"]] == [
        "mu0_nu0_montecarlo",
        "mu1_nu1",
    ]
    assert rows["mu1over2_nu1"]["gel_mass"] is None and "--redo" in rows["mu1over2_nu1"]["notes"]
    assert rows["mu0_nu0_leaping"]["M0"] == pytest.approx(1 / 1.01, rel=1e-3)


def test_redo_mends_them(second):
    (config := second.with_name("c.yaml")).write_text("""
kernel: constant
params: {coefficient: 1 cm^3/s}
density: 1 g/cm^3
initial: {file: s.csv}
t_end: 1 s
decades: 1
bins_per_decade: 10
""")
    table = "diameter [mm], dN/dD [m-3 mm-1]\n0.1,1000\n0.3,500\n0.5,200\n0.7,100\n"
    second.with_name("s.csv").write_text(table)
    second.with_name("other.yaml").write_text("{mu: 1, nu: 1, decades: 1}")
    done = cli("run", second.with_name("other.yaml"), "-o", second, "--redo").stderr
    assert "5 solved" in done and "only from the config that made it" in done
    done = cli("run", config, "-o", second, "--redo").stderr
    assert "1 solved" in done and "outdated" not in done
    runs = {run.name[:-13]: run for run in coagsurvey.load(second)}
    assert runs["mu1over2_nu1"].moment(1)[-1] == pytest.approx(0.1337, rel=3e-3)
    assert runs["formula_mu0_nu0"].moment(0)[-1] == pytest.approx(1e6, rel=0.02)
    assert runs["constant_mu0_nu0"].moment(0)[0] == pytest.approx(360)


def test_kernels_and_starts_that_the_third_release_did_not_examine(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/unexamined.h5", tmp_path / "out.h5")
    rows = {(row["kernel"][:9], row["t_end"]): row for row in rows_of(path)}
    parity, trace = rows["1 + 0.5 *", 40], rows["power", 1e10]
    assert parity["M2"] is trace["M0"] is None and "--redo" in parity["notes"]
    assert trace["tau"] == pytest.approx(0, abs=2 * trace["tau_err"])
    assert rows["1 + 0.5 *", 0.01]["M2"] == pytest.approx(1.015, abs=1e-3)
    assert rows["power", 1]["M2"] is None and "rare heavy" in rows["power", 1]["notes"]
    assert rows["(i + j) *", 1]["regime"] == "unknown"
    assert (rows["(i * j) *", 1]["regime"], rows["(i * j) *", 1]["lambda"]) == ("gelling", 1.5)

    (config := tmp_path / "c.yaml").write_text("{mu: 0, nu: 0, decades: 1}")
    assert "4 solved" in cli("run", config, "-o", path, "--redo").stderr
    (trace,) = [row for row in rows_of(path) if row["t_end"] == 1e10]
    assert trace["M0"] == pytest.approx(2e-10, abs=2 * trace["M0_err"])
