"""The amounts of a search, as people type them."""

import pytest

from counterfoil.cli.filters import AmountFilter
from counterfoil.cli.frame import Failure


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({}, "None None None"),
        ({"amount": "0"}, "0 0 None"),
        ({"amount": "40,50"}, "40.50 40.50 None"),
        ({"amount": "1.250", "currency": "kwd"}, "1.250 1.250 KWD"),
        ({"amount": "1.250,50 €"}, "1250.50 1250.50 EUR"),
        ({"min_amount": "1,250.50 usd"}, "1250.50 None USD"),
        ({"max_amount": "$40"}, "None 40 None"),
        ({"min_amount": "$5", "max_amount": "40", "currency": "CAD"}, "5 40 CAD"),
        ({"about": "€40"}, "36 44 EUR"),
        ({"about": "39.99"}, "35.99 43.99 None"),
        ({"about": "4", "currency": "points"}, "3 5 POINTS"),
        ({"about": "1" + "0" * 35 + "1"}, f"9{'0' * 35} 11{'0' * 34}2 None"),
    ],
)
def test_the_flags_give_a_range_and_a_currency(flags, expected):
    assert " ".join(map(str, AmountFilter(**flags).range())) == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"amount": ""}, "is not an amount"),
        ({"about": "forty"}, "is not an amount"),
        ({"amount": "1,250"}, "Write it as 1.250 or 1250"),
        ({"amount": "1.250 €"}, "two ways"),
        ({"min_amount": "-40"}, "without a sign"),
        ({"amount": "0", "max_amount": "5"}, "only one of"),
        ({"about": "5", "min_amount": "0"}, "only one of"),
        ({"min_amount": "50", "max_amount": "40"}, "is above --max-amount"),
        ({"about": "€40", "currency": "USD"}, "different currencies: USD and €"),
        ({"min_amount": "£1", "max_amount": "$2"}, "different currencies"),
    ],
)
def test_what_is_unclear_is_refused_and_never_guessed(flags, message):
    with pytest.raises(Failure, match=message):
        AmountFilter(**flags).range()
