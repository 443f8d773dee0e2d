"""Automatic and concurrent refunds through the Python clients."""

from decimal import Decimal

import pytest

from counterfoil import AsyncClient, Client, errors
from counterfoil.payment_values import AutomaticRefundLimit, RefundPolicy
from tests.support.api import day
from tests.support.paying import settled


async def test_a_refund_within_the_automatic_limit_takes_one_call(api):
    sale = settled(api, debit="cash").id
    api.post("cash", "alice", "50")
    api.post("bob", "cash", "95")
    limit = AutomaticRefundLimit("USD", Decimal(25))
    async with AsyncClient(api.address) as client:
        payments, policy = client.payments, RefundPolicy(automatic=[limit])
        await payments.set_refund_policy(api.ledger, policy, idempotency_key="policy")
        assert (await payments.get_refund_policy(api.ledger)).automatic == (limit,)
        made = await payments.refund(
            api.ledger,
            sale,
            20,
            idempotency_key="first",
            reason="chipped",
            gateway_reference="re_1",
            draw_on="alice",
        )
        assert (await payments.get_refund_by_reference(api.ledger, "re_1")).refund == made.refund
        with pytest.raises(errors.ApprovalRequiredError):
            await payments.refund(api.ledger, sale, 6, idempotency_key="second", reason="cracked")
    refund = made.refund
    assert (refund.state, refund.automatic) == ("refunded", True)
    assert (refund.draw_on, refund.drawn, api.balance("alice")) == ("alice", 15, "35.00")


def test_two_refunds_are_in_flight_at_once(api):
    sale = settled(api, debit="cash").id
    with Client(api.address) as client:
        payments = client.payments
        first, second = (
            payments.request_refund(
                api.ledger, sale, 10, idempotency_key=key, reason="late", concurrent=True
            ).refund
            for key in "ab"
        )
        assert (first.gateway_reference, first.draw_on, first.drawn) == (None, None, 0)
        payments.approve_refund(api.ledger, second.id, idempotency_key="yes", actor="ben")
        payments.process_refund(
            api.ledger, second.id, idempotency_key="sent", gateway_reference="re_2"
        )
        paid = payments.complete_refund(
            api.ledger, second.id, idempotency_key="paid", effective_time=day("2025-03-01")
        ).refund
        posted = client.get_transaction(api.ledger, paid.transaction_id)
    assert (posted.reference_id, posted.effective_time) == ("re_2", day("2025-03-01"))
