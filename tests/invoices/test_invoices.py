"""Issuing invoices, their numbers, and giving up what is owed."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from threading import Event

import pytest

from counterfoil_service.domain.chain.money import MAX_DIGITS
from tests.support.api import Api, Refused, day, entries, race, refused
from tests.support.harness import TIMEOUT_SECONDS
from tests.support.invoicing import issue, line, open_accounts, standing, state
from tests.support.paying import splits


@pytest.fixture
def api(api):
    return open_accounts(api)


def balances(api, *accounts):
    return [api.balance(account) for account in accounts or ("debtors", "income", "vat")]


def listed(api, **fields):
    page = api.ListInvoices(**fields)
    more = page.next_page_token and listed(api, **fields | {"page_token": page.next_page_token})
    return [*page.invoices, *(more or [])]


def numbers(invoices):
    return [invoice.number for invoice in invoices]


def test_issuing_posts_the_sum_of_what_is_printed(api):
    tiny = line("0.03", "1.5", tax_percent="10")
    invoice = issue(api, tiny, tiny, line("19.99", "3", discount_percent="12.5", tax_percent="20"))
    assert [each.total for each in invoice.lines] == ["0.06", "0.06", "62.96"]
    assert (invoice.number, invoice.net, invoice.tax) == (1, "52.57", "10.51")
    assert standing(api, invoice) == ("OPEN", invoice.total) == ("OPEN", "63.08")
    assert balances(api) == ["63.08", "52.57", "10.51"]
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


def test_a_bad_invoice_is_told_why_and_takes_no_number(api):
    api.open("euros", "revenue", "EUR")
    api.ClosePeriod(period="2020")
    head, tomorrow = api.head(), datetime.now(UTC) + timedelta(days=1)
    for lines, fields, reason, words in [
        ([], {}, "INVALID_ARGUMENT", "at least one line"),
        ([line()] * 1001, {}, "LIMIT_EXCEEDED", "lines"),
        ([line(), line(quantity="-1")], {}, "INVALID_AMOUNT", r"lines\[1\].*quantity"),
        ([line(quantity="")], {}, "INVALID_AMOUNT", "quantity"),
        ([line("1e3")], {}, "INVALID_AMOUNT", "unit_price"),
        ([line("9" * 30, "9" * 30)], {}, "INVALID_AMOUNT", f"{MAX_DIGITS} digits"),
        ([line(discount_percent="100.1")], {}, "INVALID_AMOUNT", "at most 100"),
        ([line(tax_percent="20")], {}, "INVALID_ARGUMENT", "tax_account is required"),
        ([line(tax_percent="5")], {"tax_account": "income"}, "INVALID_ARGUMENT", "revenue and tax"),
        ([line(description="a\0b")], {}, "INVALID_ARGUMENT", "description"),
        ([line(revenue_account="euros")], {}, "CURRENCY_MISMATCH", "EUR"),
        ([line(revenue_account="debtors")], {}, "INVALID_ARGUMENT", "both sides"),
        ([line()], {"receivable_account": "alice"}, "INVALID_ARGUMENT", "must be an asset"),
        ([line()], {"due_date": "31/01/2999"}, "INVALID_ARGUMENT", "such as 2025-03-31"),
        ([line()], {"due_date": "2001-01-01"}, "INVALID_ARGUMENT", "before the date of issue"),
        ([line()], {"effective_time": tomorrow}, "INVALID_ARGUMENT", "future"),
        ([line("0")], {"effective_time": day("2020-06-01")}, "PERIOD_CLOSED", "2020"),
    ]:
        with refused(reason, words):
            api.IssueInvoice(lines=lines, **{"receivable_account": "debtors"} | fields)
    assert api.head() == head
    assert issue(api).number == 1


def test_150_raced_on_two_servers_with_a_third_invalid_are_numbered_1_to_100(both):
    api = both[0]
    api.open("frozen", "revenue")
    api.FreezeAccount(account="frozen", reason="under review")
    api.open("thin", min_balance="0")
    # All but the first are refused inside the writer, in among the valid ones.
    bad = [line("-1"), *(line(revenue_account=name) for name in ("nowhere", "frozen", "thin"))]
    lines = [bad[n // 6 % 4] if n % 3 == 0 else line("1") for n in range(150)]
    results = race([partial(issue, both[n % 2], each) for n, each in enumerate(lines)])
    assert [isinstance(result, Refused) for result in results] == [n % 3 == 0 for n in range(150)]
    issued = [result for result in results if not isinstance(result, Refused)]
    assert sorted(numbers(issued)) == numbers(listed(api, page_size=30)) == list(range(1, 101))
    assert api.balance("debtors") == "100.00"
    assert api.findings() == []


def test_numbers_have_no_gap_or_repeat_across_a_kill(start_server):
    server = start_server()
    api, busy = open_accounts(Api(server.address, "books").set_up()), Event()

    def attempt(n):
        try:
            invoice = issue(api, line("1"), idempotency_key=f"order-{n}")
        except Refused:
            return None
        if invoice.number >= 20:
            busy.set()
        return invoice

    with ThreadPoolExecutor(16) as pool:
        attempts = pool.map(attempt, range(200))
        assert busy.wait(TIMEOUT_SECONDS)
        server.kill()
        before = list(attempts)
    assert None in before
    api = Api(server.start().address, "books")
    after = race([partial(attempt, n) for n in range(200)])
    assert all(old in (None, new) for old, new in zip(before, after, strict=True))
    assert sorted(numbers(after)) == list(range(1, 201))
    assert api.balance("debtors") == "200.00"
    assert api.findings() == []


def test_a_void_reverses_the_entries_and_keeps_the_number(api):
    invoice, free = issue(api, line(tax_percent="20")), issue(api, line("0"))
    assert (standing(api, free), free.transaction_id) == (("PAID", "0.00"), "")
    for each in (invoice, free):
        api.VoidInvoice(invoice_id=each.id, reason="sent twice", actor="ana")
        assert standing(api, each) == ("VOID", "0.00")
    assert balances(api) == ["0.00"] * 3
    last = api.GetInvoice(number=1).history[-1]
    assert (last.action, last.change, last.actor) == ("void", "-120.00", "ana")
    with refused("INVALID_TRANSITION", "final"):
        api.VoidInvoice(invoice_id=invoice.id, reason="again")
    with refused("INVALID_TRANSITION", "final"):
        api.PayInvoice(invoice_id=invoice.id, deposit_account="cash", amount="1")
    assert issue(api).number == 3
    assert api.findings() == []


def test_credit_notes_give_back_exactly_what_was_charged(api):
    invoice = issue(api, line("0.83", tax_percent="20"))
    credit = partial(api.IssueCreditNote, invoice_id=invoice.id, reason="damaged")
    with refused("INVALID_SPLIT", "0.17 USD"):
        credit(splits=splits(vat="0.18"))
    with refused("INVALID_SPLIT", "add up"):
        credit(amount="0.10", splits=splits(vat="0.01"))
    with refused("EXCEEDS_OWED"):
        credit(amount="1.01")
    first = credit(amount="0.30").credit_note
    assert (first.net, first.tax) == ("0.25", "0.05")
    with refused("INVALID_TRANSITION", "cannot be voided"):
        api.VoidInvoice(invoice_id=invoice.id, reason="too late")
    notes = [first, *(credit(amount="0.07").credit_note for _ in range(10))]
    assert numbers(notes) == list(range(1, 12))
    assert (standing(api, invoice), balances(api)) == (("CREDITED", "0.00"), ["0.00"] * 3)
    assert api.findings() == []


def test_a_write_off_leaves_revenue_and_tax(api):
    invoice = issue(api, line(tax_percent="20"))
    api.PayInvoice(invoice_id=invoice.id, deposit_account="cash", amount="20")
    write_off = partial(api.WriteOffInvoice, invoice_id=invoice.id, expense_account="bad debts")
    with refused("INVALID_ARGUMENT", "reason"):
        write_off()
    assert state(write_off(reason="disputed", amount="40").invoice) == "PART_PAID"
    assert state(write_off(reason="insolvent").invoice) == "WRITTEN_OFF"
    with refused("EXCEEDS_OWED", "nothing is owed"):
        write_off(reason="again")
    assert [*balances(api), api.balance("bad debts")] == ["0.00", "100.00", "20.00", "100.00"]


def test_no_transaction_of_an_invoice_can_be_reversed_or_corrected(api):
    id = issue(api).id
    api.PayInvoice(invoice_id=id, deposit_account="cash", amount="1")
    api.IssueCreditNote(invoice_id=id, amount="1", reason="late")
    api.WriteOffInvoice(invoice_id=id, expense_account="bad debts", reason="gone")
    history = api.GetInvoice(invoice_id=id).history
    assert [step.action for step in history] == ["issue", "pay", "credit", "write_off"]
    for step in history:
        with refused("NOT_REVERSIBLE"):
            api.Reverse(transaction_id=step.transaction_id, reason="undo")
        with refused("NOT_REVERSIBLE"):
            other = entries("cash", "income", "1")
            api.Correct(transaction_id=step.transaction_id, reason="undo", entries=other)


def test_lists_find_invoices_as_they_stand_now(api):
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


def test_an_invoice_that_does_not_exist(api):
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
