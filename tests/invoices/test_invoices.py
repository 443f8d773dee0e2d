"""The RPCs that issue, adjust and read invoices: their fields, and the queries behind them."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.api import day, refused
from tests.support.invoicing import (
    issue,
    line,
    listed,
    numbers,
    open_accounts,
    state,
    state_and_owed,
)
from tests.support.paying import splits


@pytest.fixture
def api(api):
    return open_accounts(api)


def test_issuing_posts_the_sum_of_what_is_printed(api):
    tiny = line("0.03", "1.5", tax_percent="10")
    invoice = issue(api, tiny, tiny, line("19.99", "3", discount_percent="12.5", tax_percent="20"))
    assert [each.total for each in invoice.lines] == ["0.06", "0.06", "62.96"]
    assert (invoice.number, invoice.net, invoice.tax) == (1, "52.57", "10.51")
    assert state_and_owed(api, invoice) == ("OPEN", invoice.total) == ("OPEN", "63.08")
    assert [api.balance(name) for name in ("debtors", "income", "vat")] == [
        "63.08",
        "52.57",
        "10.51",
    ]
    posted = api.GetTransaction(transaction_id=invoice.transaction_id).transaction
    assert (posted.reference_type, posted.reference_id) == ("invoice", invoice.id)
    assert api.GetInvoice(number=1).invoice == invoice


def test_a_preview_makes_every_check_and_writes_nothing(api):
    head = api.head()
    preview = issue(api, line(tax_percent="7.7"), validate_only=True, idempotency_key="")
    assert (preview.total, preview.id, preview.number) == ("107.70", "", 0)
    with refused("ACCOUNT_NOT_FOUND"):
        issue(api, line(revenue_account="nowhere"), validate_only=True)
    assert api.head() == head
    assert issue(api, line(tax_percent="7.7")).lines == preview.lines


def test_a_retry_gets_the_first_reply(api):
    terms = {"receivable_account": "debtors", "idempotency_key": "k"}
    first = api.IssueInvoice(lines=[line("100")], **terms)
    api.PayInvoice(invoice_id=first.invoice.id, deposit_account="cash")
    again = api.IssueInvoice(lines=[line("100.00", "1.0")], **terms)
    assert (again.invoice, again.replayed) == (first.invoice, True)
    with refused("IDEMPOTENCY_KEY_REUSED"):
        api.IssueInvoice(lines=[line("101")], **terms)


def test_a_refused_invoice_says_why_and_takes_no_number(api):
    api.open("frozen", "revenue")
    api.FreezeAccount(account="frozen", reason="inquiry")
    head = api.head()
    for lines, fields, reason, words in [
        ([], {}, "INVALID_ARGUMENT", "at least one line"),
        ([line()] * 1001, {}, "LIMIT_EXCEEDED", "lines"),
        ([line(), line(quantity="-1")], {}, "INVALID_AMOUNT", r"lines\[1\].*quantity"),
        ([line(quantity="")], {}, "INVALID_AMOUNT", "quantity"),
        ([line("1e3")], {}, "INVALID_AMOUNT", "unit_price"),
        ([line(discount_percent="100.1")], {}, "INVALID_AMOUNT", "at most 100"),
        ([line(tax_percent="20")], {}, "INVALID_ARGUMENT", "tax_account is required"),
        ([line(description="a\0b")], {}, "INVALID_ARGUMENT", "description"),
        ([line(revenue_account="frozen")], {}, "ACCOUNT_FROZEN", "frozen"),
        ([line()], {"due_date": "31/01/2999"}, "INVALID_ARGUMENT", "such as 2025-03-31"),
    ]:
        with refused(reason, words):
            api.IssueInvoice(lines=lines, receivable_account="debtors", **fields)
    assert api.head() == head
    assert issue(api).number == 1


def test_a_void_shows_in_the_history(api):
    invoice = issue(api, line(tax_percent="20"))
    api.VoidInvoice(invoice_id=invoice.id, reason="sent twice", actor="ana")
    assert state_and_owed(api, invoice) == ("VOID", "0.00")
    last = api.GetInvoice(number=1).history[-1]
    assert (last.action, last.change) == ("void", "-120.00")
    assert (last.actor, last.reason) == ("ana", "sent twice")
    assert api.findings() == []


def test_credit_notes_and_write_offs_show_in_the_invoice_and_its_history(api):
    id = issue(api, line(tax_percent="20")).id
    api.PayInvoice(invoice_id=id, deposit_account="cash", amount="20")
    first = api.IssueCreditNote(invoice_id=id, amount="30", reason="damaged").credit_note
    assert (first.number, first.net, first.tax, first.total) == (1, "25.00", "5.00", "30.00")
    with refused("INVALID_SPLIT", "15.00 USD"):
        api.IssueCreditNote(invoice_id=id, splits=splits(vat="15.01"), reason="exempt")
    second = api.IssueCreditNote(
        invoice_id=id, splits=splits(vat="15"), reason="exempt"
    ).credit_note
    assert (second.number, list(second.splits)) == (2, splits(vat="15.00"))
    write_off = {"invoice_id": id, "expense_account": "bad debts", "reason": "insolvent"}
    assert state(api.WriteOffInvoice(**write_off, amount="40").invoice) == "PART_PAID"
    invoice = api.WriteOffInvoice(**write_off).invoice
    assert state(invoice) == "WRITTEN_OFF"
    assert (invoice.paid, invoice.credited, invoice.written_off) == ("20.00", "45.00", "55.00")
    history = api.GetInvoice(invoice_id=id).history
    assert [(step.action, step.owed) for step in history] == [
        ("issue", "120.00"),
        ("pay", "100.00"),
        ("credit", "70.00"),
        ("credit", "55.00"),
        ("write_off", "15.00"),
        ("write_off", "0.00"),
    ]
    for step in history:
        with refused("NOT_REVERSIBLE"):
            api.Reverse(transaction_id=step.transaction_id, reason="undo")
    assert api.findings() == []


def test_a_list_filters_invoices_by_their_present_state_and_their_terms(api):
    late = {"effective_time": day("2025-01-10"), "due_date": "2025-02-09"}
    today = datetime.now(UTC) + timedelta(minutes=5)
    issue(api, customer="Kiln", **late)
    paid, part = issue(api, **late), issue(api, customer="Kiln")
    issue(api, due_date=today.date().isoformat())
    api.PayInvoice(invoice_id=paid.id, deposit_account="cash")
    api.PayInvoice(invoice_id=part.id, deposit_account="cash", amount="1")
    for number, wanted in enumerate(["OVERDUE", "PAID", "PART_PAID", "OPEN"], 1):
        found = listed(api, state=f"INVOICE_STATE_{wanted}")
        assert [(each.number, state(each)) for each in found] == [(number, wanted)]
    assert numbers(listed(api, customer="Kiln", page_size=1)) == [1, 3]
    assert numbers(listed(api, end_time=day("2025-02-01"))) == [1, 2]
    assert listed(api, receivable_account="cash") == []


def test_an_invoice_that_does_not_exist_is_not_found(api):
    issue(api)
    for wanted in ({"number": 2}, {"number": -1}, {"invoice_id": "inv_1_00000000"}):
        with refused("INVOICE_NOT_FOUND"):
            api.GetInvoice(**wanted)
    with refused("INVOICE_NOT_FOUND"):
        api.VoidInvoice(invoice_id="1", reason="a number is no id")
    with refused("INVOICE_NOT_FOUND", "no credit note"):
        api.RenderInvoice(number=1, credit_note_id="crn_1_00000000")
    with refused("INVALID_ARGUMENT", "either"):
        api.GetInvoice()
