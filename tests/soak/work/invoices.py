"""Invoices, with their payments and adjustments."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

from tests.soak.work import operation
from tests.soak.work.disputes import open_dispute
from tests.soak.work.gateway_facts import refund_at_once, send_back
from tests.soak.work.holds import capture_a_part
from tests.soak.work.periods import today_closed
from tests.soak.work.refunds import processing_refund
from tests.support import paying
from tests.support.invoicing import ageing, line


def issue(api, **fields):
    """Issues an invoice with either asset as its receivable, and any others for revenue and tax."""
    receivable = api.account(api.chance.choice(["debtors", "debtors", "bank"]))
    tax, *revenue = api.any_accounts(3, but=[receivable])
    lines = [
        line(
            api.amount(),
            api.chance.choice(["1", "2.5", "0.333"]),
            description=api.text(),
            revenue_account=api.chance.choice(revenue),
            discount_percent=api.chance.choice(["", "12.5"]),
            tax_percent=api.chance.choice(["", "0.001", "20"]),
        )
        for _ in range(api.chance.randint(1, 4))
    ]
    time = api.chance.choice([None, api.past()])
    terms = {
        "receivable_account": receivable,
        "tax_account": tax,
        "lines": lines,
        "customer": api.text(),
        "effective_time": time,
        "due_date": f"{(time or datetime.now(UTC)) + timedelta(days=2):%Y-%m-%d}",
    }
    return api.IssueInvoice(**terms | fields).invoice


def _other_account(api, invoice):
    return api.any_accounts(1, but=[invoice.receivable_account])[0]


def _time_since(api, invoice):
    return api.chance.choice([None, invoice.effective_time])


def _paid_by_a_payment(api):
    """Pays an invoice with a payment that has a little left over."""
    invoice = issue(api)
    amount, payer = api.amount(api.minor(invoice.total) + 3), _other_account(api, invoice)
    payment = paying.settled(api, amount, payer, invoice.receivable_account)
    api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    return invoice, payment


@operation()
def issue_and_void(api):
    assert not issue(api, validate_only=True).id
    invoice = issue(api)
    api.VoidInvoice(invoice_id=invoice.id, reason="twice", effective_time=_time_since(api, invoice))
    assert len(api.GetInvoice(number=invoice.number).history) == 2


@operation()
def issue_for_nothing(api):
    free = [line("0", revenue_account=api.account("sales"))]
    api.VoidInvoice(invoice_id=issue(api, lines=free).id, reason="not needed")


@operation()
def take_a_receipt_and_remove_it(api):
    invoice = issue(api)
    receipt = api.PayInvoice(
        invoice_id=invoice.id,
        deposit_account=_other_account(api, invoice),
        effective_time=_time_since(api, invoice),
    ).change
    for amount in (api.part_of(invoice.total), ""):
        api.RemoveInvoicePayment(
            invoice_id=invoice.id, source_id=receipt.source_id, amount=amount, reason="bounced"
        )
    api.VoidInvoice(invoice_id=invoice.id, reason="given up")


@operation()
def credit_and_write_off(api):
    invoice = issue(api)
    step = {"invoice_id": invoice.id, "reason": api.text()}
    part, time = api.part_of(invoice.total), _time_since(api, invoice)
    note = api.IssueCreditNote(**step, amount=part, effective_time=time).credit_note
    api.WriteOffInvoice(
        **step, amount=part, effective_time=time, expense_account=_other_account(api, invoice)
    )
    api.IssueCreditNote(**step)
    shown = api.chance.choice(["", note.id])
    assert api.RenderInvoice(invoice_id=invoice.id, credit_note_id=shown).pdf.startswith(b"%PDF")


@operation()
def move_a_payment_to_another_invoice(api):
    first, payment = _paid_by_a_payment(api)
    part = api.part_of(first.total)
    api.RemoveInvoicePayment(invoice_id=first.id, source_id=payment.id, amount=part, reason="moved")
    lines = [line(api.amount(), revenue_account=api.account("sales"))]
    receivable = {"receivable_account": first.receivable_account, "tax_account": ""}
    api.PayInvoice(invoice_id=issue(api, lines=lines, **receivable).id, payment_id=payment.id)
    paying.dispute_in(api, "LOST", payment, payment.captured)
    assert api.GetInvoice(invoice_id=first.id).invoice.owed == first.total


@operation()
def reopen_while_today_is_closed(api):
    _, payment = _paid_by_a_payment(api)
    refund, dispute = processing_refund(api, payment), open_dispute(api, payment)
    with today_closed(api):
        api.CompleteRefund(refund_id=refund.id)
        api.LoseDispute(dispute_id=dispute.id)


@operation(cards=2)
def pay_in_parts_and_take_it_all_back(api):
    """Two captures pay the invoice. A refund, a dispute and a return each have their own date."""
    invoice, payer = issue(api), api.new_account("asset")
    amount = api.amount(api.minor(invoice.total) + 30)
    payment = paying.processing(api, amount, payer, invoice.receivable_account)
    payment = capture_a_part(api, payment, effective_time=api.any_time())
    api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    payment = api.SettlePayment(payment_id=payment.id, effective_time=api.any_time()).payment
    api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    refund_at_once(api, payment, effective_time=api.any_time())
    dispute = paying.dispute_in(api, "OPENED", payment, amount, even_if_refunded=True)
    api.LoseDispute(dispute_id=dispute.id, effective_time=api.any_time())
    api.WinDispute(dispute_id=dispute.id, after_loss=True, effective_time=api.any_time())
    send_back(api, payment, effective_time=api.any_time())
    assert api.GetInvoice(invoice_id=invoice.id).invoice.owed == invoice.total


@operation()
def refund_an_invoice_from_a_reserve(api):
    """The payment also paid an agent, who has spent that share. The reserve pays in their place."""
    invoice, agent = issue(api), api.new_account("liability", min_balance="0")
    amount, share = api.amount(api.minor(invoice.total) + 50), api.amount(50)
    payer, splits = api.new_account("asset"), [{"account": agent, "amount": share}]
    payment = paying.settled(api, amount, payer, invoice.receivable_account, splits=splits)
    api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    api.post(agent, payer, share)
    assert refund_at_once(api, payment, amount, draw_on=api.account("capital")).drawn == share
    assert api.GetInvoice(invoice_id=invoice.id).invoice.owed == invoice.total


@operation()
def age(api):
    api.ListInvoices(state="INVOICE_STATE_OVERDUE")
    for date in ("", f"{api.past():%Y-%m-%d}"):
        for each in ageing(api, date=date, by_customer=True):
            assert Decimal(each.owed) >= 0, each
            if each.balance:
                explained = Decimal(each.owed) - Decimal(each.unapplied_payments)
                assert explained + Decimal(each.other_postings) == Decimal(each.balance), each
