"""How much a refund may return, which accounts give it back, and what it needs of them."""

import pytest

from counterfoil_service.domain.posting.posting import Reverse
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import (
    change_account,
    change_refund,
    current,
    entries_of,
    funds,
    refund_in,
    refundable_shares,
    splits,
)


def test_partial_refunds_are_in_proportion_and_add_up_to_the_capture(ledger, payment):
    first = refund_in(ledger, "REFUNDED", payment, "33.33")
    assert entries_of(ledger, first.transaction_id) == [
        ("bob", "30.00", ""),
        ("income", "3.33", ""),
        ("alice", "", "33.33"),
    ]
    refund_in(ledger, "REFUNDED", payment, "33.33")
    with refused("EXCEEDS_CAPTURE", "leave 33.34 USD"):
        refund_in(ledger, "INITIATED", payment, "33.35")
    refund_in(ledger, "REFUNDED", payment, "33.34")
    balances = [ledger.balance(name) for name in ("alice", "bob", "income")]
    assert balances == ["500.00", "0.00", "0.00"]
    after = current(ledger, payment)
    assert (after.state.name, after.refunded, after.refundable) == ("REFUNDED", 100_00, 0)


def test_the_caller_may_choose_which_accounts_give_the_money_back(ledger, payment):
    refund_in(ledger, "REFUNDED", payment, "90", splits=splits(bob="90"))
    assert refundable_shares(ledger, payment) == {"bob": 0, "income": 10_00}
    rest = refund_in(ledger, "REFUNDED", payment, "4")
    assert entries_of(ledger, rest.transaction_id) == [
        ("income", "4.00", ""),
        ("alice", "", "4.00"),
    ]


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (splits(income="11"), "EXCEEDS_CAPTURE"),
        (splits(cash="11"), "INVALID_SPLIT"),
        (splits(bob="10"), "INVALID_SPLIT"),
    ],
)
def test_splits_must_add_up_and_stay_within_what_each_received(ledger, payment, given, reason):
    with refused(reason):
        refund_in(ledger, "INITIATED", payment, "11", splits=given)


def test_funds_are_held_from_processing_so_completion_cannot_fail(ledger, payment):
    refund = refund_in(ledger, "APPROVED", payment, "100")
    ledger.post("bob", "cash", "1")
    with refused("INSUFFICIENT_FUNDS"):
        change_refund(ledger, refund, "process")
    ledger.post("cash", "bob", "1")
    change_refund(ledger, refund, "process")
    assert funds(ledger, "bob") == ("90.00", "0.00")
    with refused("INSUFFICIENT_FUNDS"):
        ledger.post("bob", "cash", "1")
    change_account(ledger, "bob", "freeze")
    change_refund(ledger, refund, "complete")
    assert funds(ledger, "bob") == ("0.00", "0.00")


def test_an_account_cannot_close_while_a_refund_is_in_flight(ledger, payment):
    ledger.post("bob", "cash", "90")
    refund = refund_in(ledger, "INITIATED", payment)
    with refused("ACCOUNT_NOT_EMPTY", "in flight"):
        change_account(ledger, "bob", "close")
    change_refund(ledger, refund, "cancel")
    change_account(ledger, "bob", "close")
    with refused("ACCOUNT_CLOSED"):
        refund_in(ledger, "INITIATED", payment)


def test_a_completed_refund_cannot_be_reversed(ledger, payment):
    refund = refund_in(ledger, "REFUNDED", payment)
    with refused("NOT_REVERSIBLE", "refund is final"):
        ledger.write(Reverse, refund.transaction_id, "oops")
