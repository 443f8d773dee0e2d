"""Records a reconciliation: first its items, in records of bounded size, and then its summary."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Self, cast

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import find_account
from counterfoil_service.domain.accounts.dates import Period
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book, Question
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import to_minor
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.features.reconciliation.matching import (
    BookEntry,
    Item,
    MatchOutcome,
    MatchScope,
    StatementLine,
)

ID_PREFIX = "rec"
MAX_STATEMENT_LINES = 50_000
MAX_OPEN_ENTRIES = 100_000
DEFAULT_WINDOW_DAYS = 3
MAX_WINDOW_DAYS = 60
MAX_TEXT_CHARACTERS = 255
ITEMS_PER_RECORD = 400
"""This keeps a record's texts under 2.5 MiB: four to an item, at six bytes of JSON a character."""

MATCHED = (MatchOutcome.MATCHED_BY_REFERENCE, MatchOutcome.MATCHED_BY_AMOUNT)

EntryKey = tuple[int, int]
"""The position of an entry's transaction, and the entry's index in that transaction."""


class ReconciliationNotFound(Refusal):
    """The ledger has no reconciliation with this id."""

    code = "NOT_FOUND"


class EntryAlreadyMatched(Refusal):
    """Another reconciliation matched one of the entries first, and nothing was written. Retry."""

    code = "ABORTED"


class ReconciliationRow(Row, frozen=True):
    table = "reconciliations"

    account_id: int
    first_date: date


class MatchRow(Row, frozen=True):
    table = "matches"
    order = ("position", "item")

    item: int
    account_id: int
    entry_position: int
    entry_line: int
    line_digest: bytes


class StoredEntries(Question[tuple[list[EntryRow], set[EntryKey]]], frozen=True):
    """Asks for the stored rows of these entries, and for the keys of those already matched."""

    keys: tuple[EntryKey, ...]


class ItemsReconciled(Event, frozen=True, tag="items_reconciled"):
    """Holds some of a reconciliation's items. A `Reconciled` record follows the last of these."""

    account: str
    items: tuple[Item, ...]

    def question(self) -> StoredEntries:
        return StoredEntries(tuple(_entry_key(entry) for _, _, entry in self._matches()))

    def apply(self, book: Book, record: Record[Self]) -> None:
        account = find_account(book, self.account)
        stored, matched = book.ask(self.question())
        rows = {(row.position, row.line): row for row in (*stored, *book.pending(EntryRow))}
        matched = matched | {(row.entry_position, row.entry_line) for row in book.pending(MatchRow)}
        for place, line, entry in self._matches():
            row, amount = rows.get(key := _entry_key(entry)), to_minor(line.amount, account.scale)
            if not row or (row.account_id, row.amount) != (account.id, amount):
                raise BrokenRecord(f"line {line.line} is matched to no entry of its amount")
            if key in matched:
                raise EntryAlreadyMatched(f"an entry of {entry.transaction_id} is already matched")
            matched.add(key)
            book.put(MatchRow(record.position, place, account.id, *key, line.digest()))

    def _matches(self) -> Iterator[tuple[int, StatementLine, BookEntry]]:
        for place, item in enumerate(self.items):
            if item.outcome in MATCHED:
                if not (item.line and item.entry):
                    raise BrokenRecord("a match lacks its line or its entry")
                yield place, item.line, item.entry


class Reconciled(Event, frozen=True, tag="reconciled"):
    """The summary of a reconciliation, and its last record."""

    account: str
    currency: str
    first_date: date
    last_date: date
    window_days: int
    time_zone: str
    read_position: int
    """The position of the ledger's head when the entries were read for matching."""
    counts: dict[str, int]
    """The number of items with each outcome. The items are in the records just before this one."""
    statement: str = ""

    def item_positions(self, position: int) -> range:
        """Returns the positions of the records that hold the items, given this record's own."""
        count = (sum(self.counts.values()) + ITEMS_PER_RECORD - 1) // ITEMS_PER_RECORD
        return range(position - count, position)

    def apply(self, book: Book, record: Record[Self]) -> None:
        account = find_account(book, self.account)
        parts = [
            as_items_event(book.record_at(position))
            for position in self.item_positions(record.position)
        ]
        own_items = (item for part in parts if part.account == self.account for item in part.items)
        if count_outcomes(own_items) != self.counts:
            raise BrokenRecord("the reconciliation's counts do not match its items")
        book.put(ReconciliationRow(record.position, account.id, self.first_date))


class Statement(msgspec.Struct, frozen=True, omit_defaults=True):
    """The bank statement that a caller asks to reconcile, with the options for matching it."""

    account: str
    lines: tuple[StatementLine, ...]
    name: str = ""
    period: Period = Period()
    window_days: int | None = None

    def __post_init__(self) -> None:
        limits.check_text("statement", self.name)
        if not 0 <= (self.window_days or 0) <= MAX_WINDOW_DAYS:
            raise InvalidArgument(
                f"window_days must be from 0 to {MAX_WINDOW_DAYS}", field="window_days"
            )
        if not self.lines and not (self.period.first_date and self.period.last_date):
            raise InvalidArgument("a statement without lines needs a period", field="period")
        first, last = self.period.first_date or date.min, self.period.last_date or date.max
        if outside := next((one for one in self.lines if not first <= one.date <= last), None):
            raise InvalidArgument(
                f"line {outside.line} is dated {outside.date}, outside the period", field="period"
            )

    def scope(self) -> MatchScope:
        days = [line.date for line in self.lines]
        return MatchScope(
            self.period.first_date or min(days),
            self.period.last_date or max(days),
            DEFAULT_WINDOW_DAYS if self.window_days is None else self.window_days,
        )


class MatchResult(msgspec.Struct, frozen=True):
    summary: Reconciled
    items: list[Item]


class Reconcile(Command, frozen=True, tag="reconcile"):
    statement: Statement
    result: MatchResult | None
    """The handler matches beforehand, so that matching never delays the ledger's other writes."""

    def fingerprint(self) -> str:
        """Leaves out the result, so that a retry is a replay even if the books have changed."""
        return Command.fingerprint(replace(self, result=None))

    def decide(self, book: Book, writer: RecordWriter) -> Reconciled:
        assert self.result
        account, items = self.statement.account, self.result.items
        parts = [
            ItemsReconciled(account, tuple(items[start : start + ITEMS_PER_RECORD]))
            for start in range(0, len(items), ITEMS_PER_RECORD)
        ]
        # Load everything first, so that no record is hashed only to be rolled back.
        for part in parts:
            book.ask(part.question())
        for part in parts:
            writer.write(part)
        return self.result.summary


def count_outcomes(items: Iterable[Item]) -> dict[str, int]:
    return dict(Counter(item.outcome.value for item in items))


def as_reconciliation(record: Record[Event] | None, id: str) -> Record[Reconciled]:
    if record and isinstance(record.event, Reconciled) and record.id(ID_PREFIX) == id:
        return cast(Record[Reconciled], record)
    raise ReconciliationNotFound(f"there is no reconciliation {quoted(id)}")


def as_items_event(record: Record[Event] | None) -> ItemsReconciled:
    if record and isinstance(record.event, ItemsReconciled):
        return record.event
    raise BrokenRecord("a reconciliation's items are missing")


def _entry_key(entry: BookEntry) -> EntryKey:
    return position_of(entry.transaction_id), entry.index
