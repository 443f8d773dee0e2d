"""The ageing report, and how it ties to the balances of the receivable accounts."""

import random
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from functools import partial

import pytest

from counterfoil_service.features.invoices.ageing_queries import PAGE_LINES
from tests.support.api import Refused, day, race
from tests.support.invoicing import ageing, issue, line, open_accounts, tie_to_balance
from tests.support.paying import dispute_in, refund_in, settled, splits


@pytest.fixture
def api(api):
    return open_accounts(api)


def bands(line):
    return [line.not_due, line.up_to_30, line.up_to_60, line.up_to_90, line.over_90]


def test_ageing_puts_each_invoice_in_its_band_on_the_ledgers_own_day(api):
    api.SetTimeZone(time_zone="Asia/Tokyo")
    issued = {"effective_time": day("2025-01-01"), "customer": "Kiln"}
    for power, late in enumerate([0, 1, 30, 31, 60, 61, 90, 91]):
        due_date = date(2025, 6, 30) - timedelta(days=late)
        last = issue(api, line(str(2**power)), due_date=str(due_date), **issued)
    issue(api, line("1000"), effective_time=day("2025-06-30T14:59"), customer="Anvil")
    issue(api, line("5000"), effective_time=day("2025-06-30T15:00"))  # July, in Tokyo.
    api.PayInvoice(invoice_id=last.id, deposit_account="cash")
    position = api.head().position
    api.post("debtors", "income", "7", effective_time=day("2025-03-01"))

    anvil, kiln, account, total = ageing(api, date="2025-06-30", by_customer=True)
    assert (anvil.customer, anvil.not_due, anvil.balance) == ("Anvil", "1000.00", "")
    assert bands(kiln) == ["1.00", "6.00", "24.00", "96.00", "128.00"]
    assert (
        tie_to_balance(account) == tie_to_balance(total) == ("1255.00", "0.00", "7.00", "1262.00")
    )
    assert account.balance == api.balance("debtors", as_of=day("2025-06-30T14:59:59"))
    assert ageing(api, date="2025-06-30", at_position=position)[0].balance == "1255.00"
    api.open("euros", currency="EUR")
    assert ageing(api, currency="EUR") == []


def test_ageing_has_every_customer_once_beyond_one_page(api):
    customers = [f"customer {n:03}" for n in range(PAGE_LINES + 1)]
    race([partial(issue, api, line("1"), customer=customer) for customer in customers])
    *lines, account, _ = ageing(api, by_customer=True)
    assert [each.customer for each in lines] == customers
    assert account.owed == account.balance == f"{len(customers)}.00"


def test_ageing_ties_to_the_receivable_accounts_after_any_steps(api):
    api.open("abroad")
    rng, invoices, payments, sources = random.Random(6), [], [], []

    def amount():
        return str(Decimal(rng.randrange(1, 6000)) / 100)

    def new_invoice():
        account = rng.choice(["debtors", "debtors", "abroad"])
        lines = line(amount(), "2.5", tax_percent="19"), line(amount())
        invoices.append(issue(api, *lines, receivable_account=account).id)

    def new_payment():
        payments.append(
            settled(api, "90", "cash", "debtors", splits=splits(abroad="30", income="2"))
        )

    def step(method, **fields):
        fields = {"invoice_id": rng.choice(invoices), "amount": amount()} | fields
        return method(reason="at random", **fields)

    def apply(**source):
        reply = step(api.PayInvoice, **source)
        sources.append({"invoice_id": reply.invoice.id, "source_id": reply.change.source_id})

    steps = [
        new_invoice,
        new_payment,
        lambda: apply(deposit_account="cash"),
        *[lambda: apply(payment_id=rng.choice(payments).id, amount="")] * 3,
        lambda: step(api.RemoveInvoicePayment, **rng.choice(sources), amount="1"),
        lambda: step(api.IssueCreditNote),
        lambda: step(api.WriteOffInvoice, expense_account="bad debts"),
        lambda: api.VoidInvoice(invoice_id=invoices[-1], reason="at random"),
        lambda: refund_in(api, "REFUNDED", rng.choice(payments), amount()),
        lambda: dispute_in(api, "LOST", rng.choice(payments), amount()),
    ]
    for take in [*steps[:3], *rng.choices(steps, k=120)]:
        with suppress(Refused):
            take()
        for each in ageing(api):
            assert each.other_postings == "0.00"
            assert Decimal(each.unapplied_payments) >= 0
    actions = {step.action for id in invoices for step in api.GetInvoice(invoice_id=id).history}
    assert actions == {"issue", "pay", "remove_payment", "reopen", "credit", "write_off", "void"}
    *accounts, _ = ageing(api)
    assert [each.account for each in accounts] == ["abroad", "debtors"]
    for each in accounts:
        found = api.ListInvoices(receivable_account=each.account).invoices
        assert Decimal(each.owed) == sum(Decimal(invoice.owed) for invoice in found)
        assert each.balance == api.balance(each.account)
    assert api.findings() == []
