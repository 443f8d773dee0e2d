"""Every action on a payment in every state."""

from datetime import timedelta

import pytest

from tests.support.paying_in_memory import (
    change_payment,
    dispute_in,
    pay,
    payment_state,
    processing,
    refund_in,
    refused_in_state,
    settle,
    settled,
)

ACTIONS = {
    "process": lambda ledger, payment: change_payment(ledger, payment, "process"),
    "settle": settle,
    "fail": lambda ledger, payment: change_payment(ledger, payment, "fail"),
    "refund": lambda ledger, payment: refund_in(ledger, "INITIATED", payment, "1"),
    "dispute": lambda ledger, payment: dispute_in(ledger, "OPENED", payment, "1"),
}

# This is written independently of the service's table. Any other action must be refused.
NEXT_STATES = {
    "INITIATED": {"process": "PROCESSING", "fail": "FAILED"},
    "PROCESSING": {"settle": "SETTLED", "fail": "FAILED"},
    "SETTLED": {"refund": "REFUND_INITIATED", "dispute": "SETTLED"},
    "FAILED": {},
    "EXPIRED": {},
    "REFUND_INITIATED": {"dispute": "REFUND_INITIATED"},
    "REFUND_PROCESSING": {"dispute": "REFUND_PROCESSING"},
    "REFUNDED": {"refund": "REFUND_INITIATED", "dispute": "REFUNDED"},
    "REFUND_FAILED": {"refund": "REFUND_INITIATED", "dispute": "REFUND_FAILED"},
}


def payment_in(ledger, state):
    if state == "INITIATED":
        return pay(ledger)
    if state == "PROCESSING":
        return processing(ledger)
    if state == "FAILED":
        return change_payment(ledger, pay(ledger), "fail")
    if state == "EXPIRED":
        payment = pay(ledger, ttl=timedelta(hours=1))
        ledger.advance(hours=1)
        return payment
    payment = settled(ledger)
    if state != "SETTLED":
        refund_in(ledger, state.removeprefix("REFUND_"), payment)
    return payment


@pytest.mark.parametrize("state", NEXT_STATES)
def test_each_action_leads_to_the_next_state_or_is_refused(ledger, state):
    ledger.post("cash", "alice", "1000")
    for name, action in ACTIONS.items():
        payment = payment_in(ledger, state)
        if name in NEXT_STATES[state]:
            action(ledger, payment)
            assert payment_state(ledger, payment.id) == NEXT_STATES[state][name]
        else:
            with refused_in_state(state):
                action(ledger, payment)
