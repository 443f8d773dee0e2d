"""How an exchange is rounded, which rate it takes, and when it is refused."""

from datetime import UTC, datetime

import pytest

from counterfoil_service.domain.posting.posting import Line
from counterfoil_service.features.exchange.model import PostExchange, Rounding
from counterfoil_service.features.exchange.rates import RecordRate, find_rate
from tests.support.memory_ledger import refused


@pytest.fixture(autouse=True)
def euros(ledger):
    ledger.open("euros", currency="EUR")


def exchange(ledger, amount="1", debit="euros", credit="cash", **fields):
    fields = {"rate": "0.1", "rate_source": "broker"} | fields
    return ledger.write(PostExchange, Line(debit, amount), credit, **fields)


@pytest.mark.parametrize(
    ("amount", "rounding", "converted"),
    [
        ("0.05", Rounding.HALF_EVEN, "0.02"),
        ("0.07", Rounding.HALF_EVEN, "0.04"),
        ("0.05", Rounding.HALF_UP, "0.03"),
        ("0.07", Rounding.DOWN, "0.03"),
        (f"1{'0' * 32}.01", Rounding.UP, f"5{'0' * 31}.01"),
    ],
)
def test_each_rounding_is_exact_at_any_size(ledger, amount, rounding, converted):
    exchange(ledger, amount, rate="0.5", rounding=rounding)
    assert ledger.balance("cash") == f"-{converted}"


def test_the_latest_rate_wins_and_then_the_direction_and_then_the_last_recorded(ledger):
    def first_of(month):
        return datetime(2024, month, 1, tzinfo=UTC)

    for base, quote, rate, month in [
        ("EUR", "USD", "1.3", 4),
        ("USD", "EUR", "0.7", 4),
        ("EUR", "USD", "1.1", 2),
        ("EUR", "USD", "1.2", 2),
        ("USD", "EUR", "0.8", 3),
    ]:
        ledger.write(RecordRate, base, quote, rate, "ECB", first_of(month))
    rates = [ledger.read(find_rate, "EUR", "USD", first_of(month)).rate for month in (2, 3, 4)]
    assert rates == ["1.2", "0.8", "1.3"]
    with refused("RATE_NOT_FOUND"):
        ledger.read(find_rate, "EUR", "USD", first_of(1))


@pytest.mark.parametrize(
    ("fields", "reason", "words"),
    [
        ({"rate_source": ""}, "INVALID_ARGUMENT", "rate_source is required"),
        ({"rate": ""}, "INVALID_ARGUMENT", "without a rate"),
        ({"amount": "0.01"}, "INVALID_AMOUNT", "0.00 USD"),
        ({"amount": "1.001"}, "INVALID_AMOUNT", None),
        ({"metadata": {"exchange.rate": "3"}}, "INVALID_ARGUMENT", "metadata keys"),
        ({"amount": "5", "debit": "alice", "credit": "euros"}, "INSUFFICIENT_FUNDS", "alice"),
        ({"debit": "cash", "credit": "income"}, "INVALID_ARGUMENT", "both accounts are in USD"),
    ],
)
def test_an_invalid_exchange_is_refused(ledger, fields, reason, words):
    with refused(reason, words):
        exchange(ledger, **fields)
