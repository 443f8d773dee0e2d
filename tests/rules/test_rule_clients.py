"""Rules through the Python clients and the `counterfoil` command."""

from decimal import Decimal

import pytest

from counterfoil import AsyncClient, Entry
from counterfoil.errors import DeniedByRuleError
from counterfoil.policy_values import Criteria, RuleCheck, RuleState
from tests.support.command import Command
from tests.support.ruling import midday_offset


async def test_the_client_returns_criteria_unchanged_and_raises_its_own_error_for_a_denial(api):
    limit = Criteria(RuleCheck.MAX_AMOUNT, accounts=("cash",), amount=Decimal(5), currency="USD")
    entries = [Entry("cash", debit=Decimal(6)), Entry("income", credit=Decimal(6))]
    async with AsyncClient(api.address) as client:
        await client.policies.create_rule(api.ledger, "r", limit, idempotency_key="a")
        active = await client.policies.activate_rule(api.ledger, "r", 1, idempotency_key="b")
        assert (active.rule.criteria, active.rule.state) == (limit, RuleState.ACTIVE)
        with pytest.raises(DeniedByRuleError) as caught:
            await client.post(api.ledger, entries, idempotency_key="c")
        explained = await client.policies.explain(api.ledger, caught.value.metadata["decision_id"])
    assert (explained.decision.failed_rules, explained.decision.denied_key) == (("r",), "c")


def test_the_command_takes_a_rule_from_draft_to_archive(api):
    run = Command(api.address, api.ledger)
    past = api.post("cash", "income", "70")
    flags = ["--check", "max-total", "--currency", "USD", "--account", "cash", "--account", "x:*"]
    run("rules", "create", "daily", *flags, "--amount", "60", "--day-offset", "-05:00")
    tried = run("rules", "try", "daily").stdout
    assert "would have denied 1 of 1 " in tried
    assert past.id in tried
    flags += ["--amount", "100", "--day-offset", midday_offset(), "--effect", "exclude"]
    draft = run.json("rules", "update", "daily", 1, *flags)["rule"]
    assert draft["criteria"]["accounts"] == ["cash", "x:*"]
    run("rules", "activate", "daily", 1, "--criteria-hash", draft["criteria_hash"])

    error = run("post", "--debit", "cash=31", "--credit", "income=31", code=4).stderr
    (denial,) = run.items("decisions", "list", "--denied")
    assert denial["id"] in error
    assert "daily" in run("decisions", "list").stdout
    assert "would reach 101.00 USD" in run("decisions", "explain", denial["id"]).stdout
    lifted = run.json("accounts", "lift-exclusion", "cash", "--reason", "cleared")
    assert lifted["account"]["state"] == "open"

    assert run.json("rules", "snapshot")["id"] == denial["snapshot_id"]
    run("rules", "deprecate", "daily", 1, "--reason", "over")
    run("rules", "archive", "daily", 1)
    assert len(run.items("rules", "snapshots")) == 2
    assert "archived" in run("rules", "list", "daily").stdout
    assert "over" in run("rules", "show", "daily").stdout
