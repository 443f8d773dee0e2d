"""Reads requests from the network a few at a time, to limit the memory that they take.

gRPC buffers only the first 64 KiB of a request until the server reads it, and does not reveal its
size before then. Any read may therefore bring 16 MiB, so only a few may run at once.

A small request has fully arrived by the time its turn comes, and is read in an instant. A read that
takes longer has a large request or a slow sender. It is refused if it keeps other calls waiting for
too long.
"""

import asyncio
from collections import deque
from contextvars import Context as ContextVariables
from dataclasses import dataclass
from itertools import cycle, islice

import grpc

from counterfoil_service.rpc.calls import Context
from counterfoil_service.store.writer.writer import Overloaded

READS_AT_ONCE = 8
WAITING_CALLS = 1_000

TICK_SECONDS = 0.01
"""Time is counted in ticks, so that a sender is not blamed while the event loop is busy."""
LONG_READS = 2
LONG_READ_TICKS = 500
"""The oldest `LONG_READS` reads get this long while calls wait, so large requests get through."""
WAIT_TICKS = 50
"""The other reads are cut short, so that every waiting call gets its turn in about this long."""
SHORTEST_READ_TICKS = 2


@dataclass(slots=True, eq=False)
class _Turn:
    """One call's turn to have its request read."""

    context: Context
    result: "asyncio.Future[bytes | None]"
    ticks: int = 0
    """How long other calls have been waiting during this read."""


class Receiver:
    def __init__(self) -> None:
        self._waiting: deque[_Turn] = deque()
        self._reading: dict[_Turn, None] = {}
        """The reads in progress, oldest first."""
        self._tasks: set[asyncio.Task[None]] = set()
        self._timer: asyncio.TimerHandle | None = None
        # Turns go to the oldest and the newest waiting call alternately, so that a new call need
        # not wait for a whole flood to pass.
        self._queue_ends = cycle([self._waiting.popleft, self._waiting.pop])

    async def receive(self, context: Context) -> bytes | None:
        """Returns the call's next message, or None if it has no more. May raise `Overloaded`."""
        if len(self._waiting) >= WAITING_CALLS:
            raise Overloaded("too many requests are waiting to be received; retry after a pause")
        turn = _Turn(context, asyncio.get_running_loop().create_future())
        self._waiting.append(turn)
        self._start_reads()
        try:
            return await turn.result
        finally:
            self._reading.pop(turn, None)
            self._start_reads()

    def _start_reads(self) -> None:
        loop = asyncio.get_running_loop()
        while self._waiting and len(self._reading) < READS_AT_ONCE:
            turn = next(self._queue_ends)()
            if not turn.result.done():  # If it is done, its caller has gone.
                self._reading[turn] = None
                task = loop.create_task(_read(turn))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)
        if self._waiting and not self._timer:
            self._timer = loop.call_later(TICK_SECONDS, self._tick, context=ContextVariables())

    def _tick(self) -> None:
        """Refuses the reads that have kept others waiting for too long."""
        self._timer = None
        if not self._waiting:
            return
        share = WAIT_TICKS * (READS_AT_ONCE - LONG_READS) // len(self._waiting)
        allowed = min(max(share, SHORTEST_READ_TICKS), WAIT_TICKS)
        late = []
        for place, turn in enumerate(self._reading):
            turn.ticks += 1
            if turn.ticks >= (LONG_READ_TICKS if place < LONG_READS else allowed):
                late.append(turn)
        for turn in islice(late, len(self._waiting)):
            if not turn.result.done():
                message = "the request was still arriving while others waited; retry after a pause"
                turn.result.set_exception(Overloaded(message))
        self._start_reads()


async def _read(turn: _Turn) -> None:
    """Reads one message. It runs in a task that is never cancelled, and ends with the call.

    Cancelling would leak memory: gRPC never frees a message that arrives for a cancelled read.
    """
    if turn.result.done():
        return
    try:
        message = await turn.context.read()
    except grpc.aio.BaseError:  # The call was refused meanwhile, or the server has stopped.
        turn.result.cancel()
    else:
        if not turn.result.done():
            turn.result.set_result(message if isinstance(message, bytes) else None)
