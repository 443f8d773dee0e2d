"""Holds that change, that have several sources, and that are captured in parts or late."""

from datetime import timedelta

from tests.soak.caller import expecting, tolerating
from tests.soak.work import operation
from tests.soak.work.minimums import available, funded_wallet, overriding, posted
from tests.soak.work.payments import held_payment, settle
from tests.soak.work.periods import today_closed
from tests.soak.work.refunds import refund
from tests.support import paying
from tests.support.api import day
from tests.support.harness import wait_until
from tests.support.paying import state


def capture_a_part(api, payment, **fields):
    """Captures up to a third of what is held, and keeps the rest open."""
    part = api.part_of(payment.held)
    return api.SettlePayment(payment_id=payment.id, amount=part, keep_open=True, **fields).payment


def adjust(api, payment, minor, **fields):
    return api.AdjustPayment(payment_id=payment.id, amount=api.amount(minor), **fields).payment


def _wait_for_the_expiry(api, payment):
    def is_recorded():
        history = api.GetPayment(payment_id=payment.id).history
        return any(step.action == "expire" and step.position for step in history)

    wait_until(is_recorded, f"the record of the expiry of {payment.id}")


@operation()
def raise_and_lower(api):
    payment = held_payment(api, gateway_reference=api.new_name(), ttl=timedelta(days=1))
    held = api.minor(payment.amount)
    for minor in (held * 2, held * 2, held + 1):
        assert api.minor(adjust(api, payment, minor, reason=api.text()).held) == minor
    for expiry in ({"ttl": timedelta(days=2)}, {"expire_time": day("8999-12-31")}):
        reply = api.AdjustPayment(gateway_reference=payment.gateway_reference, **expiry)
    settle(api, reply.payment)


@operation(cards=2)
def capture_in_parts(api):
    """Each part has its own date, and a refund comes between two of them."""
    payment = held_payment(api)
    (fees,) = api.any_accounts(1, but=[payment.debit_account, payment.credit_account])
    for _ in range(2):
        splits = [{"account": fees, "percent": api.chance.choice(["0", "2.9", "100"])}]
        payment = capture_a_part(api, payment, splits=splits, effective_time=api.any_time())
    refund(api, payment)
    ending = api.chance.choice(["SettlePayment", "FailPayment", "AdjustPayment"])
    fields = {"amount": payment.captured} if ending == "AdjustPayment" else {}
    assert not api.minor(getattr(api, ending)(payment_id=payment.id, **fields).payment.held)


@operation()
def let_the_rest_expire(api):
    wallet = funded_wallet(api, 900)
    payment = paying.processing(api, api.amount(900), wallet, api.account("sales"))
    payment = capture_a_part(api, payment)
    api.AdjustPayment(payment_id=payment.id, ttl=timedelta(milliseconds=1))
    _wait_for_the_expiry(api, payment)
    assert available(api, wallet) == 900 - api.minor(payment.captured)


@operation()
def race_the_expiry_of_a_changed_hold(api):
    for _ in range(3):
        ttl = timedelta(seconds=api.chance.uniform(0.001, 0.3))
        with tolerating("INVALID_TRANSITION"):
            payment = capture_a_part(api, held_payment(api, ttl=ttl))
            adjust(api, payment, api.minor(payment.amount) + 1, ttl=ttl)
            api.SettlePayment(payment_id=payment.id)


@operation()
def add_a_tip(api):
    """The tip takes the wallet below its minimum, after the limit has refused a larger one."""
    wallet, sales = funded_wallet(api, 500), api.account("sales")
    payment = paying.processing(api, api.amount(500), wallet, sales, capture_limit=api.amount(600))
    with expecting("EXCEEDS_HOLD"):
        api.SettlePayment(payment_id=payment.id, amount=api.amount(601), **overriding(api))
    api.SettlePayment(payment_id=payment.id, amount=api.amount(600), **overriding(api))
    assert available(api, wallet) == -100


@operation()
def hold_more_than_there_is(api):
    wallet = funded_wallet(api, 10)
    payment = paying.processing(api, api.amount(50), wallet, api.account("bank"), **overriding(api))
    adjust(api, payment, 80, **overriding(api))
    adjust(api, payment, 70)
    api.SettlePayment(payment_id=payment.id)
    assert available(api, wallet) == -60


@operation(cards=2)
def pay_from_several_sources(api):
    voucher, empty = funded_wallet(api, 60), api.new_account("liability", min_balance="0")
    capped, last, seller = api.any_accounts(3)
    sources = [
        {"account": voucher},
        {"account": empty},
        {"account": capped, "up_to": api.amount(20)},
        {"account": last},
    ]
    payment = paying.processing(api, api.amount(), "", seller, sources=sources)
    for minor in (api.chance.randint(50, 90), api.chance.randint(100, 300)):
        payment = adjust(api, payment, minor)
    capture_a_part(api, payment)
    payment = api.SettlePayment(payment_id=payment.id).payment
    assert sum(api.minor(source.captured) for source in payment.sources) == minor
    assert [each.id for each in api.ListPayments(account=voucher).payments] == [payment.id]
    refund(api, payment, api.amount(minor - 10))
    paying.dispute_in(api, "LOST", payment, api.amount(10))
    assert posted(api, voucher) == 60


@operation()
def pay_out_everything(api):
    """The payout takes what the two wallets have available, and none of the credit limit."""
    first, second, bank = funded_wallet(api, 300), funded_wallet(api, 400), api.account("bank")
    api.UpdateAccount(account=second, min_balance=api.amount(-500), reason="a credit limit")
    sources = [{"account": first}, {"account": second}]
    payout = paying.processing(api, "", "", bank, sources=sources, all_available=True)
    assert api.minor(payout.amount) == 700
    with expecting("INSUFFICIENT_FUNDS"):
        paying.settled(api, "", second, bank, all_available=True)
    api.SettlePayment(payment_id=payout.id)


@operation()
def pay_at_once_with_a_fee_of_nothing(api):
    debit, credit, fees, tax = api.any_accounts(4)
    splits = [
        {"account": fees, "amount": "0"},
        {"account": tax, "percent": "2.9", "amount": api.amount(30)},
    ]
    terms = {"splits": splits, "omit_zero_splits": True, "effective_time": api.any_time()}
    at_once = paying.settled(api, api.amount(), debit, credit, **terms)
    later = api.SettlePayment(payment_id=held_payment(api, debit, credit).id, **terms).payment
    for payment in (at_once, later):
        shares = api.GetPayment(payment_id=payment.id).shares
        assert {share.account for share in shares} == {credit, tax}


@operation(cards=2)
def settle_late(api):
    """The payer has spent the money that the ended hold freed."""
    wallet, bank, amount = funded_wallet(api, 400), api.account("bank"), api.amount(400)
    ending = api.chance.choice(["failure", "expiry", "recorded expiry"])
    ttl = timedelta(days=1) if ending == "failure" else timedelta(microseconds=1)
    payment = paying.pay(api, amount, wallet, bank, ttl=ttl, gateway_reference=api.new_name())
    if ending == "failure":
        api.FailPayment(gateway_reference=payment.gateway_reference)
    if ending == "recorded expiry":
        _wait_for_the_expiry(api, payment)
    api.post(wallet, bank, amount)
    late = {"gateway_reference": payment.gateway_reference, "late": True}
    with expecting("INSUFFICIENT_FUNDS"):
        api.SettlePayment(**late)
    assert state(api.SettlePayment(**late, **overriding(api)).payment) == "SETTLED"


@operation()
def change_a_hold_while_today_is_closed(api):
    payment = held_payment(api)
    unsent = paying.pay(api, api.amount(), payment.debit_account, payment.credit_account)
    held = api.minor(payment.amount)
    with today_closed(api):
        with expecting("PERIOD_CLOSED"):
            adjust(api, payment, held + 1)
        capture_a_part(api, adjust(api, payment, held - 1))
        api.SettlePayment(payment_id=unsent.id, late=True)
    api.SettlePayment(payment_id=payment.id)
