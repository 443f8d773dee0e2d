"""A payment that holds from several sources."""

import pytest

from counterfoil_service.domain.posting.allocation import Source
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import (
    adjust,
    change_payment,
    change_refund,
    dispute_in,
    entries_of,
    processing,
    refund_in,
    settle,
    splits,
)


@pytest.fixture
def order(ledger):
    """An order of 50 holds 20 of the 25 of promotional credit, and 30 of Alice's 100."""
    ledger.open("promo", "liability", min_balance="0")
    ledger.post("cash", "promo", "25")
    ledger.post("cash", "alice", "100")
    return processing(ledger, "50", "", sources=(Source("promo", "20"), Source("alice")))


def held(ledger):
    return ledger.held("promo"), ledger.held("alice")


def test_a_lower_hold_frees_the_last_source_first_and_a_higher_one_draws_in_order(ledger, order):
    assert held(ledger) == ("20.00", "30.00")
    adjust(ledger, order, "15")
    assert held(ledger) == ("15.00", "0.00")
    adjust(ledger, order, "120")
    assert held(ledger) == ("20.00", "100.00")
    with refused("INSUFFICIENT_FUNDS"):
        adjust(ledger, order, "120.01")
    change_payment(ledger, order, "fail")
    assert held(ledger) == ("0.00", "0.00")


def test_captures_take_from_the_first_source_first(ledger, order):
    first = settle(ledger, order, amount="15", keep_open=True).transaction_id
    assert entries_of(ledger, first) == [("promo", "15.00", ""), ("bob", "", "15.00")]
    assert held(ledger) == ("5.00", "30.00")
    with refused("INVALID_SPLIT", "must not name the payer"):
        settle(ledger, order, amount="2", splits=splits(alice="1"))
    second = settle(ledger, order, amount="25").transaction_id
    assert entries_of(ledger, second)[:2] == [("promo", "5.00", ""), ("alice", "20.00", "")]
    assert held(ledger) == ("0.00", "0.00")


def test_money_goes_back_to_the_last_source_first_and_never_more_than_it_paid(ledger, order):
    settle(ledger, order)
    failed = refund_in(ledger, "FAILED", order, "10", concurrent=True)
    refund = refund_in(ledger, "REFUNDED", order, "35")
    assert entries_of(ledger, refund.transaction_id)[1:] == [
        ("alice", "", "30.00"),
        ("promo", "", "5.00"),
    ]
    with refused("EXCEEDS_CAPTURE", "'alice' has only 0.00 USD of the payment left to get back"):
        change_refund(ledger, failed, "retry")
    dispute_in(ledger, "LOST", order, "15")
    assert (ledger.balance("promo"), ledger.balance("alice")) == ("25.00", "100.00")


def test_a_late_success_draws_on_what_the_sources_have_by_then(ledger, order):
    change_payment(ledger, order, "fail")
    ledger.post("promo", "cash", "21")
    posted = settle(ledger, order, late=True).transaction_id
    assert entries_of(ledger, posted)[:2] == [("promo", "4.00", ""), ("alice", "46.00", "")]


def test_a_payout_of_all_that_is_available_leaves_what_is_held(ledger, order):
    assert processing(ledger, "", "alice", "cash").amount == 70_00
    assert processing(ledger, "", "", sources=(Source("promo"), Source("alice"))).amount == 5_00
    with refused("INSUFFICIENT_FUNDS", "nothing available"):
        processing(ledger, "", "alice", "cash")
