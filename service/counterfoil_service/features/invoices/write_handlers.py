"""The RPCs that issue an invoice or change what is owed on one."""

from datetime import date
from typing import Any

from counterfoil.v1 import invoice_pb2 as pb
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.commands import Command
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import normal_amount, normal_decimal
from counterfoil_service.features.invoices import queries
from counterfoil_service.features.invoices.adjustments import (
    CreditNoteIssued,
    IssueCreditNote,
    VoidInvoice,
    WriteOffInvoice,
)
from counterfoil_service.features.invoices.issue import IssueInvoice, Terms
from counterfoil_service.features.invoices.messages import (
    change_message,
    credit_note_message,
    invoice_message,
)
from counterfoil_service.features.invoices.payments import PayInvoice, RemoveInvoicePayment
from counterfoil_service.features.invoices.pricing import MAX_LINES, InvoiceLine
from counterfoil_service.features.payments.step_handlers import splits_field
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import time_field
from counterfoil_service.rpc.private_data import (
    private_data_field,
    show_given_private_data,
    show_private_data,
)


async def issue_invoice(call: Call, request: pb.IssueInvoiceRequest) -> pb.IssueInvoiceResponse:
    key = "preview" if request.validate_only else request.idempotency_key
    command = IssueInvoice(
        _parse_terms(request),
        idempotency_key=key,
        actor=request.actor,
        private_data=private_data_field(request),
    )
    if not request.validate_only:
        reply = await _write(call, request.ledger, command)
        return pb.IssueInvoiceResponse(invoice=reply["invoice"], replayed=reply["replayed"])
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        row, issued = await queries.preview(connection, ledger, command, call.principal, call.now())
    invoice = invoice_message(row, issued, row.time)
    invoice.id, invoice.number, invoice.transaction_id, invoice.position = "", 0, "", 0
    show_given_private_data(call, invoice, command.private_data)
    return pb.IssueInvoiceResponse(invoice=invoice)


async def pay_invoice(call: Call, request: pb.PayInvoiceRequest) -> pb.PayInvoiceResponse:
    account = request.deposit_account
    command = PayInvoice(
        payment_id=request.payment_id,
        deposit_account=account and normal_account("deposit_account", account),
        amount=_optional_amount(request),
        effective_time=time_field(request, "effective_time"),
        **_common_fields(request),
    )
    return pb.PayInvoiceResponse(**await _write(call, request.ledger, command))


async def remove_invoice_payment(
    call: Call, request: pb.RemoveInvoicePaymentRequest
) -> pb.RemoveInvoicePaymentResponse:
    command = RemoveInvoicePayment(
        source_id=request.source_id, amount=_optional_amount(request), **_common_fields(request)
    )
    return pb.RemoveInvoicePaymentResponse(**await _write(call, request.ledger, command))


async def void_invoice(call: Call, request: pb.VoidInvoiceRequest) -> pb.VoidInvoiceResponse:
    command = VoidInvoice(
        effective_time=time_field(request, "effective_time"), **_common_fields(request)
    )
    return pb.VoidInvoiceResponse(**await _write(call, request.ledger, command))


async def issue_credit_note(
    call: Call, request: pb.IssueCreditNoteRequest
) -> pb.IssueCreditNoteResponse:
    command = IssueCreditNote(
        amount=_optional_amount(request),
        splits=splits_field(request),
        effective_time=time_field(request, "effective_time"),
        **_common_fields(request),
    )
    return pb.IssueCreditNoteResponse(**await _write(call, request.ledger, command))


async def write_off_invoice(
    call: Call, request: pb.WriteOffInvoiceRequest
) -> pb.WriteOffInvoiceResponse:
    command = WriteOffInvoice(
        expense_account=normal_account("expense_account", request.expense_account),
        amount=_optional_amount(request),
        effective_time=time_field(request, "effective_time"),
        **_common_fields(request),
    )
    return pb.WriteOffInvoiceResponse(**await _write(call, request.ledger, command))


def date_field(field: str, text: str) -> date | None:
    """Parses a date in the form YYYY-MM-DD. Empty text gives None."""
    if not text:
        return None
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if day.isoformat() != text or not 1000 <= day.year < 9000:
        raise InvalidArgument(
            f"{field} must be a date such as 2025-03-31, not {quoted(text)}", field=field
        )
    return day


async def _write(call: Call, ledger_name: str, command: Command) -> dict[str, Any]:
    """Runs a command, and returns its reply's fields, with the invoice just after that step."""
    ledger = await call.ledger(ledger_name)
    outcome = await call.write(ledger, command)
    async with call.connection() as connection:
        row = await queries.read_step(connection, ledger, outcome.record.position)
        ((_, issue),) = await queries.with_issue_records(connection, ledger, [row])
        invoice = invoice_message(row, issue.event, row.time)
        await show_private_data(call, connection, ledger, [(invoice, issue)])
    reply = {"invoice": invoice, "change": change_message(row), "replayed": outcome.replayed}
    if isinstance(note := outcome.record.event, CreditNoteIssued):
        reply["credit_note"] = credit_note_message(note, issue.event, row.scale)
    return reply


def _common_fields(request: Any) -> dict[str, Any]:
    fields = ("invoice_id", "reason", "idempotency_key", "actor")
    return {field: getattr(request, field) for field in fields}


def _optional_amount(request: Any) -> str:
    return normal_amount("amount", request.amount) if request.amount else ""


def _parse_terms(request: pb.IssueInvoiceRequest) -> Terms:
    limits.check_size("lines", len(request.lines), MAX_LINES, "items")
    lines: list[InvoiceLine] = []
    try:
        for line in request.lines:
            lines.append(_parse_line(line, request.tax_account))
    except Refusal as refusal:
        raise refusal.in_field(f"lines[{len(lines)}]") from None
    return Terms(
        receivable_account=normal_account("receivable_account", request.receivable_account),
        lines=tuple(lines),
        customer=request.customer,
        customer_details=request.customer_details,
        issuer_details=request.issuer_details,
        description=request.description,
        due_date=date_field("due_date", request.due_date),
        effective_time=time_field(request, "effective_time"),
        metadata=dict(request.metadata) or None,
    )


def _parse_line(message: pb.InvoiceLine, default_tax_account: str) -> InvoiceLine:
    tax_percent = normal_decimal("tax_percent", message.tax_percent or "0")
    tax_account = message.tax_account or (default_tax_account if tax_percent != "0" else "")
    line = InvoiceLine(
        description=message.description,
        quantity=normal_decimal("quantity", message.quantity),
        unit_price=normal_decimal("unit_price", message.unit_price),
        revenue_account=normal_account("revenue_account", message.revenue_account),
        discount_percent=normal_decimal("discount_percent", message.discount_percent or "0"),
        tax_percent=tax_percent,
        tax_account=tax_account and normal_account("tax_account", tax_account),
    )
    line.validate()
    return line
