"""Paying an invoice by a receipt or a payment, and reopening it when the money goes back."""

from datetime import timedelta
from functools import partial

import pytest

from counterfoil_service.domain.posting.posting import Reverse
from counterfoil_service.features.invoices.payments import PayInvoice, RemoveInvoicePayment
from tests.support.invoicing_in_memory import issue, state_and_owed, take_step
from tests.support.memory_ledger import START, refused
from tests.support.paying_in_memory import dispute_in, pay, refund_in, settled


def test_receipts_pay_in_part_and_never_more_than_is_owed(ledger):
    invoice = issue(ledger)
    receive = partial(take_step, ledger, PayInvoice, invoice, deposit_account="cash")
    cheque = receive(amount="30")
    assert state_and_owed(ledger, invoice) == ("PART_PAID", "70.00")
    with refused("EXCEEDS_OWED") as caught:
        receive(amount="70.01")
    assert caught.value.metadata["owed"] == "70.00"
    receive()
    assert state_and_owed(ledger, invoice) == ("PAID", "0.00")
    assert ledger.balance("cash") == "100.00"

    bounce = partial(take_step, ledger, RemoveInvoicePayment, invoice, source_id=cheque.source_id)
    bounce(reason="bounced")
    assert state_and_owed(ledger, invoice) == ("PART_PAID", "30.00")
    assert ledger.balance("cash") == "70.00"
    with refused("EXCEEDS_APPLIED"):
        bounce(reason="again")


def test_reversing_a_receipt_is_refused_with_advice(ledger):
    receipt = take_step(ledger, PayInvoice, issue(ledger), deposit_account="cash")
    with refused("NOT_REVERSIBLE", "RemoveInvoicePayment"):
        ledger.write(Reverse, receipt.transaction_id, "bounced")


def test_only_a_payment_that_settled_into_the_receivable_can_be_applied(ledger):
    apply = partial(take_step, ledger, PayInvoice, issue(ledger))
    unsettled = pay(ledger, "5", "cash", "debtors", ttl=timedelta(hours=1))
    with refused("INVALID_TRANSITION", "not settled"):
        apply(payment_id=unsettled.id)
    ledger.advance(hours=1)
    with refused("INVALID_TRANSITION", "is EXPIRED"):
        apply(payment_id=unsettled.id)
    with refused("EXCEEDS_PAYMENT", "credited nothing"):
        apply(payment_id=settled(ledger, "5", "cash", "bob").id)


@pytest.mark.parametrize(
    ("return_money", "abandoned", "final"),
    [(refund_in, "FAILED", "REFUNDED"), (dispute_in, "WON", "LOST")],
)
def test_returned_money_reopens_the_newest_invoice_first(ledger, return_money, abandoned, final):
    invoices, payment = [issue(ledger), issue(ledger)], settled(ledger, "220", "cash", "debtors")
    for invoice in invoices:
        take_step(ledger, PayInvoice, invoice, payment_id=payment.id)

    def states():
        return [state_and_owed(ledger, invoice) for invoice in invoices]

    return_money(ledger, abandoned, payment, "220")
    return_money(ledger, final, payment, "15")  # This comes out of the 20 that no invoice took.
    assert states() == [("PAID", "0.00")] * 2
    return_money(ledger, final, payment, "135")
    assert states() == [("PART_PAID", "30.00"), ("OPEN", "100.00")]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "either payment_id or deposit_account"),
        ({"payment_id": "pay_1", "deposit_account": "cash"}, "either payment_id"),
        ({"payment_id": "pay_1", "effective_time": START}, "only with deposit_account"),
    ],
)
def test_paying_needs_exactly_one_source_and_only_a_receipt_has_a_date(ledger, fields, words):
    with refused("INVALID_ARGUMENT", words):
        take_step(ledger, PayInvoice, issue(ledger), **fields)
