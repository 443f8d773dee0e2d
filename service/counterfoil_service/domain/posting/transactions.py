"""The transaction, which is the only event that moves money, and the checks on each one."""

from collections.abc import Iterable
from datetime import datetime
from enum import StrEnum
from typing import Any, Self, cast

from msgspec.structs import replace

from counterfoil.proof.records import Entry, commitments, entries_digest
from counterfoil_service.domain.accounts.accounts import (
    DEBIT_SIGN,
    AccountRow,
    AccountState,
    Movement,
    check_open,
    find_account,
    posted_balance,
)
from counterfoil_service.domain.accounts.entries import EntryRow, next_entry
from counterfoil_service.domain.accounts.holds import held_funds
from counterfoil_service.domain.accounts.periods import check_period_open
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal, quoted
from counterfoil_service.domain.chain.money import AMOUNT_BOUND, MAX_DIGITS, from_minor, to_minor
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.domain.rules.decisions import JudgedEvent, enforce_rules, inputs_of
from counterfoil_service.domain.rules.judging import Inputs, MovementKind
from counterfoil_service.domain.rules.policies import active_policy

ID_PREFIX = "txn"


UNDONE_BY = {
    "pay": "call RequestRefund to return the money",
    "ref": "a completed refund is final; call CreatePayment to charge again",
    "dsp": "a lost dispute is final; call CreatePayment if the money comes back",
    "inv": "call VoidInvoice or IssueCreditNote, or RemoveInvoicePayment for a receipt",
    "crn": "a credit note is final; call IssueInvoice to charge again",
}
"""What to do instead of reversing a transaction, by the prefix of its owner's id."""


class TransactionNotFound(Refusal):
    """The ledger has no transaction with this id or idempotency key."""

    code = "NOT_FOUND"


class Unbalanced(Refusal):
    """Debits and credits differ in the metadata's `currency`."""

    code = "INVALID_ARGUMENT"


class InsufficientFunds(Refusal):
    """The metadata's `account` would fall below its minimum balance."""

    code = "FAILED_PRECONDITION"


class BalanceTooLarge(Refusal):
    """A balance would have more than 38 digits."""

    code = "FAILED_PRECONDITION"


class AlreadyReversed(Refusal):
    """The transaction has already been reversed, which can be done only once."""

    code = "FAILED_PRECONDITION"


class NotReversible(Refusal):
    """The transaction is a reversal, or belongs to a payment, invoice or the like.

    Undo that instead.
    """

    code = "FAILED_PRECONDITION"


class Waiver(StrEnum):
    """Why a transaction is not checked against minimum balances."""

    OVERRIDDEN = "overridden"
    """The caller set `override_min_balance`."""
    CORRECTION = "correction"
    """It is the first half of a correction. The replacement is checked on the net of the two."""
    HELD = "held"
    """It posts a payment or refund, which was checked when its funds were held."""
    LOST_DISPUTE = "lost_dispute"
    """The money has already gone. The dispute records each minimum that it breaks."""


PAID_OUT = (Waiver.HELD, Waiver.LOST_DISPUTE)
"""The gateway has already moved this money, so it posts even to a frozen or excluded account."""


class ReferenceRow(Row, frozen=True):
    table = "transaction_references"

    reference_type: str
    reference_id: str


class ReversalRow(Row, frozen=True):
    table = "reversals"
    key = "original"

    original: int
    """The position of the transaction that was reversed."""
    id: str
    """The id of the reversal."""


class Transaction(JudgedEvent, frozen=True, tag="transaction"):
    entries: tuple[Entry, ...]
    effective_time: datetime | None = None
    """The date in the books. None means the time of the transaction's record."""
    description: str = ""
    reference_type: str = ""
    reference_id: str = ""
    metadata: dict[str, str] | None = None
    reverses: str = ""
    replaces: str = ""
    reason: str = ""
    waiver: Waiver | None = None
    belongs_to: str = ""
    """The id of the payment, invoice or the like that posted it."""

    def account_names(self) -> list[str]:
        return [entry.account for entry in self.entries]

    def entries_digest(self, salt: str, record_time: datetime) -> bytes:
        effective_time = self.effective_time or record_time
        return entries_digest(commitments(salt, self.entries, effective_time, self.description))

    def with_effective_time(self, time: datetime) -> Self:
        return self if self.effective_time else replace(self, effective_time=time)

    def apply(self, book: Book, record: Record[Self]) -> None:
        moved = movements(book, self.entries)
        _check_balanced(moved)
        if self.reverses:
            self._link_to_original(book, record, moved)
        self._put_entries(book, record, moved)
        if self.reference_type or self.reference_id:
            book.put(ReferenceRow(record.position, self.reference_type, self.reference_id))
        undone = opposite(book, find_transaction(book, self.replaces)) if self.replaces else []
        if self.waiver is None:
            check_minimums(book, record, moved + undone)
        if (snapshot := active_policy(book)) and self.waiver not in PAID_OUT:
            enforce_rules(book, record, snapshot, self.inputs(moved))

    def rule_inputs(self, book: Book) -> Inputs | None:
        return None if self.waiver in PAID_OUT else self.inputs(movements(book, self.entries))

    def inputs(self, moved: list[Movement]) -> Inputs:
        kind = MovementKind.REVERSAL if self.reverses else MovementKind.POSTING
        return inputs_of(kind, moved, self.reference_type, self.reference_id, self.metadata)

    def _put_entries(self, book: Book, record: Record[Self], moved: list[Movement]) -> None:
        time = self.effective_time or record.time
        check_period_open(book, time)
        for line, (account, amount) in enumerate(moved):
            if self.waiver not in PAID_OUT or account.state is AccountState.CLOSED:
                check_open(account)
            last = book.get(EntryRow, account.id)
            row = next_entry(last, record.position, line, account.id, time, amount)
            if row.number != self.entries[line].number:
                raise BrokenRecord(f"an entry of {quoted(account.name)} is out of sequence")
            if abs(row.debits - row.credits) >= AMOUNT_BOUND:
                raise BalanceTooLarge(
                    f"the balance of {quoted(account.name)} would pass {MAX_DIGITS} digits",
                    account=account.name,
                )
            book.put(row)

    def _link_to_original(self, book: Book, record: Record[Self], moved: list[Movement]) -> None:
        original = find_transaction(book, self.reverses)
        if (owner := original.event.belongs_to) not in ("", self.belongs_to):
            advice = UNDONE_BY.get(owner.partition("_")[0], "undo that instead")
            raise NotReversible(f"{self.reverses} belongs to {owner}: {advice}", belongs_to=owner)
        if original.event.reverses:
            raise NotReversible(
                f"{self.reverses} is itself a reversal; post the original entries again instead"
            )
        if earlier := book.get(ReversalRow, original.position):
            raise AlreadyReversed(
                f"{self.reverses} was already reversed by {earlier.id}", reversed_by=earlier.id
            )
        if moved != opposite(book, original):
            raise BrokenRecord(f"the reversal is not the opposite of {self.reverses}")
        book.put(ReversalRow(record.position, original.position, record.id(ID_PREFIX)))


def as_transaction(record: Record[Event] | None, id: str) -> Record[Transaction]:
    """Returns the record that was found at an id's position, or refuses if it has another id."""
    if record and isinstance(record.event, Transaction) and record.id(ID_PREFIX) == id:
        return cast(Record[Transaction], record)
    raise TransactionNotFound(f"there is no transaction {quoted(id)}")


def find_transaction(book: Book, id: str) -> Record[Transaction]:
    return as_transaction(book.record_at(position_of(id)), id)


def movements(book: Book, entries: Iterable[Entry]) -> list[Movement]:
    moved = []
    for entry in entries:
        account = find_account(book, entry.account)
        amount = to_minor(entry.debit or entry.credit, account.scale)
        if amount <= 0 or entry.currency != account.currency:
            raise BrokenRecord(f"an entry of {quoted(account.name)} has a wrong amount or currency")
        moved.append((account, amount if entry.debit else -amount))
    return moved


def opposite(book: Book, original: Record[Transaction]) -> list[Movement]:
    return [(account, -amount) for account, amount in movements(book, original.event.entries)]


def check_minimums(book: Book, record: Record[Any], moved: list[Movement]) -> None:
    """Checks minimum balances against the net effect of movements that were just posted or held.

    An account whose balance did not fall is never refused, even if it is still too low.
    """
    changes: dict[AccountRow, int] = {}
    for account, amount in moved:
        if account.min_balance is not None:
            changes[account] = changes.get(account, 0) + amount * DEBIT_SIGN[account.type]
    for account, change in changes.items():
        if change < 0:
            _check_minimum(book, record, account, -change)


def _check_minimum(book: Book, record: Record[Any], account: AccountRow, taken: int) -> None:
    """Refuses if an account is below its minimum now that `taken` has left it."""
    if account.min_balance is None:
        return
    left = posted_balance(book, account) - held_funds(book, record, account.id)
    if left < account.min_balance:
        raise InsufficientFunds(
            f"account {quoted(account.name)} has {account.format_amount(left + taken)} available; "
            f"taking {account.format_amount(taken)} would leave less than its minimum of "
            f"{account.format_amount(account.min_balance)}",
            account=account.name,
            available=from_minor(left + taken, account.scale),
        )


def _check_balanced(moved: list[Movement]) -> None:
    excess: dict[str, int] = {}
    for account, amount in moved:
        excess[account.currency] = excess.get(account.currency, 0) + amount
    if any(excess.values()):
        account = next(account for account, _ in moved if excess[account.currency])
        difference = excess[account.currency]
        more, less = ("debits", "credits") if difference > 0 else ("credits", "debits")
        message = f"{more} exceed {less} by {account.format_amount(abs(difference))}"
        if len(excess) > 1:
            message += f"; the accounts are in {', '.join(excess)}, and each currency must balance"
        raise Unbalanced(message, currency=account.currency)
