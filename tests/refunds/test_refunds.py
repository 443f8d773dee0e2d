"""Approvals, parts, holds and due times of refunds."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.api import refused
from tests.support.paying import SOON, funds, refund_in, settled, splits, state, wait_until


@pytest.fixture
def payment(api):
    """100 from alice: 90 to bob and 10 to income."""
    api.post("cash", "alice", "500")
    yield settled(api, splits=splits(income="10"))
    assert api.findings() == []


def threshold(above, approvals, currency="USD"):
    return {"currency": currency, "above": above, "approvals": approvals}


def test_parts_are_in_proportion_and_add_up_to_the_capture(api, payment):
    first = refund_in(api, "REFUNDED", payment, "33.33")
    assert list(first.splits) == splits(bob="30.00", income="3.33")
    with refused("NOT_REVERSIBLE", "refund is final"):
        api.Reverse(transaction_id=first.transaction_id, reason="oops")
    refund_in(api, "REFUNDED", payment, "33.33")
    with refused("EXCEEDS_CAPTURE", "leave 33.34 USD"):
        refund_in(api, "INITIATED", payment, "33.35")
    refund_in(api, "REFUNDED", payment, "33.34")
    assert [api.balance(name) for name in ("alice", "bob", "income")] == ["500.00", "0.00", "0.00"]
    after = api.GetPayment(payment_id=payment.id).payment
    assert (state(after), after.refunded, after.refundable) == ("REFUNDED", "100.00", "0.00")


def test_the_caller_may_say_who_gives_back_but_not_more_than_each_received(api, payment):
    for parts, reason in [
        (splits(income="11"), "EXCEEDS_CAPTURE"),
        (splits(cash="11"), "INVALID_SPLIT"),
        (splits(bob="10"), "INVALID_SPLIT"),
    ]:
        with refused(reason):
            refund_in(api, "INITIATED", payment, "11", splits=parts)
    refund_in(api, "REFUNDED", payment, "90", splits=splits(bob="90"))
    shares = api.GetPayment(payment_id=payment.id).shares
    assert [(s.account, s.refundable) for s in shares] == [("bob", "0.00"), ("income", "10.00")]
    assert list(refund_in(api, "REFUNDED", payment, "4").splits) == splits(income="4.00")


def test_approvers_are_distinct_and_the_rule_at_the_request_stands(api, payment):
    thresholds = [threshold("50", 3), threshold("20", 2), threshold("0", 5, "jpy")]
    policy = api.SetRefundPolicy(policy={"thresholds": thresholds}).policy
    assert api.GetRefundPolicy().policy == policy
    for amount, needed in [("20", 1), ("20.01", 2), ("50.01", 3)]:
        assert refund_in(api, "CANCELLED", payment, amount).approvals_required == needed
    refund = refund_in(api, "INITIATED", payment, "30")
    assert (refund.approval_threshold, refund.policy_position) == ("20.00", policy.position)
    api.SetRefundPolicy(policy={})

    with refused("SELF_APPROVAL"):
        api.ApproveRefund(refund_id=refund.id, actor="Ana ")
    assert state(api.ApproveRefund(refund_id=refund.id, actor="ben").refund) == "INITIATED"
    with refused("DUPLICATE_APPROVAL"):
        api.ApproveRefund(refund_id=refund.id, actor="BEN")
    with refused("INVALID_TRANSITION"):
        api.ProcessRefund(refund_id=refund.id)
    assert [r.id for r in api.ListRefunds(state="REFUND_STATE_INITIATED").refunds] == [refund.id]
    assert state(api.ApproveRefund(refund_id=refund.id, actor="cy").refund) == "APPROVED"
    assert not api.ListRefunds(state="REFUND_STATE_INITIATED").refunds
    history = api.GetRefund(refund_id=refund.id).history
    assert [step.actor for step in history] == ["ana", "ben", "cy"]


def test_without_an_actor_the_person_is_the_principal(api, payment):
    refund = refund_in(api, "INITIATED", payment, actor="")
    with refused("SELF_APPROVAL", "anonymous"):
        api.ApproveRefund(refund_id=refund.id)


def test_a_wrong_policy_is_refused(api):
    for policy, reason in [
        (None, "INVALID_ARGUMENT"),
        ({"thresholds": [threshold("5", 0)]}, "INVALID_ARGUMENT"),
        ({"thresholds": [threshold("-5", 2)]}, "INVALID_ARGUMENT"),
        ({"thresholds": [threshold("5", 2), threshold("5.0", 3)]}, "INVALID_ARGUMENT"),
        ({"thresholds": [threshold("5", 3), threshold("50", 2)]}, "INVALID_ARGUMENT"),
        ({"thresholds": [threshold("5.001", 2)]}, "INVALID_AMOUNT"),
        ({"thresholds": [threshold("5", 2, "GOLD")]}, "UNKNOWN_CURRENCY"),
        ({"due_period": timedelta(seconds=-1)}, "INVALID_ARGUMENT"),
        ({"due_period": timedelta(seconds=0.5)}, "INVALID_ARGUMENT"),
    ]:
        with refused(reason):
            api.SetRefundPolicy(policy=policy)
    assert api.GetRefundPolicy().policy.position == 0


def test_funds_are_held_from_processing_so_completion_cannot_fail(api, payment):
    refund = refund_in(api, "APPROVED", payment, "100")
    api.post("bob", "cash", "1")
    with refused("INSUFFICIENT_FUNDS"):
        api.ProcessRefund(refund_id=refund.id)
    api.post("cash", "bob", "1")
    api.ProcessRefund(refund_id=refund.id)
    assert funds(api, "bob") == ("90.00", "0.00")
    with refused("INSUFFICIENT_FUNDS"):
        api.post("bob", "cash", "1")
    api.FreezeAccount(account="bob", reason="inquiry")
    api.CompleteRefund(refund_id=refund.id)
    assert funds(api, "bob") == ("0.00", "0.00")


def test_only_the_newest_failed_refund_is_retried(api, payment):
    old, new = refund_in(api, "FAILED", payment), refund_in(api, "FAILED", payment)
    assert funds(api, "bob") == ("90.00", "90.00")
    with refused("REFUND_SUPERSEDED", new.id):
        api.RetryRefund(refund_id=old.id)
    api.RetryRefund(refund_id=new.id)
    api.CompleteRefund(refund_id=new.id)
    refund_in(api, "REJECTED", payment)
    after = api.GetPayment(payment_id=payment.id).payment
    assert (state(after), after.refundable) == ("REFUNDED", "90.00")


def test_an_account_is_not_closed_under_a_refund(api, payment):
    api.post("bob", "cash", "90")
    refund = refund_in(api, "INITIATED", payment)
    with refused("ACCOUNT_NOT_EMPTY", "in flight"):
        api.CloseAccount(account="bob")
    api.CancelRefund(refund_id=refund.id)
    api.CloseAccount(account="bob")
    with refused("ACCOUNT_CLOSED"):
        refund_in(api, "INITIATED", payment)


def test_overdue_refunds_and_the_share_completed_in_time(api, payment):
    assert not api.GetRefundTimeliness().HasField("share_in_time")
    for outcome in ["REFUNDED", "REFUNDED", "FAILED", "REJECTED", "CANCELLED"]:
        refund = refund_in(api, outcome, payment)
    assert refund.due_time - refund.create_time == timedelta(hours=24)
    api.SetRefundPolicy(policy={"due_period": timedelta(days=3)})
    pending = refund_in(api, "APPROVED", payment)
    assert pending.due_time - pending.create_time == timedelta(days=3)
    middle = datetime.now(UTC)
    late, overdue = (
        refund_in(api, "PROCESSING", settled(api), due_time=datetime.now(UTC) + SOON)
        for _ in range(2)
    )
    wait_until(overdue.due_time)
    api.CompleteRefund(refund_id=late.id)

    assert [(r.id, r.overdue) for r in api.ListRefunds(overdue=True).refunds] == [
        (overdue.id, True)
    ]
    assert len(api.ListRefunds(payment_id=payment.id).refunds) == 6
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
