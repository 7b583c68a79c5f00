"""Logs and scans on one clock."""

import datetime
import math

import instruments
import numpy as np
import pytest
from helpers import cli, rows_of
from instruments import aim

from coagsurvey import InputError, solve
from coagsurvey.config import case_from_keywords

SCANS = aim(stamps=("03/14/24,11:00:00", "03/14/24,11:30:00", "03/14/24,12:00:00"))
DATED = ("2024-03-14 09:00", "2024-03-14 11:00", "2024-03-14 13:00")
MODE = {"lognormal": {"number": "1e3 /cm^3", "median_diameter": "80 nm", "gsd": 1.5}}


@pytest.fixture
def settings(tmp_path):
    def with_files(stamps=DATED, title="time", scans=SCANS, dates=None, **more):
        """The sink's rate is 0, 0 and 2e-3 /s at the log's three times."""
        rows = "".join(f"{stamp},{k}\n" for stamp, k in zip(stamps, (0, 0, 2e-3), strict=True))
        (tmp_path / "log.csv").write_text(f"{title},k [1/s]\n{rows}")
        log = {"file": tmp_path / "log.csv", "dates": dates}
        found = {"kernel": "none", "sink": "k", "params": {"k": log}, "density": "1 g/cm^3"}
        if scans is None:
            return found | {"initial": MODE, "t_end": "1 h"} | more
        (tmp_path / "s.txt").write_text(scans, encoding="utf-8")
        return found | {"measured": {"file": tmp_path / "s.txt"}} | more

    return with_files


def read(settings):
    """Return the log's times, those of the scans, and the warnings."""
    warnings = []
    case = case_from_keywords(settings, warnings.append)
    log = [time for time, _ in case.record["params"]["k"]["linear"]]
    return log, case.measured and case.measured.times.tolist(), " ".join(warnings)


def test_the_model_takes_the_rates_of_the_scans_own_time(settings):
    run = solve(**settings(start_time="2024-03-14 11:00"))
    assert run.moment(0)[-1] / run.moment(0)[0] == pytest.approx(math.exp(-1.8), rel=1e-4)


def test_without_it_each_file_keeps_its_own_zero_and_a_warning_says_so(settings):
    log, scans, warnings = read(settings())
    assert log == [0, 7200, 14400] and scans == [0, 1800, 3600]
    assert "2024-03-14 09:00" in warnings and "03/14/24 11:00:00" in warnings
    assert "`start_time`" in warnings
    same = [stamp.replace("11:", "12:").replace("09:", "11:") for stamp in DATED]
    assert not read(settings(same))[2] and not read(settings((0, 1, 2), "time [h]"))[2]


def test_an_initial_scan_has_a_clock_too(settings, tmp_path):
    given = settings(t_end="1 h")
    given["initial"] = given.pop("measured") | {"scan": 2}
    assert "s.txt at 03/14/24 11:30:00" in read(given)[2]
    assert read(given | {"start_time": "2024-03-14 11:30"}) == ([-9000, -1800, 5400], None, "")
    assert "taken at t = 30 min" in read(given | {"start_time": "2024-03-14 11:00"})[2]


@pytest.mark.parametrize(
    ("stamps", "title", "start"),
    [
        (DATED, "time", datetime.datetime(2024, 3, 14, 11)),
        (DATED, "time", "14 Mar 2024 11:00 AM"),
        (("09:00", "11:00", "13:00"), "time", "2024-03-14T11:00"),
        (("09:00", "11:00", "13:00"), "time", "11:00"),
        (("23:00", "01:00", "03:00"), "time", "2024-03-15 01:00"),
        (("05/02/24 09:00", "05/02/24 11:00", "05/02/24 13:00"), "time", "2024-02-05 11:00"),
        (("05/02/24 09:00", "05/02/24 11:00", "05/02/24 13:00"), "time", "2024-05-02 11:00"),
        ([f"{stamp}Z" for stamp in DATED], "time", "2024-03-14 13:00+02:00"),
        ((5, 7, 9), "time [h]", "7 h"),
        ((-2, 0, 2), "time [h]", "2024-03-14 11:00"),
        (("10:00", "130:00", "250:00"), "time [mm:ss]", "130 min"),
    ],
)
def test_kinds_of_clock(settings, stamps, title, start):
    assert read(settings(stamps, title, None, start_time=start)) == ([-7200, 0, 7200], None, "")


def test_scans_before_the_start_are_left_out_and_later_ones_need_a_start(settings):
    _, scans, warnings = read(settings(start_time="2024-03-14 11:30"))
    assert scans == [0, 1800] and "1 of the measurements lie before start_time" in warnings
    with pytest.raises(InputError, match="t = 120 min, which its file gives as 03/14/24 11:00:00"):
        read(settings(start_time=DATED[0]))
    assert read(settings(start_time=DATED[0], initial=MODE))[1] == [7200, 9000, 10800]
    assert (
        "is taken as the initial condition" in read(settings(start_time="2024-03-14 10:59:58"))[2]
    )


def test_a_fast_sizer_counts_its_seconds_from_the_date_above_them(settings):
    stamps = [f"2021-11-22 11:{minute}" for minute in (38, 48, 58)]
    given = settings(stamps, scans=instruments.fmps())
    assert "`start_time`" in read(given)[2]
    assert read(given | {"start_time": stamps[1]}) == ([-600, 0, 600], [0, 150, 450], "")
    foreign = settings(stamps, scans=instruments.fmps().replace("november", "oktober"))
    with pytest.raises(InputError, match="its own start, '22. oktober.*is not understood"):
        read(foreign | {"start_time": stamps[1]})


@pytest.mark.parametrize("title", ["time [mm:ss]", "Elapsed (min:sec)", "time\nmm:ss"])
def test_minutes_and_seconds(settings, title, tmp_path):
    given = settings(("00:00", "10:00", "75:30.5"), title, None)
    if "\n" in title:
        (tmp_path / "log.csv").write_text("time,k\nmm:ss,1/s\n00:00,0\n10:00,0\n75:30.5,1\n")
    assert read(given)[0] == [0, 600, 4530.5]


def test_the_year_may_come_first(settings):
    stamps = ("24/05/06 23:30", "24/05/07 00:30", "24/05/07 01:30")
    with pytest.raises(InputError, match="line 3: .*`dates: day-first` or `dates: year-first`"):
        read(settings(stamps, scans=None))
    assert read(settings(stamps, scans=None, dates="year-first"))[0] == [0, 3600, 7200]
    assert read(settings(stamps, scans=None, dates="day-first"))[0][1] > 3e7


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"start_time": "0 s"}, "are dates, so start_time must be a date"),
        ({"start_time": "11:00"}, "are dates, so start_time must be a date"),
        ({"start_time": "noon"}, "is no date and time"),
        ({"start_time": "05/02/24 11:00"}, "has no clear order"),
        ({"start_time": "3 kg"}, "start_time is a mass"),
        ({"start_time": "2024-03-14 13:00", "initial": MODE}, "under two measurements"),
        ({"stamps": ("0:00", "10:00", "20:00"), "title": "time [min]"}, "or minutes and seconds"),
        ({"stamps": ("0:00", "10:00", "45:00")}, "or minutes and seconds"),
        ({"stamps": ("0:00:00",) * 3, "title": "time [mm:ss]"}, "is not in minutes and seconds"),
        ({"scans": instruments.station(), "start_time": DATED[0]}, "days of the year"),
    ],
)
def test_refusals(settings, more, message):
    with pytest.raises(InputError, match=message):
        read(settings(**more))


def test_a_start_time_with_no_file_is_refused():
    with pytest.raises(InputError, match="it is for files that have times"):
        solve(mu=0, nu=0, start_time="0 s")


def test_it_is_an_axis_and_is_stored(settings, tmp_path):
    settings(scans=None)
    config = {"kernel": "none", "sink": "k", "params": {"k": {"file": "log.csv"}}, "initial": MODE}
    config |= {"t_end": "1 h", "density": "1 g/cm^3", "start_time": list(DATED[:2])}
    (tmp_path / "c.yaml").write_text(str(config))
    cli("run", tmp_path / "c.yaml", "-o", tmp_path / "out.h5", "-j", 1)
    found = {row["problem"]["start_time"]: row["number"] for row in rows_of(tmp_path / "out.h5")}
    assert [found[start] for start in DATED[:2]] == pytest.approx(1e9 * np.exp([0, -1.8]), rel=1e-3)
    # The runs differ in a history, which their labels show as text.
    assert "number" in cli("plot", tmp_path / "out.h5", "--figure", "number", cwd=tmp_path).stdout
