"""The numbers, states and rows of invoices, and how each step changes what is owed."""

from collections.abc import Sequence
from datetime import date, datetime
from enum import StrEnum
from hashlib import sha256
from typing import Any, Self

from msgspec.structs import replace

from counterfoil.proof.records import microseconds
from counterfoil_service.domain.accounts.accounts import Movement, find_account
from counterfoil_service.domain.chain import lifecycles
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import (
    BrokenRecord,
    InvalidArgument,
    InvalidTransition,
    Refusal,
    quoted,
)
from counterfoil_service.domain.chain.money import Minor, from_minor
from counterfoil_service.domain.chain.records import Record, Row, position_of
from counterfoil_service.domain.chain.settings import Setting
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.posting import check_currency
from counterfoil_service.domain.posting.transactions import find_transaction


class InvoiceNotFound(Refusal):
    """The ledger has no invoice with this id or number, or the invoice has no such credit note."""

    code = "NOT_FOUND"


class ExceedsOwed(Refusal):
    """The amount is more than is owed on the invoice. The metadata has `owed`."""

    code = "FAILED_PRECONDITION"


class NumberSeries:
    """Gives out consecutive numbers, starting at 1.

    The last number is stored with the record that takes it, so a refusal or a crash leaves no gap.
    """

    def __init__(self, prefix: str, setting: str) -> None:
        self._prefix = prefix
        self._last = Setting(setting, int, default=0)

    def next(self, book: Book, time: datetime) -> tuple[int, str]:
        """Returns the next number and its id, such as `inv_7_9f3a1c7b`, without taking them.

        The transaction that refers to the id is written first, so the id cannot come from the
        record's hash. Its suffix tells it apart from number 7 of another ledger, and from a number
        7 that this ledger issues again after a restore.
        """
        number = self._last.get(book) + 1
        suffix = sha256(book.ledger.uid + microseconds(time).to_bytes(8)).hexdigest()[:8]
        return number, f"{self._prefix}_{number}_{suffix}"

    def take(self, book: Book, record: Record[Any], number: int, id: str) -> None:
        if (number, id) != self.next(book, record.time):
            raise BrokenRecord(f"{quoted(id)} is not the next id in its series")
        self._last.put(book, record.position, number)


INVOICES = NumberSeries("inv", "last_invoice")
CREDIT_NOTES = NumberSeries("crn", "last_credit_note")


class InvoiceState(StrEnum):
    OPEN = "open"
    PART_PAID = "part_paid"
    PAID = "paid"
    OVERDUE = "overdue"
    """This state is never stored: `InvoiceRow.state_at` works it out from the time."""
    VOID = "void"
    WRITTEN_OFF = "written_off"
    CREDITED = "credited"


class InvoiceAction(StrEnum):
    ISSUE = "issue"
    PAY = "pay"
    REMOVE_PAYMENT = "remove_payment"
    REOPEN = "reopen"
    CREDIT = "credit"
    WRITE_OFF = "write_off"
    VOID = "void"


OWING = (InvoiceState.OPEN, InvoiceState.PART_PAID)

EFFECTS = {
    InvoiceAction.PAY: ("paid", +1),
    InvoiceAction.REMOVE_PAYMENT: ("paid", -1),
    InvoiceAction.REOPEN: ("paid", -1),
    InvoiceAction.CREDIT: ("credited", +1),
    InvoiceAction.WRITE_OFF: ("written_off", +1),
    InvoiceAction.VOID: ("voided", +1),
}
"""The total of `InvoiceRow` that each step raises (+1) or lowers (-1).

The amount owed changes by the same amount in the other direction.
"""


class InvoiceRow(Row, frozen=True):
    """The state of an invoice after one step. Each step adds a row."""

    table = "invoices"
    key = "number"
    order = ("position", "number")

    number: int
    id: str
    created: int
    """The position of the record that issued the invoice."""
    action: InvoiceAction
    state: InvoiceState
    time: datetime
    principal: str
    actor: str
    reason: str
    effective_time: datetime
    change: Minor
    """What the step added to the amount owed."""
    transaction_id: str
    """The step's transaction. Applying a payment, or removing it again, has none."""
    raise_time: datetime
    """The effective time at which the amount owed last rose. No later step may be dated earlier."""
    issue_time: datetime
    due_date: date | None
    due_time: datetime | None
    customer: str
    receivable_account: str
    currency: str
    scale: int
    total: Minor
    paid: Minor = 0
    credited: Minor = 0
    written_off: Minor = 0
    voided: Minor = 0
    source_id: str = ""
    """The payment, or the transaction of a receipt, whose money the step applies or takes back."""
    cause_id: str = ""
    """The credit note, refund or dispute that caused the step."""

    @property
    def owed(self) -> int:
        return self.total - self.paid - self.credited - self.written_off - self.voided

    def state_at(self, time: datetime) -> InvoiceState:
        overdue = self.state in OWING and self.due_time and self.due_time <= time
        return InvoiceState.OVERDUE if overdue else self.state

    def check_reduction(self, action: InvoiceAction, amount: int) -> None:
        """Checks that a payment, credit note, write-off or void may lower what is owed."""
        state = self.state.name
        if self.state is InvoiceState.VOID:
            raise InvalidTransition(f"{self.id} is VOID, which is final", state=state)
        if action is InvoiceAction.VOID:
            if self.owed != self.total:
                raise InvalidTransition(
                    f"{self.id} has payments, credit notes or write-offs, so it cannot be voided; "
                    "refund or remove its payments, or call IssueCreditNote for what is owed",
                    state=state,
                )
        elif not 0 < amount <= self.owed:
            owed = f"only {self.format_amount(self.owed)}" if self.owed else "nothing"
            wanted = f", not {self.format_amount(amount)}" if amount else ""
            raise ExceedsOwed(
                f"{self.id} is {state}, and {owed} is owed on it{wanted}",
                owed=from_minor(self.owed, self.scale),
            )

    def after_step(
        self,
        record: Record[Any],
        action: InvoiceAction,
        amount: int,
        reason: str,
        effective_time: datetime,
    ) -> Self:
        """Returns the row of the next step. The caller sets its transaction, source and cause."""
        figure, sign = EFFECTS[action]
        if sign > 0:
            self.check_reduction(action, amount)
        check_effective_time(effective_time, self.raise_time, record.time)
        updated = replace(self, **{figure: getattr(self, figure) + sign * amount})
        state = InvoiceState.VOID if action is InvoiceAction.VOID else updated.state_from_totals()
        return replace(
            updated,
            **lifecycles.step_columns(record, action, state, reason),
            effective_time=effective_time,
            change=-sign * amount,
            raise_time=self.raise_time if sign > 0 else effective_time,
            transaction_id="",
            source_id="",
            cause_id="",
        )

    def state_from_totals(self) -> InvoiceState:
        """Returns the state that follows from the totals, for an invoice that is not void."""
        if self.owed:
            return InvoiceState.PART_PAID if self.paid else InvoiceState.OPEN
        if self.written_off:
            return InvoiceState.WRITTEN_OFF
        return InvoiceState.CREDITED if self.credited and not self.paid else InvoiceState.PAID

    def format_amount(self, minor: int) -> str:
        return f"{from_minor(minor, self.scale)} {self.currency}"


class ReturnRow(Row, frozen=True):
    """How much has been given back of what an invoice or a payment credited to one account."""

    table = "returned_amounts"
    key = "name"
    order = ("position", "line")

    line: int
    name: str
    """The row's key: the id of the invoice or payment, a slash, and the account."""
    amount: Minor


def find_invoice(book: Book, id: str) -> InvoiceRow:
    # An invoice's id has its number where other ids have a position.
    invoice = book.get(InvoiceRow, position_of(id))
    if invoice is None or invoice.id != id:
        raise InvoiceNotFound(f"there is no invoice {quoted(id)}")
    return invoice


def returned_amounts(book: Book, id: str, accounts: Sequence[str]) -> list[int]:
    """Returns how much each account has given back of an invoice or a payment."""
    rows = book.get_many(ReturnRow, [f"{id}/{account}" for account in accounts])
    return [row.amount if row else 0 for row in rows]


def add_returned_amount(
    book: Book, record: Record[Any], line: int, id: str, account: str, amount: int
) -> int:
    """Adds to what an account has given back, and returns the new total."""
    total = returned_amounts(book, id, [account])[0] + amount
    book.put(ReturnRow(record.position, line, f"{id}/{account}", total))
    return total


def against_receivable(
    book: Book, receivable_account: str, debits: Sequence[tuple[str, int]]
) -> list[Movement]:
    """Returns the given movements, preceded by the one on the receivable that balances them.

    A negative amount is a credit. Movements of zero are left out.
    """
    receivable = find_account(book, receivable_account)
    others = [(find_account(book, name), amount) for name, amount in debits]
    for account, _ in others:
        if account.id == receivable.id:
            raise InvalidArgument(
                f"{quoted(account.name)} is the receivable account, and cannot be on both sides"
            )
        check_currency(account, receivable.currency)
    moved = [(receivable, -sum(amount for _, amount in others)), *others]
    return [(account, amount) for account, amount in moved if amount]


def check_step_transaction(
    book: Book, record: Record[Any], transaction_id: str, belongs_to: str, moved: list[Movement]
) -> datetime:
    """Checks a step against its transaction, and returns when the step takes effect.

    That is the transaction's effective time if it has one, and otherwise the time of the record.
    """
    if not moved and not transaction_id:
        return record.time
    two_step.check_posted(book, record, transaction_id, belongs_to, moved)
    return find_transaction(book, transaction_id).event.effective_time or record.time


def check_effective_time(effective_time: datetime, earliest: datetime, now: datetime) -> None:
    """Refuses a time in the future or before `earliest`.

    These bounds keep the amount owed from being negative on any date of an ageing report.
    """
    # `earliest` can be in the future, if the invoice was dated by a clock that was ahead.
    if effective_time > max(now, earliest):
        raise InvalidArgument("effective_time must not be in the future", field="effective_time")
    if effective_time < earliest:
        raise InvalidArgument(
            f"effective_time must not be before {earliest.isoformat()}, when the invoice was "
            "issued or last reopened",
            field="effective_time",
        )
