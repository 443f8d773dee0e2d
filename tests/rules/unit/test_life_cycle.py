"""The states of a rule's versions, and the steps between them."""

import pytest

from counterfoil_service.domain.rules.policies import (
    ChangeRule,
    DraftRule,
    RuleAction,
    find_version,
)
from tests.support.memory_ledger import refused
from tests.support.ruling_in_memory import activate, criteria, denied

LIMIT = {"amount": "5", "currency": "USD"}
PATHS = {
    "draft": [],
    "active": ["activate"],
    "deprecated": ["activate", "deprecate"],
    "archived": ["activate", "deprecate", "archive"],
}
ALLOWED = {
    ("draft", "edit"): "draft",
    ("draft", "activate"): "active",
    ("active", "deprecate"): "deprecated",
    ("deprecated", "archive"): "archived",
}


def draft(ledger, version=None, **fields):
    return ledger.write(DraftRule, "r", criteria("max_amount", **LIMIT | fields), version=version)


def take(ledger, action, version=1, **fields):
    if action == "edit":
        draft(ledger, version)
    else:
        ledger.write(ChangeRule, "r", version, RuleAction(action), **fields)
    return ledger.read(find_version, "r", version).state


@pytest.mark.parametrize("action", ["edit", "activate", "deprecate", "archive"])
@pytest.mark.parametrize("state", PATHS)
def test_each_state_allows_only_its_own_steps(ledger, state, action):
    draft(ledger)
    for step in PATHS[state]:
        take(ledger, step)
    if (state, action) in ALLOWED:
        assert take(ledger, action) == ALLOWED[state, action]
    else:
        with refused("INVALID_TRANSITION", f"is {state.upper()}"):
            take(ledger, action)


def test_only_an_active_version_judges_postings(ledger):
    draft(ledger)
    assert ledger.post("cash", "income", "50").content.decision is None
    take(ledger, "activate")
    with denied():
        ledger.post("cash", "income", "50")
    take(ledger, "deprecate")
    assert ledger.post("cash", "income", "50").content.decision is None


def test_activating_a_version_deprecates_the_one_that_was_active(ledger):
    activate(ledger, "r", "max_amount", **LIMIT)
    activate(ledger, "r", "max_amount", **LIMIT | {"amount": "7"})
    first = ledger.read(find_version, "r", 1)
    assert (first.state, first.reason) == ("deprecated", "replaced by version 2")
    with denied("version 2 .* the limit is 7"):
        ledger.post("cash", "income", "8")


def test_a_version_that_does_not_exist_is_not_found(ledger):
    draft(ledger)
    with refused("RULE_NOT_FOUND"):
        take(ledger, "activate", version=2)
