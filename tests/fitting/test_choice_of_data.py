"""Leaving scans and channels out of a comparison, and exporting what is left."""

import csv
import json
import shutil

import numpy as np
import pytest
from experiments import Chamber, noisy
from helpers import cli, rows_of

from coagsurvey import InputError, analyze, fit, solve
from coagsurvey.config import case_from_keywords

CHAMBER = Chamber(scans=7, per_decade=16)
CHOICE = {"sizes": ["20 nm", "400 nm"], "skip": [3, 6]}
MIDDLES = np.sqrt(CHAMBER.edges[1:] * CHAMBER.edges[:-1])
WITHIN = (MIDDLES > 20e-9) & (MIDDLES < 400e-9)


@pytest.fixture(scope="module")
def spoilt(tmp_path_factory):
    """A config whose scans 3 and 6 are wrong, and so are its edge channels after the first."""
    numbers = noisy(CHAMBER.numbers(12), np.random.default_rng(0), 1e5, 0.005)
    numbers[[2, 5]] *= 0.3
    numbers[1:, ~WITHIN] = 0.1 * numbers.max()
    CHAMBER.write(path := tmp_path_factory.mktemp("scans") / "s.csv", numbers)
    return CHAMBER.config(path, ["params.factor"]) | {"bins_per_decade": 16}


def with_choice(config, **choice):
    return config | {"measured": config["measured"] | choice}


def test_a_fit_without_the_bad_scans_and_channels_finds_the_truth(spoilt):
    entry = fit(**with_choice(spoilt, **CHOICE))
    assert (
        abs(entry["values"]["params.factor"] - 0.6) < 2.5 * entry["errors"]["params.factor"] < 0.1
    )
    assert entry["describes_data"] and entry["misfit"] < 0.05


def test_the_start_and_the_model_are_those_of_the_whole_file(spoilt):
    whole, part = solve(**spoilt), solve(**with_choice(spoilt, **CHOICE))
    kept = [0, 1, 3, 4, 6]
    assert part.moments[0].tolist() == whole.moments[0].tolist() and part.name != whole.name
    assert part.scan_time.tolist() == whole.scan_time[kept].tolist()
    assert part.modelled == pytest.approx(whole.modelled[kept][:, WITHIN], rel=1e-3)
    assert analyze(part)["misfit"] < analyze(whole)["misfit"] / 2


def test_a_skipped_first_scan_is_still_the_start_unless_there_is_another(spoilt):
    warnings = []
    case = case_from_keywords(with_choice(spoilt, skip=1), warnings.append)
    assert case.measured.times[0] == 0 and "is the initial condition all the same" in warnings[0]
    mode = {"lognormal": {"number": "3e5 /cm^3", "median_diameter": "60 nm", "gsd": 1.5}}
    skipped = with_choice(spoilt, skip={"from": 1, "to": 3, "step": 1})
    assert case_from_keywords(skipped | {"initial": mode}).measured.times[0] == 1800


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"skip": [8]}, "there is no scan 8 to skip"),
        ({"skip": [0]}, "skip: 0 is outside"),
        ({"skip": [2, 3, 4, 5, 6, 7]}, "only one scan that is not skipped"),
        ({"sizes": "10 nm"}, "the smallest and the largest"),
        ({"sizes": [10, 100]}, "of the diameter as in s.csv, has no unit"),
        ({"sizes": ["10 um", "20 um"]}, "none of the channels, which lie from 12.9 nm"),
    ],
)
def test_refusals(spoilt, choice, message):
    with pytest.raises(InputError, match=message):
        case_from_keywords(with_choice(spoilt, **choice))


def test_the_export_of_a_file_whose_name_looks_like_json(spoilt, tmp_path):
    shutil.copy(spoilt["measured"]["file"], tmp_path / "[x] name.csv")
    config = with_choice(spoilt, **CHOICE, file="[x] name.csv")
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    cli("run", tmp_path / "c.yaml", "-o", out := tmp_path / "out.h5", "-j", 1)
    rows = list(csv.DictReader(cli("export", out, "--measured").stdout.splitlines()))
    later = np.array([[row["measured"], row["modelled"]] for row in rows[WITHIN.sum() :]], float)
    misfit = np.abs(np.diff(later)).sum() / later[:, 0].sum()
    assert misfit == pytest.approx(rows_of(out)[0]["misfit"])
    last = json.loads(cli("export", out, "--measured", "--time", "1 h", "--format", "json").stdout)
    assert [row["diameter"] for row in last] == pytest.approx(MIDDLES[WITHIN], rel=1e-3)
    assert {row["time"] for row in last} == {3600}


def test_runs_that_differ_in_their_data_are_told_apart_in_the_export(spoilt, tmp_path):
    config = spoilt | {"measured": [spoilt["measured"] | {"skip": scan} for scan in (2, 3)]}
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    cli("run", tmp_path / "c.yaml", "-o", out := tmp_path / "out.h5", "-j", 1)
    rows = json.loads(cli("export", out, "--measured", "--format", "json").stdout)
    assert len({row["measured.file"] for row in rows}) == 2 and rows[0]["measured"] > 0


@pytest.mark.filterwarnings("ignore:the model does not")
def test_a_fit_whose_only_free_value_changes_nothing(tmp_path):
    (tmp_path / "n.csv").write_text("time,number\n0,1\n1,0.7\n2,0.5\n3,0.4\n")
    settings = {"kernel": "1 + where(i + j > 1e9, b, 0)", "decades": 2, "bins_per_decade": 12}
    entry = fit(**settings, measured={"file": tmp_path / "n.csv"}, fit={"params.b": [1, 2]})
    assert entry["values"] == {"params.b": None} and entry["misfit"] < 0.1
    assert entry["notes"].startswith("No params.b: the data do not fix it.")
    assert "failed" not in entry["notes"] and "NaN" not in json.dumps(entry)
