"""Parsing and formatting amounts."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from counterfoil_service.domain.chain.money import (
    AMOUNT_BOUND,
    MAX_SCALE,
    InvalidAmount,
    from_minor,
    normal_amount,
    normal_decimal,
    to_minor,
)


@settings(derandomize=True, database=None)
@given(st.integers(1 - AMOUNT_BOUND, AMOUNT_BOUND - 1), st.integers(0, MAX_SCALE))
def test_an_amount_is_formatted_and_parsed_exactly(minor, scale):
    text = from_minor(minor, scale)
    assert Fraction(text) == Fraction(minor, 10**scale)
    assert len(text.partition(".")[2]) == scale
    assert to_minor(text, scale) == to_minor(normal_decimal("amount", text), scale) == minor


@pytest.mark.parametrize(
    "text",
    ["", "0", "0.00", "-1", "+1", "1e3", "1.", ".5", "1,000", " 1", "1\n", "NaN", "١٢", "1_0"],
)
def test_only_a_plain_positive_decimal_is_an_amount(text):
    with pytest.raises(InvalidAmount):
        normal_amount("amount", text)


@pytest.mark.parametrize(("text", "scale"), [("12.345", 2), ("0.5", 0), ("1" + "0" * 36, 2)])
def test_an_amount_is_never_rounded_or_truncated(text, scale):
    with pytest.raises(InvalidAmount):
        to_minor(text, scale)
