"""A dispute over refunded money, one that draws on a reserve, and a win after a loss."""

import pytest

from counterfoil_service.features.disputes.model import BreachRow
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import (
    change_account,
    change_dispute,
    current,
    dispute_in,
    entries_of,
    funds,
    refund_in,
    refundable_shares,
    refused_in_state,
    settled,
    splits,
)
from tests.support.ruling_in_memory import activate, denied


@pytest.fixture
def payment(ledger):
    """Alice had 100 and has paid it all: 90 to bob and 10 to income."""
    ledger.post("cash", "alice", "100")
    return settled(ledger, splits=splits(income="10"))


def test_the_full_amount_is_disputed_after_a_partial_refund_but_only_once(ledger, payment):
    refund_in(ledger, "REFUNDED", payment, "30", splits=splits(bob="30"))
    with refused("EXCEEDS_CAPTURE"):
        dispute_in(ledger, "OPENED", payment, "100")
    lost = dispute_in(ledger, "LOST", payment, "100", even_if_refunded=True)
    assert entries_of(ledger, lost.transaction_id)[:2] == [
        ("bob", "90.00", ""),
        ("income", "10.00", ""),
    ]
    assert (current(ledger, payment).refundable, ledger.balance("alice")) == (0, "130.00")
    with refused("EXCEEDS_CAPTURE", "disputes and returns leave 0.00"):
        dispute_in(ledger, "OPENED", payment, "0.01", even_if_refunded=True)
    change_dispute(ledger, lost, "win", after_loss=True)
    assert refundable_shares(ledger, payment) == {"bob": 60_00, "income": 10_00}


def test_a_dispute_holds_from_the_reserve_what_the_seller_has_been_paid(ledger, payment):
    ledger.open("reserve", "liability", min_balance="0")
    ledger.post("cash", "reserve", "100")
    ledger.post("bob", "cash", "80")
    dispute = dispute_in(ledger, "OPENED", payment, "100", draw_on="reserve")
    assert (ledger.held("bob"), ledger.held("reserve")) == ("10.00", "80.00")
    change_dispute(ledger, dispute, "lose")
    assert (funds(ledger, "reserve"), ledger.rows(BreachRow)) == (("20.00", "20.00"), [])
    change_dispute(ledger, dispute, "win", after_loss=True)
    assert (ledger.balance("reserve"), ledger.balance("bob")) == ("100.00", "10.00")


def test_a_win_after_a_loss_posts_once_whatever_has_happened_to_the_accounts(ledger, payment):
    lost = dispute_in(ledger, "LOST", payment, "100")
    ledger.post("alice", "cash", "70")
    change_account(ledger, "alice", "freeze")
    change_account(ledger, "bob", "close")
    with refused_in_state("LOST"):
        change_dispute(ledger, lost, "win")
    won = change_dispute(ledger, lost, "win", after_loss=True)
    assert (won.state.name, won.transaction_id) == ("WON", lost.transaction_id)
    assert entries_of(ledger, won.recovery_transaction_id)[-1] == ("alice", "100.00", "")
    assert [(row.account, row.shortfall) for row in ledger.rows(BreachRow)] == [("alice", 70_00)]
    assert (current(ledger, payment).charged_back, funds(ledger, "bob")) == (0, ("90.00", "90.00"))
    with refused_in_state("WON"):
        change_dispute(ledger, lost, "win", after_loss=True)


def test_after_loss_makes_an_ordinary_win_if_the_loss_never_came(ledger, payment):
    won = change_dispute(ledger, dispute_in(ledger, "OPENED", payment), "win", after_loss=True)
    assert (won.recovery_transaction_id, funds(ledger, "bob")) == ("", ("90.00", "90.00"))


def test_a_dispute_takes_no_more_from_another_account_than_a_posting_could(ledger, payment):
    ledger.open("reserve", "liability", min_balance="0")
    ledger.post("cash", "reserve", "10")
    ledger.post("bob", "cash", "90")
    from_bob = {"splits": splits(bob="30"), "draw_on": "reserve"}
    activate(ledger, "small", "max_amount", accounts=["reserve"], amount="9", currency="USD")
    with denied():
        dispute_in(ledger, "OPENED", payment, "30", **from_bob)
    ledger.post("reserve", "cash", "1")
    change_account(ledger, "reserve", "freeze_debits")
    dispute_in(ledger, "LOST", payment, "30", **from_bob)
    assert (ledger.balance("reserve"), ledger.balance("bob")) == ("9.00", "-30.00")
    change_account(ledger, "reserve", "unfreeze")
    dispute_in(ledger, "LOST", payment, "30", **from_bob)
    assert (ledger.balance("reserve"), ledger.balance("bob")) == ("0.00", "-51.00")


def test_even_if_refunded_lifts_nothing_for_a_dispute_that_fits(ledger, payment):
    from_fees = {"splits": splits(income="10"), "even_if_refunded": True}
    dispute_in(ledger, "LOST", payment, "10", **from_fees)
    with refused("EXCEEDS_CAPTURE", "'income' has 0.00 USD"):
        dispute_in(ledger, "LOST", payment, "10", **from_fees)
