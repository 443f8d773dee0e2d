"""Turns invoices, their steps and their credit notes into protobuf messages."""

from datetime import datetime

from counterfoil.v1 import invoice_pb2 as pb
from counterfoil_service.domain.chain.money import from_minor, to_minor
from counterfoil_service.features.invoices.adjustments import CreditNoteIssued
from counterfoil_service.features.invoices.issue import InvoiceIssued
from counterfoil_service.features.invoices.model import InvoiceRow
from counterfoil_service.features.invoices.pricing import InvoiceLine
from counterfoil_service.features.payments.step_handlers import split_messages
from counterfoil_service.rpc.fields import enum_name, timestamp


def invoice_message(row: InvoiceRow, issued: InvoiceIssued, time: datetime) -> pb.Invoice:
    terms, scale = issued.terms, row.scale
    tax = sum(to_minor(line.tax, scale) for line in terms.lines)
    return pb.Invoice(
        id=row.id,
        number=row.number,
        state=enum_name(row.state_at(time)),
        customer=row.customer,
        receivable_account=row.receivable_account,
        currency=row.currency,
        lines=[_line_message(line, scale) for line in terms.lines],
        net=from_minor(row.total - tax, scale),
        tax=from_minor(tax, scale),
        total=from_minor(row.total, scale),
        paid=from_minor(row.paid, scale),
        credited=from_minor(row.credited, scale),
        written_off=from_minor(row.written_off, scale),
        owed=from_minor(row.owed, scale),
        issue_date=issued.issue_date.isoformat(),
        due_date=row.due_date.isoformat() if row.due_date else "",
        customer_details=terms.customer_details,
        issuer_details=terms.issuer_details,
        description=terms.description,
        metadata=terms.metadata,
        transaction_id=issued.transaction_id,
        effective_time=timestamp(row.issue_time),
        position=row.position,
    )


def change_message(row: InvoiceRow) -> pb.InvoiceChange:
    return pb.InvoiceChange(
        action=row.action,
        state=enum_name(row.state_at(row.time)),
        change=from_minor(row.change, row.scale),
        owed=from_minor(row.owed, row.scale),
        transaction_id=row.transaction_id,
        source_id=row.source_id,
        cause_id=row.cause_id,
        effective_time=timestamp(row.effective_time),
        position=row.position,
        record_time=timestamp(row.time),
        principal=row.principal,
        actor=row.actor,
        reason=row.reason,
    )


def credit_note_message(note: CreditNoteIssued, issued: InvoiceIssued, scale: int) -> pb.CreditNote:
    parts = {split.account: to_minor(split.amount, scale) for split in note.splits}
    total = sum(parts.values())
    tax = sum(parts.get(account, 0) for account in issued.terms.tax_accounts())
    return pb.CreditNote(
        id=note.id,
        number=note.number,
        invoice_id=note.invoice_id,
        issue_date=note.issue_date.isoformat(),
        currency=issued.currency,
        net=from_minor(total - tax, scale),
        tax=from_minor(tax, scale),
        total=from_minor(total, scale),
        splits=split_messages(note.splits),
        reason=note.reason,
        transaction_id=note.transaction_id,
    )


def _line_message(line: InvoiceLine, scale: int) -> pb.InvoiceLine:
    return pb.InvoiceLine(
        description=line.description,
        quantity=line.quantity,
        unit_price=line.unit_price,
        revenue_account=line.revenue_account,
        discount_percent=line.discount_percent,
        tax_percent=line.tax_percent,
        tax_account=line.tax_account,
        net=line.net,
        tax=line.tax,
        total=from_minor(to_minor(line.net, scale) + to_minor(line.tax, scale), scale),
    )
