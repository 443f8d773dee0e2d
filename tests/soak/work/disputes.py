"""Disputes."""

from tests.soak.work import operation
from tests.soak.work.payments import recent_payment, settled_payment
from tests.soak.work.periods import today_closed
from tests.soak.work.refunds import processing_refund
from tests.support import paying


def open_dispute(api, payment, **fields):
    return paying.dispute_in(api, "OPENED", payment, api.part_of(payment.refundable), **fields)


@operation()
def review_and_win(api):
    dispute = open_dispute(api, settled_payment(api), gateway_reference=api.new_name())
    api.ReviewDispute(dispute_id=dispute.id)
    api.WinDispute(dispute_id=dispute.id)
    assert len(api.GetDispute(gateway_reference=dispute.gateway_reference).history) == 3
    assert api.ListDisputes(payment_id=dispute.payment_id).disputes


@operation()
def lose_on_any_payment(api):
    api.LoseDispute(dispute_id=open_dispute(api, recent_payment(api)).id)


@operation()
def lose_during_a_refund(api):
    payment = settled_payment(api)
    refund = processing_refund(api, payment)
    api.LoseDispute(dispute_id=open_dispute(api, payment).id)
    api.CompleteRefund(refund_id=refund.id)


@operation()
def lose_after_the_seller_has_left(api):
    """Losing the dispute reopens the seller's account, and takes it below its minimum balance."""
    seller, bank = api.new_account("liability", min_balance="0"), api.account("bank")
    payment = paying.settled(api, api.amount(), bank, seller)
    api.post(seller, bank, payment.captured)
    api.CloseAccount(account=seller)
    assert api.LoseDispute(dispute_id=open_dispute(api, payment).id).dispute.breaches


@operation()
def lose_while_today_is_closed(api):
    dispute = open_dispute(api, settled_payment(api))
    with today_closed(api):
        api.LoseDispute(dispute_id=dispute.id)
