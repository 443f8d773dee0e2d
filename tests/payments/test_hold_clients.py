"""Changing holds and recording the gateway's reports, through the Python client."""

from datetime import timedelta
from decimal import Decimal

import pytest

from counterfoil import Client, Source
from counterfoil.payment_values import PaymentSource, PaymentState, Split
from tests.support.api import day
from tests.support.paying import funds, processing, settled


@pytest.fixture
def payments(api):
    api.post("cash", "alice", "100")
    with Client(api.address) as client:
        yield client.payments


def test_a_hold_is_adjusted_and_captured_in_parts_by_its_reference(payments, api):
    id = processing(api, "50", gateway_reference="ch_1").id
    named = {"ledger": api.ledger, "gateway_reference": "ch_1"}
    raised = payments.adjust(**named, idempotency_key="up", amount=80, ttl=timedelta(days=1))
    assert (raised.payment.held, raised.payment.expire_time is None) == (80, False)
    first = payments.settle(
        **named,
        idempotency_key="box-1",
        amount=30,
        keep_open=True,
        splits=[Split("income", Decimal("0.30"), percent="2.9")],
        effective_time=day("2025-03-01"),
    ).payment
    assert (first.state, first.held) == (PaymentState.PARTIALLY_SETTLED, 50)
    assert api.balance("income", as_of=day("2025-03-02")) == "1.17"
    second = payments.settle(
        **named, idempotency_key="box-2", splits=[Split("income")], omit_zero_splits=True
    ).payment
    assert (second.state, second.captured, second.held) == (PaymentState.SETTLED, 80, 0)
    posted = [step.transaction_id for step in payments.get(api.ledger, id).history]
    assert posted == [None, None, None, first.transaction_id, second.transaction_id]


def test_a_payment_holds_from_several_sources_and_allows_a_tip(payments, api):
    api.open("promo", "liability", min_balance="0")
    api.post("cash", "promo", "10")
    sources = [Source("promo", up_to=4), Source("alice")]
    bill = payments.create(
        api.ledger, None, "bob", 50, sources=sources, capture_limit=60, idempotency_key="bill"
    ).payment
    assert bill.capture_limit == 60
    assert bill.sources == (PaymentSource("promo", 4, 0), PaymentSource("alice", 46, 0))
    payments.process(api.ledger, bill.id, idempotency_key="sent")
    paid = payments.settle(api.ledger, bill.id, amount=58, idempotency_key="paid").payment
    assert paid.sources == (PaymentSource("promo", 0, 4), PaymentSource("alice", 0, 54))


def test_a_failure_comes_before_its_payment_and_a_success_after_both(payments, api):
    named = {"ledger": api.ledger, "gateway_reference": "ch_1"}
    early = payments.fail(**named, idempotency_key="failed").payment
    assert (early.id, early.state, early.amount) == ("", PaymentState.FAILED, 0)
    created = payments.create(
        api.ledger, "alice", "bob", 130, gateway_reference="ch_1", idempotency_key="created"
    )
    assert (created.payment.state, funds(api, "alice")) == ("failed", ("100.00", "100.00"))
    payments.settle(
        **named, idempotency_key="paid", late=True, override_min_balance=True, reason="it was paid"
    )
    assert api.balance("alice") == "-30.00"


def test_a_payout_comes_back(payments, api):
    payout = settled(api, "70", credit="cash")
    returned = payments.return_payment(
        api.ledger, payout.id, idempotency_key="back", reason="no such account"
    ).payment
    assert (returned.state, returned.returned) == (PaymentState.RETURNED, 70)
    assert api.balance("alice") == "100.00"
