"""What invoices add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.invoices import read_handlers, write_handlers
from counterfoil_service.features.invoices.adjustments import (
    CreditNoteIssued,
    InvoiceVoided,
    InvoiceWrittenOff,
)
from counterfoil_service.features.invoices.issue import InvoiceIssued
from counterfoil_service.features.invoices.model import InvoiceRow, ReturnRow
from counterfoil_service.features.invoices.payments import (
    AppliedAmounts,
    InvoicePaid,
    InvoicePaymentRemoved,
)
from counterfoil_service.features.invoices.queries import answer_applied_amounts
from counterfoil_service.rpc.permissions import POST, READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[
        InvoiceVoided,
        InvoiceWrittenOff,
        CreditNoteIssued,
        InvoiceIssued,
        InvoicePaid,
        InvoicePaymentRemoved,
    ],
    rows=[InvoiceRow, ReturnRow],
    questions={AppliedAmounts: answer_applied_amounts},
    routes=[
        Route(write_handlers.issue_invoice, POST),
        Route(write_handlers.pay_invoice, POST),
        Route(write_handlers.remove_invoice_payment, POST),
        Route(write_handlers.void_invoice, POST),
        Route(write_handlers.issue_credit_note, POST),
        Route(write_handlers.write_off_invoice, POST),
        Route(read_handlers.get_invoice, READ),
        Route(read_handlers.list_invoices, READ),
        Route(read_handlers.render_invoice, READ),
        Route(read_handlers.get_ageing_report, READ),
    ],
)
