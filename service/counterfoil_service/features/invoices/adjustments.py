"""The three ways to give up what is owed: a void, a credit note and a write-off."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Self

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
from counterfoil_service.features.invoices.issue import issue_of, post
from counterfoil_service.features.invoices.model import (
    CREDIT_NOTES,
    InvoiceAction,
    InvoiceRow,
    add_returned,
    against_receivable,
    find_invoice,
    posted_time,
    returned,
)
from counterfoil_service.features.payments.shares import (
    InvalidSplit,
    ShareRow,
    Split,
    in_proportion,
    spelled,
)


class InvoiceVoided(Event, frozen=True, tag="invoice_voided"):
    invoice_id: str
    reason: str
    transaction_id: str = ""
    """The reversal of the invoice's own. Empty for a free invoice."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        invoice, posted = find_invoice(book, self.invoice_id), self.transaction_id
        moved = _reversal(book, invoice)
        time = posted_time(book, record, posted, invoice.id, moved) or record.time
        action, amount = InvoiceAction.VOID, invoice.total
        book.put(invoice.after(record, action, amount, self.reason, time, transaction_id=posted))


class InvoiceWrittenOff(Event, frozen=True, tag="invoice_written_off"):
    invoice_id: str
    amount: str
    expense_account: str
    reason: str
    transaction_id: str

    def apply(self, book: Book, record: Record[Self]) -> None:
        invoice, posted = find_invoice(book, self.invoice_id), self.transaction_id
        action, amount = InvoiceAction.WRITE_OFF, to_minor(self.amount, invoice.scale)
        debits = [(self.expense_account, amount)]
        moved = against_receivable(book, invoice.receivable_account, debits)
        time = posted_time(book, record, posted, invoice.id, moved) or record.time
        book.put(invoice.after(record, action, amount, self.reason, time, transaction_id=posted))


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
        invoice, posted = find_invoice(book, self.invoice_id), self.transaction_id
        moved = _credit(book, invoice, self.splits)
        time = posted_time(book, record, posted, self.id, moved) or record.time
        CREDIT_NOTES.take(book, record, self.number, self.id)
        for line, (account, part) in enumerate(moved[1:]):
            add_returned(book, record, line, invoice.id, account.name, part)
        action, amount = InvoiceAction.CREDIT, -moved[0][1]
        book.put(
            invoice.after(
                record, action, amount, self.reason, time, transaction_id=posted, cause_id=self.id
            )
        )


class Adjustment(Command, frozen=True, kw_only=True):
    invoice_id: str
    reason: str
    effective_time: datetime | None = None

    def validate(self) -> None:
        lifecycles.check_step("invoice_id", self.invoice_id, self.reason, needs_reason=True)


class VoidInvoice(Adjustment, frozen=True, tag="void_invoice"):
    def decide(self, book: Book, writer: RecordWriter) -> InvoiceVoided:
        invoice = find_invoice(book, self.invoice_id)
        invoice.check_step(InvoiceAction.VOID, invoice.total)
        issued, moved = issue_of(book, invoice), _reversal(book, invoice)
        posted = post(
            book,
            writer,
            issued,
            moved,
            "Void of invoice",
            self.effective_time,
            reverses=issued.transaction_id,
            reason=self.reason,
        )
        return InvoiceVoided(invoice.id, self.reason, posted)


class WriteOffInvoice(Adjustment, frozen=True, tag="write_off_invoice"):
    expense_account: str
    amount: str = ""
    """Empty for all that is owed."""

    def decide(self, book: Book, writer: RecordWriter) -> InvoiceWrittenOff:
        invoice, account = find_invoice(book, self.invoice_id), self.expense_account
        amount = to_minor(self.amount, invoice.scale) if self.amount else invoice.owed
        invoice.check_step(InvoiceAction.WRITE_OFF, amount)
        moved = against_receivable(book, invoice.receivable_account, [(account, amount)])
        issued = issue_of(book, invoice)
        posted = post(book, writer, issued, moved, "Write-off of invoice", self.effective_time)
        written_off = from_minor(amount, invoice.scale)
        return InvoiceWrittenOff(invoice.id, written_off, account, self.reason, posted)


class IssueCreditNote(Adjustment, frozen=True, tag="issue_credit_note"):
    amount: str = ""
    """Empty for the sum of the splits or, without any, for all that is owed."""
    splits: tuple[Split, ...] = ()

    def decide(self, book: Book, writer: RecordWriter) -> CreditNoteIssued:
        invoice = find_invoice(book, self.invoice_id)
        splits, issued = self._splits(book, invoice), issue_of(book, invoice)
        number, id = CREDIT_NOTES.next(book, writer.now)
        moved, label = _credit(book, invoice, splits), f"Credit note {number} for invoice"
        posted = post(book, writer, issued, moved, label, self.effective_time, belongs_to=id)
        issue_date = local_date(self.effective_time or writer.now, TIME_ZONE.get(book))
        return CreditNoteIssued(id, number, invoice.id, issue_date, splits, self.reason, posted)

    def _splits(self, book: Book, invoice: InvoiceRow) -> tuple[Split, ...]:
        scale = invoice.scale
        given = sum(to_minor(split.amount, scale) for split in self.splits)
        amount = to_minor(self.amount, scale) if self.amount else given or invoice.owed
        invoice.check_step(InvoiceAction.CREDIT, amount)
        if not given:
            return in_proportion(_shares(book, invoice), amount, scale)
        if given != amount:
            raise InvalidSplit(
                f"the splits add up to {invoice.format_amount(given)}, "
                f"not {invoice.format_amount(amount)}"
            )
        return spelled(self.splits, scale)


def _reversal(book: Book, invoice: InvoiceRow) -> list[Movement]:
    posted = issue_of(book, invoice).transaction_id
    return opposite(book, find_transaction(book, posted)) if posted else []


def _shares(book: Book, invoice: InvoiceRow) -> list[ShareRow]:
    """What each account got of an invoice and has given back, in the form that payments use."""
    credits = issue_of(book, invoice).terms.credits(invoice.scale)
    accounts = zip(credits, returned(book, invoice.id, list(credits)), strict=True)
    return [
        ShareRow(invoice.created, line, invoice.id, account, credits[account], claimed)
        for line, (account, claimed) in enumerate(accounts)
    ]


def _credit(book: Book, invoice: InvoiceRow, splits: Sequence[Split]) -> list[Movement]:
    """No account gives back more than the invoice brought it."""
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
