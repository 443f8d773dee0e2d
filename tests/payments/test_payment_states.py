"""Every pair of state and action, and every step raced twenty ways across two processes."""

from datetime import timedelta
from functools import partial

import pytest

from tests.support.api import Refused, race, refused
from tests.support.paying import (
    DISPUTE_PATHS,
    REFUND_PATHS,
    dispute_in,
    funds,
    pay,
    processing,
    refund_in,
    settled,
    state,
)

# Written out apart from the service's tables. A pair that is not here must be refused.
PAYMENT_ACTIONS = ["ProcessPayment", "SettlePayment", "FailPayment", "RequestRefund", "OpenDispute"]
PAYMENTS = {
    "INITIATED": {"ProcessPayment": "PROCESSING", "FailPayment": "FAILED"},
    "PROCESSING": {"SettlePayment": "SETTLED", "FailPayment": "FAILED"},
    "SETTLED": {"RequestRefund": "REFUND_INITIATED", "OpenDispute": "SETTLED"},
    "FAILED": {},
    "EXPIRED": {},
    "REFUND_INITIATED": {"OpenDispute": "REFUND_INITIATED"},
    "REFUND_PROCESSING": {"OpenDispute": "REFUND_PROCESSING"},
    "REFUNDED": {"RequestRefund": "REFUND_INITIATED", "OpenDispute": "REFUNDED"},
    "REFUND_FAILED": {"RequestRefund": "REFUND_INITIATED", "OpenDispute": "REFUND_FAILED"},
}
REFUND_ACTIONS = ["Approve", "Reject", "Cancel", "Process", "Complete", "Fail", "Retry"]
WITHDRAWALS = {"Reject": ("REJECTED", "SETTLED"), "Cancel": ("CANCELLED", "SETTLED")}
REFUNDS = {
    "INITIATED": {"Approve": ("APPROVED", "REFUND_INITIATED"), **WITHDRAWALS},
    "APPROVED": {"Process": ("PROCESSING", "REFUND_PROCESSING"), **WITHDRAWALS},
    "PROCESSING": {"Complete": ("REFUNDED", "REFUNDED"), "Fail": ("FAILED", "REFUND_FAILED")},
    "FAILED": {"Retry": ("PROCESSING", "REFUND_PROCESSING")},
}
DISPUTES = {
    "OPENED": {"Review": "UNDER_REVIEW", "Win": "WON", "Lose": "LOST"},
    "UNDER_REVIEW": {"Win": "WON", "Lose": "LOST"},
}


@pytest.fixture(autouse=True)
def funded(api):
    api.post("cash", "alice", "1000")
    yield
    assert api.findings() == []


def payment_in(api, wanted):
    if wanted == "INITIATED":
        return pay(api)
    if wanted == "PROCESSING":
        return processing(api)
    if wanted == "FAILED":
        return api.FailPayment(payment_id=pay(api).id).payment
    if wanted == "EXPIRED":
        return pay(api, ttl=timedelta(microseconds=1))
    payment = settled(api)
    if wanted != "SETTLED":
        refund_in(api, wanted.removeprefix("REFUND_"), payment)
    return payment


def check_refused(api, call, current):
    head = api.head()
    with refused("INVALID_TRANSITION", f"is {current},") as caught:
        call()
    assert (caught.value.code, caught.value.metadata["state"]) == ("FAILED_PRECONDITION", current)
    assert api.head() == head


@pytest.mark.parametrize("current", PAYMENTS)
def test_each_action_on_a_payment(api, current):
    payment = payment_in(api, current)
    for action in PAYMENT_ACTIONS:
        fields = {} if action.endswith("Payment") else {"amount": "1", "reason": "why"}
        call = partial(getattr(api, action), payment_id=payment.id, **fields)
        if action in PAYMENTS[current]:
            call()
            assert state(api.GetPayment(payment_id=payment.id).payment) == PAYMENTS[current][action]
            payment = payment_in(api, current)
        else:
            check_refused(api, call, current)


@pytest.mark.parametrize("current", REFUND_PATHS)
def test_each_action_on_a_refund(api, current):
    refund = refund_in(api, current, settled(api))
    for action in REFUND_ACTIONS:
        call = partial(getattr(api, f"{action}Refund"), refund_id=refund.id, actor="cy")
        if action in REFUNDS.get(current, {}):
            after, payment = call().refund, api.GetPayment(payment_id=refund.payment_id).payment
            assert (state(after), state(payment)) == REFUNDS[current][action]
            refund = refund_in(api, current, settled(api))
        else:
            check_refused(api, call, current)


@pytest.mark.parametrize("current", DISPUTE_PATHS)
def test_each_action_on_a_dispute(api, current):
    payment = settled(api)
    for action in ["Review", "Win", "Lose"]:
        dispute = dispute_in(api, current, payment)
        call = partial(getattr(api, f"{action}Dispute"), dispute_id=dispute.id)
        if action in DISPUTES.get(current, {}):
            assert state(call().dispute) == DISPUTES[current][action]
        else:
            check_refused(api, call, current)


@pytest.mark.parametrize("one_key", [True, False])
def test_each_step_raced_twenty_ways_moves_the_money_once(both, one_key):
    api = both[0]

    def once(method, **fields):
        if one_key:
            fields["idempotency_key"] = f"{method}-{api.head().position}"
        replies = race([partial(getattr(both[n % 2], method), **fields) for n in range(20)])
        answered = [reply for reply in replies if not isinstance(reply, Refused)]
        (first,) = [reply for reply in answered if not reply.replayed]
        assert len(answered) == (20 if one_key else 1)
        codes = {reply.code for reply in replies if isinstance(reply, Refused)}
        assert codes <= {"FAILED_PRECONDITION", "ALREADY_EXISTS"}
        assert {reply.ListFields()[0][1].SerializeToString() for reply in answered} == {
            first.ListFields()[0][1].SerializeToString()
        }
        return first.ListFields()[0][1].id

    parties = {"debit_account": "alice", "credit_account": "bob"}
    once("FailPayment", payment_id=once("CreatePayment", **parties, amount="600"))
    payment = once("CreatePayment", **parties, amount="600")
    assert funds(api, "alice") == ("1000.00", "400.00")
    once("ProcessPayment", payment_id=payment)
    once("SettlePayment", payment_id=payment, amount="500")
    once("CreatePayment", **parties, amount="7", settle=True, gateway_reference="ch_1")
    assert funds(api, "bob") == ("507.00", "507.00")

    request = {"payment_id": payment, "amount": "30", "reason": "faulty", "actor": "ana"}
    for verb in ["Reject", "Cancel"]:
        once(f"{verb}Refund", refund_id=once("RequestRefund", **request))
    refund = once("RequestRefund", **request)
    for verb in ["Approve", "Process", "Fail", "Retry"]:
        once(f"{verb}Refund", refund_id=refund, actor="ben")
    assert funds(api, "bob") == ("507.00", "477.00")
    once("CompleteRefund", refund_id=refund)

    for verb in ["Win", "Lose"]:
        dispute = once("OpenDispute", **request, gateway_reference=verb)
        once("ReviewDispute", dispute_id=dispute)
        once(f"{verb}Dispute", dispute_id=dispute)
    assert funds(api, "bob") == ("447.00", "447.00")
    assert funds(api, "alice") == ("553.00", "553.00")


def test_settling_and_failing_at_once_has_one_winner(both):
    payment = processing(both[0])
    calls = [call for api in both for call in (api.SettlePayment, api.FailPayment)] * 5
    replies = race([partial(call, payment_id=payment.id) for call in calls])
    (winner,) = [reply for reply in replies if not isinstance(reply, Refused)]
    left = {"SETTLED": "900.00", "FAILED": "1000.00"}[state(winner.payment)]
    assert funds(both[1], "alice") == (left, left)


def test_holds_and_postings_that_race_never_pass_one_balance_check(both):
    calls = [
        call
        for api in both
        for call in (partial(pay, api, "300"), partial(api.post, "alice", "bob", "300"))
    ]
    assert sum(not isinstance(reply, Refused) for reply in race(calls * 5)) == 3
    assert funds(both[0], "alice")[1] == "100.00"
