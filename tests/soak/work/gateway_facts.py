"""What a gateway reports: refunds, disputes, returns, and webhooks that arrive out of order."""

from tests.soak.books import AUTOMATIC_LIMIT
from tests.soak.caller import expecting
from tests.soak.work import operation
from tests.soak.work.accounts import frozen
from tests.soak.work.disputes import open_dispute
from tests.soak.work.holds import capture_a_part
from tests.soak.work.minimums import available, funded_wallet, overriding, posted
from tests.soak.work.payments import held_payment, recent_payment, settled_payment
from tests.soak.work.periods import today_closed
from tests.soak.work.refunds import approved_refund, processing_refund, refund
from tests.support import paying
from tests.support.paying import state


def refund_at_once(api, payment, amount=None, **fields):
    amount = amount or api.part_of(payment.refundable)
    fields = {"reason": api.text()} | fields
    return api.RefundPayment(payment_id=payment.id, amount=amount, **fields).refund


def send_back(api, payment, **fields):
    return api.ReturnPayment(payment_id=payment.id, reason="sent back", **fields).payment


def _own_payment(api):
    """Returns a settled payment that no other caller refunds or disputes."""
    return settled_payment(api, api.new_account("liability"))


def _paid_out_sale(api, kept):
    """Returns a sale of 900 minor units, whose seller has been paid all but `kept` of them."""
    seller, bank = api.new_account("liability", min_balance="0"), api.account("bank")
    payment = paying.settled(api, api.amount(900), bank, seller)
    api.post(seller, bank, api.amount(900 - kept))
    return payment


@operation()
def fail_before_the_payment_is_known(api):
    """The failure arrives twice, then the payment, and then a success after all."""
    reference = {"gateway_reference": api.new_name()}
    failure = {**reference, "idempotency_key": api.new_name(), "reason": "declined"}
    assert not api.FailPayment(**failure).payment.id
    assert api.FailPayment(**failure).replayed
    settle = api.chance.random() < 0.3
    payment = paying.pay(api, api.amount(), *api.any_accounts(2), **reference, settle=settle)
    if not settle:
        assert (state(payment), api.minor(payment.held)) == ("FAILED", 0)
        payment = api.SettlePayment(**reference, late=True).payment
    assert state(payment) == "SETTLED"


@operation(cards=2)
def refund_any_payment_at_once(api):
    reference = api.new_name()
    made = refund_at_once(
        api, recent_payment(api), gateway_reference=reference, effective_time=api.any_time()
    )
    assert made.automatic
    assert api.GetRefund(gateway_reference=reference).refund == made
    (posted,) = api.ListTransactions(reference_type="gateway", reference_id=reference).transactions
    assert posted.id == made.transaction_id


@operation()
def refund_up_to_the_automatic_limit(api):
    payer, seller = api.new_account("asset"), api.account("sales")
    payment = paying.settled(api, api.amount(AUTOMATIC_LIMIT + 5), payer, seller)
    limit = api.amount(AUTOMATIC_LIMIT)
    refund_at_once(api, payment, limit, splits=[{"account": seller, "amount": limit}])
    with expecting("APPROVAL_REQUIRED"):
        refund_at_once(api, payment, api.amount(1))
    refund(api, payment, api.amount(5))


@operation()
def refund_several_times_at_once(api):
    payment = _own_payment(api)
    quarter = api.amount(api.minor(payment.captured) // 4)
    first = processing_refund(api, payment, quarter, concurrent=True)
    second = approved_refund(api, payment, quarter, concurrent=True)
    api.FailRefund(refund_id=first.id)
    third = approved_refund(
        api, payment, quarter, concurrent=True, gateway_reference=api.new_name()
    )
    api.RetryRefund(refund_id=first.id)
    refund_at_once(api, payment, quarter)
    with expecting("EXCEEDS_CAPTURE"):
        refund_at_once(api, payment, quarter)
    api.ProcessRefund(refund_id=second.id, gateway_reference=api.new_name())
    api.CompleteRefund(refund_id=second.id, effective_time=api.any_time())
    api.CancelRefund(refund_id=third.id)
    api.CompleteRefund(refund_id=first.id, gateway_reference=api.new_name())


@operation(cards=2)
def draw_on_a_reserve(api):
    """The seller has a little left, or has closed the account."""
    kept = api.chance.choice([0, 100])
    payment, reserve = _paid_out_sale(api, kept), funded_wallet(api, 900)
    if not kept:
        api.CloseAccount(account=payment.credit_account)
    third = api.amount(300)
    refund_at_once(api, payment, third, draw_on=reserve)
    refund(api, payment, third, draw_on=reserve)
    assert paying.dispute_in(api, "LOST", payment, third, draw_on=reserve).drawn == third
    assert available(api, reserve) == kept


@operation()
def refund_after_the_payout(api):
    payment = _paid_out_sale(api, kept=0)
    refund_at_once(api, payment, api.amount(200), **overriding(api))
    assert available(api, payment.credit_account) == -200


@operation()
def dispute_all_after_a_refund(api):
    payment = _own_payment(api)
    refund_at_once(api, payment)
    waiting = processing_refund(api, payment)
    dispute = paying.dispute_in(api, "OPENED", payment, payment.captured, even_if_refunded=True)
    api.LoseDispute(dispute_id=dispute.id, effective_time=api.any_time())
    api.CompleteRefund(refund_id=waiting.id)
    assert not api.minor(api.GetPayment(payment_id=payment.id).payment.refundable)
    if api.chance.random() < 0.5:
        api.WinDispute(dispute_id=dispute.id, after_loss=True, effective_time=api.any_time())


@operation()
def win_after_the_payer_has_left(api):
    """The win reopens the payer's account, and takes it below its minimum balance."""
    payer, amount = funded_wallet(api, 300), api.amount(300)
    payment = paying.settled(api, amount, payer, api.account("sales"))
    dispute = paying.dispute_in(api, "OPENED", payment, amount)
    api.LoseDispute(dispute_id=dispute.id, effective_time=api.past())
    api.post(payer, api.account("bank"), amount)
    api.CloseAccount(account=payer)
    won = api.WinDispute(dispute_id=dispute.id, after_loss=True).dispute
    assert [(each.account, each.shortfall) for each in won.breaches] == [(payer, amount)]


@operation()
def return_a_payout_to_a_closed_account(api):
    seller, amount, reference = funded_wallet(api, 700), api.amount(700), api.new_name()
    paying.settled(api, amount, seller, api.account("bank"), gateway_reference=reference)
    api.CloseAccount(account=seller)
    api.ReturnPayment(gateway_reference=reference, reason="no such account", actor="Ana")
    assert posted(api, seller) == 700


@operation()
def return_what_is_left(api):
    """The payment was captured in two parts, refunded in part and disputed in part."""
    payment = capture_a_part(api, held_payment(api, api.new_account("liability")))
    payment = api.SettlePayment(payment_id=payment.id).payment
    refund_at_once(api, payment)
    api.LoseDispute(dispute_id=open_dispute(api, payment).id)
    with frozen(api, payment.debit_account):
        assert state(send_back(api, payment, effective_time=api.any_time())) == "RETURNED"
    assert not posted(api, payment.debit_account)


@operation()
def return_and_win_while_today_is_closed(api):
    returned, disputed = _own_payment(api), _own_payment(api)
    dispute = api.LoseDispute(dispute_id=open_dispute(api, disputed).id).dispute
    with today_closed(api):
        send_back(api, returned)
        assert api.WinDispute(
            dispute_id=dispute.id, after_loss=True
        ).dispute.recovery_transaction_id
