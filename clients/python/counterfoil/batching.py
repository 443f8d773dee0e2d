"""Joins concurrent postings to one ledger into one PostTransactions call.

No timer delays a posting. Postings share a batch if they arrive in the same turn of the event loop,
or while the ledger already has `MAX_IN_FLIGHT` calls under way. Each posting is tried once here,
and the transport retries it.
"""

import asyncio
import copy
import math
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from counterfoil import errors
from counterfoil.v1.ledger_pb2 import PostTransactionRequest, PostTransactionsRequest

MAX_BATCH_COUNT = 500
MAX_BATCH_BYTES = 2**20
MAX_WAITING = 100_000
# With two calls, the server works on one batch while the client reads the replies to the other
# and fills the next.
MAX_IN_FLIGHT = 2


class _WaitingPost(NamedTuple):
    request: PostTransactionRequest
    deadline: float
    reply: asyncio.Future[Any]


@dataclass(slots=True)
class _LedgerQueue:
    waiting: deque[_WaitingPost] = field(default_factory=deque)
    sender_count: int = 0


def can_share_batch(request: PostTransactionRequest) -> bool:
    """Returns False for a posting that must be sent in a call of its own.

    A batch returns no balances, and is either validated or posted as a whole. The server also
    denies a whole batch if one item overrides a minimum balance without the permission.
    """
    return not (request.validate_only or request.return_balances or request.override_min_balance)


class Batcher:
    """Keeps a queue of postings for each ledger, and sends the batches with `send`."""

    def __init__(self, send: Callable[[Any, float | None], Awaitable[Any]]) -> None:
        self._send = send
        self._queues: dict[str, _LedgerQueue] = {}
        self._senders: set[asyncio.Task[None]] = set()

    async def post(self, request: PostTransactionRequest, timeout_seconds: float | None) -> Any:
        """Returns a reply with `transaction` and `replayed`, or raises this posting's error."""
        loop = asyncio.get_running_loop()
        ledger = request.ledger
        queue = self._queues.get(ledger) or self._queues.setdefault(ledger, _LedgerQueue())
        if len(queue.waiting) >= MAX_WAITING:
            raise errors.OverloadedError(
                "Too many postings are waiting in this client.", "OVERLOADED"
            )
        reply = loop.create_future()
        deadline = math.inf if timeout_seconds is None else loop.time() + timeout_seconds
        queue.waiting.append(_WaitingPost(request, deadline, reply))
        if queue.sender_count < MAX_IN_FLIGHT:
            queue.sender_count += 1
            sender = loop.create_task(self._drain(ledger, queue))
            self._senders.add(sender)
            sender.add_done_callback(self._senders.discard)
        if timeout_seconds is None:
            return await reply
        timer = loop.call_at(deadline, _expire, reply)
        try:
            return await reply
        finally:
            timer.cancel()

    async def close(self) -> None:
        """Fails every posting that has no reply yet."""
        for queue in self._queues.values():
            _fail(list(queue.waiting), _closed_error())
        for sender in self._senders:
            sender.cancel()
        await asyncio.gather(*self._senders, return_exceptions=True)
        self._queues.clear()

    async def _drain(self, ledger: str, queue: _LedgerQueue) -> None:
        try:
            while batch := _take_batch(queue.waiting):
                await self._send_batch(ledger, batch)
        finally:
            queue.sender_count -= 1
            if not queue.sender_count:
                del self._queues[ledger]

    async def _send_batch(self, ledger: str, batch: list[_WaitingPost]) -> None:
        deadline = max(post.deadline for post in batch)
        seconds = None if deadline == math.inf else deadline - asyncio.get_running_loop().time()
        try:
            if len(batch) == 1:
                reply = await self._send(batch[0].request, seconds)
                if not batch[0].reply.done():
                    batch[0].reply.set_result(reply)
            else:
                reply = await self._send(_batch_request(ledger, batch), seconds)
                _set_results(batch, reply.results)
        except asyncio.CancelledError:
            _fail(batch, _closed_error())
            raise
        except Exception as error:  # Whatever went wrong, no caller may be left waiting.
            _fail(batch, error)


def _take_batch(waiting: deque[_WaitingPost]) -> list[_WaitingPost]:
    """Removes and returns the next batch. It drops the postings whose callers have given up."""
    batch: list[_WaitingPost] = []
    size_bytes = 0
    while waiting and len(batch) < MAX_BATCH_COUNT:
        if waiting[0].reply.done():
            waiting.popleft()
            continue
        size_bytes += waiting[0].request.ByteSize()
        if batch and size_bytes > MAX_BATCH_BYTES:
            break
        batch.append(waiting.popleft())
    return batch


def _batch_request(ledger: str, batch: list[_WaitingPost]) -> PostTransactionsRequest:
    joined = PostTransactionsRequest(
        ledger=ledger, transactions=[post.request for post in batch], brief=True
    )
    for transaction in joined.transactions:
        transaction.ledger = ""
    return joined


def _set_results(batch: list[_WaitingPost], results: Any) -> None:
    for post, result in zip(batch, results, strict=True):
        if post.reply.done():
            continue
        if result.HasField("error"):
            post.reply.set_exception(errors.from_item(result.error))
        else:
            post.reply.set_result(result)


def _fail(batch: list[_WaitingPost], error: Exception) -> None:
    for post in batch:
        if not post.reply.done():
            # Each caller gets a copy, since a shared error would collect all of their tracebacks.
            post.reply.set_exception(copy.copy(error))


def _expire(reply: asyncio.Future[Any]) -> None:
    if not reply.done():
        reply.set_exception(errors.DeadlineExceededError("Deadline Exceeded"))


def _closed_error() -> errors.CancelledError:
    return errors.CancelledError("The client was closed before the reply came.")
