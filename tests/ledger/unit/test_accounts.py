"""Opening, closing and freezing accounts, and declaring their currencies."""

import pytest

from counterfoil_service.domain.accounts.accounts import (
    AccountAction,
    AccountState,
    find_account,
    normal_account,
)
from counterfoil_service.domain.accounts.changes import ChangeAccount
from counterfoil_service.domain.accounts.currencies import DeclareCurrency
from counterfoil_service.domain.posting.posting import Reverse
from tests.support.memory_ledger import refused


def change(ledger, action, reason="a reason"):
    ledger.write(ChangeAccount, "alice", AccountAction(action), reason)
    return ledger.read(find_account, "alice").state


def test_opening_an_account_again_writes_nothing_and_other_terms_are_refused(ledger):
    head = ledger.book.head
    assert ledger.open("alice", "liability", min_balance="0") is None
    with refused("ACCOUNT_EXISTS"):
        ledger.open("alice", "liability")
    with refused("ACCOUNT_EXISTS"):
        ledger.open("cash", currency="EUR")
    assert ledger.book.head == head


@pytest.mark.parametrize("name", ["", " a", "a:", "a::b", "a\tb", "a\0", "\x1b[2J"])
def test_an_invalid_name_is_refused(ledger, name):
    with refused("INVALID_ARGUMENT", "account"):
        ledger.open(normal_account("account", name))


def test_a_currency_outside_iso_4217_must_be_declared_and_no_scale_ever_changes(ledger):
    with refused("UNKNOWN_CURRENCY", "DeclareCurrency"):
        ledger.open("x", currency="ETH")
    ledger.write(DeclareCurrency, "ETH", 18)
    ledger.open("x", currency="ETH")
    assert ledger.balance("x") == "0." + "0" * 18
    for currency in ("ETH", "GBP"):
        with refused("CURRENCY_EXISTS"):
            ledger.write(DeclareCurrency, currency, 4)


def test_an_account_closes_only_at_zero_and_takes_no_postings_until_it_is_reopened(ledger):
    deposit = ledger.post("cash", "alice", "5")
    with refused("ACCOUNT_NOT_EMPTY", "5.00 USD"):
        change(ledger, "close")
    ledger.post("alice", "cash", "5")
    assert change(ledger, "close") is AccountState.CLOSED
    with refused("ACCOUNT_CLOSED"):
        ledger.post("cash", "alice", "1")
    with refused("ACCOUNT_CLOSED"):
        ledger.write(Reverse, deposit.id("txn"), "x", override_min_balance=True)
    with refused("INVALID_TRANSITION", "CLOSED"):
        change(ledger, "close")
    assert change(ledger, "reopen", reason="") is AccountState.OPEN
    ledger.post("cash", "alice", "1")


def test_freezing_needs_a_reason_and_only_unfreezing_undoes_it(ledger):
    with refused("INVALID_ARGUMENT", "reason"):
        change(ledger, "freeze", reason="")
    assert change(ledger, "freeze") is AccountState.FROZEN
    with refused("INVALID_TRANSITION", "FROZEN"):
        change(ledger, "reopen")
    assert change(ledger, "unfreeze") is AccountState.OPEN
