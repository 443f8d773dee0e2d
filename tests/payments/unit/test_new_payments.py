"""Creating a payment: what it holds, until when, and its gateway reference."""

from datetime import UTC, datetime, timedelta

import pytest

from counterfoil_service.features.payments.references import named_payment
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import (
    change_account,
    change_payment,
    funds,
    pay,
    payment_state,
    processing,
    settle,
    settled,
    splits,
)

HOUR = timedelta(hours=1)


@pytest.fixture(autouse=True)
def funded(ledger):
    ledger.post("cash", "alice", "500")


def test_held_funds_cannot_be_held_again_or_posted(ledger):
    for _ in range(5):
        pay(ledger, "100")
    assert funds(ledger, "alice") == ("500.00", "0.00")
    assert funds(ledger, "bob") == ("0.00", "0.00")
    with refused("INSUFFICIENT_FUNDS", "has 0.00 USD available; taking 100.00"):
        pay(ledger, "100")
    with refused("INSUFFICIENT_FUNDS"):
        ledger.post("alice", "cash", "0.01")


def test_a_hold_counts_against_each_balance_that_the_payment_would_lower(ledger):
    ledger.open("bank", min_balance="0")
    ledger.post("bank", "cash", "50")
    pay(ledger, "30", "alice", "bank")
    pay(ledger, "7", "cash", "income")
    assert [funds(ledger, name) for name in ("alice", "bank", "cash", "income")] == [
        ("500.00", "470.00"),
        ("50.00", "20.00"),
        ("450.00", "450.00"),
        ("0.00", "0.00"),
    ]
    with refused("INSUFFICIENT_FUNDS", "'bank'"):
        pay(ledger, "30", "alice", "bank")


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"credit": "alice"}, "INVALID_ARGUMENT"),
        ({"credit": "euros"}, "CURRENCY_MISMATCH"),
        ({"currency": "EUR"}, "CURRENCY_MISMATCH"),
        ({"amount": "501", "settle": True}, "INSUFFICIENT_FUNDS"),
        ({"splits": splits(income="1")}, "INVALID_ARGUMENT"),
        ({"expire_time": datetime(2020, 1, 1, tzinfo=UTC)}, "INVALID_ARGUMENT"),
        ({"gateway_reference": "x" * 256}, "LIMIT_EXCEEDED"),
        ({"metadata": {"a": "\0"}}, "INVALID_ARGUMENT"),
    ],
)
def test_an_invalid_payment_is_refused(ledger, fields, reason):
    ledger.open("euros", currency="EUR")
    with refused(reason):
        pay(ledger, **fields)


def test_a_hold_ends_exactly_at_its_expire_time(ledger):
    payment = processing(ledger, "400", ttl=HOUR)
    ledger.advance(hours=1, microseconds=-1)
    assert (payment_state(ledger, payment.id), ledger.held("alice")) == ("PROCESSING", "400.00")
    ledger.advance(microseconds=1)
    assert (payment_state(ledger, payment.id), ledger.held("alice")) == ("EXPIRED", "0.00")
    with refused("INVALID_TRANSITION", "EXPIRED"):
        settle(ledger, payment)
    ledger.post("alice", "cash", "500")


def test_an_account_cannot_close_until_its_payments_fail_or_expire(ledger):
    payment = pay(ledger)
    with refused("ACCOUNT_NOT_EMPTY", "in flight"):
        change_account(ledger, "bob", "close")
    change_payment(ledger, payment, "fail")
    pay(ledger, ttl=HOUR)
    ledger.advance(hours=1)
    change_account(ledger, "bob", "close")
    with refused("ACCOUNT_CLOSED"):
        pay(ledger)


def test_a_gateway_reference_is_reused_only_after_its_payment_fails_or_expires(ledger):
    change_payment(ledger, pay(ledger, gateway_reference="ch_1"), "fail")
    pay(ledger, gateway_reference="ch_1", ttl=HOUR)
    ledger.advance(hours=1)
    paid = settled(ledger, gateway_reference="ch_1")
    assert ledger.read(named_payment, "", "ch_1") == paid
    with refused("GATEWAY_REFERENCE_USED", paid.id):
        settled(ledger, gateway_reference="ch_1")


def test_a_payment_cannot_change_its_gateway_reference(ledger):
    payment = change_payment(ledger, pay(ledger), "process", gateway_reference="ch_1")
    with refused("INVALID_ARGUMENT", "already has"):
        settle(ledger, payment, gateway_reference="ch_2")
    with refused("PAYMENT_NOT_FOUND"):
        ledger.read(named_payment, "", "ch_2")
