"""Refunds, and the policy that says how many people must approve one."""

from datetime import timedelta

from tests.soak.books import AUTOMATIC
from tests.soak.work import operation
from tests.soak.work.payments import recent_payment, settled_payment
from tests.soak.work.periods import today_closed
from tests.support.paying import state


def approved_refund(api, payment, amount=None, **fields):
    amount = amount or api.part_of(payment.refundable)
    refund = api.RequestRefund(
        payment_id=payment.id, amount=amount, reason=api.text(), actor="Ana", **fields
    ).refund
    for approver in ["Ben", "Straße", "İpek"][: refund.approvals_required]:
        refund = api.ApproveRefund(refund_id=refund.id, actor=approver).refund
    assert state(refund) == "APPROVED"
    return refund


def processing_refund(api, *arguments, **fields):
    return api.ProcessRefund(refund_id=approved_refund(api, *arguments, **fields).id).refund


def refund(api, *arguments, **fields):
    return api.CompleteRefund(refund_id=processing_refund(api, *arguments, **fields).id).refund


@operation()
def refund_in_parts(api):
    payment = settled_payment(api)
    share = api.chance.choice(api.GetPayment(payment_id=payment.id).shares)
    part = api.part_of(share.captured)
    first = refund(api, payment, part, splits=[{"account": share.account, "amount": part}])
    refund(api, payment, api.amount(api.minor(payment.captured) - api.minor(part)))
    assert api.GetRefund(refund_id=first.id).refund.transaction_id


@operation()
def refund_any_payment(api):
    refund(api, recent_payment(api))


@operation()
def fail_and_retry(api):
    id = processing_refund(api, settled_payment(api)).id
    api.FailRefund(refund_id=id, reason="the card has expired")
    api.RetryRefund(refund_id=id)
    api.CompleteRefund(refund_id=id)


@operation()
def reject_and_cancel(api):
    payment = settled_payment(api)
    api.RejectRefund(refund_id=approved_refund(api, payment).id)
    api.CancelRefund(refund_id=approved_refund(api, payment).id)
    assert len(api.ListRefunds(payment_id=payment.id).refunds) >= 2


@operation()
def complete_while_today_is_closed(api):
    id = processing_refund(api, settled_payment(api)).id
    with today_closed(api):
        api.CompleteRefund(refund_id=id)


@operation()
def change_the_policy(api):
    thresholds = [
        {"currency": api.currency, "above": api.amount(above), "approvals": approvals}
        for above, approvals in [(1_000, 2), (5_000, 3)][: api.chance.randint(0, 2)]
    ]
    due_period = timedelta(seconds=api.chance.choice([1, 86_400]))
    policy = {"thresholds": thresholds, "due_period": due_period, "automatic": AUTOMATIC}
    api.SetRefundPolicy(policy=policy)
    assert api.GetRefundPolicy().policy.position
    api.GetRefundTimeliness()
