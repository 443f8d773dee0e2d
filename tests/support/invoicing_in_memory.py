"""Issues and reads invoices in a `MemoryLedger`.

The functions return the product's rows, whose amounts are in cents: tests write 80.00 as `80_00`.
"""

from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.features.invoices.issue import IssueInvoice, Terms
from counterfoil_service.features.invoices.model import InvoiceRow, find_invoice
from counterfoil_service.features.invoices.pricing import InvoiceLine


def line(unit_price="100", quantity="1", revenue_account="income", **fields):
    if "tax_percent" in fields:
        fields.setdefault("tax_account", "vat")
    return InvoiceLine("Work", quantity, unit_price, revenue_account, **fields)


def issue(ledger, *lines, receivable_account="debtors", **fields):
    ledger.write(IssueInvoice, Terms(receivable_account, lines or (line(),), **fields))
    return ledger.rows(InvoiceRow)[-1]


def take_step(ledger, command, invoice, **fields):
    """Runs a command on an invoice, and returns the row of that step."""
    ledger.write(command, invoice_id=invoice.id, **fields)
    return ledger.read(find_invoice, invoice.id)


def state_and_owed(ledger, invoice):
    """Returns an invoice's present state, and what is owed on it."""
    row = ledger.read(find_invoice, invoice.id)
    return row.state_at(ledger.now).name, from_minor(row.owed, row.scale)


def history(ledger, invoice):
    return [row for row in ledger.rows(InvoiceRow) if row.id == invoice.id]
