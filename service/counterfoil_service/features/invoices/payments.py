"""Paying an invoice, and taking a payment back.

The money has a source. A payment has credited the receivable already, so applying it posts
nothing. A receipt posts its own transaction, and is known by that transaction's id.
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
from counterfoil_service.features.invoices.issue import issue_of, post
from counterfoil_service.features.invoices.model import (
    InvoiceAction,
    InvoiceRow,
    add_returned,
    against_receivable,
    find_invoice,
    posted_time,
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
    """The payment has less left for the receivable account: the metadata's `unapplied`."""

    code = "FAILED_PRECONDITION"


class ExceedsApplied(Refusal):
    """Less of the payment or receipt is applied to the invoice: the metadata's `applied`."""

    code = "FAILED_PRECONDITION"


class Applied(Question[dict[int, int]], frozen=True):
    """How much of a source is on each invoice of one receivable account, by number."""

    source_id: str
    receivable_account: str


class InvoicePaid(Event, frozen=True, tag="invoice_paid"):
    invoice_id: str
    amount: str
    payment_id: str = ""
    deposit_account: str = ""
    """This and the transaction are those of a receipt."""
    transaction_id: str = ""
    reason: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        invoice = find_invoice(book, self.invoice_id)
        amount, moved = to_minor(self.amount, invoice.scale), []
        if self.payment_id:
            _check_applicable(book, invoice, self.payment_id, amount, record.time)
        else:
            moved = _deposit(book, invoice, self.deposit_account, amount)
        source_id = self.payment_id or self.transaction_id
        _put_step(book, record, invoice, InvoiceAction.PAY, source_id, moved)


class InvoicePaymentRemoved(Event, frozen=True, tag="invoice_payment_removed"):
    invoice_id: str
    amount: str
    source_id: str
    reason: str
    transaction_id: str = ""
    """Only for a receipt."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        invoice = find_invoice(book, self.invoice_id)
        moved = _removal(book, invoice, self.source_id, to_minor(self.amount, invoice.scale))
        _put_step(book, record, invoice, InvoiceAction.REMOVE_PAYMENT, self.source_id, moved)


class PayInvoice(Command, frozen=True, tag="pay_invoice"):
    invoice_id: str
    payment_id: str = ""
    deposit_account: str = ""
    amount: str = ""
    """Empty for as much as is owed and as the payment has left."""
    effective_time: datetime | None = None
    reason: str = ""

    def validate(self) -> None:
        lifecycles.check_step("invoice_id", self.invoice_id, self.reason)
        if bool(self.payment_id) == bool(self.deposit_account):
            raise InvalidArgument("set either payment_id or deposit_account", field="payment_id")
        if self.payment_id and self.effective_time:
            raise InvalidArgument(
                "a payment is applied now; effective_time is for a receipt", field="effective_time"
            )

    def decide(self, book: Book, writer: RecordWriter) -> InvoicePaid:
        invoice, posted = find_invoice(book, self.invoice_id), ""
        amount = to_minor(self.amount, invoice.scale) if self.amount else invoice.owed
        invoice.check_step(InvoiceAction.PAY, amount)
        if self.deposit_account:
            moved = _deposit(book, invoice, self.deposit_account, amount)
            issued = issue_of(book, invoice)
            posted = post(book, writer, issued, moved, "Receipt for invoice", self.effective_time)
        elif not self.amount:
            amount = min(amount, _unapplied(book, invoice, self.payment_id, writer.now)) or amount
        paid = from_minor(amount, invoice.scale)
        return InvoicePaid(
            invoice.id, paid, self.payment_id, self.deposit_account, posted, self.reason
        )


class RemoveInvoicePayment(Command, frozen=True, tag="remove_invoice_payment"):
    invoice_id: str
    source_id: str
    reason: str
    amount: str = ""
    """Empty for all that is applied."""

    def validate(self) -> None:
        lifecycles.check_step("invoice_id", self.invoice_id, self.reason, needs_reason=True)
        limits.require_text("source_id", self.source_id)

    def decide(self, book: Book, writer: RecordWriter) -> InvoicePaymentRemoved:
        invoice = find_invoice(book, self.invoice_id)
        applied = _applied(book, self.source_id, invoice.receivable_account).get(invoice.number, 0)
        amount = to_minor(self.amount, invoice.scale) if self.amount else applied
        moved, issued = _removal(book, invoice, self.source_id, amount), issue_of(book, invoice)
        posted = post(book, writer, issued, moved, "Receipt taken back from invoice", None)
        removed = from_minor(amount, invoice.scale)
        return InvoicePaymentRemoved(invoice.id, removed, self.source_id, self.reason, posted)


def reopen_invoices(
    book: Book, record: Record[Any], payment: PaymentRow, cause_id: str, moved: Iterable[Movement]
) -> None:
    """Follows a refund or lost dispute that has just posted. This never refuses.

    What was not applied goes back first. The rest is reopened, from the newest invoice backwards.
    """
    captured = {share.account: share.captured for share in shares_of(book, payment)}
    for line, (account, amount) in enumerate(moved):
        if amount < 0 or account.type is not AccountType.ASSET:
            continue
        gone = add_returned(book, record, line, payment.id, account.name, amount)
        applied = _applied(book, payment.id, account.name)
        excess = sum(applied.values()) - (captured[account.name] - gone)
        for invoice in book.get_many(InvoiceRow, sorted(applied, reverse=True)):
            if invoice and excess > 0:
                part = min(excess, applied[invoice.number])
                excess -= part
                step = invoice.after(record, InvoiceAction.REOPEN, part, "", record.time)
                posted = record.event.transaction_id
                book.put(
                    replace(step, transaction_id=posted, source_id=payment.id, cause_id=cause_id)
                )


def _put_step(
    book: Book,
    record: Record[InvoicePaid | InvoicePaymentRemoved],
    invoice: InvoiceRow,
    action: InvoiceAction,
    source_id: str,
    moved: list[Movement],
) -> None:
    event = record.event
    time = posted_time(book, record, event.transaction_id, invoice.id, moved) or record.time
    step = invoice.after(record, action, to_minor(event.amount, invoice.scale), event.reason, time)
    book.put(replace(step, transaction_id=event.transaction_id, source_id=source_id))


def _applied(book: Book, source_id: str, receivable_account: str) -> dict[int, int]:
    applied = dict(book.ask(Applied(source_id, receivable_account)))
    for step in book.pending(InvoiceRow):
        if (step.source_id, step.receivable_account) == (source_id, receivable_account):
            applied[step.number] = applied.get(step.number, 0) - step.change
    return {number: amount for number, amount in applied.items() if amount}


def _unapplied(book: Book, invoice: InvoiceRow, payment_id: str, time: datetime) -> int:
    """What a refund or dispute has claimed is not for applying, even while it is in flight."""
    payment, account = find_payment(book, payment_id), invoice.receivable_account
    if payment.state not in CAPTURED:
        state = payment.state_at(time).name
        raise InvalidTransition(
            f"{payment.id} is {state} and has not settled, so it cannot be applied", state=state
        )
    for share in shares_of(book, payment):
        if share.account == account:
            return max(share.refundable - sum(_applied(book, payment.id, account).values()), 0)
    raise ExceedsPayment(
        f"{payment.id} credited nothing to the invoice's receivable account, {quoted(account)}",
        unapplied=from_minor(0, invoice.scale),
    )


def _check_applicable(
    book: Book, invoice: InvoiceRow, payment_id: str, amount: int, time: datetime
) -> None:
    unapplied = _unapplied(book, invoice, payment_id, time)
    if amount > unapplied:
        raise ExceedsPayment(
            f"{payment_id} has {invoice.format_amount(unapplied)} left to apply, "
            f"not {invoice.format_amount(amount)}",
            unapplied=from_minor(unapplied, invoice.scale),
        )
    numbers = {invoice.number, *_applied(book, payment_id, invoice.receivable_account)}
    limits.check_size("payment_id", len(numbers), INVOICES_PER_PAYMENT, "invoices")


def _deposit(book: Book, invoice: InvoiceRow, account: str, amount: int) -> list[Movement]:
    return against_receivable(book, invoice.receivable_account, [(account, amount)])


def _removal(book: Book, invoice: InvoiceRow, source_id: str, amount: int) -> list[Movement]:
    """A payment becomes unapplied again, and a receipt leaves the account that it went into."""
    applied = _applied(book, source_id, invoice.receivable_account).get(invoice.number, 0)
    if not 0 < amount <= applied:
        some = f"only {invoice.format_amount(applied)}" if applied else "nothing"
        raise ExceedsApplied(
            f"{some} of {quoted(source_id)} is applied to {invoice.id}",
            applied=from_minor(applied, invoice.scale),
        )
    if source_id.startswith(PAYMENT_PREFIX):
        return []
    _, deposit = find_transaction(book, source_id).event.entries
    return _deposit(book, invoice, deposit.account, -amount)
