"""What a recorded reconciliation must satisfy, even if its records are properly signed."""

from datetime import date

import pytest

from counterfoil_service.features.reconciliation.matching import (
    BookEntry,
    Item,
    MatchOutcome,
    StatementLine,
)
from counterfoil_service.features.reconciliation.model import ItemsReconciled, Reconciled
from tests.support.memory_ledger import refused

DAY = date(2026, 1, 1)


@pytest.fixture
def sale(ledger):
    return ledger.post("cash", "income", "10").id("txn")


def record_match(ledger, transaction_id, amount="10.00", index=0):
    entry = BookEntry(DAY, amount, transaction_id=transaction_id, index=index)
    item = Item(MatchOutcome.MATCHED_BY_AMOUNT, StatementLine(DAY, amount, line=1), entry)
    ledger.forge(ItemsReconciled("cash", (item,)))


def record_summary(ledger, **counts):
    ledger.forge(Reconciled("cash", "USD", DAY, DAY, 3, "UTC", 4, counts))


@pytest.mark.parametrize(("amount", "index"), [("11.00", 0), ("-10.00", 1), ("10.00", 2)])
def test_a_match_needs_an_entry_of_its_account_and_amount(ledger, sale, amount, index):
    with refused("BROKEN_RECORD", "no entry of its amount"):
        record_match(ledger, sale, amount, index)


def test_an_entry_is_matched_once(ledger, sale):
    record_match(ledger, sale)
    with refused("ENTRY_ALREADY_MATCHED"):
        record_match(ledger, sale)


def test_a_summary_counts_the_items_before_it(ledger, sale):
    with refused("BROKEN_RECORD", "items are missing"):
        record_summary(ledger, matched_by_amount=1)
    record_match(ledger, sale)
    with refused("BROKEN_RECORD", "counts"):
        record_summary(ledger, matched_by_amount=2)
    record_summary(ledger, matched_by_amount=1)
