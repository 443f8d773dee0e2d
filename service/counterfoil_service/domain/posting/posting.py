"""The commands that post, reverse and correct transactions."""

from collections.abc import Iterable
from datetime import datetime

import msgspec
from msgspec.structs import replace

from counterfoil.proof.records import Entry
from counterfoil_service.domain.accounts.accounts import (
    AccountRow,
    Movement,
    account_version,
    find_account,
)
from counterfoil_service.domain.accounts.balances import available_funds
from counterfoil_service.domain.accounts.periods import first_open_time_if_later
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import (
    InvalidAmount,
    from_minor,
    minor_in_field,
    to_minor,
)
from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.domain.posting.corrections import REVERSAL_BYTES, name_original
from counterfoil_service.domain.posting.transactions import (
    Transaction,
    Waiver,
    effective_time_of,
    find_transaction,
)


class CurrencyMismatch(Refusal):
    """An amount is in another currency than the account that it is for."""

    code = "INVALID_ARGUMENT"


class VersionMismatch(Refusal):
    """An account is not at the expected version. Read it again and decide again."""

    code = "FAILED_PRECONDITION"


class AvailableMismatch(Refusal):
    """An account does not have the expected amount available. Read it again and decide again."""

    code = "FAILED_PRECONDITION"


class Line(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """An entry as a caller asks for it."""

    account: str
    amount: str
    """A decimal in its shortest form: positive for a debit, negative for a credit."""
    currency: str = ""
    description: str = ""
    metadata: dict[str, str] | None = None

    def __post_init__(self) -> None:
        if self.description:
            limits.check_text("description", self.description, limits.DESCRIPTION_CHARACTERS)
        if self.metadata:
            limits.check_metadata("metadata", self.metadata)


class Draft(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A transaction as a caller asks for it."""

    lines: tuple[Line, ...]
    effective_time: datetime | None = None
    description: str = ""
    reference_type: str = ""
    reference_id: str = ""
    metadata: dict[str, str] | None = None

    def __post_init__(self) -> None:
        if len(self.lines) < 2:
            raise InvalidArgument("a transaction needs at least two entries", field="entries")
        check_labels(self.description, self.reference_type, self.reference_id, self.metadata)

    def transaction(self, book: Book) -> Transaction:
        return Transaction(
            number_entries(book, self.lines),
            self.effective_time,
            self.description,
            self.reference_type,
            self.reference_id,
            self.metadata,
        )


class PostTransaction(Command, frozen=True, tag="post_transaction"):
    draft: Draft
    expected_versions: dict[str, int] | None = None
    expected_available: dict[str, str] | None = None
    override_min_balance: bool = False
    reason: str = ""

    def validate(self) -> None:
        if self.reason or self.override_min_balance:
            limits.check_reason(self.reason, required=self.override_min_balance)

    def account_names(self) -> list[str]:
        expected = (*(self.expected_versions or ()), *(self.expected_available or ()))
        return [*(line.account for line in self.draft.lines), *expected]

    def decide(self, book: Book, writer: RecordWriter) -> Transaction:
        if self.expected_versions:
            _check_versions(book, self.expected_versions)
        if self.expected_available:
            _check_available(book, self.expected_available, writer.now)
        transaction = self.draft.transaction(book)
        if self.reason:
            waiver = Waiver.OVERRIDDEN if self.override_min_balance else None
            return replace(transaction, reason=self.reason, waiver=waiver)
        return transaction


class Reverse(Command, frozen=True, tag="reverse"):
    transaction_id: str
    reason: str
    effective_time: datetime | None = None
    override_min_balance: bool = False

    def validate(self) -> None:
        limits.require_text("transaction_id", self.transaction_id)
        limits.check_reason(self.reason, required=True)

    def decide(self, book: Book, writer: RecordWriter) -> Transaction:
        return self._reversal(book, self.effective_time or self._later_date(book, writer.now))

    def _later_date(self, book: Book, time: datetime) -> datetime | None:
        """Returns the original's date if that is after a time, moved out of any closed period."""
        date = effective_time_of(find_transaction(book, self.transaction_id))
        return first_open_time_if_later(book, date, time)

    def _reversal(self, book: Book, effective_time: datetime | None) -> Transaction:
        original = find_transaction(book, self.transaction_id).event
        # Even the largest transaction must be reversible, if need be without its entries' metadata.
        has_room = len(canonical_json(original)) + REVERSAL_BYTES <= limits.RECORD_BYTES
        lines = [
            Line(
                entry.account,
                entry.credit or "-" + entry.debit,
                description=entry.description,
                metadata=entry.metadata if has_room else None,
            )
            for entry in original.entries
        ]
        return Transaction(
            entries=number_entries(book, lines),
            effective_time=effective_time,
            description=f"Reversal of {self.transaction_id}",
            reference_type=original.reference_type,
            reference_id=original.reference_id,
            metadata=original.metadata,
            reverses=self.transaction_id,
            reason=self.reason,
            waiver=Waiver.OVERRIDDEN if self.override_min_balance else None,
        )


class Correct(Reverse, frozen=True, kw_only=True, tag="correct"):
    replacement: Draft

    def decide(self, book: Book, writer: RecordWriter) -> Transaction:
        # The caller's date is that of the replacement. Reversing a future transaction any earlier
        # than its own date would leave it in the books of that date.
        later_date = self._later_date(book, max(writer.now, self.effective_time or writer.now))
        reversal = self._reversal(book, later_date or self.effective_time)
        writer.write(replace(reversal, waiver=reversal.waiver or Waiver.CORRECTION))
        replacement = replace(
            self.replacement.transaction(book),
            replaces=self.transaction_id,
            reason=self.reason,
            waiver=reversal.waiver,
        )
        if replacement.description:
            return replacement
        return name_original(replacement, find_transaction(book, self.transaction_id).event)


def check_currency(account: AccountRow, currency: str, **metadata: str) -> None:
    """Refuses an account that is in another currency. The metadata is added to the refusal."""
    if account.currency != currency:
        raise CurrencyMismatch(
            f"account {quoted(account.name)} is in {account.currency}, not {currency}",
            account=account.name,
            **metadata,
        )


def check_labels(
    description: str, reference_type: str, reference_id: str, metadata: dict[str, str] | None
) -> None:
    """Checks the texts with which a caller describes a transaction."""
    limits.check_text("description", description, limits.DESCRIPTION_CHARACTERS)
    if reference_type or reference_id:
        limits.check_text("reference_type", reference_type)
        limits.check_text("reference_id", reference_id)
    if metadata:
        limits.check_metadata("metadata", metadata)


def entries_for(book: Book, moved: Iterable[Movement]) -> tuple[Entry, ...]:
    lines = [Line(account.name, from_minor(amount, account.scale)) for account, amount in moved]
    return number_entries(book, lines)


def number_entries(book: Book, lines: Iterable[Line]) -> tuple[Entry, ...]:
    """Turns lines into entries, which have a currency, all decimals and a number in the account."""
    numbers: dict[int, int] = {}
    entries = []
    for line in lines:
        account = find_account(book, line.account)
        if line.currency:
            check_currency(account, line.currency)
        number = (numbers.get(account.id) or account_version(book, account)) + 1
        numbers[account.id] = number
        try:
            amount = from_minor(to_minor(line.amount.lstrip("-"), account.scale), account.scale)
        except InvalidAmount as refusal:
            message = f"account {quoted(account.name)}: {refusal.message}"
            raise InvalidAmount(message, account=account.name, **refusal.metadata) from None
        debit, credit = ("", amount) if line.amount[0] == "-" else (amount, "")
        entries.append(
            Entry(
                account.name,
                number,
                account.currency,
                debit,
                credit,
                line.description,
                line.metadata,
            )
        )
    return tuple(entries)


def _check_versions(book: Book, expected_versions: dict[str, int]) -> None:
    for name, expected in expected_versions.items():
        version = account_version(book, find_account(book, name))
        if version != expected:
            raise VersionMismatch(
                f"account {quoted(name)} is at version {version}, not {expected}",
                account=name,
                version=version,
            )


def _check_available(book: Book, expected_available: dict[str, str], now: datetime) -> None:
    for name, expected in expected_available.items():
        account = find_account(book, name)
        available = available_funds(book, account, now)
        if available != minor_in_field("expected_available", expected, account.scale):
            raise AvailableMismatch(
                f"account {quoted(name)} has {account.format_amount(available)} available, "
                f"not {expected}",
                account=name,
                available=from_minor(available, account.scale),
            )
