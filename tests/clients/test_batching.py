"""The asyncio client sends concurrent postings in shared batches."""

import asyncio
from collections import Counter

import pytest

from counterfoil import AsyncClient, errors
from counterfoil.batching import MAX_BATCH_COUNT, MAX_IN_FLIGHT
from tests.support.credentials import make_token
from tests.support.either_client import move, start_sale, wait_for_cash


async def test_concurrent_posts_share_calls_but_not_outcomes(async_client, api, server):
    def calls():
        return Counter(line.get("method") for line in server.logs())

    before = calls()
    amounts = ["0.001" if number % 7 == 0 else number for number in range(MAX_BATCH_COUNT + 50)]
    sales = [start_sale(async_client, api, str(n), amount) for n, amount in enumerate(amounts)]
    outcomes = await asyncio.gather(*sales, return_exceptions=True)
    assert calls() - before == {"PostTransactions": 2}
    stored = {one.id: one async for one in async_client.list_transactions(api.ledger)}
    for amount, outcome in zip(amounts, outcomes, strict=True):
        if amount == "0.001":
            assert isinstance(outcome, errors.InvalidArgumentError)
        else:
            assert stored.pop(outcome.transaction.id).entries[0].debit == amount
    assert not stored


async def test_a_batch_whose_reply_is_lost_is_posted_once(async_client, api, relay):
    relay.hold_replies()
    sales = [start_sale(async_client, api, str(number)) for number in range(20)]
    await wait_for_cash(api, "20.00")
    relay.cut()
    assert [posted.replayed for posted in await asyncio.gather(*sales)] == [True] * 20
    assert api.balance("cash") == "20.00"


async def test_a_cancelled_post_harms_no_other_and_is_not_sent_if_it_still_waits(
    async_client, api, relay
):
    relay.hold_replies()
    sent = []
    for call in range(MAX_IN_FLIGHT):
        sent += [start_sale(async_client, api, f"{call}{letter}") for letter in "ab"]
        await wait_for_cash(api, f"{len(sent)}.00")
    waiting = [start_sale(async_client, api, str(amount), amount) for amount in (100, 1000)]
    await asyncio.sleep(0)
    sent[0].cancel()
    waiting[0].cancel()
    relay.release()
    await asyncio.gather(*sent[1:], waiting[1])
    assert sent[0].cancelled() and waiting[0].cancelled()
    assert api.balance("cash") == f"{1000 + len(sent)}.00"


async def test_validations_and_balances_are_not_lost_among_concurrent_posts(async_client, api):
    def post(key, amount, **options):
        sale = move("cash", "income", amount)
        return async_client.post(api.ledger, sale, idempotency_key=key, **options)

    first, validated, with_balances, last = await asyncio.gather(
        post("a", 1),
        post("b", 10, validate_only=True),
        post("c", 100, return_balances=True),
        post("d", 1),
    )
    assert (validated.transaction.id, first.balances, last.balances) == ("", {}, {})
    assert with_balances.balances["cash"].posted in (100, 102)
    assert api.balance("cash") == "102.00"


async def test_a_denied_override_does_not_deny_the_posts_beside_it(server, api):
    token = make_token(server, "till", "poster", ledger=[api.ledger])
    async with AsyncClient(server.address, token=token) as client:
        sales = [start_sale(client, api, key) for key in "ab"]
        with pytest.raises(errors.PermissionDeniedError):
            await client.post(
                api.ledger,
                move("alice", "bob", 1),
                idempotency_key="c",
                override_min_balance=True,
                reason="offline",
            )
        await asyncio.gather(*sales)
    assert api.balance("cash") == "2.00"
