"""The RPCs that create, change and read rules and policy snapshots."""

import hashlib
from datetime import UTC, timedelta

import pytest

from counterfoil.v1 import policy_pb2 as pb
from tests.support.api import refused
from tests.support.ruling import criteria, limit_amount, limit_daily_total


def states(api, **filters):
    rules = api.ListRules(**filters).rules
    return [(each.version, pb.RuleState.Name(each.state).split("_")[-1]) for each in rules]


def test_a_version_goes_from_draft_to_archive_and_keeps_its_history(api):
    first = criteria("max_amount", amount="5", currency="usd")
    draft = api.CreateRule(rule="r", criteria=first, idempotency_key="k").rule
    edited = api.UpdateRule(rule="r", version=1, criteria=first | {"amount": "6.0"}).rule
    assert api.CreateRule(rule="r", criteria=first, idempotency_key="k").rule == draft
    with refused("CRITERIA_CHANGED"):
        api.ActivateRule(rule="r", version=1, criteria_hash=draft.criteria_hash)
    api.ActivateRule(rule="r", version=1, criteria_hash=edited.criteria_hash, actor="ana")
    limit_amount(api, "7", rule="r")
    assert states(api) == [(1, "DEPRECATED"), (2, "ACTIVE")]
    api.ArchiveRule(rule="r", version=1)
    api.DeprecateRule(rule="r", version=2)
    assert states(api, state="RULE_STATE_ARCHIVED") == [(1, "ARCHIVED")]
    history = api.GetRule(rule="r", version=1).history
    actions = ["create", "edit", "activate", "deprecate", "archive"]
    assert [each.action for each in history] == actions
    assert (history[2].actor, history[3].reason) == ("ana", "replaced by version 2")
    assert api.GetRule(rule="r").rule.version == 2
    assert api.post("cash", "bob", "50").decision_id == ""
    assert api.findings() == []


def test_each_change_to_the_active_rules_makes_a_policy_snapshot_with_a_documented_hash(api):
    with refused("POLICY_SNAPSHOT_NOT_FOUND"):
        api.GetPolicySnapshot()
    limit_amount(api, "5.50", accounts=["b*", "alice"])
    limit_daily_total(api, "9")
    api.DeprecateRule(rule="daily", version=1)
    api.ArchiveRule(rule="daily", version=1)
    page = api.ListPolicySnapshots(page_size=2)
    first, second = page.snapshots
    (third,) = api.ListPolicySnapshots(page_token=page.next_page_token).snapshots
    text = (
        '{"accounts":["alice","b*"],"amount":"5.5","check":"max_amount","currency":"USD",'
        '"effect":"deny","side":"debit"}'
    )
    listed = f'[["largest",1,"{hashlib.sha256(text.encode()).hexdigest()}"]]'
    assert first.hash == third.hash == hashlib.sha256(listed.encode()).hexdigest() != second.hash
    then = second.record_time.ToDatetime(UTC)
    assert api.GetPolicySnapshot(as_of=then).snapshot == second
    assert api.GetPolicySnapshot(as_of=then - timedelta(microseconds=1)).snapshot == first
    assert api.GetPolicySnapshot(snapshot_id=first.id).snapshot == first
    assert api.GetPolicySnapshot().snapshot == third


@pytest.mark.parametrize(
    "given",
    [
        criteria(
            "max_total", amount="5", currency="USD", day_offset="-05:00", except_reversals=True
        ),
        criteria("max_count", side="credit", count=3, window_seconds=60, except_accounts=["bob"]),
        criteria("only_with", "exclude", accounts=["al*"], counterparties=["bob", "cash"]),
        criteria("require", reference_types=["order"], metadata_keys=["kyc"]),
    ],
)
def test_every_field_of_the_criteria_is_read_back_as_it_was_given(api, given):
    assert api.CreateRule(rule="r", criteria=given).rule.criteria == pb.RuleCriteria(**given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "check must be one of"),
        (criteria("max_amount", amount="5"), "needs currency"),
        (criteria("only_with", counterparties=[""]), "is required"),
        (criteria("require", metadata_keys=["\0"]), "NUL"),
    ],
)
def test_invalid_criteria_are_refused(api, given, message):
    head = api.head()
    with refused("INVALID_ARGUMENT", f"criteria: .*{message}"):
        api.CreateRule(rule="r", criteria=given)
    assert api.head() == head
