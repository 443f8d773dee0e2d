"""Lets one test drive both the blocking client and the asyncio client."""

import asyncio
import inspect

from counterfoil import Client, Entry
from tests.support.harness import wait_until


class EitherClient:
    """Wraps a `Client` or an `AsyncClient`. Every call is awaited, and a stream becomes a list."""

    def __init__(self, client):
        self._client = client

    def with_timeout(self, seconds):
        return EitherClient(self._client.with_timeout(seconds))

    def __getattr__(self, name):
        method = getattr(self._client, name)

        def blocking(*arguments, **keywords):
            result = method(*arguments, **keywords)
            return list(result) if inspect.isgenerator(result) else result

        async def call(*arguments, **keywords):
            if isinstance(self._client, Client):
                return await asyncio.to_thread(blocking, *arguments, **keywords)
            result = method(*arguments, **keywords)
            return [item async for item in result] if inspect.isasyncgen(result) else await result

        return call


def move(debit, credit, amount):
    return [Entry(debit, debit=amount), Entry(credit, credit=amount)]


def start_sale(client, api, key, amount=1):
    """Starts a posting that debits `cash` and credits `income`, and returns its task."""
    call = client.post(api.ledger, move("cash", "income", amount), idempotency_key=key)
    return asyncio.create_task(call)


async def wait_for_cash(api, amount):
    await asyncio.to_thread(wait_until, lambda: api.balance("cash") == amount)
