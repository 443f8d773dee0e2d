"""A ledger in memory, for tests of rules and state machines that need no server and no database.

It runs the product's own commands, `RecordWriter` and `Book`. Only the store is missing: every row
stays pending in the book, so each question to the store has the answer of an empty one.
"""

import itertools
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import pytest

from counterfoil_service.domain.accounts.accounts import AccountType, find_account, posted_balance
from counterfoil_service.domain.accounts.changes import CreateAccount
from counterfoil_service.domain.accounts.holds import ExpiredHolds, Holds, holds_at
from counterfoil_service.domain.accounts.schedules import StoredSchedule
from counterfoil_service.domain.chain.book import (
    Book,
    Head,
    Ledger,
    NotAnswered,
    NotLoaded,
    RowsNotLoaded,
)
from counterfoil_service.domain.chain.commands import RecordedRefusal, RecordWriter
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.ledgers import CreateLedger
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.private_data import PrivateRow
from counterfoil_service.domain.chain.records import RecordKey, RecordRow
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from counterfoil_service.domain.rules.usage import EntryAt, PositionBefore
from counterfoil_service.features.erasure.model import SubjectPositions
from counterfoil_service.features.exchange.rates import LatestRate
from counterfoil_service.features.invoices.payments import AppliedAmounts
from counterfoil_service.features.packets.statements.model import SumsAsOf
from counterfoil_service.features.reconciliation.model import StoredEntries

LEDGER = Ledger(1, "test", bytes(16))
KEY = RecordKey("test", b"secret")
START = datetime(2024, 6, 15, 12, tzinfo=UTC)


@contextmanager
def refused(reason, match=None):
    """Expects a refusal with this reason. `as caught` gives pytest's record of it."""
    with pytest.raises(Refusal, match=match) as caught:
        yield caught
    assert caught.value.reason == reason, repr(caught.value)


class MemoryLedger:
    """Time stands still at `now` until the test moves it."""

    def __init__(self, name=LEDGER.name):
        self.book = Book(Ledger(LEDGER.id, name, LEDGER.uid), Head())
        self.now = START
        self._used_keys = {}
        self._numbers = itertools.count(1)
        self.write(CreateLedger)

    def set_up(self):
        """Opens `cash`, `income`, and two wallets that cannot be overdrawn, as `Api` does."""
        self.open("cash")
        self.open("income", "revenue")
        self.open("alice", "liability", min_balance="0")
        self.open("bob", "liability", min_balance="0")
        return self

    def advance(self, **span):
        """Moves the clock: `advance(hours=2)`."""
        self.now += timedelta(**span)

    def write(self, kind, *arguments, principal="test", **fields):
        """Runs a command under a fresh idempotency key, and returns its last record."""
        if kind.needs_key:
            fields.setdefault("idempotency_key", f"key-{next(self._numbers)}")
        return self.run(kind(*arguments, **fields), principal).written

    def run(self, command, principal="test"):
        """Returns the command's `Outcome`. A refusal leaves only the records that it should."""
        writer = self.writer()
        try:
            return self.read(lambda book: writer.run(command, principal))
        except RecordedRefusal as refusal:
            with suppress(Refusal):
                self.read(refusal.record, writer)
            raise

    def forge(self, event):
        """Writes an event that no command decided, to see what `apply` makes of it."""
        return self.read(lambda book: self.writer().write(event))

    def writer(self):
        return RecordWriter(self.book, self.now, KEY, self._used_keys)

    def read(self, function, *arguments):
        """Calls one of the product's functions on the book: `read(find_payment, id)`."""
        return _call(function, self.book, *arguments)

    def rows(self, kind):
        return self.book.pending(kind)

    def records(self):
        return [open_record(row) for row in self.rows(RecordRow)]

    def verify(self):
        """Replays the stored bytes of every record, and expects the same rows, as Verify does."""
        replayed = Book(self.book.ledger, Head())
        for record in self.records():
            _call(Book.apply, replayed, record)
        derived = [row for row in self.book.rows if type(row) not in (RecordRow, PrivateRow)]
        assert replayed.rows == derived

    def open(self, account, type="asset", currency="USD", **fields):
        return self.write(CreateAccount, account, AccountType(type), currency, **fields)

    def post(self, debit, credit, amount, **fields):
        draft = Draft((Line(debit, amount), Line(credit, f"-{amount}")), **fields)
        return self.write(PostTransaction, draft)

    def balance(self, name):
        account = self.read(find_account, name)
        return from_minor(self.read(posted_balance, account), account.scale)

    def held(self, name):
        account = self.read(find_account, name)
        return from_minor(self.read(holds_at, account.id, self.now).held, account.scale)


def _call(function, book, *arguments):
    savepoint = book.savepoint()
    while True:
        try:
            return function(book, *arguments)
        except NotLoaded as missing:
            book.roll_back(savepoint)
            _load(book, missing)
        except BaseException:
            book.roll_back(savepoint)
            raise


def _load(book, missing):
    if isinstance(missing, RowsNotLoaded):
        for key in missing.keys:
            book.newest[missing.kind].update({key: book.newest[missing.kind].get(key)})
    elif isinstance(missing, NotAnswered):
        book.answers[missing.question] = _empty_answer(missing.question)
    else:
        for part in missing.parts:
            _load(book, part)


def _empty_answer(question):
    match question:
        case ExpiredHolds():
            return Holds()
        case StoredSchedule() | SubjectPositions():
            return []
        case PositionBefore():
            return 0
        case EntryAt() | LatestRate():
            return None
        case AppliedAmounts():
            return {}
        case StoredEntries():
            return [], set()
        case SumsAsOf():
            return [(0, 0, 0)] * len(question.accounts)
    raise NotImplementedError(question)
