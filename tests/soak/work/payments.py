"""Payments: holds, their expiry, and settlements with splits."""

from datetime import UTC, datetime, timedelta

from counterfoil.v1.payment_pb2 import PAYMENT_STATE_EXPIRED
from tests.soak.books import ROLES
from tests.soak.caller import tolerating
from tests.soak.work import operation
from tests.soak.work.accounts import frozen
from tests.soak.work.periods import today_closed
from tests.support import paying
from tests.support.api import day


def held_payment(api, debit=None, credit=None, **fields):
    """Holds a payment between any two accounts, so it holds funds on neither, one or both."""
    debit = debit or api.any_accounts(1, but=[credit])[0]
    credit = credit or api.any_accounts(1, but=[debit])[0]
    return paying.processing(api, api.amount(), debit, credit, description=api.text(), **fields)


def settle(api, payment):
    """Settles all or part. The credit account may get the rest, a listed part, or nothing."""
    held = api.minor(payment.amount)
    amount = api.chance.choice([held, api.chance.randint(held // 2, held)])
    first, second = api.any_accounts(2, but=[payment.debit_account, payment.credit_account])
    fee = api.chance.randint(1, amount // 4)
    parts = api.chance.choice(
        [
            {},
            {first: fee, second: 1},
            {first: fee, payment.credit_account: amount - fee},
            {first: amount},
        ]
    )
    splits = [{"account": name, "amount": api.amount(part)} for name, part in parts.items()]
    reply = api.SettlePayment(payment_id=payment.id, amount=api.amount(amount), splits=splits)
    return reply.payment


def settled_payment(api, *accounts):
    return settle(api, held_payment(api, *accounts))


def recent_payment(api):
    """Returns a payment with something left to refund. Another caller may be using it too."""
    own, since = settled_payment(api), datetime.now(UTC) - timedelta(seconds=10)
    recent = api.ListPayments(start_time=since, state="PAYMENT_STATE_SETTLED").payments
    shared = set(map(api.account, ROLES))
    others = [each for each in recent if {each.debit_account, each.credit_account} <= shared]
    return api.chance.choice([own, *(each for each in others if api.minor(each.refundable))])


@operation(cards=2)
def hold_and_settle(api):
    payment = settle(api, held_payment(api, gateway_reference=api.new_name()))
    assert api.GetPayment(gateway_reference=payment.gateway_reference).shares


@operation()
def pay_at_once(api):
    debit, credit, other = api.any_accounts(3)
    paying.settled(api, api.amount(), debit, credit, splits=paying.splits(**{other: api.amount(7)}))


@operation()
def fail_and_use_the_reference_again(api):
    reference = api.new_name()
    api.FailPayment(payment_id=held_payment(api, gateway_reference=reference).id)
    expiry = api.chance.choice([{"ttl": timedelta(days=1)}, {"expire_time": day("8999-12-31")}])
    held_payment(api, gateway_reference=reference, **expiry)


@operation(cards=2)
def race_the_expiry(api):
    wallet = api.account("wallets:ana")
    for _ in range(3):
        ttl = timedelta(seconds=api.chance.uniform(0.001, 0.5))
        with tolerating("INVALID_TRANSITION"):
            settle(api, held_payment(api, wallet, ttl=ttl))
    api.post(wallet, api.account("bank"), api.amount())


@operation()
def spend_what_an_expired_hold_freed(api):
    wallet, bank = api.new_account("liability", min_balance="0"), api.account("bank")
    api.post(bank, wallet, amount := api.amount())
    payment = paying.pay(api, amount, wallet, bank, ttl=timedelta(microseconds=1))
    assert api.GetPayment(payment_id=payment.id).payment.state == PAYMENT_STATE_EXPIRED
    api.post(wallet, bank, amount)
    api.CloseAccount(account=wallet)


@operation()
def settle_while_today_is_closed(api):
    payment = held_payment(api)
    with today_closed(api):
        settle(api, payment)


@operation()
def settle_from_a_frozen_account(api):
    payment = held_payment(api, api.new_account("liability"))
    with frozen(api, payment.debit_account):
        settle(api, payment)
