"""Files that leave something unsaid: the unit of their sizes, or which way round they lie."""

import math
import random

import instruments
import numpy as np
import pytest
from instruments import GAINS, NUMBER, OPS_COUNTS, OPS_EDGES, aim, channels, ops, text

from coagsurvey import InputError, analyze, solve
from coagsurvey.config import case_from_keywords
from coagsurvey.core import limits

TITLES = {"size": "diameter [nm]", "amount": "dN/dlogD [1/cm^3]"}
STILL = {"kernel": "none", "t_end": "1 s", "density": "1 g/cm^3"}
SIZES, COUNTS = channels(8)
AMOUNTS = np.outer(GAINS, 8 * COUNTS)


@pytest.fixture
def read(tmp_path):
    def read_file(content, key="initial", **beside):
        """Return the case and the warnings."""
        path, warnings = tmp_path / "s.txt", []
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        given = {"file": path} | ({"scan": 1} if key == "initial" else {}) | beside
        return case_from_keywords(STILL | {key: given}, warnings.append), " ".join(warnings)

    return read_file


def test_an_optical_sizer_has_micrometres(tmp_path):
    (tmp_path / "s.txt").write_text(ops(), encoding="utf-8")
    row = analyze(solve(**STILL, initial={"file": tmp_path / "s.txt", "scan": 1}))
    middles = 1e-6 * (OPS_EDGES[1:] + OPS_EDGES[:-1]) / 2
    assert row["number"] == pytest.approx(1e6 * OPS_COUNTS.sum(), rel=1e-5)
    assert row["mass"] == pytest.approx(1e9 * math.pi / 6 * OPS_COUNTS @ middles**3, rel=5e-3)
    mean = math.exp(np.average(np.log(middles), weights=OPS_COUNTS))
    assert row["geometric_mean_diameter"] == pytest.approx(mean, rel=0.01)


def test_no_unit_is_assumed_for_an_unknown_sizer(read):
    assert "0.3" not in read(ops(edges=False))[1]
    with pytest.raises(InputError, match="along line 4, from 0.337 to 9.016, are its sizes"):
        read(ops("9999", edges=False))


def test_sizes_are_checked_against_the_file_and_against_a_molecule(read):
    assert "0.337 nm, is less than that of a molecule" in read(ops(), size="diameter [nm]")[1]
    content = (
        aim().replace("Median(nm)", "Geo. Mean(nm)").replace("Scan Up Time(s)", "Upper Size(nm)")
    )
    content = content.replace("DMA V Scan Number", "Lower Size(nm)")
    warnings = read(content, size="diameter [um]")[1]
    assert "a geometric mean of 80 µm, and the file states 80 nm" in warnings
    assert "the file states a range from 24.5 nm to 120 nm" in warnings


def in_rows(corner, times):
    front = [[t] for t in times] if times else [[]] * 3
    return text(
        [[*corner, *SIZES], *([*t, *row] for t, row in zip(front, AMOUNTS, strict=True))], " "
    )


def in_columns(header):
    return text([*([header] if header else []), *np.column_stack([SIZES, AMOUNTS.T])])


@pytest.mark.parametrize(
    "content",
    [
        in_rows([1], [209.004, 209.17, 209.177]),
        in_rows([0], [0, 60, 120]),
        in_rows([], [0, 60, 120]),
        in_rows([], []),
        in_rows(["Dp"], [0, 60, 120]),
        in_columns([]),
        in_columns([1, 0, 60, 120]),
        in_columns(["Dp", 60, 120, 180]),
    ],
    ids=lambda content: content[:12],
)
def test_a_table_that_lies_only_one_way_is_read_so(read, content):
    case, _ = read(content, **TITLES, scan=2)
    assert case.record["number_unit"] == pytest.approx(0.8e6 * NUMBER, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "scans"),
    [
        (in_rows([0], [60, 120, 180]), "rows"),
        (in_rows(["x"], [60, 120, 180]), "rows"),
        (in_columns(["time [s]", 60, 120, 180]), "columns"),
        (in_columns([0, 60, 120, 180]), "columns"),
        (in_columns([0, 0, 60, 120]), "columns"),
    ],
    ids=lambda value: value[:12],
)
def test_one_that_could_lie_either_way_needs_scans(read, content, scans):
    with pytest.raises(InputError, match="either way round.*`scans: rows`.*`scans: columns`"):
        read(content, **TITLES)
    case, _ = read(content, **TITLES, scans=scans, scan=2)
    assert case.record["number_unit"] == pytest.approx(0.8e6 * NUMBER, rel=1e-3)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_table_is_read_rightly_or_refused(read, seed):
    draw = random.Random(seed)
    count, scans = draw.randint(5, 30), draw.randint(2, 12)
    steps = [draw.uniform(0.1, 0.25) for _ in range(count)] if seed % 2 else [0.2] * count
    sizes = draw.uniform(2, 50) * np.exp(np.cumsum(steps))
    times = draw.choice([0, 1, 60, 209.1]) + draw.choice([0.007, 1, 60]) * np.arange(scans)
    amounts = np.outer(np.exp(-0.2 * np.arange(scans)), [draw.uniform(1, 99) for _ in sizes])
    table = np.column_stack([[draw.choice([0, 1, -999]), *times], np.vstack([sizes, amounts])])
    way = draw.choice(["rows", "columns"])
    content = text(table if way == "rows" else table.T[draw.choice([0, 1]) :])
    try:
        case, _ = read(content, **TITLES)
    except InputError as error:
        assert "`scans: rows`" in str(error)
        case, _ = read(content, **TITLES, scans=way)
    assert case.record["initial"][0]["file"]["diameter"] == pytest.approx(1e-9 * sizes, rel=1e-5)


@pytest.mark.parametrize("scans", [1, 3])
def test_a_first_channel_whose_amounts_rise_is_no_time(read, scans):
    rows = [[0.3, 0.5, 1, 2.5, 5, 10], *([900 + k, 200, 100, 50, 10, 3] for k in range(scans))]
    case, _ = read(text(rows), size="diameter [um]", amount="number [1/cm3]", scans="rows")
    assert case.record["number_unit"] == pytest.approx(1263e6, rel=1e-6)


@pytest.mark.parametrize("corner", [["", ""], ["nan", "nan"], [-1, -1]])
def test_several_untitled_columns_in_front_are_no_sizes(read, corner):
    rows = ([101 + k / 144, 5, *row] for k, row in enumerate(AMOUNTS))
    case, warnings = read(text([[*corner, *SIZES], *rows]), **TITLES)
    assert case.record["number_unit"] == pytest.approx(1e6 * NUMBER, rel=1e-3)
    assert "not read: 'column 1', 'column 2'" in warnings


def test_a_row_of_times_above_a_single_scan_is_no_channel(read):
    case, _ = read(text([[1, 209.004], *zip(SIZES, AMOUNTS[0], strict=True)]), **TITLES)
    assert case.record["number_unit"] == pytest.approx(1e6 * NUMBER, rel=1e-3)


UNEVEN = [3, 10, 15, 20, 30, 45, 70, 100]


def with_uneven_sizes(header, first_channel=(182.4, 193.9, 200, 210, 230, 260)):
    rows = (
        [size, *(amount / (1 + k) for amount in first_channel)] for k, size in enumerate(UNEVEN)
    )
    return text([*([header] if header else []), *rows])


@pytest.mark.parametrize(
    "header",
    [
        [],
        ["time [min]", 0, 5, 10, 15, 20, 25],
        ["NaN", 0, 5, 10, 15, 20, 25],
        [-999, 0, 5, 10, 15, 20, 25],
    ],
)
def test_uneven_sizes_down_the_first_column(read, header):
    case, _ = read(with_uneven_sizes(header), **TITLES)
    assert case.record["initial"][0]["file"]["diameter"] == pytest.approx(1e-9 * np.array(UNEVEN))


@pytest.mark.parametrize("corner", [["time [min]", 30], [0, 0]])
def test_uneven_sizes_under_times_that_could_be_sizes(read, corner):
    with pytest.raises(InputError, match="either way round"):
        read(with_uneven_sizes([*corner, 35, 40, 45, 50, 55]), **TITLES)


def test_an_optical_sizer_weighted_by_volume_gives_its_number_back(read):
    low, high = OPS_EDGES[:-1].round(3), OPS_EDGES[1:].round(3)
    volumes = OPS_COUNTS * math.pi / 6 * (high**3 - low**3) / (3 * np.log(high / low))
    *header, _, _, _ = ops().replace("Number", "Volume").replace("#/cm", "µm³/cm").splitlines()
    row = text([[1, "09/21/17", "23:55:00", "", volumes.sum(), "", *volumes]])
    case, _ = read("\n".join([*header, row]))
    assert case.record["number_unit"] == pytest.approx(1e6 * OPS_COUNTS.sum(), rel=1e-4)


DATES = [f"2024-03-14 11:00:00.{k}" for k in (0, 2, 7)]


@pytest.mark.parametrize(
    ("content", "beside"),
    [
        (in_columns(["", 0, 0.2, 0.7]), {"time_unit": "s"}),
        (in_columns(["diameter [nm]", "0 s", "0.2 s", "0.7 s"]), {}),
        (in_columns(["", *DATES]), {}),
        (text([["", *SIZES], *([t, *row] for t, row in zip(DATES, AMOUNTS, strict=True))]), {}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_times_without_a_title(read, content, beside):
    case, _ = read(content, "measured", **TITLES, **beside)
    assert case.measured.times == pytest.approx([0, 0.2, 0.7])


def test_sizes_with_exponents_are_no_dates(read):
    rows = ([f"{1e-9 * size:.4E}", *row] for size, row in zip(SIZES, AMOUNTS.T, strict=True))
    case, _ = read(text([["", 0, 420, 840], *rows]), **TITLES | {"size": "diameter [m]"})
    assert case.record["number_unit"] == pytest.approx(1e6 * NUMBER, rel=1e-3)


def test_bare_times_need_their_unit(read):
    content = in_rows([1], [209, 209.25, 209.5])
    with pytest.raises(InputError, match="no unit for its times. Give `time_unit`"):
        read(content, "measured", **TITLES)
    with pytest.raises(InputError, match="t_end comes before the second"):
        read(content, "measured", **TITLES, time_unit="d")
    case, _ = read(content, "measured", **TITLES, time_unit="s")
    assert case.measured.times.tolist() == [0, 0.25, 0.5]


@pytest.mark.parametrize(
    ("content", "beside", "message"),
    [
        (instruments.ops_log(), {}, "raw counts of an optical sizer"),
        (instruments.ops_log(), TITLES, "raw counts of an optical sizer"),
        ("Time [s],A,B\n60,1,2\n120,3,4\n", TITLES, "titles such as 'A' are no sizes"),
        ("x,time,6729,6730,6731\n1,2,3,4,5\n", TITLES, "too close together"),
        (aim(), {"scans": "columns"}, "has a scan in each row, as its titles show"),
        (aim(columns=True), {"scans": "rows"}, "has a scan in each column"),
        (in_rows([0], [0, 1, 2]), {"scans": "sideways"}, "scans: unknown value"),
        (random.Random(0).randbytes(5000), {}, "is a binary file.*Export the spectrum as text"),
        (np.arange(900.0).tobytes(), TITLES, "is a binary file"),
        (b"TSI scan\r\n" + np.arange(900, dtype=np.int16).tobytes(), {}, "is a binary file"),
        (
            "1," * limits.CSV_LINE,
            {},
            "line 1: this is longer than the limit of 1,048,576 characters",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(read, content, beside, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content, **beside)
    assert "`size: " not in str(refusal.value)


def test_zeros_that_a_crash_has_left_at_the_end_make_no_binary_file(read):
    assert read(aim() + "\0" * 4000)[0].name == read(aim())[0].name
