"""Payments, refunds and disputes in a `MemoryLedger`. Alice always pays Bob."""

from counterfoil_service.features.disputes.model import ChangeDispute, DisputeAction, OpenDispute
from counterfoil_service.features.payments.commands import ChangePayment, CreatePayment
from counterfoil_service.features.payments.model import PaymentAction
from counterfoil_service.features.refunds.commands import ChangeRefund, RequestRefund
from counterfoil_service.features.refunds.model import RefundAction


def pay(ledger, amount="100", **fields):
    return ledger.write(CreatePayment, "alice", "bob", amount, **fields).id("pay")


def processing(ledger, amount="100", **fields):
    payment = pay(ledger, amount, **fields)
    ledger.write(ChangePayment, payment, PaymentAction.PROCESS)
    return payment


def settled(ledger, amount="100", **fields):
    return ledger.write(
        CreatePayment, "alice", "bob", amount, settle=True, **fields
    ).event.payment_id


def approved_refund(ledger, payment, amount="10"):
    refund = ledger.write(RequestRefund, payment, amount, "faulty", actor="ana").id("ref")
    change_refund(ledger, refund, "approve")
    return refund


def change_refund(ledger, refund, action):
    return ledger.write(ChangeRefund, refund, RefundAction(action), actor="ben")


def lose_dispute(ledger, payment, amount="10"):
    dispute = ledger.write(OpenDispute, payment, amount, "fraud").id("dsp")
    return ledger.write(ChangeDispute, dispute, DisputeAction.LOSE)
