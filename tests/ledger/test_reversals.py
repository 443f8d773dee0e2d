"""The RPCs that reverse and correct transactions."""

from tests.support.api import Api, entries, refused


def test_a_reversal_has_the_opposite_entries_and_is_linked_to_its_original(api):
    original = api.post("cash", "alice", "10")
    reverse = {"transaction_id": original.id, "reason": "sent twice", "actor": "sam"}
    reversal = api.Reverse(**reverse, idempotency_key="r").transaction
    assert [(e.account, e.debit, e.credit) for e in reversal.entries] == [
        ("cash", "", "10.00"),
        ("alice", "10.00", ""),
    ]
    assert (reversal.reverses, reversal.reason, reversal.actor) == (
        original.id,
        "sent twice",
        "sam",
    )
    assert api.GetTransaction(transaction_id=original.id).transaction.reversed_by == reversal.id
    assert api.Reverse(**reverse, idempotency_key="r").replayed
    assert api.findings() == []


def test_an_id_from_another_ledger_is_not_found(api, server):
    other = Api(server.address, api.ledger + "-other").set_up()
    ours, theirs = api.post("cash", "bob", "1"), other.post("cash", "bob", "1")
    assert ours.position == theirs.position
    with refused("TRANSACTION_NOT_FOUND"):
        api.Reverse(transaction_id=theirs.id, reason="wrong ledger")


def test_a_reversal_shows_that_it_overrode_a_minimum_balance(api):
    deposit = api.post("cash", "alice", "10")
    api.post("alice", "bob", "8")
    forced = api.Reverse(transaction_id=deposit.id, reason="bounced", override_min_balance=True)
    assert forced.transaction.min_balance_overridden
    assert api.balance("alice") == "-8.00"
    assert api.findings() == []


def test_a_correction_writes_both_of_its_transactions_or_neither(api):
    deposit = api.post("cash", "alice", "100")
    api.post("alice", "bob", "80")
    correct = {"transaction_id": deposit.id, "reason": "typo", "idempotency_key": "c"}
    head = api.head()
    with refused("INSUFFICIENT_FUNDS"):
        api.Correct(**correct, entries=entries("cash", "alice", "79"))
    assert api.head() == head
    reply = api.Correct(**correct, entries=entries("cash", "alice", "90"))
    assert reply.reversal.reverses == reply.transaction.replaces == deposit.id
    assert api.Correct(**correct, entries=entries("cash", "alice", "90")).reversal == reply.reversal
    assert api.balance("alice") == "10.00"
    assert api.findings() == []
