"""Histories as people state them: typed out, and as logs."""

import json
import math

import h5py
import numpy as np
import pytest
from helpers import cli

from coagsurvey import InputError, load, solve
from coagsurvey.config import case_from_keywords, read_config

START = {"monodisperse": {"number": "1 /cm^3", "diameter": "1 um"}}
BOX = {"kernel": "none", "initial": START, "density": "1 g/cm^3", "t_end": "1 h"}
LOGGED = {"linear": [[0, 101325], [90, 100050], [3600, 99000]]}
CLEAN = "time [s], flow [L/min], pressure [hPa]\n0, 1, 1013.25\n90, 1, 1000.5\n3600, 2, 990\n"


def history(value):
    params = {"pressure": value, "k": "1e-9 /(Pa s)"}
    return case_from_keywords(BOX | {"sink": "k * pressure", "params": params}).record["params"][
        "pressure"
    ]


def from_log(folder, text, encoding="utf-8", **more):
    (folder / "log.csv").write_bytes(text.encode(encoding))
    return history({"file": folder / "log.csv"} | more)


@pytest.mark.parametrize(
    "typed",
    [
        {0: "1 atm", "1.5 min": "1000.5 hPa", "1 h": "99 kPa"},
        [["0 s", "1 atm"], ["90 s", "100050 Pa"], ["60 min", "990 mbar"]],
    ],
)
def test_typed_out(typed):
    assert history({"Linear": typed}) == LOGGED


@pytest.mark.parametrize(
    ("text", "more"),
    [
        (CLEAN, {}),
        (CLEAN.replace("\n", "\r\n"), {"encoding": "utf-16"}),
        (CLEAN.replace(",", ";").replace(".", ","), {"encoding": "utf-8-sig"}),
        (CLEAN.replace(", ", "\t"), {}),
        (CLEAN.upper(), {}),
        ("Chamber 3, pressure test\n\n# " + CLEAN.replace(",", " "), {}),
        ('"t (min)","P (Pa)"\n0,"101,325.0"\n1.5,100050\n60,99000\n', {"column": "P"}),
        ("time_h,Pressure_kPa,\n0,101.325,\n0.025,100.05,\n1,99,\n,,\n", {}),
        ("Time,Pressure\ns,hPa\n0,1013.25\n90,1000.5\n3600,990", {}),
        ("t / s,p / hPa\n0,1013.25\n90,1000.5\n3600,990", {"column": "p / hPa"}),
        ("time,pressure [hPa]\n23:30:00,1013.25\n23:31:30,1000.5\n00:30:00,990", {}),
        (
            "Date;Time;pressure [hPa]\n31.05.2024;23:30;1013,25\n31.05.2024;23:31:30;1000,5\n"
            "01.06.2024;00:30;990",
            {},
        ),
    ],
)
def test_a_log_as_it_is_saved(tmp_path, text, more):
    assert from_log(tmp_path, text, **more) == LOGGED


def test_temperatures_in_celsius_and_gaps(tmp_path):
    (tmp_path / "log.csv").write_text("t [s],T [°C]\n0,20\n5,\n7,NaN\n10,-5\n", "utf-8")
    params = {"temperature": {"file": tmp_path / "log.csv", "column": "T"}, "pressure": "1 atm"}
    with pytest.warns(UserWarning, match="2 of its rows, from line 3, have no T"):
        run = solve(**BOX | {"kernel": "fuchs"}, params=params)
    assert run.settings["params"]["temperature"] == {"linear": [[0, 293.15], [10, 268.15]]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column 'pressure'"),
        (CLEAN.replace("pressure", "p"), "Its titles are 'time .s.', 'flow"),
        (CLEAN.replace("flow [L/min]", "pressure [Pa]"), "two columns"),
        (CLEAN.replace("90,", "0,", 1), "line 3: the times must rise"),
        (CLEAN.replace("990", "high"), "line 4: 'high' is not a number"),
        (CLEAN.replace("1000.5", "1000,5"), "line 3: more cells than titles"),
        (CLEAN.replace("hPa", "foo"), "line 1: 'foo' is not a unit"),
        (CLEAN.replace("[s]", "[m]"), "first column, time, is a length"),
        (CLEAN.replace(" [s]", ""), "the times of pressure have no unit"),
        (CLEAN.partition("\n")[0], "has no values of pressure"),
        (CLEAN + "1e9,1,1\n" * 100_200, "limit of 100,000"),
    ],
    ids=range(11),
)
def test_a_bad_log(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        from_log(tmp_path, text)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"0 s": "1 Pa"}, "under `linear` or `stepwise`"),
        ({"linear": "1 Pa"}, "needs times and values"),
        ({"linear": {"2 s": "1 Pa", "1 s": "2 Pa"}}, "must rise, and 1 s does not"),
        ({"linear": {"1 s": "1 Pa", "2 s": 2}}, "2 has no unit"),
        ({"linear": {"1 m": "1 Pa"}}, "a time of pressure is a length"),
        ({"linear": {0: "1 Pa", 5: "1 Pa"}}, "times of pressure have no unit"),
        ({"linear": {0: "1 Pa"}, "stepwise": {0: "1 Pa"}}, "needs one of"),
        ({"file": "missing.csv"}, "cannot read the log"),
    ],
)
def test_a_bad_history(value, message):
    with pytest.raises(InputError, match=message):
        history(value)


def test_a_decimal_comma_is_refused_with_its_line(tmp_path):
    (path := tmp_path / "c.yaml").write_text("kernel: a\nparams:\n  a: {linear: {0: 1,5, 2: 3}}")
    with pytest.raises(InputError, match="line 3: .* decimal comma"):
        read_config(path)


def test_histories_make_an_axis(tmp_path):
    path, out = tmp_path / "c.yaml", tmp_path / "out.h5"
    axis = [{"linear": {0: 1, 1: 3}}, {"stepwise": {0: 1, 1: 3}}, 1]
    path.write_text(json.dumps({"kernel": "a", "params": {"a": axis}, "t_end": 2, "decades": 3}))
    cli("run", path, "-o", out)
    assert sorted(run.moment(2)[-1] for run in load(out)) == pytest.approx([3, 5, 6], rel=1e-5)
    assert "stepwise {0: 1, 1: 3}" in cli("analyze", out).stdout
    assert "linear {0: 1, 1: 3}" in cli("export", out).stdout
    assert "linear {0: 1, 1: 3}" in cli("run", path, "--dry-run").stdout
    with h5py.File(out) as file:
        assert file.attrs["format_version"] == 3


def test_a_log_of_ten_thousand_rows(tmp_path):
    times, rates = np.linspace(0, 3600, 10_000), np.random.default_rng(0).uniform(0, 1e-3, 10_000)
    table, titles = np.c_[times, rates], "time [s],loss [1/s]"
    np.savetxt(tmp_path / "log.csv", table, "%.12g", ",", header=titles, comments="")
    config = BOX | {"sink": "k", "params": {"k": {"file": "log.csv", "column": "loss"}}}
    (path := tmp_path / "c.yaml").write_text(json.dumps(config))
    done = cli("run", path, "-o", tmp_path / "out.h5")
    assert "10,000 values of loss, from t = 0 s to 60 min" in done.stderr
    (run,), spent = load(tmp_path / "out.h5"), np.diff(times) @ (rates[1:] + rates[:-1]) / 2
    assert run.moment(0)[-1] == pytest.approx(1e6 * math.exp(-spent), rel=1e-8)
    assert run.t.size < 300 and len(run.settings["params"]["k"]["linear"]) == 10_000
