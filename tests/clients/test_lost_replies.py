"""What the clients do when a reply is lost or late, or when they are closed during a call."""

import asyncio

import pytest

from counterfoil import errors
from tests.support.either_client import start_sale, wait_for_cash


async def test_a_lost_reply_is_retried_under_the_same_key(client, api, relay):
    relay.hold_replies()
    sale = start_sale(client, api, "k")
    await wait_for_cash(api, "1.00")
    relay.cut()
    assert (await sale).replayed
    assert api.balance("cash") == "1.00"


async def test_a_deadline_ends_a_call_that_can_then_be_repeated(client, api, relay):
    relay.hold_replies()
    hasty = client.with_timeout(0.2)
    with pytest.raises(errors.DeadlineExceededError):
        await start_sale(hasty, api, "k")
    with pytest.raises(errors.DeadlineExceededError):
        await hasty.stream_verify(api.ledger)
    relay.release()
    await start_sale(client, api, "k")
    assert api.balance("cash") == "1.00"


async def test_closing_fails_the_calls_under_way_and_those_after(client, api, relay):
    relay.hold_replies()
    calls = [client.get_ledger(api.ledger), client.stream_verify(api.ledger)]
    waiting = [*map(asyncio.create_task, calls), start_sale(client, api, "k")]
    await wait_for_cash(api, "1.00")
    await client.close()
    outcomes = await asyncio.gather(*waiting, start_sale(client, api, "l"), return_exceptions=True)
    assert list(map(type, outcomes)) == [errors.CancelledError] * 4
