"""Limits, conditions, validation and allocations through both Python clients."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from counterfoil import Destination, Entry, Posting, Source, errors
from tests.support.either_client import move
from tests.support.paying import pay


async def test_a_minimum_is_changed_and_removed_with_a_history(client, api):
    raised = await client.update_account(
        api.ledger, "alice", min_balance=-50, idempotency_key="raise", reason="good customer"
    )
    assert raised.account.min_balance == -50
    await client.update_account(
        api.ledger, "alice", min_balance=0, idempotency_key="lower", reason="review"
    )
    await client.remove_min_balance(api.ledger, "alice", idempotency_key="free", reason="staff")
    history = (await client.get_account(api.ledger, "alice")).history
    assert [(change.action, change.min_balance) for change in history] == [
        ("open", 0),
        ("update", -50),
        ("update", 0),
        ("update", None),
    ]


async def test_an_account_whose_debits_are_frozen_still_receives(client, api):
    frozen = await client.freeze_account(
        api.ledger, "bob", debits_only=True, idempotency_key="freeze", reason="inquiry"
    )
    assert (frozen.account.state, frozen.account.debits_frozen) == ("open", True)
    await client.post(api.ledger, move("cash", "bob", 5), idempotency_key="in")
    with pytest.raises(errors.FailedPreconditionError) as caught:
        await client.post(api.ledger, move("bob", "cash", 5), idempotency_key="out")
    assert (caught.value.reason, api.balance("bob")) == ("ACCOUNT_FROZEN", "5.00")


async def test_a_posting_returns_balances_that_show_scheduled_money(client, api):
    api.post("cash", "alice", "20")
    posted = await client.post(
        api.ledger,
        move("cash", "alice", 500),
        idempotency_key="salary",
        effective_time=datetime.now(UTC) + timedelta(days=30),
        return_balances=True,
    )
    alice = posted.balances["alice"]
    assert set(posted.balances) == {"alice", "cash"}
    assert (alice.posted, alice.scheduled, alice.available) == (520, 500, 20)
    assert alice == await client.get_balance(api.ledger, "alice")


async def test_only_a_validation_needs_no_key_and_it_writes_nothing(client, api):
    head, sale = api.head(), move("cash", "alice", 5)
    checked = await client.post(api.ledger, sale, validate_only=True, return_balances=True)
    assert (checked.transaction.id, checked.balances["alice"].posted) == ("", 5)
    batch = [Posting(sale), Posting(move("alice", "bob", 5)), Posting(move("alice", "bob", 1))]
    results = await client.post_batch(api.ledger, batch, validate_only=True)
    assert [type(result).__name__ for result in results] == [
        "Posted",
        "Posted",
        "InsufficientFundsError",
    ]
    with pytest.raises(errors.InvalidArgumentError, match="idempotency_key"):
        await client.post(api.ledger, sale)
    assert api.head() == head


async def test_a_condition_on_what_is_available_notices_a_hold(client, api):
    api.post("cash", "alice", "100")
    pay(api, "30")
    fee = move("alice", "income", 1)
    with pytest.raises(errors.AvailableMismatchError) as caught:
        await client.post(api.ledger, fee, idempotency_key="k", expected_available={"alice": 100})
    assert caught.value.reason == "AVAILABLE_MISMATCH"
    await client.post_batch(
        api.ledger, [Posting(fee, "k", expected_available={"alice": Decimal(70)})]
    )
    assert api.balance("alice") == "99.00"


async def test_a_minimum_is_overridden_alone_or_in_a_batch(client, api):
    override = {"override_min_balance": True, "reason": "offline"}
    await client.post(api.ledger, move("alice", "bob", 5), idempotency_key="alone", **override)
    await client.post_batch(api.ledger, [Posting(move("alice", "bob", 2), "item", **override)])
    stored = await client.list_transactions(api.ledger)
    assert [(each.min_balance_overridden, each.reason) for each in stored] == [
        (True, "offline")
    ] * 2
    assert api.balance("alice") == "-7.00"


async def test_an_allocation_returns_the_entries_that_the_ledger_computed(client, api):
    api.open("promo", "liability", min_balance="0")
    api.post("cash", "promo", "8")
    api.post("cash", "alice", "200")
    sources = [Source("promo", up_to=5), Source("alice")]
    fee = Destination("income", percent="2.9", fixed="0.30", description="fee")
    arguments = (api.ledger, sources, [fee, Destination("bob")])
    preview = await client.post_allocation(*arguments, amount=100, validate_only=True)
    done = await client.post_allocation(
        *arguments, amount=100, idempotency_key="k", return_balances=True
    )
    assert done.transaction.entries == (
        Entry("promo", debit=Decimal(5), currency="USD"),
        Entry("alice", debit=Decimal(95), currency="USD"),
        Entry("income", credit=Decimal("3.20"), description="fee", currency="USD"),
        Entry("bob", credit=Decimal("96.80"), currency="USD"),
    )
    assert preview.transaction.entries == done.transaction.entries
    assert (preview.balances, done.balances["alice"].available) == ({}, 105)
    payout = await client.post_allocation(
        api.ledger, [Source("bob")], [Destination("cash")], idempotency_key="payout"
    )
    assert (payout.transaction.entries[0].debit, api.balance("bob")) == (Decimal("96.80"), "0.00")
