"""The dispute RPCs: the fields of their requests and replies, and the queries behind them."""

from functools import partial

import pytest

from tests.support.api import refused
from tests.support.paying import dispute_in, funds, settled, splits, state
from tests.support.raced_steps import race_step


@pytest.fixture
def payment(api):
    """A card has paid 100: 90 to bob and 10 to income."""
    yield settled(api, debit="cash", splits=splits(income="10"))
    assert api.findings() == []


def test_a_dispute_is_found_by_its_gateway_reference_with_its_history(api, payment):
    fields = {"gateway_reference": "dp_1", "splits": splits(bob="50")}
    dispute = dispute_in(api, "UNDER_REVIEW", payment, "50", **fields)
    assert (dispute.payment_id, dispute.amount, dispute.currency) == (payment.id, "50.00", "USD")
    assert (dispute.reason, dispute.gateway_reference) == ("fraud", "dp_1")
    assert list(dispute.splits) == splits(bob="50.00")
    assert api.GetPayment(payment_id=payment.id).payment.disputed == "50.00"
    api.WinDispute(dispute_id=dispute.id, reason="signed for", actor="ana")
    history = api.GetDispute(gateway_reference="dp_1").history
    assert [state(step) for step in history] == ["OPENED", "UNDER_REVIEW", "WON"]
    assert (history[-1].actor, history[-1].reason) == ("ana", "signed for")
    for missing in ({"gateway_reference": "dp_2"}, {"dispute_id": payment.id}):
        with refused("DISPUTE_NOT_FOUND"):
            api.GetDispute(**missing)


def test_a_lost_dispute_shows_its_transaction_and_the_minimums_that_it_broke(api, payment):
    dispute_in(api, "WON", payment)
    covered = dispute_in(api, "LOST", payment, "10")
    assert not covered.breaches
    api.post("bob", "cash", "81")
    lost = dispute_in(api, "LOST", payment, "50")
    assert [(breach.account, breach.shortfall) for breach in lost.breaches] == [("bob", "45.00")]
    assert api.GetTransaction(transaction_id=lost.transaction_id).transaction.belongs_to == lost.id
    assert api.GetPayment(payment_id=payment.id).payment.charged_back == "60.00"
    assert list(api.ListDisputes(state="DISPUTE_STATE_LOST").disputes) == [covered, lost]
    assert not api.ListDisputes(payment_id=settled(api, debit="cash").id).disputes


@pytest.mark.parametrize("same_key", [True, False])
def test_a_step_sent_twenty_times_at_once_moves_the_money_once(api, both, payment, same_key):
    once = partial(race_step, both, same_key=same_key)
    request = {"payment_id": payment.id, "amount": "30", "reason": "fraud", "actor": "ana"}
    for verb in ["Win", "Lose"]:
        dispute = once("OpenDispute", **request, gateway_reference=verb)
        once("ReviewDispute", dispute_id=dispute)
        once(f"{verb}Dispute", dispute_id=dispute)
    assert funds(api, "bob") == ("63.00", "63.00")
    assert funds(api, "cash") == ("70.00", "70.00")
