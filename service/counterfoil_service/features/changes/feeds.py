"""What a server's subscribers share: one poll for new records, and reads of the same page.

Writers take no part. They notify nobody, and nothing is queued for a subscriber: each one reads
its next page from the chain when it has room for it.
"""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import Context

from counterfoil.v1.change_pb2 import SubscribeResponse
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.changes.queries import head_hashes
from counterfoil_service.features.changes.reader import Cursor
from counterfoil_service.integrity.core import Core, Job
from counterfoil_service.integrity.problems import Problems
from counterfoil_service.store.writer.writer import Overloaded, ShuttingDown

SUBSCRIBERS = 2_000
READS_AT_ONCE = 2
POLL_SECONDS = 0.05
HEARTBEAT_SECONDS = 30

Read = Callable[[Ledger, Cursor], Awaitable[SubscribeResponse]]


class _Feed:
    """The subscribers of one ledger."""

    def __init__(self) -> None:
        self.subscribers = 0
        self.reads: dict[Cursor, asyncio.Task[tuple[SubscribeResponse, asyncio.Event]]] = {}
        self.head_hash: bytes | None = None
        self.moved = asyncio.Event()

    def wake(self) -> None:
        self.moved.set()
        self.moved = asyncio.Event()


class Feeds:
    def __init__(self, core: Core) -> None:
        self._database = core.database
        self._feeds: dict[Ledger, _Feed] = {}
        self._subscribers = 0
        self._turns = asyncio.Semaphore(READS_AT_ONCE)
        self._polling: asyncio.Task[None] | None = None
        self._closed = False

    async def follow(
        self, ledger: Ledger, cursor: Cursor, read: Read
    ) -> AsyncGenerator[SubscribeResponse]:
        with self._joined(ledger) as feed:
            while not self._closed:
                reply, moved = await asyncio.shield(self._shared_read(feed, ledger, cursor, read))
                yield reply
                cursor = Cursor(reply.position, bytes.fromhex(reply.hash))
                if reply.position >= reply.head_position and not self._closed:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(HEARTBEAT_SECONDS):
                            await moved.wait()
        raise ShuttingDown("the server is stopping; subscribe again on another")

    def close(self) -> None:
        """Ends every stream, after the reply that it is sending."""
        self._closed = True
        for feed in self._feeds.values():
            feed.wake()

    @contextmanager
    def _joined(self, ledger: Ledger) -> Iterator[_Feed]:
        if self._subscribers >= SUBSCRIBERS:
            raise Overloaded(f"the server has {SUBSCRIBERS} subscribers; retry after a pause")
        if self._polling is None:
            job = Job("subscriptions", self._poll, POLL_SECONDS)
            # Its failures stay out of the status, where they would outlast the subscribers.
            self._polling = asyncio.create_task(job.run(Problems()), context=Context())
        feed = self._feeds.setdefault(ledger, _Feed())
        feed.subscribers += 1
        self._subscribers += 1
        try:
            yield feed
        finally:
            self._subscribers -= 1
            feed.subscribers -= 1
            if not feed.subscribers:
                del self._feeds[ledger]
            if not self._feeds and self._polling:
                self._polling.cancel()
                self._polling = None

    def _shared_read(
        self, feed: _Feed, ledger: Ledger, cursor: Cursor, read: Read
    ) -> asyncio.Task[tuple[SubscribeResponse, asyncio.Event]]:
        """The page after a cursor, and an event that is set if the page may be out of date."""

        async def in_turn() -> tuple[SubscribeResponse, asyncio.Event]:
            try:
                async with self._turns:
                    moved = feed.moved  # Taken before the read, or a record could slip between.
                    return await read(ledger, cursor), moved
            finally:
                del feed.reads[cursor]

        if cursor not in feed.reads:
            feed.reads[cursor] = task = asyncio.create_task(in_turn())
            # Its subscribers may all have gone by the time that it fails.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return feed.reads[cursor]

    async def _poll(self) -> None:
        """Compares hashes, so that a rollback wakes subscribers as a new record does."""
        feeds = dict(self._feeds)
        async with self._database.readers.acquire() as connection:
            hashes = await head_hashes(connection, feeds)
        for ledger, feed in feeds.items():
            if feed.head_hash != (hash := hashes.get(ledger.id, b"")):
                feed.head_hash = hash
                feed.wake()
