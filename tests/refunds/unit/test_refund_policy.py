"""The refund policy: how many people must approve a refund, and when it is due."""

from datetime import timedelta

import pytest
from msgspec.structs import replace

from counterfoil_service.features.refunds.commands import RequestRefund
from counterfoil_service.features.refunds.policy import ApprovalRule, SetRefundPolicy, Threshold
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import change_refund, refund_in

THRESHOLDS = (Threshold("USD", "50", 3), Threshold("USD", "20", 2), Threshold("JPY", "0", 5))


@pytest.mark.parametrize(("amount", "approvals"), [("20", 1), ("20.01", 2), ("50.01", 3)])
def test_the_highest_threshold_below_the_amount_applies(ledger, payment, amount, approvals):
    ledger.write(SetRefundPolicy, THRESHOLDS)
    assert refund_in(ledger, "INITIATED", payment, amount).approvals_required == approvals


def test_a_refund_keeps_the_rule_that_applied_when_it_was_requested(ledger, payment):
    ledger.write(SetRefundPolicy, THRESHOLDS)
    refund = refund_in(ledger, "INITIATED", payment, "30")
    ledger.write(SetRefundPolicy)
    assert change_refund(ledger, refund, "approve", actor="ben").state.name == "INITIATED"
    with refused("INVALID_TRANSITION"):
        change_refund(ledger, refund, "process")
    assert change_refund(ledger, refund, "approve", actor="cy").state.name == "APPROVED"


def test_each_approver_differs_from_the_requester_and_from_the_others(ledger, payment):
    ledger.write(SetRefundPolicy, THRESHOLDS)
    refund = refund_in(ledger, "INITIATED", payment, "30", actor="ana")
    with refused("SELF_APPROVAL"):
        change_refund(ledger, refund, "approve", actor="Ana ")
    change_refund(ledger, refund, "approve", actor="ben")
    with refused("DUPLICATE_APPROVAL"):
        change_refund(ledger, refund, "approve", actor="BEN")


@pytest.mark.parametrize(
    ("thresholds", "reason"),
    [
        ([("USD", "5", 1)], "INVALID_ARGUMENT"),
        ([("USD", "5", 3), ("USD", "50", 2)], "INVALID_ARGUMENT"),
        ([("USD", "5.001", 2)], "INVALID_AMOUNT"),
        ([("GOLD", "5", 2)], "UNKNOWN_CURRENCY"),
    ],
)
def test_invalid_thresholds_are_refused(ledger, thresholds, reason):
    with refused(reason):
        ledger.write(SetRefundPolicy, tuple(Threshold(*each) for each in thresholds))


def test_a_refund_is_overdue_from_just_after_its_due_time_until_it_ends(ledger, payment):
    ledger.write(SetRefundPolicy, due_seconds=3600)
    refund = refund_in(ledger, "PROCESSING", payment)
    ledger.advance(hours=1)
    assert not refund.overdue_at(ledger.now)
    ledger.advance(microseconds=1)
    assert refund.overdue_at(ledger.now)
    assert not change_refund(ledger, refund, "complete").overdue_at(ledger.now)


def test_a_due_time_in_the_past_is_refused(ledger, payment):
    with refused("INVALID_ARGUMENT", "due_time"):
        refund_in(ledger, "INITIATED", payment, due_time=ledger.now - timedelta(seconds=1))


def test_a_request_that_records_another_rule_than_the_policys_is_broken(ledger, payment):
    command = RequestRefund(payment.id, "5", "why", idempotency_key="k")
    honest = ledger.read(command.decide, ledger.writer())
    with refused("BROKEN_RECORD", "approval rule or currency does not match"):
        ledger.forge(replace(honest, rule=ApprovalRule(2)))
    with refused("APPROVAL_REQUIRED"):
        ledger.forge(replace(honest, rule=ApprovalRule(0)))
