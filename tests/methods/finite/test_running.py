import itertools
import time

import numpy as np
import pytest
from helpers import cli, rows_of, start, wait_for

import coagsurvey
from coagsurvey.core.solution import DATASETS

CASE = {"mu": 1 / 3, "nu": 2, "method": "montecarlo", "n0": 3e5, "realizations": 64, "seed": 5}


def test_the_same_bits_after_a_kill_with_two_workers(tmp_path):
    config, out = tmp_path / "one.yaml", tmp_path / "out.h5"
    config.write_text(str(CASE))
    process = start("run", config, "-o", out, "-j", 2, start_new_session=True)
    wait_for(lambda: len(list(tmp_path.glob("out.h5*/*piece*"))) > 1)
    process.kill()
    process.communicate()
    cli("run", config, "-o", out, "-j", 2)
    (stored,), fresh = coagsurvey.load(out), coagsurvey.solve(**CASE)
    for name in DATASETS:
        assert np.array_equal(getattr(stored, name), getattr(fresh, name)), name
    fewer = coagsurvey.solve(**CASE | {"realizations": 3})
    assert np.array_equal(fewer.half_times, fresh.half_times[:3])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n0": 1e15}, "method: leaping"),
        ({"n0": 1e31, "method": "leaping"}, "n0"),
        ({}, "needs n0"),
        ({"n0": 10.5}, "whole"),
        ({"n0": 100, "bins_per_decade": 20}, "takes no bins_per_decade"),
        ({"n0": 100, "leap_tolerance": 0.1}, "leap_tolerance"),
        ({"n0": 100, "gel": "reactive"}, "gel"),
        ({"n0": 100, "source": 1}, "closed system"),
        ({"n0": 100, "initial": {1: 1, 2: 1e-9}}, "none would have"),
        ({"method": "bins", "seed": 1}, "seed"),
        ({"method": "bins", "gel": "reactive"}, "Give n0"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(coagsurvey.InputError, match=words):
        coagsurvey.solve(**{"mu": 1, "nu": 2, "method": "montecarlo"} | settings)


def test_a_sweep_and_its_figures(tmp_path):
    config, out = tmp_path / "sweep.yaml", tmp_path / "out.h5"
    config.write_text("""
mu: 1/3
nu: 2
cases:
  - {method: montecarlo, n0: [1e2, 1e4], realizations: 200}
  - {method: montecarlo, n0: 1e4, t_end: 0.2, realizations: 20}
  - {n_min: 1e-4, decades: 4, t_end: 0.2}
""")
    cli("run", config, "-o", out, "-j", 1)
    (row,) = [row for row in rows_of(out) if row["t_half_exponent"]]
    assert row["n0"] == 1e4
    assert -1.2 < row["t_half_exponent"] < -0.6
    kinds = ["largest-mass", "finite-spectrum", "runaway-times"]
    cli("plot", out, "-o", tmp_path, *(f"--figure={kind}" for kind in kinds))
    assert {path.name.split("_")[0] for path in tmp_path.glob("*.png")} == set(kinds)
    assert "t_half" in cli("analyze", out).stdout


def test_max_seconds_is_for_one_realization(tmp_path, monkeypatch):
    """On a clock that goes on by a second whenever it is read."""
    settings = {"mu": 0, "nu": 0, "method": "montecarlo", "n0": 50, "realizations": 200}
    ticks = itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: next(ticks))
        assert coagsurvey.solve(**settings, max_seconds=20).complete and next(ticks) > 200
    with pytest.raises(coagsurvey.SolverError, match="a realization ran out of time"):
        coagsurvey.solve(**settings, max_seconds=1e-6)
    (tmp_path / "c.yaml").write_text(str(settings | {"max_seconds": 1e-6}))
    assert "a realization ran out of time" in cli("run", "c.yaml", cwd=tmp_path, status=1).stderr
