"""The refund RPCs: the fields of their requests and replies, and the queries behind them."""

from datetime import timedelta
from functools import partial

import pytest

from tests.support.api import refused
from tests.support.paying import funds, refund_in, settled, splits, state
from tests.support.raced_steps import race_step


@pytest.fixture
def payment(api):
    """Alice has paid 100: 90 to bob and 10 to income."""
    api.post("cash", "alice", "500")
    yield settled(api, splits=splits(income="10"))
    assert api.findings() == []


def threshold(above, approvals, currency="USD"):
    return {"currency": currency, "above": above, "approvals": approvals}


def ids(api, **filters):
    return [refund.id for refund in api.ListRefunds(**filters).refunds]


def test_a_completed_refund_shows_in_its_payment_and_in_the_shares(api, payment):
    refund = refund_in(api, "REFUNDED", payment, "33.33")
    assert (state(refund), refund.payment_id) == ("REFUNDED", payment.id)
    assert (refund.amount, refund.currency) == ("33.33", "USD")
    assert (refund.reason, refund.requester, refund.approvals) == ("faulty", "ana", 1)
    assert list(refund.splits) == splits(bob="30.00", income="3.33")
    transaction = api.GetTransaction(transaction_id=refund.transaction_id).transaction
    assert transaction.belongs_to == refund.id

    last = refund_in(api, "REFUNDED", payment, "60", splits=splits(bob="60"))
    found = api.GetPayment(payment_id=payment.id)
    assert (state(found.payment), found.payment.refund_id) == ("REFUNDED", last.id)
    assert (found.payment.refunded, found.payment.refundable) == ("93.33", "6.67")
    assert [(share.account, share.captured, share.refundable) for share in found.shares] == [
        ("bob", "90.00", "0.00"),
        ("income", "10.00", "6.67"),
    ]


def test_a_refund_shows_the_policy_that_applied_and_who_approved_it(api, payment):
    thresholds = [threshold("50", 3), threshold("20", 2), threshold("0", 5, "jpy")]
    policy = api.SetRefundPolicy(policy={"thresholds": thresholds}).policy
    assert api.GetRefundPolicy().policy == policy
    refund = refund_in(api, "INITIATED", payment, "30")
    assert (refund.approval_threshold, refund.policy_position) == ("20.00", policy.position)
    assert refund.approvals_required == 2
    assert not api.SetRefundPolicy(policy={}).policy.thresholds

    assert state(api.ApproveRefund(refund_id=refund.id, actor="ben").refund) == "INITIATED"
    with refused("DUPLICATE_APPROVAL"):
        api.ApproveRefund(refund_id=refund.id, actor="BEN")
    assert ids(api, state="REFUND_STATE_INITIATED") == [refund.id]
    approved = api.ApproveRefund(refund_id=refund.id, actor="cy", reason="checked").refund
    assert state(approved) == "APPROVED"
    assert ids(api, state="REFUND_STATE_INITIATED") == []
    history = api.GetRefund(refund_id=refund.id).history
    assert [(step.actor, step.reason) for step in history] == [
        ("ana", "faulty"),
        ("ben", ""),
        ("cy", "checked"),
    ]


def test_without_an_actor_the_person_is_the_principal(api, payment):
    refund = refund_in(api, "INITIATED", payment, actor="")
    with refused("SELF_APPROVAL", "anonymous"):
        api.ApproveRefund(refund_id=refund.id)


def test_a_refused_policy_is_not_stored(api):
    for policy, reason in [
        (None, "INVALID_ARGUMENT"),
        ({"thresholds": [threshold("5", 0)]}, "INVALID_ARGUMENT"),
        ({"thresholds": [threshold("-5", 2)]}, "INVALID_ARGUMENT"),
        ({"thresholds": [threshold("5", 2), threshold("5.0", 3)]}, "INVALID_ARGUMENT"),
        ({"due_period": timedelta(seconds=-1)}, "INVALID_ARGUMENT"),
        ({"due_period": timedelta(seconds=0.5)}, "INVALID_ARGUMENT"),
    ]:
        with refused(reason):
            api.SetRefundPolicy(policy=policy)
    assert api.GetRefundPolicy().policy.position == 0


def test_overdue_refunds_and_the_share_completed_in_time(timed_api, clock):
    api = timed_api
    api.post("cash", "alice", "500")
    payment = settled(api)
    assert not api.GetRefundTimeliness().HasField("share_in_time")
    for outcome in ["REFUNDED", "REFUNDED", "FAILED", "REJECTED", "CANCELLED"]:
        refund = refund_in(api, outcome, payment)
        assert state(refund) == outcome
    assert refund.due_time - refund.create_time == timedelta(hours=24)
    api.SetRefundPolicy(policy={"due_period": timedelta(days=3)})
    pending = refund_in(api, "APPROVED", payment)
    assert pending.due_time - pending.create_time == timedelta(days=3)
    middle = clock.now()
    due_time = middle + timedelta(seconds=30)
    late, overdue = (
        refund_in(api, "PROCESSING", settled(api), due_time=due_time) for _ in range(2)
    )
    clock.advance(30)
    api.CompleteRefund(refund_id=late.id)

    listed = api.ListRefunds(overdue=True).refunds
    assert [(each.id, each.overdue) for each in listed] == [(overdue.id, True)]
    assert len(ids(api, payment_id=payment.id)) == 6
    assert ids(api, start_time=middle) == [late.id, overdue.id]
    assert {field.name: value for field, value in api.GetRefundTimeliness().ListFields()} == {
        "completed_in_time": 2,
        "completed_late": 1,
        "overdue": 1,
        "pending": 1,
        "failed": 1,
        "withdrawn": 2,
        "share_in_time": 0.5,
    }
    assert api.GetRefundTimeliness(end_time=middle).share_in_time == 1
    assert api.findings() == []


@pytest.mark.parametrize("same_key", [True, False])
def test_a_step_sent_twenty_times_at_once_moves_the_money_once(api, both, payment, same_key):
    once = partial(race_step, both, same_key=same_key)
    request = {"payment_id": payment.id, "amount": "30", "reason": "faulty", "actor": "ana"}
    for verb in ["Reject", "Cancel"]:
        once(f"{verb}Refund", refund_id=once("RequestRefund", **request))
    refund = once("RequestRefund", **request)
    for verb in ["Approve", "Process", "Fail", "Retry"]:
        once(f"{verb}Refund", refund_id=refund, actor="ben")
    assert funds(api, "bob") == ("90.00", "63.00")
    once("CompleteRefund", refund_id=refund)
    assert funds(api, "bob") == ("63.00", "63.00")
    assert funds(api, "alice") == ("430.00", "430.00")
