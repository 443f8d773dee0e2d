"""The transaction, which is the only event that moves money, and the checks on each one."""

from collections.abc import Iterable
from datetime import datetime
from enum import StrEnum
from typing import Self, cast

from msgspec.structs import replace

from counterfoil.proof.records import Entry, commitments, entries_digest
from counterfoil_service.domain.accounts.accounts import (
    AccountRow,
    AccountState,
    Movement,
    check_can_move,
    check_not_clearing,
    find_account,
)
from counterfoil_service.domain.accounts.entries import EntryRow, next_entry
from counterfoil_service.domain.accounts.periods import check_period_open
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal, quoted
from counterfoil_service.domain.chain.money import AMOUNT_BOUND, MAX_DIGITS, to_minor
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.domain.posting.minimums import (
    DatedMovements,
    check_minimums,
    put_override,
)
from counterfoil_service.domain.rules.decisions import JudgedEvent, enforce_rules, inputs_of
from counterfoil_service.domain.rules.judging import Inputs, MovementKind
from counterfoil_service.domain.rules.policies import active_policy

ID_PREFIX = "txn"
TRANSFER_PREFIX = "trf"

UNDONE_BY = {
    "pay": "call RequestRefund to return the money, or ReturnPayment if the bank sent it back",
    "ref": "a completed refund is final; call CreatePayment to charge again",
    "dsp": "call WinDispute with after_loss if the money of a lost dispute comes back",
    TRANSFER_PREFIX: "call CreateTransfer in the other direction",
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
    RETURNED = "returned"
    """The money has already come back: a bank returned a payment, or a lost dispute was won."""
    TRANSFERRED = "transferred"
    """It settles a transfer that the other ledger has already posted."""


PAID_OUT = (Waiver.HELD, Waiver.LOST_DISPUTE, Waiver.RETURNED, Waiver.TRANSFERRED)
"""This money has already moved elsewhere, so it posts even to a frozen or excluded account."""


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
    id_prefix = ID_PREFIX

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

    def allowed_while_frozen(self) -> bool:
        return self.waiver is Waiver.TRANSFERRED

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
        date = self.spendable_time(book, record.time)
        self._put_entries(book, record, moved, is_scheduled=date > record.time)
        if self.reference_type or self.reference_id:
            book.put(ReferenceRow(record.position, self.reference_type, self.reference_id))
        undone = [_reversal_of(book, self.replaces, record.time)] if self.replaces else []
        if self.waiver is None:
            check_minimums(book, record, (date, moved), *undone)
        elif self.waiver is Waiver.OVERRIDDEN and record.content.revision > 1:
            put_override(book, record, record.id(ID_PREFIX), self.reason)
        if (snapshot := active_policy(book)) and self.waiver not in PAID_OUT:
            enforce_rules(book, record, snapshot, self.inputs(moved))

    def rule_inputs(self, book: Book) -> Inputs | None:
        return None if self.waiver in PAID_OUT else self.inputs(movements(book, self.entries))

    def inputs(self, moved: list[Movement]) -> Inputs:
        kind = MovementKind.REVERSAL if self.reverses else MovementKind.POSTING
        return inputs_of(kind, moved, self.reference_type, self.reference_id, self.metadata)

    def spendable_time(self, book: Book, now: datetime) -> datetime:
        """Returns the time from which minimum balances count this transaction.

        A transaction that only a wrong clock dated in the future counts at once. So does its
        reversal, which has the same date.
        """
        time = self.effective_time or now
        if time > now and self.reverses:
            original = find_transaction(book, self.reverses)
            is_undated = original.event.effective_time is None and original.content.revision > 1
            if is_undated and original.time == time:
                return now
        return time

    def _put_entries(
        self, book: Book, record: Record[Self], moved: list[Movement], *, is_scheduled: bool
    ) -> None:
        time = self.effective_time or record.time
        check_period_open(book, time)
        scheduled = is_scheduled if record.content.revision > 1 else None
        for line, (account, amount) in enumerate(moved):
            if (
                account.state is not AccountState.OPEN
                or account.debits_frozen
                or account.clears_with
            ):
                self._check_restricted_account(account, amount)
            last = book.get(EntryRow, account.id)
            row = next_entry(last, record.position, line, account.id, time, amount, scheduled)
            if row.number != self.entries[line].number:
                raise BrokenRecord(f"an entry of {quoted(account.name)} is out of sequence")
            if abs(row.debits - row.credits) >= AMOUNT_BOUND:
                raise BalanceTooLarge(
                    f"the balance of {quoted(account.name)} would pass {MAX_DIGITS} digits",
                    account=account.name,
                )
            book.put(row)

    def _check_restricted_account(self, account: AccountRow, amount: int) -> None:
        if self.waiver not in PAID_OUT or account.state is AccountState.CLOSED:
            check_can_move(account, amount)
        # An override lets an operator put right two clearing accounts that disagree.
        if self.waiver is not Waiver.OVERRIDDEN and not self.belongs_to.startswith(TRANSFER_PREFIX):
            check_not_clearing(account)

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


def effective_time_of(record: Record[Transaction]) -> datetime:
    return record.event.effective_time or record.time


def _reversal_of(book: Book, id: str, now: datetime) -> DatedMovements:
    """Returns what the first half of a correction posted."""
    original = find_transaction(book, id)
    row = book.get(ReversalRow, original.position)
    if row is None:
        raise BrokenRecord(f"{id} is replaced without having been reversed")
    return find_transaction(book, row.id).event.spendable_time(book, now), opposite(book, original)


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
