"""What a dispute holds and posts, and how it shares the captured amount with refunds."""

import pytest

from counterfoil_service.domain.accounts.changes import AccountChanged
from counterfoil_service.domain.posting.posting import Reverse
from counterfoil_service.features.disputes.model import BreachRow
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import (
    change_account,
    change_dispute,
    change_refund,
    current,
    dispute_in,
    funds,
    refund_in,
    settled,
    splits,
)


@pytest.fixture
def payment(ledger):
    """A card has paid 100: 90 to bob and 10 to income."""
    return settled(ledger, debit="cash", splits=splits(income="10"))


def test_an_open_dispute_holds_funds_and_a_won_one_releases_them(ledger, payment):
    dispute = dispute_in(ledger, "UNDER_REVIEW", payment, "50")
    assert funds(ledger, "bob") == ("90.00", "45.00")
    assert current(ledger, payment).disputed == 50_00
    change_dispute(ledger, dispute, "win")
    assert funds(ledger, "bob") == ("90.00", "90.00")
    assert refund_in(ledger, "REFUNDED", payment, "100").amount == 100_00


def test_a_used_gateway_reference_is_refused_before_the_amount_is_checked(ledger, payment):
    dispute = dispute_in(ledger, "UNDER_REVIEW", payment, "50", gateway_reference="dp_1")
    with refused("GATEWAY_REFERENCE_USED", dispute.id):
        dispute_in(ledger, "OPENED", payment, "60", gateway_reference="dp_1")


def test_a_dispute_reopens_a_closed_account_and_keeps_it_open(ledger, payment):
    ledger.post("bob", "cash", "90")
    change_account(ledger, "bob", "close")
    dispute_in(ledger, "OPENED", payment, "50")
    reopened = ledger.records()[-2].event
    assert reopened == AccountChanged("bob", "reopen", f"{payment.id} is disputed")
    with refused("ACCOUNT_NOT_EMPTY"):
        change_account(ledger, "bob", "close")


def test_a_lost_dispute_always_posts_and_records_the_minimum_that_it_breaks(ledger, payment):
    dispute_in(ledger, "LOST", payment, "10")
    assert ledger.rows(BreachRow) == []
    ledger.post("bob", "cash", "81")
    change_account(ledger, "bob", "close")
    dispute = dispute_in(ledger, "OPENED", payment, "50")
    change_account(ledger, "bob", "freeze")
    change_dispute(ledger, dispute, "lose")
    assert [(row.account, row.shortfall) for row in ledger.rows(BreachRow)] == [("bob", 45_00)]
    assert funds(ledger, "bob") == ("-45.00", "-45.00")


def test_a_lost_dispute_cannot_be_reversed(ledger, payment):
    lost = dispute_in(ledger, "LOST", payment)
    with refused("NOT_REVERSIBLE", "call WinDispute with after_loss"):
        ledger.write(Reverse, lost.transaction_id, "oops")


def test_refunds_and_disputes_together_never_exceed_the_capture(ledger, payment):
    refund = refund_in(ledger, "PROCESSING", payment, "60")
    with refused("EXCEEDS_CAPTURE"):
        dispute_in(ledger, "OPENED", payment, "40.01")
    change_refund(ledger, refund, "fail")
    dispute = dispute_in(ledger, "OPENED", payment, "70")
    with refused("EXCEEDS_CAPTURE"):
        change_refund(ledger, refund, "retry")
    change_dispute(ledger, dispute, "lose")
    with refused("EXCEEDS_CAPTURE"):
        refund_in(ledger, "INITIATED", payment, "30.01")
    refund_in(ledger, "REFUNDED", payment, "30")
    after = current(ledger, payment)
    assert (after.refunded, after.charged_back, after.refundable) == (30_00, 70_00, 0)
    assert [ledger.balance(name) for name in ("cash", "bob", "income")] == ["0.00"] * 3
