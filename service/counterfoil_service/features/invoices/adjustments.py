"""The three ways to lower what is owed without a payment: void, credit note and write-off."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Self

from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import Movement
from counterfoil_service.domain.accounts.dates import local_date
from counterfoil_service.domain.accounts.periods import TIME_ZONE
from counterfoil_service.domain.chain import lifecycles
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.domain.chain.money import from_minor, to_minor
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting.transactions import find_transaction, opposite
from counterfoil_service.features.invoices.issue import issue_event, post_step
from counterfoil_service.features.invoices.model import (
    CREDIT_NOTES,
    InvoiceAction,
    InvoiceRow,
    add_returned_amount,
    against_receivable,
    check_step_transaction,
    find_invoice,
    returned_amounts,
)
from counterfoil_service.features.payments.shares import (
    InvalidSplit,
    ShareRow,
    Split,
    at_full_scale,
    split_in_proportion,
)


class InvoiceVoided(Event, frozen=True, tag="invoice_voided"):
    invoice_id: str
    reason: str
    transaction_id: str = ""
    """The reversal of the invoice's transaction. An invoice with a total of zero has none."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        invoice = find_invoice(book, self.invoice_id)
        moved = _void_movements(book, invoice)
        time = check_step_transaction(book, record, self.transaction_id, invoice.id, moved)
        step = invoice.after_step(record, InvoiceAction.VOID, invoice.total, self.reason, time)
        book.put(replace(step, transaction_id=self.transaction_id))


class InvoiceWrittenOff(Event, frozen=True, tag="invoice_written_off"):
    invoice_id: str
    amount: str
    expense_account: str
    reason: str
    transaction_id: str

    def apply(self, book: Book, record: Record[Self]) -> None:
        invoice = find_invoice(book, self.invoice_id)
        amount = to_minor(self.amount, invoice.scale)
        debits = [(self.expense_account, amount)]
        moved = against_receivable(book, invoice.receivable_account, debits)
        time = check_step_transaction(book, record, self.transaction_id, invoice.id, moved)
        step = invoice.after_step(record, InvoiceAction.WRITE_OFF, amount, self.reason, time)
        book.put(replace(step, transaction_id=self.transaction_id))


class CreditNoteIssued(Event, frozen=True, tag="credit_note_issued"):
    id: str
    number: int
    invoice_id: str
    issue_date: date
    splits: tuple[Split, ...]
    """What each of the invoice's revenue and tax accounts gives back."""
    reason: str
    transaction_id: str

    def apply(self, book: Book, record: Record[Self]) -> None:
        invoice = find_invoice(book, self.invoice_id)
        moved = _credit_note_movements(book, invoice, self.splits)
        time = check_step_transaction(book, record, self.transaction_id, self.id, moved)
        CREDIT_NOTES.take(book, record, self.number, self.id)
        for line, (account, part) in enumerate(moved[1:]):
            add_returned_amount(book, record, line, invoice.id, account.name, part)
        step = invoice.after_step(record, InvoiceAction.CREDIT, -moved[0][1], self.reason, time)
        book.put(replace(step, transaction_id=self.transaction_id, cause_id=self.id))


class Adjustment(Command, frozen=True, kw_only=True):
    """The fields that the commands for a void, a write-off and a credit note share."""

    invoice_id: str
    reason: str
    effective_time: datetime | None = None

    def validate(self) -> None:
        lifecycles.check_step("invoice_id", self.invoice_id, self.reason, needs_reason=True)


class VoidInvoice(Adjustment, frozen=True, tag="void_invoice"):
    def decide(self, book: Book, writer: RecordWriter) -> InvoiceVoided:
        invoice = find_invoice(book, self.invoice_id)
        invoice.check_reduction(InvoiceAction.VOID, invoice.total)
        issued, moved = issue_event(book, invoice), _void_movements(book, invoice)
        transaction_id = post_step(
            book,
            writer,
            issued,
            moved,
            "Void of invoice",
            self.effective_time,
            reverses=issued.transaction_id,
            reason=self.reason,
        )
        return InvoiceVoided(invoice.id, self.reason, transaction_id)


class WriteOffInvoice(Adjustment, frozen=True, tag="write_off_invoice"):
    expense_account: str
    amount: str = ""
    """If this is empty, all that is owed is written off."""

    def decide(self, book: Book, writer: RecordWriter) -> InvoiceWrittenOff:
        invoice, account = find_invoice(book, self.invoice_id), self.expense_account
        amount = to_minor(self.amount, invoice.scale) if self.amount else invoice.owed
        invoice.check_reduction(InvoiceAction.WRITE_OFF, amount)
        moved = against_receivable(book, invoice.receivable_account, [(account, amount)])
        issued = issue_event(book, invoice)
        transaction_id = post_step(
            book, writer, issued, moved, "Write-off of invoice", self.effective_time
        )
        written_off = from_minor(amount, invoice.scale)
        return InvoiceWrittenOff(invoice.id, written_off, account, self.reason, transaction_id)


class IssueCreditNote(Adjustment, frozen=True, tag="issue_credit_note"):
    amount: str = ""
    """If this is empty, the sum of the splits is credited or, without splits, all that is owed."""
    splits: tuple[Split, ...] = ()

    def decide(self, book: Book, writer: RecordWriter) -> CreditNoteIssued:
        invoice = find_invoice(book, self.invoice_id)
        splits, issued = self._choose_splits(book, invoice), issue_event(book, invoice)
        number, id = CREDIT_NOTES.next(book, writer.now)
        moved = _credit_note_movements(book, invoice, splits)
        label = f"Credit note {number} for invoice"
        transaction_id = post_step(
            book, writer, issued, moved, label, self.effective_time, belongs_to=id
        )
        issue_date = local_date(self.effective_time or writer.now, TIME_ZONE.get(book))
        return CreditNoteIssued(
            id, number, invoice.id, issue_date, splits, self.reason, transaction_id
        )

    def _choose_splits(self, book: Book, invoice: InvoiceRow) -> tuple[Split, ...]:
        scale = invoice.scale
        given = sum(to_minor(split.amount, scale) for split in self.splits)
        amount = to_minor(self.amount, scale) if self.amount else given or invoice.owed
        invoice.check_reduction(InvoiceAction.CREDIT, amount)
        if not given:
            return split_in_proportion(_shares(book, invoice), amount, scale)
        if given != amount:
            raise InvalidSplit(
                f"the splits add up to {invoice.format_amount(given)}, "
                f"not {invoice.format_amount(amount)}"
            )
        return at_full_scale(self.splits, scale)


def _void_movements(book: Book, invoice: InvoiceRow) -> list[Movement]:
    transaction_id = issue_event(book, invoice).transaction_id
    return opposite(book, find_transaction(book, transaction_id)) if transaction_id else []


def _shares(book: Book, invoice: InvoiceRow) -> list[ShareRow]:
    """Returns what the invoice credited to each account, and what credit notes have taken back.

    These rows are never stored. They have the form of a payment's shares so that
    `split_in_proportion` can use them.
    """
    credits = issue_event(book, invoice).terms.credits(invoice.scale)
    accounts = zip(credits, returned_amounts(book, invoice.id, list(credits)), strict=True)
    return [
        ShareRow(invoice.created, line, invoice.id, account, credits[account], claimed)
        for line, (account, claimed) in enumerate(accounts)
    ]


def _credit_note_movements(
    book: Book, invoice: InvoiceRow, splits: Sequence[Split]
) -> list[Movement]:
    """Returns the movements of a credit note. No account gives back more than it was credited."""
    left = {share.account: share.refundable for share in _shares(book, invoice)}
    debits = [(split.account, to_minor(split.amount, invoice.scale)) for split in splits]
    if len(dict(debits)) < len(debits):
        raise InvalidSplit("splits must not repeat an account")
    for account, amount in debits:
        if not 0 < amount <= left.get(account, 0):
            raise InvalidSplit(
                f"account {quoted(account)} has {invoice.format_amount(left.get(account, 0))} of "
                f"{invoice.id} left to credit, not {invoice.format_amount(amount)}"
            )
    return against_receivable(book, invoice.receivable_account, debits)
