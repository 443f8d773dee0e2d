"""Opens the accounts that invoices need, and issues and reads invoices through the API."""

from counterfoil.v1 import invoice_pb2 as pb


def open_accounts(api):
    for name, type in [("debtors", "asset"), ("vat", "liability"), ("bad debts", "expense")]:
        api.open(name, type)
    return api


def line(unit_price="100", quantity="1", **fields):
    terms = {"description": "Work", "revenue_account": "income"}
    return terms | {"quantity": quantity, "unit_price": unit_price} | fields


def issue(api, *lines, **fields):
    fields = {"receivable_account": "debtors", "tax_account": "vat"} | fields
    return api.IssueInvoice(lines=lines or [line()], **fields).invoice


def state(message):
    return pb.InvoiceState.Name(message.state).removeprefix("INVOICE_STATE_")


def state_and_owed(api, invoice):
    """Returns an invoice's present state, and what is owed on it."""
    now = api.GetInvoice(invoice_id=invoice.id).invoice
    return state(now), now.owed


def ageing(api, **fields):
    return [line for reply in api.GetAgeingReport(**fields) for line in reply.lines]


def listed(api, **fields):
    """Returns the invoices of every page of a list."""
    page = api.ListInvoices(**fields)
    more = page.next_page_token and listed(api, **fields | {"page_token": page.next_page_token})
    return [*page.invoices, *(more or [])]


def numbers(invoices):
    return [invoice.number for invoice in invoices]


def tie_to_balance(line):
    """Returns the figures of an ageing line that lead from what is owed to the balance."""
    return line.owed, line.unapplied_payments, line.other_postings, line.balance
