"""Units as the field spells them, and those that nobody means."""

import pytest
from helpers import CONFIGS

from coagsurvey import InputError
from coagsurvey.config import case_from_keywords, read_config
from coagsurvey.parsing import values
from coagsurvey.parsing.document import Node

SMOKE = (CONFIGS / "smoke.yaml").read_text()
SPELLINGS = {
    (288.15, "K"): "288.15 degrees K; 15 degrees celsius; 15 Degrees C; 15 deg. C; 15°C; 15 ° C; "
    "15 oC; 15 ºC; 15 ℃; 15 Celsius; 59 degrees Fahrenheit; 288.15 Kelvin; 288.15 °K",
    (101325, "kg m^-1 s^-2"): "1013.25 mb; 1013.25 mBar; 1013.25 hpa; 760 Torr; 1 ATM; 7.6e5 mTorr",
    (133.322387415, "kg m^-1 s^-2"): "1 mmHg; 1 mm Hg",
    (1e-3, "kg m^-1 s^-1"): "1e-3 Pa.s; 1 mPa·s; 1 mPas; 1e-3 Pa-s; 1 cp; 0.01 P; 1e-3 N.s/m2",
    (1000, "kg m^-3"): "1 gm/cc; 1 g/mL; 1 gcm^-3; 1000 kg.m-3; 1000 kgm-3; 1 Mg/m3",
    (1e11, "m^-3"): "1e5 #/cm3; 1e5#/cc; 1e5 # cm-3; 1e5 particles/cm3; 1e5 p/cc; 1e5 cm^{-3}",
    (1e-6, "m^3 s^-1"): "1 cm3s-1; 1 cm³/sec; 0.06 lpm",
    (7200, "s"): "2 Hours; 2 hrs; 120 Min; 120 mins; 7.2e6 ms",
    (1e-6, "m"): "1 um; 1 µm; 1 μm; 1 micron; 1 Micrometer; 1000 nanometres; 1e4 Å",
    (1 / 60, "s^-1 K"): "1 degC/min",
}


def measure(text):
    return values.measure(Node("here", text=text), "x")


@pytest.mark.parametrize(("value", "unit"), SPELLINGS)
def test_spellings_of_the_field(value, unit):
    for text in SPELLINGS[value, unit].split("; "):
        found = measure(text)
        assert (found.value, found.dimension.unit) == (pytest.approx(value, rel=1e-12), unit), text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 gr/cm3", "the gram or the grain"),
        ("15 degrees", "Name the scale"),
        ("288 k", "write K"),
        ("100 rpm", "turns or radians"),
        *((f"1 {unit}", "is not a unit") for unit in ("Mm", "Mbar", "ML", "cms-1", "barn", "mol")),
        ("1 s*((((min^99)^99)^99)^99)^99", "powers .* the limit"),
        ("1 ym^20", "beyond the range"),
        ("1,000 hPa", "thousands. Write 1000 hPa"),
        ("1,013.25 hPa", r"thousands. Write 1013.25 hPa\.$"),
        ("1 013 hPa", r"thousands. Write 1013 hPa\.$"),
    ],
)
def test_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        measure(text)


@pytest.mark.parametrize(
    ("text", "assignments", "cause"),
    [
        (SMOKE.replace("1000 hPa", "1,000 hPa"), [], "line 3: .*Write 1000 hPa"),
        (SMOKE.replace("1000 hPa", "[1,000 hPa]"), [], "line 3: .*Write 1000 hPa"),
        (SMOKE, ["params.pressure=1,000 hPa"], "Write 1000 hPa"),
        (SMOKE, ["params.pressure=1,500 hPa"], "Write 1500 hPa"),
        (SMOKE, ["times=1,000,000"], "Write 1000000"),
        (SMOKE.replace(" /cm^3", " #/cm3"), [], "line 6: YAML takes '#/cm3' for .* a comment"),
        ("kernel: 1\ninitial:\n  monodisperse:\n    mass: 1 pg\n    number: 1 #/cc", [], "comment"),
    ],
)
def test_commas_and_comments_in_a_config(tmp_path, text, assignments, cause):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_config(tmp_path / "c.yaml", assignments)


def test_a_count_sign_that_is_no_comment(tmp_path, caplog):
    (quoted := tmp_path / "c.yaml").write_text(SMOKE.replace("1e5 /cm^3", "'1e5 #/cm3'"))
    (plain,) = read_config(CONFIGS / "smoke.yaml")
    assert read_config(quoted)[0].name == plain.name
    assert read_config(quoted, ["initial.lognormal.number=1e5 #/cm3"])[0].name == plain.name
    assert not caplog.text
    quoted.write_text("mu: 0\nnu: 0\nsource: 1 #/s")
    assert read_config(quoted)[0].name == case_from_keywords({"mu": 0, "nu": 0, "source": 1}).name
    assert "line 3: YAML takes '#/s'" in caplog.text
