"""Runs that are set against measurements."""

import json
import math

import numpy as np
import pytest
from experiments import Chamber
from helpers import cli, rows_of
from scipy.special import ndtr

from coagsurvey import InputError, analyze, load, solve
from coagsurvey.config import case_from_keywords

CHAMBER = Chamber(scans=5, per_decade=32)
EDGES = np.geomspace(10, 1000, 41)  # in nm
LOSS = {"kernel": "none", "sink": "1e-3 /s", "density": "2 g/cm^3"}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A config of the true model, with scans that have no noise."""
    path = tmp_path_factory.mktemp("clean") / "scans.csv"
    CHAMBER.write(path, CHAMBER.numbers(16))
    return {key: value for key, value in CHAMBER.config(path, []).items() if value}


def test_the_true_model_matches_the_independent_solver(clean):
    row = analyze(run := solve(**clean))
    assert run.scan_time.tolist() == [0, 600, 1200, 1800, 2400] and run.t[-1] == 2400
    assert run.measured.shape == run.modelled.shape == (5, 64)
    assert run.modelled[0] == pytest.approx(run.measured[0], abs=2e-3 * run.measured.max())
    by_hand = np.abs(run.modelled - run.measured)[1:].sum() / run.measured[1:].sum()
    assert row["misfit"] == pytest.approx(by_hand) and row["misfit"] < 3e-3
    assert row["misfit_err"] < 1e-3


def test_the_start_is_the_first_scan(clean):
    alone = {key: value for key, value in clean.items() if key != "measured"}
    other = solve(**alone, initial=clean["measured"] | {"scan": 2}, t_end="1800 s")
    run = solve(**clean | {"measured": clean["measured"] | {"scan": 2}})
    assert run.moments[-1] == pytest.approx(other.moments[-1], rel=1e-5)


def decaying(path, title="number [1/cm^3]", order=0, scale=1.0, rows=(0, 300, 900)):
    """A lognormal mode that is lost at 1e-3 /s, in channels with edges."""
    shares = np.diff(ndtr(np.log(EDGES / 80) / 0.35 - order * 0.35))
    amounts = scale * shares * (80**order * math.exp((order * 0.35) ** 2 / 2))
    titles = (f"{low:.6g}-{high:.6g}" for low, high in zip(EDGES, EDGES[1:], strict=False))
    lines = ["time [s]," + ",".join(titles)]
    for t in rows:
        row = 100 * shares if "%" in title else amounts * math.exp(-t / 1000)
        lines.append(f"{t}," + ",".join(f"{each:.7g}" for each in row))
    path.write_text("\n".join(lines))
    return {"file": path, "size": "diameter [nm]", "amount": title}


@pytest.mark.parametrize(
    ("title", "order", "scale", "more"),
    [
        ("number [1/cm^3]", 0, 1e4, {}),
        ("number [1/cm^3]", 0, 7, {"number": "1e4 /cm^3"}),
        ("volume [nm^3/cm^3]", 3, 1e4 * math.pi / 6, {}),
        ("volume [%]", 3, 1, {"number": "1e4 /cm^3"}),
    ],
)
def test_amounts_of_any_kind(tmp_path, title, order, scale, more):
    run = solve(**LOSS, measured=decaying(tmp_path / "s.csv", title, order, scale) | more)
    assert run.measured[0].sum() == pytest.approx(1e10, rel=0.01)
    assert analyze(run)["misfit"] < 2e-3


def test_a_wrong_rate_has_its_misfit(tmp_path):
    run = solve(**LOSS | {"sink": "2e-3 /s"}, measured=decaying(tmp_path / "s.csv"))
    data, model = np.exp(-np.outer([1, 2], [0.3, 0.9]))
    assert analyze(run)["misfit"] == pytest.approx(1 - model.sum() / data.sum(), rel=1e-3)


def totals(path, times):
    rows = (f"{t:.9g},{2 / (2 + t):.9g}" for t in times)
    path.write_text("\n".join(["t,number", *rows]))
    return {"file": path}


@pytest.mark.parametrize("count", [9, 3001])
@pytest.mark.parametrize("method", ["bins", "laplace"])
def test_total_numbers(tmp_path, count, method):
    run = solve(
        mu=0, nu=0, method=method, measured=totals(tmp_path / "n.csv", np.linspace(0, 8, count))
    )
    assert run.t[-1] == 8 and run.t.size < 400 and analyze(run)["misfit"] < 3e-5


def test_what_is_left_out_is_said(tmp_path):
    measured = decaying(path := tmp_path / "s.csv", rows=(0, 300, 600, 900))
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:2], lines[2].replace(",", ",x", 1), *lines[3:]]))
    with pytest.warns(UserWarning) as caught:
        run = solve(**LOSS, measured=measured, t_end="700 s")
    said = " ".join(str(each.message) for each in caught)
    assert "scan 2 is left out" in said and "1 measurements after t_end" in said
    assert run.scan_time.tolist() == [0, 600]


def test_refusals(tmp_path):
    scans, numbers = decaying(tmp_path / "s.csv"), totals(tmp_path / "n.csv", [0, 1])
    (bare := tmp_path / "bare.txt").write_text("10 1 2\n20 2 3\n40 1 1")
    (units := tmp_path / "units.csv").write_text("time [s],N [1/cm^3]\n0,5\n1,4")
    for settings, message in [
        ({"measured": "s.csv"}, "needs its file"),
        ({"measured": {"file": tmp_path / "nothing.csv"}}, "cannot read"),
        ({"measured": scans | {"scans": 2}}, "did you mean 'scan'"),
        ({"measured": scans | {"scan": 3}}, "needs 2 to 2,000 scans, and s.csv has 1 from scan 3"),
        ({"measured": scans | {"file": bare}}, "Give `scan_interval`"),
        ({"measured": decaying(tmp_path / "b.csv", rows=(0, 9, 5))}, "line 4: scan 3 is not later"),
        ({"measured": scans, "t_end": "1 s"}, "before the second measurement"),
        ({"measured": {"file": units}}, "give `initial` too"),
        ({"measured": numbers | {"scan": 1}}, "scan is for scans"),
        ({"measured": scans, "initial": {1: 1}, "sink": 1, "density": None}, "t_end has a unit"),
    ]:
        with pytest.raises(InputError, match=message):
            case_from_keywords(LOSS | settings)


def test_a_survey_maps_the_misfit(tmp_path, clean):
    params = clean["params"] | {"factor": [0.3, 0.6, 0.9], "wall": ["6e-6 /s", "6e-5 /s"]}
    (path := tmp_path / "c.yaml").write_text(json.dumps(clean | {"params": params}))
    cli("run", path, "-o", out := tmp_path / "out.h5", "--set", "bins_per_decade=20")
    best = min(rows_of(out), key=lambda row: row["misfit"])
    assert (best["params"]["factor"], best["params"]["wall"]) == (0.6, 6e-5)
    assert load(out)[0].to_xarray().measured.dims == ("scan_time", "channel")
    assert len(cli("plot", out, "--figure", "misfit-map", cwd=tmp_path).stdout.split()) == 1


def test_a_spectrum_that_is_cut_off_by_the_instrument_keeps_its_first_channel(tmp_path):
    rows = (f"{d:.5g},{1e6 / d**2:.6g},{1e6 / d**2:.6g}" for d in np.geomspace(50, 800, 30))
    (path := tmp_path / "s.csv").write_text("\n".join(rows))
    titles = {"size": "diameter [nm]", "amount": "dN/dlogD [1/cm^3]", "scan_interval": "1 min"}
    run = solve(kernel="none", density="1 g/cm^3", measured={"file": path} | titles)
    assert run.modelled.sum() == pytest.approx(run.measured.sum(), rel=2e-3)


@pytest.mark.parametrize(
    ("more", "ending"), [({}, "4a121551ae86"), ({"number": "1e5 /cm^3"}, "6698297207bf")]
)
def test_a_run_keeps_the_name_that_release_0_3_0_gave_it(tmp_path, more, ending):
    """A results file holds its runs by name, so with another name they would be solved again."""
    (tmp_path / "scans.csv").write_text("time [s],10,20,40\n0,1,4,2\n60,1,3,2\n")
    titles = {"size": "diameter [nm]", "amount": "dN/dlogD [1/cm^3]"}
    measured = {"file": str(tmp_path / "scans.csv")} | titles | more
    assert case_from_keywords(LOSS | {"measured": measured}).name == f"none_{ending}"
