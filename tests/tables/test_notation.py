"""Numbers as they are printed."""

import re
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coagsurvey.tables.notation import beside, plain_number, with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.07629, 0.00012, "2.07629(12)"),
        (2.07629, 0.00041, "2.0763(5)"),
        (5.05, 0.08, "5.05(8)"),
        (0.670, 0.019, "0.670(19)"),
        (-1.5, 0.0999, "-1.50(10)"),
        (57.2, 25.0, "57(25)"),
        (1234.0, 40.0, "1230(40)"),
        (-6e-5, 1e-4, "-0.00006(10)"),
        (6.02e-5, 2.2e-6, "6.02(22)e-5"),
        (3.2e-20, 1e-22, "3.200(10)e-20"),
        (4.5e9, 3e7, "4.50(3)e9"),
        (0.99999999999e-3, 1.1e-10, "0.00100000000(11)"),
    ],
)
def test_errors_in_the_last_digits(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-10, 10), st.integers(-40, 40), st.floats(-9, 1.5))
def test_what_is_printed_reads_back_as_the_value_and_no_smaller_error(mantissa, power, log_share):
    value, error = mantissa * 10.0**power, 10.0 ** (power + log_share)
    text = with_error(value, error)
    digits, bracket, exponent = re.fullmatch(r"(-?[\d.]+)\((\d+)\)(?:e(-?\d+))?", text).groups("0")
    shown = Decimal(digits).scaleb(int(exponent))
    shown_error = float(Decimal(bracket).scaleb(shown.as_tuple().exponent))
    assert error * (1 - 1e-8) <= shown_error <= 1.4 * error
    assert abs(float(shown) - value) <= shown_error / 5


def test_settings_and_predictions():
    for text in ("0.25", "86400", "1e-30", "2.5e7"):
        assert plain_number(float(text)) == text
    assert beside(2 / 3, 0.66666667, 7e-8) == "0.66666667"
    assert beside(-1 / 6, -0.11, 0.09) == beside(-1 / 6, None, None) == "-0.1667"
    assert beside(0.0, 0.006, 0.012) == "0"
