"""The operations of InvoiceService."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime

from counterfoil import invoice_values as values
from counterfoil import wire
from counterfoil.calls import Call, Pages, Stream
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.payment_values import Split
from counterfoil.v1 import invoice_pb2 as pb
from counterfoil.v1 import ledger_pb2, payment_pb2
from counterfoil.values import Amount, PrivateData


class Invoices(Feature[TransportT]):
    @operation
    def issue(
        self,
        ledger: str,
        receivable_account: str,
        lines: Sequence[values.Line],
        *,
        idempotency_key: str,
        customer: str | None = None,
        due_date: date | None = None,
        tax_account: str | None = None,
        customer_details: str | None = None,
        issuer_details: str | None = None,
        description: str | None = None,
        metadata: Mapping[str, str] | None = None,
        effective_time: datetime | None = None,
        validate_only: bool = False,
        actor: str | None = None,
        private_data: PrivateData | None = None,
    ) -> Call[values.InvoiceResult]:
        """Issues and posts an invoice with the next number. `validate_only` only previews it."""
        request = wire.build(
            pb.IssueInvoiceRequest,
            ledger=ledger,
            receivable_account=receivable_account,
            lines=wire.messages(pb.InvoiceLine, lines),
            idempotency_key=idempotency_key,
            customer=wire.optional(customer),
            due_date=wire.day(due_date),
            tax_account=wire.optional(tax_account),
            customer_details=wire.optional(customer_details),
            issuer_details=wire.optional(issuer_details),
            description=wire.optional(description),
            metadata=metadata,
            effective_time=wire.time(effective_time),
            validate_only=validate_only,
            actor=wire.optional(actor),
            private_data=wire.message(ledger_pb2.PrivateData, private_data),
        )
        return Call(request, values.InvoiceResult)

    @operation
    def pay(
        self,
        ledger: str,
        invoice_id: str,
        *,
        idempotency_key: str,
        payment_id: str | None = None,
        deposit_account: str | None = None,
        amount: Amount | None = None,
        effective_time: datetime | None = None,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.ChangeResult]:
        """Applies a settled payment to an invoice, or posts money received to `deposit_account`."""
        request = wire.build(
            pb.PayInvoiceRequest,
            ledger=ledger,
            invoice_id=invoice_id,
            idempotency_key=idempotency_key,
            payment_id=wire.optional(payment_id),
            deposit_account=wire.optional(deposit_account),
            amount=wire.amount(amount),
            effective_time=wire.time(effective_time),
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.ChangeResult)

    @operation
    def remove_payment(
        self,
        ledger: str,
        invoice_id: str,
        source_id: str,
        *,
        idempotency_key: str,
        reason: str,
        amount: Amount | None = None,
        actor: str | None = None,
    ) -> Call[values.ChangeResult]:
        """Takes back money that `pay` applied to an invoice. `source_id` is that step's source."""
        request = wire.build(
            pb.RemoveInvoicePaymentRequest,
            ledger=ledger,
            invoice_id=invoice_id,
            source_id=source_id,
            idempotency_key=idempotency_key,
            reason=reason,
            amount=wire.amount(amount),
            actor=wire.optional(actor),
        )
        return Call(request, values.ChangeResult)

    @operation
    def void(
        self,
        ledger: str,
        invoice_id: str,
        *,
        idempotency_key: str,
        reason: str,
        effective_time: datetime | None = None,
        actor: str | None = None,
    ) -> Call[values.ChangeResult]:
        """Reverses an invoice. No part of it may be paid, credited or written off."""
        request = wire.build(
            pb.VoidInvoiceRequest,
            ledger=ledger,
            invoice_id=invoice_id,
            idempotency_key=idempotency_key,
            reason=reason,
            effective_time=wire.time(effective_time),
            actor=wire.optional(actor),
        )
        return Call(request, values.ChangeResult)

    @operation
    def issue_credit_note(
        self,
        ledger: str,
        invoice_id: str,
        *,
        idempotency_key: str,
        reason: str,
        amount: Amount | None = None,
        splits: Sequence[Split] | None = None,
        effective_time: datetime | None = None,
        actor: str | None = None,
    ) -> Call[values.CreditNoteResult]:
        """Credits an invoice, reducing its revenue and tax in proportion or as `splits` say."""
        request = wire.build(
            pb.IssueCreditNoteRequest,
            ledger=ledger,
            invoice_id=invoice_id,
            idempotency_key=idempotency_key,
            reason=reason,
            amount=wire.amount(amount),
            splits=wire.messages(payment_pb2.PaymentSplit, splits),
            effective_time=wire.time(effective_time),
            actor=wire.optional(actor),
        )
        return Call(request, values.CreditNoteResult)

    @operation
    def write_off(
        self,
        ledger: str,
        invoice_id: str,
        *,
        idempotency_key: str,
        expense_account: str,
        reason: str,
        amount: Amount | None = None,
        effective_time: datetime | None = None,
        actor: str | None = None,
    ) -> Call[values.ChangeResult]:
        """Moves an amount that will not be collected to an expense account."""
        request = wire.build(
            pb.WriteOffInvoiceRequest,
            ledger=ledger,
            invoice_id=invoice_id,
            idempotency_key=idempotency_key,
            expense_account=expense_account,
            reason=reason,
            amount=wire.amount(amount),
            effective_time=wire.time(effective_time),
            actor=wire.optional(actor),
        )
        return Call(request, values.ChangeResult)

    @operation
    def get(
        self, ledger: str, invoice_id: str | None = None, *, number: int | None = None
    ) -> Call[values.InvoiceHistory]:
        """Returns an invoice with its history, by its id or its number."""
        request = wire.build(
            pb.GetInvoiceRequest,
            ledger=ledger,
            invoice_id=wire.optional(invoice_id),
            number=wire.optional(number),
        )
        return Call(request, values.InvoiceHistory)

    @operation
    def render(
        self,
        ledger: str,
        invoice_id: str | None = None,
        *,
        number: int | None = None,
        credit_note_id: str | None = None,
    ) -> Call[bytes]:
        """Returns the PDF of an invoice, or of one of its credit notes."""
        request = wire.build(
            pb.RenderInvoiceRequest,
            ledger=ledger,
            invoice_id=wire.optional(invoice_id),
            number=wire.optional(number),
            credit_note_id=wire.optional(credit_note_id),
        )
        return Call(request, bytes, "pdf")

    @iteration
    def list(
        self,
        ledger: str,
        *,
        state: values.InvoiceState | str | None = None,
        customer: str | None = None,
        receivable_account: str | None = None,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        page_size: int | None = None,
        gateway_reference: str | None = None,
        metadata: Mapping[str, str] | None = None,
    ) -> Pages[values.Invoice]:
        """Yields the invoices that match every filter, by number.

        `gateway_reference` is that of a payment that paid all or part of the invoice.
        """
        request = wire.build(
            pb.ListInvoicesRequest,
            ledger=ledger,
            state=wire.enum(pb.InvoiceState, state),
            customer=wire.optional(customer),
            receivable_account=wire.optional(receivable_account),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            page_size=wire.optional(page_size),
            gateway_reference=wire.optional(gateway_reference),
            metadata=metadata,
        )
        return Pages(request, values.Invoice, "invoices")

    @iteration
    def get_ageing_report(
        self,
        ledger: str,
        date: date | None = None,
        *,
        at_position: int | None = None,
        currency: str | None = None,
        by_customer: bool = False,
    ) -> Stream[values.AgeingPart]:
        """Yields a report, in one or more parts, of what was owed at the end of a day, by age."""
        request = wire.build(
            pb.GetAgeingReportRequest,
            ledger=ledger,
            date=wire.day(date),
            at_position=wire.optional(at_position),
            currency=wire.optional(currency),
            by_customer=by_customer,
        )
        return Stream(request, values.AgeingPart)
