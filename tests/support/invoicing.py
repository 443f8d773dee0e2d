"""A ledger that can invoice, and short ways to fill and read it, for tests."""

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


def standing(api, invoice):
    """(state, owed)"""
    now = api.GetInvoice(invoice_id=invoice.id).invoice
    return state(now), now.owed


def ageing(api, **fields):
    return [line for reply in api.GetAgeingReport(**fields) for line in reply.lines]
