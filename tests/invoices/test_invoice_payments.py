"""Paying invoices, what reopens them, and the ageing report that ties it all to the accounts."""

import random
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from functools import partial

import pytest

from counterfoil_service.features.invoices.ageing_queries import PAGE_LINES
from tests.support.api import Refused, day, race, refused
from tests.support.invoicing import ageing, issue, line, open_accounts, standing
from tests.support.paying import dispute_in, pay, refund_in, settled, splits, wait_until


@pytest.fixture
def api(api):
    return open_accounts(api)


def paid_in(api, amount, **fields):
    return settled(api, amount, "cash", "debtors", **fields)


def tie(line):
    return line.owed, line.unapplied_payments, line.other_postings, line.balance


def bands(line):
    return [line.not_due, line.up_to_30, line.up_to_60, line.up_to_90, line.over_90]


def test_refusals_name_an_expired_payment_and_the_way_to_undo_a_receipt(api):
    invoice, payment = issue(api), pay(api, "1", "cash", "debtors", ttl=timedelta(seconds=0.1))
    wait_until(payment.expire_time)
    with refused("INVALID_TRANSITION", "is EXPIRED"):
        api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    receipt = api.PayInvoice(invoice_id=invoice.id, deposit_account="cash").change
    with refused("NOT_REVERSIBLE", "RemoveInvoicePayment"):
        api.Reverse(transaction_id=receipt.transaction_id, reason="bounced")


def test_receipts_pay_in_part_and_never_more_than_is_owed(api):
    invoice = issue(api)
    receive = partial(api.PayInvoice, invoice_id=invoice.id, deposit_account="cash")
    cheque = receive(amount="30").change
    assert standing(api, invoice) == ("PART_PAID", "70.00")
    with refused("EXCEEDS_OWED") as caught:
        receive(amount="70.01")
    assert caught.value.metadata["owed"] == "70.00"
    with refused("INVALID_ARGUMENT", "must not be before"):
        receive(effective_time=day("2020-01-01"))
    receive()
    assert (standing(api, invoice), api.balance("cash")) == (("PAID", "0.00"), "100.00")

    bounce = partial(api.RemoveInvoicePayment, invoice_id=invoice.id, source_id=cheque.source_id)
    bounce(reason="bounced")
    assert (standing(api, invoice), api.balance("cash")) == (("PART_PAID", "30.00"), "70.00")
    with refused("EXCEEDS_APPLIED"):
        bounce(reason="again")


def test_only_what_a_settled_payment_brought_to_the_receivable_is_applied(api):
    first, second = issue(api), issue(api)
    with refused("INVALID_TRANSITION", "not settled"):
        api.PayInvoice(invoice_id=first.id, payment_id=pay(api, "5", "cash", "debtors").id)
    with refused("EXCEEDS_PAYMENT", "credited nothing"):
        api.PayInvoice(invoice_id=first.id, payment_id=settled(api, "5", "cash", "bob").id)
    payment = paid_in(api, "150", splits=splits(income="10"))
    for invoice in (first, second):
        api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    assert standing(api, second) == ("PART_PAID", "60.00")
    with refused("EXCEEDS_PAYMENT", "0.00 USD left"):
        api.PayInvoice(invoice_id=second.id, payment_id=payment.id)
    api.RemoveInvoicePayment(invoice_id=first.id, source_id=payment.id, reason="wrong invoice")
    assert api.PayInvoice(invoice_id=second.id, payment_id=payment.id).invoice.owed == "0.00"
    assert tie(ageing(api)[0]) == ("100.00", "40.00", "0.00", "60.00")


@pytest.mark.parametrize(
    ("take_back", "pending", "harmless", "final"),
    [(refund_in, "PROCESSING", "FAILED", "REFUNDED"), (dispute_in, "OPENED", "WON", "LOST")],
)
def test_money_that_goes_back_reopens_the_amount(api, take_back, pending, harmless, final):
    invoices, payment = [issue(api), issue(api)], paid_in(api, "220")
    for invoice in invoices:
        api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)

    def standings():
        return [standing(api, invoice) for invoice in invoices]

    take_back(api, harmless, payment, "220")
    take_back(api, final, payment, "15")  # This was never applied.
    assert standings() == [("PAID", "0.00")] * 2
    cause = take_back(api, final, payment, "135")
    assert standings() == [("PART_PAID", "30.00"), ("OPEN", "100.00")]
    step = api.GetInvoice(number=1).history[-1]
    assert (step.action, step.change, step.cause_id) == ("reopen", "30.00", cause.id)
    assert step.transaction_id == cause.transaction_id
    take_back(api, pending, payment, "70")
    assert tie(ageing(api)[0]) == ("130.00", "0.00", "0.00", "130.00")
    assert api.findings() == []


def test_races_neither_overpay_an_invoice_nor_spend_a_payment_twice(both):
    api = both[0]
    one, payment, others = issue(api), paid_in(api, "250"), [issue(api) for _ in range(6)]
    receipts = [{"invoice_id": one.id, "deposit_account": "cash", "amount": "30"}] * 6
    uses = [{"invoice_id": each.id, "payment_id": payment.id} for each in others]
    race([partial(both[n % 2].PayInvoice, **fields) for n, fields in enumerate(receipts + uses)])
    assert standing(api, one) == ("PART_PAID", "10.00")
    assert tie(ageing(api)[0]) == ("360.00", "0.00", "0.00", "360.00")
    assert api.findings() == []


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
    assert tie(account) == tie(total) == ("1255.00", "0.00", "7.00", "1262.00")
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
    chance, invoices, payments, sources = random.Random(6), [], [], []

    def amount():
        return str(Decimal(chance.randrange(1, 6000)) / 100)

    def new_invoice():
        account = chance.choice(["debtors", "debtors", "abroad"])
        lines = line(amount(), "2.5", tax_percent="19"), line(amount())
        invoices.append(issue(api, *lines, receivable_account=account).id)

    def new_payment():
        payments.append(paid_in(api, "90", splits=splits(abroad="30", income="2")))

    def step(method, **fields):
        fields = {"invoice_id": chance.choice(invoices), "amount": amount()} | fields
        return method(reason="by chance", **fields)

    def apply(**source):
        reply = step(api.PayInvoice, **source)
        sources.append({"invoice_id": reply.invoice.id, "source_id": reply.change.source_id})

    steps = [
        new_invoice,
        new_payment,
        lambda: apply(deposit_account="cash"),
        *[lambda: apply(payment_id=chance.choice(payments).id, amount="")] * 3,
        lambda: step(api.RemoveInvoicePayment, **chance.choice(sources), amount="1"),
        lambda: step(api.IssueCreditNote),
        lambda: step(api.WriteOffInvoice, expense_account="bad debts"),
        lambda: api.VoidInvoice(invoice_id=invoices[-1], reason="by chance"),
        lambda: refund_in(api, "REFUNDED", chance.choice(payments), amount()),
        lambda: dispute_in(api, "LOST", chance.choice(payments), amount()),
    ]
    for take in [*steps[:3], *chance.choices(steps, k=120)]:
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
