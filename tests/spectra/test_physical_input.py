"""Units, modes, ranges and measured spectra, as people write them."""

import math

import numpy as np
import pytest
from helpers import CONFIGS

from coagsurvey import InputError, solve
from coagsurvey.config import read_config

SMOKE = (CONFIGS / "smoke.yaml").read_text()
FROM_FILE = SMOKE.replace(
    "lognormal: {number: 1e5 /cm^3, median_diameter: 50 nm, gsd: 1.74}", "file: s.csv"
)
ROWS = [(10, 0), (20.5, 1234.5), (40, 52000), (80, 31000.25), (160, 0.5)]
CLEAN = "diameter [nm], dN/dlogD [1/cm^3]\n" + "".join(f"{d}, {n}\n" for d, n in ROWS)
GERMAN = CLEAN.replace(", ", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read_text(text, *assignments, csv=CLEAN):
        (tmp_path / "c.yaml").write_text(text)
        (tmp_path / "s.csv").write_bytes(csv if isinstance(csv, bytes) else csv.encode())
        return read_config(tmp_path / "c.yaml", assignments)

    return read_text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("24 h", "24", "line 7: t_end has no unit, and must be a time"),
        ("24 h", "24 m", "line 7: .*is a length.*must be a time"),
        ("24 h", "1,5 h", "line 7: .*decimal comma"),
        ("288 K", "288", "line 3: temperature has no unit, and must be a temperature"),
        ("288 K", "15 C", "line 3: .*write degC"),
        ("288 K", "-300 degC", "line 3: temperature must be positive"),
        ("1000 hPa", "1000 hPaa", "line 3: .*'hPaa' is not a unit"),
        ("1000 hPa", "1 m^9^9^9", "line 3: .*not a unit"),
        (", pressure: 1000 hPa", "", "needs pressure under `params`"),
        ("1 g/cm^3", "1", "line 4: density has no unit"),
        ("1e5 /cm^3", "1e5", "line 6: number has no unit, and must be a number per volume"),
        ("50 nm", "50 s", "line 6: median_diameter is a time.*must be a length"),
        ("gsd: 1.74", "gsd: 0.24", "line 6: gsd is outside the limits 1 to"),
        ("gsd:", "sigma:", "line 6: .*did you mean 'gsd'"),
        (", gsd: 1.74", "", "line 6: lognormal needs 'gsd'"),
        ("gsd:", "median_radius: 1 nm, gsd:", "just one of 'median_diameter' or 'median_radius'"),
        ("  lognormal", "  lognorml", "line 6: .*did you mean 'lognormal'"),
        ("fuchs", "power", "line 2: .*has no units"),
        ("fuchs", "i + j", "line 2: the formula is a mass.*must be a volume per time"),
        ("fuchs", "r_i + v_j", "line 2: .*joins a length.* with a volume"),
        ("fuchs", "exp(i + j)", "line 2: .*must be a plain number"),
        ("fuchs", "where(r_i < 5e-5, v_i, 0)", "line 2: .*joins a length"),
        ("t_end", "method: laplace\nt_end", "use method: bins"),
        ("t_end", "normalize: true\nt_end", "line 7: .*never normalised"),
    ],
)
def test_refused_with_the_line_and_the_dimension(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(SMOKE.replace(old, new))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t_end: 2 h", "t_end has a unit, and the initial condition has none"),
        ("density: 1 g/cm^3", "density is for physical runs"),
        ("initial: {1 um: 5}", "`monodisperse` mode"),
        ("initial: {monodisperse: {number: 1, radius: 2}}", "radius has no unit"),
    ],
)
def test_units_in_a_plain_run_are_refused(read, text, message):
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        read(f"mu: 0\nnu: 0\n{text}")


def test_a_missing_density_is_announced(read, caplog):
    assert read(SMOKE.replace("density: 1 g/cm^3\n", ""))[0].name == read(SMOKE)[0].name
    assert "density is taken as 1 g/cm^3" in caplog.text


def test_axes_take_units_and_reach_into_modes(read):
    text = SMOKE.replace("50 nm", "{from: 10 nm, to: 1 um, per_decade: 1}").replace(
        "1.74", "[1.5, 2]"
    )
    cases = read(text.replace("288 K", "{from: 0 degC, to: 293.15 K, step: 20 degC}"))
    modes = [case.record["initial"][0]["lognormal"] for case in cases]
    assert len(cases) == 12 and {mode["median_diameter"] for mode in modes} == {1e-8, 1e-7, 1e-6}
    assert {case.record["params"]["temperature"] for case in cases} == {273.15, 293.15}
    (case,) = read(SMOKE, "times={from: 0, to: 1 h, step: 20 min}", "initial.lognormal.gsd=2")
    assert case.solver.schedule.times == (0, 1200, 2400, 3600)
    assert case.record["initial"][0]["lognormal"]["gsd"] == 2


def test_ranges_in_equal_ratios(read, caplog):
    (case,) = read("mu: 0\nnu: 0\ntimes: {from: 1e-3, to: 10, per_decade: 2}")
    assert case.solver.schedule.times == pytest.approx(np.logspace(-3, 1, 9), rel=1e-12)
    assert 0.1 in case.solver.schedule.times and not caplog.text
    (case,) = read(SMOKE + "times: {from: 1 min, to: 24 h, per_decade: 2}")
    assert (
        case.solver.schedule.times[::7] == (60, 86400) and "8 values in equal ratios" in caplog.text
    )


@pytest.mark.parametrize(
    ("assignment", "count"),
    [("nu=0,1/2,1", 3), ("nu=0,1,2", 3), ("nu=0.5,1", 2), ("nu=0, 1", 2), ("nu=1/2,1", 2)]
    + [("decades=10,20", 2), ("n_min=1e-30,1e-35", 2), ("kernel=power,min(i,j)^mu*max(i,j)^nu", 2)],
)
def test_set_takes_a_bare_list(read, assignment, count):
    assert len(read("mu: 0\nnu: 0", assignment)) == count


@pytest.mark.parametrize("value", ["0,5", "-0,5", "0,5, 1", "1,5e-1"])
def test_set_refuses_what_could_be_a_decimal_comma(read, value):
    with pytest.raises(InputError, match=r"Write -?\d\.5.* for one number, or '\[-?\d, 5.*for two"):
        read("mu: 0\nnu: 0", f"nu={value}")


@pytest.mark.parametrize(
    "variant",
    [
        GERMAN,
        GERMAN.replace("1234,5", "1.234,5").replace("52000", "52.000"),
        CLEAN.replace(", ", "\t"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("1/cm^3", "#/cm³").encode("cp1252"),
        "sep=;\nRun 7; 3 May\n;\n" + GERMAN.replace("\n", ";\n;;\n"),
        "# "
        + CLEAN.replace("diameter [nm]", "Dp (nm)").replace("logD [1/cm^3]", "log10(Dp) (cm-3)"),
        "dN/dlogD,Diameter\ncm⁻³,µm\n" + "".join(f"{n},{d / 1000}\n" for d, n in ROWS[::-1]),
    ],
    ids=lambda _: "",
)
def test_a_saved_file_reads_like_the_clean_one(read, variant):
    assert read(FROM_FILE, csv=variant)[0].name == read(FROM_FILE)[0].name


def test_the_name_follows_the_numbers_and_not_the_path(read, tmp_path):
    (tmp_path / "other.csv").write_text(CLEAN)
    name = read(FROM_FILE)[0].name
    assert read(FROM_FILE.replace("s.csv", "other.csv"))[0].name == name
    assert read(FROM_FILE, csv=CLEAN.replace("52000", "52001"))[0].name != name


@pytest.mark.parametrize(
    ("csv", "message"),
    [
        (CLEAN.partition("\n")[2], "no header"),
        (CLEAN.replace("diameter", "size"), "a diameter or a radius"),
        (CLEAN.replace(" [nm]", ""), "line 1: diameter has no unit"),
        (CLEAN.replace(" [1/cm^3]", ""), "line 1: the amount has no unit"),
        (CLEAN.replace("20.5", "20,5"), "line 3: this row has more cells"),
        (CLEAN.replace("52000", "n/a"), "line 4: 'n/a' is not a number"),
        (CLEAN.replace("52000", ""), "line 4: a cell is empty"),
        (CLEAN.replace("52000", "-1"), "line 4: a negative amount"),
        (CLEAN.replace("80,", "40,"), "line 5: the file has a size twice"),
        (GERMAN.replace("0,5\n", "0.5\n"), "decimal comma on line 3.*decimal point on line 6"),
        ("d [nm];N [1/cm3]\n10;1,234\n", "line 2: .*decimals or thousands"),
        ("d [nm],N [1/cm3],dN/dlnD [1/cm3]\n10,1,1\n", "could be meant.*Keep only one"),
        pytest.param(CLEAN + "1,1\n" * 300_000, "limit of 250,000", id="rows"),
    ],
)
def test_what_is_ambiguous_is_named(read, csv, message):
    with pytest.raises(InputError, match=message):
        read(FROM_FILE, csv=csv)


@pytest.mark.parametrize(
    ("title", "factor"), [("dN/dlogD", math.log(10)), ("dN/dlnD", 1), ("counts", 0.1)]
)
def test_a_sampled_lognormal_evolves_like_the_mode(tmp_path, title, factor):
    z, sigma = np.arange(-40, 41) * 0.1, math.log(1.6)
    amounts = 1e5 * factor * np.exp(-((z / sigma) ** 2) / 2) / (sigma * math.sqrt(2 * math.pi))
    rows = "".join(f"{50 * math.exp(x)},{n}\n" for x, n in zip(z, amounts, strict=True))
    (tmp_path / "s.csv").write_text(f"diameter [nm],{title} [1/cm^3]\n{rows}")
    common = {
        "kernel": "golovin",
        "params": {"coefficient": "1e7 /s"},
        "density": "1 g/cm^3",
        "t_end": "1 h",
    }
    mode = {"lognormal": {"number": "1e5 /cm^3", "median_diameter": "50 nm", "gsd": 1.6}}
    sampled, exact = (
        solve(**common, initial=each) for each in ({"file": tmp_path / "s.csv"}, mode)
    )
    assert sampled.moments[0, :2] == pytest.approx(exact.moments[0, :2], rel=1e-8, abs=0)
    assert sampled.moments[-1, :3] == pytest.approx(exact.moments[-1, :3], rel=2e-3, abs=0)
    assert len(sampled.settings["initial"][0]["file"]["diameter"]) == 81


def test_plain_counts_are_the_mapping(read):
    (case,) = read("mu: 0\nnu: 0\ninitial: {file: s.csv}", csv="mass,number\n10,0.01\n1,1\n")
    assert case.name == read("mu: 0\nnu: 0\ninitial: {1: 1, 10: 0.01}")[0].name


def number_of(case):
    return case.problem.initial.moment(0) * case.record["number_unit"]


def rain(rows, title="dN/dD [m-3 mm-1]"):
    return f"diameter [mm], {title}\n" + "".join(f"{d},{n}\n" for d, n in rows)


def test_channels_that_are_even_in_the_diameter(read, caplog):
    rows = [(0.1, 1000), (0.3, 500), (0.5, 200), (0.7, 100)]
    (case,) = read(FROM_FILE, csv=rain(rows))
    mass = 1000 * math.pi / 6 * sum(0.2 * n * (d / 1000) ** 3 for d, n in rows)
    assert number_of(case) == pytest.approx(360) and not caplog.text
    assert case.record["mass_unit"] * 360 == pytest.approx(mass)


@pytest.mark.parametrize("sizes", [np.arange(0.025, 12, 0.05), np.geomspace(1e-4, 12, 300)])
@pytest.mark.parametrize("per_decade", [False, True])
def test_an_exponential_law_has_its_moments_on_either_spacing(read, caplog, sizes, per_decade):
    density = 8000 * np.exp(-2 * sizes) * (sizes * math.log(10) if per_decade else 1)
    title = "dN/dlogD [m-3]" if per_decade else "dN/dD [m-3 mm-1]"
    (case,) = read(FROM_FILE, csv=rain(zip(sizes, density, strict=True), title))
    for k in range(3):
        exact = 4000 * math.factorial(3 * k) * (1000 * math.pi / 6 * 0.5e-3**3) ** k
        unit = case.record["number_unit"] * case.record["mass_unit"] ** k
        assert case.problem.initial.moment(k) * unit == pytest.approx(exact, rel=2e-3, abs=0)
    assert not caplog.text


def test_uneven_channels_are_reported_where_their_widths_matter(read, caplog):
    sizes = [1, 1.1, 1.2, 1.3, 1.5, 1.7, 1.9]
    (case,) = read(FROM_FILE, csv=rain(zip(sizes, [0, 50, 20, 0, 0, 0, 0], strict=True)))
    assert number_of(case) == pytest.approx(7) and not caplog.text
    (case,) = read(FROM_FILE, csv=rain((size, 100) for size in sizes))
    assert number_of(case) == pytest.approx(105) and "unevenly spaced" in caplog.text
    assert "105 m⁻³ in all" in caplog.text


def test_sizes_rounded_to_three_digits_are_even(read, caplog):
    (case,) = read(FROM_FILE, csv=rain((f"{10 ** (k / 64):.3g}", 1) for k in range(128)))
    assert case.problem.initial.modes[0].shape.table.channels.is_even and not caplog.text


@pytest.mark.parametrize("title", ["Concentration (#/cm³)", "N [1/cm3]", "number conc [cm-3]"])
def test_a_title_that_could_be_a_density_is_said_to_be_a_count(read, caplog, title):
    (case,) = read(FROM_FILE, csv=rain([(1e-4, 1), (2e-4, 2)], title))
    assert number_of(case) == pytest.approx(3e6)
    assert "is taken as the count in each channel, which gives 3 cm⁻³" in caplog.text
