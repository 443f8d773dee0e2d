"""What a record holds of its decision, and how Explain finds and reproduces it."""

import json

import pytest

from counterfoil.v1 import policy_pb2 as pb
from tests.support import paying
from tests.support.api import Api, ledger_id, refused, tamper
from tests.support.ruling import activate, denied, limit_amount, limit_daily_total


@pytest.fixture
def api(api):
    api.post("cash", "alice", "1000")
    return api


def test_a_decision_replays_the_same_after_the_next_version_is_active(api):
    limit_daily_total(api, "100")
    posted = api.post("alice", "bob", "80")
    with denied("version 1 of rule daily .* would reach 110.00 USD in a day") as caught:
        api.post("alice", "bob", "30")
    ids = [posted.decision_id, caught.value.metadata["decision_id"]]
    assert ids[1] in caught.value.message
    before = [api.Explain(id=id) for id in ids]

    limit_daily_total(api, "50")
    api.ArchiveRule(rule="daily", version=1)
    with denied("version 2"):
        api.post("alice", "bob", "1")
    assert [api.Explain(id=id) for id in ids] == before
    assert api.Explain(id=posted.id) == before[0]
    for explained, allowed, used in zip(before, (True, False), ("80.00", "110.00"), strict=True):
        decision, (rule,) = explained.decision, explained.snapshot.rules
        assert explained.reproduced
        assert (decision.allowed, decision.inputs.usage[0].used) == (allowed, used)
        assert (rule.version, rule.criteria.amount) == (1, "100")
    assert api.findings() == []


def test_a_decision_gives_the_outcome_of_each_rule(api):
    activate(api, "payees", "only_with", accounts=["al*"], counterparties=["bob"])
    activate(api, "payers", "never_with", "deny", "credit", accounts=["cash"], counterparties=["*"])
    activate(api, "papers", "require", reference_types=["order"], metadata_keys=["kyc"])
    required = {"reference_type": "order", "reference_id": "7", "metadata": {"kyc": "yes"}}
    results = api.Explain(id=api.post("alice", "bob", "1", **required).id).decision.results
    assert [(each.rule, each.outcome) for each in results] == [
        ("papers", pb.RULE_OUTCOME_PASSED),
        ("payees", pb.RULE_OUTCOME_PASSED),
        ("payers", pb.RULE_OUTCOME_SKIPPED),
    ]


@pytest.mark.parametrize("side", ["debit", "credit"])
def test_a_settlement_is_explained_by_the_decision_about_its_hold(api, side):
    activate(api, "count", "max_count", side=side, count=9, window_seconds=600)
    activate(
        api, "total", "max_total", side=side, amount="9999", currency="USD", window_seconds=600
    )
    paying.processing(api, "50")
    payment = paying.processing(api, "50")
    limit_amount(api, "1")
    settled = api.SettlePayment(payment_id=payment.id).payment
    explained = api.Explain(id=settled.transaction_id)
    assert explained == api.Explain(id=payment.id)
    assert (explained.decision.subject_id, explained.reproduced) == (payment.id, True)
    assert [each.used for each in explained.decision.inputs.usage] == ["2", "100.00"]
    assert api.findings() == []


def test_a_retried_refund_is_explained_by_the_decision_about_its_retry(api):
    payment = paying.settled(api)
    activate(api, "r", "max_count", accounts=["bob"], count=2, window_seconds=600)
    refund = paying.refund_in(api, "FAILED", payment)
    before_retry = api.head().position
    api.RetryRefund(refund_id=refund.id)
    refund = api.CompleteRefund(refund_id=refund.id).refund
    explained = api.Explain(id=refund.transaction_id)
    assert (explained.decision.subject_id, len(explained.other_decision_ids)) == (refund.id, 1)
    assert explained.decision.position > before_retry
    assert api.findings() == []


def test_the_splits_of_a_settlement_have_a_decision_of_their_own(api):
    required = {"reference_types": ["gateway"], "metadata_keys": ["kyc"]}
    activate(api, "r", "require", "deny", "credit", accounts=["income"], **required)
    payment = paying.processing(api, metadata={"kyc": "yes"})
    splits = paying.splits(income="99")
    api.SettlePayment(payment_id=payment.id, splits=splits, gateway_reference="ch_1")
    (id,) = api.Explain(id=payment.id).other_decision_ids
    split = api.Explain(id=id)
    assert (split.decision.inputs.kind, split.reproduced) == (pb.MOVEMENT_KIND_SPLIT, True)
    assert api.findings() == []


def test_a_record_holds_its_decision_but_no_total_and_without_rules_holds_nothing(api):
    def content(transaction):
        receipt = json.loads(api.GetReceipt(transaction_id=transaction.id).receipt)
        return json.loads(receipt["proof"]["content"])

    free = api.post("alice", "bob", "77")
    limit_daily_total(api, "100")
    snapshot = api.GetPolicySnapshot().snapshot
    assert "decision" not in content(free)
    assert content(api.post("alice", "bob", "1"))["decision"] == {
        "snapshot_id": snapshot.id,
        "snapshot_hash": snapshot.hash,
        "results": ["passed"],
    }
    for id in (free.id, snapshot.id, "dec_1_00000000", "nonsense"):
        with refused("DECISION_NOT_FOUND"):
            api.Explain(id=id)


def test_a_limit_that_was_falsified_used_and_put_back_is_found(start_server):
    server = start_server("--on-incident", "alert")
    api = Api(server.address, "books").set_up()
    limit_amount(api, "50")
    id = ledger_id(server.database, api.ledger)
    edit = (
        "UPDATE ledger.settings SET value = replace(value, '\"{}\"', '\"{}\"') WHERE ledger_id = {}"
    )
    honest = api.post("cash", "income", "40")
    tamper(server.database, edit.format(50, 5000, id))
    assert not api.Explain(id=honest.id).reproduced
    server.restart()
    posted = api.post("cash", "income", "4000")
    tamper(server.database, edit.format(5000, 50, id))
    assert api.findings() == [(posted.position, "RULE_BROKEN")]
    assert [api.Explain(id=each.id).reproduced for each in (honest, posted)] == [True, False]
