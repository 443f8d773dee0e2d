"""Changing a minimum balance, overriding it, and freezing debits alone."""

import pytest

from counterfoil_service.domain.accounts.accounts import find_account
from counterfoil_service.domain.accounts.changes import UpdateAccount
from counterfoil_service.domain.posting.minimums import OverrideRow
from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import change_account, pay, processing, settle
from tests.support.ruling_in_memory import activate, denied


def spend(ledger, amount, **fields):
    draft = Draft((Line("alice", amount), Line("cash", f"-{amount}")))
    return ledger.write(PostTransaction, draft, **fields)


def test_a_credit_limit_is_raised_cut_below_the_balance_and_removed(ledger):
    ledger.write(UpdateAccount, "alice", "-500", "good customer")
    spend(ledger, "400")
    ledger.write(UpdateAccount, "alice", "-100", "missed a payment")
    with refused("INSUFFICIENT_FUNDS", "minimum of -100.00"):
        spend(ledger, "0.01")
    ledger.post("cash", "alice", "1")
    ledger.write(UpdateAccount, "alice", "", "no limit")
    spend(ledger, "9000")
    assert ledger.balance("alice") == "-9399.00"


def test_opening_an_account_again_accepts_its_first_or_its_present_minimum(ledger):
    ledger.write(UpdateAccount, "alice", "-500", "good customer")
    change_account(ledger, "alice", "freeze_debits")
    assert [ledger.open("alice", "liability", min_balance=m) for m in ("0", "-500")] == [None, None]
    with refused("ACCOUNT_EXISTS"):
        ledger.open("alice", "liability", min_balance="-1")


def test_an_account_with_a_minimum_above_zero_is_emptied_and_closed(ledger):
    ledger.open("savings", "liability", min_balance="50")
    ledger.post("cash", "savings", "50")
    with refused("ACCOUNT_NOT_EMPTY", "lower its minimum balance with UpdateAccount"):
        change_account(ledger, "savings", "close")
    ledger.write(UpdateAccount, "savings", "0", "closing")
    ledger.post("savings", "cash", "50")
    change_account(ledger, "savings", "close")


def test_frozen_debits_stop_postings_and_holds_but_not_credits_or_captures(ledger):
    ledger.post("cash", "alice", "100")
    held = processing(ledger, "10")
    change_account(ledger, "alice", "freeze_debits")
    for debit in (lambda: spend(ledger, "1"), lambda: pay(ledger, "1")):
        with refused("ACCOUNT_FROZEN", "the debits of account 'alice' are frozen"):
            debit()
    settle(ledger, held)
    ledger.post("bob", "alice", "10")
    change_account(ledger, "alice", "unfreeze")
    spend(ledger, "100")


@pytest.mark.parametrize("action", ["freeze_debits", "close", "reopen"])
def test_what_an_account_with_frozen_debits_refuses(ledger, action):
    change_account(ledger, "alice", "freeze_debits")
    with refused("INVALID_TRANSITION", "OPEN with its debits frozen"):
        change_account(ledger, "alice", action)


def test_freezing_debits_does_not_soften_a_whole_freeze(ledger):
    change_account(ledger, "alice", "freeze")
    with refused("INVALID_TRANSITION", "FROZEN"):
        change_account(ledger, "alice", "freeze_debits")


def test_frozen_debits_outlast_an_exclusion(ledger):
    change_account(ledger, "alice", "freeze_debits")
    activate(
        ledger,
        "big",
        "max_amount",
        "exclude",
        "credit",
        accounts=["alice"],
        amount="10",
        currency="USD",
    )
    with denied():
        ledger.post("cash", "alice", "11")
    change_account(ledger, "alice", "lift_exclusion")
    assert ledger.read(find_account, "alice").debits_frozen


def test_an_override_needs_a_reason_and_waives_only_the_minimum(ledger):
    with refused("INVALID_ARGUMENT", "reason is required"):
        spend(ledger, "5", override_min_balance=True)
    with refused("INSUFFICIENT_FUNDS"):
        spend(ledger, "5", reason="a reason alone waives nothing")
    offline = {"override_min_balance": True, "reason": "offline card payment"}
    record = spend(ledger, "5", **offline)
    assert [(row.id, row.reason) for row in ledger.rows(OverrideRow)] == [
        (record.id("txn"), "offline card payment")
    ]
    activate(ledger, "small", "max_amount", amount="10", currency="USD")
    with denied():
        spend(ledger, "11", **offline)
    change_account(ledger, "alice", "freeze_debits")
    with refused("ACCOUNT_FROZEN"):
        spend(ledger, "5", **offline)


def test_expected_available_notices_a_hold_that_a_version_does_not(ledger):
    ledger.post("cash", "alice", "100")
    pay(ledger, "30")
    with refused("AVAILABLE_MISMATCH", "has 70.00 USD available, not 100") as caught:
        spend(ledger, "1", expected_versions={"alice": 1}, expected_available={"alice": "100"})
    assert caught.value.metadata == {"account": "alice", "available": "70.00"}
    spend(ledger, "1", expected_versions={"alice": 1}, expected_available={"alice": "70"})


def test_a_reused_key_names_the_record_that_used_it(ledger):
    first = spend(ledger, "5", idempotency_key="k", override_min_balance=True, reason="offline")
    with refused("IDEMPOTENCY_KEY_REUSED", first.id("txn")) as caught:
        spend(ledger, "6", idempotency_key="k")
    named = {"id": first.id("txn"), "position": str(first.position), "kind": "transaction"}
    assert caught.value.metadata == named
