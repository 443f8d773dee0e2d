"""Disputes hold, post and share the capture with refunds."""

import pytest

from tests.support.api import refused
from tests.support.paying import dispute_in, funds, refund_in, settled, splits, state


@pytest.fixture
def payment(api):
    """100 from a card: 90 to bob and 10 to income."""
    yield settled(api, debit="cash", splits=splits(income="10"))
    assert api.findings() == []


def test_an_open_dispute_holds_and_a_won_one_releases(api, payment):
    dispute = dispute_in(api, "UNDER_REVIEW", payment, "50", gateway_reference="dp_1")
    assert funds(api, "bob") == ("90.00", "45.00")
    assert api.GetPayment(payment_id=payment.id).payment.disputed == "50.00"
    with refused("GATEWAY_REFERENCE_USED", dispute.id):
        dispute_in(api, "OPENED", payment, "60", gateway_reference="dp_1")
    api.WinDispute(dispute_id=dispute.id, reason="signed for", actor="ana")
    assert funds(api, "bob") == ("90.00", "90.00")
    history = api.GetDispute(gateway_reference="dp_1").history
    assert [state(step) for step in history] == ["OPENED", "UNDER_REVIEW", "WON"]
    assert (history[-1].actor, history[-1].reason) == ("ana", "signed for")
    refund_in(api, "REFUNDED", payment, "100")


def test_a_lost_dispute_always_posts_and_records_the_minimum_that_it_breaks(api, payment):
    covered = dispute_in(api, "LOST", payment, "10")
    assert not covered.breaches
    api.post("bob", "cash", "81")
    api.CloseAccount(account="bob")
    dispute = dispute_in(api, "OPENED", payment, "50")
    assert api.GetAccount(account="bob").history[-1].reason == f"{payment.id} is disputed"
    with refused("ACCOUNT_NOT_EMPTY"):
        api.CloseAccount(account="bob")
    api.FreezeAccount(account="bob", reason="inquiry")
    lost = api.LoseDispute(dispute_id=dispute.id).dispute
    assert [(breach.account, breach.shortfall) for breach in lost.breaches] == [("bob", "45.00")]
    assert funds(api, "bob") == ("-45.00", "-45.00")
    assert list(api.ListDisputes(state="DISPUTE_STATE_LOST").disputes) == [covered, lost]
    with refused("NOT_REVERSIBLE", "dispute is final"):
        api.Reverse(transaction_id=lost.transaction_id, reason="oops")


def test_refunds_and_disputes_together_never_pass_the_capture(api, payment):
    refund = refund_in(api, "PROCESSING", payment, "60")
    with refused("EXCEEDS_CAPTURE"):
        dispute_in(api, "OPENED", payment, "40.01")
    api.FailRefund(refund_id=refund.id)
    dispute = dispute_in(api, "OPENED", payment, "70")
    with refused("EXCEEDS_CAPTURE"):
        api.RetryRefund(refund_id=refund.id)
    api.LoseDispute(dispute_id=dispute.id)
    with refused("EXCEEDS_CAPTURE"):
        refund_in(api, "INITIATED", payment, "30.01")
    refund_in(api, "REFUNDED", payment, "30")
    after = api.GetPayment(payment_id=payment.id).payment
    assert (after.refunded, after.charged_back, after.refundable) == ("30.00", "70.00", "0.00")
    assert [api.balance(name) for name in ("cash", "bob", "income")] == ["0.00"] * 3
