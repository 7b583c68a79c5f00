"""Fits, their errors, and the values that they withhold."""

import csv
import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from experiments import Chamber, noisy, random_experiment
from helpers import cli, start, wait_for

from coagsurvey import InputError, SolverError, fit, load
from coagsurvey.fitting.linearization import LinearizedFit
from coagsurvey.fitting.model import Model
from coagsurvey.fitting.noise import propagate_noise
from coagsurvey.tables.fits import FIT_FORMATS

QUICK = {"normalize": False, "decades": 2, "bins_per_decade": 12}
TIMES = np.linspace(0, 6, 31)


def counted(path, numbers=None, noise=0.005):
    """Total numbers: by default those of A = 0.7."""
    numbers = 2 / (2 + 0.7 * TIMES) if numbers is None else numbers
    numbers = numbers * np.random.default_rng(0).normal(1, noise, TIMES.size)
    np.savetxt(path, np.c_[TIMES, numbers], "%.8g", ",", header="time,number", comments="")
    return {"file": str(path)}


@pytest.fixture
def totals(tmp_path):
    return QUICK | {"measured": counted(tmp_path / "n.csv")}


def is_near(entry, name, truth, bars=2.5):
    return abs(entry["values"][name] - truth) < bars * entry["errors"][name]


def test_a_random_experiment_of_the_independent_solver(tmp_path):
    config, truth = random_experiment(1, tmp_path / "scans.csv")
    entry = fit(**config, bins_per_decade=20)
    assert all(is_near(entry, name, value) for name, value in truth.items()), entry
    assert entry["describes_data"] and entry["misfit"] < 0.1


@pytest.mark.parametrize(("counts", "gain"), [(1e4, 0), (1e6, 0.02), (1e5, 0.005)])
def test_the_errors_match_the_scatter_of_a_linear_model(counts, gain):
    """Particles are lost at the rates a + b x, and the first scan is the start."""
    x, t, draw = np.linspace(-1, 1, 24), np.linspace(0, 1, 9)[:, None], np.random.default_rng(0)
    kept, used = np.exp(-t * (1 + x / 2)), np.broadcast_to(t > 0, (9, 24))
    hats = np.array([np.interp(x, np.linspace(-1, 1, 6), row) for row in np.eye(6)])
    misses, alarms = [], 0
    for _ in range(150):
        data = noisy(np.exp(-3 * x * x) * kept, draw, counts, gain)
        model = data[0] * kept
        weights = used / np.sqrt(model)
        slopes = weights * model * np.array([-t + 0 * x, -t * x])
        pull = np.linalg.pinv(slopes.reshape(2, -1).T).reshape(slopes.shape)
        found = np.sum(pull * weights * (data - model), axis=(1, 2))
        left = weights * (data - model) - np.tensordot(found, slopes, 1)
        responses = weights * model * hats[:, None]
        scatter = propagate_noise(
            LinearizedFit(used, weights, model, left, slopes, responses, hats, data[0]), pull
        )
        misses.append(found / scatter.errors)
        alarms += bool(scatter.misdescribed)
    assert (np.mean(np.abs(misses) < 2, axis=0) > 0.9).all() and alarms < 3
    assert (np.std(misses, axis=0) > 0.5).all()  # a few scans cannot rule out a gain


def test_total_numbers_and_the_same_fit_twice(totals):
    settings = totals | {"kernel": "a", "params": {"a": 3}, "fit": {"params.a": [1e-4, 4]}}
    entry = fit(**settings)
    assert is_near(entry, "params.a", 0.7) and entry["errors"]["params.a"] < 0.005
    assert entry["correlation"] == [[1]] and entry["notes"] == "" and entry == fit(**settings)


def test_a_value_within_a_mode_and_one_with_no_guess(totals):
    initial = {"exponential": {"number": 3, "mean_mass": 1}}
    bounds = {"initial.exponential.number": [0.1, 5], "params": {"a": [0, 2]}}
    entry = fit(**totals, kernel="a", initial=initial, fit=bounds)
    assert is_near(entry, "initial.exponential.number", 1) and is_near(entry, "params.a", 0.7)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_values_that_trade_off_are_named_and_withheld(tmp_path, noise):
    kept = np.exp(-0.1 * TIMES)
    measured = counted(tmp_path / "n.csv", kept / (1 + 3.5 * (1 - kept)), noise)
    bounds = {"params.a": [0.1, 10], "params.b": [0.5, 2], "sink": [0.01, 1]}
    entry = fit(**QUICK | {"bins_per_decade": 10}, measured=measured, kernel="a * b", fit=bounds)
    assert entry["values"]["params.a"] is entry["errors"]["params.b"] is None
    assert (
        "No params.a: the data do not fix it, as it trades off against params.b" in entry["notes"]
    )
    assert is_near(entry, "sink", 0.1)


def test_a_value_that_changes_nothing_is_withheld(totals):
    bounds = {"params.a": [0.1, 10], "params.b": [1, 2]}
    entry = fit(**totals, kernel="a + where(i + j > 1e9, b, 0)", fit=bounds)
    assert entry["notes"] == "No params.b: the data do not fix it." and is_near(
        entry, "params.a", 0.7
    )


@pytest.mark.filterwarnings("ignore:the model does not")
def test_a_value_on_a_bound_is_withheld(totals):
    entry = fit(**totals, kernel="a", fit={"params.a": [0.1, 0.5]})
    assert entry["values"] == {"params.a": None} and "its upper bound, 0.5" in entry["notes"]


def test_a_local_minimum_is_left(totals):
    kernel = "0.3 + 0.1 * exp(-(a - 1)^2) + 0.4 * (1 + tanh(a - 8))"
    entry = fit(**totals, kernel=kernel, params={"a": 1.1}, fit={"params.a": [0, 10]})
    assert is_near(entry, "params.a", 8)


def test_two_minima_that_are_as_good(totals):
    entry = fit(**totals, kernel="0.1 + a^2", params={"a": 1}, fit={"params.a": [-2, 2]})
    assert entry["values"] == {"params.a": None} and "fit alike" in entry["notes"]


def test_a_wrong_model_is_warned_of(totals, tmp_path):
    with pytest.warns(UserWarning, match="does not describe"):
        entry = fit(**totals, kernel="none", fit={"sink": [0.01, 1]})
    assert "residuals in the total number" in entry["notes"]
    chamber = Chamber(scans=7, per_decade=16)
    chamber.write(
        path := tmp_path / "s.csv", noisy(chamber.numbers(12), np.random.default_rng(0), 1e5, 0.01)
    )
    config = chamber.config(path, ["params.wall"]) | {"kernel": "0 * factor * fuchs"}
    with pytest.warns(UserWarning, match="does not describe"):
        assert "the spectrum's shape" in fit(**config, bins_per_decade=16)["notes"]


def test_trials_that_fail_do_not_end_it(totals):
    entry = fit(**totals, kernel="a", params={"a": 2}, fit={"params.a": [-3, 3]})
    assert is_near(entry, "params.a", 0.7) and "of the trial runs failed" in entry["notes"]
    with pytest.raises(SolverError, match="every trial run failed"):
        fit(**totals, kernel="a", max_seconds=1e-6, fit={"params.a": [0.1, 3]})


def test_a_worker_that_dies_costs_one_trial(totals, monkeypatch):
    run = Model.run
    monkeypatch.setattr("coagsurvey.runner.shards.usable_cores", lambda: 2)
    monkeypatch.setattr(
        Model, "run", lambda m, t: signal.raise_signal(9) if t.places[0] > 0.9 else run(m, t)
    )
    entry = fit(**totals, kernel="a", fit={"params.a": [0.1, 3]})
    assert is_near(entry, "params.a", 0.7) and "worker process died" in entry["notes"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fit": None}, "needs the key `fit`"),
        ({"measured": None}, "needs the key `measured`"),
        ({"fit": ["params.a"]}, "maps settings to their bounds"),
        ({"fit": {"params.a": 1}}, "needs two bounds"),
        ({"fit": {"params.a": [2, 1]}}, "must rise"),
        ({"fit": {"params.a": ["1 s", "2 m"]}}, "upper bound of params.a is a length"),
        ({"fit": {"params.a": ["1 s", "2 s"]}}, "a bound of params.a is a time"),
        ({"fit": {"params.b": [1, 2]}}, "no kernel here takes params.b"),
        ({"fit": {"a": [1, 2]}}, "write params.a"),
        ({"fit": {"rtol": [1e-5, 1e-3]}}, "no part of the model"),
        ({"fit": {"daughters": [1, 2]}}, "unknown value"),
        ({"fit": {"source": [-1, 2]}}, "outside the limits"),
        ({"fit": {"initial.gamma.shape": [1, 2]}}, "has no initial to change"),
        ({"fit": {f"params.a{k}": [1, 2] for k in range(9)}}, "over the limit of 8"),
        ({"params": {"a": {"linear": {0: 1}}}}, "params.a is not a number"),
        ({"params": {"a": [1, 2]}}, "does one fit"),
        (
            {"method": "montecarlo", "n0": 9, "decades": None, "bins_per_decade": None},
            "without noise",
        ),
    ],
)
def test_refusals(totals, settings, message):
    with pytest.raises(InputError, match=message):
        fit(
            **totals | {"kernel": "a", "params": {"a": 1}, "fit": {"params.a": [0.1, 3]}} | settings
        )


def test_axes_give_a_fit_each_and_ctrl_c_loses_none(totals, tmp_path):
    kernels = ["a", "a * (i + j) / 2", "a * (i * j)^0.1", "a * (i * j)^0.2"]
    config = totals | {"kernel": kernels, "params": {"a": 1}, "fit": {"params.a": [0.1, 3]}}
    (path := tmp_path / "c.yaml").write_text(json.dumps(config | {"decades": 3}))
    process = start("fit", path, "-o", out := tmp_path / "fit.h5")
    wait_for(lambda: [*tmp_path.glob("fit.h5.parts/*.h5")])
    process.send_signal(signal.SIGINT)
    assert process.wait(10) == 130 and load(out)
    done = cli("fit", path, "-o", out, "--format", "json", "-j", 1)
    entries = json.loads(done.stdout)
    assert "already holds" in done.stderr and "fit 2 does not describe the data" in done.stderr
    assert [each["settings"]["kernel"][:5] for each in entries] == ["a", "a * (", "a * (", "a * ("]
    assert min(entries, key=lambda each: each["misfit"]) is entries[0]
    assert entries[0] == fit(**config | {"kernel": "a", "decades": 3})
    assert sorted(run.name for run in load(out)) == sorted(each["run"] for each in entries)
    rows = list(csv.DictReader(FIT_FORMATS["csv"](entries).splitlines()))
    assert float(rows[0]["params.a_err"]) == entries[0]["errors"]["params.a"] and len(rows) == 4
    assert "a * (i + j) / 2" in FIT_FORMATS["table"](entries)
    assert FIT_FORMATS["latex"](entries).count(r"\\") == 5


def test_the_start_up_of_run_knows_nothing_of_it():
    script = "import sys, coagsurvey.cli, coagsurvey.runner.survey; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not [
        name for name in modules if name.startswith(("coagsurvey.fitting", "scipy.optimize"))
    ]


def test_narrow_bounds_do_not_fix_the_value_that_trades_with_them(totals):
    entry = fit(**totals, kernel="a * b", fit={"params.a": [0.1, 3], "params.b": [0.9, 1.1]})
    assert entry["values"] == {"params.a": None, "params.b": None}
