"""A ledger is one organisation's chain of records. Its first record names it."""

import re
from typing import Self

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import (
    BrokenRecord,
    InvalidArgument,
    InvalidTransition,
    Refusal,
    quoted,
)
from counterfoil_service.domain.chain.records import Event, Record, Row
from counterfoil_service.domain.chain.settings import FROZEN

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}")


class LedgerNotFound(Refusal):
    """No ledger has this name."""

    code = "NOT_FOUND"


class LedgerRow(Row, frozen=True):
    table = "ledgers"

    name: str
    uid: bytes


class LedgerCreated(Event, frozen=True, tag="ledger_created"):
    name: str
    uid: str

    def apply(self, book: Book, record: Record[Self]) -> None:
        if record.position != 1:
            raise BrokenRecord("a ledger is created once, by its first record")
        book.put(LedgerRow(record.position, self.name, bytes.fromhex(self.uid)))


class FreezeChanged(Event, frozen=True, tag="ledger_freeze_changed"):
    frozen: bool
    reason: str

    def allowed_while_frozen(self) -> bool:
        return True

    def apply(self, book: Book, record: Record[Self]) -> None:
        if FROZEN.get(book) == self.frozen:
            state = "FROZEN" if self.frozen else "OPEN"
            raise InvalidTransition(f"the ledger is {state} already", state=state)
        FROZEN.put(book, record.position, self.frozen)


class ChangeFreeze(Command, frozen=True, tag="change_freeze"):
    frozen: bool
    reason: str

    def validate(self) -> None:
        limits.check_reason(self.reason, required=True)

    def decide(self, book: Book, writer: RecordWriter) -> FreezeChanged:
        return FreezeChanged(self.frozen, self.reason)


class CreateLedger(Command, frozen=True, tag="create_ledger"):
    needs_key = False

    def decide(self, book: Book, writer: RecordWriter) -> LedgerCreated | None:
        if book.head.position:
            return None
        return LedgerCreated(book.ledger.name, book.ledger.uid.hex())


def check_ledger_name(name: str) -> None:
    """Allows only names that are safe in a file name and in a checkpoint's origin line."""
    if not _NAME.fullmatch(name):
        raise InvalidArgument(
            "ledger must be 1 to 63 letters, digits, dots, dashes and underscores, starting "
            f"with a letter or digit, not {quoted(name)}",
            field="ledger",
        )
