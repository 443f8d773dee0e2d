"""Takes payments, refunds and disputes to a given state in a `MemoryLedger`.

The functions return the product's rows, whose amounts are in cents: tests write 80.00 as `80_00`.
"""

from contextlib import contextmanager

from counterfoil_service.domain.accounts.accounts import AccountAction, find_account
from counterfoil_service.domain.accounts.balances import available_funds
from counterfoil_service.domain.accounts.changes import ChangeAccount
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.posting.transactions import find_transaction
from counterfoil_service.features.disputes.commands import ChangeDispute, OpenDispute
from counterfoil_service.features.disputes.model import DisputeAction, DisputeRow
from counterfoil_service.features.payments.commands import (
    AdjustPayment,
    ChangePayment,
    CreatePayment,
    SettlePayment,
)
from counterfoil_service.features.payments.model import (
    PaymentAction,
    PaymentRow,
    find_payment,
    shares_of,
)
from counterfoil_service.features.payments.shares import Split
from counterfoil_service.features.refunds.commands import ChangeRefund, RefundPayment, RequestRefund
from counterfoil_service.features.refunds.model import RefundAction, RefundRow
from counterfoil_service.features.refunds.policy import AutomaticLimit, SetRefundPolicy
from tests.support.memory_ledger import refused
from tests.support.paying import DISPUTE_PATHS, REFUND_PATHS


def splits(**amounts):
    return tuple(Split(account, amount) for account, amount in amounts.items())


def funds(ledger, account):
    """Returns an account's posted balance and its available balance."""
    row = ledger.read(find_account, account)
    return ledger.balance(account), from_minor(
        ledger.read(available_funds, row, ledger.now), row.scale
    )


def entries_of(ledger, transaction_id):
    """Returns the account, debit and credit of each entry of a transaction."""
    transaction = ledger.read(find_transaction, transaction_id).event
    return [(entry.account, entry.debit, entry.credit) for entry in transaction.entries]


def change_account(ledger, account, action):
    return ledger.write(ChangeAccount, account, AccountAction(action), "inquiry")


@contextmanager
def refused_in_state(state):
    """Expects the refusal of an action that is not allowed in this state."""
    with refused("INVALID_TRANSITION", f"is {state},") as caught:
        yield
    assert (caught.value.code, caught.value.metadata["state"]) == ("FAILED_PRECONDITION", state)


def pay(ledger, amount="100", debit="alice", credit="bob", **fields):
    ledger.write(CreatePayment, debit, credit, amount, **fields)
    return ledger.rows(PaymentRow)[-1]


def change_payment(ledger, payment, action, **fields):
    ledger.write(ChangePayment, payment.id, PaymentAction(action), **fields)
    return current(ledger, payment)


def settle(ledger, payment, **fields):
    ledger.write(SettlePayment, payment.id, **fields)
    return current(ledger, payment)


def adjust(ledger, payment, amount="", **fields):
    ledger.write(AdjustPayment, payment.id, amount, **fields)
    return current(ledger, payment)


def processing(ledger, *arguments, **fields):
    return change_payment(ledger, pay(ledger, *arguments, **fields), "process")


def settled(ledger, *arguments, **fields):
    return pay(ledger, *arguments, settle=True, **fields)


def current(ledger, payment):
    """Reads a payment again, to see what later steps did to it."""
    return ledger.read(find_payment, payment.id)


def payment_state(ledger, payment_id):
    return ledger.read(find_payment, payment_id).state_at(ledger.now).name


def refundable_shares(ledger, payment):
    """Returns what each account that received part of a payment could still give back."""
    shares = ledger.read(shares_of, current(ledger, payment))
    return {share.account: share.refundable for share in shares}


def change_refund(ledger, refund, action, actor="ben", **fields):
    ledger.write(ChangeRefund, refund.id, RefundAction(action.lower()), actor=actor, **fields)
    return ledger.rows(RefundRow)[-1]


def refund_in(ledger, state, payment, amount="10", actor="ana", **fields):
    ledger.write(RequestRefund, payment.id, amount, "faulty", actor=actor, **fields)
    refund = ledger.rows(RefundRow)[-1]
    for action in REFUND_PATHS[state]:
        refund = change_refund(ledger, refund, action)
    return refund


def allow_automatic_refunds(ledger, up_to="1000"):
    ledger.write(SetRefundPolicy, automatic=(AutomaticLimit("USD", up_to),))


def refund_at_once(ledger, payment, amount, **fields):
    ledger.write(RefundPayment, payment.id, amount, "faulty", **fields)
    return ledger.rows(RefundRow)[-1]


def change_dispute(ledger, dispute, action, **fields):
    ledger.write(ChangeDispute, dispute.id, DisputeAction(action.lower()), **fields)
    return ledger.rows(DisputeRow)[-1]


def dispute_in(ledger, state, payment, amount="10", **fields):
    ledger.write(OpenDispute, payment.id, amount, "fraud", **fields)
    dispute = ledger.rows(DisputeRow)[-1]
    for action in DISPUTE_PATHS[state]:
        dispute = change_dispute(ledger, dispute, action)
    return dispute
