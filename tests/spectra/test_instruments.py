"""Measured spectra, in the layouts that instruments and spreadsheets give them."""

import logging
import math
import random

import instruments
import numpy as np
import pytest
from helpers import cli
from instruments import EDGES, GAINS, GSD, MEDIAN, NUMBER, TIMES, aim, aps, between, text

from coagsurvey import InputError
from coagsurvey.config import read_config
from coagsurvey.spectra.scans import Hints, read_scans

UNTITLED = "size: 'diameter [m]', amount: 'dN/dlogD [1/m^3]'"
FAMILIES = {
    "rows": aim(),
    "columns": aim(columns=True),
    "AIM 11": aim(version=11),
    "per channel": aim(units="Concentration (DW)"),
    "dw": aim(units="dw", columns=True),
    "per cent": aim(units="% Concentration"),
    **{weight: aim(weight) for weight in instruments.WEIGHTS},
    "mass in columns": aim("Mass", "dw", columns=True),
    "NanoScan": instruments.nanoscan(),
    "Grimm": instruments.grimm(),
    "cumulative": instruments.grimm(cumulative=True),
    "FMPS": instruments.fmps(),
    "with raw data": instruments.aim_with_raw_data(),
    "station": instruments.station(),
}


@pytest.fixture
def read(tmp_path):
    def read_start(content, beside="", more="density: 1 g/cm^3", *assignments):
        (tmp_path / "s.txt").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        config = f"kernel: none\nt_end: 1 s\ninitial: {{file: s.txt, {beside}}}\n{more}"
        (tmp_path / "c.yaml").write_text(config)
        cases = read_config(tmp_path / "c.yaml", assignments)
        return cases[0] if len(cases) == 1 else cases

    return read_start


def moments(case, density=1000):
    """The sums of 1, D and D^3, per cm^3 and in nm."""
    unit, start = case.record["mass_unit"] / (density * math.pi / 6 * 1e-27), case.problem.initial
    return [case.record["number_unit"] / 1e6 * unit**k * start.moment(k) for k in (0, 1 / 3, 1)]


def exact(gain=1.0):
    return [gain * between([1, 1e5], power)[0] for power in (0, 1, 3)]


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_gives_the_spectrum_and_the_times(read, tmp_path, caplog, name):
    found = moments(read(FAMILIES[name], "scan: 2"))
    assert found[0] == pytest.approx(0.8 * NUMBER, rel=1e-3)  # the sizes have three digits
    assert found == pytest.approx(exact(0.8), rel=0.04 if name == "NanoScan" else 0.01)
    assert read_scans(tmp_path / "s.txt", Hints()).times == pytest.approx(TIMES)
    assert all("open channel '>0.9 µm'" in each.message for each in caplog.records)


@pytest.mark.parametrize(
    "saved",
    [
        lambda t: t.encode("cp1252"),
        lambda t: t.encode("cp1252").replace(b"\xb3", b"?"),
        lambda t: t.replace("\n", "\r\n").encode("utf-16"),
        lambda t: t.replace(",", "\t").replace(".", ","),
        lambda t: t.replace(",", ";").replace(".", ",").replace("\n", ";;\n;\n"),
        lambda t: "".join('"' + line.replace(",", '","') + '"\n' for line in t.splitlines()),
    ],
    ids=lambda _: "",
)
@pytest.mark.parametrize("name", ["Volume", "columns", "AIM 11", "Grimm", "FMPS"])
def test_a_file_saved_again_reads_the_same(read, name, saved):
    assert read(saved(FAMILIES[name])).name == read(FAMILIES[name]).name


def test_what_was_read_is_said(read, caplog):
    caplog.set_level(logging.INFO, "coagsurvey")
    read(aim("Mass"))
    report, warning = (record.getMessage() for record in caplog.records)
    assert report.startswith("s.txt: scan 1 of 3 (09/21/17 23:55:00), 128 channels of diameter")
    assert "from 10 nm to 1000 nm, as dM/dlogD: 3.37" in report and "file states 3.37" in report
    assert "a number of 499" in report and "the first of its 3 scans is taken" in warning


def test_a_total_that_differs_from_the_files_is_a_warning(read, caplog):
    read(aim().replace("dw/dlogDp", "dw"), "scan: 1")
    assert "add up to 320000 cm⁻³, and the file states 5000 cm⁻³" in caplog.text


@pytest.mark.parametrize("form", ["dN/dlogDp", "dN", "Raw Counts"])
def test_an_aerodynamic_diameter_is_converted(read, caplog, form):
    found = moments(read(aps(form), "scan: 3", "density: 4 g/cm^3"), density=4000)
    assert found == pytest.approx(np.multiply(exact(0.5), [1, 5, 125]), rel=3e-3)
    assert "the open channel '<0.1' is left out" in caplog.text


def test_an_aggregate_falls_like_the_drop_of_its_aerodynamic_diameter(read):
    more = "density: 2 g/cm^3\nfractal_dimension: 2.4\nprimary_diameter: 50 nm"
    case = read("aerodynamic diameter [um], number [1/cm3]\n2, 5\n", more=more)
    mass = case.record["mass_unit"]
    outer = 50e-9 * (mass / (2000 * math.pi / 6 * 50e-9**3)) ** (1 / 2.4)
    assert mass / outer == pytest.approx(1000 * math.pi / 6 * 2e-6**2, rel=1e-9, abs=0)


def test_a_file_without_titles(read, tmp_path):
    case = read(instruments.untitled(), f"{UNTITLED}, scan: 3, scan_interval: 7 min")
    assert moments(case) == pytest.approx(exact(0.5), rel=3e-3)
    spaced = "# two scans\n" + instruments.untitled().replace("\t", "  ").replace(".", ",")
    assert read(spaced, f"{UNTITLED}, scan: 3").name == case.name


def test_scans_are_an_axis_and_can_be_set(read, caplog):
    cases = read(aim(), "scan: {from: 1, to: 3, step: 1}")
    assert [moments(case)[0] for case in cases] == pytest.approx(np.multiply(GAINS, NUMBER), 1e-4)
    assert read(aim(), "", "density: 1 g/cm^3", "initial.scan=2").name == cases[1].name
    assert not caplog.text


def table(header, *columns, delimiter=","):
    return header + "\n" + text(zip(*columns, strict=True), delimiter)


LOW, HIGH, COUNTS, VOLUMES = EDGES[:-1], EDGES[1:], between(EDGES), math.pi / 6 * between(EDGES, 3)
RANGES = [f"{low}-{high}" for low, high in zip(LOW, HIGH, strict=True)]
DECADES, MIDDLES = np.log10(HIGH / LOW), np.sqrt(LOW * HIGH)
SIZES, FINE = instruments.channels(32)
SPHERES = math.pi / 6 * SIZES**3 * FINE
PLAIN = [
    table("lower [nm], upper [nm], number [1/cm3]", LOW, HIGH, COUNTS),
    table("dN [cm-3];r_max (nm);r_min (nm)", COUNTS, HIGH / 2, LOW / 2, delimiter=";"),
    table("diameter [nm], number [1/cm3]", RANGES[::-1], COUNTS[::-1]),
    table("Dp [nm]  dN/dlogDp [1/cm3]", RANGES, COUNTS / DECADES, delimiter="  "),
    table("d [nm], width, dN/dD [cm-3 nm-1]", (LOW + HIGH) / 2, HIGH - LOW, COUNTS / (HIGH - LOW)),
    table("Dp [nm], dlogDp, dN/dlogDp [1/cm3]", MIDDLES, DECADES, COUNTS / DECADES),
    table("lower [nm], upper [nm], dV/dlogD [nm3/cm3]", LOW, HIGH, VOLUMES / DECADES),
    table("lower,upper,mass\nnm,nm,ug/m3", LOW, HIGH, 1e-9 * VOLUMES),
    table("diameter [nm], dV/dlnD [um^3/cm^3]", SIZES, 32e-9 / math.log(10) * SPHERES),
    table("radius [nm], dM/dlogr [µg/m³]", SIZES / 2, 32e-9 * SPHERES),
    table("diameter [nm], dS/dlogD [nm2/cm3]", SIZES, 32 * math.pi * SIZES**2 * FINE),
    table("d [nm], dN/dlogD [cm-3], dV/dlogD [um3/cm3]", SIZES, 32 * FINE, SPHERES),
    table("time [min]," + ",".join(f"{r} nm" for r in RANGES), [0], *COUNTS[:, None]).replace(
        "time", "dN [cm-3]\ntime"
    ),
]


@pytest.mark.parametrize("content", PLAIN, ids=lambda content: content[:40])
def test_plain_tables(read, content):
    assert moments(read(content)) == pytest.approx(exact(), rel=0.01)


@pytest.mark.parametrize(
    "content",
    [
        table("diameter [nm], volume [%]", SIZES, 100 * SPHERES / SPHERES.sum()),
        table("Diameter (nm),% Volume", RANGES, [f"{v:.7%}" for v in VOLUMES / VOLUMES.sum()]),
        table("lower [nm], upper [nm], mass [%]", LOW, HIGH, 100 * VOLUMES / VOLUMES.sum()),
        table("diameter [nm], number [%]", SIZES, 100 * FINE / NUMBER),
    ],
    ids=lambda content: content[:40],
)
def test_per_cent_needs_a_total(read, content):
    with pytest.raises(InputError, match="per cent.*`number` or its `total_mass`"):
        read(content)
    mass = f"total_mass: {math.pi / 6 * exact()[2] * 1e-9} ug/m^3"
    for total, kept in (("number: 5000 /cm^3", 0), (mass, 2)):
        case = read(content, total)
        assert moments(case) == pytest.approx(exact(), rel=0.01) and case.problem.initial.modes
        assert moments(case)[kept] == pytest.approx(exact()[kept], rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_each_channel_keeps_its_count_between_random_edges(read, seed):
    draw = np.random.default_rng(seed)
    edges = 10 * np.exp(draw.uniform(0.05, 0.7, 12).cumsum()).round(3)
    counts, kept = draw.integers(1, 1000, 11).astype(float), np.arange(11) != 4  # with a gap
    content = table(
        "lower [nm], upper [nm], number [1/m3]", edges[:-1][kept], edges[1:][kept], counts[kept]
    )
    case = read(content, more="density: 1 g/cm^3\nfractal_dimension: 2\nprimary_diameter: 50 nm")
    (mode,) = case.problem.initial.modes
    masses = case.problem.scales.material.mass(1e-9 * edges) / case.record["mass_unit"]
    found = case.record["number_unit"] * mode.shape.shares(masses / mode.scale, 0)
    assert found == pytest.approx(counts * kept, abs=1e-4)


@pytest.mark.parametrize(
    ("stamps", "order", "times"),
    [
        ("05/02/2026 10:00|05/02/2026 10:06|05/02/2026 11:00", None, [0, 360, 3600]),
        ("12.06.17 23:59|13.06.17 00:00|13.06.17 00:01", None, [0, 60, 120]),
        ("12/01/26 00:00|12/01/26 00:01|01/02/26 00:00", None, [0, 60, 20 * 86400]),
        ("05/02/26 23:59|06/02/26 00:00|06/02/26 00:01", "day-first", [0, 60, 120]),
        ("05/02/26 00:00|06/02/26 00:00|06/02/26 00:01", "month-first", [0, 2678400, 2678460]),
        (
            "2026-02-05T23:59:00Z|2026-02-06T02:00:00+02:00|2026-02-06T00:00:01.5Z",
            None,
            [0, 60, 61.5],
        ),
        ("28-Feb-2024 11:59 PM|29-Feb-2024 12:00 AM|29-Feb-2024 12:00 PM", None, [0, 60, 43260]),
        (" 23:59:00| 00:00:00| 00:01:00", None, [0, 60, 120]),
        ("soon 1|later 2|never 3", None, None),
    ],
)
def test_dates(tmp_path, stamps, order, times):
    stamps = [",".join(stamp.replace("T", " ").split(" ", 1)) for stamp in stamps.split("|")]
    (tmp_path / "s.txt").write_text(aim(stamps=stamps), encoding="utf-8")
    assert read_scans(tmp_path / "s.txt", Hints(dates=order)).times == times


def spoilt(content, line, cell, new):
    rows = [row.split(",") for row in content.splitlines()]
    rows[line - 1][cell] = new
    return text(rows)


DOUBTFUL = aim(stamps=("05/02/26,23:59", "06/02/26,00:00", "06/02/26,00:01"))


@pytest.mark.parametrize(
    ("content", "beside", "message"),
    [
        (DOUBTFUL, "", "line 8: '06/02/26 00:00' may have the day first.*dates: day-first"),
        (spoilt(aim(), 8, 40, "oops"), "scan: 2", "line 8: 'oops' is not a number"),
        (spoilt(aim(), 8, 40, ""), "scan: 2", "line 8: a cell is empty"),
        (spoilt(aim(columns=True), 50, 1, "-4"), "", "line 50: a negative amount"),
        (spoilt(aim(columns=True), 50, 0, "4l.2"), "", "line 50: '4l.2' stands among the sizes"),
        (spoilt(aim(), 6, 40, "x"), "", "line 6: 'x' stands among the sizes"),
        (aim()[:-400], "scan: 3", "line 9: a cell is empty"),
        (aim() + aim("Volume"), "", "line 15: other channels begin|change from 'Number'"),
        (aim(), "scan: 4", "there is no scan 4: s.txt holds 3"),
        (aim(), "scan: 0", "line 3: scan: 0 is outside"),
        (aim(), "scans: 1", "line 3: .*did you mean 'scan'"),
        (aim(), "time: 1 h", "time is for one of our results files"),
        (aim(), "number: 1 /cm^3, total_mass: 1 g/m^3", "just one of"),
        (aim(), "number: 5", "number has no unit"),
        (aim(units="Cum. Concentration"), "", "Export them as dW/dlogDp"),
        (aim(units="Raw Counts"), "", "its amounts are 'Raw Counts'"),
        (aim("Mass").replace("Density", "Rho"), "", "not the density"),
        (aps("dM/dlogDp", density=2), "", "Export it by number"),
        (instruments.untitled(), "", "`size: diameter .nm.` and `amount: "),
        (instruments.untitled(), "size: 'diameter [m]'", "give `amount: "),
        (instruments.untitled(), "size: big", "line 3: size: 'big' is not understood"),
        (instruments.untitled(), f"{UNTITLED}, scan_interval: 5", "scan_interval has no unit"),
        ("lower [nm],upper [nm],dN [cm-3]\n1,3,1\n2,4,1\n", "", "line 3: a channel overlaps"),
        ("lower [nm],upper [nm],dN [cm-3]\n3,1,1\n", "", "line 2: a channel must run"),
        ("lower [nm],upper [kg],dN [cm-3]\n1,3,1\n", "", "line 1: 'upper .kg.' is no diameter"),
        ("d [nm],dN/dlogD [cm-3]\n1,1\n1e300,1\n", "", "line 3: 1e300 is outside the limits"),
        ('"d [nm],N\num,\n1,2', f"{UNTITLED}, scans: columns", "quotation mark"),
        ("d [nm],dV/dlogD [kg]\n1,1\n2,1\n", "", "line 1: the amount is a mass"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_input_is_named(read, content, beside, message):
    with pytest.raises(InputError, match=message):
        read(content, beside)


def test_a_fault_in_another_scan_is_a_warning(read, caplog):
    assert read(aim()[:-400], "scan: 2").name == read(aim(), "scan: 2").name
    fault = "line 9: a cell is empty. Put a number there."
    assert f"scan 3 cannot be read because of {fault}" in caplog.text


def test_a_row_of_averages_is_no_scan(read, caplog):
    read(aim() + aim().splitlines()[-1].replace("3", "Average", 1))
    assert "of its 3 scans" in caplog.text and "line 10, 'Average', is not taken" in caplog.text


def test_channels_beyond_a_scans_range_are_left_out_and_said(read, caplog):
    case = read(spoilt(spoilt(aim(), 7, 5, ""), 7, 6, ""), "scan: 1")
    assert len(case.record["initial"][0]["file"]["diameter"]) == 126
    assert "2 channels at the ends have no value" in caplog.text


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_file_is_read_or_refused(read, seed):
    draw, outcomes = random.Random(seed), set()
    for _ in range(25):
        content = draw.choice([*FAMILIES.values(), aps(), *PLAIN])
        at = draw.randrange(draw.choice([min(len(content), 400), len(content)]))
        junk = draw.choice(["", ",", "\n", '"', "0", "-", "e999", "nan", "<", "%", " ", "\t", "µ"])
        try:
            start = read(
                content[:at] + junk + content[at + draw.choice([0, 1, 9, 9999]) :]
            ).problem.initial
            outcomes.add(0 < start.moment(1) < math.inf)
        except InputError as error:
            outcomes.add("s.txt" in str(error) and "refused")
    assert outcomes == {True, "refused"}


def test_the_command_labels_the_scans(read, tmp_path):
    read(aim(), "scan: [1, 3]")
    said = cli("run", tmp_path / "c.yaml", "-o", tmp_path / "out.h5", "-j", 1).stderr
    assert "scan 3 of 3" in said and "Warning" not in said
    table = cli("analyze", tmp_path / "out.h5").stdout.replace("sha256 ", "")
    _, header, units, first, last, *_ = table.splitlines()
    assert header.split()[1:4] == ["initial.scan", "initial.file", "number"]
    assert units.split()[0] == "cm⁻³"
    assert [row.split()[1] for row in (first, last)] == ["1", "3"]
    assert float(first.split()[5].partition("(")[0]) == pytest.approx(MEDIAN, rel=2e-3)
    assert float(last.split()[6].partition("(")[0]) == pytest.approx(GSD, rel=2e-3)
