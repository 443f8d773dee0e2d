"""The work that a server's subscribers share: one poll for new records, and one read per page.

Subscribers cost the writers nothing. A writer notifies nobody, and nothing is queued for a
subscriber, which reads its next page from the chain when it is ready for it.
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

MAX_SUBSCRIBERS = 2_000
MAX_CONCURRENT_READS = 2
POLL_SECONDS = 0.05
HEARTBEAT_SECONDS = 30

ReadReply = Callable[[Ledger, Cursor], Awaitable[SubscribeResponse]]


class _Feed:
    """The state that the subscribers of one ledger share."""

    def __init__(self) -> None:
        self.subscribers = 0
        self.reads: dict[Cursor, asyncio.Task[tuple[SubscribeResponse, asyncio.Event]]] = {}
        self.head_hash: bytes | None = None
        self.head_changed = asyncio.Event()

    def wake(self) -> None:
        self.head_changed.set()
        self.head_changed = asyncio.Event()


class Feeds:
    """All of a server's subscriptions. It polls the database only while there is one."""

    def __init__(self, core: Core) -> None:
        self._database = core.database
        self._feeds: dict[Ledger, _Feed] = {}
        self._subscribers = 0
        self._read_slots = asyncio.Semaphore(MAX_CONCURRENT_READS)
        self._polling: asyncio.Task[None] | None = None
        self._closed = False

    async def follow(
        self, ledger: Ledger, cursor: Cursor, read: ReadReply
    ) -> AsyncGenerator[SubscribeResponse]:
        """Yields the replies of one subscription, from the record after `cursor` on.

        Once the subscriber has caught up, the next reply comes when the ledger's head changes, or
        after `HEARTBEAT_SECONDS` with no events in it.
        """
        with self._subscription(ledger) as feed:
            while not self._closed:
                reply, head_changed = await asyncio.shield(
                    self._shared_read(feed, ledger, cursor, read)
                )
                yield reply
                cursor = Cursor(reply.position, bytes.fromhex(reply.hash))
                if reply.position >= reply.head_position and not self._closed:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(HEARTBEAT_SECONDS):
                            await head_changed.wait()
        raise ShuttingDown("the server is stopping; subscribe again on another server")

    def close(self) -> None:
        """Ends every stream once it has sent its current reply."""
        self._closed = True
        for feed in self._feeds.values():
            feed.wake()

    @contextmanager
    def _subscription(self, ledger: Ledger) -> Iterator[_Feed]:
        if self._subscribers >= MAX_SUBSCRIBERS:
            raise Overloaded(
                f"the server already has {MAX_SUBSCRIBERS} subscribers; retry after a pause"
            )
        if self._polling is None:
            job = Job("subscriptions", self._poll, POLL_SECONDS)
            # The job gets a `Problems` of its own. In the server's status, a failed poll would
            # still show after the last subscriber had left and polling had stopped.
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
        self, feed: _Feed, ledger: Ledger, cursor: Cursor, read: ReadReply
    ) -> asyncio.Task[tuple[SubscribeResponse, asyncio.Event]]:
        """Starts a read of the page after `cursor`, or joins the one that is in progress.

        The task returns the reply, and an event that is set once newer records may exist.
        """

        async def read_in_slot() -> tuple[SubscribeResponse, asyncio.Event]:
            try:
                async with self._read_slots:
                    # Take the event first, or a record committed during the read could be missed.
                    head_changed = feed.head_changed
                    return await read(ledger, cursor), head_changed
            finally:
                del feed.reads[cursor]

        if cursor not in feed.reads:
            feed.reads[cursor] = task = asyncio.create_task(read_in_slot())
            # If every subscriber has left when the read fails, nobody awaits the task. Fetching its
            # exception here stops asyncio from logging it as never retrieved.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return feed.reads[cursor]

    async def _poll(self) -> None:
        """Wakes the subscribers of each ledger whose head has changed.

        It compares hashes and not positions, so that a rollback wakes them as a new record does.
        """
        feeds = dict(self._feeds)
        async with self._database.readers.acquire() as connection:
            hashes = await head_hashes(connection, feeds)
        for ledger, feed in feeds.items():
            if feed.head_hash != (hash := hashes.get(ledger.id, b"")):
                feed.head_hash = hash
                feed.wake()
