"""Carries out calls, lists and streams, with deadlines and retries.

A retry sends the same request with the same idempotency key, so nothing is written twice.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, Generator
from contextlib import aclosing, closing
from dataclasses import dataclass
from typing import TypeVar

from counterfoil.calls import Call, Pages, Stream
from counterfoil.connection import AsyncConnection, SyncConnection
from counterfoil.errors import CounterfoilError
from counterfoil.settings import Attempts, RetryPolicy

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class SyncTransport:
    """Runs plans for `Client`, and blocks until they are done."""

    connection: SyncConnection
    retry_policy: RetryPolicy

    def call(self, plan: Call[T]) -> T:
        attempts = Attempts(self.retry_policy, plan.request, plan.long)
        while True:
            try:
                return plan.read(self.connection.send(plan.request, attempts.remaining_seconds()))
            except CounterfoilError as error:
                time.sleep(attempts.pause_seconds(error))

    def pages(self, plan: Pages[T]) -> Generator[T, None, None]:
        more = True
        while more:
            items, more = self.call(plan.page)
            yield from items

    def stream(self, plan: Stream[T]) -> Generator[T, None, None]:
        attempts = Attempts(self.retry_policy, plan.request, plan.long)
        while True:
            replies = self.connection.receive(plan.request, attempts.remaining_seconds())
            try:
                with closing(replies):
                    for reply in replies:
                        yield from plan.advance(reply, attempts)
                return
            except CounterfoilError as error:
                time.sleep(attempts.pause_seconds(error))


@dataclass(frozen=True, slots=True)
class AsyncTransport:
    """Runs plans for `AsyncClient`, with the same steps as `SyncTransport`."""

    connection: AsyncConnection
    retry_policy: RetryPolicy

    async def call(self, plan: Call[T]) -> T:
        attempts = Attempts(self.retry_policy, plan.request, plan.long)
        while True:
            try:
                reply = await self.connection.send(plan.request, attempts.remaining_seconds())
                return plan.read(reply)
            except CounterfoilError as error:
                await asyncio.sleep(attempts.pause_seconds(error))

    async def pages(self, plan: Pages[T]) -> AsyncGenerator[T, None]:
        more = True
        while more:
            items, more = await self.call(plan.page)
            for item in items:
                yield item

    async def stream(self, plan: Stream[T]) -> AsyncGenerator[T, None]:
        attempts = Attempts(self.retry_policy, plan.request, plan.long)
        while True:
            replies = self.connection.receive(plan.request, attempts.remaining_seconds())
            try:
                async with aclosing(replies):
                    async for reply in replies:
                        for item in plan.advance(reply, attempts):
                            yield item
                return
            except CounterfoilError as error:
                await asyncio.sleep(attempts.pause_seconds(error))
