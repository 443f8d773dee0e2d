"""The change stream through both Python clients and the `counterfoil subscribe` command."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from counterfoil import AsyncClient, Client, errors
from tests.support.api import Api, transfer
from tests.support.command import Command
from tests.support.relay import Relay


def test_the_client_resumes_after_the_server_restarts(start_server):
    server = start_server()
    api = Api(server.address, "books").set_up()
    with Client(server.address, attempts=1) as client, ThreadPoolExecutor(1) as pool:
        stream = client.changes.subscribe("books", after_position=5)
        assert next(stream).account.min_balance == Decimal(0)
        waiting = pool.submit(next, stream)
        server.restart()
        posted = Api(server.address, api.ledger).post("cash", "alice", "5")
        event = waiting.result(30)
    assert (event.position, event.transaction.id, event.payment) == (7, posted.id, None)
    assert event.transaction.entries[0].debit == Decimal(5)


async def test_the_async_client_neither_repeats_nor_skips_across_lost_connections(api):
    with Relay(api.address) as relay:
        async with AsyncClient(relay.address) as client:
            stream = client.changes.subscribe(api.ledger)
            positions = [(await anext(stream)).position for _ in range(6)]
            for _ in range(3):
                relay.hold_replies()
                waiting = asyncio.ensure_future(anext(stream))
                api.PostTransactions(transactions=[transfer("cash", "bob", "1") for _ in range(2)])
                await asyncio.sleep(0.1)  # Let the reply reach the relay, so that it is lost.
                relay.cut()
                positions += [(await waiting).position, (await anext(stream)).position]
            await stream.aclose()
    assert positions == list(range(1, 13))


def test_the_client_does_not_retry_a_permanent_refusal(api):
    with Client(api.address) as client, pytest.raises(errors.FailedPreconditionError):
        next(client.changes.subscribe(api.ledger, after_position=7))


def test_the_command_prints_events(api):
    posted = api.post("cash", "alice", "5", description="tea\x1b[2J")
    command = Command(api.address, api.ledger)
    text = command("subscribe", "--after-position", 5, "--count", 2).stdout
    assert "bob is open" in text
    assert f"{posted.id} tea\\x1b[2J" in text
    event = command.json("subscribe", "--after-position", 6, "--count", 1)
    assert (event["kind"], event["transaction"]["id"]) == ("transaction", posted.id)
    assert "HISTORY_DIVERGED" in command("subscribe", "--after-position", 9, code=4).stderr
