"""Every action on a refund in every state, and the state that it leaves the payment in."""

import pytest

from tests.support.memory_ledger import refused
from tests.support.paying import REFUND_PATHS
from tests.support.paying_in_memory import (
    change_refund,
    current,
    funds,
    payment_state,
    refund_in,
    refused_in_state,
    settled,
)

ACTIONS = ["approve", "reject", "cancel", "process", "complete", "fail", "retry"]

# The next states of the refund and of its payment, written independently of the service's tables.
# Any other action must be refused.
WITHDRAWALS = {"reject": ("REJECTED", "SETTLED"), "cancel": ("CANCELLED", "SETTLED")}
NEXT_STATES = {
    "INITIATED": {"approve": ("APPROVED", "REFUND_INITIATED"), **WITHDRAWALS},
    "APPROVED": {"process": ("PROCESSING", "REFUND_PROCESSING"), **WITHDRAWALS},
    "PROCESSING": {"complete": ("REFUNDED", "REFUNDED"), "fail": ("FAILED", "REFUND_FAILED")},
    "FAILED": {"retry": ("PROCESSING", "REFUND_PROCESSING")},
}


@pytest.mark.parametrize("state", REFUND_PATHS)
def test_each_action_leads_to_the_next_state_or_is_refused(ledger, state):
    ledger.post("cash", "alice", "1000")
    for action in ACTIONS:
        refund = refund_in(ledger, state, settled(ledger))
        if expected := NEXT_STATES.get(state, {}).get(action):
            after = change_refund(ledger, refund, action, actor="cy")
            assert (after.state.name, payment_state(ledger, refund.payment_id)) == expected
        else:
            with refused_in_state(state):
                change_refund(ledger, refund, action, actor="cy")


def test_only_the_newest_failed_refund_can_be_retried(ledger, payment):
    old, new = refund_in(ledger, "FAILED", payment), refund_in(ledger, "FAILED", payment)
    assert funds(ledger, "bob") == ("90.00", "90.00")
    with refused("REFUND_SUPERSEDED", new.id):
        change_refund(ledger, old, "retry")
    change_refund(ledger, new, "retry")
    assert change_refund(ledger, new, "complete").state.name == "REFUNDED"


def test_a_payment_that_was_refunded_before_stays_refunded_after_a_rejection(ledger, payment):
    refund_in(ledger, "REFUNDED", payment, "10")
    refund_in(ledger, "REJECTED", payment)
    after = current(ledger, payment)
    assert (after.state.name, after.refundable) == ("REFUNDED", 90_00)
