"""Paying invoices through the API, and the queries that say how much of a payment is applied."""

from functools import partial

import pytest

from tests.support.api import day, race, refused
from tests.support.invoicing import ageing, issue, open_accounts, state_and_owed, tie_to_balance
from tests.support.paying import dispute_in, refund_in, settled, splits


@pytest.fixture
def api(api):
    return open_accounts(api)


def paid_in(api, amount, **fields):
    return settled(api, amount, "cash", "debtors", **fields)


def test_a_receipt_is_removed_by_the_source_id_of_its_step(api):
    invoice = issue(api)
    receive = partial(api.PayInvoice, invoice_id=invoice.id, deposit_account="cash")
    with refused("INVALID_ARGUMENT", "must not be before"):
        receive(effective_time=day("2020-01-01"))
    cheque = receive(amount="30").change
    assert state_and_owed(api, invoice) == ("PART_PAID", "70.00")
    bounce = partial(api.RemoveInvoicePayment, invoice_id=invoice.id, source_id=cheque.source_id)
    assert bounce(reason="bounced", amount="10").invoice.owed == "80.00"
    assert bounce(reason="bounced").invoice.owed == "100.00"
    with refused("EXCEEDS_APPLIED"):
        bounce(reason="again")


def test_a_payment_is_spread_over_invoices_and_moved_between_them(api):
    first, second = issue(api), issue(api)
    payment = paid_in(api, "150", splits=splits(income="10"))
    for invoice in (first, second):
        api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    assert state_and_owed(api, second) == ("PART_PAID", "60.00")
    with refused("EXCEEDS_PAYMENT", "0.00 USD left"):
        api.PayInvoice(invoice_id=second.id, payment_id=payment.id)
    api.RemoveInvoicePayment(invoice_id=first.id, source_id=payment.id, reason="wrong invoice")
    assert api.PayInvoice(invoice_id=second.id, payment_id=payment.id).invoice.owed == "0.00"
    assert tie_to_balance(ageing(api)[0]) == ("100.00", "40.00", "0.00", "60.00")


@pytest.mark.parametrize(
    ("return_money", "pending", "abandoned", "final"),
    [(refund_in, "PROCESSING", "FAILED", "REFUNDED"), (dispute_in, "OPENED", "WON", "LOST")],
)
def test_returned_money_shows_in_the_history_and_in_the_ageing_report(
    api, return_money, pending, abandoned, final
):
    invoices, payment = [issue(api), issue(api)], paid_in(api, "220")
    for invoice in invoices:
        api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    return_money(api, abandoned, payment, "220")
    return_money(api, final, payment, "15")
    cause = return_money(api, final, payment, "135")
    step = api.GetInvoice(number=1).history[-1]
    assert (step.action, step.change, step.cause_id) == ("reopen", "30.00", cause.id)
    assert step.transaction_id == cause.transaction_id
    return_money(api, pending, payment, "70")
    assert tie_to_balance(ageing(api)[0]) == ("130.00", "0.00", "0.00", "130.00")
    assert api.findings() == []


def test_races_neither_overpay_an_invoice_nor_spend_a_payment_twice(both):
    api = both[0]
    one, payment, others = issue(api), paid_in(api, "250"), [issue(api) for _ in range(6)]
    receipts = [{"invoice_id": one.id, "deposit_account": "cash", "amount": "30"}] * 6
    uses = [{"invoice_id": each.id, "payment_id": payment.id} for each in others]
    race([partial(both[n % 2].PayInvoice, **fields) for n, fields in enumerate(receipts + uses)])
    assert state_and_owed(api, one) == ("PART_PAID", "10.00")
    assert tie_to_balance(ageing(api)[0]) == ("360.00", "0.00", "0.00", "360.00")
    assert api.findings() == []
