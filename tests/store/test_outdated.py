"""Runs of version 0.1.0 that this one would correct. The fixture is never to be written again."""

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
