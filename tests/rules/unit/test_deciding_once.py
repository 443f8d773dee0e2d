"""The writer works out a record's decision before it hashes the record."""

from unittest import mock

import pytest

from counterfoil.proof import records as format
from counterfoil_service.domain.posting import transactions
from counterfoil_service.domain.posting.transactions import Transaction
from counterfoil_service.domain.rules import decisions
from tests.support.memory_ledger import refused
from tests.support.ruling_in_memory import activate

LIMITS = {
    "max_amount": {"currency": "USD", "amount": "100"},
    "max_total": {"currency": "USD", "amount": "100", "window_seconds": 60},
    "max_count": {"count": 5, "window_seconds": 60},
}


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("seconds", [1, 600])
def test_a_posting_is_hashed_and_judged_once_although_its_usage_must_be_loaded(
    ledger, limit, seconds
):
    ledger.post("cash", "income", "1")
    activate(ledger, "r", limit, **LIMITS[limit])
    ledger.advance(seconds=seconds)
    with (
        mock.patch.object(format, "record_hash", wraps=format.record_hash) as hashed,
        mock.patch.object(decisions, "judge", wraps=decisions.judge) as judged,
    ):
        record = ledger.post("cash", "income", "1")
    assert (hashed.call_count, judged.call_count) == (1, 1)
    assert record.content.decision.results == ("passed",)


def test_an_event_that_moves_money_without_its_decision_is_refused(ledger):
    activate(ledger, "r", "max_amount", **LIMITS["max_amount"])
    with (
        mock.patch.object(Transaction, "rule_inputs", return_value=None),
        refused("DECISION_MISSING"),
    ):
        ledger.post("cash", "income", "1")


def test_an_event_that_was_never_judged_is_not_recorded_as_allowed(ledger):
    activate(ledger, "r", "max_amount", **LIMITS["max_amount"])
    with mock.patch.object(transactions, "enforce_rules"), refused("DECISION_MISSING"):
        ledger.post("cash", "income", "1000")
