"""Reversing and correcting transactions."""

from counterfoil_service.domain.posting.posting import Correct, Draft, Line, Reverse
from tests.support.memory_ledger import refused


def reverse(ledger, record, **fields):
    return ledger.write(Reverse, record.id("txn"), "a mistake", **fields)


def test_a_transaction_is_reversed_once_and_a_reversal_never(ledger):
    original = ledger.post("cash", "alice", "10")
    reversal = reverse(ledger, original)
    with refused("ALREADY_REVERSED") as caught:
        reverse(ledger, original)
    assert caught.value.metadata["reversed_by"] == reversal.id("txn")
    with refused("NOT_REVERSIBLE"):
        reverse(ledger, reversal)


def test_the_key_of_a_reversal_cannot_reverse_another_transaction(ledger):
    first, second = ledger.post("cash", "alice", "10"), ledger.post("cash", "bob", "1")
    reversal = reverse(ledger, first, idempotency_key="r")
    assert reverse(ledger, first, idempotency_key="r") == reversal
    with refused("IDEMPOTENCY_KEY_REUSED"):
        reverse(ledger, second, idempotency_key="r")


def test_a_reversal_respects_minimum_balances_unless_they_are_overridden(ledger):
    deposit = ledger.post("cash", "alice", "10")
    ledger.post("alice", "bob", "8")
    with refused("INSUFFICIENT_FUNDS"):
        reverse(ledger, deposit)
    reverse(ledger, deposit, override_min_balance=True)
    assert ledger.balance("alice") == "-8.00"


def test_a_correction_is_checked_on_the_net_effect_of_its_two_transactions(ledger):
    deposit = ledger.post("cash", "alice", "100")
    ledger.post("alice", "bob", "80")

    def correct_to(amount):
        replacement = Draft((Line("cash", amount), Line("alice", f"-{amount}")))
        ledger.write(Correct, deposit.id("txn"), "typo", replacement=replacement)

    with refused("INSUFFICIENT_FUNDS"):
        correct_to("79")
    correct_to("80")
    assert ledger.balance("alice") == "0.00"
