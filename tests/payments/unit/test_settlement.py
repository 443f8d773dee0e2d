"""Settling a payment: partial captures, splits, and settlements that were forged."""

from datetime import timedelta
from unittest import mock

import pytest
from msgspec.structs import replace

from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.posting import Correct, Draft, Line, Reverse
from counterfoil_service.domain.posting.transactions import ID_PREFIX
from counterfoil_service.features.payments.commands import SettlePayment
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import (
    change_account,
    entries_of,
    funds,
    pay,
    processing,
    settle,
    settled,
    splits,
)


@pytest.fixture(autouse=True)
def funded(ledger):
    ledger.post("cash", "alice", "500")


def decide_settlement(ledger, payment):
    """Writes the transaction of a settlement, and returns the event that should follow it."""
    return ledger.read(SettlePayment(payment.id, idempotency_key="k").decide, ledger.writer())


def test_a_partial_capture_with_a_fee_releases_the_rest(ledger):
    payment = settle(ledger, processing(ledger), amount="80", splits=splits(income="2.4"))
    assert (payment.amount, payment.captured, payment.refundable) == (100_00, 80_00, 80_00)
    assert entries_of(ledger, payment.transaction_id) == [
        ("alice", "80.00", ""),
        ("bob", "", "77.60"),
        ("income", "", "2.40"),
    ]
    assert funds(ledger, "alice") == ("420.00", "420.00")


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"amount": "100.01"}, "EXCEEDS_HOLD"),
        ({"amount": "1.001"}, "INVALID_AMOUNT"),
        ({"splits": splits(income="100.01")}, "INVALID_SPLIT"),
        ({"splits": splits(bob="90", income="5")}, "INVALID_SPLIT"),
        ({"splits": splits(alice="1")}, "INVALID_SPLIT"),
        ({"splits": splits(income="1") * 2}, "INVALID_SPLIT"),
        ({"splits": splits(euros="1")}, "INVALID_SPLIT"),
        ({"splits": splits(till="1")}, "INSUFFICIENT_FUNDS"),
        ({"splits": splits(frozen="1")}, "ACCOUNT_FROZEN"),
    ],
)
def test_an_invalid_settlement_is_refused(ledger, fields, reason):
    ledger.open("euros", currency="EUR")
    ledger.open("till", min_balance="0")
    ledger.open("frozen")
    change_account(ledger, "frozen", "freeze")
    payment = processing(ledger)
    with refused(reason):
        settle(ledger, payment, **fields)
    assert funds(ledger, "alice") == ("500.00", "400.00")


def test_held_funds_settle_even_if_an_account_was_since_drained_or_frozen(ledger):
    top_up = ledger.post("cash", "alice", "100").id(ID_PREFIX)
    payment = processing(ledger, "600")
    ledger.write(Reverse, top_up, "bounced", override_min_balance=True)
    change_account(ledger, "bob", "freeze")
    with refused("ACCOUNT_FROZEN"):
        pay(ledger, "1", "cash", "bob")
    settle(ledger, payment)
    assert (ledger.balance("alice"), ledger.balance("bob")) == ("-100.00", "600.00")


def test_reversing_or_correcting_a_settlement_is_refused_with_advice(ledger):
    id = settled(ledger).transaction_id
    with refused("NOT_REVERSIBLE", "call RequestRefund"):
        ledger.write(Reverse, id, "oops", override_min_balance=True)
    replacement = Draft((Line("alice", "1"), Line("bob", "-1")))
    with refused("NOT_REVERSIBLE", "call RequestRefund"):
        ledger.write(Correct, id, "oops", replacement=replacement)


def test_a_settlement_must_match_its_transaction(ledger):
    honest = decide_settlement(ledger, processing(ledger, "10"))
    with refused("BROKEN_RECORD", "does not match"):
        ledger.forge(replace(honest, amount="9.00", splits=splits(bob="9.00")))
    ledger.forge(honest)


def test_a_settlement_may_be_dated_later_only_if_its_own_day_is_closed(ledger):
    payment = processing(ledger, "10")
    with mock.patch.object(two_step, "first_open_time", lambda _, now: now + timedelta(days=1)):
        a_day_late = decide_settlement(ledger, payment)
    with refused("BROKEN_RECORD", "does not match"):
        ledger.forge(a_day_late)
