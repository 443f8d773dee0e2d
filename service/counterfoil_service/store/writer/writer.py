"""Queues the writes to each ledger, and runs a task for each queue that commits it in groups."""

import asyncio
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from contextvars import Context

import msgspec

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.commands import Command, Outcome
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.store.writer.group_commit import GroupCommit, Request, Result

QUEUED_COMMANDS = 40_000
"""The most commands that may wait in all of the queues together."""
COMMAND_BYTES = 2_048
"""In a queue or a group, a request counts as at least one command per this many bytes."""
VALUE_BYTES = 64
"""The memory that a value takes beyond its text. Metadata can have thousands of short values."""
GROUP_COMMANDS = 1_000
"""A group takes no more requests once it has this many commands, so other writers get a turn."""
CACHED_BYTES = 165 * 2**20
"""The limit on all cached books. It holds 100,000 busy accounts, of up to three rows each."""
CACHED_BOOKS = 2_000

_encode = msgspec.json.Encoder(enc_hook=lambda _: None).encode  # Used only to measure a size.


class Overloaded(Refusal):
    """The server has no room for this request, and wrote nothing. Retry after a pause."""

    code = "RESOURCE_EXHAUSTED"


class ShuttingDown(Refusal):
    """The server is stopping, and wrote nothing. Retry on another server."""

    code = "UNAVAILABLE"


class _Queue:
    def __init__(self) -> None:
        self.requests: deque[tuple[Request, int]] = deque()
        """Each request, with the number of commands that it counts as."""
        self.commands = 0
        self.keeps_book = True
        """False if `Writer.forget` was called while the current group was using the book."""


class Writer:
    """Accepts writes. Each accepted request is committed or refused, even if its caller leaves."""

    def __init__(self, commit: GroupCommit) -> None:
        self.commit = commit
        self.gates: list[Callable[[Ledger], None]] = []
        """Each of these may raise a refusal to stop a write to a ledger before it is queued."""
        self.queued_commands = 0
        self._queues: dict[Ledger, _Queue] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._books = _BookCache()
        self._closed = False

    def submit(
        self, ledger: Ledger, commands: Sequence[Command], principal: str, *, atomic: bool = False
    ) -> "asyncio.Future[list[Result]]":
        """Queues commands, and returns a future that has a result for each after the commit.

        If `atomic` is true and a command is refused, the future raises that refusal instead, and
        none of the commands is written.
        """
        if commands and not commands[0].allowed_during_incident:
            self.check_gates(ledger)
        count = _weight(commands)
        self.check_room(ledger, count)
        queue = self._queues.get(ledger)
        if queue is None:
            queue = self._queues[ledger] = _Queue()
            # The commit runs in a task of its own, so that no caller's deadline can cancel it.
            task = asyncio.create_task(self._drain(ledger, queue), context=Context())
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        request = Request(commands, principal, atomic, asyncio.get_running_loop().create_future())
        queue.requests.append((request, count))
        queue.commands += count
        self.queued_commands += count
        return request.future

    async def write(self, ledger: Ledger, command: Command, principal: str) -> Outcome:
        """Submits one command, and returns its outcome or raises its refusal."""
        (result,) = await self.submit(ledger, [command], principal)
        if isinstance(result, Exception):
            raise result
        return result

    async def write_each(self, ledger: Ledger, commands: Sequence[Command], principal: str) -> None:
        """Submits commands that stand alone, and raises the first refusal once all are decided."""
        for result in await self.submit(ledger, commands, principal):
            if isinstance(result, Exception):
                raise result

    def check_gates(self, ledger: Ledger) -> None:
        """Raises a refusal if the ledger takes no writes, as during an incident."""
        for gate in self.gates:
            gate(ledger)

    def check_room(self, ledger: Ledger, count: int) -> None:
        """Raises a refusal unless `count` more commands can be queued for the ledger.

        No ledger may queue more than it leaves free, so busy ledgers leave room for a quiet one.
        """
        if self._closed:
            raise ShuttingDown("the server is stopping; retry on another")
        held = queue.commands if (queue := self._queues.get(ledger)) else 0
        if held + count > QUEUED_COMMANDS - self.queued_commands - count:
            raise Overloaded("too many writes are queued; retry after a pause")

    def forget(self, name: str) -> None:
        """Drops a ledger's cached rows, which may have been read while they were damaged."""
        self._books.drop(name)
        for ledger, queue in self._queues.items():
            if ledger.name == name:
                queue.keeps_book = False

    async def close(self) -> None:
        """Refuses new writes, and waits for the accepted ones to finish."""
        self._closed = True
        await asyncio.gather(*self._tasks)

    async def _drain(self, ledger: Ledger, queue: _Queue) -> None:
        while queue.requests:
            group, commands = [], 0
            while queue.requests and commands < GROUP_COMMANDS:
                request, count = queue.requests.popleft()
                group.append(request)
                commands += count
            queue.keeps_book = True
            book = await self.commit.run(ledger, self._books.take(ledger), group)
            if book and queue.keeps_book:
                self._books.keep(book)
            queue.commands -= commands
            self.queued_commands -= commands
        del self._queues[ledger]


def _weight(commands: Sequence[Command]) -> int:
    """Returns how many commands a request counts as, by their number or by their size.

    The count by size is capped, so that the largest request still fits an empty queue however much
    its text grows as JSON.
    """
    text = _encode(commands)
    by_size = (len(text) + VALUE_BYTES * text.count(b'":')) // COMMAND_BYTES
    return max(len(commands), min(by_size, QUEUED_COMMANDS // 2))


class _BookCache:
    """The books of the most recently written ledgers, within a limit on their memory."""

    def __init__(self) -> None:
        self._books: OrderedDict[Ledger, tuple[Book, int]] = OrderedDict()
        """Each book with its size in bytes, least recently written first."""
        self._bytes = 0

    def take(self, ledger: Ledger) -> Book | None:
        book, size = self._books.pop(ledger, (None, 0))
        self._bytes -= size
        return book

    def drop(self, name: str) -> None:
        for ledger in [ledger for ledger in self._books if ledger.name == name]:
            self.take(ledger)

    def keep(self, book: Book) -> None:
        size = book.newest.shrink_to(CACHED_BYTES)
        self._books[book.ledger] = book, size
        self._bytes += size
        while self._bytes > CACHED_BYTES or len(self._books) > CACHED_BOOKS:
            self.take(next(iter(self._books)))
