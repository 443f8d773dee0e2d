"""Paying an invoice, and removing a payment from it.

The money comes from one of two kinds of source. A settled payment has already credited the
receivable account, so applying it to an invoice posts nothing. A receipt is money paid straight
into a deposit account. It posts its own transaction, whose id is the receipt's `source_id`.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, Self

from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import AccountType, Movement
from counterfoil_service.domain.chain import lifecycles, limits
from counterfoil_service.domain.chain.book import Book, Question
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import (
    InvalidArgument,
    InvalidTransition,
    Refusal,
    quoted,
)
from counterfoil_service.domain.chain.money import from_minor, to_minor
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting.transactions import find_transaction
from counterfoil_service.features.invoices.issue import issue_event, post_step
from counterfoil_service.features.invoices.model import (
    InvoiceAction,
    InvoiceRow,
    add_returned_amount,
    against_receivable,
    check_step_transaction,
    find_invoice,
)
from counterfoil_service.features.payments.model import (
    CAPTURED,
    PaymentRow,
    find_payment,
    shares_of,
)
from counterfoil_service.features.payments.model import ID_PREFIX as PAYMENT_PREFIX

INVOICES_PER_PAYMENT = 1_000


class ExceedsPayment(Refusal):
    """The amount is more than the payment has left to apply. The metadata has `unapplied`."""

    code = "FAILED_PRECONDITION"


class ExceedsApplied(Refusal):
    """The amount to remove is more than is applied to the invoice. The metadata has `applied`."""

    code = "FAILED_PRECONDITION"


class AppliedAmounts(Question[dict[int, int]], frozen=True):
    """Asks how much of a payment or receipt is applied to each invoice of a receivable account.

    The answer maps invoice numbers to amounts.
    """

    source_id: str
    receivable_account: str


class InvoicePaid(Event, frozen=True, tag="invoice_paid"):
    """A payment was applied to an invoice, or a receipt was posted for it."""

    invoice_id: str
    amount: str
    payment_id: str = ""
    deposit_account: str = ""
    """This and `transaction_id` are set only for a receipt."""
    transaction_id: str = ""
    reason: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        invoice = find_invoice(book, self.invoice_id)
        amount, moved = to_minor(self.amount, invoice.scale), []
        if self.payment_id:
            _check_applicable(book, invoice, self.payment_id, amount, record.time)
        else:
            moved = _receipt_movements(book, invoice, self.deposit_account, amount)
        source_id = self.payment_id or self.transaction_id
        _put_step(book, record, invoice, InvoiceAction.PAY, source_id, moved)


class InvoicePaymentRemoved(Event, frozen=True, tag="invoice_payment_removed"):
    invoice_id: str
    amount: str
    source_id: str
    reason: str
    transaction_id: str = ""
    """This is set only when a receipt is removed."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        invoice = find_invoice(book, self.invoice_id)
        amount = to_minor(self.amount, invoice.scale)
        moved = _removal_movements(book, invoice, self.source_id, amount)
        _put_step(book, record, invoice, InvoiceAction.REMOVE_PAYMENT, self.source_id, moved)


class PayInvoice(Command, frozen=True, tag="pay_invoice"):
    invoice_id: str
    payment_id: str = ""
    deposit_account: str = ""
    amount: str = ""
    """If this is empty, all that is owed is paid, up to what the payment has left."""
    effective_time: datetime | None = None
    reason: str = ""

    def validate(self) -> None:
        lifecycles.check_step("invoice_id", self.invoice_id, self.reason)
        if bool(self.payment_id) == bool(self.deposit_account):
            raise InvalidArgument("set either payment_id or deposit_account", field="payment_id")
        if self.payment_id and self.effective_time:
            raise InvalidArgument(
                "effective_time is allowed only with deposit_account; a payment is applied now",
                field="effective_time",
            )

    def decide(self, book: Book, writer: RecordWriter) -> InvoicePaid:
        invoice, transaction_id = find_invoice(book, self.invoice_id), ""
        amount = to_minor(self.amount, invoice.scale) if self.amount else invoice.owed
        invoice.check_reduction(InvoiceAction.PAY, amount)
        if self.deposit_account:
            moved = _receipt_movements(book, invoice, self.deposit_account, amount)
            issued = issue_event(book, invoice)
            transaction_id = post_step(
                book, writer, issued, moved, "Receipt for invoice", self.effective_time
            )
        elif not self.amount:
            unapplied = _unapplied_amount(book, invoice, self.payment_id, writer.now)
            amount = min(amount, unapplied) or amount  # With nothing left, `apply` refuses.
        paid = from_minor(amount, invoice.scale)
        return InvoicePaid(
            invoice.id, paid, self.payment_id, self.deposit_account, transaction_id, self.reason
        )


class RemoveInvoicePayment(Command, frozen=True, tag="remove_invoice_payment"):
    invoice_id: str
    source_id: str
    reason: str
    amount: str = ""
    """If this is empty, all that the source has applied to the invoice is removed."""

    def validate(self) -> None:
        lifecycles.check_step("invoice_id", self.invoice_id, self.reason, needs_reason=True)
        limits.require_text("source_id", self.source_id)

    def decide(self, book: Book, writer: RecordWriter) -> InvoicePaymentRemoved:
        invoice = find_invoice(book, self.invoice_id)
        applied = _applied_to(book, invoice, self.source_id)
        amount = to_minor(self.amount, invoice.scale) if self.amount else applied
        moved = _removal_movements(book, invoice, self.source_id, amount)
        issued = issue_event(book, invoice)
        transaction_id = post_step(
            book, writer, issued, moved, "Receipt taken back from invoice", None
        )
        removed = from_minor(amount, invoice.scale)
        return InvoicePaymentRemoved(
            invoice.id, removed, self.source_id, self.reason, transaction_id
        )


def reopen_invoices(
    book: Book, record: Record[Any], payment: PaymentRow, cause_id: str, shares: Iterable[Movement]
) -> None:
    """Reopens the invoices that a payment paid, after a refund, lost dispute or return has posted.

    The returned money comes first out of what was not applied to any invoice, and then out of the
    invoices, newest first. This never refuses.
    """
    captured = {share.account: share.captured for share in shares_of(book, payment)}
    for line, (account, amount) in enumerate(shares):
        if account.type is not AccountType.ASSET:
            continue
        returned = add_returned_amount(book, record, line, payment.id, account.name, amount)
        applied = _applied_amounts(book, payment.id, account.name)
        excess = sum(applied.values()) - (captured[account.name] - returned)
        for invoice in book.get_many(InvoiceRow, sorted(applied, reverse=True)):
            if invoice and excess > 0:
                part = min(excess, applied[invoice.number])
                excess -= part
                step = invoice.after_step(record, InvoiceAction.REOPEN, part, "", record.time)
                step = replace(step, source_id=payment.id, cause_id=cause_id)
                book.put(replace(step, transaction_id=record.event.transaction_id))


def restore_unapplied(
    book: Book, record: Record[Any], payment: PaymentRow, shares: Iterable[Movement]
) -> None:
    """Notes that money which was given back has come in again. It can then pay invoices again."""
    for line, (account, amount) in enumerate(shares):
        if account.type is AccountType.ASSET:
            add_returned_amount(book, record, line, payment.id, account.name, -amount)


def _put_step(
    book: Book,
    record: Record[InvoicePaid | InvoicePaymentRemoved],
    invoice: InvoiceRow,
    action: InvoiceAction,
    source_id: str,
    moved: list[Movement],
) -> None:
    event = record.event
    time = check_step_transaction(book, record, event.transaction_id, invoice.id, moved)
    amount = to_minor(event.amount, invoice.scale)
    step = invoice.after_step(record, action, amount, event.reason, time)
    book.put(replace(step, transaction_id=event.transaction_id, source_id=source_id))


def _applied_amounts(book: Book, source_id: str, receivable_account: str) -> dict[int, int]:
    """Returns how much of a source is applied to each invoice, by number."""
    applied = dict(book.ask(AppliedAmounts(source_id, receivable_account)))
    for step in book.pending(InvoiceRow):
        if (step.source_id, step.receivable_account) == (source_id, receivable_account):
            applied[step.number] = applied.get(step.number, 0) - step.change
    return {number: amount for number, amount in applied.items() if amount}


def _applied_to(book: Book, invoice: InvoiceRow, source_id: str) -> int:
    return _applied_amounts(book, source_id, invoice.receivable_account).get(invoice.number, 0)


def _unapplied_amount(book: Book, invoice: InvoiceRow, payment_id: str, time: datetime) -> int:
    """Returns how much of a payment can still be applied to invoices of this receivable account.

    What a refund or dispute has claimed cannot be applied, even while it is in flight.
    """
    payment, account = find_payment(book, payment_id), invoice.receivable_account
    if payment.state not in CAPTURED:
        state = payment.state_at(time).name
        raise InvalidTransition(
            f"{payment.id} is {state} and has not settled, so it cannot be applied", state=state
        )
    for share in shares_of(book, payment):
        if share.account == account:
            applied = sum(_applied_amounts(book, payment.id, account).values())
            return max(share.refundable - applied, 0)
    raise ExceedsPayment(
        f"{payment.id} credited nothing to the invoice's receivable account, {quoted(account)}",
        unapplied=from_minor(0, invoice.scale),
    )


def _check_applicable(
    book: Book, invoice: InvoiceRow, payment_id: str, amount: int, time: datetime
) -> None:
    unapplied = _unapplied_amount(book, invoice, payment_id, time)
    if amount > unapplied:
        raise ExceedsPayment(
            f"{payment_id} has {invoice.format_amount(unapplied)} left to apply, "
            f"not {invoice.format_amount(amount)}",
            unapplied=from_minor(unapplied, invoice.scale),
        )
    numbers = {invoice.number, *_applied_amounts(book, payment_id, invoice.receivable_account)}
    limits.check_size("payment_id", len(numbers), INVOICES_PER_PAYMENT, "invoices")


def _receipt_movements(
    book: Book, invoice: InvoiceRow, account: str, amount: int
) -> list[Movement]:
    return against_receivable(book, invoice.receivable_account, [(account, amount)])


def _removal_movements(
    book: Book, invoice: InvoiceRow, source_id: str, amount: int
) -> list[Movement]:
    """Checks that this much of a source is applied, and returns the movements that remove it.

    Removing a payment posts nothing: the amount becomes unapplied again. Removing a receipt takes
    the money back out of its deposit account.
    """
    applied = _applied_to(book, invoice, source_id)
    if not 0 < amount <= applied:
        some = f"only {invoice.format_amount(applied)}" if applied else "nothing"
        raise ExceedsApplied(
            f"{some} of {quoted(source_id)} is applied to {invoice.id}",
            applied=from_minor(applied, invoice.scale),
        )
    if source_id.startswith(PAYMENT_PREFIX):
        return []
    _, deposit = find_transaction(book, source_id).event.entries
    return _receipt_movements(book, invoice, deposit.account, -amount)
