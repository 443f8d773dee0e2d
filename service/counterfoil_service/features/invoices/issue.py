"""Issuing an invoice, and posting the transaction of any of its steps."""

from collections import Counter
from datetime import date, datetime
from typing import Self, cast

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import (
    AccountType,
    Movement,
    check_open,
    find_account,
)
from counterfoil_service.domain.accounts.dates import BEGINNING, Period, local_date
from counterfoil_service.domain.accounts.periods import TIME_ZONE, check_period_open
from counterfoil_service.domain.chain import lifecycles, limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, quoted
from counterfoil_service.domain.chain.money import to_minor
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting.posting import entries_for
from counterfoil_service.domain.posting.transactions import ID_PREFIX, Transaction
from counterfoil_service.features.invoices.model import (
    INVOICES,
    InvoiceAction,
    InvoiceRow,
    InvoiceState,
    against_receivable,
    check_effective_time,
    check_step_transaction,
)
from counterfoil_service.features.invoices.pricing import InvoiceLine, check_digits

REFERENCE_TYPE = "invoice"


class Terms(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Everything that an invoice says. None of it changes once the invoice is issued."""

    receivable_account: str
    lines: tuple[InvoiceLine, ...]
    customer: str = ""
    customer_details: str = ""
    issuer_details: str = ""
    description: str = ""
    due_date: date | None = None
    effective_time: datetime | None = None
    """If this is None, the invoice takes effect at the time of its record."""
    metadata: dict[str, str] | None = None

    def validate(self) -> None:
        if not self.lines:
            raise InvalidArgument("an invoice needs at least one line", field="lines")
        limits.check_text("customer", self.customer)
        for field in ("customer_details", "issuer_details", "description"):
            limits.check_text(field, getattr(self, field), limits.DESCRIPTION_CHARACTERS)
        limits.check_metadata("metadata", self.metadata or {})
        if both := self.tax_accounts() & {line.revenue_account for line in self.lines}:
            raise InvalidArgument(
                f"account {quoted(min(both))} cannot take both revenue and tax", field="lines"
            )

    def tax_accounts(self) -> set[str]:
        return {line.tax_account for line in self.lines if line.tax_account}

    def account_names(self) -> list[str]:
        revenue = {line.revenue_account for line in self.lines}
        return [self.receivable_account, *revenue, *self.tax_accounts()]

    def priced(self, scale: int) -> Self:
        return replace(self, lines=tuple(line.priced(scale) for line in self.lines))

    def credits(self, scale: int) -> dict[str, int]:
        """Returns what the priced lines credit to each account: revenue first, and then tax."""
        credits = Counter[str]()
        for line in self.lines:
            credits[line.revenue_account] += to_minor(line.net, scale)
        for line in self.lines:
            if line.tax_account:
                credits[line.tax_account] += to_minor(line.tax, scale)
        return credits

    def movements(self, book: Book, now: datetime) -> list[Movement]:
        """Checks the accounts and the date, and returns the movements of the priced lines.

        An invoice with a total of zero has no movements, but is still checked.
        """
        receivable = find_account(book, self.receivable_account)
        if receivable.type is not AccountType.ASSET:
            raise InvalidArgument(
                f"receivable_account must be an asset; {quoted(receivable.name)} is of type "
                f"{receivable.type}",
                field="receivable_account",
            )
        check_open(receivable)
        check_effective_time(self.effective_time or now, BEGINNING, now)
        check_period_open(book, self.effective_time or now)
        credits = self.credits(receivable.scale)
        check_digits("the invoice", sum(credits.values()))
        limits.check_size("lines", len(credits), limits.ENTRIES_PER_TRANSACTION - 1, "accounts")
        debits = [(account, -amount) for account, amount in credits.items()]
        return against_receivable(book, receivable.name, debits)


class InvoiceIssued(Event, frozen=True, tag="invoice_issued"):
    id: str
    number: int
    currency: str
    terms: Terms
    issue_date: date
    due_time: datetime | None = None
    """When the due date ends in the ledger's time zone. With this, a replay needs no time zone."""
    transaction_id: str = ""
    """This is empty for an invoice with a total of zero."""

    def account_names(self) -> list[str]:
        return self.terms.account_names()

    def apply(self, book: Book, record: Record[Self]) -> None:
        terms, receivable = self.terms, find_account(book, self.terms.receivable_account)
        if terms != terms.priced(receivable.scale) or self.currency != receivable.currency:
            raise BrokenRecord(
                f"the amounts or the currency of {self.id} do not match its lines and accounts"
            )
        moved = terms.movements(book, record.time)
        posted_time = check_step_transaction(book, record, self.transaction_id, self.id, moved)
        if moved and posted_time != (terms.effective_time or record.time):
            raise BrokenRecord(f"{self.id} and its transaction have different effective times")
        INVOICES.take(book, record, self.number, self.id)
        total, time = moved[0][1] if moved else 0, terms.effective_time or record.time
        state = InvoiceState.OPEN if total else InvoiceState.PAID
        book.put(
            InvoiceRow(
                **lifecycles.step_columns(record, InvoiceAction.ISSUE, state, reason=""),
                number=self.number,
                id=self.id,
                created=record.position,
                effective_time=time,
                change=total,
                transaction_id=self.transaction_id,
                raise_time=time,
                issue_time=time,
                due_date=terms.due_date,
                due_time=self.due_time,
                customer=terms.customer,
                receivable_account=receivable.name,
                currency=receivable.currency,
                scale=receivable.scale,
                total=total,
            )
        )


class IssueInvoice(Command, frozen=True, tag="issue_invoice"):
    terms: Terms

    def validate(self) -> None:
        self.terms.validate()

    def account_names(self) -> list[str]:
        return self.terms.account_names()

    def decide(self, book: Book, writer: RecordWriter) -> InvoiceIssued:
        receivable, zone = find_account(book, self.terms.receivable_account), TIME_ZONE.get(book)
        terms = self.terms.priced(receivable.scale)
        issue_date, due_time = local_date(terms.effective_time or writer.now, zone), None
        if terms.due_date:
            if terms.due_date < issue_date:
                raise InvalidArgument(
                    f"due_date is before the date of issue, {issue_date}; set effective_time to "
                    "issue an invoice on an earlier date",
                    field="due_date",
                )
            _, due_time = Period(last_date=terms.due_date).span(zone)
        number, id = INVOICES.next(book, writer.now)
        issued = InvoiceIssued(id, number, receivable.currency, terms, issue_date, due_time)
        moved = terms.movements(book, writer.now)
        transaction_id = post_step(book, writer, issued, moved, "Invoice", terms.effective_time)
        return replace(issued, transaction_id=transaction_id)


def issue_event(book: Book, invoice: InvoiceRow) -> InvoiceIssued:
    return cast(Record[InvoiceIssued], book.record_at(invoice.created)).event


def post_step(
    book: Book,
    writer: RecordWriter,
    issued: InvoiceIssued,
    moved: list[Movement],
    label: str,
    effective_time: datetime | None,
    *,
    belongs_to: str = "",
    reverses: str = "",
    reason: str = "",
) -> str:
    """Writes a step's transaction and returns its id, or an empty id if the step moves no money."""
    if not moved:
        return ""
    transaction = Transaction(
        entries_for(book, moved),
        effective_time,
        description=f"{label} {issued.number}",
        reference_type=REFERENCE_TYPE,
        reference_id=issued.id,
        metadata=issued.terms.metadata,
        reverses=reverses,
        reason=reason,
        belongs_to=belongs_to or issued.id,
    )
    return writer.write(transaction).id(ID_PREFIX)
