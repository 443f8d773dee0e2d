"""Changing an account's minimum balance, as when a credit limit changes."""

from typing import Self

from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import find_account
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.money import from_minor, minor_in_field, to_minor
from counterfoil_service.domain.chain.records import Event, Record


class AccountUpdated(Event, frozen=True, tag="account_updated"):
    account: str
    reason: str
    min_balance: str = ""
    """The minimum from now on. If this is empty, the account has none."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        account = find_account(book, self.account)
        minimum = to_minor(self.min_balance, account.scale) if self.min_balance else None
        book.put(replace(account, position=record.position, min_balance=minimum))


class UpdateAccount(Command, frozen=True, tag="update_account"):
    account: str
    min_balance: str
    reason: str

    def validate(self) -> None:
        limits.require_text("reason", self.reason, limits.DESCRIPTION_CHARACTERS)

    def decide(self, book: Book, writer: RecordWriter) -> AccountUpdated:
        scale = find_account(book, self.account).scale
        minimum = self.min_balance and from_minor(
            minor_in_field("min_balance", self.min_balance, scale), scale
        )
        return AccountUpdated(self.account, self.reason, minimum)
