"""What Verify holds a recorded reconciliation to, even one that is properly signed."""

from datetime import UTC, date, datetime

import pytest

from counterfoil_service.domain.accounts.accounts import AccountType, CreateAccount
from counterfoil_service.domain.chain.book import Book, Head, Ledger, NotAnswered, RowsNotLoaded
from counterfoil_service.domain.chain.commands import RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import RecordKey
from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from counterfoil_service.features.reconciliation.matching import (
    BookEntry,
    Item,
    MatchOutcome,
    StatementLine,
)
from counterfoil_service.features.reconciliation.model import (
    EntryAlreadyMatched,
    ItemsReconciled,
    Reconciled,
)

DAY = date(2026, 1, 1)


class Books:
    """A ledger with one sale of 10.00, and nothing stored."""

    def __init__(self):
        self.book = Book(Ledger(1, "books", bytes(16)), Head())
        self.writer = RecordWriter(self.book, datetime.now(UTC), RecordKey("key", b"secret"), {})
        for name in ("cash", "income"):
            self.run(self.writer.run, CreateAccount(name, AccountType.ASSET, "USD"), "")
        draft = Draft((Line("cash", "10"), Line("income", "-10")))
        self.sale = self.run(
            self.writer.run, PostTransaction(draft, idempotency_key="k"), ""
        ).record

    def run(self, rule, *arguments):
        savepoint = self.book.savepoint()
        while True:
            try:
                return rule(*arguments)
            except RowsNotLoaded as missing:
                self.book.roll_back(savepoint)
                self.book.newest[missing.kind].update(dict.fromkeys(missing.keys))
            except NotAnswered as missing:
                self.book.roll_back(savepoint)
                self.book.answers[missing.question] = [], set()

    def match(self, amount="10.00", index=0):
        entry = BookEntry(DAY, amount, transaction_id=self.sale.id("txn"), index=index)
        item = Item(MatchOutcome.MATCHED_BY_AMOUNT, StatementLine(DAY, amount, line=1), entry)
        self.run(self.writer.write, ItemsReconciled("cash", (item,)))

    def sum_up(self, **counts):
        self.run(self.writer.write, Reconciled("cash", "USD", DAY, DAY, 3, "UTC", 4, counts))


@pytest.mark.parametrize(("amount", "index"), [("11.00", 0), ("-10.00", 1), ("10.00", 2)])
def test_a_match_needs_an_entry_of_its_account_and_amount(amount, index):
    with pytest.raises(BrokenRecord, match="no entry of its amount"):
        Books().match(amount, index)


def test_an_entry_is_matched_once():
    books = Books()
    books.match()
    with pytest.raises(EntryAlreadyMatched):
        books.match()


def test_a_summary_counts_the_items_before_it():
    books = Books()
    with pytest.raises(BrokenRecord, match="items are missing"):
        books.sum_up(matched_by_amount=1)
    books.match()
    with pytest.raises(BrokenRecord, match="counts"):
        books.sum_up(matched_by_amount=2)
    books.sum_up(matched_by_amount=1)
